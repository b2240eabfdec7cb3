"""A model and its draws as Arrow rows of the stored tables, which `relations` describes."""

from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.storage.catalogs.rows import ROW_GROUP

_CODED_TEXT = pa.dictionary(pa.int32(), pa.large_string())
EDGE_SCHEMA = pa.schema({"edge_id": pa.int32(), "source": _CODED_TEXT, "target": _CODED_TEXT, "tag": _CODED_TEXT})


class SampleRows:
    """Makes the rows of a sample of one model. Each table has the columns of the stored one, in the same order."""

    def __init__(self, model: Model) -> None:
        self._model = model

    @cached_property
    def _names(self) -> pa.Array:
        return _texts(self._model.traits)

    def traits(self) -> pa.Table:
        """Give the rows of `traits`."""
        return pa.table({"trait_id": _numbers(np.arange(len(self._names), dtype=np.int32)), "name": self._names})

    def edges(self) -> pa.Table:
        """Give the rows of `edges`. Names are numbers into a dictionary, so millions of rows take little memory."""
        graph = self._model.graph
        table = pa.table(
            {
                "edge_id": _numbers(np.arange(len(graph.sources), dtype=np.int32)),
                "source": self._coded_names(graph.sources),
                "target": self._coded_names(graph.targets),
                "tag": self._edge_tags(),
            }
        )
        return pa.Table.from_batches(table.to_batches(ROW_GROUP), EDGE_SCHEMA)

    def forests(self, root: int, batch: ForestBatch, first_id: int, log10_draw_weight: float) -> pa.Table:
        """Give the rows of `forest_rows` for distinct forests, with ids that count from `first_id`.

        One draw weighs its sign times `10**log10_draw_weight`.
        """
        graph = self._model.graph
        count = len(batch.counts)
        sources = graph.sources[batch.edges]
        return pa.table(
            {
                "forest_id": _numbers(np.arange(first_id, first_id + count, dtype=np.int64)),
                "root": self._names_at(np.full(count, root)),
                "sources": _lists(batch.offsets, self._names_at(sources)),
                "targets": _lists(batch.offsets, self._names_at(graph.targets[batch.edges])),
                "edge_ids": _lists(batch.offsets, _numbers(batch.edges.astype(np.int32))),
                "component": self._components(root, batch, sources),
                "tag_counts": self._tag_counts(batch),
                "sign": _numbers(batch.signs.astype(np.int8)),
                "log10_draw_weight": _numbers(np.full(count, log10_draw_weight, dtype=np.float64)),
                "draws": _numbers(batch.counts.astype(np.int64)),
            }
        )

    def paths(self, root: int, batch: PathBatch, drawn: int) -> pa.Table:
        """Give the rows of `path_rows` for distinct paths. `drawn` counts all the draws for this root."""
        return pa.table(
            {
                "root": self._names_at(np.full(len(batch.counts), root)),
                "path": _lists(batch.offsets, self._names_at(batch.traits)),
                "draws": _numbers(batch.counts.astype(np.int64)),
                "share": _numbers(batch.counts / drawn),
            }
        )

    def _names_at(self, traits: Index) -> pa.Array:
        return self._coded_names(traits).dictionary_decode()

    def _coded_names(self, traits: Index) -> pa.DictionaryArray:
        return pa.DictionaryArray.from_arrays(_numbers(traits.astype(np.int32, copy=False)), self._names, safe=False)

    def _edge_tags(self) -> pa.Array:
        edges = self._model.edges
        if edges.tag_codes is None:
            return pa.DictionaryArray.from_arrays(pa.nulls(len(edges), pa.int32()), _texts(("",)))
        has_tag = np.array([tag is not None for tag in edges.tags], dtype=bool)[edges.tag_codes]
        validity = pa.py_buffer(np.packbits(has_tag, bitorder="little"))
        codes = pa.Array.from_buffers(
            pa.int32(), len(edges), [validity, pa.py_buffer(edges.tag_codes.astype(np.int32))]
        )
        return pa.DictionaryArray.from_arrays(codes, _texts(tuple(tag or "" for tag in edges.tags)))

    def _components(self, root: int, batch: ForestBatch, sources: Index) -> pa.Array:
        """List the sources that lead to the root, with the root put in its place among them."""
        offsets = _marked_before(batch.in_component)[batch.offsets]
        members = sources[batch.in_component]
        members_before_root = np.diff(_marked_before(members < root)[offsets])
        members = np.insert(members, offsets[:-1] + members_before_root, root)
        return _lists(offsets + np.arange(len(offsets)), self._names_at(members))

    def _tag_counts(self, batch: ForestBatch) -> pa.Array:
        edges = self._model.edges
        codes = [code for code, tag in enumerate(edges.tags) if tag is not None]
        counts = np.zeros((len(batch.counts), len(codes)), dtype=np.int32)
        if edges.tag_codes is not None:
            batch_codes = edges.tag_codes[batch.edges]
            for column, code in enumerate(codes):
                counts[:, column] = np.diff(_marked_before(batch_codes == code)[batch.offsets])
        return _lists(np.arange(len(counts) + 1) * len(codes), _numbers(counts.ravel()))


def _marked_before(is_marked: NDArray[np.bool_]) -> Index:
    """Count the marked entries before each position, and before the end."""
    return np.concatenate([[0], np.cumsum(is_marked)])


def _numbers(values: NDArray[Any]) -> pa.Array:
    # pa.array would import pandas, to see whether it was given a series.
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def _texts(texts: tuple[str, ...]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def _lists(offsets: Index, members: pa.Array) -> pa.Array:
    buffers = [None, pa.py_buffer(offsets.astype(np.int64))]
    return pa.Array.from_buffers(pa.large_list(members.type), len(offsets) - 1, buffers, children=[members])
