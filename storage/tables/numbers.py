"""Numbers in the cells of a table, as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from loopforest.engine.models.expression import NUMBER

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


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def _read(cell: str, mark: str) -> str | None:
    """The number as the model's text, if `mark` is the decimal separator."""
    if "/" in cell:
        parts = [_read(part.strip(), mark) for part in cell.split("/")]
        return f"{parts[0]}/{parts[1]}" if len(parts) == 2 and all(parts) else None
    if cell.endswith("%"):
        share = _read(cell[:-1].strip(), mark)
        return share and f"{share}/100"
    text = re.sub(r"(?<=[0-9.])[dD](?=[+-][0-9]+$)", "e", cell.replace("−", "-").replace("–", "-"))
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^0-9.,+-]", "", text)
    other = "," if mark == "." else "."
    if not _SHAPE.fullmatch(text) or (other in text and not _GROUPED[mark].fullmatch(text)):
        return None
    text = text.replace(other, "").replace(mark, ".").removeprefix("+")
    return text if _PLAIN.fullmatch(text) else None


def readings(cell: str) -> dict[str, str]:
    """The number under each decimal separator that makes it one."""
    if "," not in cell and cell.count(".") < 2 and _PLAIN.fullmatch(cell):
        plain = cell.removeprefix("+")
        if "." not in cell:
            return {".": plain, ",": plain}
        return {".": plain, ",": plain.replace(".", "")} if _GROUPED[","].fullmatch(cell) else {".": plain}
    return {mark: text for mark in ".," if (text := _read(cell, mark))}


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or readings(cell))


def doubtful_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal separator for numbers such as 1,234 that read two ways, if the rest of the table shows it."""
    sure: set[str] = set()
    doubtful: set[str] = set()
    for cell in cells:
        if "," in cell or "." in cell:
            found = readings(cell)
            if len(found) == 1:
                sure.update(found)
            elif found:
                doubtful.add("," if "," in cell else ".")
    if "," not in sure | doubtful:
        return "."
    if "." not in sure | doubtful:
        return "," if sure or delimiter == ";" else None
    # Both marks occur. One of them groups thousands only if the other alone is seen as a decimal separator.
    if sure == {"."} and delimiter != ";":
        return "."
    return "," if sure == {","} and delimiter == ";" else None


def shortest(number: float) -> str:
    """A float from a spreadsheet or a data frame, as it was typed."""
    return str(int(number)) if float(number).is_integer() and abs(number) < 1e16 else str(number)
