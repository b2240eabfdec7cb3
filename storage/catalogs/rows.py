"""The generator's batches as Arrow tables of stored rows."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from loopforest.engine.forests.generator import Prefix, forest_batches
from loopforest.storage.catalogs.columns import stored_columns
from loopforest.storage.catalogs.record import Record

ROW_GROUP = 122_880  # DuckDB's; whole groups go straight to the file


def row_schema(record: Record) -> pa.Schema:
    return pa.schema(
        pa.field(name, pa.from_numpy_dtype(kind), False) for name, kind in stored_columns(record.packing).items()
    )


def row_tables(
    record: Record, size: int, prefixes: Iterable[Prefix] | None = None, first: int = 0
) -> Iterator[pa.Table]:
    """Tables of `size` rows, the last one shorter, with ids that count from `first`."""
    schema, kinds = row_schema(record), list(stored_columns(record.packing).values())[1:]
    columns: list[np.ndarray] = []
    filled = 0

    def table() -> pa.Table:
        arrays = [np.arange(first, first + filled, dtype=np.int64), *columns]
        # pa.array would import pandas, to see whether it was given a series.
        pairs = zip(schema.types, map(pa.py_buffer, arrays), strict=True)
        return pa.Table.from_arrays(
            [pa.Array.from_buffers(kind, filled, [None, data]) for kind, data in pairs], schema=schema
        )

    for batch in forest_batches(record.packing, record.limits, prefixes):
        arrays = [np.broadcast_to(np.uint8(batch.root), len(batch)), batch.n_loops, batch.component, *batch.codes]
        done = 0
        while done < len(batch):
            if not filled:
                columns = [np.empty(size, dtype=kind) for kind in kinds]
            taken = min(size - filled, len(batch) - done)
            for column, array in zip(columns, arrays, strict=True):
                column[filled : filled + taken] = array[done : done + taken]
            filled, done = filled + taken, done + taken
            if filled == size:
                yield table()
                first, filled = first + size, 0
    if filled:
        yield table()
