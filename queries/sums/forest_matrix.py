"""Lemma 1's matrix W, as both methods deliver it: known up to one positive factor at each point."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.forests.adjugate import Expansion
from loopforest.engine.forests.limits import Limits
from loopforest.engine.numbers.balls import ArbBalls, BallsT
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, is_zero, working_precision
from loopforest.engine.numerics.spectrum import live_graph
from loopforest.queries.filters import Selection
from loopforest.queries.question import Question


@dataclass(frozen=True)
class ForestSums(Generic[BallsT]):
    """Sums of forests' weights, by root and by trait. The last axis runs over points.

    `connected[i, j]` is W[i, j], the sum over the forests rooted at i in which j leads to i. `disconnected[i, j]` is
    the sum over those in which it does not, if the method can give that without a subtraction.
    """

    connected: BallsT
    disconnected: BallsT | None = None

    @classmethod
    def of_eigenvectors(cls, right: BallsT, left: BallsT) -> "ForestSums[BallsT]":
        """Make the W of all forests, which is the outer product of the leading eigenvectors."""
        return cls(right[:, None] * left[None, :])

    def diagonal(self) -> BallsT:
        traits = np.arange(len(self.connected))
        return self.connected[traits, traits]

    def disconnected_at(self, roots: Any, traits: Any) -> BallsT:
        """For each pair of a root and a trait, sum the forests of that root in which the trait does not lead to it."""
        if self.disconnected is not None:
            return self.disconnected[roots, traits]
        return self.connected[roots, roots] - self.connected[roots, traits]

    def arbs(self) -> "ForestSums[ArbBalls]":
        return ForestSums(self.connected.arbs(), None if self.disconnected is None else self.disconnected.arbs())


def determinant_sums(question: Question) -> ForestSums[ArbBalls]:
    """Compute W without listing forests, at the working precision."""
    if question.is_exact:
        spectrum = question.spectrum()
        return ForestSums.of_eigenvectors(ArbBalls.of(spectrum.right), ArbBalls.of(spectrum.left))
    graph = question.model.graph
    limits = question.selection.limits
    loops, rates = question.weights()
    joined = ArbBalls.of_matrix(Expansion(graph, loops, rates, limits, exact=False).total())[:, :, None]
    # Sums with no forest in them are exactly zero, which balls would take many digits to suggest.
    max_edges = graph.n - 1 - limits.min_loops
    has_no_forest = live_graph(graph, rates).path_lengths > max_edges
    has_no_forest[[root not in limits.roots for root in range(graph.n)]] = True
    # In a spanning tree, every trait leads to the root.
    only_trees = limits.max_loops == 0 or all(map(is_zero, loops))
    parted = ArbBalls.zeros(graph.n, graph.n, 1) if only_trees else None
    return ForestSums(joined.with_zeros(has_no_forest), parted)


def with_limits(question: Question, limits: Limits) -> Question:
    """Ask the question with these count filters alone, by determinants."""
    selection = Selection(limits, ("true",), question.selection.tags)
    return question.with_changes(selection=selection, method="determinant", catalog=None)


def has_denominator(question: Question, limits: Limits) -> bool:
    """Say whether these count filters keep some weight of the forests rooted at the anchor."""
    try:
        with working_precision(LADDER[1]):
            anchor = question.spectrum().anchor if question.anchor is None else question.anchor
            sums = determinant_sums(with_limits(question, limits))
            return bool(abs(sums.connected.values[anchor, anchor, 0]) > 0)
    except (ModelError, NeedsPrecision):
        return True
