"""The one reader of users' tables: text files, workbooks and data frames."""

import os
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

from loopforest.engine.errors import ModelError, listed, match_name, notify, unknown
from loopforest.storage.delimited import WHITESPACE, Row, split
from loopforest.storage.numbers import doubtful_mark, is_missing, is_number, readings
from loopforest.storage.spreadsheets import frame_rows, is_workbook, workbook_rows
from loopforest.storage.text import decode, read_bytes

TableSource = Any  # a path, a data frame, a mapping of columns, or rows
DecimalMark = Literal[".", ","]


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
        counts = [[str(number) for number in range(start, start + len(self.rows))] for start in (0, 1)]
        unnamed = self.header is not None and self.header.cells[column].lower() in ("", "unnamed: 0", "index")
        return column == 0 and unnamed and self.cells(column) in counts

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
        rows = _body(rows, place, delimiter)
    if not rows:
        raise ModelError(f"{place}: holds no table. Check that it is the right file.")
    rows = _squared(rows, place)
    return Table(place, rows, decimal or doubtful_mark((cell for row in rows for cell in row.cells), delimiter), named)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _extent(row: Row) -> int:
    return max(column for column, cell in enumerate(row.cells) if cell) + 1


def _is_text(row: Row) -> bool:
    return not any(is_number(cell) or (cell and is_missing(cell)) for cell in row.cells)


def _body(rows: list[Row], place: str, delimiter: str) -> list[Row]:
    """Leave out comments, titles above the table and notes below it."""
    data = [row for row in rows if any(map(is_number, row.cells)) and not row.cells[0].startswith("# ")]
    if not data:
        return rows
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    usual = Counter(map(_filled, data)).most_common(1)[0][0]
    margin = min(next(column for column, cell in enumerate(row.cells) if cell) for row in data)
    kept = []
    for row in rows:
        first = row.cells[0]
        if not first.startswith("#") or (len(row.cells) == width and first[1:2].strip() and not _is_text(row)):
            kept.append(row)
        elif not kept and delimiter != WHITESPACE and _filled(row) == width > 1:
            kept.append(Row(row.line, [first.lstrip("# "), *row.cells[1:]]))

    def is_title(row: Row, below: Row) -> bool:
        above_header = _is_text(below) and _filled(below) >= min(_filled(row), usual)
        if len(row.cells) == width - 1 > 1 and delimiter and not above_header:
            return False  # a header with no cell over the row names
        lone = _filled(row) == 1 < usual and any(row.cells[: margin + 1]) and _is_text(row)
        odd = len(row.cells) != width and not is_number(row.cells[-1]) and (len(row.cells) < width or above_header)
        return lone or odd or (above_header and (_is_text(row) or _filled(row) < usual or len(row.cells) != width))

    skipped = []
    while len(kept) > 1 and is_title(kept[0], kept[1]):
        skipped.append(kept.pop(0))
    while len(kept) > 1 and _is_note(kept[-1], width, usual):
        skipped.append(kept.pop())
    if skipped:
        lines = listed(f"{row.line} ({' '.join(filter(None, row.cells))[:40]!r})" for row in sorted(skipped))
        notify(f"{place}: took for a title or a note, and skipped, line {lines}.")
    if len(kept) > 1 and len(kept[0].cells) == width - 1 and all(len(row.cells) == width for row in kept[1:]):
        over_names = _extent(kept[1]) == width
        kept[0] = Row(kept[0].line, ["", *kept[0].cells]) if over_names else kept[0]
    if delimiter == WHITESPACE and (short := next((row for row in kept if len(row.cells) != width), None)):
        raise ModelError(
            f"{place}, line {short.line}: {len(short.cells)} cells where the other lines have {width}. "
            "Where spaces separate the cells, write NA for an empty one, and put names with spaces in quotes."
        )
    return kept


def _is_note(row: Row, width: int, usual: int) -> bool:
    words = " ".join(row.cells).split()
    sentence = (len(words) > 2 and "+" not in words) or words[0].endswith(":")
    return (
        sentence
        and not is_number(row.cells[-1])
        and (_filled(row) == 1 < usual or (len(row.cells) != width and _is_text(row)))
    )


def _squared(rows: list[Row], place: str) -> list[Row]:
    width = max(len(rows[0].cells), Counter(len(row.cells) for row in rows).most_common(1)[0][0])
    if long := next((row for row in rows if _extent(row) > max(width, 0)), None):
        raise ModelError(
            f"{place}, line {long.line}: {_extent(long)} cells where the table has {width}. "
            "Put a cell that holds the delimiter in quotes."
        )
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    used = [column for column in range(width) if any(cells[column] for cells in padded)]
    return [Row(row.line, [cells[column] for column in used]) for row, cells in zip(rows, padded, strict=True)]
