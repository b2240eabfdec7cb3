"""Find the strings that a query compares with the names of traits, so that a misspelled one can be pointed out.

Each column is followed from its relation through aliases, subqueries, CTEs and lambdas. Wherever it is in doubt what a
column holds, it counts as the user's own, and its strings are left alone.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from loopforest.storage.rewriting.scopes import tables_of
from loopforest.storage.rewriting.tree import (
    Node,
    arguments,
    children,
    cte_body,
    fold_case,
    is_query,
    qualifiers,
    string_value,
    walk,
)


class Holds(Enum):
    ROOT = auto()
    TRAIT = auto()
    TRAITS = auto()
    EDGE = auto()
    EDGES = auto()


class TraitString(NamedTuple):
    """A string in a query that stands for a trait. `is_root` says that it is compared with the column `root`."""

    text: str
    is_root: bool


# By name in lower case. None is a column that holds anything else.
_Columns = dict[str, Holds | None]

_FOREST_COLUMNS: _Columns = {
    "root": Holds.ROOT,
    "loops": Holds.TRAITS,
    "root_component": Holds.TRAITS,
    "edges": Holds.EDGES,
}
_EDGE_COLUMNS: _Columns = {"source": Holds.TRAIT, "target": Holds.TRAIT}
_COLUMNS_BY_RELATION: dict[str, _Columns] = {
    "traits": {"name": Holds.TRAIT},
    "edges": _EDGE_COLUMNS | {"tag": None},
    "forest_edges": _EDGE_COLUMNS,
    "forests": _FOREST_COLUMNS,
    "weighted_forests": _FOREST_COLUMNS,
    "log_weighted_forests": _FOREST_COLUMNS,
    "pathways": {"anchor": Holds.TRAIT, "root": Holds.ROOT, "path": Holds.TRAITS},
    "samples": {"root": Holds.ROOT},
}
_MEMBER_OF = {Holds.TRAITS: Holds.TRAIT, Holds.EDGES: Holds.EDGE}
_EQUALITIES = {
    "COMPARE_EQUAL",
    "COMPARE_NOTEQUAL",
    "COMPARE_IN",
    "COMPARE_NOT_IN",
    "COMPARE_DISTINCT_FROM",
    "COMPARE_NOT_DISTINCT_FROM",
}


def _list_functions(*endings: str) -> set[str]:
    return {f"{prefix}_{ending}" for prefix in ("list", "array") for ending in endings}


_MEMBER_TESTS = _list_functions("contains", "has", "position", "indexof", "has_any", "has_all", "intersect")
_MEMBER_TESTS |= {"contains", "&&", "@>", "<@"}
_MEMBER_GETTERS = _list_functions("extract", "element", "first", "last") | {"unnest", "unlist"}
_PART_GETTERS = _list_functions("slice", "reverse", "sort", "distinct", "filter")
_CONSTRUCTORS = {"list_value", "list_pack", "array_value", "struct_pack", "row"}


@dataclass(frozen=True)
class _Scope:
    """What names mean in one SELECT or lambda. A table's columns are None where they are not known."""

    relations: Mapping[str, _Columns | None]
    tables: Sequence[tuple[str, _Columns | None]] = ()
    aliases: _Columns = field(default_factory=dict)
    outer: "_Scope | None" = None

    def column(self, path: Sequence[str]) -> Holds | None:
        """Say what a name holds, which may have its table before it and a field after it."""
        first, *rest = path
        for table, columns in self.tables:
            if rest and table == first:
                return _field((columns or {}).get(rest[0]), rest[1:])
        if first in self.aliases and self.aliases[first] is None:
            return None
        for _, columns in self.tables:
            if columns is not None and first in columns:
                return _field(columns[first], rest)
        if any(columns is None for _, columns in self.tables):
            return None
        if first in self.aliases:
            return _field(self.aliases[first], rest)
        return None if self.outer is None else self.outer.column(path)


def trait_strings(query: Node, relations: Collection[str]) -> list[TraitString]:
    """List the strings that stand for traits, once each. Only the named `relations` are ours and not the user's."""
    search = _Search()
    known = {name: columns for name, columns in _COLUMNS_BY_RELATION.items() if name in relations}
    search.query(query, _Scope(known))
    return list(dict.fromkeys(search.strings))


class _Search:
    """Visits a query, and gathers its `strings`."""

    def __init__(self) -> None:
        self.strings: list[TraitString] = []

    def query(self, node: Node, outer: _Scope) -> _Columns | None:
        """Visit a query, and give the columns of its result if they are known."""
        relations = dict(outer.relations)
        for entry in node["cte_map"]["map"]:
            name = fold_case(entry["key"])
            columns = self.query(cte_body(entry), _Scope({**relations, name: None}, outer=outer))
            relations[name] = None if entry["value"]["aliases"] else columns
        scope = _Scope(relations, outer=outer)
        if node["type"] == "SELECT_NODE":
            return self._select(node, scope)
        # The other branch of a UNION may bring anything into a column.
        for branch in filter(is_query, children([part for key, part in node.items() if key != "cte_map"])):
            self.query(branch, scope)
        return None

    def _select(self, node: Node, outer: _Scope) -> _Columns | None:
        tables: list[tuple[str, _Columns | None]] = []
        scope = _Scope(outer.relations, tables, outer=outer)
        for table in tables_of(node["from_table"]):
            tables.append((fold_case(table["alias"] or table.get("table_name", "")), self._table(table, scope)))
        columns = self._items(node["select_list"], scope)
        self._joins(node["from_table"], scope)
        for clause in ("where_clause", "group_expressions", "having", "qualify", "modifiers"):
            for part in children([node[clause]]):
                self._expression(part, scope)
        return columns

    def _table(self, table: Node, scope: _Scope) -> _Columns | None:
        columns = None
        if table["type"] == "EMPTY":
            columns = _Columns()
        elif table["type"] == "SUBQUERY":
            columns = self.query(table["subquery"]["node"], scope)
        elif table["type"] == "BASE_TABLE":
            columns = scope.relations.get(fold_case(table["table_name"]))
        return None if table.get("column_name_alias") else columns

    def _joins(self, table: Node, scope: _Scope) -> None:
        if table["type"] != "JOIN":
            return
        self._joins(table["left"], scope)
        if table["join_type"] in ("SEMI", "ANTI"):
            # The right side is seen by the condition alone.
            self._table(table["right"], scope)
            scope = _Scope(scope.relations, [*scope.tables, ("", None)], outer=scope.outer)
        else:
            self._joins(table["right"], scope)
        if table["condition"]:
            self._expression(table["condition"], scope)

    def _items(self, items: list[Node], scope: _Scope) -> _Columns | None:
        """Visit what a SELECT selects. Of several columns with one name, the first keeps it."""
        shown: list[_Columns | None] = []
        for item in items:
            if item["class"] == "STAR":
                shown += _starred(item, scope)
                continue
            holds = self._expression(item, scope)
            name = fold_case(item["alias"] or item.get("column_names", [""])[-1])
            scope.aliases.setdefault(name, holds)
            shown.append({name: holds})
        merged = _Columns()
        for columns in shown:
            if columns is None:
                return None
            merged = columns | merged
        return merged

    def _expression(self, node: Node, scope: _Scope) -> Holds | None:
        """Visit an expression, and say what it holds."""
        if is_query(node):
            return next(iter((self.query(node, scope) or {}).values()), None)
        if node.get("class") == "COLUMN_REF":
            return scope.column(list(map(fold_case, node["column_names"])))
        if node.get("class") == "FUNCTION":
            return self._call(node, scope)
        if node.get("class") == "LAMBDA":
            return self._lambda(node, None, scope)
        parts = list(children(node))
        held = [self._expression(part, scope) for part in parts]
        kind = node.get("type")
        if not isinstance(kind, str):
            # This only wraps a subquery, or is no expression at all.
            return held[0] if held else None
        if kind in _EQUALITIES or node.get("comparison_type") in _EQUALITIES:
            self._compare(parts, held)
        if kind == "ARRAY_EXTRACT":
            return _element(held[0], parts[1])
        if kind == "STRUCT_EXTRACT":
            return _field(held[0], list(_constant_strings(parts[1])))
        return held[0] if kind == "ARRAY_SLICE" and held[0] in _MEMBER_OF else None

    def _call(self, node: Node, scope: _Scope) -> Holds | None:
        name = fold_case(node["function_name"])
        if node.get("filter"):
            self._expression(node["filter"], scope)
        parts = arguments(node)
        if qualifiers(node) not in ([], ["main"]):
            # In `path.list_contains('a')` the column is parsed as the function's qualifier.
            parts = [{"class": "COLUMN_REF", "column_names": qualifiers(node)}, *parts]
        held: list[Holds | None] = []
        for part in parts:
            if part["class"] == "LAMBDA" and held:
                held.append(self._lambda(part, held[0], scope))
            else:
                held.append(self._expression(part, scope))
        if not held or held[0] in (Holds.ROOT, Holds.TRAIT):
            # On a name, `contains` looks for a piece of text.
            return None
        if name in _MEMBER_TESTS and not (name == "contains" and _is_string(parts[0])):
            self._compare(parts, held)
        if name in _MEMBER_GETTERS or name == "struct_extract":
            return _element(held[0], parts[-1])
        return held[0] if name in _PART_GETTERS else None

    def _lambda(self, node: Node, of_list: Holds | None, scope: _Scope) -> Holds | None:
        """Visit a lambda, whose first parameter is a member of the list."""
        names = [fold_case(part["column_names"][-1]) for part in walk(node["lhs"]) if "column_names" in part]
        parameters: _Columns = dict.fromkeys(names)
        if names and of_list is not None:
            parameters[names[0]] = _MEMBER_OF.get(of_list)
        self._expression(node["expr"], _Scope(scope.relations, aliases=parameters, outer=scope))
        return None

    def _compare(self, parts: Sequence[Node], held: Sequence[Holds | None]) -> None:
        """Gather the strings among these operands, if another of them holds traits."""
        if not any(held):
            return
        texts = [text for part in parts for text in _constant_strings(part)]
        # DuckDB reads a string as a whole list or struct where one is wanted.
        self.strings += [TraitString(text, Holds.ROOT in held) for text in texts if not text.startswith(("[", "{"))]


def _starred(star: Node, scope: _Scope) -> list[_Columns | None]:
    """Give the columns that a star shows, table by table."""
    if star["columns"] or star["replace_list"] or star.get("rename_list") or star.get("qualified_exclude_list"):
        return [None]
    excluded = set(map(fold_case, star["exclude_list"]))
    starred = [columns for name, columns in scope.tables if fold_case(star["relation_name"]) in ("", name)]
    return [columns and {name: columns[name] for name in columns if name not in excluded} for columns in starred]


def _field(holds: Holds | None, fields: Sequence[str]) -> Holds | None:
    if not fields:
        return holds
    return Holds.TRAIT if holds is Holds.EDGE and len(fields) == 1 else None


def _element(holds: Holds | None, key: Node) -> Holds | None:
    if holds is Holds.EDGE:
        return Holds.TRAIT if _is_string(key) else None
    return None if holds is None else _MEMBER_OF.get(holds)


def _is_string(node: Node) -> bool:
    return string_value(node) is not None


def _constant_strings(node: Node) -> Iterator[str]:
    """Yield a string, or those in a list or struct that is written out."""
    text = string_value(node)
    if text is not None:
        yield text
    elif fold_case(node.get("function_name", "")) in _CONSTRUCTORS or node.get("type") == "ARRAY_CONSTRUCTOR":
        for part in arguments(node):
            yield from _constant_strings(part)
