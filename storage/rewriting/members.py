"""Recognise each spelling of a test for a member of a list, and put its quick form in its place.

The spellings come down to four questions: how long the list is, whether it has any or all of some constants, and
whether it has the value of a column. `list_tests` answers those from the hidden columns.
`list_position(list, c) IS NULL` and `c = ANY(list)` come down to `list_contains`.
"""

from collections.abc import Sequence

from loopforest.storage.rewriting.list_tests import ListTests, list_tests
from loopforest.storage.rewriting.scopes import Select, joins_of, tables_of
from loopforest.storage.rewriting.tree import Node, arguments, children, fold_case, is_query, qualifiers, walk

# DuckDB has several names for each function.
_CONTAINS = {"contains", "list_contains", "list_has", "array_contains", "array_has"}
_POSITION = {"list_position", "list_indexof", "array_position", "array_indexof"}
_HAS_ANY = {"list_has_any", "array_has_any", "&&"}
_HAS_ALL = {"list_has_all", "array_has_all", "@>"}
_IS_SUBSET = "<@"
_LENGTH = {"len", "length", "array_length"}
_CONSTRUCTORS = {"struct_pack", "row", "list_value"}

_CLAUSES = ("where_clause", "group_expressions", "having", "qualify", "modifiers")


def rewrite_members(select: Select) -> None:
    """Rewrite the tests in all clauses of one SELECT, in place. Those of its subqueries are left."""
    # Rewriting may add items, which need no rewriting themselves.
    for item in list(select.items):
        # DuckDB names an item without an alias by its text, so a changed one gets its old text as its alias.
        has_name = item["alias"] or item["class"] in ("STAR", "COLUMN_REF")
        old_text = None if has_name else select.parser.expression_text(item)
        changed = _TestRewriter(select, select.tables).rewrite(item)
        if changed and old_text:
            item["alias"] = old_text
    for expression in children([select.node[clause] for clause in _CLAUSES]):
        _TestRewriter(select, select.tables).rewrite(expression)
    for join in joins_of(select.node["from_table"]):
        if join["condition"]:
            joined_tables = tables_of(join["left"]) + tables_of(join["right"])
            _TestRewriter(select, joined_tables).rewrite(join["condition"])


def _is_constant(node: Node) -> bool:
    return all(
        part["class"] in ("CONSTANT", "CAST", "TYPE") or part.get("function_name") in _CONSTRUCTORS
        for part in walk(node)
        if "class" in part
    )


def _reads_one_column(node: Node) -> bool:
    """Tell whether it is a column or a part of one, such as `path[2]`, and so can be read twice at little cost."""
    if node["type"] in ("ARRAY_EXTRACT", "STRUCT_EXTRACT"):
        whole, *keys = node["children"]
        return _reads_one_column(whole) and all(map(_is_constant, keys))
    return bool(node["class"] == "COLUMN_REF")


def _function_call(node: Node) -> tuple[str, list[Node]]:
    """Return a call's function and arguments, also for `loops.contains('a')`. For any other node both are empty."""
    if node.get("class") != "FUNCTION":
        return "", []
    operands = arguments(node)
    # Named arguments may come in any order.
    if any(operand["alias"] for operand in operands):
        return "", []
    owner = qualifiers(node)
    if owner not in ([], ["main"]):
        operands = [{"class": "COLUMN_REF", "column_names": owner}, *operands]
    return fold_case(node["function_name"]), operands


class _TestRewriter:
    """Rewrites the expressions of a SELECT that can see the columns of `tables`.

    Each method whose name ends in `_sql` returns the quick form of a test, or None if it has none.
    """

    def __init__(self, select: Select, tables: Sequence[Node]) -> None:
        self.select = select
        self.tables = tables
        self.parser = select.parser

    def rewrite(self, node: Node) -> bool:
        """Rewrite the tests at or under the node, and tell whether there were any."""
        # A lambda's parameters may have the names of columns.
        if is_query(node) or node.get("class") == "LAMBDA":
            return False
        quick_sql = self._quick_sql(node)
        if quick_sql is not None:
            self.parser.replace(node, quick_sql)
            return True
        changed = False
        for child in list(children(node)):
            if self.rewrite(child):
                changed = True
        return changed

    def _quick_sql(self, node: Node) -> str | None:
        if node.get("type") in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
            return self._position_is_null_sql(node)
        if node.get("subquery_type") == "ANY" and node["comparison_type"] == "COMPARE_EQUAL":
            return self._equals_any_sql(node["child"], node["subquery"]["node"])
        function, operands = _function_call(node)
        if function in _LENGTH and len(operands) == 1:
            return self._length_sql(operands[0])
        if len(operands) != 2:
            return None
        left, right = operands
        if function in _CONTAINS:
            return self._contains_sql(left, right)
        if function in _HAS_ANY:
            return self._any_match_sql(left, right, "list_has_any") or self._any_match_sql(right, left, "list_has_any")
        if function in _HAS_ALL:
            return self._has_all_sql(left, right)
        if function == _IS_SUBSET:
            return self._has_all_sql(right, left)
        return None

    def _length_sql(self, column: Node) -> str | None:
        tests = self._tests_of(column)
        return None if tests is None else tests.length()

    def _any_match_sql(self, column: Node, constant: Node, function: str) -> str | None:
        tests = self._tests_of(column)
        if tests is None or not _is_constant(constant):
            return None
        return tests.has_any(function, self.parser.expression_text(constant))

    def _has_all_sql(self, column: Node, constant: Node) -> str | None:
        tests = self._tests_of(column)
        if tests is None or not _is_constant(constant):
            return None
        return tests.has_all(self.parser.expression_text(constant))

    def _contains_sql(self, column: Node, sought: Node) -> str | None:
        if _is_constant(sought):
            return self._any_match_sql(column, sought, "list_contains")
        tests = self._tests_of(column)
        # Under a collation a value may equal several members, and DuckDB's releases differ on which functions heed it.
        if tests is None or not _reads_one_column(sought) or self.select.statement.may_have_collations:
            return None
        text = self.parser.expression_text(sought)
        test = tests.has_value(text)
        if test is None:
            return None
        # DuckDB's releases differ on whether NULL is sought in vain in an empty list, or gives NULL.
        null_in_empty = f"({text}) IS NULL AND {tests.length()} = 0"
        return f"CASE WHEN {null_in_empty} THEN list_contains([]::VARCHAR[], NULL) ELSE {test} END"

    def _position_is_null_sql(self, node: Node) -> str | None:
        """Rewrite `list_position(loops, 'a') IS NULL`, or the same with IS NOT NULL."""
        function, operands = _function_call(node["children"][0])
        if function not in _POSITION or len(operands) != 2:
            return None
        test = self._contains_sql(operands[0], operands[1])
        if test is None:
            return None
        return f"({test}) IS NOT true" if node["type"] == "OPERATOR_IS_NULL" else f"({test}) IS true"

    def _equals_any_sql(self, sought: Node, body: Node) -> str | None:
        """Rewrite `'a' = ANY(loops)`, which DuckDB parses as a subquery over `unnest(loops)`."""
        if body["type"] != "SELECT_NODE" or len(body["select_list"]) != 1:
            return None
        [item] = body["select_list"]
        function, operands = _function_call(item)
        has_no_clauses = self.parser.text(body) == f"SELECT {self.parser.expression_text(item)}"
        if function != "unnest" or len(operands) != 1 or not has_no_clauses:
            return None
        test = self._contains_sql(operands[0], sought)
        if test is None:
            return None
        # A missing list unnests to no rows, over which ANY is false and not NULL, even if NULL is sought.
        sought_text = self.parser.expression_text(sought)
        if _is_constant(sought) and self.parser.value(f"({sought_text}) IS NOT NULL"):
            return f"({test}) IS true"
        return f"CASE WHEN {self._length_sql(operands[0])} > 0 THEN {test} ELSE false END"

    def _tests_of(self, node: Node) -> ListTests | None:
        """Give the quick tests of the node, if it is one of the lists that have them."""
        if node["class"] != "COLUMN_REF":
            return None
        list_column = self.select.find_list(node["column_names"], self.tables)
        return None if list_column is None else list_tests(self.select.statement, list_column)
