"""Split text into rows and cells, finding out what separates them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from loopforest.engine.errors import ModelError
from loopforest.storage.tables.numbers import is_missing, is_number

WHITESPACE, ONE_COLUMN = " ", "\n"
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE, ONE_COLUMN)
_ROWS_SAMPLED = 300
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


class Row(NamedTuple):
    line: int
    cells: list[str]


def clean(cell: str) -> str:
    """Without stray space, and without the wrapping that makes a spreadsheet keep a cell as text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = cell.strip()
    if cell[:1] in ("=", "'", '"', "“") and (
        wrapped := re.fullmatch(r"""=?"(.*)"|“(.*)”|'(.*)'|'([-+=@\d].*)""", cell)
    ):
        cell = wrapped[wrapped.lastindex or 0].strip()
    return " ".join(cell.split())


def split(text: str, place: str) -> tuple[list[Row], str]:
    """The rows that hold anything, and their delimiter."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        sample = "\n".join(islice(filter(str.strip, text[:2_000_000].split("\n")), _ROWS_SAMPLED))
        delimiter = min(_DELIMITERS, key=lambda each: _misfit(sample, each))
    try:
        return list(_rows(text, delimiter)), delimiter
    except csv.Error as error:
        raise ModelError(
            f"{place}: cannot be split into cells ({error}). Check for a quote that is not closed."
        ) from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        numbered = enumerate((re.findall(r'"[^"]*"(?!\S)|\S+', line) for line in text.split("\n")), start=1)
    elif delimiter == ONE_COLUMN:
        numbered = enumerate(([line] for line in text.split("\n")), start=1)
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        yield from _filled((reader.line_num, cells) for cells in reader)
        return
    yield from _filled(numbered)


def _filled(numbered: Iterator[tuple[int, list[str]]]) -> Iterator[Row]:
    for line, raw in numbered:
        if any(cells := list(map(clean, raw))):
            yield Row(line, cells)


def _misfit(sample: str, delimiter: str) -> float:
    """The right delimiter gives rows of one width, and the fewest cells that are not numbers."""
    try:
        rows = [row.cells for row in _rows(sample, delimiter)]
    except csv.Error:
        return float("inf")
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(map(is_number, row)))
    if not widths and delimiter != ONE_COLUMN:
        return float("inf")
    width = widths.most_common(1)[0][0] if widths else 1
    cost = 0
    for row in rows:
        words = len(re.findall(r"[^\s,;|]+", " ".join(row)))
        texts = sum(not (is_missing(cell) or is_number(cell)) for cell in row)
        fits = len(row) == width and (width > 1 or words == 1 or not texts)
        if width == 1 and texts and words > 1 and " " not in row[0]:
            return float("inf")  # a header such as a,b
        cost += texts if fits else words + 1
    return cost
