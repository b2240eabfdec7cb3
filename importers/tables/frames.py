"""Cells from tables that know their own columns: data frames, Parquet and JSON."""

import json
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError
from loopforest.engine.numbers.balls import Mask
from loopforest.importers.tables.cells import Cells, array_of, clean_all, string_array
from loopforest.storage.times import python_values

_MAX_CELLS = 1 << 27
# From here on, Python writes a whole float with an exponent.
_LARGEST_PLAIN = 1e16
_GPMAP_COLUMNS = ("genotypes", "phenotypes", "stdeviations")


class FrameCells(NamedTuple):
    """A frame's cells, how many of their rows are its header, and what else its format says.

    `levels` names the header's rows, as pandas' `pivot` does. A file of gpmap names the `wild_type`.
    """

    cells: Cells
    header_rows: int
    levels: tuple[str, ...] = ()
    wild_type: str | None = None


def _is_stored_number(value: object) -> bool:
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool) and math.isfinite(value)


def _cell_text(value: Any) -> str:
    """Write a value as it would have been typed: a whole float has no point, and NaN is empty."""
    if value is None or (isinstance(value, numbers.Real) and math.isnan(value)):
        return ""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(float(value)) < _LARGEST_PLAIN:
        return str(int(value))
    return str(value)


def row_cells(rows: Iterable[Iterable[Any]]) -> Cells:
    values = list(map(list, rows))
    typed = [_is_stored_number(value) for row in values for value in row]
    return Cells.of_rows([list(map(_cell_text, row)) for row in values], typed)


def _column(values: Any) -> tuple[pa.Array, Mask]:
    """Give a column's texts, and which of them were stored as numbers."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize in (4, 8):
        values = pa.array(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if isinstance(values, pa.Array):
        if pa.types.is_floating(values.type) and values.type != pa.float16():
            return _float_column(values)
        is_integer = pa.types.is_integer(values.type)
        if is_integer or values.type in (pa.string(), pa.large_string()):
            return clean_all(values.cast(pa.string()).fill_null("")), array_of(values.is_valid()) & is_integer
        values = python_values(values)
    values = list(values)
    typed = np.array(list(map(_is_stored_number, values)), dtype=np.bool_)
    return clean_all(string_array(map(_cell_text, values))), typed


def _float_column(values: pa.Array) -> tuple[pa.Array, Mask]:
    floats = array_of(values)
    is_whole = (np.abs(floats) < _LARGEST_PLAIN) & (floats == np.rint(floats))
    integers = pa.array(np.where(is_whole, floats, 0).astype(np.int64))
    texts = pc.if_else(is_whole, integers.cast(pa.string()), values.cast(pa.string()))
    return pc.if_else(np.isnan(floats), "", texts), np.isfinite(floats)


def _column_cells(header: Sequence[Sequence[Any]], columns: Sequence[Any]) -> Cells:
    try:
        parts = [_column(values) for values in (*header, *columns)]
    except TypeError:
        parts = []
    width = len(columns)
    heights = {len(texts) for texts, _ in parts[len(header) :]}
    if len(heights) != 1:
        raise ModelError("The table's columns differ in length; give each the same number of values.")
    height = heights.pop()
    header_size = len(header) * width
    # The header comes row by row, but the body column by column.
    body_order = np.arange(height * width).reshape(width, height).T.ravel()
    order = np.concatenate([np.arange(header_size), header_size + body_order])
    texts = pa.concat_arrays([texts for texts, _ in parts])
    typed = np.concatenate([typed for _, typed in parts])
    rows = len(header) + height
    return Cells.of(texts.take(order), np.full(rows, width, dtype=np.int32), np.arange(1, rows + 1), typed[order])


def frame_cells(frame: Any) -> FrameCells:
    """Read a pandas, Polars or Arrow table, a mapping of columns, or an array."""
    if hasattr(frame, "iloc"):
        return _pandas_cells(frame.to_frame() if frame.ndim == 1 else frame)
    if hasattr(frame, "get_columns"):
        frame = frame.to_arrow()
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return FrameCells(_column_cells([frame.schema.names], frame.columns), header_rows=1)
    if isinstance(frame, Mapping):
        if not any(map(_is_collection, frame.values())):
            return FrameCells(row_cells(frame.items()), header_rows=0)
        return FrameCells(_column_cells([list(frame)], list(frame.values())), header_rows=1)
    if not isinstance(frame, Iterable):
        raise ModelError(f"A {type(frame).__name__} is no table; give a path or a data frame.")
    return _listed_cells(list(frame))


def _listed_cells(rows: list[Any]) -> FrameCells:
    if rows and all(isinstance(row, Mapping) for row in rows):
        names = list(dict.fromkeys(chain(*rows)))
        return FrameCells(_column_cells([names], [[row.get(name) for row in rows] for name in names]), header_rows=1)
    return FrameCells(row_cells(row if _is_collection(row) else [row] for row in rows), header_rows=0)


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _labels_rows(index: Any, heads: Any) -> bool:
    """Whether pandas' index holds labels, as opposed to the numbers of the rows."""
    repeats_heads = len(index) == len(heads) and list(index) == list(heads) != [*range(len(index))]
    return index.dtype.kind not in "iu" or any(index.names) or repeats_heads


def _pandas_cells(frame: Any) -> FrameCells:
    index, heads = frame.index, frame.columns
    levels = range(index.nlevels if _labels_rows(index, heads) else 0)
    columns = [index.get_level_values(level).to_numpy() for level in levels]
    columns += [frame.iloc[:, k].to_numpy() for k in range(frame.shape[1])]
    if list(heads) == [*range(frame.shape[1])]:
        return FrameCells(_column_cells([], columns), header_rows=0)
    header = [[*(index.names[level] for level in levels), *heads.get_level_values(k)] for k in range(heads.nlevels)]
    return FrameCells(_column_cells(header, columns), len(header), tuple(str(name or "") for name in heads.names))


def parquet_cells(data: bytes, place: str) -> FrameCells:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        if (size := file.metadata.num_rows * file.metadata.num_columns) > _MAX_CELLS:
            raise ModelError(f"{place}: holds {size:,} cells, and at most {_MAX_CELLS:,} are read. Cut it down.")
        table = file.read(use_threads=False)
        indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    except (pa.ArrowException, OSError, ValueError) as error:
        raise ModelError(f"{place}: not a readable Parquet file ({error}). Save it again.") from None
    # pandas stores its index last.
    names = table.schema.names
    order = sorted(range(len(names)), key=lambda column: names[column] not in indexes)
    header = [re.sub(r"__index_level_\d+__", "", names[column]) for column in order]
    return FrameCells(_column_cells([header], [table.column(column) for column in order]), header_rows=1)


def json_cells(text: str, place: str) -> FrameCells | None:
    """Read a table in JSON, or give None if the text is no JSON."""
    if not re.match(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])', text):
        return None
    try:
        document = json.loads(text, parse_float=Decimal)  # which keeps the digits
    except (ValueError, ArithmeticError, RecursionError) as error:
        if ".json" not in place.lower():
            return None
        raise ModelError(f"{place}: not valid JSON ({error}). Mend it there.") from None
    return _object_cells(document) if isinstance(document, dict) else frame_cells(document)


def _object_cells(document: dict[str, Any]) -> FrameCells:
    data = document.get("data")
    if isinstance(data, list) and "columns" in document:
        return FrameCells(row_cells([document["columns"], *data]), header_rows=1)
    table = data if isinstance(data, dict | list) else document
    if isinstance(table, dict):
        table = _json_columns(table, table.get("n_replicates", document.get("n_replicates"))) or table
    wild_type = document.get("wildtype")
    return frame_cells(table)._replace(wild_type=wild_type if isinstance(wild_type, str) else None)


def _json_columns(document: dict[str, Any], replicate_count: object) -> dict[str, list[Any]]:
    """Find the columns. gpmap keeps settings beside its lists, and pandas writes a column as an object by row."""
    lists = {name: value for name, value in document.items() if isinstance(value, list)}
    if "genotypes" in lists:
        return _gpmap_columns(lists, replicate_count)
    if lists or not all(isinstance(value, dict) for value in document.values()):
        return lists
    row_names = list(dict.fromkeys(row for column in document.values() for row in column))
    return {"": row_names} | {name: list(map(column.get, row_names)) for name, column in document.items()}


def _gpmap_columns(lists: dict[str, list[Any]], replicate_count: object) -> dict[str, list[Any]]:
    """Keep the lists with an entry for each genotype, and make a column of one count of replicates for all."""
    height = len(lists["genotypes"])
    columns = {name: values for name, values in lists.items() if len(values) == height or name in _GPMAP_COLUMNS}
    count = _cell_text(replicate_count).strip()
    # gpmap writes 1 where it was given no count.
    if "stdeviations" in columns and count.isdecimal() and int(count) > 1:
        columns["n_replicates"] = [int(count)] * height
    return columns
