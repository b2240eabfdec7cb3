"""Cells from tables that know their own columns: data frames, Parquet and JSON."""

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError
from loopforest.engine.numbers.balls import Mask
from loopforest.importers.tables.cells import Cells, array_of, cleaned, strings
from loopforest.storage.times import python_values

_MOST_CELLS = 1 << 27


def is_typed(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def cell_text(value: Any) -> str:
    """A float is written as it was typed."""
    if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
        return ""
    if (
        isinstance(value, float | np.floating)
        and not isinstance(value, _Exact)
        and float(value).is_integer()
        and abs(float(value)) < 1e16
    ):
        return str(int(value))
    return str(value)


def row_cells(rows: Iterable[Iterable[Any]]) -> Cells:
    values = list(map(list, rows))
    typed = np.array([is_typed(value) for row in values for value in row], dtype=np.bool_)
    return Cells.of_rows([list(map(cell_text, row)) for row in values], typed)


def _column(values: Any) -> tuple[pa.Array, Mask]:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize in (4, 8):
        values = pa.array(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if isinstance(values, pa.Array):
        if pa.types.is_floating(values.type) and values.type != pa.float16():
            plain = array_of(values)
            whole = (np.abs(plain) < 1e16) & (plain == np.rint(plain))
            texts = pc.if_else(
                whole, pa.array(np.where(whole, plain, 0).astype(np.int64)).cast(pa.string()), values.cast(pa.string())
            )
            return pc.if_else(np.isnan(plain), "", texts), np.isfinite(plain)
        if (whole := pa.types.is_integer(values.type)) or values.type in (pa.string(), pa.large_string()):
            return cleaned(values.cast(pa.string()).fill_null("")), array_of(values.is_valid()) & whole
        values = python_values(values)
    values = list(values)
    return cleaned(strings(map(cell_text, values))), np.array(list(map(is_typed, values)), dtype=np.bool_)


def _column_cells(header: Sequence[Sequence[Any]], columns: Sequence[Any]) -> Cells:
    try:
        parts = [_column(values) for values in (*header, *columns)]
    except TypeError:
        parts = []
    width, heights = len(columns), {len(texts) for texts, _ in parts[len(header) :]}
    if len(heights) != 1:
        raise ModelError("The table's columns differ in length; give each the same number of values.")
    top, height = len(header) * width, heights.pop()
    order = np.concatenate([np.arange(top), top + np.arange(height * width).reshape(width, height).T.ravel()])
    texts, typed = pa.concat_arrays([texts for texts, _ in parts]), np.concatenate([typed for _, typed in parts])
    rows = len(header) + height
    return Cells.of(texts.take(order), np.full(rows, width, dtype=np.int32), np.arange(1, rows + 1), typed[order])


def frame_cells(frame: Any) -> tuple[Cells, int]:
    """The cells of a pandas, Polars or Arrow table, a mapping of columns or an array, and how many rows head them."""
    if hasattr(frame, "iloc"):
        return _pandas_cells(frame.to_frame() if frame.ndim == 1 else frame)
    if hasattr(frame, "get_columns"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return _column_cells([frame.schema.names], frame.columns), 1
    if isinstance(frame, Mapping):
        if not any(isinstance(value, Iterable) and not isinstance(value, str) for value in frame.values()):
            return row_cells(frame.items()), 0
        return _column_cells([list(frame)], list(frame.values())), 1
    if not isinstance(frame, Iterable):
        raise ModelError(f"A {type(frame).__name__} is no table; give a path or a data frame.")
    rows = list(frame)
    if rows and all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(name for row in rows for name in row))
        return _column_cells([names], [[row.get(name) for row in rows] for name in names]), 1
    return row_cells(row if isinstance(row, Iterable) and not isinstance(row, str) else [row] for row in rows), 0


def level_names(frame: Any) -> tuple[str, ...]:
    """As `pivot` leaves them on the columns."""
    return tuple(str(name or "") for name in getattr(getattr(frame, "columns", None), "names", ()))


def _pandas_cells(frame: Any) -> tuple[Cells, int]:
    index, heads = frame.index, frame.columns
    labelled = (
        index.dtype.kind not in "iu"
        or any(index.names)
        or (len(index) == len(heads) and list(index) == list(heads) != [*range(len(index))])
    )
    levels = range(index.nlevels * bool(labelled))
    columns = [index.get_level_values(level).to_numpy() for level in levels]
    columns += [frame.iloc[:, k].to_numpy() for k in range(frame.shape[1])]
    if list(heads) == [*range(frame.shape[1])]:
        return _column_cells([], columns), 0
    header = [[*(index.names[level] for level in levels), *heads.get_level_values(k)] for k in range(heads.nlevels)]
    return _column_cells(header, columns), len(header)


def parquet_cells(data: bytes, place: str) -> Cells:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        if (size := file.metadata.num_rows * file.metadata.num_columns) > _MOST_CELLS:
            raise ModelError(f"{place}: holds {size:,} cells, and at most {_MOST_CELLS:,} are read. Cut it down.")
        table = file.read(use_threads=False)
        indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ModelError(f"{place}: not a readable Parquet file ({error}). Save it again.") from None
    # pandas stores its index last.
    names = table.schema.names
    order = sorted(range(len(names)), key=lambda column: names[column] not in indexes)
    header = [re.sub(r"__index_level_\d+__", "", names[column]) for column in order]
    return _column_cells([header], [table.column(column) for column in order])


class _Exact(float):
    """A number from JSON that keeps its digits."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __str__(self) -> str:
        return self.text


def json_cells(text: str, place: str) -> tuple[Cells, int, str | None] | None:
    """As `frame_cells`, and the wild type if gpmap names one. None if the text is no JSON."""
    if not re.match(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])', text):
        return None
    try:
        document = json.loads(text, parse_float=_Exact)
    except (ValueError, RecursionError) as error:
        if ".json" not in place.lower():
            return None
        raise ModelError(f"{place}: not valid JSON ({error}). Mend it there.") from None
    wild = None
    if isinstance(document, dict):
        wild, data = document.get("wildtype"), document.get("data")
        if isinstance(data, list) and "columns" in document:
            return row_cells([document["columns"], *data]), 1, None
        if isinstance(data, dict | list):
            document = data
    if isinstance(document, dict):
        # gpmap keeps settings beside its lists, and pandas writes a column as an object by row.
        columns = {name: own for name, own in document.items() if isinstance(own, list)}
        if not columns and all(isinstance(own, dict) for own in document.values()):
            rows = list(dict.fromkeys(row for own in document.values() for row in own))
            columns = {"": rows} | {name: list(map(own.get, rows)) for name, own in document.items()}
        document = columns or document
    return *frame_cells(document), wild if isinstance(wild, str) else None
