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
class Sums(Generic[BallsT]):
    """`joined[i, j]` is W: the forests rooted at i in which j leads to i. `parted` sums those in which it does not."""

    joined: BallsT
    parted: BallsT | None = None

    @classmethod
    def of_eigenvectors(cls, right: BallsT, left: BallsT) -> "Sums[BallsT]":
        return cls(right[:, None] * left[None, :])

    def diagonal(self) -> BallsT:
        traits = np.arange(len(self.joined))
        return self.joined[traits, traits]

    def apart(self, roots: Any, traits: Any) -> BallsT:
        if self.parted is not None:
            return self.parted[roots, traits]
        return self.joined[roots, roots] - self.joined[roots, traits]

    def arbs(self) -> "Sums[ArbBalls]":
        return Sums(self.joined.arbs(), None if self.parted is None else self.parted.arbs())


def determinant_sums(question: Question) -> Sums[ArbBalls]:
    """At the working precision."""
    if question.whole:
        found = question.spectrum()
        return Sums.of_eigenvectors(ArbBalls.of(found.right), ArbBalls.of(found.left))
    graph, limits = question.model.graph, question.selection.limits
    loops, rates = question.weights()
    joined = ArbBalls.of_matrix(Expansion(graph, loops, rates, limits, exact=False).total())[:, :, None]
    # Sums with no forest in them are exactly zero, which balls would take many digits to suggest.
    empty = live_graph(graph, rates).steps > graph.n - 1 - limits.min_loops
    empty[[root not in limits.roots for root in range(graph.n)]] = True
    only_trees = limits.max_loops == 0 or all(map(is_zero, loops))
    return Sums(joined.zeroed(empty), ArbBalls.zeros(graph.n, graph.n, 1) if only_trees else None)


def limited(question: Question, limits: Limits) -> Question:
    """The question with these count filters alone, by determinants."""
    selection = Selection(limits, ("true",), question.selection.tags)
    return question.varied(selection=selection, method="determinant", catalog=None)


def has_denominator(question: Question, limits: Limits) -> bool:
    """Whether these count filters keep some weight of the forests rooted at the anchor."""
    try:
        with working_precision(LADDER[1]):
            anchor = question.spectrum().anchor if question.anchor is None else question.anchor
            return bool(abs(determinant_sums(limited(question, limits)).joined.values[anchor, anchor, 0]) > 0)
    except (ModelError, NeedsPrecision):
        return True
