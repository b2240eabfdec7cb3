"""SQL that looks up a value for each pack of a stored row, in small tables with a row a code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from loopforest.storage.catalogs.columns import pack_column
from loopforest.storage.sql_text import literal

# A join is twice as fast as indexing a list, but dozens of them are slow to plan and each reserves memory.
_MAX_JOINS = 8


@dataclass(frozen=True)
class Lookups:
    """The pieces of a query that looks up values by the codes of packs.

    Run `setup`, then select from the stored rows, under the name `kept`, followed by `joins`. For each name, `values`
    has an expression a pack. A code that is in no table loses its row, or gives NULL.
    """

    setup: list[str]
    joins: str
    values: dict[str, list[str]]

    @classmethod
    def of(cls, columns: Mapping[str, tuple[str, Sequence[NDArray[Any]]]]) -> "Lookups":
        """Make the lookups. For each name, `columns` gives an SQL type and, for each pack, its values by code."""
        lists = {}
        for name, (sql_type, tables) in columns.items():
            lists[name] = [_list_literal(table, sql_type) for table in tables]
        _, first_tables = next(iter(columns.values()))
        if len(first_tables) > _MAX_JOINS:
            return cls._by_indexing(lists)
        return cls._by_joining(lists, sizes=[len(table) for table in first_tables])

    @classmethod
    def _by_indexing(cls, lists: Mapping[str, list[str]]) -> "Lookups":
        values = {}
        for name, by_pack in lists.items():
            values[name] = [f"{sql}[{pack_column(pack)} + 1]" for pack, sql in enumerate(by_pack)]
        return cls(setup=[], joins="", values=values)

    @classmethod
    def _by_joining(cls, lists: Mapping[str, list[str]], sizes: list[int]) -> "Lookups":
        setup = []
        joins = []
        values: dict[str, list[str]] = {name: [] for name in lists}
        for pack, size in enumerate(sizes):
            table = f"_lookup_{pack}"
            columns = ", ".join(f"unnest({by_pack[pack]}) AS {name}" for name, by_pack in lists.items())
            setup.append(
                f"CREATE OR REPLACE TEMP TABLE {table} AS SELECT unnest(range({size}))::USMALLINT AS code, {columns}"
            )
            joins.append(f"JOIN {table} ON kept.{pack_column(pack)} = {table}.code")
            for name in lists:
                values[name].append(f"{table}.{name}")
        return cls(setup=setup, joins=" ".join(joins), values=values)


def _list_literal(values: NDArray[Any], sql_type: str) -> str:
    # One string is cast to a list far faster than thousands of literals are parsed.
    return f"({literal(str(values.tolist()))}::{sql_type}[])"
