"""Cells from the sheets of a workbook."""

import io
import posixpath
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.importers.tables.cells import Cells
from loopforest.importers.tables.frames import row_cells
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import UNCOMPUTED
from loopforest.storage.text import MAX_FILE_BYTES

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ROWS_SAMPLED = 300


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def sheets(data: bytes, place: str, wanted: Sequence[str], every: bool) -> dict[str, Cells]:
    """The named sheets, or every one that holds a table, or else the only one that does."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if wanted and every:
        raise ModelError("--sheet and --all-sheets disagree; keep one.")
    try:
        archive = _archive(data, place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        known = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [_named(name, book.sheet_names, place) for name in wanted] or [sheet.name for sheet in known]
        marks = {name: _marks(archive, name) for name in names}
        found = {name: _cells(book.get_sheet_by_name(name), marks[name]) for name in names}
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, OSError) as error:
        raise ModelError(f"{place}: not a readable workbook ({error}). Save it again as xlsx or CSV.") from None
    hidden = [sheet.name for sheet in known if sheet.visible != SheetVisibleEnum.Visible and sheet.name in found]
    chosen = _chosen(found, [] if wanted else hidden, place, len(wanted) > 1 or every)
    if hidden:
        read = [f"{name!r} ({'read' if name in chosen else 'not read; --sheet reads it'})" for name in hidden]
        notify(f"{place}: hidden sheet {join_names(read)}.")
    for name in chosen:
        if (own := marks[name]) is None:
            notify(f"{place}: only in xlsx can an error cell be told from an empty one. If it has any, save it so.")
        elif own.hidden:
            notify(f"{place}, sheet {name!r}: hidden {join_names(own.hidden)}: read like the others.")
    return {name: found[name] for name in chosen}


def _chosen(found: dict[str, Cells], hidden: list[str], place: str, many: bool) -> list[str]:
    def rows_of_numbers(cells: Cells) -> int:
        return sum(any(map(looks_numeric, cells.row(k).cells)) for k in range(min(len(cells), _ROWS_SAMPLED)))

    shown = [name for name in found if name not in hidden] or list(found)
    counts = {name: rows_of_numbers(found[name]) for name in shown}
    tables = [name for name in shown if counts[name] > (not many)] or [name for name in shown if counts[name]]
    if not tables and (many or not shown):
        raise ModelError(f"{place}: no sheet holds a table of numbers. Check that it is the right file.")
    if many:
        if skipped := [repr(name) for name in shown if name not in tables]:
            notify(f"{place}: skipped the sheet {join_names(skipped)}, which is empty or holds no numbers.")
        return tables
    if len(tables) > 1:
        raise ModelError(
            f"{place}: the sheets {join_names(tables)} each hold a table; choose one with --sheet. For a landscape with "
            "a sheet a condition, repeat --sheet or pass --all-sheets."
        )
    chosen = (tables or shown)[0]
    if any(len(found[name]) for name in shown if name != chosen):
        notify(f"{place}: read the sheet {chosen!r}; --sheet chooses another.")
    return [chosen]


def _named(name: str, names: list[str], place: str) -> str:
    found = match_name(name, names) or {str(k): own for k, own in enumerate(names, start=1)}.get(name)
    if found is None:
        raise ModelError(f"{place}: {unknown_name('sheet', name, names)}")
    return found


def _archive(data: bytes, place: str) -> zipfile.ZipFile | None:
    """If it is an xlsx file."""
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


def _marks(archive: zipfile.ZipFile | None, sheet: str) -> _Marks | None:
    if archive is None:
        return None
    entry = next(
        each
        for each in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        if each.get("name") == sheet
    )
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {each.get("Id"): each.get("Target", "") for each in links}[link]
    text, found = archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:]), _Marks()
    if not re.search(rb"""t=["']e["']|[<:]f[ >/]|hidden=["'][1t]""", text):
        return found
    line = 0
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        kind, hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
        if kind == "col" and hidden:
            found.hidden += [f"column {k}" for k in range(int(element.get("min", 1)), int(element.get("max", 1)) + 1)][
                :20
            ]
        if kind != "row":
            continue
        line, position = int(element.get("r", line + 1)), 0
        found.hidden += [f"row {line}"] * hidden
        for cell in element:
            letters = re.sub(r"\d", "", cell.get("r", ""))
            position = sum(26**k * (ord(letter) - 64) for k, letter in enumerate(letters[::-1])) or position + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                found.errors[line - 1, position - 1] = value or "#VALUE!"
            elif cell.find("{*}f") is not None and not value and (cell.get("t") != "str" or value is None):
                found.errors[line - 1, position - 1] = UNCOMPUTED
        element.clear()
    return found


def _cells(sheet: Any, marks: _Marks | None) -> Cells:
    rows = sheet.to_python(skip_empty_area=False)
    errors = marks.errors if marks else {}
    merged = sheet.merged_cell_ranges or []
    height = max([len(rows), *(line + 1 for line, _ in errors)])
    width = max([*map(len, rows[:1]), *(position + 1 for _, position in errors)], default=0)
    rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
    for (line, position), text in errors.items():
        rows[line][position] = text
    for (top, left), (bottom, right) in merged:
        # A title or a note across the table stays one cell.
        if top < height and left < width and sum(cell != "" for cell in rows[top]) > 1:
            for row in rows[top : bottom + 1]:
                row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
    return row_cells(rows)
