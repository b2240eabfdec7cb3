"""Follow a column's name back to a list of `forests`, and bring the hidden columns up beside it.

The search goes down, from a SELECT through its subqueries and CTEs, and changes nothing. If it ends at a list, it
returns a `ListColumn`, whose `expose` makes the changes on the way back up: the relation becomes its packed twin, each
subquery in between gains an item for each hidden column, and each `*` that would show one excludes it. So in

    SELECT * FROM (SELECT loops AS l FROM forests) AS f WHERE ...

exposing "exit 0" for the column `l` gives

    SELECT * EXCLUDE ("stored 0")
    FROM (SELECT loops AS l, forests."stored exit 0" AS "stored 0" FROM "packed forests" AS forests) AS f WHERE ...

and returns `f."stored 0"`. Wherever it is in doubt what a name means, the search returns None.

The query is known to bind, and to pass `is_understood`. So if one table of a SELECT is seen to have a column,
no other has it.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from loopforest.storage.catalogs.relations import Relations, hidden_name, packed_name
from loopforest.storage.rewriting.tree import (
    Node,
    Parser,
    children,
    cte_body,
    fold_case,
    has_modifier,
    is_query,
    overwrite,
    qualifiers,
    walk,
)
from loopforest.storage.rewriting.understood import visible_name
from loopforest.storage.samples.relations import SampleRelations
from loopforest.storage.sql_text import identifier

AnyRelations = Relations | SampleRelations
# It takes the names of hidden columns, changes the query to reach them, and returns their names or SQL there.
Expose = Callable[[Sequence[str]], list[str]]


@dataclass(frozen=True)
class ListColumn:
    """A column that is the slow list named by `column`. The query stays as it is until `expose` is called."""

    column: str
    expose: Expose


@dataclass
class Cte:
    """An entry of a WITH clause. `siblings` are all the entries of that clause, and `visible` the CTEs that it sees.

    Once its body has further columns, `narrowing_star` is the star that leaves them out again under the old name,
    and `users` are the SELECTs, each with its table, that read the wide body.
    """

    entry: Node
    siblings: list[Node]
    visible: "Ctes"
    narrowing_star: Node | None = None
    users: list[tuple["Select", Node]] = field(default_factory=list)


# By name in lower case. None marks a name that may mean a CTE, and so cannot be followed.
Ctes = Mapping[str, Cte | None]


class Statement:
    """What the SELECTs of one query share while it is rewritten."""

    def __init__(self, parser: Parser, relations: AnyRelations, original: Node) -> None:
        self.parser = parser
        self.relations = relations
        self.original = original
        self.widened_ctes: dict[str, Cte] = {}
        self._serials = itertools.count()

    @cached_property
    def may_have_collations(self) -> bool:
        """Whether the query, or any table or view that the owner added, says how some text is to be compared."""
        if any(part.get("class") == "COLLATE" for part in walk(self.original)):
            return True
        definitions = "SELECT sql FROM duckdb_tables() UNION ALL SELECT sql FROM duckdb_views() WHERE NOT internal"
        return bool(self.parser.value(f"bool_or(sql ILIKE '% collate %') FROM ({definitions})"))

    def new_name(self) -> str:
        """Make a name that nothing else in the query has."""
        return hidden_name(str(next(self._serials)))


def walk_selects(statement: Statement, node: Node, ctes: Ctes) -> Iterator["Select"]:
    """Yield every SELECT at or under the node, each after its CTEs and before its subqueries."""
    if is_query(node):
        entries = node["cte_map"]["map"]
        # Within a body, its own name and later ones may or may not mean the CTE.
        ctes = _mask_ctes_of(node, ctes)
        bodies = []
        for entry in list(entries):
            bodies.append((cte_body(entry), ctes))
            ctes = {**ctes, fold_case(entry["key"]): Cte(entry, entries, ctes)}
        for body, visible in bodies:
            yield from walk_selects(statement, body, visible)
        if node["type"] == "SELECT_NODE":
            yield Select(statement, node, ctes)
    other_parts = [part for key, part in node.items() if key != "cte_map"]
    for child in list(children(other_parts)):
        yield from walk_selects(statement, child, ctes)


def _mask_ctes_of(query: Node, ctes: Ctes) -> Ctes:
    """Mark the names of the query's own CTEs as not to be followed."""
    names = [fold_case(entry["key"]) for entry in query["cte_map"]["map"]]
    return {**ctes, **dict.fromkeys(names)}


def tables_of(table: Node) -> list[Node]:
    """List the tables whose columns a FROM clause shows, in order."""
    if table["type"] != "JOIN":
        return [table]
    if table["join_type"] in ("SEMI", "ANTI"):
        return tables_of(table["left"])
    return tables_of(table["left"]) + tables_of(table["right"])


def joins_of(table: Node) -> list[Node]:
    return [table, *joins_of(table["left"]), *joins_of(table["right"])] if table["type"] == "JOIN" else []


def _output_name(item: Node) -> str:
    return fold_case(item["alias"] or item.get("column_names", [""])[-1])


def _is_one_named_column(item: Node) -> bool:
    """Tell whether an item is sure to give one column, whose name we know.

    DuckDB makes up the name of an expression without an alias, and `unnest` of a struct gives a column for each field.
    """
    if item["class"] == "COLUMN_REF":
        return True
    unnests = any(fold_case(part.get("function_name", "")) in ("unnest", "unlist") for part in walk(item))
    return bool(item["alias"]) and not unnests


class Select:
    """One SELECT of the query, with the CTEs that it can see. `items` is its own list of what it selects."""

    def __init__(self, statement: Statement, node: Node, ctes: Ctes) -> None:
        self.statement = statement
        self.parser = statement.parser
        self.node = node
        self.ctes = ctes
        self.items: list[Node] = node["select_list"]

    @property
    def tables(self) -> list[Node]:
        return tables_of(self.node["from_table"])

    def keeps_rows(self) -> bool:
        """Tell whether the SELECT neither groups nor merges rows, so that one more item would change nothing else."""
        node = self.node
        grouped = node["group_expressions"] or node["group_sets"] or node["aggregate_handling"] != "STANDARD_HANDLING"
        return not (grouped or node["having"] or has_modifier(node, "DISTINCT_MODIFIER"))

    def relation_of(self, table: Node) -> str | None:
        """Name the relation with lists that a table is, or is the packed twin of. Return None for any other table."""
        if table["type"] != "BASE_TABLE" or qualifiers(table) not in ([], ["main"]) or table.get("column_name_alias"):
            return None
        name = fold_case(table["table_name"])
        if name in self.ctes:
            return None
        for relation in self.statement.relations.with_lists:
            if name in (relation, packed_name(relation)):
                return relation
        return None

    def find_list(self, path: Sequence[str], tables: Sequence[Node]) -> ListColumn | None:
        """Follow a column of one of the tables, named as in this SELECT. Exposing gives SQL that is valid here."""
        *owner, name = map(fold_case, path)
        if not owner and self._is_merged_by_join(name):
            return None
        for table in tables:
            may_be_meant = owner == [fold_case(visible_name(table))] if owner else not self._shadows(table, name)
            if not may_be_meant or table.get("column_name_alias"):
                continue
            table_list = self._find_in_table(table, name)
            if table_list is not None:
                return self._qualify(table, table_list)
        return None

    def _is_merged_by_join(self, name: str) -> bool:
        """Tell whether USING makes one column of this name out of those of two tables."""
        joins = joins_of(self.node["from_table"])
        return any(name in map(fold_case, join["using_columns"]) for join in joins)

    def _shadows(self, table: Node, name: str) -> bool:
        """Tell whether an item has this name, and is something other than the table's column."""
        spellings = ([name], [fold_case(visible_name(table)), name])
        return any(
            _output_name(item) == name and list(map(fold_case, item.get("column_names", []))) not in spellings
            for item in self.items
        )

    def _qualify(self, table: Node, table_list: ListColumn) -> ListColumn:
        """Make the list expose its columns with the table's name in front. A table without a name gets one."""

        def expose(columns: Sequence[str]) -> list[str]:
            names = table_list.expose(columns)
            table["alias"] = visible_name(table) or self.statement.new_name()
            return [f"{identifier(table['alias'])}.{identifier(name)}" for name in names]

        return ListColumn(table_list.column, expose)

    def _find_in_table(self, table: Node, name: str) -> ListColumn | None:
        """Follow a column of one table. Exposing gives the names of new columns of that table."""
        if table["type"] == "SUBQUERY":
            return self._find_in_subquery(table, name)
        relation = self.relation_of(table)
        if relation is not None and name in self.statement.relations.slow_lists:

            def expose(columns: Sequence[str]) -> list[str]:
                self.use_packed(table, relation)
                return list(map(hidden_name, columns))

            return ListColumn(name, expose)
        if table["type"] == "BASE_TABLE" and not qualifiers(table):
            cte = self.ctes.get(fold_case(table["table_name"])) or self.statement.widened_ctes.get(table["table_name"])
            # A CTE with a list of aliases renames its columns by position.
            if cte is not None and not cte.entry["value"]["aliases"]:
                return self._find_in_cte(table, cte, name)
        return None

    def use_packed(self, table: Node, relation: str) -> None:
        """Read the relation's packed twin in its place, under the same name."""
        self._rename(table, packed_name(relation))
        self._exclude_from_stars(table, list(self.statement.relations.hidden_columns))

    def _find_in_subquery(self, table: Node, name: str) -> ListColumn | None:
        inner_list = _find_in_body(self.statement, table["subquery"]["node"], self.ctes, name)
        if inner_list is None:
            return None

        def expose(columns: Sequence[str]) -> list[str]:
            added = inner_list.expose(columns)
            self._exclude_from_stars(table, added)
            return added

        return ListColumn(inner_list.column, expose)

    def _find_in_cte(self, table: Node, cte: Cte, name: str) -> ListColumn | None:
        inner_list = _find_in_body(self.statement, cte_body(cte.entry), cte.visible, name)
        if inner_list is None:
            return None

        def expose(columns: Sequence[str]) -> list[str]:
            if cte.narrowing_star is None:
                cte.narrowing_star = self._split_cte(cte)
            added = inner_list.expose(columns)
            cte.narrowing_star["exclude_list"] += added
            self._rename(table, cte.entry["key"])
            self.statement.widened_ctes[cte.entry["key"]] = cte
            cte.users.append((self, table))
            # Earlier readers of the wide body see the new columns too.
            for user, user_table in cte.users:
                user._exclude_from_stars(user_table, cte.narrowing_star["exclude_list"])
            return added

        return ListColumn(inner_list.column, expose)

    def _split_cte(self, cte: Cte) -> Node:
        """Give a CTE a new name, so that it can gain columns which its other readers do not see.

        The old name goes to a new CTE that selects `*` from it. Return that star.
        """
        old_name = cte.entry["key"]
        new_name = self.statement.new_name()
        text = f"WITH {identifier(old_name)} AS NOT MATERIALIZED (SELECT * FROM {identifier(new_name)}) SELECT 1"
        [narrow_entry] = self.parser.query(text)["cte_map"]["map"]
        position = next(number for number, entry in enumerate(cte.siblings) if entry is cte.entry)
        cte.siblings.insert(position + 1, narrow_entry)
        cte.entry["key"] = new_name
        star: Node = cte_body(narrow_entry)["select_list"][0]
        return star

    def _rename(self, table: Node, name: str) -> None:
        overwrite(table, self.parser.table(f"{identifier(name)} AS {identifier(visible_name(table))}"))

    def _exclude_from_stars(self, table: Node, names: list[str]) -> None:
        """Keep these columns of the table out of every `*` that would show them."""
        for item in self.items:
            if item["class"] == "STAR" and fold_case(item["relation_name"]) in ("", fold_case(visible_name(table))):
                item["exclude_list"] += [name for name in names if name not in item["exclude_list"]]

    def find_output(self, name: str) -> ListColumn | None:
        """Follow the first of this SELECT's result columns that has the name."""
        # DuckDB calls a second `loops` `loops_1`, which then shadows a later column of that name.
        if re.search(r"[_:][0-9]+$", name):
            return None
        for item in self.items:
            if item["class"] == "STAR":
                if name in map(fold_case, item["exclude_list"]):
                    continue
                if item["relation_name"]:
                    return self.find_list([item["relation_name"], name], self.tables)
                # Of several tables with the column, a bare star gives the name to the first.
                return self.find_list([name], self.tables[:1])
            if not _is_one_named_column(item):
                return None
            if _output_name(item) == name:
                return self.find_list(item["column_names"], self.tables) if item["class"] == "COLUMN_REF" else None
        return None


def _find_in_body(statement: Statement, body: Node, ctes: Ctes, name: str) -> ListColumn | None:
    """Follow a result column of a subquery or a CTE. Exposing adds items to its body, and gives their names."""
    if body["type"] != "SELECT_NODE":
        return None
    inner = Select(statement, body, _mask_ctes_of(body, ctes))
    inner_list = inner.find_output(name) if inner.keeps_rows() else None
    if inner_list is None:
        return None

    def expose(columns: Sequence[str]) -> list[str]:
        added = []
        for sql in inner_list.expose(columns):
            new_name = statement.new_name()
            inner.items.append(statement.parser.expression(f"{sql} AS {identifier(new_name)}"))
            added.append(new_name)
        return added

    return ListColumn(inner_list.column, expose)
