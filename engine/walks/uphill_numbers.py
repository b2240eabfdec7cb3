"""The kinds of number in which an uphill walk is tried, from the quickest to the one that holds anything.

All are NumPy arrays, so one piece of code runs in each. Doubles serve nearly always. Where they would underflow, or
round too often for the tolerance, the processor's long doubles come next if it has them, and then decimals.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.wide import Wide

Numbers = NDArray[Any]

_DECIMALS = Context(prec=38, Emin=MIN_EMIN, Emax=MAX_EMAX)
# This is half a unit in the last of 64 bits, with room for the rounding of the bounds themselves.
_LONG_ROUNDING = 6e-20


class Arithmetic:
    """NumPy's floats of one type. An operation or a conversion is off by a share of at most `rounding`."""

    def __init__(self, dtype: Any, rounding: float) -> None:
        self.dtype = dtype
        self.rounding = rounding

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Raise `FloatingPointError` in the block if a number leaves the range."""
        with np.errstate(under="raise", over="raise"), localcontext(_DECIMALS):
            yield

    def zeros(self, count: int) -> Numbers:
        return np.zeros(count, dtype=self.dtype)

    def of_decimals(self, values: list[Decimal]) -> Numbers:
        largest_power = -int(np.log10(np.finfo(self.dtype).smallest_normal)) - 1
        if any(value and abs(value.adjusted()) > largest_power for value in values):
            raise FloatingPointError
        return np.array([f"{value:.25e}" for value in values], dtype=self.dtype)

    def of_wide(self, values: Wide) -> Numbers:
        limits = np.finfo(self.dtype)
        exponents = np.where(values.mantissas == 0, 0, values.exponents)
        if (exponents <= limits.minexp).any() or (exponents > limits.maxexp).any():
            raise FloatingPointError
        return np.asarray(np.ldexp(values.mantissas.astype(self.dtype), exponents.astype(np.int32)))

    def to_wide(self, values: Numbers) -> Wide:
        """Round each number once, to the digits of a double."""
        mantissas, exponents = np.frexp(values)
        return Wide.of(mantissas.astype(np.float64, copy=False), exponents)


class _DecimalArithmetic(Arithmetic):
    """Arrays of decimals, whose exponents have room for any walk."""

    def zeros(self, count: int) -> Numbers:
        return np.full(count, Decimal(0), dtype=object)

    def of_decimals(self, values: list[Decimal]) -> Numbers:
        return np.fromiter(map(_DECIMALS.plus, values), dtype=object, count=len(values))

    def of_wide(self, values: Wide) -> Numbers:
        numbers = self.zeros(len(values.mantissas))
        for index in np.flatnonzero(values.mantissas).tolist():
            power = _DECIMALS.power(2, int(values.exponents[index]))
            numbers[index] = _DECIMALS.multiply(Decimal(float(values.mantissas[index])), power)
        return numbers

    def to_wide(self, values: Numbers) -> Wide:
        scaled = np.zeros(len(values))
        exponents = np.zeros(len(values), dtype=np.int64)
        for index in np.flatnonzero(values).tolist():
            exponent = int(values[index].adjusted() * math.log2(10))
            scaled[index] = float(_DECIMALS.multiply(values[index], _DECIMALS.power(2, -exponent)))
            exponents[index] = exponent
        return Wide.of(scaled, exponents)


IN_DOUBLES = Arithmetic(np.float64, ROUNDING)
IN_LONG_DOUBLES = Arithmetic(np.longdouble, _LONG_ROUNDING)
IN_DECIMALS: Arithmetic = _DecimalArithmetic(object, 1e-35)


def arithmetics() -> list[Arithmetic]:
    """List the kinds of number in the order in which they are tried."""
    # These are the 80-bit and 128-bit formats of IEEE 754. On some platforms a long double is only a double.
    if np.finfo(np.longdouble).nmant in (63, 112):
        return [IN_DOUBLES, IN_LONG_DOUBLES, IN_DECIMALS]
    return [IN_DOUBLES, IN_DECIMALS]
