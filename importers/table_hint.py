"""Advice for a table that was given where a model file belongs."""

import shlex
from pathlib import Path

from loopforest.engine.errors import ModelError, quietly
from loopforest.importers.networks.edge_columns import headed_as
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.reading import read_table
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Table


def import_advice(path: Path) -> str | None:
    """The command to run, if the file reads as a table."""
    with quietly():
        try:
            table = read_table(path)
        except ModelError:
            if path.suffix.lower() not in (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".pq"):
                return None
            kind, options = "landscape", " --mutation-rate 1e-8"
        else:
            cells = [cell for row in range(min(table.height, 100)) for cell in table.row(row)]
            if table.width < 2 or any("=" in cell for cell in cells) or not any(map(is_number, cells)):
                return None
            kind, options = _kind(table)
    file, output = shlex.quote(str(path)), shlex.quote(path.stem + ("-model" * (path.suffix == ".toml")) + ".toml")
    return f"this is a table, not a model file. Make one first: loopforest import {kind} {file}{options} -o {output}"


def _kind(table: Table) -> tuple[str, str]:
    if {"from", "to"} <= set(map(headed_as, table.row(0))):
        return "edges", ""
    if abs(table.height - table.width) > 2:
        return "landscape", " --mutation-rate 1e-8"
    try:
        read_square(table)
    except ModelError:
        return "landscape", " --mutation-rate 1e-8"
    return "matrix", ""
