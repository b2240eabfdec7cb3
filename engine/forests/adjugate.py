"""Sums over forests without listing them: the adjugate of λ − R − M, truncated by count filters.

Each counted exit is marked with a variable, and the adjugate is expanded as a power series in the
marks, as far as the limits reach. Its coefficients are the sums over the forests with those counts.
It works in exact rationals and in balls.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import comb
from typing import Any

from flint import arb, arb_mat, fmpq, fmpq_mat

from loopforest.engine.forests.limits import Limits
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import Number, is_zero
from loopforest.engine.numerics.spectrum import inverse

Powers = tuple[int, ...]
Matrix = Any  # fmpq_mat or arb_mat, the same throughout one expansion


class Expansion:
    """The first mark counts loops or edges, whichever needs fewer terms. The others count budgets."""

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
        self.n, self.limits = graph.n, limits
        self.matrix: Any = fmpq_mat if exact else arb_mat
        self.number: Any = fmpq if exact else arb
        free = Limits(limits.min_loops, limits.max_loops, limits.roots)
        budgets = [budget for budget in limits.budgets if not free.implies(budget, graph)]
        max_edges = graph.n - 1 - limits.min_loops
        counting = by_loops or limits.min_loops > 0 or limits.max_loops < graph.n - 1
        self.marks_loops = counting and limits.max_loops < max_edges
        marks_edges = counting and not self.marks_loops
        self.highest = (min(limits.max_loops, max_edges) if counting else 0, *(budget.most for budget in budgets))
        self.lowest = limits.min_loops if self.marks_loops else graph.n - 1 - limits.max_loops

        self.constant = (0,) * len(self.highest)
        self.parts: dict[Powers, Matrix] = defaultdict(lambda: self.matrix(self.n, self.n))
        for trait, weight in enumerate(loops):
            self.parts[(int(self.marks_loops), *self.constant[1:])][trait, trait] += weight
        unmarked = []
        for edge, ((source, target), weight) in enumerate(zip(graph.edges, rates, strict=True)):
            powers = (int(marks_edges), *(int(edge in budget.edges) for budget in budgets))
            self.parts[powers][source, source] += weight
            self.parts[powers][target, source] -= weight
            unmarked.append(powers == self.constant and not is_zero(weight))
        self.classes = graph.keeping(unmarked).classes
        self.empty = limits.min_loops > min(limits.max_loops, sum(not is_zero(weight) for weight in loops))

    def total(self) -> Matrix:
        """W: entry [i, j] sums the forests rooted at i in which j leads to i. Roots are not restricted."""
        total = self.matrix(self.n, self.n)
        for _, term, factors in self._terms():
            total += term * sum(factors.values(), self.number(0))
        return total

    def traces_by_loops(self) -> list[Any]:
        """The sum over the allowed roots, for each number of loops. Needs `by_loops`."""
        found = [self.number(0)] * self.n
        for power, term, factors in self._terms():
            trace = sum((term[root, root] for root in self.limits.roots), self.number(0))
            for more, factor in factors.items():
                found[power + more if self.marks_loops else self.n - 1 - power - more] += trace * factor
        return found

    def _terms(self) -> Iterator[tuple[int, Matrix, dict[int, Any]]]:
        """Each coefficient of the inverse, with those of the determinant that keep their product within limits."""
        if self.empty:
            return
        for share, start in self._starts():
            inverses, determinants = self._series(start)
            for powers, term in inverses.items():
                factors: dict[int, Any] = defaultdict(lambda: self.number(0))
                for more in _box([most - used for most, used in zip(self.highest, powers, strict=True)]):
                    if powers[0] + more[0] >= self.lowest:
                        factors[more[0]] += determinants[more] * share
                yield powers[0], term, factors

    def _starts(self) -> Iterator[tuple[int, Matrix]]:
        """Invertible stand-ins for the unmarked part, with the multiples of their results that add up to its own.

        The adjugate is a polynomial of degree r in a number added to r diagonal entries,
        so r + 1 such numbers give its value at zero.
        """
        base = self.parts[self.constant]
        pinned: dict[int, Any] = {}
        for members in self.classes:
            block = self.matrix([[base[row, column] for column in members] for row in members])
            lift = sum(map(abs, block.entries()), self.number(1))
            for place, trait in enumerate(members):
                if abs(block.det()) > 0:
                    break
                block[place, place] += lift
                pinned[trait] = lift
        if not pinned:
            yield 1, base
            return
        for multiple in range(1, len(pinned) + 2):
            start = self.matrix(base)
            for trait, lift in pinned.items():
                start[trait, trait] += lift * multiple
            yield (-1) ** (multiple - 1) * comb(len(pinned) + 1, multiple), start

    def _series(self, start: Matrix) -> tuple[dict[Powers, Matrix], dict[Powers, Any]]:
        """The coefficients of the inverse and, by Jacobi's formula, of the determinant."""
        first = start.inv() if self.matrix is fmpq_mat else inverse(start)
        inverses, determinants, traces = {self.constant: first}, {self.constant: start.det()}, {}
        for powers in itertools.islice(_box(self.highest), 1, None):
            total, trace = self.matrix(self.n, self.n), self.number(0)
            for mark, part in self.parts.items():
                if mark != self.constant and (earlier := inverses.get(_minus(powers, mark))) is not None:
                    product = part * earlier
                    total += product
                    trace += sum((product[trait, trait] for trait in range(self.n)), self.number(0)) * sum(mark)
            inverses[powers], traces[powers] = -(first * total), trace
            terms = (traces[part] * determinants[_minus(powers, part)] for part in _box(powers) if any(part))
            determinants[powers] = sum(terms, self.number(0)) / sum(powers)
        return inverses, determinants


def _box(highest: Sequence[int]) -> Iterator[Powers]:
    return itertools.product(*(range(most + 1) for most in highest))


def _minus(powers: Powers, other: Powers) -> Powers:
    return tuple(own - less for own, less in zip(powers, other, strict=True))
