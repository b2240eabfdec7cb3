"""Forests as Python objects, with the names of their traits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from loopforest.engine.display import Displayable
from loopforest.engine.forests.generator import forest_batches
from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import FIRST_EDGE, LOOP, Packing
from loopforest.engine.models.graph import BasicGraph


@dataclass(frozen=True)
class Forest(Displayable):
    """A rooted 0/1 loop forest. Its edges are (source, target), and lead toward the root or a loop."""

    root: str
    loops: tuple[str, ...]
    edges: tuple[tuple[str, str], ...]
    root_component: tuple[str, ...]


def named_forests(
    graph: BasicGraph, names: Sequence[str], limits: Limits, inside: int = 0, outside: int = 0
) -> Iterator[Forest]:
    """Yield the forests within the limits.

    `inside` and `outside` have a bit for each trait that must, or must not, lead to the root.
    """
    packing = Packing.of(graph)
    named_edges = [(names[source], names[target]) for source, target in graph.edges]
    edges_by_trait = [[named_edges[edge] for edge in outgoing] for outgoing in graph.outgoing]
    for batch in forest_batches(packing, limits):
        selected = ((batch.component & inside) == inside) & ((batch.component & outside) == 0)
        exits = packing.digits([codes[selected] for codes in batch.codes])
        for digits, component in zip(exits.tolist(), batch.component[selected].tolist(), strict=True):
            loops = []
            edges = []
            for trait, digit in enumerate(digits):
                if digit == LOOP:
                    loops.append(names[trait])
                elif digit >= FIRST_EDGE:
                    edges.append(edges_by_trait[trait][digit - FIRST_EDGE])
            root_component = tuple(name for trait, name in enumerate(names) if (component >> trait) & 1)
            yield Forest(names[batch.root], tuple(loops), tuple(edges), root_component)


@dataclass(frozen=True)
class WeightedForest(Forest):
    """`share` is the forest's signed part of the sum that it was chosen from, where there is one."""

    weight: float
    share: float | None = None


def forest_of(names: Sequence[str], root: int, targets: Mapping[int, int]) -> Forest:
    """Build the forest in which each trait but the root has this target, which for a loop is the trait itself."""

    def leads_to_root(trait: int) -> bool:
        while targets.get(trait, trait) != trait:
            trait = targets[trait]
        return trait == root

    exits = sorted(targets.items())
    return Forest(
        names[root],
        tuple(names[trait] for trait, target in exits if trait == target),
        tuple((names[trait], names[target]) for trait, target in exits if trait != target),
        tuple(name for trait, name in enumerate(names) if leads_to_root(trait)),
    )
