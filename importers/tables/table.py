"""A table of text cells, held by columns, and the numbers in it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, match_name, unknown_name
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.tables.cells import Row, array_of, buffers, encode_distinct, rewrite_where, string_array
from loopforest.importers.tables.numbers import has_unit, is_missing, is_number, readings, shapes

Columns = str | int | Iterable[str | int] | None
UNCOMPUTED = "#UNCOMPUTED!"  # stands for a formula with no stored value
HEADER = "in the header"  # the reason for which header rows are no data

_ROW_NUMBER_HEADS = ("", "unnamed: 0", "index", "x", "...1", "row", "#")
_ROWS_SAMPLED = 500
_CELLS_PER_STEP = 1 << 18


def as_list(columns: Columns) -> list[str | int]:
    """List what the user gave as nothing, as one name or number, or as several."""
    if columns is None:
        return []
    if isinstance(columns, str | int):
        return [columns]
    return list(columns)


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of equal width, without titles and empty rows or columns.

    `index[row, column]` is a cell's place in `texts`, so choosing, transposing and filling move no text.
    `lines` and `positions` say where the rows and columns stood in the file.
    """

    place: str
    texts: pa.Array
    index: Index
    lines: Index
    positions: Index
    typed: Mask  # the texts that were stored as numbers, whatever the mark; its last entry holds for all later ones
    mark: str | None = "."  # the decimal separator, or None if the table leaves it open
    delimiter: str = ""
    sheet: str | None = None
    known_header_rows: int = 0  # how many rows are known to be the header
    header: tuple[str, ...] | None = None
    levels: tuple[str, ...] = ()  # what those rows are, where pandas names them
    is_transposed: bool = False
    reference: str | None = None  # the wild type, where the file's format names it
    headings: tuple[Row, ...] = ()  # the comments and titles that were left out
    where: str | None = None  # the user's condition, which the rows have passed
    can_replace: bool = True  # whether the user has that option for this table
    rows_in_file: int = 0  # those that hold anything
    skipped: Counter[str] = field(default_factory=Counter)  # how many of them were left out, by reason

    @property
    def rows_used(self) -> int:
        """How many of the file's rows are data. With those of `skipped_rows`, they add up to `rows_in_file`."""
        return self.width - 1 if self.is_transposed else self.height

    @property
    def skipped_rows(self) -> dict[str, int]:
        """How many of the file's rows are no data, by a reason that can follow the count, as in "1 in the header"."""
        unexplained = self.rows_in_file - self.rows_used - self.skipped.total()
        return dict(self.skipped + Counter({HEADER if self.is_transposed else "with no data": unexplained}))

    @property
    def height(self) -> int:
        return int(self.index.shape[0])

    @property
    def width(self) -> int:
        return int(self.index.shape[1])

    @cached_property
    def heads(self) -> tuple[str, ...]:
        return self.header or ("",) * self.width

    @cached_property
    def names(self) -> list[str]:
        """The header's cells, and for a column without one its number from 1."""
        return [cell or str(number) for number, cell in enumerate(self.heads, start=1)]

    def row(self, row: int) -> list[str]:
        return list(self.texts.take(self.index[row]).to_pylist())

    def array(self, column: int) -> pa.Array:
        return self.texts.take(self.index[:, column])

    def distinct_cells(self, column: int) -> tuple[list[str], Index]:
        """The column's distinct cells in order of appearance, and each row's number among them."""
        if column not in self._encoded:
            self._encoded[column] = encode_distinct(self.array(column))
        return self._encoded[column]

    @cached_property
    def _encoded(self) -> dict[int, tuple[list[str], Index]]:
        return {}

    def cells(self, column: int) -> list[str]:
        return list(self.array(column).to_pylist())

    @cached_property
    def sample_rows(self) -> Index:
        # Not evenly spaced, which would meet the same allele or condition each time.
        return np.sort(np.random.default_rng(0).choice(self.height, min(self.height, _ROWS_SAMPLED), replace=False))

    def sample(self, column: int) -> list[str]:
        """Give the cells of a short table's column, or some from all over a long one."""
        return list(self.texts.take(self.index[self.sample_rows, column]).to_pylist())

    def with_rows(self, rows: Any) -> "Table":
        return replace(self, index=self.index[rows], lines=self.lines[rows])

    def without_rows(self, rows: Any, reason: str) -> "Table":
        """Leave out the rows of a mask, a slice or a list of numbers, and count them as skipped."""
        kept = np.ones(self.height, dtype=np.bool_)
        kept[rows] = False
        if kept.all():
            return self
        count = 0 if self.is_transposed else self.height - int(kept.sum())
        # A slice copies nothing.
        table = self.with_rows(slice(count, None) if count and kept[count:].all() else kept)
        return replace(table, skipped=self.skipped + Counter({reason: count}))

    def with_columns(self, columns: Sequence[int]) -> "Table":
        header = tuple(self.header[column] for column in columns) if self.header else self.header
        return replace(self, index=self.index[:, columns], positions=self.positions[list(columns)], header=header)

    def without_columns(self, columns: Collection[int]) -> "Table":
        return self.with_columns([column for column in range(self.width) if column not in columns])

    def with_column(self, head: str, texts: Sequence[str], codes: Index) -> "Table":
        """Add a last column, which holds `texts[codes]`."""
        return replace(
            self,
            texts=pa.concat_arrays([self.texts, string_array(texts)]),
            index=np.column_stack([self.index, len(self.texts) + codes]),
            positions=np.append(self.positions, self.positions.max() + 1),
            header=(*self.heads, head),
        )

    def with_text(self, where: Any, text: str) -> "Table":
        """Put this text into the cells `index[where]`."""
        index = self.index.copy()
        index[where] = len(self.texts)
        return replace(self, texts=pa.concat_arrays([self.texts, string_array([text])]), index=index)

    def with_header(self, present: bool = True) -> "Table":
        """Take the first row for the header, if there is one."""
        return self.with_heads(self.row(0), 1) if present or self.known_header_rows else self

    def with_header_as_row(self) -> "Table":
        """Undo `with_header`."""
        return replace(
            self,
            texts=pa.concat_arrays([self.texts, string_array(self.heads)]),
            index=np.vstack([len(self.texts) + np.arange(self.width), self.index]),
            lines=np.insert(self.lines, 0, self.lines[0] - 1),
            header=None,
            skipped=self.skipped - Counter({HEADER: 1}),
        )

    def with_heads(self, header: Sequence[str], rows: int) -> "Table":
        """Replace the first rows by a header, and drop their repeats, which come where two files were joined."""
        is_header = np.arange(self.height) < rows
        for row in range(min(rows, self.height)):
            cells = self.row(row)
            if all(map(is_number, cells)):
                continue
            # Lengths rule most rows out at once.
            offsets = buffers(self.texts)[0]
            firsts = self.index[:, 0]
            same = np.flatnonzero(offsets[1:][firsts] - offsets[firsts] == len(cells[0].encode()))
            for column, cell in enumerate(cells):
                if len(same):
                    same = same[array_of(pc.equal(self.texts.take(self.index[same, column]), cell))]
            is_header[same] = True
        if is_header.all():
            raise ModelError(f"{self.place}: there is a header but no row under it. Check the file.")
        return replace(self.without_rows(is_header, HEADER), header=tuple(header))

    def transposed(self) -> "Table":
        return replace(
            self,
            index=self.index.T,
            lines=self.positions,
            positions=self.lines,
            known_header_rows=0,
            header=None,
            headings=(),
            is_transposed=not self.is_transposed,
        )

    def column(self, name: str | int, option: Option) -> int:
        """Find a column by its name or its number from 1. `option` is where the user gave it."""
        known_name = match_name(" ".join(str(name).split()), self.names)
        if known_name is not None:
            return self.names.index(known_name)
        if str(name).isdecimal() and 1 <= int(name) <= self.width:
            return int(name) - 1
        raise ModelError(f"{self.place}: {option}: {unknown_name('column', name, self.names)}")

    def matching(self, patterns: Iterable[str | int], option: Option) -> list[int]:
        """Find columns by name, by number, or by a pattern such as *C."""
        columns = []
        for pattern in patterns:
            columns += self._columns_like(str(pattern)) or [self.column(pattern, option)]
        return list(dict.fromkeys(columns))

    def _columns_like(self, pattern: str) -> list[int]:
        """Try the text as a name, then as a pattern, and then as a pattern in any case."""
        return (
            [column for column, name in enumerate(self.names) if name == pattern]
            or [column for column, head in enumerate(self.heads) if fnmatchcase(head, pattern)]
            or [column for column, head in enumerate(self.heads) if fnmatchcase(head.casefold(), pattern.casefold())]
        )

    def counts_rows(self, column: int) -> bool:
        """Whether the cells are 0, 1, 2 and so on, or start from 1."""
        start = self.texts[self.index[0, column]].as_py()
        counting = pa.array(np.arange(self.height) + (1 if start == "1" else 0))
        return start in ("0", "1") and bool(self.array(column).equals(counting.cast(pa.string())))

    def is_row_number(self, column: int) -> bool:
        """Whether a first column without a name only counts the rows, as pandas and R write it."""
        if column != 0 or self.header is None or self.header[column].lower() not in _ROW_NUMBER_HEADS:
            return False
        return self.counts_rows(column)

    def narrower_where(self, condition: str) -> Option:
        """Give the option that keeps the rows that pass this condition, as well as the user's own."""
        return Option("where", condition if self.where is None else f"({self.where}) AND {condition}")

    def at(self, row: int, column: int) -> str:
        """Say where a cell stands in the file, for a message."""
        line, position = int(self.lines[row]), int(self.positions[column])
        if self.is_transposed:
            line, position = position, line
        if self.sheet is not None:
            return f"{self.place}, cell {_letters(position)}{line}"
        return f"{self.place}, line {line}, column {position if self.is_transposed else self.names[column]}"

    def numbers(self, columns: Sequence[int], *, required: bool = False) -> pa.Array:
        """Give the columns' numbers, row by row, as exact text for a model. An empty cell is null."""
        step = max(1, _CELLS_PER_STEP // max(1, len(columns)))
        numbers = pa.concat_arrays([self._numbers(start, step, columns) for start in range(0, self.height, step)])
        if required and numbers.null_count:
            row, k = divmod(int(array_of(numbers.is_null()).argmax()), len(columns))
            cell = self.row(row)[columns[k]]
            raise ModelError(f"{self.at(row, columns[k])}: a number is missing ({cell!r}). Fill it in.")
        return numbers

    def _numbers(self, start: int, step: int, columns: Sequence[int]) -> pa.Array:
        """Read one step of rows. Cells of one shape read alike, so Python rewrites only the unusual ones."""
        index = self.index[start : start + step, columns].ravel()
        cells = self.texts.take(index)
        distinct, codes = shapes(cells)
        shape_numbers = [self._number(shape) for shape in distinct]
        pairs = list(zip(distinct, shape_numbers, strict=True))
        plain = np.array([number == shape != "" for shape, number in pairs])[codes]
        plain |= self.typed.take(index, mode="clip")
        has_decimal_comma = (
            np.array([number == shape.replace(",", ".") != "" for shape, number in pairs])[codes] & ~plain
        )
        bad = np.array([number == "" for number in shape_numbers])[codes] & ~plain
        if bad.any():
            row, k = divmod(int(bad.argmax()), len(columns))
            fault = _fault(cells[int(bad.argmax())].as_py(), self.can_replace)
            raise ModelError(f"{self.at(start + row, columns[k])}: {fault}")
        if has_decimal_comma.any():
            cells = pc.if_else(has_decimal_comma, pc.replace_substring(cells, ",", "."), cells)
        return rewrite_where(cells, ~plain & ~has_decimal_comma, self._number)

    def _number(self, cell: str) -> str | None:
        """Give a cell's number, None if it is empty, and "" if it is no number or reads two ways."""
        if is_missing(cell):
            return None
        by_mark = readings(cell)
        return next(iter(by_mark.values())) if len(set(by_mark.values())) == 1 else by_mark.get(self.mark or "", "")


def _letters(position: int) -> str:
    """Name a column as a spreadsheet does: A for 1, and AA for 27."""
    return _letters((position - 1) // 26) + chr(ord("A") + (position - 1) % 26) if position else ""


def _fault(cell: str, can_replace: bool) -> str:
    """Say why a cell is not read as a number, and what to do."""
    if by_mark := readings(cell):
        return (
            f"{cell!r} may be {' or '.join(by_mark.values())}. "
            f"Say which mark is the decimal one, with {Option('decimal', choice='.')} or "
            f"{Option('decimal', choice=',')}"
        )
    if cell == UNCOMPUTED:
        return "the formula has no stored value. Open the workbook in a spreadsheet, and save it again."
    if has_unit(cell):
        fault = "is not a number, as it has a unit. Write the column in one unit, named in its head"
    elif cell.startswith("#"):
        fault = "is a spreadsheet's error, not a number. Mend its formula"
    elif re.fullmatch(r"[-−](inf(inity)?|∞)", cell, re.IGNORECASE):
        fault = "is not a number. Give a lethal genotype a finite growth rate, far below the others"
    else:
        fault = "is not a number. Write it as 0.5, 1e-8 or 2/3"
    if can_replace:
        fault += f"; or {Option('replace', {cell: 'VALUE'})} gives such cells a value, or NA leaves them out"
    return f"{cell!r} {fault}."
