"""The rows of a query, as forests."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.forests.forest import Forest, forest_of
from loopforest.engine.models.model import Model
from loopforest.queries.keys import SAMPLE_KEY

_ROWS_AT_A_TIME = 256


def rows_of(forests: Any) -> Iterable[Any]:
    """Give the rows of a table from Arrow, pandas or Polars, the items of a collection, or else the one item."""
    if hasattr(forests, "__arrow_c_stream__"):
        return _arrow_rows(forests)
    if isinstance(forests, Iterable) and not isinstance(forests, Mapping):
        return forests
    return [forests]


def is_from_sample(forests: Any) -> bool:
    """Say whether these are rows that `sql` took from a sample, which it marks in their schema."""
    metadata = getattr(getattr(forests, "schema", None), "metadata", None)
    return isinstance(metadata, Mapping) and SAMPLE_KEY in metadata


def _arrow_rows(table: Any) -> Iterator[dict[str, Any]]:
    import pyarrow as pa

    from loopforest.storage.times import python_values

    for batch in pa.RecordBatchReader.from_stream(table):
        for start in range(0, len(batch), _ROWS_AT_A_TIME):
            columns = map(python_values, batch.slice(start, _ROWS_AT_A_TIME).columns)
            yield from (dict(zip(batch.schema.names, row, strict=True)) for row in zip(*columns, strict=True))


def forest_in(row: Mapping[str, Any], model: Model) -> Forest:
    """Read the forest that a row describes, and check that it is one of this model."""
    edges = _edges_in(row)
    targets = {model.trait_number(source, "edges"): model.trait_number(target, "edges") for source, target in edges}
    # A trait with no edge out is the root, or has a loop.
    sinks = set(range(len(model.traits))) - targets.keys()
    roots = set(sinks)
    if row.get("root") is not None:
        roots &= {model.trait_number(row["root"], "root")}
    if row.get("loops") is not None:
        roots -= {model.trait_number(trait, "loops") for trait in row["loops"]}
    if len(roots) != 1 or len(targets) != len(edges) or _has_cycle(targets, sinks):
        raise QueryError(f"The row with the edges {edges} is no forest of this model; select the columns as they are.")
    return forest_of(model.traits, min(roots), targets | {trait: trait for trait in sinks - roots})


def _edges_in(row: Mapping[str, Any]) -> list[tuple[str, str]]:
    if row.get("edges") is None or (row.get("root") is None and row.get("loops") is None):
        raise QueryError(f"A row has {join_names(row)}; to draw a forest, select its edges, and its root or its loops.")
    try:
        return [(edge["source"], edge["target"]) for edge in row["edges"]]
    except (TypeError, KeyError, IndexError):
        raise QueryError(f"A row's edges are {row['edges']!r}; select the column edges as it is.") from None


def _has_cycle(targets: Mapping[int, int], sinks: set[int]) -> bool:
    """Tell whether the edges from some trait never lead to a sink."""
    drained = set(sinks)
    for _ in targets:
        drained |= {source for source, target in targets.items() if target in drained}
    return not drained.issuperset(targets)
