"""Rows from a workbook or a data frame."""

import io
import math
import numbers
import zipfile
from collections.abc import Iterable, Mapping
from typing import Any

from loopforest.engine.errors import ModelError, listed, match_name, notify, unknown
from loopforest.storage.tables.delimited import Row, clean
from loopforest.storage.tables.numbers import is_number, shortest
from loopforest.storage.text import MAX_FILE_BYTES

_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(data: bytes) -> bool:
    return data.startswith(_SIGNATURES)


def _text(value: Any) -> str:
    if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational):
        return shortest(value)  # type: ignore[arg-type]
    return clean(str(value))


def _rows(table: Iterable[Iterable[Any]]) -> list[Row]:
    rows = (Row(line, list(map(_text, values))) for line, values in enumerate(table, start=1))
    return [row for row in rows if any(row.cells)]


def workbook_rows(data: bytes, place: str, sheet: str | None) -> list[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                    raise ModelError(
                        f"{place}: unpacks to more than {MAX_FILE_BYTES // 2**20} MiB. Save the table alone."
                    )
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            found = match_name(sheet, names) or {str(k): name for k, name in enumerate(names, start=1)}.get(sheet)
            if found is None:
                raise ModelError(f"{place}: {unknown('sheet', sheet, names)}")
            names = [found]
        sheets = {name: _rows(book.get_sheet_by_name(name).to_python(skip_empty_area=False)) for name in names}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise ModelError(f"{place}: not a readable workbook ({error}). Save it again as xlsx or CSV.") from None
    tables = [name for name, rows in sheets.items() if sum(any(map(is_number, row.cells)) for row in rows) > 1]
    if len(tables) > 1:
        raise ModelError(f"{place}: the sheets {listed(tables)} each hold a table; choose one with --sheet.")
    chosen = (tables or names)[0]
    if len(names) > 1:
        notify(f"{place}: read the sheet {chosen!r}; --sheet chooses another.")
    return sheets[chosen]


def frame_rows(frame: Any) -> tuple[list[Row], bool]:
    """The rows of a pandas, Polars or Arrow table, a mapping of columns or an array, and whether they have a header."""
    if hasattr(frame, "iloc"):
        frame = frame.to_frame() if frame.ndim == 1 else frame
        index = frame.index
        labelled = (
            index.dtype.kind not in "iu"
            or any(index.names)
            or list(index) == list(frame.columns) != [*range(len(index))]
        )
        names = [*(name or "" for name in index.names if labelled), *frame.columns]
        columns = [index.get_level_values(level) for level in range(index.nlevels) if labelled]
        columns += [frame.iloc[:, k].to_numpy() for k in range(frame.shape[1])]
        if list(frame.columns) == [*range(frame.shape[1])]:
            return _rows(zip(*columns, strict=True)), False
    elif hasattr(frame, "to_pydict") or hasattr(frame, "get_columns") or isinstance(frame, Mapping):
        named = (
            frame.to_pydict()
            if hasattr(frame, "to_pydict")
            else frame
            if isinstance(frame, Mapping)
            else frame.to_dict()
        )
        if not any(isinstance(value, Iterable) and not isinstance(value, str) for value in named.values()):
            return _rows(named.items()), False
        names, columns = list(named), list(named.values())
    elif isinstance(frame, Iterable):
        return _rows(row if isinstance(row, Iterable) and not isinstance(row, str) else [row] for row in frame), False
    else:
        raise ModelError(f"A {type(frame).__name__} is no table; give a path or a data frame.")
    try:
        return _rows([names, *zip(*columns, strict=True)]), True
    except (ValueError, TypeError):
        raise ModelError("The table's columns differ in length; give each the same number of values.") from None
