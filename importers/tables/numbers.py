"""Numbers in the cells of a table, as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
import pyarrow as pa

from loopforest.engine.models.expression import NUMBER
from loopforest.engine.models.graph import Index
from loopforest.importers.tables.cells import buffers, encode_distinct, of_buffers

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", "none", "#n/a", "<na>", "nd", "n.d.", "-", "–", "—", ".", "?"]
)

_PLAIN = re.compile(rf"[+-]?{NUMBER.pattern}")
_SHAPE = re.compile(r"[+-]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_WITH_ERROR = re.compile(r"(.*\d%?) ?(?:(?:±|\+/?[-−]) ?([\d.,][-+\d.,eE]*%?)|\(([\d.,][-+\d.,eE]*)\))")
_TIMES_TEN = re.compile(r"(?:(?P<factor>.+?) ?[×xX*·⋅] ?)?10(?P<caret> ?\^ ?|\*\*)?[({]?(?P<power>[+-]?[0-9]+)[)}]?")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
# Minus signs, and the full-width signs and digits of East Asian keyboards.
_TO_ASCII = str.maketrans("−–", "--") | {ord(sign) + 0xFEE0: ord(sign) for sign in "-.0123456789"}
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?)(?: ?/| 1/| ?°| |(?=[a-zµμ]))[^\W\d_][^,;|]{0,15}")
_FAILED = re.compile(
    r"[-+−]?(?i:inf(inity)?|∞)|#[A-Z/0]+[!?]|[<>≤≥~≈]=? ?[-−]?[\d.,]+([eE][-+]?\d+)?|-?\d+[.,]\d+ ?[*†a-d?]+"
)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _with_plain_exponent(cell: str) -> str:
    """Write 2.5 × 10^-6, 2.5x10⁻⁶ and Fortran's 2.5D-6 as 2.5e-6."""
    power_of_ten = _TIMES_TEN.fullmatch(re.sub("(?<=10)(?=[⁰¹²³⁴-⁻])", "^", cell).translate(_SUPERSCRIPTS))
    if power_of_ten:
        factor, caret, power = power_of_ten.groups()
        # Pasted text loses its superscripts, as in 2 × 10-6. But 10-6 is a range, and 2 × 106 a product.
        if caret or (factor and power.startswith("-")):
            return f"{factor or 1}e{power}"
    return re.sub(r"(?<=[0-9.])[dD](?=[+-][0-9]+$)", "e", cell)


def _read(cell: str, mark: str) -> str | None:
    """Write the number as a model's text, taking `mark` for the decimal separator. Give None if it is no number."""
    if "/" in cell:
        parts = [_read(part.strip(), mark) for part in cell.split("/")]
        return f"{parts[0]}/{parts[1]}" if len(parts) == 2 and all(parts) else None
    if cell.endswith("%"):
        share = _read(cell[:-1].strip(), mark)
        return f"{share}/100" if share else None
    return _read_decimal(_with_plain_exponent(cell), mark)


def _read_decimal(text: str, mark: str) -> str | None:
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^0-9.,+-]", "", text)
    other = "," if mark == "." else "."
    if not _SHAPE.fullmatch(text) or (other in text and not _GROUPED[mark].fullmatch(text)):
        return None
    text = text.replace(other, "").replace(mark, ".").removeprefix("+")
    return text if _PLAIN.fullmatch(text) else None


def split_error(cell: str) -> tuple[str, str]:
    """Split 0.52 ± 0.03 or 0.52 (0.03) into its two parts. Any other cell has an empty second part."""
    match = _WITH_ERROR.fullmatch(cell)
    return (match[1], match[2] or match[3]) if match else (cell, "")


def readings(cell: str) -> dict[str, str]:
    """Give the number under each decimal separator that makes it one. An error beside it is left out."""
    cell = split_error(cell)[0]
    if "," not in cell and cell.count(".") < 2 and _PLAIN.fullmatch(cell):
        plain = cell.removeprefix("+")
        if "." not in cell:
            return {".": plain, ",": plain}
        return {".": plain, ",": plain.replace(".", "")} if _GROUPED[","].fullmatch(cell) else {".": plain}
    return {mark: text for mark in ".," if (text := _read(cell.translate(_TO_ASCII), mark))}


@lru_cache(maxsize=8192)
def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or readings(cell))


@lru_cache(maxsize=8192)
def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, or stands in place of one: <0.01, -inf, #DIV/0!, 0.52*."""
    return is_number(cell) or bool(_FAILED.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not (is_missing(cell) or looks_numeric(cell))


def has_unit(cell: str) -> bool:
    """Whether a cell is a number with a unit, such as 30 min or 0.5/h."""
    return bool(_WITH_UNIT.fullmatch(cell)) and not is_number(cell)


def shapes(texts: pa.Array) -> tuple[list[str], Index]:
    """Give the distinct shapes and each cell's code. In a shape, each digit is 1, but for a zero that leads or ends 10.

    Cells of one shape read alike, so a million numbers need only a few looks.
    """
    offsets, letters = buffers(texts)
    digits = letters - np.uint8(ord("0")) < 10
    follows_digit = np.append(False, digits)
    follows_digit[offsets] = False
    is_zero = letters == ord("0")
    ends_ten = np.zeros_like(digits)
    ends_ten[1:-1] = (letters[:-2] == ord("1")) & is_zero[1:-1] & ~digits[2:]
    digits &= (follows_digit[:-1] | ~is_zero) & ~ends_ten
    return encode_distinct(of_buffers(offsets, letters + (np.uint8(ord("1")) - letters) * digits))


def infer_decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """Find the decimal separator for numbers such as 1,234 that read two ways, if the table shows it."""
    sure, ambiguous = _marks_seen(cells)
    if "," not in sure | ambiguous:
        return "."
    if "." not in sure | ambiguous:
        return "," if sure or delimiter == ";" else None
    # Both marks occur. One of them groups thousands only if the other alone is seen as a decimal separator.
    usual = "," if delimiter == ";" else "."
    return usual if sure == {usual} else None


def _marks_seen(cells: Iterable[str]) -> tuple[set[str], set[str]]:
    """Give the marks that must be decimal in some cell, and those that may also group thousands."""
    sure: set[str] = set()
    ambiguous: set[str] = set()
    for cell in cells:
        by_mark = readings(cell) if "," in cell or "." in cell else {}
        if len(by_mark) == 1:
            sure.update(by_mark)
        elif by_mark:
            ambiguous.add("," if "," in cell else ".")
    return sure, ambiguous


def as_double(cell: str, mark: str | None) -> float:
    """Read a cell closely enough for an error or a comparison, with NaN for what is no number."""
    by_mark = readings(cell)
    text = by_mark.get(mark or ".") or next(iter(by_mark.values()), "nan")
    top, _, bottom = text.partition("/")
    return float(top) / (float(bottom.partition("/")[0] or 1) or 1)
