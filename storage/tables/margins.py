"""Cut a table out of what surrounds it in a file: comments, titles, notes and empty columns."""

import re
from collections import Counter
from dataclasses import dataclass

from loopforest.engine.errors import ModelError, listed, notify
from loopforest.storage.tables.delimited import WHITESPACE, Row
from loopforest.storage.tables.numbers import is_missing, is_number

_FAILED_NUMBER = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand )?total:?|sum:?|mean:?|average:?", re.IGNORECASE)


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _extent(row: Row) -> int:
    return max(column for column, cell in enumerate(row.cells) if cell) + 1


def _is_text(row: Row) -> bool:
    return not any(is_number(cell) or is_missing(cell) or _FAILED_NUMBER.fullmatch(cell) for cell in row.cells if cell)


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
        # A sentence may happen to split into as many cells as the table has.
        sentence = self.delimiter == WHITESPACE or " " in cells[self.indent] or cells[self.indent].endswith(":")
        return above_header and (_filled(row) < self.filled or (sentence and _is_text(row)))

    def is_note(self, row: Row) -> bool:
        words = " ".join(row.cells).split()
        if _SUMMARY.fullmatch(next(filter(None, row.cells))):
            return True
        sentence = (len(words) > 2 and "+" not in words) or words[0].endswith(":")
        alone = _filled(row) == 1 < self.filled or (len(row.cells) != self.width and _is_text(row))
        return sentence and alone and not is_number(row.cells[-1])

    def uncommented(self, rows: list[Row]) -> list[Row]:
        kept: list[Row] = []
        for row in rows:
            first = row.cells[0]
            if not first.startswith("#") or (len(row.cells) == self.width and first[1:2].strip() and not _is_text(row)):
                kept.append(row)
            elif not kept and self.delimiter != WHITESPACE and _filled(row) == self.width > 1:
                kept.append(Row(row.line, [first.lstrip("# "), *row.cells[1:]]))  # a header, as NumPy writes it
        return kept


def body(rows: list[Row], place: str, delimiter: str) -> list[Row]:
    """Leave out comments, titles above the table and notes below it."""
    data = [row for row in rows if any(map(is_number, row.cells)) and not row.cells[0].startswith("# ")]
    if not data:
        return rows
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    filled = Counter(map(_filled, data)).most_common(1)[0][0]
    indent = min(row.cells.index(next(filter(None, row.cells))) for row in data)
    firsts = [row.cells[0] for row in data if len(row.cells) == width]
    labelled = not any(map(is_number, firsts)) or (all(map(str.isdigit, firsts)) and len(set(firsts)) == len(firsts))
    shape = _Shape(delimiter, width, filled, indent, labelled)
    kept, skipped = shape.uncommented(rows), []
    while len(kept) > 1 and shape.is_title(kept[0], kept[1]):
        skipped.append(kept.pop(0))
    # pandas numbers the columns that have no names. Above rows that start with names, that is no data.
    named = any(not is_number(row.cells[0]) or re.fullmatch("0[0-9]+", row.cells[0]) for row in kept[1:])
    if named and kept[0].cells == list(map(str, range(width))):
        skipped.append(kept.pop(0))
    while len(kept) > 1 and shape.is_note(kept[-1]):
        skipped.append(kept.pop())
    if skipped:
        lines = listed(f"{row.line} ({' '.join(filter(None, row.cells))[:40]!r})" for row in sorted(skipped))
        notify(f"{place}: took for a title, a note or a total, and skipped, line {lines}.")
    # R writes no cell over the row names.
    if delimiter != "," and len(kept) > 1 and len(kept[0].cells) == width - 1 and _extent(kept[1]) == width:
        kept[0] = Row(kept[0].line, ["", *kept[0].cells])
    if delimiter == WHITESPACE and (short := next((row for row in kept if len(row.cells) != width), None)):
        raise ModelError(
            f"{place}, line {short.line}: {len(short.cells)} cells where the other lines have {width}. "
            "Where spaces separate the cells, write NA for an empty one, and put names with spaces in quotes."
        )
    return kept


def squared(rows: list[Row], place: str) -> list[Row]:
    width = len(rows[0].cells)
    if long := next((row for row in rows if _extent(row) > width), None):
        raise ModelError(
            f"{place}, line {long.line}: {_extent(long)} cells where the first row has {width}. "
            "Put quotes around a cell that holds the delimiter, such as a decimal comma, and give each column a head."
        )
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    used = [column for column in range(width) if any(cells[column] for cells in padded)]
    return [Row(row.line, [cells[column] for column in used]) for row, cells in zip(rows, padded, strict=True)]
