"""Advice for a table that was given where a model file belongs."""

import shlex
from pathlib import Path

from loopforest.engine.errors import ModelError, quietly
from loopforest.importers.networks.edge_columns import headed_as
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.reading import read_table
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Table

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".pq")
_ROWS_SAMPLED = 100


def import_advice(path: Path) -> str | None:
    """Give the command to run, if the file reads as a table."""
    with quietly():
        try:
            table = read_table(path)
        except ModelError:
            if path.suffix.lower() not in _TABLE_SUFFIXES:
                return None
            kind = "landscape"
        else:
            if not _holds_numbers(table):
                return None
            kind = _likely_importer(table)
    file = shlex.quote(str(path))
    output = shlex.quote(f"{path.stem}-model.toml" if path.suffix == ".toml" else f"{path.stem}.toml")
    options = " --mutation-rate 1e-8" if kind == "landscape" else ""
    return f"this is a table, not a model file. Make one first: loopforest import {kind} {file}{options} -o {output}"


def _holds_numbers(table: Table) -> bool:
    """Whether this is a table of numbers, as opposed to lines such as name = value."""
    cells = [cell for row in range(min(table.height, _ROWS_SAMPLED)) for cell in table.row(row)]
    return table.width > 1 and not any("=" in cell for cell in cells) and any(map(is_number, cells))


def _likely_importer(table: Table) -> str:
    if {"from", "to"} <= set(map(headed_as, table.row(0))):
        return "edges"
    if abs(table.height - table.width) > 2:
        return "landscape"
    try:
        read_square(table)
    except ModelError:
        return "landscape"
    return "matrix"
