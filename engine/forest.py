"""Forests as Python objects, with the names of their traits."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from loopforest.engine.generator import forest_batches
from loopforest.engine.graph import BasicGraph
from loopforest.engine.limits import Limits
from loopforest.engine.packing import FIRST_EDGE, LOOP, Packing


@dataclass(frozen=True)
class Forest:
    """A rooted 0/1 loop forest. Its edges are (source, target), and lead toward the root or a loop."""

    root: str
    loops: tuple[str, ...]
    edges: tuple[tuple[str, str], ...]
    root_component: tuple[str, ...]


def named_forests(graph: BasicGraph, names: Sequence[str], limits: Limits) -> Iterator[Forest]:
    packing = Packing.of(graph)
    edges = [
        [(names[source], names[graph.edges[edge][1]]) for edge in out] for source, out in enumerate(graph.outgoing)
    ]
    for batch in forest_batches(packing, limits):
        for digits, component in zip(packing.digits(batch.codes).tolist(), batch.component.tolist(), strict=True):
            yield Forest(
                names[batch.root],
                tuple(name for name, digit in zip(names, digits, strict=True) if digit == LOOP),
                tuple(own[digit - FIRST_EDGE] for own, digit in zip(edges, digits, strict=True) if digit >= FIRST_EDGE),
                tuple(name for trait, name in enumerate(names) if component >> trait & 1),
            )
