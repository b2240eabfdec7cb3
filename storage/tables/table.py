"""The one reader of users' tables: text files, workbooks and data frames."""

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

from loopforest.engine.errors import ModelError, match_name, unknown
from loopforest.storage.tables.delimited import Row, split
from loopforest.storage.tables.margins import body, squared
from loopforest.storage.tables.numbers import doubtful_mark, is_missing, is_number, readings
from loopforest.storage.tables.spreadsheets import frame_rows, is_workbook, workbook_rows
from loopforest.storage.text import decode, read_bytes

TableSource = Any  # a path, a data frame, a mapping of columns, or rows
DecimalMark = Literal[".", ","]
_ROW_NUMBER_HEADS = ("", "unnamed: 0", "index", "x", "...1", "row", "#")


@dataclass(frozen=True)
class Table:
    """Rows of equal width, without titles and empty rows or columns. Cells are text."""

    place: str
    rows: list[Row]
    mark: str | None
    named: bool = False  # whether the first row is known to be a header
    header: Row | None = None

    @property
    def width(self) -> int:
        return len((self.header or self.rows[0]).cells)

    @property
    def names(self) -> list[str]:
        """The header's cells, and for a column without one its number from 1."""
        cells = self.header.cells if self.header else [""] * self.width
        return [cell or str(number) for number, cell in enumerate(cells, start=1)]

    def with_header(self, present: bool = True) -> "Table":
        """Take the first row for the header, if there is one. Where two files were joined, it may come again."""
        if not present and not self.named:
            return self
        rows = [row for row in self.rows[1:] if row.cells != self.rows[0].cells or all(map(is_number, row.cells))]
        if not rows:
            raise ModelError(f"{self.place}: there is a header but no row under it. Check the file.")
        return replace(self, header=self.rows[0], rows=rows)

    def transposed(self) -> "Table":
        columns = zip(*(row.cells for row in self.rows), strict=True)
        return replace(
            self, rows=[Row(-number, list(cells)) for number, cells in enumerate(columns, start=1)], named=False
        )

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def find(self, aliases: Collection[str]) -> int | None:
        """The first column with one of these lower-case names."""
        return next((column for column, name in enumerate(self.names) if name.lower() in aliases), None)

    def column(self, name: str | int, option: str) -> int:
        """A column by its name or its number from 1."""
        if (found := match_name(str(name).strip(), self.names)) is not None:
            return self.names.index(found)
        if str(name).isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise ModelError(f"{self.place}: {option}: {unknown('column', name, self.names)}")

    def is_row_number(self, column: int) -> bool:
        """Whether a first column without a name only counts the rows, as pandas and R write it."""
        if column != 0 or self.header is None or self.header.cells[column].lower() not in _ROW_NUMBER_HEADS:
            return False
        counts = [[str(number) for number in range(start, start + len(self.rows))] for start in (0, 1)]
        return self.cells(column) in counts

    def at(self, row: Row, column: int) -> str:
        if row.line < 0:
            return f"{self.place}, column {-row.line}, row {self.names[column]}"
        return f"{self.place}, line {row.line}, column {self.names[column]}"

    def optional_number(self, row: Row, column: int) -> str | None:
        """A cell's number, as exact text for a model."""
        cell = row.cells[column]
        if is_missing(cell):
            return None
        found = readings(cell)
        if not found:
            raise ModelError(f"{self.at(row, column)}: {cell!r} is not a number. Write it as 0.5, 1e-8 or 2/3.")
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        if self.mark is None:
            raise ModelError(
                f"{self.at(row, column)}: {cell!r} may be {' or '.join(found.values())}. "
                "Say which mark is the decimal one, with --decimal . or --decimal ,"
            )
        return found[self.mark]

    def number(self, row: Row, column: int) -> str:
        if (number := self.optional_number(row, column)) is None:
            raise ModelError(f"{self.at(row, column)}: a number is missing ({row.cells[column]!r}). Fill it in.")
        return number


def read_table(
    source: TableSource, *, sheet: str | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Table:
    if decimal not in (None, ".", ","):
        raise ModelError(f"decimal is {decimal!r}; it must be '.' or ','.")
    named, delimiter = False, ""
    if not isinstance(source, str | os.PathLike):
        place, (rows, named) = "the table", frame_rows(source)
    else:
        place, data = os.fspath(source), read_bytes(source)
        if is_workbook(data):
            rows = workbook_rows(data, place, None if sheet is None else str(sheet))
        else:
            rows, delimiter = split(decode(data, place, encoding), place)
        rows = body(rows, place, delimiter)
    if not rows:
        raise ModelError(f"{place}: holds no table. Check that it is the right file.")
    rows = squared(rows, place)
    return Table(place, rows, decimal or doubtful_mark((cell for row in rows for cell in row.cells), delimiter), named)
