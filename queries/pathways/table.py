"""The relation `pathways`, exactly: each path from the anchor to a root, and its share of W[root, anchor]."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from loopforest.engine.errors import QueryError, join_names, notify
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import with_rising_precision
from loopforest.engine.numerics.spectrum import MAX_TRAITS, Spectrum
from loopforest.engine.options import Call, Option
from loopforest.engine.pathways.shares import PathShares, path_shares, step_factors
from loopforest.engine.pathways.steps import TooManyPaths, step_graph
from loopforest.queries.pathways.kept import kept_shares
from loopforest.queries.question import Question, beyond_precision_error
from loopforest.queries.sums.catalog_source import Source, with_source
from loopforest.queries.sums.steady_state import check_anchor
from loopforest.storage.progress import track_share

SCHEMA = pa.schema(
    {
        "anchor": pa.string(),
        "root": pa.string(),
        "path": pa.list_(pa.string()),
        "n_edges": pa.int32(),
        "share": pa.float64(),
    }
)
# Arrow holds at most 2 GiB of text in one piece of a column.
_BATCH_ROWS = 16_384


def needs_forests(question: Question) -> bool:
    """Say whether the question's pathways must be summed from a catalog. A choice of roots alone needs none."""
    if question.selection.needs_rows or question.measured_mean_fitness is not None:
        return True
    return not _keeps_whole_roots(question.selection.limits, question.model.graph)


@track_share("Listing pathways")
def pathway_table(question: Question, source: Source | None) -> pa.Table:
    """Give a row for each path from the anchor to a root, by root and then by falling share.

    Shares are of the forests that the question's filter and the catalog in `source` keep. Without a `source`, one is
    taken from the cache only if the question `needs_forests`.

    A path over an edge of rate zero has no row. Nor has a root that dies out, or one whose kept forests weigh nothing
    in sum, and a notice names those.
    """
    model = question.model
    if model.graph.n > MAX_TRAITS:
        raise _too_large_error(f"The model has {model.graph.n:,} traits, and exact pathways take at most {MAX_TRAITS}")
    spectrum = with_rising_precision(question.spectrum)
    if spectrum is None:
        raise beyond_precision_error()
    check_anchor(question, spectrum.leading)
    anchor = spectrum.anchor if question.anchor is None else question.anchor
    if source is None and needs_forests(question):
        return with_source(question.with_changes(method="catalog"), lambda cached: pathway_table(question, cached))

    roots = set(question.selection.limits.roots)
    if source is not None:
        roots &= set(source.binding.limits.roots)
    dying = {root for root in roots if spectrum.right[root].is_zero()}
    living = roots - dying
    if not living:
        paths = PathShares(np.zeros(1, dtype=np.intp), np.empty(0, dtype=np.intp), np.empty(0), n_out_of_range=0)
    elif source is not None and (needs_forests(question) or not _keeps_whole_roots(source.binding.limits, model.graph)):
        paths = kept_shares(question, source, anchor, living)
    else:
        paths = _shares_of_all_forests(question, spectrum, anchor, living)
    weightless = living - set(np.unique(paths.roots).tolist())
    notify(*_notices(model.traits, anchor, dying, weightless, paths.n_out_of_range))
    return _arrow_table(model.traits, anchor, paths)


def _keeps_whole_roots(limits: Limits, graph: BasicGraph) -> bool:
    """Say whether the limits keep every forest of the roots that they allow."""
    return replace(Limits.none(graph), roots=limits.roots).within(limits, graph)


def _shares_of_all_forests(question: Question, spectrum: Spectrum, anchor: int, roots: Collection[int]) -> PathShares:
    try:
        steps = step_graph(spectrum.live_graph, anchor, roots)
    except TooManyPaths:
        raise _too_large_error(f"The paths from {question.model.traits[anchor]!r} are too many to list") from None
    factors = with_rising_precision(lambda: step_factors(question.model.graph, question.spectrum(), steps.steps))
    if factors is None:
        raise beyond_precision_error()
    return path_shares(steps, factors, roots)


def _too_large_error(reason: str) -> QueryError:
    return QueryError(
        f"{reason}. Draw paths by their share with {Option('sample', placeholder='N')}, "
        f"or find the heaviest with {Call('explain', (Option('trait', placeholder='TRAIT'),))}."
    )


def _notices(
    names: Sequence[str], anchor: int, dying: Collection[int], weightless: Collection[int], n_out_of_range: int
) -> list[str]:
    def listed(traits: Collection[int]) -> str:
        return join_names(names[trait] for trait in sorted(traits))

    notices = []
    if dying:
        notices.append(
            f"`pathways` has no rows for traits that die out, as no chain of mutations leads to them from the anchor "
            f"{names[anchor]!r}: {listed(dying)}."
        )
    if weightless:
        notices.append(
            f"`pathways` has no rows for these roots: {listed(weightless)}. The anchor {names[anchor]!r} leads to them "
            "in no kept forest, or in forests whose weights sum to zero. Keep more forests."
        )
    if n_out_of_range:
        notices.append(
            f"`pathways` has shares outside the range of doubles, {n_out_of_range:,} in all. "
            "Those below 2.2e-308 are given as 0."
        )
    return notices


def _arrow_table(names: Sequence[str], anchor: int, paths: PathShares) -> pa.Table:
    name_array = _text_array(names)
    roots = paths.roots
    order = np.lexsort((-paths.shares, roots))
    numbered_paths = pa.ListArray.from_arrays(
        _number_array(paths.offsets.astype(np.int32)), _number_array(paths.traits)
    )
    n_edges = (np.diff(paths.offsets) - 1).astype(np.int32)
    batches = []
    for start in range(0, len(order), _BATCH_ROWS):
        rows = order[start : start + _BATCH_ROWS]
        batch_paths = numbered_paths.take(_number_array(rows))
        columns = [
            name_array.take(_number_array(np.full(len(rows), anchor))),
            name_array.take(_number_array(roots[rows])),
            pa.ListArray.from_arrays(batch_paths.offsets, name_array.take(batch_paths.values)),
            _number_array(n_edges[rows]),
            _number_array(paths.shares[rows]),
        ]
        batches.append(pa.record_batch(columns, schema=SCHEMA))
    return pa.Table.from_batches(batches, SCHEMA)


def _number_array(numbers: NDArray[Any]) -> pa.Array:
    # pa.array would import pandas, to see whether it was given a series.
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(numbers)])


def _text_array(texts: Sequence[str]) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(texts), [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    )
