"""Arrays of doubles with exponents of their own, which cannot underflow."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.numbers.balls import ROUNDING, Doubles

# `pairwise_sum` rounds each of up to 2^40 terms fewer times than this.
SUM_ROUNDING = 40 * ROUNDING
SMALLEST = float(np.finfo(np.float64).smallest_normal)
_OF_ZERO = -(2**40)
_MOST_ADDED_EXACTLY = 128


def pairwise_sum(values: Doubles) -> float:
    """Within `SUM_ROUNDING` of the sum of the sizes. NumPy's own sum promises no order, and so no such bound."""
    while len(values) > _MOST_ADDED_EXACTLY:
        half = (len(values) + 1) // 2
        folded = values[:half].copy()
        folded[: len(values) - half] += values[half:]
        values = folded
    return math.fsum(values.tolist())


def scaled(values: Any, exponents: Any) -> Doubles:
    """values × 2^exponents."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, np.clip(exponents, -5000, 5000).astype(np.int32)))


@dataclass(frozen=True)
class Wide:
    """digits × 2^exponents. Each operation rounds once."""

    digits: Doubles
    exponents: NDArray[np.signedinteger[Any]]

    @classmethod
    def of(cls, values: Doubles, exponents: Any = 0) -> "Wide":
        digits, own = np.frexp(values)
        return cls(digits, np.where(digits == 0, _OF_ZERO, own.astype(np.int64) + exponents))

    @classmethod
    def of_ball(cls, ball: arb) -> "Wide":
        """Its middle, as one entry."""
        digits, exponent = map(int, ball.mid().man_exp())
        spare = digits.bit_length()
        return cls.of(np.array([digits / (1 << spare)]), exponent + spare)

    def __getitem__(self, index: Any) -> "Wide":
        return Wide(self.digits[index], self.exponents[index])

    def __mul__(self, other: "Wide") -> "Wide":
        return Wide.of(self.digits * other.digits, self.exponents + other.exponents)

    def __add__(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponents, other.exponents)
        return Wide.of(scaled(self.digits, self.exponents - top) + scaled(other.digits, other.exponents - top), top)

    def __neg__(self) -> "Wide":
        return Wide(-self.digits, self.exponents)

    def ball(self, index: int) -> arb:
        return arb(float(self.digits[index])) * arb(2) ** int(self.exponents[index])

    def total(self) -> arb:
        """Within `SUM_ROUNDING` of the sum of the sizes."""
        top = int(self.exponents.max(initial=_OF_ZERO))
        return arb(pairwise_sum(scaled(self.digits, self.exponents - top))) * arb(2) ** top

    def dot(self, other: "Wide") -> arb:
        return Wide(self.digits * other.digits, self.exponents + other.exponents).total()

    def doubles(self) -> Doubles:
        """Those below the normal range are 0."""
        return np.where(self.exponents < -1021, 0.0, scaled(self.digits, self.exponents))

    def log10(self) -> Doubles:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log10(np.abs(self.digits)) + self.exponents * np.log10(2))

    def out_of_range(self) -> int:
        return int(np.count_nonzero((self.digits != 0) & ((self.exponents < -1021) | (self.exponents > 1024))))
