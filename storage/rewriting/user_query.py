"""What can be told of a user's query before it runs: the relations that it reads, and the traits that it names."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import duckdb

from loopforest.engine.errors import unknown_name
from loopforest.storage.connection import Connection, connect, seal
from loopforest.storage.rewriting.trait_strings import TraitString, trait_strings
from loopforest.storage.rewriting.tree import (
    Node,
    Parser,
    Unreadable,
    children,
    cte_body,
    fold_case,
    is_query,
    qualifiers,
    walk,
)

MODEL_RELATIONS = frozenset({"traits", "edges"})
WEIGHTED_RELATIONS = frozenset({"weighted_forests", "log_weighted_forests"})
FOREST_RELATIONS = WEIGHTED_RELATIONS | {"forests", "forest_edges"}
RELATIONS = MODEL_RELATIONS | FOREST_RELATIONS | {"pathways", "samples"}

# A table with a name that starts like one of these may list the relations, or reach one without naming it.
_LISTING_PREFIXES = ("show", "describe", "duckdb_", "information_schema", "pg_", "pragma", "query", "sqlite_")
# A catalog is attached as `stored`, and has these tables beside the relations.
_STORED_TABLES = {"forest_rows", "loopforest_catalog"}
_MAX_UNKNOWN_NAMED = 5


@dataclass(frozen=True)
class UserQuery:
    """A query, with its parse tree if it has one. Without a tree, its words stand in for it."""

    text: str
    tree: Node | None

    @classmethod
    def parse(cls, connection: Connection, text: str) -> "UserQuery":
        with suppress(Unreadable, duckdb.Error, RecursionError, LookupError):
            return cls(text, Parser(connection).query(text))
        return cls(text, None)

    @cached_property
    def words(self) -> set[str]:
        return set(re.findall(r"\w+", self.text.lower()))

    @cached_property
    def may_list_relations(self) -> bool:
        """Whether the query may show which relations there are, or read one that it does not name as a table."""
        names = self.words
        if self.tree is not None:
            with suppress(RecursionError):
                names = {fold_case(name) for node in walk(self.tree) for name in _names_of_table(node)}
        return any(name.startswith(_LISTING_PREFIXES) for name in names)

    @property
    def names_tables_plainly(self) -> bool:
        """Whether `tables` is read from the tree, and not guessed from the words."""
        return self.tree is not None and not self.may_list_relations

    @cached_property
    def tables(self) -> set[str]:
        """The tables that the query names, in lower case and without its own CTEs. In doubt there are too many."""
        if self.tree is not None and self.names_tables_plainly:
            with suppress(RecursionError):
                return set(_tables_under(self.tree, frozenset()))
        return self.words

    @property
    def may_read_forests(self) -> bool:
        return (
            self.may_list_relations or bool(self.tables & (FOREST_RELATIONS | _STORED_TABLES)) or "stored" in self.words
        )

    def reads_weight(self, columns: Sequence[str]) -> bool:
        """Guess from the query's words and its result's columns whether it reads the column `weight`."""
        words = self.words | {column.lower() for column in columns}
        return bool(words & {"weight", "columns", "summarize"} and self.tables & WEIGHTED_RELATIONS)

    def trait_strings(self, relations: Collection[str] = RELATIONS) -> list[TraitString]:
        """List the strings that are compared with a column of traits in one of these relations."""
        if self.tree is not None:
            # A later DuckDB may have nodes without the keys that we look for.
            with suppress(RecursionError, LookupError):
                return trait_strings(self.tree, relations)
        return []

    def unknown_trait_notices(self, traits: Sequence[str], relations: Collection[str] = RELATIONS) -> tuple[str, ...]:
        """Point out the strings that stand for a trait and name none."""
        texts = dict.fromkeys(string.text for string in self.trait_strings(relations))
        known = set(traits) if texts else set()
        unknown = [text for text in texts if text not in known]
        notices = [f"The SQL has the {unknown_name('trait', text, traits)}" for text in unknown[:_MAX_UNKNOWN_NAMED]]
        if len(unknown) > _MAX_UNKNOWN_NAMED:
            notices.append(f"The SQL has {len(unknown):,} unknown traits in all.")
        return tuple(notices)


@lru_cache(maxsize=16)
def condition_query(where: str) -> UserQuery:
    """Give the query that a filter's condition stands for."""
    with connect(threads=1) as connection:
        seal(connection)
        return UserQuery.parse(connection, f"FROM weighted_forests WHERE ({where}\n)")


def _names_of_table(node: Node) -> list[str]:
    if node.get("type") == "BASE_TABLE":
        return [*qualifiers(node), node["table_name"]]
    if node.get("type") == "TABLE_FUNCTION":
        return [node["function"].get("function_name", "")]
    if node.get("type") == "SHOW_REF" and not node.get("query"):
        return ["show"]
    return []


def _tables_under(node: Node, ctes: frozenset[str]) -> Iterator[str]:
    if is_query(node):
        for entry in node["cte_map"]["map"]:
            yield from _tables_under(cte_body(entry), ctes)
            ctes |= {fold_case(entry["key"])}
    if node.get("type") == "BASE_TABLE" and (qualifiers(node) or fold_case(node["table_name"]) not in ctes):
        yield fold_case(node["table_name"])
    for child in children([part for key, part in node.items() if key != "cte_map"]):
        yield from _tables_under(child, ctes)
