"""One environment: how it carries a population forward, and how that depends on each entry of its matrix."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np
from flint import arb, fmpq

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.engine.numbers.nonnegative import Array, Digits, OutOfRange, Scaled
from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.numerics.spectrum import MAX_TRAITS

# A step is so long that the series has about this many terms before they fall.
_REACH = 16
_MOST_DENSE_ENTRIES = 32 * 32


def _values(rates: Rates, doubles: Array, model: Model, digits: Digits) -> Array:
    """For each text."""
    every = np.arange(len(doubles))
    if digits.kind is np.float64:
        if any(rates.decimals(model.settings, every[np.abs(doubles) < 1e-250])):
            raise OutOfRange
        return doubles
    found = rates.decimals(model.settings, every)
    if any(number and number.adjusted() < -4000 for number in found):
        raise OutOfRange
    return np.array(list(map(str, found)), dtype=digits.kind)


class Flow:
    """`matrix` is (R + M + `shift`) times the duration of one `step`. In discrete time it is R + M."""

    def __init__(self, model: Model, digits: Digits) -> None:
        self.model, self.digits, self.n = model, digits, len(model.traits)
        self.discrete, self.dense = model.time == "discrete", self.n <= MAX_TRAITS
        graph, growth = model.graph, model.growth_rates()
        outflow = np.bincount(graph.sources, model.mutation_rates(), self.n)
        self.terms = 1 + int(max(np.bincount(ends, minlength=1).max() for ends in (graph.sources, graph.targets)))
        self._size = 2 * float((np.abs(growth) + outflow).max())
        shift = 0.0 if self.discrete else float((outflow - growth).max()) + self._size * self.terms * 3e-16
        reach = float((growth + shift).max())
        self.shift = fmpq(*shift.as_integer_ratio())
        self.step = fmpq(2) ** (0 if self.discrete or reach < 1e-300 else math.floor(math.log2(_REACH / reach)))
        self._cancelling = np.flatnonzero(2 * outflow > growth) if self.discrete else np.arange(0)
        self._powers: list[Scaled] = []

    @cached_property
    def rates(self) -> tuple[Array, Array]:
        """The growth rates and the mutation rates."""
        model, digits = self.model, self.digits
        if not digits.native:
            growth, rates = model.evaluated()
            return digits.of(growth), digits.of(rates)
        by_kind = _values(model.rates, model.kind_rates(), model, digits)
        return _values(model.growth, model.growth_rates(), model, digits), model.rates.spread(by_kind)

    def entries(self) -> tuple[Array, Index, Index]:
        """Those of `matrix`, with their rows and columns."""
        digits, graph, (growth, rates) = self.digits, self.model.graph, self.rates
        shift, step = digits.of([self.shift, self.step])
        diagonal = digits.zeros(self.n)
        np.add.at(diagonal, graph.sources, rates)
        diagonal = (growth + shift) - diagonal
        diagonal[self._cancelling] = digits.of(list(map(self.model.diagonal_entry, self._cancelling.tolist())))
        rows, columns = (
            np.concatenate([ends, np.arange(self.n, dtype=ends.dtype)]) for ends in (graph.targets, graph.sources)
        )
        entries = np.concatenate([rates, diagonal.clip(0) if digits.native else diagonal]) * step
        if digits.native and ((entries[: len(rates)] < digits.floor) & (rates > 0)).any():
            raise OutOfRange
        return entries, rows, columns

    @cached_property
    def matrix(self) -> Any:
        digits, (entries, rows, columns) = self.digits, self.entries()
        if digits.native and self.n**2 > _MOST_DENSE_ENTRIES:
            from scipy import sparse

            return sparse.csr_array((entries, (rows, columns)), shape=(self.n, self.n))
        found = digits.zeros(self.n, self.n)
        found[rows, columns] = entries
        return found

    def least_roundings(self, duration: fmpq) -> int:
        """About what carrying a population so far will cost."""
        return int((duration / self.step).floor()) * self.terms * (2 if self.discrete else 4 * _REACH)

    def series_roundings(self, order: int, duration: fmpq) -> int:
        # An error on the diagonal acts as one in a growth rate, for as long as the step lasts.
        drift = int((arb(self._size) * duration).upper().ceil().fmpq()) * (self.terms + 3)
        return order * (self.terms + 5) + drift + 1

    @cached_property
    def growth_gap(self) -> float:
        """The fastest rate at which the logarithm of the share of any trait's descendants can rise."""
        growth = self.model.growth_rates()
        lowest, highest = float(growth.min()), float(growth.max())
        if not self.discrete:
            return highest - lowest + 1e-15 * self._size
        return math.log(highest / lowest) + 1e-15 if lowest > 0 else math.inf

    def series(
        self, start: Scaled, duration: fmpq, kept: Index | slice | None = None, turned: bool = False
    ) -> tuple[Scaled, list[Array]]:
        """For at most one step. Also gives the `kept` rows of each term.

        Once term K is below ε times the sum in every entry, all further terms add less than ε K of it.
        """
        digits, matrix = self.digits, self.matrix.T if turned else self.matrix
        if self.discrete:
            return digits.product(Scaled(matrix, roundings=2 * self.terms + 4), start, self.terms), []
        part, unit = digits.of([duration / self.step, fmpq(1, 2 ** min(digits.bits, 100))])
        unit = unit if digits.native else arb(2) ** -digits.bits
        term, total, order = start.values, start.values.copy(), 0
        terms = [] if kept is None else [term[kept]]
        while order % 4 or not order or not (term <= total * (unit / order)).all():
            order += 1
            term = digits.times(matrix, term) * (part / order)
            total += term
            terms += [] if kept is None else [term[kept]]
            let_others_work()
        digits.check(total, matrix, total)
        digits.check(total, start.values, np.eye(total.shape[1]))
        roundings = start.roundings + self.series_roundings(order, duration)
        return digits.scaled(total, start.power, start.shift + self.shift * duration, roundings), terms

    def power(self, level: int) -> Scaled:
        """The matrix of 2^`level` steps."""
        if not self._powers:
            self._powers.append(self.series(self._identity(), self.step)[0])
        while len(self._powers) <= level:
            self._powers.append(self.digits.product(self._powers[-1], self._powers[-1]))
        return self._powers[level]

    def _identity(self) -> Scaled:
        found = self.digits.zeros(self.n, self.n)
        found[range(self.n), range(self.n)] = self.digits.of([fmpq(1)])[0]
        return Scaled(found)

    def _split(self, duration: fmpq) -> tuple[list[int], fmpq]:
        """The levels of the powers that make it up, and the rest."""
        steps = int((duration / self.step).floor())
        return [level for level in range(steps.bit_length()) if steps >> level & 1], duration - steps * self.step

    def carried(self, start: Scaled, duration: fmpq) -> Scaled:
        levels, rest = self._split(duration)
        for level in levels:
            start = self.digits.product(self.power(level), start)
        return self.series(start, rest)[0] if rest else start

    def over(self, duration: fmpq) -> Scaled:
        return self.carried(self._identity(), duration)

    def sensitivity(self, start: Scaled, worth: Scaled, duration: fmpq) -> Scaled:
        """Entry [j, i] is the derivative of worth · (the start, carried forward) by entry [i, j] of R + M."""
        digits, (levels, rest) = self.digits, self._split(duration)

        def joined(first: tuple[Scaled, Scaled], second: tuple[Scaled, Scaled]) -> tuple[Scaled, Scaled]:
            slope = digits.sum(digits.product(first[0], second[1]), digits.product(first[1], second[0]))
            return digits.product(first[0], second[0]), slope

        def pieces() -> Iterator[tuple[Scaled, Scaled]]:
            if rest:
                yield self.over(rest), self._short_sensitivity(start, worth, rest)
            for level in range(levels[-1] + 1 if levels else 0):
                if not level:
                    slope = self._short_sensitivity(start, worth, self.step)
                else:
                    half = self.power(level - 1)
                    slope = digits.sum(digits.product(half, slope), digits.product(slope, half))
                if level in levels:
                    yield self.power(level), slope

        return reduce(joined, pieces())[1]

    def _short_sensitivity(self, start: Scaled, worth: Scaled, duration: fmpq) -> Scaled:
        """The integral of the product of two series, term by term."""
        digits = self.digits
        if self.discrete:
            return digits.product(start, worth.turned())
        (right, rights), (left, lefts) = (
            self.series(own, duration, slice(None), turned) for own, turned in ((start, False), (worth, True))
        )
        orders = digits.of(list(map(fmpq, range(1, len(rights) + 1))))
        weights = [digits.of([duration / self.step])[0] / orders]
        for order in range(1, len(lefts)):
            weights.append(weights[-1] * order / (orders + order))
        values = digits.times(digits.times(np.hstack(rights), np.stack(weights, axis=1)), np.hstack(lefts).T)
        digits.check(values, right.values, left.values.T)
        roundings = right.roundings + left.roundings + 3 * (len(rights) + len(lefts))
        power = int(self.step.p).bit_length() - int(self.step.q).bit_length()
        if not digits.native:
            values, power = values * arb(self.step), 0
        shift = start.shift + worth.shift + self.shift * duration
        return digits.scaled(values, start.power + worth.power + power, shift, roundings)
