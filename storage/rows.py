"""The generator's batches as Arrow tables of stored rows."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from loopforest.engine.generator import Prefix, forest_batches
from loopforest.storage.record import Record

ROW_GROUP = 122_880  # DuckDB's; whole groups go straight to the file


def row_tables(
    record: Record, size: int, prefixes: Iterable[Prefix] | None = None, first: int = 0
) -> Iterator[pa.Table]:
    """Tables of `size` rows, the last one shorter, with ids that count from `first`."""
    names = ["root_id", "n_loops", "component", *(f"pack_{number}" for number in range(len(record.packing.packs)))]
    columns: list[np.ndarray] = []
    filled = 0

    def table() -> pa.Table:
        arrays = [np.arange(first, first + filled, dtype=np.int64), *(column[:filled] for column in columns)]
        return pa.table(list(map(_arrow, arrays)), names=["forest_id", *names])

    for batch in forest_batches(record.packing, record.limits, prefixes):
        arrays = [np.broadcast_to(np.uint8(batch.root), len(batch)), batch.n_loops, batch.component, *batch.codes]
        done = 0
        while done < len(batch):
            if not filled:
                columns = [np.empty(size, dtype=array.dtype) for array in arrays]
            taken = min(size - filled, len(batch) - done)
            for column, array in zip(columns, arrays, strict=True):
                column[filled : filled + taken] = array[done : done + taken]
            filled, done = filled + taken, done + taken
            if filled == size:
                yield table()
                first, filled = first + size, 0
    if filled:
        yield table()


def _arrow(array: np.ndarray) -> pa.Array:
    # pa.array would import pandas, to see whether this is a series.
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, pa.py_buffer(array)])
