"""Find the heaviest paths from the anchor to a trait, and the share of W[trait, anchor] in forests with each exit.

In every forest of W[trait, anchor], one path leads from the anchor to the trait. The forests with a given path
weigh, together, the product of its rates times the principal minor of λ − R − M without its traits.

Take the start of a path, and let B be λ − R − M without the traits of that start. By Cramer's rule, all ways on
through a next trait u weigh the rate into u times B⁻¹[trait, u], up to a factor that is the same for every u.
So one linear solve splits the exact share of a start among its next traits. No share is negative, so that of a
start bounds that of each path which continues it, and a best-first search meets the heaviest paths first.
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
    """Find the heaviest paths with their shares, and say whether they are proven to be the heaviest."""

    def expand(step: Step) -> Iterator[Step]:
        weights = exits(step.choices)
        total = sum(weights.values(), arb(0))
        for target, weight in weights.items():
            share = step.payload * weight / total
            yield Step(-float(share.mid().log()), (*step.choices, target), target == trait, share)

    start = Step(cost=0, choices=(anchor,), complete=anchor == trait, payload=arb(1))
    steps, proven = best_first(start, expand, top, limit)
    return [(step.choices, step.payload) for step in steps], proven


def exit_weights(graph: BasicGraph, spectrum: Spectrum, trait: int) -> ExitWeights:
    """Make the function that weighs the next traits of a path that is to end at `trait`."""

    @cache
    def onward_weights(visited: frozenset[int]) -> dict[int, arb]:
        """Weigh all ways to the end from each trait that can still reach it, up to one factor."""
        sources = _traits_leading_to(spectrum.live_graph, trait, avoided=visited)
        matrix = loop_matrix(graph, spectrum.loops, spectrum.rates, sources)
        unit_vector = arb_mat(len(sources), 1)
        unit_vector[0, 0] = 1
        weights = solve_by_elimination(matrix.transpose(), unit_vector).entries()
        if not all(weight > 0 for weight in weights):
            raise NeedsPrecision
        return dict(zip(sources, weights, strict=True))

    def next_weights(path: tuple[int, ...]) -> dict[int, arb]:
        onward = onward_weights(frozenset(path))
        exits = [(graph.edges[edge][1], spectrum.rates[edge]) for edge in graph.outgoing[path[-1]]]
        return {target: onward[target] * rate for target, rate in exits if target in onward and not is_zero(rate)}

    return next_weights


def _traits_leading_to(graph: BasicGraph, end: int, avoided: frozenset[int]) -> list[int]:
    """List `end` and then, nearest first, the traits that reach it without passing the avoided ones."""
    reached = {end}
    queue = [end]
    for trait in queue:
        new_traits = set(graph.igraph.predecessors(trait)) - reached - avoided
        reached |= new_traits
        queue += sorted(new_traits)
    return queue


class AnchorMinor:
    """λ − R − M without the anchor. Its determinant is W[anchor, anchor]."""

    def __init__(self, graph: BasicGraph, spectrum: Spectrum, anchor: int) -> None:
        self.graph = graph
        self.spectrum = spectrum
        self.anchor = anchor
        self.others = [trait for trait in range(graph.n) if trait != anchor]
        self.matrix = loop_matrix(graph, spectrum.loops, spectrum.rates, self.others)
        self.right = [entry / spectrum.right[anchor] for entry in spectrum.right]
        self.left = [entry / spectrum.left[anchor] for entry in spectrum.left]

    def entry(self, root: int, trait: int) -> arb:
        """Compute W[root, trait]. At the mean fitness, W is a multiple of the eigenvectors' outer product."""
        return self.matrix.det() * self.right[root] * self.left[trait]

    def exit_shares(self, trait: int) -> tuple[list[arb], list[arb]]:
        """Give, for each loop and each edge, the signed share of W[trait, anchor] in the forests that have it.

        W is linear in each weight, so that share is the weight times the derivative of log W by it.
        """
        minor_inverse = inverse(self.matrix) if self.others else self.matrix
        position = {other: number for number, other in enumerate(self.others)}

        def inverse_entry(row: int, column: int | None) -> arb:
            if column is None or self.anchor in (row, column):
                return arb(0)
            return minor_inverse[position[row], position[column]]

        def log_derivative(source: int, target: int | None) -> arb:
            """Differentiate log W = log det + log right[trait] by the weight of an exit. A loop has no target."""
            if source == trait:
                return arb(0)
            determinant_gain = inverse_entry(source, source) - inverse_entry(source, target)
            lost_flow = inverse_entry(trait, source) - inverse_entry(trait, target)
            return determinant_gain - lost_flow * self.right[source] / self.right[trait]

        loop_shares = [log_derivative(source, None) * weight for source, weight in enumerate(self.spectrum.loops)]
        edge_shares = [
            log_derivative(source, target) * rate
            for (source, target), rate in zip(self.graph.edges, self.spectrum.rates, strict=True)
        ]
        return loop_shares, edge_shares
