"""A question's sums as one readable query over the public relations."""

from loopforest.queries.filters import has_edge
from loopforest.queries.question import Question
from loopforest.storage.sql_text import Value, identifier, literal, rows


def printed_sql(question: Question) -> str:
    """Write the query, with the question's weights as a table of literal values."""
    model = question.model
    tags = question.selection.tags
    loops, rates = question.exit_weights().doubles
    columns = {"source": "VARCHAR", "target": "VARCHAR", "weight": "DOUBLE"} | {f"n_{tag}": "INTEGER" for tag in tags}
    exits: list[list[Value]] = []
    for trait, loop in zip(model.traits, loops, strict=True):
        exits.append([trait, trait, loop, *(0 for _ in tags)])
    for number, (edge, rate) in enumerate(zip(model.mutations, rates, strict=True)):
        has_tags = [int(number in tagged_edges) for tagged_edges in tags.values()]
        exits.append([edge.source, edge.target, rate, *has_tags])
    tag_columns = [identifier(f"n_{tag}") for tag in tags]
    counts = "".join(f", coalesce(sum({column}), 0) AS {column}" for column in tag_columns)
    # A single trait has one forest, with no exit. Otherwise a catalog with other names gives no row, not a wrong one.
    join = "LEFT JOIN" if len(model.traits) == 1 else "JOIN"
    clauses = _clauses_for_plain_duckdb(question)
    early_where = _where_before_weighing(question, clauses)
    condition = " AND ".join(clauses) or "true"
    return f"""\
WITH exit_weights AS (
  {rows(columns, exits)}
), forest_weights AS (
  SELECT forest_id, coalesce(product(weight), 1) AS weight{counts}
  FROM forests {join} forest_edges USING (forest_id) {join} exit_weights USING (source, target){early_where}
  GROUP BY forest_id
), weighted_forests AS (
  SELECT * FROM forests JOIN forest_weights USING (forest_id)
)
SELECT root, root_component, fsum(weight) AS weight, sum(abs(weight)) AS absolute_weight, count(*) AS forests
FROM weighted_forests
WHERE {condition}
GROUP BY root, root_component
ORDER BY root, root_component;"""


def _clauses_for_plain_duckdb(question: Question) -> list[str]:
    """Give the filter's clauses, with edges looked up in `forest_edges`, which is the quick way in plain DuckDB."""
    replacements = {}
    for source, target in (*question.filter.with_edges, *question.filter.without_edges):
        is_the_edge = f"source = {literal(source)} AND target = {literal(target)}"
        lookup = f"forest_id IN (SELECT forest_id FROM forest_edges WHERE {is_the_edge})"
        replacements[has_edge(source, target)] = lookup
        replacements[f"NOT {has_edge(source, target)}"] = f"NOT {lookup}"
    return [replacements.get(clause, clause) for clause in question.selection.clauses]


def _where_before_weighing(question: Question, clauses: list[str]) -> str:
    """Give a WHERE clause that drops forests before they are weighed, or nothing if none can be dropped."""
    if question.filter.where:
        # The user's own condition may look at the weights of other forests.
        return ""
    early_clauses = [clause for clause in clauses if clause not in question.selection.tag_clauses]
    return f"\n  WHERE {' AND '.join(early_clauses)}" if early_clauses else ""
