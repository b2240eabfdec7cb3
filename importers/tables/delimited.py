"""Split text into rows and cells, finding out what separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError
from loopforest.engine.models.graph import Index
from loopforest.importers.tables.cells import Cells, array_of, buffers, clean, cleaned, of_buffers, strings
from loopforest.importers.tables.numbers import is_missing, looks_numeric

WHITESPACE, ONE_COLUMN = " ", "\n"
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE, ONE_COLUMN)
_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+ +(?:±|\+/-) +\S+|\S+')
_ROWS_SAMPLED = 300
_CHARACTERS_A_STEP, _ROWS_A_STEP = 1 << 21, 20_000


def split(text: str, place: str, given: str | None) -> tuple[Cells, str]:
    """The rows that hold anything, and their delimiter."""
    delimiter = None if given is None else _NAMES.get(given.lower(), given)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ModelError(f"--delimiter is {given!r}; give one character such as ';', or the word tab or space.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is None:
        sample = "\n".join(islice(filter(str.strip, text[:2_000_000].split("\n")), _ROWS_SAMPLED))
        delimiter = min(_DELIMITERS, key=lambda each: _misfit(sample, each))
    try:
        parts = [Cells.of_rows([]), *_parts(text, delimiter)]
    except csv.Error as error:
        raise ModelError(
            f"{place}: cannot be split into cells ({error}). Check for a quote that is not closed."
        ) from None
    cells = Cells.joined(parts)
    del parts
    pa.default_memory_pool().release_unused()
    return cells, delimiter


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, a few megabytes at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_A_STEP) + 1 or len(text)
        yield text[start:end]
        start = end


def _parts(text: str, delimiter: str) -> Iterator[Cells]:
    """Arrow splits the text up to the first quotes that hold a delimiter or a line end, and Python the rest."""
    done, first = 0, 1
    for piece in _pieces(text):
        if delimiter == WHITESPACE and ("±" in piece or "+/-" in piece):
            break
        lines = pc.split_pattern(strings([piece.removesuffix("\n")]), "\n").flatten()
        if delimiter == WHITESPACE:
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, delimiter)
        if (texts := _unquoted(rows.flatten(), piece.count('"'))) is None:
            break
        yield _cells(texts, rows, np.arange(first, first + len(lines)))
        done, first = done + len(piece), first + len(lines)
    rest = _rows(text[done:], delimiter)
    while part := list(islice(rest, _ROWS_A_STEP)):
        rows = pa.array([cells for _, cells in part], pa.list_(pa.string()))
        yield _cells(rows.flatten(), rows, np.array([line + first - 1 for line, _ in part]))


def _unquoted(texts: pa.Array, quotes: int) -> pa.Array | None:
    """None unless each quote opens or closes a whole cell."""
    if not quotes:
        return texts
    offsets, letters = buffers(texts)
    starts, ends = offsets[:-1], offsets[1:]
    is_quote = letters == ord('"')
    whole = (ends - starts > 1) & is_quote.take(starts, mode="clip") & is_quote.take(ends - 1, mode="clip")
    if 2 * np.count_nonzero(whole) != quotes:
        return None
    return of_buffers(offsets - 2 * np.append(0, whole).cumsum(dtype=np.int32), letters[~is_quote])


def _cells(texts: pa.Array, rows: pa.Array, lines: Index) -> Cells:
    return Cells.of(cleaned(texts), array_of(pc.list_value_length(rows)), lines.astype(np.int32))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line for piece in _pieces(text) for line in io.StringIO(piece))
    if delimiter == WHITESPACE:
        return enumerate(map(_WORD.findall, lines), start=1)
    if delimiter == ONE_COLUMN:
        return enumerate(([line] for line in lines), start=1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _misfit(sample: str, delimiter: str) -> float:
    """The right delimiter gives rows of one width, and the least text that another would have split into numbers."""
    try:
        raw = [cells for _, cells in _rows(sample, delimiter)]
    except csv.Error:
        return float("inf")
    rows = list(filter(any, (list(map(clean, cells)) for cells in raw)))
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(map(looks_numeric, row)))
    if not widths and delimiter != ONE_COLUMN:
        return float("inf")
    width = widths.most_common(1)[0][0] if widths else 1
    cost = 2 * sum(cell.strip().count("\t") for cells in raw for cell in cells)
    for row in rows:
        words = len(re.findall(r"[^\s,;|]+", " ".join(row)))
        texts = [cell for cell in row if not (is_missing(cell) or looks_numeric(cell))]
        if width == 1 and texts and words > 1 and " " not in row[0]:
            return float("inf")  # a header such as a,b
        if len(row) != width or (width == 1 and words > 1 and texts):
            cost += words + 1
            continue
        cost += sum(1 + 2 * bool(re.search(r"[;|,](?![^\[(]*[\])])", cell)) for cell in texts)
        if delimiter == ",":
            # In "a b 0,18" the comma is a decimal one.
            cost += 2 * sum(bool(re.search(r"[ ;|]-?\d+$", left)) and right.isdigit() for left, right in pairwise(row))
    return cost
