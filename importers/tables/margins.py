"""Cut a table out of what surrounds it in a file: comments, titles, notes and empty columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import mode
from typing import NamedTuple

import numpy as np

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.tables.cells import Cells, Row, buffers, nonempty
from loopforest.importers.tables.delimited import WHITESPACE
from loopforest.importers.tables.numbers import has_unit, is_missing, is_number, looks_numeric

_SUMMARY = re.compile(r"(grand )?total:?|sum:?|mean:?|average:?", re.IGNORECASE)
_ROWS_SAMPLED = 300


def _count_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _extent(row: Row) -> int:
    """Count the cells up to the last one that holds anything."""
    return max(column for column, cell in enumerate(row.cells) if cell) + 1


def _is_text(row: Row) -> bool:
    return not any(looks_numeric(cell) or is_missing(cell) for cell in row.cells if cell)


def first_cell(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def like_sequences(label: str, others: Sequence[str]) -> bool:
    """Whether a label looks like a sequence among others, as MEAN and SD may be of amino acids."""
    return all(len(text) == len(label) and text.isupper() for text in (label, *others))


@dataclass(frozen=True)
class _Shape:
    """What the rows with numbers look like: how many cells, how many of them filled, and how many empty before them."""

    delimiter: str
    width: int
    filled: int
    indent: int
    labelled: bool  # whether their first cells could be names

    def is_title(self, row: Row, below: Row) -> bool:
        """Whether a row at the top is a title, and neither a header nor data."""
        cells = row.cells
        is_lone = self._is_lone_text(row)
        if _is_text(below) and _count_filled(below) >= min(_count_filled(row), self.filled):
            return is_lone or len(cells) != self.width or self._is_title_of_full_width(row, below)
        return not self._is_short_header(cells) and (is_lone or (len(cells) < self.width and not is_number(cells[-1])))

    def _is_lone_text(self, row: Row) -> bool:
        return _count_filled(row) == 1 < self.filled and any(row.cells[: self.indent + 1]) and _is_text(row)

    def _is_title_of_full_width(self, row: Row, header: Row) -> bool:
        heads = list(filter(None, header.cells))
        if len(set(heads)) < len(heads) and _count_filled(row) > 1:
            return False  # the upper of two header rows, which tells the lower one's columns apart
        if self.delimiter != WHITESPACE and _count_filled(row) == self.width and sum(map(has_unit, heads)) == 1:
            return False  # the header itself, above data with a cell such as 30 min
        # A sentence may happen to split into as many cells as the table has.
        first = row.cells[self.indent]
        sentence = self.delimiter == WHITESPACE or " " in first or first.endswith(":")
        return _count_filled(row) < self.filled or (sentence and _is_text(row))

    def _is_short_header(self, cells: list[str]) -> bool:
        if not 1 < len(cells) < self.width:
            return False
        over_decimal_commas = self.delimiter == "," and " " not in cells[0]
        over_row_names = len(cells) == self.width - 1 and self.labelled
        return over_decimal_commas or over_row_names

    def is_note(self, row: Row, above: Row) -> bool:
        """Whether a row at the bottom is a total or a remark."""
        words = " ".join(row.cells).split()
        first = first_cell(row.cells)
        if _SUMMARY.fullmatch(first) and not like_sequences(first, [first_cell(above.cells)]):
            return True
        sentence = (len(words) > 2 and "+" not in words) or words[0].endswith(":")
        alone = _count_filled(row) == 1 < self.filled or (len(row.cells) != self.width and _is_text(row))
        return sentence and alone and not is_number(row.cells[-1])

    def is_comment(self, row: Row, above_table: bool) -> bool:
        """Whether a row that starts with # is a comment. It may also be data, or NumPy's header."""
        if not row.cells[0]:
            return False
        data = len(row.cells) == self.width and row.cells[0][1:2].strip() and not _is_text(row)
        return not data and not (above_table and self.delimiter != WHITESPACE and _count_filled(row) == self.width > 1)


def _shape(rows: list[Row], delimiter: str) -> _Shape | None:
    data = [row for row in rows if any(map(looks_numeric, row.cells)) and not row.cells[0].startswith("# ")]
    if not data:
        return None
    width = mode(len(row.cells) for row in data)
    usual = mode(map(_count_filled, data))
    indent = min(row.cells.index(first_cell(row.cells)) for row in data)
    firsts = [row.cells[0] for row in data if len(row.cells) == width]
    return _Shape(delimiter, width, usual, indent, _may_be_names(firsts))


def _may_be_names(cells: list[str]) -> bool:
    return not any(map(is_number, cells)) or (all(map(str.isdigit, cells)) and len(set(cells)) == len(cells))


def _check_triangle(rows: list[Row], place: str) -> None:
    """Refuse rows that each have one number more, or one fewer, than the row before."""
    widths = [len(row.cells) for row in rows if all(map(is_number, row.cells[1:])) and is_number(row.cells[-1])]
    run = widths[: max(3, len(widths) - 1)]
    if len(run) > 2 and set(np.diff(run)) in ({1}, {-1}) and min(widths) <= 2 and is_number(rows[0].cells[-1]):
        raise ModelError(
            f"{place}: its rows hold {join_names(run, 4)} cells, so it is a triangle, as of a symmetric matrix. "
            "Write out the whole square. Exchangeabilities, as in PAML's files, become rates when multiplied by the "
            "frequency of the target."
        )


class Body(NamedTuple):
    """The numbers of the rows that belong to a table, and the comments and titles that stood among them."""

    rows: Index
    lacks_corner: bool  # R writes no cell over the row names
    headings: list[Row]


def find_body(cells: Cells, place: str, delimiter: str, *, headed: bool, titled: bool) -> Body:
    """Leave out comments, titles above the table and notes below it.

    If the table is known to be `headed`, only a lone cell can be a title. If it is `titled`, titles get no notice.
    """
    rows = np.arange(len(cells))
    sample = [cells.row(k) for k in sorted({*rows[:_ROWS_SAMPLED].tolist(), *rows[-_ROWS_SAMPLED:].tolist()})]
    shape = _shape(sample, delimiter)
    if shape is None:
        return Body(rows, lacks_corner=False, headings=[])
    is_comment = _find_comments(cells, sample, shape)
    rows = rows[~is_comment]
    _check_triangle([cells.row(k) for k in rows[:_ROWS_SAMPLED]], place)

    titles = _titles(cells, rows, shape, headed)
    rows = rows[len(titles) :]
    headings = sorted([*titles, *map(cells.row, np.flatnonzero(is_comment).tolist())])
    skipped = [] if titled else titles
    if not headed and _starts_with_column_numbers(cells, rows, shape.width):
        skipped.append(cells.row(rows[0]))
        rows = rows[1:]
    while len(rows) > 1 and shape.is_note(cells.row(rows[-1]), cells.row(rows[-2])):
        skipped.append(cells.row(rows[-1]))
        rows = rows[:-1]
    notify_skipped(place, skipped)

    lacks_corner = _lacks_corner(cells, rows, shape)
    if delimiter == WHITESPACE:
        _check_widths(cells, rows[int(lacks_corner) :], shape.width, place)
    return Body(rows, lacks_corner, headings)


def _find_comments(cells: Cells, sample: list[Row], shape: _Shape) -> Mask:
    offsets, letters = buffers(cells.texts)
    is_comment = np.zeros(len(cells), dtype=np.bool_)
    # Only a row above all others of the table's width can be its header.
    top = next(
        (row.line for row in sample if _count_filled(row) >= shape.filled and not row.cells[0].startswith("#")), 0
    )
    for k in np.flatnonzero(letters[offsets[cells.starts]] == ord("#")).tolist():
        is_comment[k] = shape.is_comment(cells.row(k), above_table=bool(cells.lines[k] < top))
    if shape.delimiter == "|" and len(cells) > 2:
        is_comment[1] = not "".join(cells.row(1).cells).strip("-:")  # Markdown's rule
    return is_comment


def _titles(cells: Cells, rows: Index, shape: _Shape, headed: bool) -> list[Row]:
    titles = []
    for upper, lower in pairwise(rows):
        row = cells.row(upper)
        if not shape.is_title(row, cells.row(lower)) or (headed and _count_filled(row) > 1):
            break
        titles.append(row)
    return titles


def _starts_with_column_numbers(cells: Cells, rows: Index, width: int) -> bool:
    """pandas numbers the columns that have no names. Above rows that start with names, that is no data."""
    if len(rows) < 2 or cells.row(rows[0]).cells != list(map(str, range(width))):
        return False
    first_cells = (cells.row(k).cells[0] for k in rows[1:_ROWS_SAMPLED])
    return any(not is_number(cell) or re.fullmatch("0[0-9]+", cell) for cell in first_cells)


def _lacks_corner(cells: Cells, rows: Index, shape: _Shape) -> bool:
    if shape.delimiter == "," or len(rows) < 2:
        return False
    return len(cells.row(rows[0]).cells) == shape.width - 1 and _extent(cells.row(rows[1])) == shape.width


def _check_widths(cells: Cells, rows: Index, width: int, place: str) -> None:
    uneven = rows[cells.widths[rows] != width]
    if len(uneven):
        row = cells.row(uneven[0])
        raise ModelError(
            f"{place}, line {row.line}: {len(row.cells)} cells where the other lines have {width}. "
            "Where spaces separate the cells, write NA for an empty one, and put names with spaces in quotes. "
            f"If every single space separates two cells, pass {Option('delimiter', choice='space')}."
        )


def notify_skipped(place: str, rows: Sequence[Row]) -> None:
    if rows:
        lines = join_names(f"{row.line} ({' '.join(filter(None, row.cells))[:40]!r})" for row in sorted(rows))
        notify(f"{place}: took for a title, a note or a total, and skipped, line {lines}.")


def _width(cells: Cells, rows: Index, lacks_corner: bool) -> int:
    widths = cells.widths[rows[:3]].tolist()
    width: int = widths[0] + 1 if lacks_corner else widths[0]
    # The upper of two header rows may end where its last merged cell begins.
    if len(rows) > 2 and width < widths[1] == widths[2]:
        upper, lower = cells.row(rows[0]), cells.row(rows[1])
        if not upper.cells[0] and _is_text(upper) and _is_text(lower):
            return len(lower.cells)
    return width


def square_off(cells: Cells, rows: Index, lacks_corner: bool, place: str) -> tuple[Index, Index]:
    """Give each cell's place among the texts, and the numbers of the columns that hold anything.

    The last text must be empty, and stands for the cells that a row lacks.
    """
    starts = cells.starts[rows]
    widths = cells.widths[rows]
    empty = len(cells.texts) - 1
    has_text = nonempty(cells.texts)
    width = _width(cells, rows, lacks_corner)
    for extra in range(width, widths.max()):
        longer = np.flatnonzero(widths > extra)
        longer = longer[has_text[starts[longer] + extra]]
        if len(longer):
            long = cells.row(rows[longer[0]])
            raise ModelError(
                f"{place}, line {long.line}: {_extent(long)} cells where the first row has {width}. "
                "Put quotes around a cell that holds the delimiter, such as a decimal comma, and give each column "
                f"a head. {Option('delimiter')} names another."
            )
    steps = np.arange(width, dtype=np.int32)
    index = starts[:, None] + steps
    if widths.min() < width:
        index[steps >= widths[:, None]] = empty
    if lacks_corner:
        index[0] = [empty, *index[0, :-1]]
    used = np.flatnonzero(has_text[index[:_ROWS_SAMPLED]].any(axis=0))
    if len(used) < width:
        used = np.flatnonzero(has_text[index].any(axis=0))
    return index if len(used) == width else index[:, used], used
