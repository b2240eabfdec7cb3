"""Recognise one graph under other names and in another order."""

from collections.abc import Hashable
from typing import NamedTuple

import igraph

from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph


class Canonical(NamedTuple):
    """`form` is equal for graphs that differ only in their numbering; `order` lists the traits as it numbers them."""

    form: Hashable
    order: tuple[int, ...]


def canonical(graph: BasicGraph, limits: Limits | None = None) -> Canonical:
    """With limits, the labelling also respects their roots and the edges that their budgets count."""
    limits = limits or Limits.none(graph)
    # igraph colours vertices only, so each edge becomes a vertex between its ends.
    kinds: list[tuple[int, ...]] = [(0, trait in limits.roots) for trait in range(graph.n)]
    arcs = []
    for edge, (source, target) in enumerate(graph.edges):
        kinds.append((1, *(edge in budget.edges for budget in limits.budgets)))
        arcs += [(source, graph.n + edge), (graph.n + edge, target)]
    palette = sorted(set(kinds))
    whole = igraph.Graph(n=len(kinds), edges=arcs, directed=True)
    whole.vs["number"] = range(len(kinds))
    permutation = whole.canonical_permutation(color=[palette.index(kind) for kind in kinds])
    order = tuple(number for number in whole.permute_vertices(permutation).vs["number"] if number < graph.n)
    place = {trait: number for number, trait in enumerate(order)}
    edges = sorted((place[s], place[t], kinds[graph.n + edge]) for edge, (s, t) in enumerate(graph.edges))
    return Canonical((tuple(kinds[trait] for trait in order), tuple(edges)), order)


def matching(first: Canonical, second: Canonical) -> tuple[int, ...] | None:
    """For each trait of the first graph its trait in the second, or None if the graphs differ."""
    if first.form != second.form:
        return None
    return tuple(other for _, other in sorted(zip(first.order, second.order, strict=True)))
