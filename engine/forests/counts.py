"""Exact numbers of forests, before any is generated: the adjugate with every weight 1."""

from functools import lru_cache

from flint import fmpq, fmpz_mat

from loopforest.engine.forests.adjugate import Expansion
from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numerics.spectrum import check_size


def _unit_expansion(graph: BasicGraph, limits: Limits, by_loops: bool = False) -> Expansion:
    check_size(graph.n)
    return Expansion(graph, [fmpq(1)] * graph.n, [fmpq(1)] * len(graph.edges), limits, exact=True, by_loops=by_loops)


@lru_cache(maxsize=64)
def count_by_root(graph: BasicGraph, limits: Limits) -> tuple[int, ...]:
    """Count the forests within the limits that have each trait as their root."""
    total = _unit_expansion(graph, limits).total()
    return tuple(int(total[root, root]) if root in limits.roots else 0 for root in range(graph.n))


def count_forests(graph: BasicGraph, limits: Limits) -> int:
    return sum(count_by_root(graph, limits))


def count_by_loops(graph: BasicGraph, limits: Limits) -> tuple[int, ...]:
    """Count the forests within the limits that have 0, 1, ..., n - 1 loops."""
    if limits.budgets or len(limits.roots) < graph.n:
        return tuple(map(int, _unit_expansion(graph, limits, by_loops=True).traces_by_loops()))
    # The characteristic polynomial counts forests by their number of sinks, any of which can be the root.
    check_size(graph.n)
    flows = fmpz_mat(graph.n, graph.n)
    for source, target in graph.edges:
        flows[source, source] -= 1
        flows[target, source] += 1
    counts = flows.charpoly().derivative()
    return tuple(int(counts[loops]) if limits.min_loops <= loops <= limits.max_loops else 0 for loops in range(graph.n))


def count_joined(graph: BasicGraph, limits: Limits, trait: int) -> int:
    """Count the forests in which the trait leads to the root."""
    total = _unit_expansion(graph, limits).total()
    return sum(int(total[root, trait]) for root in limits.roots)
