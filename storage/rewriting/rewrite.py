"""The quick form of a query, checked against the query as it was given."""

import copy
from contextlib import suppress

import duckdb

from loopforest.storage.catalogs.relations import LISTS, Relations, hidden, select
from loopforest.storage.connection import Connection
from loopforest.storage.rewriting.members import rewrite_members
from loopforest.storage.rewriting.scopes import Select, Statement, selects
from loopforest.storage.rewriting.tree import Node, Parser, Unreadable, folded, nodes, qualifiers
from loopforest.storage.rewriting.understood import is_understood, name_of
from loopforest.storage.sql_text import identifier

# These make more rows, or other values when they run again.
_UNREPEATABLE = {"unnest", "unlist", "generate_subscripts", "regexp_split_to_table", "random", "gen_random_uuid"}
_UNREPEATABLE |= {"uuid", "uuidv4", "uuidv7", "nextval"}


def rewritten(connection: Connection, relations: Relations, text: str, prelude: str = "") -> str:
    """`prelude` is a WITH clause that defines the relations, if the connection has no views of them.

    A column that the query does not name may get another name.
    """
    parser = Parser(connection)

    def heading(query: str) -> list[str]:
        return list(map(str, connection.sql(f"{prelude} {query}").types))

    # A later DuckDB may have nodes without the keys that we look for.
    with suppress(Unreadable, duckdb.Error, RecursionError, LookupError):
        for steps in ((_first_rows, rewrite_members), (rewrite_members,)):
            query, statement = parser.faithful(text), Statement(parser, relations)
            if not is_understood(query):
                break
            before, expected = copy.deepcopy(query), heading(text)
            for each in selects(statement, query, {}):
                for step in steps:
                    step(each)
            if query == before:
                break
            with suppress(duckdb.Error):
                if heading(quick := parser.text(query)) == expected:
                    return quick
    return text


def reads_columns_by_name(connection: Connection, text: str) -> bool:
    """Whether further columns in the query's tables are sure to leave its result as it is."""
    with suppress(Unreadable, duckdb.Error, RecursionError, LookupError):
        return is_understood(Parser(connection).faithful(text))
    return False


def _first_rows(outer: Select) -> None:
    """Under ORDER BY and LIMIT, choose the stored rows first, and unpack only those."""
    node, table, parser = outer.node, outer.node["from_table"], outer.parser
    relation, relations = outer.relation_of(table), outer.statement.relations
    if relation is None or folded(table["table_name"]) != relation or node["qualify"]:
        return
    kinds = [modifier["type"] for modifier in node["modifiers"]]
    if kinds != ["ORDER_MODIFIER", "LIMIT_MODIFIER"] or not outer.keeps_rows():
        return
    shown = list(nodes([outer.items, node["modifiers"]]))
    if not any(map(_may_be_a_list, shown)) or any(map(_differs_on_fewer_rows, shown)):
        return
    inner = Select(outer.statement, copy.deepcopy(node) | {"cte_map": {"map": []}}, outer.ctes)
    inner.use_packed(inner.node["from_table"], relation)
    inner.items += [parser.expression(identifier(hidden(name))) for name in relations.stored]
    stored = ", ".join(f"{identifier(hidden(name))} AS {name}" for name in relations.stored)
    rows = f"(SELECT {stored} FROM ({parser.text(inner.node)}))"
    node["from_table"] = parser.table(
        f"({select(relations.with_lists[relation], rows)}) AS {identifier(name_of(table))}"
    )
    node["where_clause"], node["modifiers"] = None, node["modifiers"][:1]


def _may_be_a_list(node: Node) -> bool:
    return node.get("class") == "STAR" or folded((node.get("column_names") or qualifiers(node) or [""])[-1]) in LISTS


def _differs_on_fewer_rows(node: Node) -> bool:
    return node.get("class") == "WINDOW" or folded(node.get("function_name", "")) in _UNREPEATABLE
