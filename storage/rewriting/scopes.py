"""Follow a column's name back to a list of `forests`, and bring the stored columns up beside it.

The query is known to bind, and to pass `is_understood`. So if one table of a SELECT is seen to have a column,
no other has it.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from loopforest.storage.catalogs.relations import LISTS, Relations, hidden, packed
from loopforest.storage.rewriting.tree import (
    Node,
    Parser,
    children,
    cte_body,
    folded,
    is_query,
    nodes,
    overwrite,
    qualifiers,
)
from loopforest.storage.rewriting.understood import name_of
from loopforest.storage.sql_text import identifier

# From the names of stored columns to the names, or the SQL, by which they can now be had.
Fetch = Callable[[Sequence[str]], list[str]]


@dataclass(frozen=True)
class Origin:
    """`column` is one of the lists. The query stays as it is until `fetch` is called."""

    column: str
    fetch: Fetch


@dataclass
class Cte:
    entry: Node
    siblings: list[Node]
    visible: "Ctes"
    public: Node | None = None  # once the body has more columns: the star that leaves them out again
    users: list[tuple["Select", Node]] = field(default_factory=list)  # those that see the further columns


Ctes = Mapping[str, Cte | None]


class Statement:
    def __init__(self, parser: Parser, relations: Relations) -> None:
        self.parser, self.relations, self._serials = parser, relations, itertools.count()
        self.widened: dict[str, Cte] = {}

    def new_name(self) -> str:
        return hidden(str(next(self._serials)))


def selects(statement: Statement, node: Node, ctes: Ctes) -> Iterator["Select"]:
    """Every SELECT under the node: after its CTEs, and before its subqueries."""
    if is_query(node):
        entries = node["cte_map"]["map"]
        # Within a body, its own name and later ones may or may not mean the CTE.
        ctes = {**ctes, **{folded(entry["key"]): None for entry in entries}}
        bodies = []
        for entry in list(entries):
            bodies.append((cte_body(entry), ctes))
            ctes = {**ctes, folded(entry["key"]): Cte(entry, entries, ctes)}
        for body, visible in bodies:
            yield from selects(statement, body, visible)
        if node["type"] == "SELECT_NODE":
            yield Select(statement, node, ctes)
    for child in list(children({key: part for key, part in node.items() if key != "cte_map"})):
        yield from selects(statement, child, ctes)


def tables_of(table: Node) -> list[Node]:
    """The tables whose columns a FROM clause shows, in order."""
    if table["type"] != "JOIN":
        return [table]
    return tables_of(table["left"]) + ([] if table["join_type"] in ("SEMI", "ANTI") else tables_of(table["right"]))


def joins_of(table: Node) -> list[Node]:
    return [table, *joins_of(table["left"]), *joins_of(table["right"])] if table["type"] == "JOIN" else []


def _output_name(item: Node) -> str:
    return folded(item["alias"] or item.get("column_names", [""])[-1])


def _is_one_named_column(item: Node) -> bool:
    """DuckDB names an expression without an alias, and `unnest` of a struct gives a column for each field."""
    if item["class"] == "COLUMN_REF":
        return True
    unnests = any(folded(part.get("function_name", "")) in ("unnest", "unlist") for part in nodes(item))
    return bool(item["alias"]) and not unnests


class Select:
    def __init__(self, statement: Statement, node: Node, ctes: Ctes) -> None:
        self.statement, self.parser, self.node, self.ctes = statement, statement.parser, node, ctes
        self.items: list[Node] = node["select_list"]

    @property
    def tables(self) -> list[Node]:
        return tables_of(self.node["from_table"])

    def keeps_rows(self) -> bool:
        """Whether one more column would change nothing else."""
        node = self.node
        grouped = node["group_expressions"] or node["group_sets"] or node["aggregate_handling"] != "STANDARD_HANDLING"
        return not (grouped or node["having"] or any(m["type"] == "DISTINCT_MODIFIER" for m in node["modifiers"]))

    def relation_of(self, table: Node) -> str | None:
        """Which of the relations with lists it is, if it is one."""
        if table["type"] != "BASE_TABLE" or qualifiers(table) not in ([], ["main"]) or table.get("column_name_alias"):
            return None
        name = folded(table["table_name"])
        known = {spelling: own for own in self.statement.relations.with_lists for spelling in (own, packed(own))}
        return None if name in self.ctes else known.get(name)

    def origin(self, path: Sequence[str], tables: Sequence[Node]) -> Origin | None:
        """Of a column as this SELECT names it. `fetch` gives SQL."""
        *owner, name = map(folded, path)
        merged = (folded(column) for join in joins_of(self.node["from_table"]) for column in join["using_columns"])
        if not owner and name in merged:
            return None
        for table in tables:
            meant = owner == [folded(name_of(table))] if owner else not self._shadows(table, name)
            if meant and not table.get("column_name_alias") and (offered := self._offered(table, name)):
                return self._taken(table, offered)
        return None

    def _shadows(self, table: Node, name: str) -> bool:
        """Whether an item has this name, and is something other than the table's column."""
        spellings = ([name], [folded(name_of(table)), name])
        return any(
            _output_name(item) == name and list(map(folded, item.get("column_names", []))) not in spellings
            for item in self.items
        )

    def _taken(self, table: Node, offered: Origin) -> Origin:
        def fetch(stored: Sequence[str]) -> list[str]:
            names = offered.fetch(stored)
            table["alias"] = name_of(table) or self.statement.new_name()
            return [f"{identifier(table['alias'])}.{identifier(name)}" for name in names]

        return Origin(offered.column, fetch)

    def _offered(self, table: Node, name: str) -> Origin | None:
        """`fetch` gives the names of new columns of the table."""
        if table["type"] == "SUBQUERY":
            return self._from_subquery(table, name)
        if (relation := self.relation_of(table)) is not None and name in LISTS:

            def fetch(stored: Sequence[str]) -> list[str]:
                self.use_packed(table, relation)
                return list(map(hidden, stored))

            return Origin(name, fetch)
        if table["type"] == "BASE_TABLE" and not qualifiers(table):
            cte = self.ctes.get(folded(table["table_name"])) or self.statement.widened.get(table["table_name"])
            return None if cte is None or cte.entry["value"]["aliases"] else self._from_cte(table, cte, name)
        return None

    def use_packed(self, table: Node, relation: str) -> None:
        self._rename(table, packed(relation))
        self._hide(table, list(self.statement.relations.hidden_columns))

    def _from_subquery(self, table: Node, name: str) -> Origin | None:
        body = table["subquery"]["node"]
        if (found := _passed_on(self.statement, body, self.ctes, name)) is None:
            return None
        return Origin(found.column, lambda stored: self._hide(table, found.fetch(stored)))

    def _from_cte(self, table: Node, cte: Cte, name: str) -> Origin | None:
        """The body gets a new name and more columns. Its old name goes to a CTE without them, for other users."""
        if (found := _passed_on(self.statement, cte_body(cte.entry), cte.visible, name)) is None:
            return None

        def fetch(stored: Sequence[str]) -> list[str]:
            if cte.public is None:
                old, new = identifier(cte.entry["key"]), self.statement.new_name()
                text = f"WITH {old} AS NOT MATERIALIZED (SELECT * FROM {identifier(new)}) SELECT 1"
                [twin] = self.parser.query(text)["cte_map"]["map"]
                cte.siblings.insert([each is cte.entry for each in cte.siblings].index(True) + 1, twin)
                cte.entry["key"], cte.public = new, cte_body(twin)["select_list"][0]
            added = found.fetch(stored)
            cte.public["exclude_list"] += added
            self._rename(table, cte.entry["key"])
            self.statement.widened[cte.entry["key"]] = cte
            cte.users.append((self, table))
            for select, used in cte.users:
                select._hide(used, cte.public["exclude_list"])
            return added

        return Origin(found.column, fetch)

    def _rename(self, table: Node, name: str) -> None:
        overwrite(table, self.parser.table(f"{identifier(name)} AS {identifier(name_of(table))}"))

    def _hide(self, table: Node, names: list[str]) -> list[str]:
        for item in self.items:
            if item["class"] == "STAR" and folded(item["relation_name"]) in ("", folded(name_of(table))):
                item["exclude_list"] += [name for name in names if name not in item["exclude_list"]]
        return names

    def output(self, name: str) -> Origin | None:
        """Of the first of this SELECT's own columns with the name."""
        # DuckDB calls a second `loops` `loops_1`, which then shadows a later column of that name.
        if re.search(r"[_:][0-9]+$", name):
            return None
        for item in self.items:
            if item["class"] == "STAR":
                if name in map(folded, item["exclude_list"]):
                    continue
                if item["relation_name"]:
                    return self.origin([item["relation_name"], name], self.tables)
                return self.origin([name], self.tables[:1])
            if not _is_one_named_column(item):
                return None
            if _output_name(item) == name:
                return self.origin(item["column_names"], self.tables) if item["class"] == "COLUMN_REF" else None
        return None


def _passed_on(statement: Statement, body: Node, ctes: Ctes, name: str) -> Origin | None:
    """Of a column of a subquery. `fetch` adds columns to it, and gives their names."""
    if body["type"] != "SELECT_NODE":
        return None
    inner = Select(statement, body, {**ctes, **{folded(entry["key"]): None for entry in body["cte_map"]["map"]}})
    if not inner.keeps_rows() or (found := inner.output(name)) is None:
        return None

    def fetch(stored: Sequence[str]) -> list[str]:
        named = {statement.new_name(): sql for sql in found.fetch(stored)}
        inner.items += [statement.parser.expression(f"{sql} AS {identifier(new)}") for new, sql in named.items()]
        return list(named)

    return Origin(found.column, fetch)
