"""A question's sums as one readable query over the public relations."""

from loopforest.queries.question import Question
from loopforest.storage.sql_text import Value, identifier, rows


def printed_sql(question: Question) -> str:
    model, tags = question.model, question.selection.tags
    loops, rates = question.weights_in_doubles()
    columns = {"source": "VARCHAR", "target": "VARCHAR", "weight": "DOUBLE"} | {f"n_{tag}": "INTEGER" for tag in tags}
    exits: list[list[Value]] = [
        [name, name, loop, *[0] * len(tags)] for name, loop in zip(model.traits, loops, strict=True)
    ]
    exits += [
        [edge.source, edge.target, rate, *(int(number in tagged) for tagged in tags.values())]
        for number, (edge, rate) in enumerate(zip(model.mutations, rates, strict=True))
    ]
    counts = "".join(f", coalesce(sum({name}), 0) AS {name}" for name in (identifier(f"n_{tag}") for tag in tags))
    # A single trait has one forest, with no exit. Otherwise a catalog with other names gives no row, not a wrong one.
    join = "LEFT JOIN" if len(model.traits) == 1 else "JOIN"
    return f"""\
WITH exit_weights AS (
  {rows(columns, exits)}
), forest_weights AS (
  SELECT forest_id, coalesce(product(weight), 1) AS weight{counts}
  FROM forests {join} forest_edges USING (forest_id) {join} exit_weights USING (source, target)
  GROUP BY forest_id
), weighted_forests AS (
  SELECT * FROM forests JOIN forest_weights USING (forest_id)
)
SELECT root, root_component, fsum(weight) AS weight, sum(abs(weight)) AS absolute_weight, count(*) AS forests
FROM weighted_forests
WHERE {question.selection.condition}
GROUP BY root, root_component
ORDER BY root, root_component;"""
