"""Put values into SQL so that text stays text and doubles keep every bit."""

import glob
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from loopforest.engine.errors import LoopforestError

Value = str | int | float | None


def literal(value: Value) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if not isinstance(value, float):
        return str(int(value))
    text = repr(float(value))
    if not math.isfinite(value) or 0 < abs(value) < 1e-300:
        return f"'{text}'::DOUBLE"
    # Without an exponent DuckDB reads a DECIMAL.
    return text if "e" in text else text + "e0"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def array(values: Iterable[Value]) -> str:
    return "[" + ", ".join(map(literal, values)) + "]"


def rows(columns: Mapping[str, str], values: Iterable[Iterable[Value]]) -> str:
    """Write a SELECT of literal rows. `columns` maps each name to its SQL type."""
    lines = [_row(row) for row in values]
    condition = ""
    if not lines:
        # VALUES cannot be empty.
        lines = [_row([None] * len(columns))]
        condition = " WHERE false"
    casts = ", ".join(f"{identifier(name)}::{sql_type} AS {identifier(name)}" for name, sql_type in columns.items())
    body = ",\n    ".join(lines)
    names = ", ".join(map(identifier, columns))
    return f"SELECT {casts} FROM (VALUES\n    {body}\n  ) AS given({names}){condition}"


def _row(values: Iterable[Value]) -> str:
    return "(" + ", ".join(map(literal, values)) + ")"


def path_text(path: Path) -> str:
    """Spell a path for DuckDB, which hands it to the system as UTF-8 whatever the locale."""
    try:
        return os.fsencode(path.absolute()).decode()
    except UnicodeError:
        raise LoopforestError(f"{str(path.absolute())!a}: DuckDB takes only paths in UTF-8; rename it.") from None


def parquet_scan(paths: Iterable[Path]) -> str:
    """Write SQL that reads just these files, even if their paths look like patterns or partitions."""
    return f"read_parquet({array(glob.escape(path_text(path)) for path in paths)}, hive_partitioning = false)"


def distinct_names(names: Iterable[str]) -> list[str]:
    """Number the repeats, ignoring case as DuckDB does."""
    taken: dict[str, str] = {}
    for name in names:
        candidate = name
        repeat = 0
        while candidate.lower() in taken:
            repeat += 1
            candidate = f"{name}_{repeat}"
        taken[candidate.lower()] = candidate
    return list(taken.values())
