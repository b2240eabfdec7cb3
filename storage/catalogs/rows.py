"""The generator's batches as Arrow tables of stored rows."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from loopforest.engine.forests.generator import Prefix, forest_batches
from loopforest.storage.catalogs.columns import stored_columns
from loopforest.storage.catalogs.record import Record

ROW_GROUP = 122_880  # DuckDB's; whole groups go straight to the file


def row_schema(record: Record) -> pa.Schema:
    columns = stored_columns(record.packing)
    return pa.schema(pa.field(name, pa.from_numpy_dtype(dtype), nullable=False) for name, dtype in columns.items())


def row_tables(
    record: Record, size: int, prefixes: Iterable[Prefix] | None = None, first: int = 0
) -> Iterator[pa.Table]:
    """Yield tables of `size` rows, the last one perhaps shorter, with ids that count from `first`."""
    schema = row_schema(record)
    _, *dtypes = stored_columns(record.packing).values()  # The ids are added last.
    columns: list[np.ndarray] = []
    filled = 0
    for batch in forest_batches(record.packing, record.limits, prefixes):
        roots = np.broadcast_to(np.uint8(batch.root), len(batch))
        batch_columns = [roots, batch.n_loops, batch.component, *batch.codes]
        copied = 0
        while copied < len(batch):
            if filled == 0:
                # The previous table still uses its arrays.
                columns = [np.empty(size, dtype=dtype) for dtype in dtypes]
            count = min(size - filled, len(batch) - copied)
            for column, batch_column in zip(columns, batch_columns, strict=True):
                column[filled : filled + count] = batch_column[copied : copied + count]
            filled += count
            copied += count
            if filled == size:
                yield _arrow_table(schema, columns, first, filled)
                first += size
                filled = 0
    if filled:
        yield _arrow_table(schema, columns, first, filled)


def _arrow_table(schema: pa.Schema, columns: list[np.ndarray], first_id: int, length: int) -> pa.Table:
    """Wrap the first `length` rows of the columns without copying, and put their ids in front."""
    ids = np.arange(first_id, first_id + length, dtype=np.int64)
    # pa.array would import pandas, to see whether it was given a series.
    arrays = [
        pa.Array.from_buffers(arrow_type, length, [None, pa.py_buffer(column)])
        for arrow_type, column in zip(schema.types, [ids, *columns], strict=True)
    ]
    return pa.Table.from_arrays(arrays, schema=schema)
