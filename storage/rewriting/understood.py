"""Which queries may be rewritten at all.

A rewrite gives a table further columns, and follows names back to their tables. That is safe only if the query
reaches each column by its name, or by a plain `*` in the SELECT that reads the table. So this module lists the
constructs that are known to do no more, and a query with any other, even in one corner, runs as written.
"""

from loopforest.storage.catalogs.relations import hidden, packed
from loopforest.storage.rewriting.tree import Node, children, folded, is_query, nodes, qualifiers

_EXPRESSIONS = {
    *("BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"),
    *("FUNCTION", "LAMBDA", "OPERATOR", "STAR", "SUBQUERY", "TYPE", "WINDOW"),
}
_SET_OPERATIONS = {"UNION", "EXCEPT", "INTERSECT"}
_JOINS = {"INNER", "LEFT", "RIGHT", "FULL", "OUTER", "SEMI", "ANTI"}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest"}
# The rewriter's own names, and those that DuckDB gives to subqueries by counting them.
_RESERVED = (hidden(""), packed(""), "unnamed_subquery")


def is_understood(query: Node) -> bool:
    parts = list(nodes(query))
    queries = list(filter(is_query, parts))
    expressions = [part for part in parts if "class" in part]
    return (
        all(map(_is_plain_query, queries))
        and all(expression["class"] in _EXPRESSIONS for expression in expressions)
        and not any(map(_calls_stored_macro, expressions))
        and not _uses_whole_row(queries, expressions)
        and not _uses_reserved_name(query)
    )


def name_of(table: Node) -> str:
    return str(table["alias"] or table.get("table_name", ""))


def _leaves(table: Node) -> list[Node]:
    """Every table of a FROM clause."""
    return _leaves(table["left"]) + _leaves(table["right"]) if table["type"] == "JOIN" else [table]


def _is_plain_query(query: Node) -> bool:
    if query["type"] == "SET_OPERATION_NODE":
        return query["setop_type"] in _SET_OPERATIONS
    if query["type"] != "SELECT_NODE" or query["sample"] or len(query["group_sets"]) > 1:
        return False
    names = [folded(name_of(table)) for table in _leaves(query["from_table"]) if name_of(table)]
    return len(set(names)) == len(names) and _is_plain_table(query["from_table"]) and _has_plain_stars(query, names)


def _is_plain_table(table: Node) -> bool:
    if table.get("sample") or table.get("at_clause"):
        return False
    if table["type"] == "JOIN":
        plain = table["join_type"] in _JOINS and table["ref_type"] in ("REGULAR", "CROSS") and not table["alias"]
        return plain and _is_plain_table(table["left"]) and _is_plain_table(table["right"])
    if table["type"] == "TABLE_FUNCTION":
        return folded(table["function"]["function_name"]) in _TABLE_FUNCTIONS
    return table["type"] in ("BASE_TABLE", "SUBQUERY", "EXPRESSION_LIST", "EMPTY")


def _stars(part: Node) -> list[Node]:
    """Not those of subqueries."""
    below = [star for child in children(part) if not is_query(child) for star in _stars(child)]
    return [part, *below] if part.get("class") == "STAR" else below


def _has_plain_stars(select: Node, table_names: list[str]) -> bool:
    """A star may be an item of the SELECT, over its own tables, or the ALL of ORDER BY ALL."""
    allowed = [
        item
        for item in select["select_list"]
        if item["class"] == "STAR" and not item["columns"] and folded(item["relation_name"]) in ("", *table_names)
    ]
    for modifier in select["modifiers"]:
        orders = [order["expression"] for order in modifier.get("orders", [])]
        if len(orders) == 1 and orders[0]["class"] == "STAR" and not orders[0]["exclude_list"]:
            allowed += orders
    return all(
        any(star is other for other in allowed)
        and not any(star[key] for key in ("alias", "expr", "replace_list", "rename_list", "qualified_exclude_list"))
        for star in _stars(select)
    )


def _calls_stored_macro(expression: Node) -> bool:
    """A macro that the owner added to the catalog may stand for anything."""
    return "function_name" in expression and "stored" in map(folded, qualifiers(expression))


def _uses_whole_row(queries: list[Node], expressions: list[Node]) -> bool:
    """A table's name stands for its row, as in `hash(f)` and `f.hash()`, unless a column's name follows it."""
    ctes = {folded(entry["key"]) for query in queries for entry in query["cte_map"]["map"]}
    tables = [table for query in queries if "from_table" in query for table in _leaves(query["from_table"])]
    # `edges` names a column too, and the small relation of that name never gets further columns.
    names = {
        folded(name_of(table))
        for table in tables
        if table["alias"] or folded(name_of(table)) != "edges" or "edges" in ctes
    }
    for expression in expressions:
        path = expression.get("column_names") or qualifiers(expression)
        if names.intersection(map(folded, path[1:] or path)):
            return True
    return False


def _uses_reserved_name(query: Node) -> bool:
    # The query that applies a filter reads the stored columns by name. Only its WHERE clause is the user's.
    if query.get("from_table", {}).get("table_name", "").startswith(packed("")):
        query = query["where_clause"] or {}
    for part in nodes(query):
        for value in part.values():
            texts = value if isinstance(value, list) else [value]
            if any(isinstance(text, str) and folded(text).startswith(_RESERVED) for text in texts):
                return True
    return False
