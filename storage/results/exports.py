"""Stream Arrow batches to CSV, JSON or Parquet."""

import json
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import IO, Any

import pyarrow as pa

from loopforest.storage.progress import track_share
from loopforest.storage.staging import format_of, staged
from loopforest.storage.text import PathLike
from loopforest.storage.times import python_values, types_within

FORMATS = ("csv", "json", "parquet")
# A spreadsheet runs a cell that starts so as a formula, unless an apostrophe stands before it.
_FORMULA = r"^(\s*[=+@-]|[\t\r])"
_PLAIN_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


@track_share("Writing")
def export(reader: pa.RecordBatchReader, path: PathLike, form: str | None, force: bool) -> None:
    """Without a format, the path's ending names it."""
    form = form or format_of(path, FORMATS)
    with staged(path, force) as draft, draft.open("wb") as file:
        write(reader, file, form)


def write(reader: pa.RecordBatchReader, file: IO[bytes], form: str) -> None:
    {"csv": _write_csv, "json": _write_json, "parquet": _write_parquet}[form](reader, file)


def plain(value: Any) -> Any:
    """A value from Arrow as one that JSON can hold."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def python_rows(reader: pa.RecordBatchReader) -> Iterator[tuple[Any, ...]]:
    for batch in reader:
        yield from zip(*map(python_values, batch.columns), strict=True)


def _write_json(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    opening, names = b"[\n", reader.schema.names
    for row in python_rows(reader):
        file.write(opening + json.dumps(dict(zip(names, plain(row), strict=True))).encode())
        opening = b",\n"
    file.write(b"\n]\n" if opening == b",\n" else b"[]\n")


def _write_parquet(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    import pyarrow.parquet

    text = [field.name for field in reader.schema if pa.types.is_string(field.type)]
    fields = [field if _fits_parquet(field.type) else field.with_type(pa.string()) for field in reader.schema]
    schema = pa.schema(fields, reader.schema.metadata)
    with pyarrow.parquet.ParquetWriter(file, schema, use_dictionary=text) as writer:
        for batch in reader:
            columns = [column if _fits_parquet(column.type) else _as_text(column) for column in batch.columns]
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _fits_parquet(kind: pa.DataType) -> bool:
    return not any(pa.types.is_interval(part) or pa.types.is_union(part) for part in types_within(kind))


def _as_text(column: pa.Array) -> pa.Array:
    """What is not text already becomes JSON."""
    values = map(plain, python_values(column))
    texts = [v if v is None or isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in values]
    return pa.array(texts, type=pa.string())


def _write_csv(reader: pa.RecordBatchReader, file: IO[bytes]) -> None:
    import pyarrow.csv

    names = _csv_column(pa.array(reader.schema.names)).to_pylist()
    schema = pa.schema(zip(names, (_csv_column(pa.nulls(0, field.type)).type for field in reader.schema), strict=True))
    with pyarrow.csv.CSVWriter(file, schema) as writer:
        for batch in reader:
            writer.write_batch(pa.record_batch(list(map(_csv_column, batch.columns)), schema=schema))


def _csv_column(column: pa.Array) -> pa.Array:
    """Lists and structs become JSON, and text is made safe for spreadsheets."""
    import pyarrow.compute as pc

    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind) or kind == pa.bool_():
        return column
    if not pa.types.is_string(kind):
        column = _as_text(column)
    guarded = pc.replace_substring_regex(column, _FORMULA, r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(column, _PLAIN_NUMBER), column, guarded)
