"""Arrays with no negative entry, in any kind of floating-point number, with a count of their roundings.

Sums and products of such arrays subtract nothing. So one count bounds the relative error of every entry, however small,
as long as none underflows. That costs far less than a ball for each entry, and the steps in time are built on it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.floating import Array, FloatKind, to_ball
from loopforest.engine.numbers.precision import NeedsPrecision, Number

# Numbers are taken in only if they lie so many bits inside the range of their kind.
_HEADROOM_BITS = 200
# Shifted down by so many bits, every float is zero.
_VANISHING_BITS = 2**20


class OutOfRange(NeedsPrecision):
    """Some entry is too small beside the largest for this kind of number."""


@dataclass(frozen=True)
class ScaledArray:
    """The array `values` × 2^`power` × exp(−`shift`). Each entry is within so many `roundings` of its own size."""

    values: Array
    power: int = 0
    shift: fmpq = fmpq(0)  # noqa: RUF009
    roundings: int = 0

    def transposed(self) -> "ScaledArray":
        return ScaledArray(self.values.T, self.power, self.shift, self.roundings)


class NonnegativeArithmetic:
    """Sums and products of `ScaledArray`s in one kind of number. FLINT's kind must be at the working precision.

    One rounding is a relative error of at most 2^−`bits`. A nonzero entry below `floor` raises `OutOfRange`.
    """

    def __init__(self, kind: FloatKind) -> None:
        self.kind = kind
        self.dtype = kind.dtype
        self.is_native = kind.is_native
        # FLINT rounds towards zero, which costs one bit, and a second is kept as a margin.
        self.bits = kind.bits if kind.is_native else kind.bits - 2
        # Above this, what a sum lost to underflow is far less than a rounding.
        self.floor = np.finfo(kind.dtype).smallest_normal * 2.0**80 * 2.0**self.bits if kind.is_native else 0

    def convert(self, numbers: Sequence[Number]) -> Array:
        """Round fractions, or the midpoints of balls, to a vector of this kind."""
        if self.is_native:
            midpoints = (arb(number).mid() for number in numbers)
            sizes = [abs(midpoint) for midpoint in midpoints if not midpoint.is_zero()]
            limit = arb(2) ** (int(np.finfo(self.dtype).maxexp) - _HEADROOM_BITS)
            if sizes and not (min(sizes) * limit > 1 and max(sizes) < limit):
                raise OutOfRange
        return self.kind.from_numbers(numbers)

    def zeros(self, *shape: int) -> Array:
        return self.kind.zeros(*shape)

    def check_roundings(self, roundings: int) -> None:
        """Raise `NeedsPrecision` unless so many roundings add up to less than a thousandth."""
        if 1000 * roundings >= 2**self.bits:
            raise NeedsPrecision

    def relative_error(self, roundings: int) -> arb:
        """Bound the relative error of so many roundings, or raise `NeedsPrecision` if it is not small."""
        self.check_roundings(roundings)
        first_order = arb(roundings) * arb(2) ** -self.bits
        # Below a thousandth, the terms of higher order add less than 1%.
        return (first_order * 1.01).upper()

    def balls(self, array: ScaledArray) -> ArbBalls:
        """Enclose each entry in a ball, but leave out the factor exp(−shift)."""
        factor = arb(1, self.relative_error(array.roundings)) * arb(2) ** array.power
        entries = np.fromiter((to_ball(value) * factor for value in array.values.flat), object, array.values.size)
        return ArbBalls(entries.reshape(array.values.shape))

    def column_from_balls(self, balls: Sequence[arb]) -> ScaledArray:
        """Make a column that is proportional to the balls, and whose roundings cover their radii."""
        if not all(ball.is_zero() or ball > 0 for ball in balls):
            raise NeedsPrecision
        widest = max(ball.rad() / ball.lower() for ball in balls if ball > 0)
        roundings = int((widest * arb(2) ** self.bits).upper().ceil().fmpq()) + 2
        largest = max(ball.mid() for ball in balls)
        values = self.convert([ball / largest for ball in balls])
        return self.normalize(ScaledArray(values[:, None], roundings=roundings))

    def shares(self, column: ScaledArray) -> Doubles:
        """Divide a column by its sum."""
        return np.asarray((column.values[:, 0] / column.values.sum()).astype(np.float64))

    def matmul(self, left: Any, right: Array) -> Array:
        """Multiply two plain matrices. The left one may be sparse, in a native kind."""
        if self.is_native:
            return np.asarray(left @ right)
        return (ArbBalls(left) @ ArbBalls(right)).values

    def normalize(self, array: ScaledArray) -> ScaledArray:
        """Move the size of the largest entry into `power`, which is exact. FLINT's numbers have no need of that."""
        if not self.is_native:
            return array
        largest = array.values.max()
        if not np.isfinite(largest):
            raise OutOfRange
        exponent = int(np.frexp(largest)[1])
        return ScaledArray(np.ldexp(array.values, -exponent), array.power + exponent, array.shift, array.roundings)

    def check_in_range(self, values: Array, *, unscaled: Array) -> None:
        """Raise `OutOfRange` if an entry is near underflow that was above zero before it was scaled."""
        if self.is_native and ((values < self.floor) & (unscaled > 0)).any():
            raise OutOfRange

    def check_product(self, values: Array, left: Any, right: Array) -> None:
        """Raise `OutOfRange` if an entry is near underflow where the exact product of the two is not zero."""
        if not self.is_native or values.min() >= self.floor:
            return
        self.check_in_range(values, unscaled=_pattern(left) @ _pattern(right))

    def product(self, left: ScaledArray, right: ScaledArray) -> ScaledArray:
        """Multiply two matrices."""
        values = self.matmul(left.values, right.values)
        self.check_product(values, left.values, right.values)
        roundings = left.roundings + right.roundings + len(right.values)
        return self.normalize(ScaledArray(values, left.power + right.power, left.shift + right.shift, roundings))

    def chain(self, matrices: Iterable[ScaledArray]) -> ScaledArray:
        """Give the matrix that applies these one after another, so with the first on the right."""
        return reduce(lambda earlier, later: self.product(later, earlier), matrices)

    def sum(self, first: ScaledArray, second: ScaledArray) -> ScaledArray:
        """Add two arrays that have the same shift."""
        larger, smaller = (first, second) if first.power >= second.power else (second, first)
        addend = smaller.values
        if self.is_native:
            addend = np.ldexp(addend, max(smaller.power - larger.power, -_VANISHING_BITS))
        values = larger.values + addend
        self.check_in_range(values, unscaled=smaller.values)
        roundings = max(first.roundings, second.roundings) + 1
        return self.normalize(ScaledArray(values, larger.power, larger.shift, roundings))


def _pattern(matrix: Array) -> NDArray[np.float32]:
    """Mark the entries above zero with 1, in the type that BLAS multiplies fastest."""
    return (matrix > 0).astype(np.float32)
