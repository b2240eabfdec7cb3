"""One environment: how it carries a population forward, and how that depends on each entry of its matrix.

Symbols. A = R + M has the growth rates R on its diagonal, and the mutations M, whose columns add up to zero. The
numbers x of the traits become exp(tA) x after a time t. In discrete time they become A x after each step.

Method. Only the diagonal of A can be negative. With a shift s that lifts it to zero or more, and a step h, the matrix
B = h (A + s) has no negative entry, and exp(hA) = exp(−sh) exp(B). The factor exp(−sh) is kept aside, as the exact
number sh. A time of at most one step is summed as the Taylor series of exp(B) x. A longer time is a product of the
matrices of 1, 2, 4, ... steps, each the square of the one before, and a series for the rest.

Why the bound holds. The error has three sources, and each is counted in roundings of relative size ε.

1. The series and the products subtract nothing. So each operation adds at most one rounding to the relative error of
   every entry, however small that entry is. An entry that comes near underflow raises `OutOfRange`.
2. The diagonal of B is a difference, so its error is absolute. But an error of δ in each growth rate changes no entry
   of exp(tA) by more than a factor exp(δt).
3. The series stops at a term T_K that is at most ε / K times the sum so far, in every entry. B keeps that inequality,
   and so the terms that are left out add at most ε (K + 1) / K times the whole series.
"""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray
from loopforest.engine.numbers.precision import Number, let_others_work
from loopforest.engine.numerics.spectrum import MAX_TRAITS

# A step is so long that the series has about this many terms before they fall.
_RISING_TERMS = 16
# The test for the end of a series costs about as much as a term, so it is not made after each.
_TERMS_PER_TEST = 4
_MAX_DENSE_ENTRIES = 32 * 32
# A rate below these is too near the end of the range of doubles, or of long doubles.
_SMALLEST_DOUBLE_RATE = 1e-250
_LOWEST_LONG_DOUBLE_DECADE = -4000


class Series(NamedTuple):
    """The sum of a Taylor series, and the rows of each term that were asked for."""

    total: ScaledArray
    terms: list[Array]


class _Stretch(NamedTuple):
    """The matrix of a stretch of time, and the `Flow.sensitivity` over it."""

    matrix: ScaledArray
    sensitivity: ScaledArray


class Flow:
    """The passage of time under one model, in one kind of number.

    `shift`, `step` and `matrix` are s, h and B. In discrete time the shift is 0 and the step 1, so B is A.
    `can_leap` says whether the model is small enough for the dense matrices of many steps.
    """

    def __init__(self, model: Model, arithmetic: NonnegativeArithmetic) -> None:
        self.model = model
        self.arithmetic = arithmetic
        self.n = len(model.traits)
        self.is_discrete = model.time == "discrete"
        self.can_leap = self.n <= MAX_TRAITS

        growth = model.growth_rates()
        outflow, self.longest_row = self._outflow_and_longest_row()
        # This bounds the sizes of the numbers that are added and subtracted in any entry of the diagonal.
        self._diagonal_scale = 2 * float((np.abs(growth) + outflow).max())
        self._powers: list[ScaledArray] = []

        if self.is_discrete:
            self.shift, self.step = fmpq(0), fmpq(1)
            # Nothing shifts the diagonal here, so where growth − outflow loses digits it is evaluated exactly.
            self._cancelling_traits = np.flatnonzero(2 * outflow > growth)
        else:
            rounding_margin = self._diagonal_scale * self.longest_row * 3e-16
            shift = float((outflow - growth).max()) + rounding_margin
            self.shift = fmpq(*shift.as_integer_ratio())
            self.step = _step_for(float((growth + shift).max()))
            self._cancelling_traits = np.arange(0)

    def _outflow_and_longest_row(self) -> tuple[Doubles, int]:
        """Give each trait's total rate of mutation, and the most terms that any sum in a product with B has."""
        graph = self.model.graph
        outflow = np.bincount(graph.sources, self._mutation_doubles, self.n)
        highest_degree = max(np.bincount(ends, minlength=1).max() for ends in (graph.sources, graph.targets))
        return np.asarray(outflow, dtype=np.float64), 1 + int(highest_degree)

    @cached_property
    def _mutation_doubles(self) -> Doubles:
        return self.model.mutation_rates()

    def inflow(self, parents: Doubles) -> Doubles:
        """Give the rate at which so many parents of each trait make mutants of each trait, in doubles."""
        graph = self.model.graph
        return np.asarray(np.bincount(graph.targets, self._mutation_doubles * parents[graph.sources], self.n))

    @cached_property
    def growth_rates(self) -> Array:
        if not self.arithmetic.is_native:
            return self.arithmetic.convert(self._exact_rates[0])
        return self._native_values(self.model.growth, self.model.growth_rates())

    @cached_property
    def mutation_rates(self) -> Array:
        if not self.arithmetic.is_native:
            return self.arithmetic.convert(self._exact_rates[1])
        return self.model.rates.spread(self._native_values(self.model.rates, self.model.kind_rates()))

    @cached_property
    def _exact_rates(self) -> tuple[list[Number], list[Number]]:
        return self.model.precise_rates()

    def _native_values(self, rates: Rates, doubles: Doubles) -> Array:
        """Give each expression of `rates` as a double or a long double. `doubles` has the former already."""
        settings, indices = self.model.settings, np.arange(len(doubles))
        if self.arithmetic.dtype is np.float64:
            if any(rates.decimals(settings, indices[np.abs(doubles) < _SMALLEST_DOUBLE_RATE])):
                raise OutOfRange
            return doubles
        decimals = rates.decimals(settings, indices)
        if any(number and number.adjusted() < _LOWEST_LONG_DOUBLE_DECADE for number in decimals):
            raise OutOfRange
        return np.array([str(number) for number in decimals], dtype=self.arithmetic.dtype)

    def entries(self) -> tuple[Array, Index, Index]:
        """List the entries of B, with their rows and columns: the mutations, and then the whole diagonal."""
        arithmetic, graph, rates = self.arithmetic, self.model.graph, self.mutation_rates
        [step] = arithmetic.convert([self.step])
        outflow = arithmetic.zeros(self.n)
        np.add.at(outflow, graph.sources, rates)
        entries = np.concatenate([rates, self._diagonal(outflow)]) * step
        arithmetic.check_in_range(entries[: len(rates)], unscaled=rates)
        traits = np.arange(self.n, dtype=graph.sources.dtype)
        return entries, np.concatenate([graph.targets, traits]), np.concatenate([graph.sources, traits])

    def _diagonal(self, outflow: Array) -> Array:
        """Give the diagonal of A + s."""
        [shift] = self.arithmetic.convert([self.shift])
        diagonal = (self.growth_rates + shift) - outflow
        diagonal[self._cancelling_traits] = self._cancelling_entries()
        return np.asarray(diagonal.clip(0) if self.arithmetic.is_native else diagonal)

    def _cancelling_entries(self) -> Array:
        return self.arithmetic.convert([self.model.diagonal_entry(trait) for trait in self._cancelling_traits.tolist()])

    @cached_property
    def matrix(self) -> Any:
        """B as a dense array, or as one of SciPy's sparse arrays where that is quicker."""
        entries, rows, columns = self.entries()
        if self.arithmetic.is_native and self.n**2 > _MAX_DENSE_ENTRIES:
            from scipy import sparse

            return sparse.csr_array((entries, (rows, columns)), shape=(self.n, self.n))
        matrix = self.arithmetic.zeros(self.n, self.n)
        matrix[rows, columns] = entries
        return matrix

    def least_roundings(self, duration: fmpq) -> int:
        """Estimate the roundings of carrying a population so far, to rule out a kind of number before any work."""
        products_per_step = 2 if self.is_discrete else 4 * _RISING_TERMS
        return int((duration / self.step).floor()) * self.longest_row * products_per_step

    def series_roundings(self, order: int, duration: fmpq) -> int:
        """Count the roundings of a series that ends at term `order`, from the three sources named at the top."""
        from_terms = order * (self.longest_row + 5)
        from_diagonal = int((arb(self._diagonal_scale) * duration).upper().ceil().fmpq()) * (self.longest_row + 3)
        return from_terms + from_diagonal + 1

    @cached_property
    def growth_gap(self) -> float:
        """The fastest rate at which the logarithm of the share of any trait's descendants can rise."""
        growth = self.model.growth_rates()
        lowest, highest = float(growth.min()), float(growth.max())
        if not self.is_discrete:
            return highest - lowest + 1e-15 * self._diagonal_scale
        return math.log(highest / lowest) + 1e-15 if lowest > 0 else math.inf

    def series(
        self, start: ScaledArray, duration: fmpq, kept_rows: Index | slice | None = None, transposed: bool = False
    ) -> Series:
        """Carry the columns of `start` forward by at most one step. In discrete time that is one product."""
        arithmetic = self.arithmetic
        matrix = self.matrix.T if transposed else self.matrix
        if self.is_discrete:
            values = arithmetic.matmul(matrix, start.values)
            self._check_product(values, matrix, start.values)
            # An entry of the diagonal has up to 2 `longest_row` + 4 roundings, and the product adds its own.
            roundings = start.roundings + 3 * self.longest_row + 4
            return Series(arithmetic.normalize(ScaledArray(values, start.power, start.shift, roundings)), [])

        [share_of_step] = arithmetic.convert([duration / self.step])
        term, total, order = start.values, start.values.copy(), 0
        kept_terms = [] if kept_rows is None else [term[kept_rows]]
        while True:
            order += 1
            term = arithmetic.matmul(matrix, term)
            term *= share_of_step / order
            total += term
            if kept_rows is not None:
                kept_terms.append(term[kept_rows])
            let_others_work()
            if order % _TERMS_PER_TEST == 0 and (term <= total * (self._epsilon / order)).all():
                break
        # Neither a trait that the sum feeds nor one that was there at the start may have underflowed.
        self._check_product(total, matrix, total)
        arithmetic.check_product(total, start.values, np.eye(total.shape[1]))
        roundings = start.roundings + self.series_roundings(order, duration)
        shift = start.shift + self.shift * duration
        return Series(arithmetic.normalize(ScaledArray(total, start.power, shift, roundings)), kept_terms)

    def _check_product(self, values: Array, matrix: Any, columns: Array) -> None:
        """Raise `OutOfRange` if an entry is near underflow that the matrix feeds from the columns."""
        self.arithmetic.check_product(values, matrix, columns)

    @cached_property
    def _epsilon(self) -> Any:
        """The relative size of one rounding."""
        if self.arithmetic.is_native:
            return self.arithmetic.convert([fmpq(1, 2**self.arithmetic.bits)])[0]
        return arb(2) ** -self.arithmetic.bits

    def power(self, level: int) -> ScaledArray:
        """Give the matrix of 2^`level` steps."""
        if not self._powers:
            self._powers.append(self.series(self._identity(), self.step).total)
        while len(self._powers) <= level:
            self._powers.append(self.arithmetic.product(self._powers[-1], self._powers[-1]))
        return self._powers[level]

    def _identity(self) -> ScaledArray:
        identity = self.arithmetic.zeros(self.n, self.n)
        identity[range(self.n), range(self.n)] = self.arithmetic.convert([fmpq(1)])[0]
        return ScaledArray(identity)

    def _split(self, duration: fmpq) -> tuple[list[int], fmpq]:
        """Give the levels of the powers that make up the duration's whole steps, and the time that remains."""
        steps = int((duration / self.step).floor())
        levels = [level for level in range(steps.bit_length()) if steps >> level & 1]
        return levels, duration - steps * self.step

    def carry(self, start: ScaledArray, duration: fmpq) -> ScaledArray:
        """Carry the columns of `start` forward by any duration."""
        levels, remainder = self._split(duration)
        state = start
        for level in levels:
            state = self.arithmetic.product(self.power(level), state)
        return self.series(state, remainder).total if remainder else state

    def propagator(self, duration: fmpq) -> ScaledArray:
        """Give the matrix that carries a population forward by the duration."""
        return self.carry(self._identity(), duration)

    def sensitivity(self, start: ScaledArray, worth: ScaledArray, duration: fmpq) -> ScaledArray:
        """Give the derivatives of v · exp(tA) x, for x = `start` and v = `worth`. Entry [j, i] is that by A[i, j].

        They are S(t), the integral of exp(uA) x vᵀ exp((t − u) A) over u from 0 to t. Cutting the integral in two gives
        S(a + b) = exp(aA) S(b) + S(a) exp(bA), so S is built by doubling, just as the powers are.
        """
        return reduce(self._join, self._stretches(start, worth, duration)).sensitivity

    def _stretches(self, start: ScaledArray, worth: ScaledArray, duration: fmpq) -> Iterator[_Stretch]:
        """Yield the stretches into which `_split` cuts the duration."""
        levels, remainder = self._split(duration)
        if remainder:
            yield _Stretch(self.propagator(remainder), self._short_sensitivity(start, worth, remainder))
        if not levels:
            return
        stretch = _Stretch(self.power(0), self._short_sensitivity(start, worth, self.step))
        for level in range(levels[-1] + 1):
            if level > 0:
                stretch = _Stretch(self.power(level), self._joint_sensitivity(stretch, stretch))
            if level in levels:
                yield stretch

    def _join(self, first: _Stretch, second: _Stretch) -> _Stretch:
        return _Stretch(self.arithmetic.product(first.matrix, second.matrix), self._joint_sensitivity(first, second))

    def _joint_sensitivity(self, first: _Stretch, second: _Stretch) -> ScaledArray:
        product = self.arithmetic.product
        return self.arithmetic.sum(product(first.matrix, second.sensitivity), product(first.sensitivity, second.matrix))

    def _short_sensitivity(self, start: ScaledArray, worth: ScaledArray, duration: fmpq) -> ScaledArray:
        """Give S for at most one step, by integrating the product of the series of x and of v term by term."""
        arithmetic = self.arithmetic
        if self.is_discrete:
            return arithmetic.product(start, worth.transposed())
        forward = self.series(start, duration, kept_rows=slice(None))
        backward = self.series(worth, duration, kept_rows=slice(None), transposed=True)
        weights = self._integrals_of_terms(len(forward.terms), len(backward.terms), duration)
        values = arithmetic.matmul(arithmetic.matmul(np.hstack(forward.terms), weights), np.hstack(backward.terms).T)
        arithmetic.check_product(values, forward.total.values, backward.total.values.T)

        # The weights count time in steps. A step is a power of two, so multiplying by it is exact.
        power = start.power + worth.power
        if arithmetic.is_native:
            power += int(self.step.p).bit_length() - int(self.step.q).bit_length()
        else:
            values = values * arb(self.step)
        shift = start.shift + worth.shift + self.shift * duration
        roundings = forward.total.roundings + backward.total.roundings + 3 * (len(forward.terms) + len(backward.terms))
        return arithmetic.normalize(ScaledArray(values, power, shift, roundings))

    def _integrals_of_terms(self, rows: int, columns: int, duration: fmpq) -> Array:
        """Entry [k, l] is the integral of (u / t)^k (1 − u / t)^l, which is t k! l! / (k + l + 1)!, in steps."""
        [share_of_step] = self.arithmetic.convert([duration / self.step])
        k_plus_one = self.arithmetic.convert([fmpq(k + 1) for k in range(rows)])
        integrals = [share_of_step / k_plus_one]
        for order in range(1, columns):
            integrals.append(integrals[-1] * order / (k_plus_one + order))
        return np.stack(integrals, axis=1)


def _step_for(highest_shifted_growth: float) -> fmpq:
    """Choose the longest power of two for which no column of B adds up to more than `_RISING_TERMS`."""
    if highest_shifted_growth < 1e-300:
        return fmpq(1)
    return fmpq(2) ** math.floor(math.log2(_RISING_TERMS / highest_shifted_growth))
