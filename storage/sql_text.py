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
    """A SELECT of literal rows, given the type of each column."""
    lines = ["(" + ", ".join(map(literal, row)) + ")" for row in values]
    casts = ", ".join(f"{identifier(name)}::{kind} AS {identifier(name)}" for name, kind in columns.items())
    body = ",\n    ".join(lines) or "(" + ", ".join(["NULL"] * len(columns)) + ")"
    names = ", ".join(map(identifier, columns))
    return f"SELECT {casts} FROM (VALUES\n    {body}\n  ) AS given({names})" + ("" if lines else " WHERE false")


def path_text(path: Path) -> str:
    """DuckDB hands a path to the system as UTF-8, whatever the locale."""
    try:
        return os.fsencode(path.absolute()).decode()
    except UnicodeError:
        raise LoopforestError(f"{str(path.absolute())!a}: DuckDB takes only paths in UTF-8; rename it.") from None


def parquet_scan(paths: Iterable[Path]) -> str:
    """SQL that reads just these files, whatever their paths look like."""
    return f"read_parquet({array(glob.escape(path_text(path)) for path in paths)}, hive_partitioning = false)"


def distinct_names(names: Iterable[str]) -> list[str]:
    """Number the repeats, ignoring case as DuckDB does."""
    taken: dict[str, str] = {}
    for name in names:
        free, repeat = name, 0
        while free.lower() in taken:
            repeat += 1
            free = f"{name}_{repeat}"
        taken[free.lower()] = free
    return list(taken.values())
