"""On a sample, build `loops` only for the rows of the result.

DuckDB builds a column before it joins or sorts the rows, and each `loops` may be as long as the model. In outline,

    SELECT loops FROM forests JOIN mine USING (forest_id) ORDER BY score LIMIT 5

becomes

    SELECT <the traits that are not in loopless> AS loops FROM (
        SELECT loops, loopless FROM "packed forests" JOIN mine USING (forest_id) ORDER BY score LIMIT 5
    )

where nothing reads the inner `loops`, so that DuckDB drops it. The outer SELECT has no clause that could reorder rows.
"""

import copy

from loopforest.storage.rewriting.scopes import ListColumn, Select, Statement, walk_selects
from loopforest.storage.rewriting.tree import Node, fold_case
from loopforest.storage.samples.relations import ALL_TRAITS, LOOPLESS, SampleRelations, loops_sql
from loopforest.storage.sql_text import identifier


def with_outer_select(statement: Statement, query: Node) -> Node | None:
    """Put a copy of the query under `SELECT *`, if it shows a sample's `loops` through a join, subquery or CTE."""
    if not isinstance(statement.relations, SampleRelations) or query["type"] != "SELECT_NODE":
        return None
    if _select_of(statement, query).relation_of(query["from_table"]) is not None:
        return None
    inner = copy.deepcopy(query)
    outer = statement.parser.query("SELECT * FROM (SELECT 1)")
    # A column cannot be followed into the CTEs of a subquery, so they move out.
    outer["cte_map"], inner["cte_map"] = inner["cte_map"], outer["cte_map"]
    outer["from_table"]["subquery"]["node"] = inner
    return outer if _shown_loops(_select_of(statement, outer)) else None


def build_loops_last(outer: Select) -> None:
    """Make the SELECT that `with_outer_select` added build the lists."""
    replacements = []
    for name, list_column in _shown_loops(outer).items():
        [loopless] = list_column.expose([LOOPLESS])
        # An outer join may have left no list.
        loops = f"CASE WHEN {loopless} IS NOT NULL THEN {loops_sql(ALL_TRAITS, loopless)} END"
        replacements.append(f"{loops} AS {identifier(name)}")
    [star] = outer.items
    star["replace_list"] = outer.parser.expression(f"* REPLACE ({', '.join(replacements)})")["replace_list"]


def _select_of(statement: Statement, query: Node) -> Select:
    return next(select for select in walk_selects(statement, query, ctes={}) if select.node is query)


def _shown_loops(outer: Select) -> dict[str, ListColumn]:
    """Find the result's columns that are `loops`, under that name or another."""
    inner_items = outer.node["from_table"]["subquery"]["node"]["select_list"]
    names = ["loops", *(fold_case(item["alias"]) for item in inner_items if item["alias"])]
    columns = {name: outer.find_list([name], outer.tables) for name in names}
    return {name: column for name, column in columns.items() if column is not None}
