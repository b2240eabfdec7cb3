"""Steps in which each trait's number has an exponent of its own, so that none underflows.

The far end of a long chain is rarer than any float can say, but it may be very fit and take over later. A product
here costs several ordinary ones, and has the same roundings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, ScaledArray
from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.time.flow import Flow, Series

# Zero has an exponent far below every other, so that it never sets the scale of a sum.
_EXPONENT_OF_ZERO = -(2**60)
# Shifted down by so many bits, every float is zero.
_VANISHING_BITS = 2**15
# Doubles end at 2^-1074. The rest allows for 2^30 traits, 2^40 steps, and growth by 2^24 within a step.
_UNSEEN_BITS = 1074 + 126


@dataclass(frozen=True)
class WideFloats:
    """The numbers `mantissas` × 2^`exponents`. A mantissa is a double or a long double: 0, or from 1/2 to 1."""

    mantissas: Array
    exponents: NDArray[np.int64]

    @staticmethod
    def of(values: Array, exponents: NDArray[np.int64] | int = 0) -> "WideFloats":
        mantissas, carries = np.frexp(values)
        return WideFloats(mantissas, np.where(mantissas > 0, carries.astype(np.int64) + exponents, _EXPONENT_OF_ZERO))

    def in_units(self, exponents: NDArray[np.int64] | int) -> Array:
        """Give the numbers as plain floats, in units of 2^`exponents`."""
        return _ldexp(self.mantissas, self.exponents - exponents)

    def __add__(self, other: "WideFloats") -> "WideFloats":
        exponents = np.maximum(self.exponents, other.exponents)
        return WideFloats.of(self.in_units(exponents) + other.in_units(exponents), exponents)


def _ldexp(values: Array, bits: NDArray[np.int64]) -> Array:
    # On Windows, ldexp takes only 32-bit exponents.
    return np.asarray(np.ldexp(values, np.maximum(bits, -_VANISHING_BITS).astype(np.int32)))


@dataclass(frozen=True, kw_only=True)
class WideColumn(ScaledArray):
    """`numbers` holds every trait, in units of 2^`power`. In `values` the rarest have underflowed."""

    numbers: WideFloats


def _normalized_column(numbers: WideFloats, *, power: int, shift: fmpq, roundings: int) -> WideColumn:
    largest_exponent = int(numbers.exponents.max()) if numbers.mantissas.any() else 0
    numbers = WideFloats.of(numbers.mantissas, numbers.exponents - largest_exponent)
    return WideColumn(numbers.in_units(0)[:, None], power + largest_exponent, shift, roundings, numbers=numbers)


def wide_column(numbers: Sequence[fmpq], places: Index, arithmetic: NonnegativeArithmetic) -> WideColumn:
    """Make the column in which trait i has `numbers[places[i]]`."""
    exponents = [int(number.p).bit_length() - int(number.q).bit_length() for number in numbers]
    near_one = [number / fmpq(2) ** exponent for number, exponent in zip(numbers, exponents, strict=True)]
    by_trait = WideFloats.of(arithmetic.convert(near_one)[places], np.array(exponents, dtype=np.int64)[places])
    return _normalized_column(by_trait, power=0, shift=fmpq(0), roundings=2)


class _SparseRows(NamedTuple):
    """The entries of a matrix, row by row."""

    entries: WideFloats
    rows: Index
    columns: Index
    row_starts: Index


class WideFlow(Flow):
    """A flow that carries a `WideColumn` forward, a step at a time.

    `catch_up` is the logarithm of the largest factor by which any part of the population can raise its share before
    the last time. A series leaves out only what would be too rare for a double even after that.
    """

    def __init__(self, model: Model, arithmetic: NonnegativeArithmetic, catch_up: float) -> None:
        super().__init__(model, arithmetic)
        self.can_leap = False
        # The limit keeps this exponent above that of zero.
        self._lowest_exponent = -math.ceil(min(_UNSEEN_BITS + catch_up / math.log(2), 2.0**58))

    @cached_property
    def _sparse_rows(self) -> _SparseRows:
        entries, rows, columns = self.entries()
        order = np.argsort(rows, kind="stable")
        return _SparseRows(
            entries=WideFloats.of(entries[order]),
            rows=rows[order].astype(np.intp),
            columns=columns[order].astype(np.intp),
            # No row is empty, since the whole diagonal is listed.
            row_starts=np.searchsorted(rows[order], np.arange(self.n)),
        )

    def _product(self, numbers: WideFloats, factor: float = 1) -> WideFloats:
        """Multiply by the matrix and by the factor. Each row is summed in units of its largest term."""
        entries, rows, columns, row_starts = self._sparse_rows
        exponents = entries.exponents + numbers.exponents[columns]
        largest = np.maximum.reduceat(exponents, row_starts)
        terms = _ldexp(entries.mantissas * numbers.mantissas[columns], exponents - largest[rows])
        return WideFloats.of(np.add.reduceat(terms, row_starts) * factor, largest)

    def _has_converged(self, term: WideFloats, total: WideFloats, order: int) -> bool:
        below_rounding = term.exponents < total.exponents - self.arithmetic.bits - order.bit_length()
        return bool((below_rounding | (term.exponents < self._lowest_exponent)).all())

    def series(
        self, start: ScaledArray, duration: fmpq, kept_rows: Index | slice | None = None, transposed: bool = False
    ) -> Series:
        assert isinstance(start, WideColumn) and not transposed
        shift = start.shift + self.shift * duration
        if self.is_discrete:
            roundings = start.roundings + 3 * self.longest_row + 5
            total = self._product(start.numbers)
            return Series(_normalized_column(total, power=start.power, shift=shift, roundings=roundings), [])

        [share_of_step] = self.arithmetic.convert([duration / self.step])
        term, total, order = start.numbers, start.numbers, 0
        kept_terms = [] if kept_rows is None else [start.values[kept_rows]]
        while order == 0 or not self._has_converged(term, total, order):
            order += 1
            term = self._product(term, share_of_step / order)
            total = total + term
            if kept_rows is not None:
                kept_terms.append(_ldexp(term.mantissas[kept_rows], term.exponents[kept_rows])[:, None])
            let_others_work()
        roundings = start.roundings + self.series_roundings(order, duration)
        return Series(_normalized_column(total, power=start.power, shift=shift, roundings=roundings), kept_terms)
