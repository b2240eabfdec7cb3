"""Turn a test for a member of `loops`, `edges` or `root_component` into one on the stored columns."""

from collections.abc import Sequence

from loopforest.storage.catalogs.relations import members
from loopforest.storage.rewriting.scopes import Origin, Select, joins_of, tables_of
from loopforest.storage.rewriting.tree import Node, arguments, children, folded, is_query, nodes, qualifiers

_HAS = {"contains", "list_contains", "list_has", "array_contains", "array_has"}
_PLACE = {"list_position", "list_indexof", "array_position", "array_indexof"}
_HAS_ANY = {"list_has_any", "array_has_any", "&&"}
_HAS_ALL = {"list_has_all", "array_has_all", "@>", "<@"}
_LENGTH = {"len", "length", "array_length"}
_MAKERS = {"struct_pack", "row", "list_value"}


def rewrite_members(select: Select) -> None:
    node = select.node
    for item in list(select.items):
        name = "" if item["alias"] or item["class"] in ("STAR", "COLUMN_REF") else select.parser.expression_text(item)
        if _Tests(select, select.tables).rewrite(item) and name:
            item["alias"] = name
    rest = [node[key] for key in ("where_clause", "group_expressions", "having", "qualify", "modifiers")]
    for part in children(rest):
        _Tests(select, select.tables).rewrite(part)
    for join in joins_of(node["from_table"]):
        if join["condition"]:
            _Tests(select, tables_of(join["left"]) + tables_of(join["right"])).rewrite(join["condition"])


def _is_constant(node: Node) -> bool:
    return all(
        each["class"] in ("CONSTANT", "CAST", "TYPE") or each.get("function_name") in _MAKERS
        for each in nodes(node)
        if "class" in each
    )


def _call(node: Node) -> tuple[str, list[Node]]:
    """A function's name and arguments, also as in `loops.contains('a')`."""
    if node.get("class") != "FUNCTION":
        return "", []
    # Named arguments may come in any order.
    if any(argument["alias"] for argument in arguments(node)):
        return "", []
    owner = qualifiers(node)
    first = [] if owner in ([], ["main"]) else [{"class": "COLUMN_REF", "column_names": owner}]
    return folded(node["function_name"]), first + arguments(node)


class _Tests:
    def __init__(self, select: Select, tables: Sequence[Node]) -> None:
        self.select, self.tables, self.parser = select, tables, select.parser

    def rewrite(self, node: Node) -> bool:
        """Whether anything changed."""
        # A lambda's parameters may have the names of columns.
        if is_query(node) or node.get("class") == "LAMBDA":
            return False
        if (text := self._quick(node)) is not None:
            self.parser.replace(node, text)
            return True
        return sum(map(self.rewrite, list(children(node)))) > 0

    def _quick(self, node: Node) -> str | None:
        name, given = _call(node)
        if name in _LENGTH and len(given) == 1 and (origin := self._origin(given[0])):
            return " + ".join(f"{test}::BIGINT" for test in self._tests(origin))
        if name in _HAS and len(given) == 2:
            return self._has(*given)
        if name in _HAS_ANY and len(given) == 2:
            return self._any(given[0], given[1], "list_has_any") or self._any(given[1], given[0], "list_has_any")
        if name in _HAS_ALL and len(given) == 2:
            return self._all(*(given[::-1] if name == "<@" else given))
        if node.get("type") in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
            name, given = _call(node["children"][0])
            if name in _PLACE and len(given) == 2 and (test := self._any(given[0], given[1], "list_contains")):
                return f"({test}) IS {'NOT ' * (node['type'] == 'OPERATOR_IS_NULL')}true"
        if node.get("subquery_type") == "ANY" and node["comparison_type"] == "COMPARE_EQUAL":
            return self._equals_any(node["child"], node["subquery"]["node"])
        return None

    def _origin(self, node: Node) -> Origin | None:
        return self.select.origin(node["column_names"], self.tables) if node["class"] == "COLUMN_REF" else None

    def _members(self, origin: Origin) -> dict[str, tuple[str, int]]:
        return members(self.select.statement.relations.binding, origin.column)

    def _tests(self, origin: Origin, chosen: Sequence[bool] | None = None) -> list[str]:
        """For each chosen member, SQL for whether the list has it. It is NULL where an outer join left no list."""
        tests = [test for k, test in enumerate(self._members(origin).values()) if chosen is None or chosen[k]]
        # This never holds, and stands in for a member that cannot occur.
        tests = tests or [("leads 0", 2)]
        names = list(dict.fromkeys(name for name, _ in tests))
        columns = dict(zip(names, origin.fetch(names), strict=True))
        return [f"({columns[name]} = {value})" for name, value in tests]

    def _matches(self, origin: Origin, function: str, constant: Node) -> list[bool] | None:
        """DuckDB itself compares the constant with each possible member, so its casts and rules hold."""
        if not _is_constant(constant) or not (possible := self._members(origin)):
            return None
        text = self.parser.expression_text(constant)
        found = self.parser.value(f"[{', '.join(f'{function}([{member}], {text})' for member in possible)}]")
        return None if None in found else list(found)

    def _any(self, column: Node, constant: Node, function: str) -> str | None:
        if (origin := self._origin(column)) is None or (chosen := self._matches(origin, function, constant)) is None:
            return None
        return " OR ".join(self._tests(origin, chosen))

    def _all(self, column: Node, constant: Node) -> str | None:
        origin = self._origin(column)
        if origin is None or (chosen := self._matches(origin, "list_has_any", constant)) is None or not any(chosen):
            return None
        needed = ", ".join(member for member, wanted in zip(self._members(origin), chosen, strict=True) if wanted)
        text = self.parser.expression_text(constant)
        if self.parser.value(f"list_has_all([{needed}], {text}) AND len({text}) >= {sum(chosen)}") is not True:
            return None
        return " AND ".join(self._tests(origin, chosen))

    def _has(self, column: Node, member: Node) -> str | None:
        if member["class"] != "COLUMN_REF":
            return self._any(column, member, "list_contains")
        if (origin := self._origin(column)) is None or origin.column == "edges":
            return None
        text, tests = self.parser.expression_text(member), self._tests(origin)
        # Unlike AND and OR, arithmetic passes on every NULL.
        pairs = zip(self._members(origin), tests, strict=True)
        return (
            "("
            + " | ".join(f"({test}::TINYINT & list_contains([{own}], {text})::TINYINT)" for own, test in pairs)
            + ") = 1"
        )

    def _equals_any(self, member: Node, body: Node) -> str | None:
        """`'a' = ANY(loops)`, which DuckDB parses as a subquery over `unnest(loops)`."""
        if body["type"] != "SELECT_NODE" or len(body["select_list"]) != 1:
            return None
        name, given = _call(body["select_list"][0])
        plain = self.parser.text(body) == f"SELECT {self.parser.expression_text(body['select_list'][0])}"
        if name != "unnest" or len(given) != 1 or not plain:
            return None
        test = self._any(given[0], member, "list_contains")
        return None if test is None else f"({test}) IS true"
