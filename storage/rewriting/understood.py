"""Which queries may be rewritten at all.

A rewrite gives a table further columns, and follows names back to their tables. That is safe only if the query
reaches each column by its name, or by a plain `*` in the SELECT that reads the table. So this module lists the
constructs that are known to do no more, and a query with any other, even in one corner, runs as written.
"""

from loopforest.storage.catalogs.relations import hidden_name, packed_name
from loopforest.storage.rewriting.tree import Node, children, fold_case, is_query, qualifiers, walk

_EXPRESSIONS = {
    *("BETWEEN", "CASE", "CAST", "COLLATE", "COLUMN_REF", "COMPARISON", "CONJUNCTION", "CONSTANT"),
    *("FUNCTION", "LAMBDA", "OPERATOR", "STAR", "SUBQUERY", "TYPE", "WINDOW"),
}
_SET_OPERATIONS = {"UNION", "EXCEPT", "INTERSECT"}
_JOINS = {"INNER", "LEFT", "RIGHT", "FULL", "OUTER", "SEMI", "ANTI"}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest"}
# A plain star has none of these. It may have a simple EXCLUDE.
_STAR_EXTRAS = ("alias", "expr", "replace_list", "rename_list", "qualified_exclude_list")
# The rewriter's own names, and those that DuckDB gives to subqueries by counting them.
_RESERVED = (hidden_name(""), packed_name(""), "unnamed_subquery")


def is_understood(query: Node) -> bool:
    """Tell whether the query, in all its parts, is sure not to notice further columns in its tables."""
    parts = list(walk(query))
    queries = list(filter(is_query, parts))
    expressions = [part for part in parts if "class" in part]
    return (
        all(map(_is_plain_query, queries))
        and all(expression["class"] in _EXPRESSIONS for expression in expressions)
        and not any(map(_calls_stored_macro, expressions))
        and not _uses_whole_row(queries, expressions)
        and not _uses_reserved_name(query)
    )


def visible_name(table: Node) -> str:
    """Return the name by which a query refers to a table. It is empty for a subquery without an alias."""
    return str(table["alias"] or table.get("table_name", ""))


def _joined_tables(table: Node) -> list[Node]:
    """List every table of a FROM clause."""
    return _joined_tables(table["left"]) + _joined_tables(table["right"]) if table["type"] == "JOIN" else [table]


def _is_plain_query(query: Node) -> bool:
    if query["type"] == "SET_OPERATION_NODE":
        return query["setop_type"] in _SET_OPERATIONS
    if query["type"] != "SELECT_NODE" or query["sample"] or len(query["group_sets"]) > 1:
        return False
    names = [fold_case(visible_name(table)) for table in _joined_tables(query["from_table"]) if visible_name(table)]
    return len(set(names)) == len(names) and _is_plain_table(query["from_table"]) and _has_plain_stars(query, names)


def _is_plain_table(table: Node) -> bool:
    if table.get("sample") or table.get("at_clause"):
        return False
    if table["type"] == "JOIN":
        plain = table["join_type"] in _JOINS and table["ref_type"] in ("REGULAR", "CROSS") and not table["alias"]
        return plain and _is_plain_table(table["left"]) and _is_plain_table(table["right"])
    if table["type"] == "TABLE_FUNCTION":
        return fold_case(table["function"]["function_name"]) in _TABLE_FUNCTIONS
    return table["type"] in ("BASE_TABLE", "SUBQUERY", "EXPRESSION_LIST", "EMPTY")


def _stars(node: Node) -> list[Node]:
    """List the stars at or under a node, but not those of its subqueries."""
    stars = [node] if node.get("class") == "STAR" else []
    for child in children(node):
        if not is_query(child):
            stars += _stars(child)
    return stars


def _has_plain_stars(select: Node, table_names: list[str]) -> bool:
    """Tell whether each star is an item of the SELECT, over its own tables, or the ALL of ORDER BY ALL."""
    allowed = [item for item in select["select_list"] if _is_star_over(item, table_names)]
    allowed += _order_by_all_stars(select)
    for star in _stars(select):
        # An equal star may stand somewhere else, so this goes by identity.
        if not any(star is allowed_star for allowed_star in allowed):
            return False
        if any(star[key] for key in _STAR_EXTRAS):
            return False
    return True


def _is_star_over(item: Node, table_names: list[str]) -> bool:
    return item["class"] == "STAR" and not item["columns"] and fold_case(item["relation_name"]) in ("", *table_names)


def _order_by_all_stars(select: Node) -> list[Node]:
    stars = []
    for modifier in select["modifiers"]:
        orders = [order["expression"] for order in modifier.get("orders", [])]
        if len(orders) == 1 and orders[0]["class"] == "STAR" and not orders[0]["exclude_list"]:
            stars.append(orders[0])
    return stars


def _calls_stored_macro(expression: Node) -> bool:
    """Tell whether it calls a macro that the owner added to the catalog, which may stand for anything."""
    return "function_name" in expression and "stored" in map(fold_case, qualifiers(expression))


def _uses_whole_row(queries: list[Node], expressions: list[Node]) -> bool:
    """Tell whether a table's name stands for its row, as in `hash(f)` and `f.hash()`."""
    table_names = _names_of_widenable_tables(queries)
    for expression in expressions:
        path = expression.get("column_names") or qualifiers(expression)
        # In `f.loops` the first name only says whose column it is.
        names = path[1:] if len(path) > 1 else path
        if table_names.intersection(map(fold_case, names)):
            return True
    return False


def _names_of_widenable_tables(queries: list[Node]) -> set[str]:
    """Collect the names of the tables that a rewrite might give further columns."""
    cte_names = {fold_case(entry["key"]) for query in queries for entry in query["cte_map"]["map"]}
    names = set()
    for query in queries:
        if "from_table" not in query:
            continue
        for table in _joined_tables(query["from_table"]):
            name = fold_case(visible_name(table))
            # `edges` names a column too, and the small relation of that name never gets further columns.
            is_small_edges = name == "edges" and not table["alias"] and "edges" not in cte_names
            if not is_small_edges:
                names.add(name)
    return names


def _uses_reserved_name(query: Node) -> bool:
    # The query that applies a filter reads the stored columns by name. Only its WHERE clause is the user's.
    if query.get("from_table", {}).get("table_name", "").startswith(packed_name("")):
        query = query["where_clause"] or {}
    for part in walk(query):
        for value in part.values():
            texts = value if isinstance(value, list) else [value]
            if any(isinstance(text, str) and fold_case(text).startswith(_RESERVED) for text in texts):
                return True
    return False
