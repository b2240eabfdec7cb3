"""`count` and `forests`: what can be known of a graph's forests without a catalog."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import igraph

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.forests.counts import count_by_loops, count_by_root
from loopforest.engine.forests.forest import Forest, named_forests
from loopforest.engine.forests.generator import mask_type
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph_objects import vertex_names
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import check_size
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, checked_filter, resolve_filter
from loopforest.queries.tabular import Tables, Tabular
from loopforest.storage.progress import track_share


@dataclass(frozen=True)
class Counts(Tabular):
    """Exact numbers of forests. `by_loops[k]` counts those with k loops."""

    forests: int
    by_root: dict[str, int]
    by_loops: list[int]

    def _tables(self) -> Tables:
        return {
            "trait": lambda: {
                "trait": list(self.by_root),
                "by_root": list(map(str, self.by_root.values()))
                if self.forests >= 2**63
                else list(self.by_root.values()),
            }
        }

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@track_share("Counting")
def count(model: ModelLike | igraph.Graph, filter: Filter | None = None) -> Counts:
    """Count the forests that pass a count filter, without listing them."""
    loaded, limits = counted(model, filter, "count")
    by_root = count_by_root(loaded.graph, limits)
    return Counts(
        sum(by_root), dict(zip(loaded.traits, by_root, strict=True)), list(count_by_loops(loaded.graph, limits))
    )


def forests(model: ModelLike | igraph.Graph, filter: Filter | None = None) -> Iterator[Forest]:
    """Yield each forest that passes the filter once, in the order of the ids that `build` would give.

    It takes count filters, `connected` and `not_connected`.
    """
    given = checked_filter(filter)
    loaded, limits = counted(model, replace(given, connected=(), not_connected=()), "forests")
    inside, outside = (
        sum({1 << loaded.trait_number(trait, place) for trait in getattr(given, place)})
        for place in ("connected", "not_connected")
    )
    mask_type(loaded.graph.n)
    return named_forests(loaded.graph, loaded.traits, limits, inside, outside)


def counted(model: ModelLike | igraph.Graph, filter: Filter | None, job: str) -> tuple[Model, Limits]:
    loaded = _unweighted(model) if isinstance(model, igraph.Graph) else as_model(model)
    check_size(len(loaded.traits))
    selection = resolve_filter(loaded, filter)
    if selection.needs_rows:
        raise QueryError(
            f"{job} takes count filters only (loops, edges, tagged edges and roots); "
            "apply other conditions with `solve` or `sql`."
        )
    notify(*selection.notices)
    return loaded, selection.limits


def _unweighted(graph: igraph.Graph) -> Model:
    """Forests depend on the graph alone, so any rates will do."""
    directed = graph if graph.is_directed() else graph.as_directed()
    names = vertex_names(graph)
    return Model(dict.fromkeys(names, 0), [(names[s], names[t], 1) for s, t in directed.get_edgelist()])
