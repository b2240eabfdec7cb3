"""Sum over forests without listing them: the adjugate of λ − R − M, truncated by count filters.

By the matrix-forest theorem, entry [i, j] of adj(A), with A = λ − R − M, sums the weights of the forests
rooted at i in which j leads to i. A forest takes each exit at most once. So if the weight of every counted
exit is multiplied by a variable, its *mark*, the coefficient of x^p in the adjugate sums just the forests
whose counts are p. Here x is the vector of marks, and p a tuple of powers with the total |p|.

Write A(x) = Σ A_p x^p. Then adj(A) = det(A) A⁻¹, and both factors are power series whose coefficients
follow from earlier ones:

    inverse       G_0 = A_0⁻¹       G_p = −G_0 Σ A_q G_(p−q)
    determinant   d_0 = det A_0     d_p = Σ t_q d_(p−q) / |p|,   with t_p = Σ |q| trace(A_q G_(p−q))

Each sum runs over 0 < q ≤ p. The first line restates A G = I. The second is Jacobi's formula,
det' = det · trace(A' G), for the derivative that scales all marks at once. Only the powers within the limits
are computed. A singular A_0 is dealt with in `Expansion._invertible_starts`.

All of this works in exact rationals and in balls.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import comb
from typing import Any, NamedTuple

from flint import arb, arb_mat, fmpq, fmpq_mat

from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import Number, is_zero
from loopforest.engine.numerics.spectrum import inverse

Powers = tuple[int, ...]
Matrix = Any  # fmpq_mat or arb_mat, the same throughout one expansion


class _Term(NamedTuple):
    """A coefficient of the inverse, with those of the determinant that keep their product within the limits."""

    power: int  # of the first mark, in this coefficient of the inverse
    inverse: Matrix
    determinants: dict[int, Any]  # summed by their power of the first mark


class Expansion:
    """The adjugate as a power series in the marks, for these weights of loops and edges.

    The first mark counts loops or edges, whichever needs fewer terms. Each other mark counts the edges of a budget.
    `by_loops` keeps the first mark even where the limits do not need it.
    """

    def __init__(
        self,
        graph: BasicGraph,
        loops: Sequence[Number],
        rates: Sequence[Number],
        limits: Limits,
        *,
        exact: bool,
        by_loops: bool = False,
    ) -> None:
        self.n = graph.n
        self.limits = limits
        self.matrix_type: Any = fmpq_mat if exact else arb_mat
        self.number_type: Any = fmpq if exact else arb

        without_budgets = Limits(limits.min_loops, limits.max_loops, limits.roots)
        budgets = [budget for budget in limits.budgets if not without_budgets.implies(budget, graph)]
        min_edges = graph.n - 1 - limits.max_loops
        max_edges = graph.n - 1 - limits.min_loops
        uses_first_mark = by_loops or limits.min_loops > 0 or limits.max_loops < graph.n - 1
        self.marks_loops = uses_first_mark and limits.max_loops < max_edges
        self.marks_edges = uses_first_mark and not self.marks_loops
        highest_first_power = min(limits.max_loops, max_edges) if uses_first_mark else 0
        self.highest_powers = (highest_first_power, *(budget.most for budget in budgets))
        self.lowest_first_power = limits.min_loops if self.marks_loops else min_edges
        self.unmarked = (0,) * len(self.highest_powers)

        self.coefficients: dict[Powers, Matrix] = defaultdict(self._zero_matrix)
        self._add_loops(loops)
        self.unmarked_classes = self._add_edges(graph, rates, budgets).classes

        nonzero_loops = sum(not is_zero(weight) for weight in loops)
        self.is_empty = limits.min_loops > min(limits.max_loops, nonzero_loops)

    def _add_loops(self, loops: Sequence[Number]) -> None:
        powers = (int(self.marks_loops), *self.unmarked[1:])
        for trait, weight in enumerate(loops):
            self.coefficients[powers][trait, trait] += weight

    def _add_edges(self, graph: BasicGraph, rates: Sequence[Number], budgets: Sequence[Budget]) -> BasicGraph:
        """Add each edge to the coefficient of its marks, and return the graph of the edges in A_0."""
        in_unmarked_part = []
        for edge, ((source, target), weight) in enumerate(zip(graph.edges, rates, strict=True)):
            powers = (int(self.marks_edges), *(int(edge in budget.edges) for budget in budgets))
            self.coefficients[powers][source, source] += weight
            self.coefficients[powers][target, source] -= weight
            in_unmarked_part.append(powers == self.unmarked and not is_zero(weight))
        return graph.with_only_edges(in_unmarked_part)

    def total(self) -> Matrix:
        """Compute W, whose entry [i, j] sums the forests rooted at i in which j leads to i, for every root."""
        total = self._zero_matrix()
        for term in self._terms():
            total += term.inverse * self._sum(term.determinants.values())
        return total

    def traces_by_loops(self) -> list[Any]:
        """Sum the forests with an allowed root, for each number of loops. This needs `by_loops`."""
        sums = [self.number_type(0)] * self.n
        for term in self._terms():
            trace = self._sum(term.inverse[root, root] for root in self.limits.roots)
            for determinant_power, determinant in term.determinants.items():
                power = term.power + determinant_power
                n_loops = power if self.marks_loops else self.n - 1 - power
                sums[n_loops] += trace * determinant
        return sums

    def _zero_matrix(self) -> Matrix:
        return self.matrix_type(self.n, self.n)

    def _sum(self, numbers: Iterable[Any]) -> Any:
        return sum(numbers, self.number_type(0))

    def _terms(self) -> Iterator[_Term]:
        if self.is_empty:
            return
        for multiplier, start in self._invertible_starts():
            inverses, determinants = self._series(start)
            for powers, coefficient in inverses.items():
                factors: dict[int, Any] = defaultdict(lambda: self.number_type(0))
                for determinant_powers in _powers_up_to(_minus(self.highest_powers, powers)):
                    if powers[0] + determinant_powers[0] >= self.lowest_first_power:
                        factors[determinant_powers[0]] += determinants[determinant_powers] * multiplier
                yield _Term(powers[0], coefficient, factors)

    def _invertible_starts(self) -> Iterator[tuple[int, Matrix]]:
        """Yield multipliers and invertible stand-ins for A_0, whose results, so multiplied, add up to that of A_0.

        If s times a lift is added to each of r diagonal entries, the adjugate is a polynomial of degree r in s.
        Its differences of order r + 1 vanish, so its values at s = 1, ..., r + 1 give that at s = 0.
        """
        unmarked_part = self.coefficients[self.unmarked]
        lifts = self._diagonal_lifts(unmarked_part)
        if not lifts:
            yield 1, unmarked_part
            return
        for multiple in range(1, len(lifts) + 2):
            start = self.matrix_type(unmarked_part)
            for trait, lift in lifts.items():
                start[trait, trait] += lift * multiple
            yield (-1) ** (multiple - 1) * comb(len(lifts) + 1, multiple), start

    def _diagonal_lifts(self, unmarked_part: Matrix) -> dict[int, Any]:
        """Find what to add to a few diagonal entries so that A_0 is invertible, as it is if each class's block is."""
        lifts = {}
        for members in self.unmarked_classes:
            block = self.matrix_type([[unmarked_part[row, column] for column in members] for row in members])
            lift = sum(map(abs, block.entries()), self.number_type(1))
            for position, trait in enumerate(members):
                if abs(block.det()) > 0:
                    break
                block[position, position] += lift
                lifts[trait] = lift
        return lifts

    def _series(self, start: Matrix) -> tuple[dict[Powers, Matrix], dict[Powers, Any]]:
        """Compute the coefficients G of the inverse and d of the determinant, with `start` as A_0."""
        start_inverse = start.inv() if self.matrix_type is fmpq_mat else inverse(start)
        inverses = {self.unmarked: start_inverse}
        determinants = {self.unmarked: start.det()}
        traces = {}
        for powers in itertools.islice(_powers_up_to(self.highest_powers), 1, None):
            total = self._zero_matrix()
            trace = self.number_type(0)
            for marks, coefficient in self.coefficients.items():
                earlier_powers = _minus(powers, marks)
                if marks != self.unmarked and earlier_powers in inverses:
                    product = coefficient * inverses[earlier_powers]
                    total += product
                    trace += self._sum(product[trait, trait] for trait in range(self.n)) * sum(marks)
            inverses[powers] = -(start_inverse * total)
            traces[powers] = trace
            terms = (traces[part] * determinants[_minus(powers, part)] for part in _powers_up_to(powers) if any(part))
            determinants[powers] = self._sum(terms) / sum(powers)
        return inverses, determinants


def _powers_up_to(highest: Sequence[int]) -> Iterator[Powers]:
    """List the tuples of powers within these bounds, each after all those that it exceeds."""
    return itertools.product(*(range(most + 1) for most in highest))


def _minus(powers: Powers, other: Powers) -> Powers:
    return tuple(power - subtracted for power, subtracted in zip(powers, other, strict=True))
