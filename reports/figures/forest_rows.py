"""The rows of a query, as forests."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.forests.forest import Forest, forest_of
from loopforest.engine.models.model import Model


def rows_of(given: Any) -> Iterable[Any]:
    """Of a table from Arrow, pandas or Polars. Anything else is its own items."""
    if hasattr(given, "__arrow_c_stream__"):
        return _arrow_rows(given)
    return given if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]


def _arrow_rows(table: Any) -> Iterator[dict[str, Any]]:
    import pyarrow as pa

    from loopforest.storage.times import python_values

    for batch in pa.RecordBatchReader.from_stream(table):
        for start in range(0, len(batch), 256):
            columns = map(python_values, batch.slice(start, 256).columns)
            yield from (dict(zip(batch.schema.names, row, strict=True)) for row in zip(*columns, strict=True))


def forest_in(row: Mapping[str, Any], model: Model) -> Forest:
    if row.get("edges") is None or (row.get("root") is None and row.get("loops") is None):
        raise QueryError(f"A row has {join_names(row)}; to draw a forest, select its edges, and its root or its loops.")
    try:
        edges = [(edge["source"], edge["target"]) for edge in row["edges"]]
    except (TypeError, KeyError, IndexError):
        raise QueryError(f"A row's edges are {row['edges']!r}; select the column edges as it is.") from None
    targets = {model.trait_number(source, "edges"): model.trait_number(target, "edges") for source, target in edges}
    sinks = set(range(len(model.traits))) - targets.keys()
    roots = sinks if row.get("root") is None else sinks & {model.trait_number(row["root"], "root")}
    if row.get("loops") is not None:
        roots = roots - {model.trait_number(trait, "loops") for trait in row["loops"]}
    reached = sinks
    for _ in targets:
        reached = reached | {source for source, target in targets.items() if target in reached}
    if len(roots) != 1 or len(targets) != len(edges) or len(reached) < len(model.traits):
        raise QueryError(f"The row with the edges {edges} is no forest of this model; select the columns as they are.")
    return forest_of(model.traits, min(roots), targets | {trait: trait for trait in sinks - roots})
