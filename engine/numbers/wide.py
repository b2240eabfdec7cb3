"""Arrays of doubles with a 64-bit exponent for each entry, for numbers far outside the range of doubles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.numbers.balls import ROUNDING, Doubles

# `pairwise_sum` rounds each of up to 2^40 terms fewer times than this.
SUM_ROUNDING = 40 * ROUNDING
SMALLEST_NORMAL = float(np.finfo(np.float64).smallest_normal)

# It is below the exponent of any other entry, and a few of it can be added without overflow.
_EXPONENT_OF_ZERO = -(2**60)
# These are the exponents of normal doubles, with a mantissa from 1/2 to 1.
_MIN_DOUBLE_EXPONENT, _GREATEST_DOUBLE_EXPONENT = -1021, 1024
# A shift by this much takes any double out of range, and fits the 32 bits that `ldexp` takes.
_LONGEST_SHIFT = 5000
_MAX_ADDED_EXACTLY = 128


def pairwise_sum(values: Doubles) -> float:
    """Add the values, with an error of at most `SUM_ROUNDING` times the sum of their absolute values.

    NumPy's own sum promises no order of additions, and so no such bound.
    """
    while len(values) > _MAX_ADDED_EXACTLY:
        half = (len(values) + 1) // 2
        folded = values[:half].copy()
        folded[: len(values) - half] += values[half:]
        values = folded
    return math.fsum(values.tolist())


def times_power_of_two(values: NDArray[Any], exponents: Any) -> NDArray[Any]:
    """Compute values × 2^exponents, which may overflow or underflow without a warning."""
    shifts = np.clip(exponents, -_LONGEST_SHIFT, _LONGEST_SHIFT).astype(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, shifts))


@dataclass(frozen=True)
class Wide:
    """The numbers `mantissas` × 2^`exponents`, of either sign, with exponents of up to ±2^58.

    Each of the `mantissas` is a mantissa: it is 0, or from 1/2 up to 1 in absolute value. A sum or a product of two
    arrays rounds each entry once, as it would in doubles.
    """

    mantissas: Doubles
    exponents: NDArray[np.signedinteger[Any]]

    @classmethod
    def of(cls, values: Doubles, exponents: Any = 0) -> "Wide":
        """Hold values × 2^exponents exactly."""
        mantissas, shifts = np.frexp(values)
        return cls(mantissas, np.where(mantissas == 0, _EXPONENT_OF_ZERO, shifts.astype(np.int64) + exponents))

    @classmethod
    def of_ball(cls, ball: arb) -> "Wide":
        """Round the midpoint of a ball to an array with one entry."""
        mantissa, exponent = map(int, ball.mid().man_exp())
        length = mantissa.bit_length()
        return cls.of(np.array([mantissa / (1 << length)]), exponent + length)

    def __getitem__(self, index: Any) -> "Wide":
        return Wide(self.mantissas[index], self.exponents[index])

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __add__(self, other: "Wide") -> "Wide":
        exponents = np.maximum(self.exponents, other.exponents)
        return Wide.of(self._in_units_of(exponents) + other._in_units_of(exponents), exponents)

    def __neg__(self) -> "Wide":
        return Wide(-self.mantissas, self.exponents)

    def __sub__(self, other: "Wide") -> "Wide":
        return self + -other

    def _in_units_of(self, exponents: Any) -> Doubles:
        """Divide by 2^exponents, and give doubles."""
        return times_power_of_two(self.mantissas, self.exponents - exponents)

    def ball(self, index: int) -> arb:
        """Convert one entry to a ball."""
        return arb(float(self.mantissas[index])) * arb(2) ** int(self.exponents[index])

    def total(self) -> arb:
        """Add the entries as `pairwise_sum` does. The ball's radius does not include that error."""
        largest = int(self.exponents.max(initial=_EXPONENT_OF_ZERO))
        return arb(pairwise_sum(self._in_units_of(largest))) * arb(2) ** largest

    def dot(self, other: "Wide") -> arb:
        """Add the products of the entries, with one rounding more than `total`."""
        return Wide(self.mantissas * other.mantissas, self.exponents + other.exponents).total()

    def doubles(self) -> Doubles:
        """Convert to doubles. Entries below the normal range would lose digits, and become 0."""
        return np.where(self.exponents < _MIN_DOUBLE_EXPONENT, 0.0, times_power_of_two(self.mantissas, self.exponents))

    def log10(self) -> Doubles:
        """Take the logarithm of each absolute value."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log10(np.abs(self.mantissas)) + self.exponents * np.log10(2))

    def count_out_of_range(self) -> int:
        """Count the entries that normal doubles cannot hold."""
        outside = (self.exponents < _MIN_DOUBLE_EXPONENT) | (self.exponents > _GREATEST_DOUBLE_EXPONENT)
        return int(np.count_nonzero((self.mantissas != 0) & outside))
