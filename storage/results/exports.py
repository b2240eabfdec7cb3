"""Stream Arrow batches to CSV, JSON or Parquet."""

import json
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any

import pyarrow as pa

from loopforest.storage.progress import track_share
from loopforest.storage.staging import format_of, staged_file
from loopforest.storage.text import PathLike
from loopforest.storage.times import python_values, types_within

FORMATS = ("csv", "json", "parquet")
# A spreadsheet runs a cell that starts so as a formula, unless an apostrophe stands before it.
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_PLAIN_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


@track_share("Writing")
def export(reader: pa.RecordBatchReader, path: PathLike, form: str | None, force: bool) -> None:
    """Write the rows to a file that appears only once it is whole. Without `form`, its ending names the format."""
    form = form or format_of(path, FORMATS)
    with staged_file(path, force) as draft, draft.open("wb") as file:
        write(reader, file, form)


def write(reader: pa.RecordBatchReader, file: IO[bytes], form: str) -> None:
    writers = {"csv": _write_csv, "json": _write_json, "parquet": _write_parquet}
    writers[form](reader, file)


def _json_value(value: Any) -> Any:
    """Convert a value from Arrow to one that JSON can hold. What has no other form becomes text."""
    if isinstance(value, dict):
        return {str(key): _json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def python_rows(reader: pa.RecordBatchReader) -> Iterator[tuple[Any, ...]]:
    for batch in reader:
        yield from zip(*map(python_values, batch.columns), strict=True)


def _write_json(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    names = reader.schema.names
    is_empty = True
    for row in python_rows(reader):
        separator = b"[\n" if is_empty else b",\n"
        file.write(separator + json.dumps(dict(zip(names, _json_value(row), strict=True))).encode())
        is_empty = False
    file.write(b"[]\n" if is_empty else b"\n]\n")


def _write_parquet(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    import pyarrow.parquet

    text_columns = [field.name for field in reader.schema if pa.types.is_string(field.type)]
    fields = [field if _fits_parquet(field.type) else field.with_type(pa.string()) for field in reader.schema]
    schema = pa.schema(fields, reader.schema.metadata)
    with pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=text_columns) as writer:
        for batch in reader:
            columns = [column if _fits_parquet(column.type) else _as_text(column) for column in batch.columns]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _fits_parquet(arrow_type: pa.DataType) -> bool:
    return not any(pa.types.is_interval(part) or pa.types.is_union(part) for part in types_within(arrow_type))


def _as_text(column: pa.Array) -> pa.Array:
    """Convert a column to text. A value that is not text already is written as JSON."""
    values = map(_json_value, python_values(column))
    texts = [
        value if value is None or isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in values
    ]
    return pa.array(texts, type=pa.string())


def _write_csv(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    import pyarrow.csv

    names = _csv_column(pa.array(reader.schema.names)).to_pylist()
    types = [_csv_column(pa.nulls(0, field.type)).type for field in reader.schema]
    schema = pa.schema(zip(names, types, strict=True))
    with pyarrow.csv.CSVWriter(file, schema) as writer:
        for batch in reader:
            writer.write_batch(pa.record_batch(list(map(_csv_column, batch.columns)), schema=schema))


def _csv_column(column: pa.Array) -> pa.Array:
    """Prepare a column for CSV: lists and structs become JSON, and text is made safe for spreadsheets."""
    import pyarrow.compute as pc

    arrow_type = column.type
    if (
        pa.types.is_integer(arrow_type)
        or pa.types.is_floating(arrow_type)
        or pa.types.is_decimal(arrow_type)
        or arrow_type == pa.bool_()
    ):
        return column
    if not pa.types.is_string(arrow_type):
        column = _as_text(column)
    guarded = pc.replace_substring_regex(column, _FORMULA, r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(column, _PLAIN_NUMBER), column, guarded)
