"""Arrays with no negative entry, in doubles, long doubles or FLINT's numbers, with a count of their roundings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import NeedsPrecision, Number, current_bits

Array = NDArray[Any]


class OutOfRange(NeedsPrecision):
    """Some entry is too small beside the largest for this kind of number."""


@dataclass(frozen=True)
class Scaled:
    """`values` × 2^`power` × exp(−`shift`), each entry within so many `roundings` of its own size."""

    values: Array
    power: int = 0
    shift: fmpq = fmpq(0)  # noqa: RUF009
    roundings: int = 0

    def turned(self) -> "Scaled":
        return Scaled(self.values.T, self.power, self.shift, self.roundings)


class Digits:
    """A kind of number. `object` stands for FLINT's, at the working precision."""

    def __init__(self, kind: Any) -> None:
        self.kind, self.native = kind, kind is not object
        self.bits = int(np.finfo(kind).nmant) + 1 if self.native else current_bits() - 2
        # Above this, what a sum lost to underflow is far less than a rounding.
        self.floor = np.finfo(kind).smallest_normal * 2.0**80 * 2.0**self.bits if self.native else 0

    def of(self, numbers: Sequence[Number]) -> Array:
        if not self.native:
            return ArbBalls.of(numbers).middle().values[:, 0]
        balls = [arb(number).mid() for number in numbers]
        sizes = [abs(ball) for ball in balls if not ball.is_zero()]
        limit = arb(2) ** (int(np.finfo(self.kind).maxexp) - 200)
        if sizes and not (min(sizes) * limit > 1 and max(sizes) < limit):
            raise OutOfRange
        return np.array([ball.str(40, radius=False) for ball in balls], dtype=self.kind)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape, self.kind) if self.native else ArbBalls.zeros(*shape).values

    def ball(self, value: Any) -> arb:
        if isinstance(value, arb):
            return value
        return arb(float(value)) if self.kind is np.float64 else arb(fmpq(*value.as_integer_ratio()))

    def error(self, roundings: int) -> arb:
        """As a share of the size."""
        share = arb(roundings) * arb(2) ** -self.bits
        if not share < 0.001:
            raise NeedsPrecision
        return (share * 1.01).upper()

    def balls(self, array: Scaled) -> ArbBalls:
        """Without the factor exp(−shift)."""
        factor = arb(1, self.error(array.roundings)) * arb(2) ** array.power
        found = np.fromiter((self.ball(value) * factor for value in array.values.flat), object, array.values.size)
        return ArbBalls(found.reshape(array.values.shape))

    def of_balls(self, balls: Sequence[arb]) -> Scaled:
        """A column, up to a factor."""
        if not all(ball.is_zero() or ball > 0 for ball in balls):
            raise NeedsPrecision
        worst = max(ball.rad() / ball.lower() for ball in balls if ball > 0) * arb(2) ** self.bits
        top = max(ball.mid() for ball in balls)
        return self.scaled(
            self.of([ball / top for ball in balls])[:, None], roundings=int(worst.upper().ceil().fmpq()) + 2
        )

    def shares(self, column: Scaled) -> Doubles:
        return np.asarray((column.values[:, 0] / column.values.sum()).astype(np.float64))

    def filled(self, values: Array) -> NDArray[np.float32]:
        return (values > 0).astype(np.float32)

    def times(self, left: Any, right: Array) -> Array:
        return np.asarray(left @ right) if self.native else (ArbBalls(left) @ ArbBalls(right)).values

    def scaled(self, values: Array, power: int = 0, shift: fmpq = Scaled.shift, roundings: int = 0) -> Scaled:
        if not self.native or not (top := values.max()):
            return Scaled(values, power, shift, roundings)
        if not np.isfinite(top):
            raise OutOfRange
        exponent = int(np.frexp(top)[1])
        return Scaled(np.ldexp(values, -exponent), power + exponent, shift, roundings)

    def check(self, values: Array, left: Any, right: Array) -> None:
        """Entries must be safely above underflow wherever the product of the two is not zero."""
        if not self.native or values.min() >= self.floor:
            return
        if ((values < self.floor) & (self.filled(left) @ self.filled(right) > 0)).any():
            raise OutOfRange

    def product(self, left: Scaled, right: Scaled, terms: int | None = None) -> Scaled:
        """`terms` is the most that one sum has, if the left side is sparse."""
        values = self.times(left.values, right.values)
        self.check(values, left.values, right.values)
        roundings = left.roundings + right.roundings + (terms or len(right.values))
        return self.scaled(values, left.power + right.power, left.shift + right.shift, roundings)

    def chained(self, matrices: Iterable[Scaled]) -> Scaled:
        """The matrix of one after another."""
        return reduce(lambda early, late: self.product(late, early), matrices)

    def sum(self, first: Scaled, second: Scaled) -> Scaled:
        """Of two with the same shift."""
        top, low = sorted((first, second), key=lambda each: -each.power)
        values = top.values + (
            np.ldexp(low.values, max(low.power - top.power, -(2**20))) if self.native else low.values
        )
        if self.native and ((values < self.floor) & (low.values > 0)).any():
            raise OutOfRange
        return self.scaled(values, top.power, top.shift, max(top.roundings, low.roundings) + 1)


def native_kinds() -> list[Digits]:
    """Long doubles are left out where they are no longer."""
    kinds = [Digits(np.float64), Digits(np.longdouble)]
    return kinds if kinds[1].bits > kinds[0].bits else kinds[:1]
