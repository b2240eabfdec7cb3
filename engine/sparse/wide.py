"""Arrays of doubles with exponents of their own, which cannot underflow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from loopforest.engine.models.graph import Index
from loopforest.engine.numerics.balls import ROUNDING, Doubles

# NumPy adds contiguous doubles pairwise, above blocks of 128 that it takes in eight strands.
SUM_ROUNDING = 40 * ROUNDING
_OF_ZERO = -(2**40)


def scaled(values: Any, exponents: Any) -> Doubles:
    """values × 2^exponents."""
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(values, np.clip(exponents, -5000, 5000).astype(np.int32)))


@dataclass(frozen=True)
class Wide:
    """digits × 2^exponents. Each operation rounds once."""

    digits: Doubles
    exponents: Index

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

    def total(self) -> arb:
        """Within `SUM_ROUNDING` of the sum of the sizes."""
        top = int(self.exponents.max(initial=_OF_ZERO))
        return arb(float(scaled(self.digits, self.exponents - top).sum())) * arb(2) ** top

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
