"""A square matrix in a table, with or without labels on either side."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names, match_name, notify
from loopforest.engine.options import Call, Option
from loopforest.importers.tables.cells import array_of, string_array
from loopforest.importers.tables.numbers import is_missing, is_number, is_text, looks_numeric
from loopforest.importers.tables.table import Table

_ZERO_MARKS = ("", "-", "–", "—", ".")


@dataclass(frozen=True)
class Square:
    """A matrix with its columns in the order of its rows. `blanks` counts the empty cells beside the diagonal."""

    labels: list[str] | None
    cells: list[list[str]]
    blanks: int
    corner: str  # the cell between the two sets of labels, if there are both

    @property
    def source(self) -> str | None:
        """Where a corner such as from/to says that mutations start."""
        ends = tuple(re.findall("[a-z]+", self.corner.lower()))
        return {("from", "to"): "rows", ("to", "from"): "columns"}.get(ends)


def _are_names(cells: Sequence[str]) -> bool:
    """Whether cells are codes such as 0011, or mostly words. One mistyped number does not make them labels."""
    words = sum(map(is_text, cells))
    return words * 2 > len(cells) or (all(map(str.isdigit, cells)) and any(cell[0] == "0" < cell[1:] for cell in cells))


def _without_zeros(label: str) -> str:
    return label.lstrip("0")


def _could_be_labels(cells: Sequence[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cell.isdigit() or not is_number(cell) for cell in cells)


def _labels_first(table: Table) -> Table:
    """Move the column whose cells are the header's labels to the front, and leave out columns of remarks."""
    heads = list(map(str.lower, table.row(0)))
    below = [list(map(str.lower, table.cells(column)[1:])) for column in range(table.width)]
    labels = next((c for c, cells in enumerate(below) if _are_names(cells) and set(cells) <= set(heads)), None)
    if labels is None:
        return table
    others = [column for column in range(table.width) if column != labels]
    return _without_remarks(table.with_columns([labels, *others]), set(below[labels]))


def _without_remarks(table: Table, labels: set[str]) -> Table:
    heads = table.row(0)
    unlabelled = [column for column in range(1, table.width) if heads[column].lower() not in labels]
    remarks = [column for column in unlabelled if not any(map(looks_numeric, table.cells(column)[1:]))]
    if remarks:
        notify(f"{table.place}: left out column {join_names(heads[column] for column in remarks)}, with no numbers.")
    return table.without_columns(remarks)


def _without_row_numbers(table: Table) -> Table:
    """Drop the numbers that R and pandas give to rows, also beside a column of names."""
    heads = table.row(0)[1:]
    if table.height < 2 or not table.with_header().is_row_number(0) or not heads:
        return table
    if sorted(heads) == sorted(table.cells(0)[1:]) or all(re.fullmatch(r"[VvXx]?\d+", head) for head in heads):
        return table
    return replace(table.without_columns([0]), known_header_rows=1)


def read_square(source: Table) -> Square:
    """Find a matrix's labels, and read its numbers. Empty cells are zero."""
    whole = _labels_first(_without_row_numbers(source))
    headed, labelled = _label_sides(whole)
    table = whole.with_header(headed)
    if not labelled:
        labels = _distinct(table.names, table.place) if headed else None
        return Square(labels, *_read_entries(table), corner="")
    labels = _distinct(table.cells(0), table.place)
    if not headed:
        return Square(labels, *_read_entries(table.without_columns([0])), corner="")
    return Square(labels, *_read_entries(table.with_columns(_columns_in_row_order(table, labels))), whole.row(0)[0])


def _distinct(labels: list[str], place: str) -> list[str]:
    label, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ModelError(f"{place}: the label {label!r} comes twice; give each trait its own.")
    return labels


def _label_sides(whole: Table) -> tuple[bool, bool]:
    """Say whether the first row holds labels, and whether the first column does."""
    top, side = whole.row(0), whole.cells(0)
    if len(side) == len(top):
        labelled = _has_labels_on_both_sides(whole, top, side)
        return labelled, labelled
    if (
        len(side) == len(top) + 1
        and (whole.known_header_rows > 0 or _could_be_labels(top))
        and not _are_names(side[1:])
    ):
        return True, False
    if len(side) == len(top) - 1 and _could_be_labels(side) and not _are_names(top[1:]) and not whole.known_header_rows:
        return False, True
    raise _not_square(whole.place, top, side)


def _not_square(place: str, top: list[str], side: list[str]) -> ModelError:
    rows = len(side) - 1 if _are_names(top[1:]) else len(side)
    columns = len(top) - 1 if _are_names(side[1:]) else len(top)
    return ModelError(
        f"{place}: {rows} rows and {columns} columns of numbers; a matrix must be square. "
        f"Remove totals and notes, with {Option('where')} for rows and {Option('ignore_column')} for columns, "
        f"or use {Call('read_edges')} or {Call('read_landscape')} for other tables."
    )


def _has_labels_on_both_sides(whole: Table, top: list[str], side: list[str]) -> bool:
    if len(top) > 2 and top == side == list(map(str, range(len(top)))) and not whole.known_header_rows:
        raise ModelError(
            f"{whole.place}: the first row and column, {join_names(top, 4)}, may be labels or rates. "
            "Empty the corner if they are labels, or write 0.0 there if they are rates."
        )
    sides_agree = sorted(map(_without_zeros, top[1:])) == sorted(map(_without_zeros, side[1:]))
    has_corner = not is_number(top[0]) and _could_be_labels(top[1:]) and sides_agree
    return len(top) > 1 and (has_corner or _are_names(top[1:]) or whole.known_header_rows > 0)


def _read_entries(body: Table) -> tuple[list[list[str]], int]:
    """Give the numbers row by row, and the count of empty cells beside the diagonal."""
    n = body.width
    empty = array_of(pc.is_in(body.texts, string_array(_ZERO_MARKS)))[body.index]
    blanks = int(empty.sum() - empty.trace())
    upper = np.triu(np.ones((n, n), dtype=np.bool_), 1)
    if n > 2 and any(empty[half].all() and not empty[half.T].any() for half in (upper, upper.T)):
        raise ModelError(
            f"{body.place}: only a triangle is filled in, as of a symmetric matrix. Write out the whole square, "
            "with zeros if mutations run one way."
        )
    diagonal = body.texts.take(body.index.diagonal().copy()).to_pylist()
    np.fill_diagonal(empty, [is_missing(cell) and not cell.startswith("#") for cell in diagonal])
    numbers = body.with_text(empty, "0").numbers(range(n), required=True).to_pylist()
    return [numbers[row * n : (row + 1) * n] for row in range(n)], blanks


def _columns_in_row_order(table: Table, labels: list[str]) -> list[int]:
    """Find the column of each row's label, which may have lost its leading zeros or been changed by R."""
    heads = table.names[1:]
    for normalize in (
        str,
        _without_zeros,
        lambda label: "".join(filter(str.isalnum, label.lstrip("X"))),
    ):
        keys = list(map(normalize, heads))
        matches = [match_name(normalize(label), keys) for label in labels]
        if len(set(matches) - {None}) == len(labels):
            return [1 + keys.index(key) for key in matches if key is not None]
    # pandas and R number the columns that have no names.
    if [head.lstrip("VvXx") for head in heads] in ([str(k + start) for k in range(len(heads))] for start in (0, 1)):
        return list(range(1, table.width))
    raise ModelError(
        f"{table.place}: the rows are labelled {join_names(labels, 8)} but the columns {join_names(heads, 8)}; "
        "give both the same labels."
    )
