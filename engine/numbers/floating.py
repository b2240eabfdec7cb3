"""The kinds of floating-point number that arrays can be computed in: doubles, long doubles and FLINT's midpoints.

Such an array carries no error bound. Whoever computes with it bounds the rounding from the kind's `bits`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.numbers.precision import Number, working_precision

Array = NDArray[Any]

# Enough for the widest long double, whose 113 bits are 35 digits.
_DECIMAL_DIGITS = 40


@dataclass(frozen=True)
class FloatKind:
    """A kind of floating-point number, whose mantissa has so many `bits`.

    `dtype` is that of its arrays. An array of FLINT's midpoints holds `arb` objects, and arithmetic on them rounds to
    the working precision, which the caller must set to `bits`.
    """

    dtype: type[Any]
    bits: int

    @classmethod
    def flint(cls, bits: int) -> "FloatKind":
        """FLINT's midpoints at this precision. They neither overflow nor underflow."""
        return cls(object, bits)

    @property
    def is_native(self) -> bool:
        """Whether NumPy computes with this kind itself."""
        return self.dtype is not object

    def from_text(self, decimals: Iterable[str]) -> Array:
        """Round decimal numbers to a vector of this kind. A native kind may overflow or underflow."""
        if self.is_native:
            return np.array(list(decimals), dtype=self.dtype)
        with working_precision(self.bits):
            return np.fromiter((arb(decimal).mid() for decimal in decimals), dtype=object)

    def from_numbers(self, numbers: Iterable[Number]) -> Array:
        """Round fractions, or the midpoints of balls, to a vector of this kind.

        A fraction is first rounded to the working precision.
        """
        midpoints = (arb(number).mid() for number in numbers)
        if self.is_native:
            # Text is the only way into a long double that does not pass through a double.
            return self.from_text(midpoint.str(_DECIMAL_DIGITS, radius=False) for midpoint in midpoints)
        return np.fromiter(midpoints, dtype=object)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape, self.dtype) if self.is_native else np.full(shape, arb(0), dtype=object)


DOUBLE = FloatKind(np.float64, 53)
LONG_DOUBLE = FloatKind(np.longdouble, int(np.finfo(np.longdouble).nmant) + 1)
# From the fastest to the most precise. On some platforms a long double is only a double.
NATIVE_KINDS = (DOUBLE, LONG_DOUBLE) if LONG_DOUBLE.bits > DOUBLE.bits else (DOUBLE,)


def to_ball(value: Any) -> arb:
    """Convert an entry of an array of any kind to a ball, without rounding."""
    if isinstance(value, arb):
        return value
    if isinstance(value, np.longdouble):
        numerator, power_of_two = value.as_integer_ratio()
        return arb((numerator, 1 - power_of_two.bit_length()))
    return arb(float(value))
