"""Recognise one graph under other names and in another order."""

from collections.abc import Hashable
from typing import NamedTuple

import igraph

from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph

# A colour starts with what its vertex stands for.
_TRAIT, _EDGE = 0, 1


class Canonical(NamedTuple):
    """`form` is equal for graphs that differ only in their numbering; `order` lists the traits as it numbers them."""

    form: Hashable
    order: tuple[int, ...]


def canonical_form(graph: BasicGraph, limits: Limits | None = None) -> Canonical:
    """Number the traits in a way that depends only on the shape of the graph.

    With limits, the numbering also respects their roots and the edges that their budgets count.
    """
    limits = limits or Limits.none(graph)
    trait_colours = [(_TRAIT, trait in limits.roots) for trait in range(graph.n)]
    edge_colours = []
    # igraph colours vertices only, so each edge becomes a vertex between its ends.
    arcs = []
    for edge, (source, target) in enumerate(graph.edges):
        edge_colours.append((_EDGE, *(edge in budget.edges for budget in limits.budgets)))
        arcs += [(source, graph.n + edge), (graph.n + edge, target)]
    colours: list[tuple[int, ...]] = [*trait_colours, *edge_colours]
    palette = sorted(set(colours))
    subdivided = igraph.Graph(n=len(colours), edges=arcs, directed=True)
    subdivided.vs["number"] = range(len(colours))
    permutation = subdivided.canonical_permutation(color=[palette.index(colour) for colour in colours])
    order = tuple(number for number in subdivided.permute_vertices(permutation).vs["number"] if number < graph.n)

    position = {trait: number for number, trait in enumerate(order)}
    edges = sorted(
        (position[source], position[target], colour)
        for (source, target), colour in zip(graph.edges, edge_colours, strict=True)
    )
    return Canonical(form=(tuple(trait_colours[trait] for trait in order), tuple(edges)), order=order)


def match_traits(first: Canonical, second: Canonical) -> tuple[int, ...] | None:
    """Give each trait of the first graph its trait in the second, or return None if the graphs differ."""
    if first.form != second.form:
        return None
    return tuple(other for _, other in sorted(zip(first.order, second.order, strict=True)))
