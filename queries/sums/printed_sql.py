"""A question's sums as one readable query over the public relations."""

from loopforest.queries.filters import has_edge
from loopforest.queries.question import Question
from loopforest.storage.sql_text import Value, identifier, literal, rows


def printed_sql(question: Question) -> str:
    model, tags = question.model, question.selection.tags
    loops, rates = question.exit_weights().doubles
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
    early, late = _clauses(question)
    return f"""\
WITH exit_weights AS (
  {rows(columns, exits)}
), forest_weights AS (
  SELECT forest_id, coalesce(product(weight), 1) AS weight{counts}
  FROM forests {join} forest_edges USING (forest_id) {join} exit_weights USING (source, target){early}
  GROUP BY forest_id
), weighted_forests AS (
  SELECT * FROM forests JOIN forest_weights USING (forest_id)
)
SELECT root, root_component, fsum(weight) AS weight, sum(abs(weight)) AS absolute_weight, count(*) AS forests
FROM weighted_forests
WHERE {late}
GROUP BY root, root_component
ORDER BY root, root_component;"""


def _clauses(question: Question) -> tuple[str, str]:
    """A WHERE clause for what can be asked before forests are weighed, and the whole condition.

    In plain DuckDB, `forest_edges` is the quick way to ask for an edge.
    """
    given = question.filter
    quick: dict[str, str] = {}
    for source, target in (*given.with_edges, *given.without_edges):
        test = f"source = {literal(source)} AND target = {literal(target)}"
        test = f"forest_id IN (SELECT forest_id FROM forest_edges WHERE {test})"
        quick |= {has_edge(source, target): test, f"NOT {has_edge(source, target)}": f"NOT {test}"}
    clauses = [quick.get(clause, clause) for clause in question.selection.clauses]
    # The user's own condition may look at the weights of other forests.
    early = [] if given.where else [each for each in clauses if each not in question.selection.on_tags]
    return f"\n  WHERE {' AND '.join(early)}" * bool(early), " AND ".join(clauses) or "true"
