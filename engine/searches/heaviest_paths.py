"""The heaviest paths from the anchor to a trait, and the share of W[trait, anchor] through each exit.

A path weighs the product of its rates times the principal minor of λ − R − M without its traits. All paths
that start alike add up to an entry of a smaller inverse, so the search knows the exact share of each start.
"""

from collections.abc import Callable, Iterator
from functools import cache

from flint import arb, arb_mat

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import NeedsPrecision, is_zero
from loopforest.engine.numerics.spectrum import Spectrum, inverse, loop_matrix, solve_by_elimination
from loopforest.engine.searches.best_first import Step, best_first

# For a path, the weight of going on through each next trait and reaching the end, up to one factor.
ExitWeights = Callable[[tuple[int, ...]], dict[int, arb]]


def heaviest_paths(
    exits: ExitWeights, anchor: int, trait: int, top: int, limit: int
) -> tuple[list[tuple[tuple[int, ...], arb]], bool]:
    """Paths with their shares, and whether they are proven to be the heaviest."""

    def expand(step: Step) -> Iterator[Step]:
        weights = exits(step.choices)
        total = sum(weights.values(), arb(0))
        for target, weight in weights.items():
            share = step.payload * weight / total
            yield Step(-float(share.mid().log()), (*step.choices, target), target == trait, share)

    steps, proven = best_first(Step(0, (anchor,), anchor == trait, arb(1)), expand, top, limit)
    return [(step.choices, step.payload) for step in steps], proven


def exit_weights(graph: BasicGraph, found: Spectrum, trait: int) -> ExitWeights:
    @cache
    def onward(visited: frozenset[int]) -> dict[int, arb]:
        """For each trait that can still reach the end, the weight of all its ways there, up to one factor."""
        reached, queue = {trait}, [trait]
        for vertex in queue:
            fresh = set(found.live.igraph.predecessors(vertex)) - reached - visited
            reached |= fresh
            queue += sorted(fresh)
        unit = arb_mat(len(queue), 1, [1] + [0] * (len(queue) - 1))
        weights = solve_by_elimination(loop_matrix(graph, found.loops, found.rates, queue).transpose(), unit).entries()
        if not all(weight > 0 for weight in weights):
            raise NeedsPrecision
        return dict(zip(queue, weights, strict=True))

    def weights(path: tuple[int, ...]) -> dict[int, arb]:
        ways = onward(frozenset(path))
        exits = [(graph.edges[edge][1], found.rates[edge]) for edge in graph.outgoing[path[-1]]]
        return {target: ways[target] * rate for target, rate in exits if target in ways and not is_zero(rate)}

    return weights


class AnchorMinor:
    """λ − R − M without the anchor. Its determinant is W[anchor, anchor]."""

    def __init__(self, graph: BasicGraph, found: Spectrum, anchor: int) -> None:
        self.graph, self.found, self.anchor = graph, found, anchor
        self.others = [trait for trait in range(graph.n) if trait != anchor]
        self.matrix = loop_matrix(graph, found.loops, found.rates, self.others)
        self.right, self.left = ([entry / vector[anchor] for entry in vector] for vector in (found.right, found.left))

    def entry(self, root: int, trait: int) -> arb:
        """W[root, trait]."""
        return self.matrix.det() * self.right[root] * self.left[trait]

    def exit_shares(self, trait: int) -> tuple[list[arb], list[arb]]:
        """For each loop and each edge, the signed share of W[trait, anchor] in the forests that have it.

        W is linear in each weight, so that share is the weight times the derivative of log W by it.
        """
        green = inverse(self.matrix) if self.others else self.matrix
        place = {other: number for number, other in enumerate(self.others)}

        def at(row: int, column: int | None) -> arb:
            return (
                green[place[row], place[column]] if row in place and column in place and column is not None else arb(0)
            )

        def slope(source: int, target: int | None) -> arb:
            if source == trait:
                return arb(0)
            through = (at(trait, source) - at(trait, target)) * self.right[source] / self.right[trait]
            return at(source, source) - at(source, target) - through

        loops = [slope(source, None) * weight for source, weight in enumerate(self.found.loops)]
        return loops, [slope(*edge) * rate for edge, rate in zip(self.graph.edges, self.found.rates, strict=True)]
