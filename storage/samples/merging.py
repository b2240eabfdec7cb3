"""Merge equal draws across batches, in bounded memory.

A forest or a path is a short list of numbers, and the bytes of that list are its key. DuckDB groups the keys, on disk
where they outgrow the memory, and gives them back in an order that depends on nothing but the draws: by root, then
the commonest first, then by key. A key is the whole draw and not a hash, so different draws are never merged.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa

from loopforest.engine.models.graph import Index
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.storage.catalogs.writer import ArrowStream
from loopforest.storage.connection import Connection, run_interruptibly

# With the high byte first, keys sort as their numbers do, on any machine.
_KEY_NUMBER = np.dtype(">i4")
_NUMBERS_PER_BATCH = 1 << 21
_MAX_BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class Draws:
    """Draws for one root. Draw k is the `numbers` from `offsets[k]` up to `offsets[k + 1]`."""

    offsets: Index
    numbers: Index
    signs: Index
    counts: Index

    @classmethod
    def of_forests(cls, batch: ForestBatch) -> "Draws":
        """A forest has a number for each edge: twice the edge's own, plus 1 if it is in the root's component."""
        return cls(batch.offsets, 2 * batch.edges + batch.in_component, batch.signs, batch.counts)

    @classmethod
    def of_paths(cls, batch: PathBatch) -> "Draws":
        return cls(batch.offsets, batch.traits, np.ones_like(batch.counts), batch.counts)

    def as_forests(self) -> ForestBatch:
        return ForestBatch(self.offsets, self.numbers // 2, self.numbers % 2 == 1, self.signs, self.counts)

    def as_paths(self) -> PathBatch:
        return PathBatch(self.offsets, self.numbers, self.counts)


class Merger:
    """Takes draws batch by batch, and then gives each distinct one once, with the sum of its counts."""

    def __init__(self, connection: Connection) -> None:
        # Its own connection can stream the merged rows while the other one stores them.
        self._connection = connection.cursor()
        self._connection.execute("CREATE TEMP TABLE draws (root INTEGER, key BLOB, sign TINYINT, count BIGINT)")
        self._longest_key = 0

    def close(self) -> None:
        self._connection.close()

    def add(self, root: int, draws: Draws) -> None:
        rows = len(draws.counts)
        if not rows:
            return
        self._longest_key = max(self._longest_key, int(np.diff(draws.offsets).max()))
        byte_offsets = draws.offsets.astype(np.int64) * _KEY_NUMBER.itemsize
        key_bytes = draws.numbers.astype(_KEY_NUMBER).tobytes()
        keys = pa.Array.from_buffers(
            pa.large_binary(), rows, [None, pa.py_buffer(byte_offsets), pa.py_buffer(key_bytes)]
        )
        table = pa.table(
            {
                "root": _arrow_integers(np.full(rows, root)),
                "key": keys,
                "sign": _arrow_integers(draws.signs),
                "count": _arrow_integers(draws.counts),
            }
        )
        run_interruptibly(
            self._connection, lambda: self._connection.from_arrow(ArrowStream(table)).insert_into("draws")
        )

    def merged(self) -> Iterator[tuple[int, Draws]]:
        """Yield the distinct draws in batches, each with its root."""
        query = (
            "SELECT root, key, sign, sum(count)::BIGINT AS total FROM draws "
            "GROUP BY root, key, sign ORDER BY root, total DESC, key"
        )
        for root, rows in batches_by_root(self._connection, query, self._longest_key):
            yield root, _draws_of_rows(rows)


def batches_by_root(connection: Connection, query: str, longest: int) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Stream a query whose first column is the number of a root. Yield runs of rows with one root, and that number.

    `longest` is the greatest length of a draw, which decides how many rows fit into a batch.
    """
    batch_rows = min(_MAX_BATCH_ROWS, max(1, _NUMBERS_PER_BATCH // max(1, longest)))
    reader = run_interruptibly(connection, lambda: connection.sql(query).to_arrow_reader(batch_rows))
    while (batch := run_interruptibly(connection, lambda: next(reader, None))) is not None:
        roots = np.from_dlpack(batch.column(0))
        changes = np.flatnonzero(np.diff(roots)) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(roots)]):
            yield int(roots[start]), batch.slice(start, stop - start)


def _arrow_integers(values: Index) -> pa.Array:
    """Wrap an array for Arrow. `pa.array` would import pandas, which takes longer than a small sample."""
    return pa.Array.from_buffers(pa.int64(), len(values), [None, pa.py_buffer(values.astype(np.int64))])


def _draws_of_rows(rows: pa.RecordBatch) -> Draws:
    keys = rows["key"].cast(pa.large_binary())
    _, offset_buffer, key_bytes = keys.buffers()
    byte_offsets = np.frombuffer(offset_buffer, np.int64)[keys.offset : keys.offset + len(keys) + 1]
    numbers = np.frombuffer(key_bytes[byte_offsets[0] : byte_offsets[-1]], _KEY_NUMBER)
    offsets = (byte_offsets - byte_offsets[0]) // _KEY_NUMBER.itemsize
    signs, counts = (np.from_dlpack(rows[name]).astype(np.int64) for name in ("sign", "total"))
    return Draws(offsets, numbers.astype(np.int32), signs, counts)
