"""Cut a table out of what surrounds it in a file: comments, titles, notes and empty columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopforest.engine.errors import ModelError, join_names, notify
from loopforest.engine.models.graph import Index
from loopforest.importers.tables.cells import Cells, Row, buffers, filled
from loopforest.importers.tables.delimited import WHITESPACE
from loopforest.importers.tables.numbers import is_missing, is_number, looks_numeric

_SUMMARY = re.compile(r"(grand )?total:?|sum:?|mean:?|average:?", re.IGNORECASE)
_ROWS_SAMPLED = 300


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _extent(row: Row) -> int:
    return max(column for column, cell in enumerate(row.cells) if cell) + 1


def _is_text(row: Row) -> bool:
    return not any(looks_numeric(cell) or is_missing(cell) for cell in row.cells if cell)


def first_cell(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def like_sequences(label: str, others: Sequence[str]) -> bool:
    """MEAN and SD are also sequences of amino acids."""
    return all(len(each) == len(label) and each.isupper() for each in (label, *others))


@dataclass(frozen=True)
class _Shape:
    """What the rows with numbers look like: how many cells, how many of them filled, and how many empty before them."""

    delimiter: str
    width: int
    filled: int
    indent: int
    labelled: bool  # whether their first cells could be names

    def is_title(self, row: Row, below: Row) -> bool:
        cells = row.cells
        above_header = _is_text(below) and _filled(below) >= min(_filled(row), self.filled)
        if 1 < len(cells) < self.width and not above_header:
            if self.delimiter == "," and " " not in cells[0]:
                return False  # a header over rows that decimal commas have split
            if len(cells) == self.width - 1 and self.labelled:
                return False  # a header with no cell over the row names
        if _filled(row) == 1 < self.filled and any(cells[: self.indent + 1]) and _is_text(row):
            return True
        if len(cells) != self.width:
            return above_header or (len(cells) < self.width and not is_number(cells[-1]))
        heads = list(filter(None, below.cells))
        if len(set(heads)) < len(heads) and _filled(row) > 1:
            return False  # the upper of two header rows, which tells the lower one's columns apart
        # A sentence may happen to split into as many cells as the table has.
        sentence = self.delimiter == WHITESPACE or " " in cells[self.indent] or cells[self.indent].endswith(":")
        return above_header and (_filled(row) < self.filled or (sentence and _is_text(row)))

    def is_note(self, row: Row, above: Row) -> bool:
        words = " ".join(row.cells).split()
        if _SUMMARY.fullmatch(first := first_cell(row.cells)) and not like_sequences(first, [first_cell(above.cells)]):
            return True
        sentence = (len(words) > 2 and "+" not in words) or words[0].endswith(":")
        alone = _filled(row) == 1 < self.filled or (len(row.cells) != self.width and _is_text(row))
        return sentence and alone and not is_number(row.cells[-1])

    def is_comment(self, row: Row, first: bool) -> bool:
        """For a row that starts with #. It may be data, or a header as NumPy writes it."""
        if not row.cells[0]:
            return False
        data = len(row.cells) == self.width and row.cells[0][1:2].strip() and not _is_text(row)
        return not data and not (first and self.delimiter != WHITESPACE and _filled(row) == self.width > 1)


def _shape(rows: list[Row], delimiter: str) -> _Shape | None:
    data = [row for row in rows if any(map(looks_numeric, row.cells)) and not row.cells[0].startswith("# ")]
    if not data:
        return None
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    usual = Counter(map(_filled, data)).most_common(1)[0][0]
    indent = min(row.cells.index(first_cell(row.cells)) for row in data)
    firsts = [row.cells[0] for row in data if len(row.cells) == width]
    labelled = not any(map(is_number, firsts)) or (all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts))
    return _Shape(delimiter, width, usual, indent, labelled)


def _check_triangle(rows: list[Row], place: str) -> None:
    widths = [len(row.cells) for row in rows if all(map(is_number, row.cells[1:])) and is_number(row.cells[-1])]
    run = widths[: max(3, len(widths) - 1)]
    if len(run) > 2 and set(np.diff(run)) in ({1}, {-1}) and min(widths) <= 2 and is_number(rows[0].cells[-1]):
        raise ModelError(
            f"{place}: its rows hold {join_names(run, 4)} cells, so it is a triangle, as of a symmetric matrix. Write out "
            "the whole square. Exchangeabilities, as in PAML's files, become rates when multiplied by the "
            "frequency of the target."
        )


def body(cells: Cells, place: str, delimiter: str, headed: bool, titled: bool) -> tuple[Index, bool, list[Row]]:
    """The rows without comments, titles above the table and notes below it, whether the first lacks a cell, and
    the comments and titles.

    If the table is known to be `headed`, only a lone cell can be a title. If it is `titled`, titles get no notice.
    """
    kept = np.arange(len(cells))
    sample = [cells.row(k) for k in sorted({*kept[:_ROWS_SAMPLED].tolist(), *kept[-_ROWS_SAMPLED:].tolist()})]
    if (shape := _shape(sample, delimiter)) is None:
        return kept, False, []
    offsets, letters = buffers(cells.texts)
    comments = np.zeros(len(cells), dtype=np.bool_)
    # Only a row above all others of the table's width can be its header.
    top = next((row.line for row in sample if _filled(row) >= shape.filled and not row.cells[0].startswith("#")), 0)
    for k in np.flatnonzero(letters[offsets[cells.starts]] == ord("#")).tolist():
        comments[k] = shape.is_comment(cells.row(k), bool(cells.lines[k] < top))
    if delimiter == "|" and len(cells) > 2:
        comments[1] = not "".join(cells.row(1).cells).strip("-:")  # Markdown's rule
    kept, skipped = kept[~comments], []
    _check_triangle([cells.row(k) for k in kept[:_ROWS_SAMPLED]], place)

    def row(position: int) -> Row:
        return cells.row(kept[position])

    while len(kept) > 1 and shape.is_title(row(0), row(1)) and not (headed and _filled(row(0)) > 1):
        skipped.append(row(0))
        kept = kept[1:]
    headings = sorted([*skipped, *map(cells.row, np.flatnonzero(comments).tolist())])
    skipped = [] if titled else skipped
    # pandas numbers the columns that have no names. Above rows that start with names, that is no data.
    if len(kept) > 1 and not headed and row(0).cells == list(map(str, range(shape.width))):
        firsts = (cells.row(k).cells[0] for k in kept[1:_ROWS_SAMPLED])
        if any(not is_number(first) or re.fullmatch("0[0-9]+", first) for first in firsts):
            skipped.append(row(0))
            kept = kept[1:]
    while len(kept) > 1 and shape.is_note(row(-1), row(-2)):
        skipped.append(row(-1))
        kept = kept[:-1]
    notify_skipped(place, skipped)
    # R writes no cell over the row names.
    short = delimiter != "," and len(kept) > 1 and len(row(0).cells) == shape.width - 1 == _extent(row(1)) - 1
    if delimiter == WHITESPACE and len(odd := np.flatnonzero(cells.widths[kept[short:]] != shape.width)):
        bad = row(odd[0] + short)
        raise ModelError(
            f"{place}, line {bad.line}: {len(bad.cells)} cells where the other lines have {shape.width}. "
            "Where spaces separate the cells, write NA for an empty one, and put names with spaces in quotes."
        )
    return kept, short, headings


def notify_skipped(place: str, rows: Sequence[Row]) -> None:
    if rows:
        lines = join_names(f"{row.line} ({' '.join(filter(None, row.cells))[:40]!r})" for row in sorted(rows))
        notify(f"{place}: took for a title, a note or a total, and skipped, line {lines}.")


def squared(cells: Cells, kept: Index, short: bool, place: str) -> tuple[Index, Index]:
    """For each cell of the table its place among the texts, and the numbers of the columns that hold anything.

    The last text must be empty, and stands for the cells that a row lacks.
    """
    starts, widths, empty = cells.starts[kept], cells.widths[kept], len(cells.texts) - 1
    held = filled(cells.texts)
    width = int(widths[0]) + short
    # The upper of two header rows may end where its last merged cell begins.
    if len(kept) > 2 and _is_text(cells.row(kept[0])) and not cells.row(kept[0]).cells[0] and widths[1] == widths[2]:
        width = max(width, int(widths[1]) * _is_text(cells.row(kept[1])))
    for extra in range(width, widths.max()):
        longer = np.flatnonzero(widths > extra)
        if len(longer := longer[held[starts[longer] + extra]]):
            long = cells.row(kept[longer[0]])
            raise ModelError(
                f"{place}, line {long.line}: {_extent(long)} cells where the first row has {width}. "
                "Put quotes around a cell that holds the delimiter, such as a decimal comma, and give each column "
                "a head. --delimiter names another."
            )
    steps = np.arange(width, dtype=np.int32)
    index = starts[:, None] + steps
    if widths.min() < width:
        index[steps >= widths[:, None]] = empty
    if short:
        index[0] = [empty, *index[0, :-1]]
    used = np.flatnonzero(held[index[:_ROWS_SAMPLED]].any(axis=0))
    if len(used) < width:
        used = np.flatnonzero(held[index].any(axis=0))
    return index if len(used) == width else index[:, used], used
