"""`count` and `forests`: what can be known of a graph's forests without a catalog."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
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
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, checked_filter, resolve_filter
from loopforest.queries.tabular import Tables, Tabular
from loopforest.storage.progress import track_share

_MAX_INT64 = 2**63 - 1


@dataclass(frozen=True)
class Counts(Tabular, Serializable):
    """The exact numbers of forests that `count` found.

    `to_arrow` and `to_pandas` give a row for each root. If the total is beyond 64-bit integers, the counts in those
    tables are text, which keeps every digit.

    Attributes
    ----------
    forests : int
        The number of forests that pass the filter.
    by_root : dict of str to int
        How many of them have each trait as their root.
    by_loops : list of int
        `by_loops[k]` is how many of them have k loops.

    Examples
    --------
    The two-drug model has 84 forests, of which 16 have no loop and so are spanning trees:

    >>> import loopforest as lf
    >>> counts = lf.count(lf.examples()["therapy"])
    >>> counts.forests, counts.by_loops
    (84, [16, 40, 24, 4])
    >>> counts.by_root
    {'1': 21, '2': 21, '3': 21, '4': 21}
    """

    forests: int
    by_root: dict[str, int]
    by_loops: list[int]

    _json_keys = ("forests", "by_root", "by_loops")

    def _tables(self) -> Tables:
        return {"trait": self._trait_columns}

    def _trait_columns(self) -> dict[str, Any]:
        counts = list(self.by_root.values())
        # Counts beyond Arrow's integers are given as text, which keeps every digit.
        return {"trait": list(self.by_root), "by_root": list(map(str, counts)) if self.forests > _MAX_INT64 else counts}


@track_share("Counting")
def count(model: ModelLike | igraph.Graph, filter: Filter | None = None) -> Counts:
    """Count a model's forests exactly, without listing them.

    Use it to see how large a catalog would be, and how much a filter would save. The counts depend on the graph of
    mutations, and not on the rates.

    Parameters
    ----------
    model : Model, path or igraph.Graph
        The model, its file, or just a graph. It may have up to 256 traits. An undirected edge runs both ways.
    filter : Filter, optional
        Count only the forests that pass it. It must be a count filter, as `Filter` defines them.

    Returns
    -------
    Counts
        The total, and the counts by root and by number of loops.

    Raises
    ------
    QueryError
        If the filter is not a count filter.
    ModelError
        If the model has too many traits.

    See Also
    --------
    forests : List them.
    build : Store them.

    Examples
    --------
    A landscape of four loci has over a hundred billion forests, but few of them have at most two edges:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["tem-4-loci"])
    >>> lf.count(model).forests
    115299450000
    >>> lf.count(model, lf.Filter(max_edges=2)).forests
    27408
    """
    loaded_model, limits = model_and_limits(model, filter, "count")
    by_root = count_by_root(loaded_model.graph, limits)
    return Counts(
        forests=sum(by_root),
        by_root=dict(zip(loaded_model.traits, by_root, strict=True)),
        by_loops=list(count_by_loops(loaded_model.graph, limits)),
    )


def forests(model: ModelLike | igraph.Graph, filter: Filter | None = None) -> Iterator[Forest]:
    """List a model's forests one at a time, without storing them.

    Each forest comes once, in the order of the ids that `build` would give. There can be billions, so `count` them
    first.

    Parameters
    ----------
    model : Model, path or igraph.Graph
        The model, its file, or just a graph. It may have up to 64 traits. An undirected edge runs both ways.
    filter : Filter, optional
        List only the forests that pass it. It may hold count filters, `connected` and `not_connected`.

    Yields
    ------
    Forest
        Each forest's root, loops and edges.

    Raises
    ------
    QueryError
        If the filter has other conditions. `select_forests` and `sql` take those.
    CatalogError
        If the model has more than 64 traits.

    See Also
    --------
    select_forests : The heaviest forests, with their weights.
    sql : Query the forests.

    Examples
    --------
    Two traits that mutate into each other have four forests:

    >>> import loopforest as lf
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, [("wild", "mutant", 1e-6), ("mutant", "wild", 1e-6)])
    >>> for forest in lf.forests(model):
    ...     print(forest.root, forest.loops, forest.edges)
    wild ('mutant',) ()
    wild () (('mutant', 'wild'),)
    mutant ('wild',) ()
    mutant () (('wild', 'mutant'),)
    """
    filter = checked_filter(filter)
    loaded_model, limits = model_and_limits(model, replace(filter, connected=(), not_connected=()), "forests")
    inside = _trait_bits(loaded_model, filter.connected, "connected")
    outside = _trait_bits(loaded_model, filter.not_connected, "not_connected")
    # This refuses a model with too many traits at the call, and not only when the first forest is asked for.
    mask_type(loaded_model.graph.n)
    return named_forests(loaded_model.graph, loaded_model.traits, limits, inside, outside)


def _trait_bits(model: Model, traits: Iterable[str], place: str) -> int:
    bits = 0
    for trait in traits:
        bits |= 1 << model.trait_number(trait, place)
    return bits


def model_and_limits(model: ModelLike | igraph.Graph, filter: Filter | None, command: str) -> tuple[Model, Limits]:
    """Load the model and resolve the filter, for a `command` that takes count filters only."""
    loaded_model = _model_of_graph(model) if isinstance(model, igraph.Graph) else as_model(model)
    check_size(len(loaded_model.traits))
    selection = resolve_filter(loaded_model, filter)
    if selection.needs_rows:
        raise QueryError(
            f"{command} takes count filters only (loops, edges, tagged edges and roots); "
            "apply other conditions with `solve` or `sql`."
        )
    notify(*selection.notices)
    return loaded_model, selection.limits


def _model_of_graph(graph: igraph.Graph) -> Model:
    """Forests depend on the graph alone, so any rates will do."""
    directed = graph if graph.is_directed() else graph.as_directed()
    names = vertex_names(graph)
    mutations = [(names[source], names[target], 1) for source, target in directed.get_edgelist()]
    return Model(dict.fromkeys(names, 0), mutations)
