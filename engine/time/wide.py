"""Steps in which each trait's number has an exponent of its own, so that none underflows.

The far end of a long chain is rarer than any float can say, but it may be very fit and take over later. A product
here costs several ordinary ones, and has the same roundings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.nonnegative import Array, Digits, Scaled
from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.time.flow import Flow

# Zero has an exponent far below every other, so that it never sets the scale of a sum.
_EXPONENT_OF_ZERO = -(2**60)
# Shifted down by so many bits, every float is zero.
_VANISHING_BITS = 2**15
# Doubles end at 2^-1074. The rest allows for 2^30 traits, 2^40 steps, and growth by 2^24 within a step.
_UNSEEN_BITS = 1074 + 126


@dataclass(frozen=True)
class Wide:
    """The numbers `mantissas` × 2^`exponents`. A mantissa is 0, or from 1/2 to 1."""

    mantissas: Array
    exponents: NDArray[np.int64]

    @staticmethod
    def of(values: Array, exponents: NDArray[np.int64] | int = 0) -> "Wide":
        mantissas, carries = np.frexp(values)
        return Wide(mantissas, np.where(mantissas > 0, carries.astype(np.int64) + exponents, _EXPONENT_OF_ZERO))

    def over(self, exponents: NDArray[np.int64] | int) -> Array:
        """As floats, in units of 2^`exponents`."""
        return _shifted(self.mantissas, self.exponents - exponents)

    def __add__(self, other: "Wide") -> "Wide":
        exponents = np.maximum(self.exponents, other.exponents)
        return Wide.of(self.over(exponents) + other.over(exponents), exponents)


def _shifted(values: Array, bits: NDArray[np.int64]) -> Array:
    # On Windows, ldexp takes only 32-bit exponents.
    return np.asarray(np.ldexp(values, np.maximum(bits, -_VANISHING_BITS).astype(np.int32)))


@dataclass(frozen=True, kw_only=True)
class WideColumn(Scaled):
    """`numbers` holds every trait, in units of 2^`power`. In `values` the rarest have underflowed."""

    numbers: Wide


def _column(numbers: Wide, power: int, shift: fmpq, roundings: int) -> WideColumn:
    top = int(numbers.exponents.max()) if numbers.mantissas.any() else 0
    numbers = Wide.of(numbers.mantissas, numbers.exponents - top)
    return WideColumn(numbers.over(0)[:, None], power + top, shift, roundings, numbers=numbers)


def wide_column(numbers: Sequence[fmpq], places: Index, digits: Digits) -> WideColumn:
    """Trait i has `numbers[places[i]]`."""
    exponents = [int(number.p).bit_length() - int(number.q).bit_length() for number in numbers]
    mantissas = digits.of([number / fmpq(2) ** exponent for number, exponent in zip(numbers, exponents, strict=True)])
    return _column(Wide.of(mantissas[places], np.array(exponents, dtype=np.int64)[places]), 0, fmpq(0), 2)


class WideFlow(Flow):
    """It carries a `WideColumn` forward, a step at a time.

    `catch_up` is the logarithm of the largest factor by which any part of the population can raise its share before
    the last time. A series leaves out only what would be too rare for a double even after that.
    """

    def __init__(self, model: Model, digits: Digits, catch_up: float) -> None:
        super().__init__(model, digits)
        self.dense = False
        self._lowest_exponent = -math.ceil(min(_UNSEEN_BITS + catch_up / math.log(2), 2.0**58))

    @cached_property
    def _entries(self) -> tuple[Wide, Index, Index, Index]:
        """The matrix row by row: its entries, their rows and columns, and where each row begins."""
        entries, rows, columns = self.entries()
        order = np.argsort(rows, kind="stable")
        # No row is empty, since the whole diagonal is listed.
        beginnings = np.searchsorted(rows[order], np.arange(self.n))
        return Wide.of(entries[order]), rows[order].astype(np.intp), columns[order].astype(np.intp), beginnings

    def _product(self, numbers: Wide, factor: float = 1) -> Wide:
        entries, rows, columns, beginnings = self._entries
        exponents = entries.exponents + numbers.exponents[columns]
        largest = np.maximum.reduceat(exponents, beginnings)
        terms = _shifted(entries.mantissas * numbers.mantissas[columns], exponents - largest[rows])
        return Wide.of(np.add.reduceat(terms, beginnings) * factor, largest)

    def _has_converged(self, term: Wide, total: Wide, order: int) -> bool:
        below_rounding = term.exponents < total.exponents - self.digits.bits - order.bit_length()
        return bool((below_rounding | (term.exponents < self._lowest_exponent)).all())

    def series(
        self, start: Scaled, duration: fmpq, kept: Index | slice | None = None, turned: bool = False
    ) -> tuple[Scaled, list[Array]]:
        assert isinstance(start, WideColumn) and not turned
        if self.discrete:
            roundings = start.roundings + 3 * self.terms + 5
            return _column(self._product(start.numbers), start.power, start.shift, roundings), []
        part = self.digits.of([duration / self.step])[0]
        term, total, order = start.numbers, start.numbers, 0
        terms = [] if kept is None else [start.values[kept]]
        while not order or not self._has_converged(term, total, order):
            order += 1
            term = self._product(term, part / order)
            total = total + term
            if kept is not None:
                terms.append(_shifted(term.mantissas[kept], term.exponents[kept])[:, None])
            let_others_work()
        roundings = start.roundings + self.series_roundings(order, duration)
        return _column(total, start.power, start.shift + self.shift * duration, roundings), terms
