"""Cells from the sheets of a workbook."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.engine.options import Option
from loopforest.importers.tables.cells import Cells
from loopforest.importers.tables.frames import row_cells
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import UNCOMPUTED
from loopforest.storage.text import MAX_FILE_BYTES

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ROWS_SAMPLED = 300
_MAX_HIDDEN_NAMED = 20  # one hidden range may run to a sheet's last column


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def sheets(data: bytes, place: str, wanted: Sequence[str], all_sheets: bool) -> dict[str, Cells]:
    """Read the named sheets, or every one that holds a table, or else the only one that does."""
    from python_calamine import CalamineError, CalamineWorkbook

    if wanted and all_sheets:
        raise ModelError(f"{Option('sheet')} and {Option('all_sheets', True)} disagree; keep one.")
    try:
        archive = _open_xlsx(data, place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        worksheets, hidden = _worksheets(book)
        cells, marks = {}, {}
        for name in [_find_sheet(name, book.sheet_names, place) for name in wanted] or worksheets:
            marks[name] = _read_marks(archive, name)
            cells[name] = _cells(book.get_sheet_by_name(name), marks[name])
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, OSError) as error:
        raise ModelError(f"{place}: not a readable workbook ({error}). Save it again as xlsx or CSV.") from None
    chosen = _choose_sheets(cells, hidden, place, many=len(wanted) > 1 or all_sheets, named=bool(wanted))
    _notify_hidden(place, hidden, chosen, marks)
    return {name: cells[name] for name in chosen}


def _worksheets(book: Any) -> tuple[list[str], set[str]]:
    """Name the sheets of cells, as opposed to charts, and the hidden ones among them."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [sheet.name for sheet in listed], {s.name for s in listed if s.visible != SheetVisibleEnum.Visible}


def _notify_hidden(place: str, hidden: set[str], chosen: list[str], all_marks: dict[str, "_Marks | None"]) -> None:
    unread = f"not read; {Option('sheet')} reads it"
    if fates := [f"{name!r} ({'read' if name in chosen else unread})" for name in all_marks if name in hidden]:
        notify(f"{place}: hidden sheet {join_names(fates)}.")
    for name in chosen:
        marks = all_marks[name]
        if marks is None:
            notify(f"{place}: only in xlsx can an error cell be told from an empty one. If it has any, save it so.")
        elif marks.hidden:
            notify(f"{place}, sheet {name!r}: hidden {join_names(marks.hidden)}: read like the others.")


def _choose_sheets(cells: dict[str, Cells], hidden: set[str], place: str, many: bool, named: bool) -> list[str]:
    shown = {name: sheet for name, sheet in cells.items() if named or name not in hidden} or cells
    return _every_table(shown, place) if many or not shown else [_only_table(shown, place)]


def _count_rows_of_numbers(cells: Cells) -> int:
    return sum(any(map(looks_numeric, cells.row(k).cells)) for k in range(min(len(cells), _ROWS_SAMPLED)))


def _every_table(cells: dict[str, Cells], place: str) -> list[str]:
    tables = [name for name in cells if _count_rows_of_numbers(cells[name])]
    if not tables:
        raise ModelError(f"{place}: no sheet holds a table of numbers. Check that it is the right file.")
    if skipped := [repr(name) for name in cells if name not in tables]:
        notify(f"{place}: skipped the sheet {join_names(skipped)}, which is empty or holds no numbers.")
    return tables


def _only_table(cells: dict[str, Cells], place: str) -> str:
    # A single row with a number may be a remark, so a sheet with two comes first.
    ranks = {name: min(2, _count_rows_of_numbers(sheet)) for name, sheet in cells.items()}
    best = [name for name in cells if ranks[name] == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]]:
        raise ModelError(
            f"{place}: the sheets {join_names(best)} each hold a table; choose one with {Option('sheet')}. "
            f"For a landscape with a sheet a condition, repeat {Option('sheet')} or pass {Option('all_sheets', True)}."
        )
    if any(len(cells[name]) for name in cells if name != best[0]):
        notify(f"{place}: read the sheet {best[0]!r}; {Option('sheet')} chooses another.")
    return best[0]


def _find_sheet(name: str, names: list[str], place: str) -> str:
    """Find a sheet by its name or its number from 1."""
    match = match_name(name, names) or {str(k): sheet for k, sheet in enumerate(names, start=1)}.get(name)
    if match is None:
        raise ModelError(f"{place}: {unknown_name('sheet', name, names)}")
    return match


def _open_xlsx(data: bytes, place: str) -> zipfile.ZipFile | None:
    """Open an xlsx file as the archive that it is. Give None for any other workbook."""
    if not data.startswith(b"PK"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise ModelError(f"{place}: unpacks to more than {MAX_FILE_BYTES // 2**20} MiB. Save the table alone.")
    return archive if "xl/workbook.xml" in archive.namelist() else None


@dataclass
class _Marks:
    """What calamine does not tell: it reads error cells and formulas with no value as empty."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden: list[str] = field(default_factory=list)


def _read_marks(archive: zipfile.ZipFile | None, sheet: str) -> _Marks | None:
    if archive is None:
        return None
    xml = _sheet_xml(archive, sheet)
    marks = _Marks()
    # Most sheets have no error, formula or hidden part, and need not be parsed.
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]|hidden=["'][1t]""", xml):
        return marks
    line = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        kind = element.tag.rpartition("}")[2]
        hidden = element.get("hidden") in ("1", "true")
        if kind == "col" and hidden:
            columns = range(int(element.get("min", 1)), int(element.get("max", 1)) + 1)
            marks.hidden += [f"column {k}" for k in columns[:_MAX_HIDDEN_NAMED]]
        elif kind == "row":
            line = int(element.get("r", line + 1))
            if hidden:
                marks.hidden.append(f"row {line}")
            for position, text in _error_cells(element):
                marks.errors[line - 1, position - 1] = text
            element.clear()
    return marks


def _sheet_xml(archive: zipfile.ZipFile, sheet: str) -> bytes:
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(entry for entry in entries if entry.get("name") == sheet)
    link_id = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    return archive.read(posixpath.normpath(posixpath.join("/xl", targets[link_id]))[1:])


def _error_cells(row: ElementTree.Element) -> Iterator[tuple[int, str]]:
    """Yield the position from 1 and the text of each error, and of each formula that has no stored value."""
    position = 0
    for cell in row:
        letters = re.sub(r"\d", "", cell.get("r", ""))
        position = sum(26**k * (ord(letter) - ord("A") + 1) for k, letter in enumerate(letters[::-1])) or position + 1
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            yield position, value or "#VALUE!"
        elif cell.find("{*}f") is not None and not value and (cell.get("t") != "str" or value is None):
            yield position, UNCOMPUTED


def _cells(sheet: Any, marks: _Marks | None) -> Cells:
    """Read a sheet, with its errors put back and each merged cell repeated over its range."""
    rows = sheet.to_python(skip_empty_area=False)
    errors = marks.errors if marks else {}
    height = max([len(rows), *(line + 1 for line, _ in errors)])
    width = max([*map(len, rows[:1]), *(position + 1 for _, position in errors)], default=0)
    rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for (line, position), text in errors.items():
        rows[line][position] = text
    _fill_merged(rows, sheet.merged_cell_ranges or [])
    return row_cells(rows)


def _fill_merged(rows: list[list[Any]], ranges: Sequence[Any]) -> None:
    for (top, left), (bottom, right) in ranges:
        # A title or a note across the table stays one cell.
        if top < len(rows) and left < len(rows[top]) and sum(cell != "" for cell in rows[top]) > 1:
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
