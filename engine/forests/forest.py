"""Forests as Python objects, with the names of their traits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from loopforest.engine.display import Displayable
from loopforest.engine.forests.generator import forest_batches
from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import FIRST_EDGE, LOOP, Packing
from loopforest.engine.models.graph import BasicGraph


@dataclass(frozen=True)
class Forest(Displayable):
    """A rooted 0/1 loop forest: one term in the sums that give a steady state.

    One trait, the root, has no exit. Every other trait takes one exit, which is either a mutation that leaves it or its
    own loop. Following the mutations from any trait leads to the root or to a loop, and never in a circle.

    Attributes
    ----------
    root : str
        The trait that has no exit.
    loops : tuple of str
        The traits that take their loop.
    edges : tuple of (str, str)
        The mutations that the other traits take, each as `(source, target)`.
    root_component : tuple of str
        The root and the traits that lead to it.

    See Also
    --------
    forests : List the forests of a model.
    WeightedForest : A forest with its weight.
    draw : Draw forests.

    Examples
    --------
    The only forest in which the wild type leads to the double mutant:

    >>> import loopforest as lf
    >>> mutations = [("wild", "single", 1e-6), ("single", "double", 1e-6)]
    >>> model = lf.Model({"wild": 1.0, "single": 0.9, "double": 0.8}, mutations)
    >>> (forest,) = lf.forests(model, lf.Filter(roots="double", connected="wild"))
    >>> forest.edges
    (('wild', 'single'), ('single', 'double'))
    >>> forest.loops
    ()
    """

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
    """A `Forest` with its weight at the rates of a model.

    Attributes
    ----------
    root : str
        The trait that has no exit.
    loops : tuple of str
        The traits that take their loop.
    edges : tuple of (str, str)
        The mutations that the other traits take, each as `(source, target)`.
    root_component : tuple of str
        The root and the traits that lead to it.
    weight : float
        The product of the weights of its exits. A mutation weighs its rate. A loop weighs mean fitness minus the
        trait's growth rate, which is negative for a trait that is fitter than the mean.
    share : float or None
        In the result of `explain`, the forest's part of the sum that it was chosen from. It can be negative.
        `select_forests` leaves it None.

    See Also
    --------
    select_forests, explain : The functions that return these.

    Examples
    --------
    In the heaviest forest of the two-drug model, the fittest trait is the root and all others take their loops:

    >>> import loopforest as lf
    >>> (forest,) = lf.select_forests(lf.examples()["therapy"], top=1)
    >>> forest.root, forest.loops, round(forest.weight, 3)
    ('4', ('1', '2', '3'), 2.033)
    """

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
