"""The quick form of a query, checked against the query as it was given.

Besides tests for members, this rewrites a query for the first few rows. In outline,

    SELECT loops FROM forests WHERE n_loops = 2 ORDER BY root LIMIT 5

becomes

    SELECT loops FROM (
        <the columns of forests> FROM (
            SELECT <the stored columns> FROM "packed forests" WHERE n_loops = 2 ORDER BY root LIMIT 5
        )
    ) AS forests ORDER BY root

so that lists are built for five rows. Each column depends on its stored row alone, so the inner query chooses the
rows that the original would, and the outer one gives them the same values and sorts them again.
"""

import copy
from contextlib import suppress

import duckdb

from loopforest.storage.catalogs.relations import hidden_name, select_sql
from loopforest.storage.connection import Connection
from loopforest.storage.rewriting.loops_last import build_loops_last, with_outer_select
from loopforest.storage.rewriting.members import rewrite_members
from loopforest.storage.rewriting.scopes import AnyRelations, Select, Statement, walk_selects
from loopforest.storage.rewriting.tree import Node, Parser, Unreadable, fold_case, qualifiers, walk
from loopforest.storage.rewriting.understood import is_understood, visible_name
from loopforest.storage.sql_text import identifier

# These make more rows, or other values when they run again.
_UNREPEATABLE = {"unnest", "unlist", "generate_subscripts", "regexp_split_to_table", "random", "gen_random_uuid"}
_UNREPEATABLE |= {"uuid", "uuidv4", "uuidv7", "nextval"}
# After any of these a query runs as written. A later DuckDB may have nodes without the keys that we look for.
_REASONS_TO_GIVE_UP = (Unreadable, duckdb.Error, RecursionError, LookupError)


def rewrite_query(connection: Connection, relations: AnyRelations, text: str, prelude: str = "") -> str:
    """Return a quicker query with the same result, or else the text as it is.

    `prelude` is a WITH clause that defines the relations, if the connection has no views of them.
    A column that the query does not name may get another name.
    """
    parser = Parser(connection)

    def column_types(sql: str) -> list[str]:
        return list(map(str, connection.sql(f"{prelude} {sql}").types))

    with suppress(*_REASONS_TO_GIVE_UP):
        original = parser.parse_faithfully(text)
        if not is_understood(original):
            return text
        expected_types = column_types(text)
        # If the query with both changes does not bind, the one with quick tests alone still may.
        for unpack_late in (True, False):
            query = _rewrite_tree(Statement(parser, relations, original), unpack_late)
            if query == original:
                return text
            with suppress(duckdb.Error):
                quick_text = parser.text(query)
                if column_types(quick_text) == expected_types:
                    return quick_text
    return text


def _rewrite_tree(statement: Statement, unpack_late: bool) -> Node:
    outer = with_outer_select(statement, statement.original) if unpack_late else None
    query = outer or copy.deepcopy(statement.original)
    for select in walk_selects(statement, query, ctes={}):
        if select.node is outer:
            build_loops_last(select)
            continue
        if unpack_late:
            _unpack_after_limit(select)
        rewrite_members(select)
    return query


def reads_columns_by_name(connection: Connection, text: str) -> bool:
    """Tell whether further columns in the query's tables are sure to leave its result as it is."""
    with suppress(*_REASONS_TO_GIVE_UP):
        return is_understood(Parser(connection).parse_faithfully(text))
    return False


def _unpack_after_limit(outer: Select) -> None:
    """Under ORDER BY and LIMIT, choose the stored rows first, and unpack only those."""
    node = outer.node
    table = node["from_table"]
    relation = outer.relation_of(table)
    # A packed relation is that of a filter, or has been rewritten already.
    if relation is None or fold_case(table["table_name"]) != relation or not _gains_by_unpacking_late(outer):
        return
    columns = outer.statement.relations.with_lists[relation]
    unpacked = select_sql(columns, rows=_chosen_rows_sql(outer, relation))
    node["from_table"] = outer.parser.table(f"({unpacked}) AS {identifier(visible_name(table))}")
    node["where_clause"] = None
    order_by, _limit = node["modifiers"]
    node["modifiers"] = [order_by]


def _gains_by_unpacking_late(select: Select) -> bool:
    """Tell whether the SELECT shows lists of its first few rows, and would show the same if it saw only those."""
    modifiers = select.node["modifiers"]
    if [modifier["type"] for modifier in modifiers] != ["ORDER_MODIFIER", "LIMIT_MODIFIER"]:
        return False
    if select.node["qualify"] or not select.keeps_rows():
        return False
    parts = list(walk([select.items, modifiers]))
    slow_lists = select.statement.relations.slow_lists
    return any(_may_be_a_list(part, slow_lists) for part in parts) and not any(map(_differs_on_fewer_rows, parts))


def _chosen_rows_sql(outer: Select, relation: str) -> str:
    """Write a subquery for the stored rows that the SELECT chooses."""
    stored_names = outer.statement.relations.stored_names
    # The copy keeps the items, because ORDER BY may refer to them. DuckDB drops those that nothing uses.
    inner = Select(outer.statement, copy.deepcopy(outer.node) | {"cte_map": {"map": []}}, outer.ctes)
    inner.use_packed(inner.node["from_table"], relation)
    inner.items += [outer.parser.expression(identifier(hidden_name(name))) for name in stored_names]
    columns = ", ".join(f"{identifier(hidden_name(name))} AS {name}" for name in stored_names)
    return f"(SELECT {columns} FROM ({outer.parser.text(inner.node)}))"


def _may_be_a_list(node: Node, lists: tuple[str, ...]) -> bool:
    if node.get("class") == "STAR":
        return True
    # In `loops.len()` the column is parsed as the function's qualifier.
    path = node.get("column_names") or qualifiers(node)
    return bool(path) and fold_case(path[-1]) in lists


def _differs_on_fewer_rows(node: Node) -> bool:
    return node.get("class") == "WINDOW" or fold_case(node.get("function_name", "")) in _UNREPEATABLE
