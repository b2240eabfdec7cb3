"""Tables that stand one under another, each below a heading such as "# AMP"."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.columns.vocabulary import labels_replicates
from loopforest.importers.landscapes.grouping import DATE, cross_codes
from loopforest.importers.landscapes.headers import with_header
from loopforest.importers.tables.cells import Row, encode_distinct, nonempty, string_array
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table

HEADING = "heading"  # what options call them, as if they were a column
_Lines = list[tuple[bool, str]]  # of each, whether it starts with # and its text
_SERIAL = re.compile(
    r"(?:\d+(?:st|nd|rd|th)|first|second|third|fourth|fifth|^\d+) (?P<after>\w+)"
    r"|(?P<before>[^\W\d]+) (?:\d+|[a-h]|[ivx]+|one|two|three|four|five)\b"
)


def without_titles(table: Table) -> Table:
    """Take lone names that divide the rows into blocks of the same labels for titles, not for genotypes."""
    if table.width < 2 or (not table.headings and any(table.row(0)[1:])):
        return table
    has_text = nonempty(table.texts)
    lone = np.flatnonzero(~has_text[table.index[:-1, 1]])
    lone = lone[has_text[table.index[lone, 0]] & ~has_text[table.index[lone, 1:]].any(axis=1)]
    if not len(lone):
        return table
    codes = table.distinct_cells(0)[1]
    _, firsts, counts = np.unique(codes, return_index=True, return_counts=True)
    titles = lone[(counts[codes[lone]] == 1) & ((lone == 0) | (firsts[codes[lone + 1]] < lone))]
    headings = sorted([*table.headings, *(Row(int(table.lines[k]), table.row(k)) for k in titles)])
    untitled = replace(table.without_rows(titles, "of headings"), headings=tuple(headings))
    return untitled if _repeating_headings(untitled, untitled.distinct_cells(0)[1]) else table


def data_rows(whole: Table, header_rows: int | None) -> Table:
    """Give the rows under the header, without the titles of blocks."""
    return without_titles(with_header(whole, header_rows))


def _lines_above_rows(table: Table) -> dict[int, _Lines]:
    """Give the titles and comments by the row that follows them."""
    above: dict[int, _Lines] = {}
    labels = set(table.sample(0)) if table.headings else set()
    for row in table.headings:
        text = " ".join(filter(None, row.cells)).strip("#-=*: ")
        start = int(np.searchsorted(table.lines, row.line))
        if text and start < table.height and not _is_commented_out(text, labels, table.heads):
            above.setdefault(start, []).append((row.cells[0].startswith("#"), text))
    return above


def _blocks(table: Table) -> tuple[list[str], Index] | None:
    """Give the headings and each row's number among them, if every row has one, they differ, and no column has them."""
    above = _lines_above_rows(table)
    if 0 not in above or len(above) < 2 or HEADING in map(str.casefold, table.heads):
        return None
    names, codes = encode_distinct(string_array(_headings(*above.values())))
    return (names, np.repeat(codes, np.diff([*above, table.height]))) if len(names) > 1 else None


def _headings(first: _Lines, *later: _Lines) -> list[str]:
    """The first block also has the file's own title and comments above it, so the later ones show what counts."""
    marks = {marked for lines in later for marked, _ in lines}
    depth = max(map(len, later))
    first = [line for line in first if line[0] in marks] or first
    return [" ".join(text for _, text in lines[-depth:]) for lines in (first, *later)]


def _is_commented_out(text: str, labels: set[str], heads: Sequence[str]) -> bool:
    first, *rest = text.split()
    data = any(map(looks_numeric, rest)) and (all(map(looks_numeric, [first, *rest])) or first in labels)
    return data or text == " ".join(filter(None, heads))


def _repeating_headings(table: Table, keys: Index) -> list[str]:
    """Give the headings if their blocks mostly hold the same `keys` again, and otherwise none."""
    blocks = _blocks(table)
    if blocks is None:
        return []
    names, of_row = blocks
    return names if cross_codes(keys, of_row)[0] >= 1.5 * len(np.unique(keys)) else []


def with_headings(table: Table) -> Table:
    """Add each row's heading as a last column."""
    blocks = _blocks(table)
    return table if blocks is None else table.with_column(HEADING, *blocks)


def blocks_are_replicates(table: Table, keys: Index) -> bool:
    """Whether headings number the replicates of rows with one key. If they may name conditions, ask."""
    names = _repeating_headings(table, keys)
    if not names:
        return False
    if len(set(map(_without_replicate_number, names))) == 1:
        return True
    raise ModelError(
        f"{table.place}: the rows stand in blocks under the headings {join_names(map(repr, names), 4)}, "
        f"which each hold the genotypes again. If they are conditions, "
        f"pass {Option('condition_column', choice=HEADING)}; "
        f"if they are replicates to average, {Option('replicate_column', choice=HEADING)}."
    )


def check_blocks_of_rows(table: Table, conditions: Sequence[int]) -> None:
    """Ask about the headings where genotypes head the columns, and rows differ only in `conditions`."""
    keys = np.zeros(table.height, dtype=np.int32)
    for column in conditions:
        keys = cross_codes(keys, table.distinct_cells(column)[1])[1]
    blocks_are_replicates(table, keys)


def _without_replicate_number(heading: str) -> str:
    """Remove dates, and the numbers in "AMP plate 1" and "first run". The dose in "AMP 8 plate 1" stays."""

    def unnumbered(match: re.Match[str]) -> str:
        word = match["before"] or match["after"]
        return word if labels_replicates(word) and word not in ("day", "week") else match[0]

    undated = " ".join(word for word in heading.lower().split() if not DATE.fullmatch(word))
    return _SERIAL.sub(unnumbered, " ".join(re.findall(r"[^\W\d_]+|\d+(?:st|nd|rd|th)?", undated)))
