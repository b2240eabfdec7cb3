"""SQL that looks up a value for each pack of a stored row, in small tables with a row a code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from loopforest.storage.catalogs.columns import pack_column
from loopforest.storage.sql_text import literal

# A join is twice as fast as indexing a list, but dozens of them are slow to plan and each reserves memory.
_MOST_JOINS = 8


@dataclass(frozen=True)
class Lookups:
    """Run `setup`, then select from the rows, called `kept`, and `joins`. `values` has an expression for each pack.

    A code that is in no table loses its row, or gives NULL.
    """

    setup: list[str]
    joins: str
    values: dict[str, list[str]]

    @classmethod
    def of(cls, columns: Mapping[str, tuple[str, Sequence[NDArray[Any]]]]) -> "Lookups":
        """`columns` gives each value's SQL type and, for each pack, its values by code."""
        # One string is cast to a list far faster than thousands of literals are parsed.
        lists = {
            name: [f"({literal(str(values.tolist()))}::{kind}[])" for values in by_pack]
            for name, (kind, by_pack) in columns.items()
        }
        sizes = [len(values) for values in next(iter(columns.values()))[1]]
        packs = range(len(sizes))
        if len(packs) > _MOST_JOINS:
            return cls(
                [], "", {name: [f"{own[k]}[{pack_column(k)} + 1]" for k in packs] for name, own in lists.items()}
            )
        setup = [
            f"CREATE OR REPLACE TEMP TABLE _lookup_{k} AS SELECT unnest(range({sizes[k]}))::USMALLINT AS code, "
            + ", ".join(f"unnest({own[k]}) AS {name}" for name, own in lists.items())
            for k in packs
        ]
        joins = " ".join(f"JOIN _lookup_{k} ON kept.{pack_column(k)} = _lookup_{k}.code" for k in packs)
        return cls(setup, joins, {name: [f"_lookup_{k}.{name}" for k in packs] for name in lists})
