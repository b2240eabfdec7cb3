"""Split text into rows and cells, finding out what separates them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.tables.cells import Cells, array_of, buffers, clean, clean_all, of_buffers, string_array
from loopforest.importers.tables.numbers import has_unit, is_text, looks_numeric

WHITESPACE, ONE_COLUMN = " ", "\n"
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE, ONE_COLUMN)
_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+ +(?:±|\+/-) +\S+|\S+')
_DELIMITER_OUTSIDE_BRACKETS = re.compile(r"[;|,](?![^\[(]*[\])])")
_ROWS_SAMPLED = 300
_CHARACTERS_SAMPLED = 2_000_000
# Steps of this size bound the memory that splitting takes.
_CHARACTERS_PER_STEP = 1 << 21
_ROWS_PER_STEP = 20_000


def split(text: str, place: str, chosen_delimiter: str | None) -> tuple[Cells, str]:
    """Give the rows that hold anything, and their delimiter."""
    delimiter = None if chosen_delimiter is None else _delimiter_named(chosen_delimiter)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter = delimiter or declared[1]
        text = text[declared.end() - 1 :]
    separator = delimiter
    if delimiter is None:
        sample = "\n".join(islice(filter(str.strip, text[:_CHARACTERS_SAMPLED].split("\n")), _ROWS_SAMPLED))
        delimiter = min(_DELIMITERS, key=lambda candidate: _misfit(sample, candidate))
    elif delimiter == WHITESPACE and _each_space_separates(text):
        text = _spaces_as_tabs(text)
        separator = "\t"
    try:
        parts = [Cells.of_rows([]), *_parts(text, separator or delimiter)]
    except csv.Error as error:
        raise ModelError(
            f"{place}: cannot be split into cells ({error}). Check for a quote that is not closed."
        ) from None
    cells = Cells.concatenate(parts)
    del parts
    pa.default_memory_pool().release_unused()
    return cells, delimiter


def _delimiter_named(name: str) -> str:
    delimiter = _NAMES.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ModelError(
            f"{Option('delimiter')} is {name!r}; give one character such as ';', or the word tab or space."
        )
    return delimiter


def _spaces_as_tabs(text: str) -> str:
    parts = text.split('"')
    parts[::2] = [unquoted.replace(" ", "\t") for unquoted in parts[::2]]
    return '"'.join(parts)


def _each_space_separates(text: str) -> bool:
    """Whether the lines are of one width only if two spaces in a row enclose an empty cell."""
    lines = [line for line in _spaces_as_tabs(text).split("\n") if line.strip() and not line.startswith("#")]
    if len({line.count("\t") for line in lines}) != 1:
        return False
    return len({sum(map(bool, line.split("\t"))) for line in lines}) > 1


def _pieces(text: str) -> Iterator[str]:
    """Yield whole lines, a few megabytes at a time."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _CHARACTERS_PER_STEP) + 1 or len(text)
        yield text[start:end]
        start = end


def _parts(text: str, delimiter: str) -> Iterator[Cells]:
    """Arrow splits the text up to the first quotes that hold a delimiter or a line end, and Python the rest."""
    characters_read = 0
    first_line = 1
    for piece in _pieces(text):
        if delimiter == WHITESPACE and ("±" in piece or "+/-" in piece):
            break
        lines = pc.split_pattern(string_array([piece.removesuffix("\n")]), "\n").flatten()
        if delimiter == WHITESPACE:
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, delimiter)
        texts = _strip_quotes(rows.flatten(), piece.count('"'))
        if texts is None:
            break
        yield _cells(texts, rows, np.arange(first_line, first_line + len(lines)))
        characters_read += len(piece)
        first_line += len(lines)
    rest = _rows(text[characters_read:], delimiter)
    while part := list(islice(rest, _ROWS_PER_STEP)):
        rows = pa.array([cells for _, cells in part], pa.list_(pa.string()))
        yield _cells(rows.flatten(), rows, np.array([line + first_line - 1 for line, _ in part]))


def _strip_quotes(texts: pa.Array, quotes: int) -> pa.Array | None:
    """Remove the quotes if each opens or closes a whole cell. Otherwise give None."""
    if not quotes:
        return texts
    offsets, letters = buffers(texts)
    starts, ends = offsets[:-1], offsets[1:]
    is_quote = letters == ord('"')
    is_quoted = (ends - starts > 1) & is_quote.take(starts, mode="clip") & is_quote.take(ends - 1, mode="clip")
    if 2 * np.count_nonzero(is_quoted) != quotes:
        return None
    return of_buffers(offsets - 2 * np.append(0, is_quoted).cumsum(dtype=np.int32), letters[~is_quote])


def _cells(texts: pa.Array, rows: pa.Array, lines: Index) -> Cells:
    return Cells.of(clean_all(texts), array_of(pc.list_value_length(rows)), lines.astype(np.int32))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells, splitting in Python."""
    lines = (line for piece in _pieces(text) for line in io.StringIO(piece))
    if delimiter == WHITESPACE:
        return enumerate(map(_WORD.findall, lines), start=1)
    if delimiter == ONE_COLUMN:
        return enumerate(([line] for line in lines), start=1)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _misfit(sample: str, delimiter: str) -> float:
    """Score how badly a delimiter fits.

    The right one gives rows of one width, and the least text that another would have split into numbers.
    """
    try:
        raw = [cells for _, cells in _rows(sample, delimiter)]
    except csv.Error:
        return float("inf")
    rows = list(filter(any, (list(map(clean, cells)) for cells in raw)))
    widths = _widths_of_data(rows)
    if not widths and delimiter != ONE_COLUMN:
        return float("inf")
    width = widths.most_common(1)[0][0] if widths else 1
    cost = 2 * sum(cell.strip().count("\t") for cells in raw for cell in cells)
    return cost + sum(_row_misfit(row, width, delimiter) for row in rows)


def _widths_of_data(rows: list[list[str]]) -> Counter[int]:
    """Count the rows with numbers by their width. Failing those, count rows with units under a header as wide."""
    if widths := _widths_with(looks_numeric, rows):
        return widths
    header_widths = {len(row) for row in rows if not any(map(has_unit, row))}
    return _widths_with(has_unit, [row for row in rows if len(row) in header_widths])


def _widths_with(kind_of_cell: Callable[[str], bool], rows: list[list[str]]) -> Counter[int]:
    return Counter(len(row) for row in rows if len(row) > 1 and any(map(kind_of_cell, row)))


def _row_misfit(row: list[str], width: int, delimiter: str) -> float:
    words = len(re.findall(r"[^\s,;|]+", " ".join(row)))
    texts = list(filter(is_text, row))
    is_unsplit_text = width == 1 and words > 1 and bool(texts)
    if is_unsplit_text and " " not in row[0]:
        return float("inf")  # a header such as a,b
    if is_unsplit_text or len(row) != width:
        return words + 1
    cost = sum(3 if _DELIMITER_OUTSIDE_BRACKETS.search(cell) else 1 for cell in texts)
    return cost + 2 * _count_decimal_commas(row) if delimiter == "," else cost


def _count_decimal_commas(row: list[str]) -> int:
    """In "a b 0,18" the comma is a decimal one."""
    return sum(1 for left, right in pairwise(row) if re.search(r"[ ;|]-?\d+$", left) and right.isdigit())
