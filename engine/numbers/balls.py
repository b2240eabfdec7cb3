"""Arrays of numbers that carry a bound on their own error: `FloatBalls` in doubles, `ArbBalls` at any precision.

A ball is a midpoint with a radius. The result of an operation covers every value that it could have for numbers
within the operands' balls. Code written against `Balls` runs in both kinds.
By convention the last axis counts parameter points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from loopforest.engine.numbers.precision import Number

# This is half a unit in the last place, with room for the rounding of the bounds themselves.
ROUNDING = 1.2e-16
# An operation that underflows is off by less than this, which is four of the smallest doubles.
UNDERFLOW = 2e-323
# NumPy's exp and log are within 4 units in the last place on every platform that it tests.
_FUNCTION_ROUNDING = 8 * ROUNDING
_MATMUL_BLOCK = 512
# Beside a larger radius, what a product of matrices lost to underflow is far less than the room in `ROUNDING`.
_RADIUS_NEAR_UNDERFLOW = 1e-290
# A whole number up to this is exactly the decimal that it prints as.
_LARGEST_EXACT_INTEGER = 1e15
_ZERO: Any = arb(0)

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Balls(ABC):
    """An array of balls, which is indexed and broadcast as NumPy's are.

    `arrays` are the NumPy arrays of one shape that hold it. The first has the midpoints, or the whole balls.
    """

    @classmethod
    @abstractmethod
    def of(cls, numbers: Sequence[Number]) -> Self:
        """Make a column, with a row for each number and one point."""

    @classmethod
    @abstractmethod
    def exactly(cls, values: Doubles) -> Self:
        """Make balls of radius zero."""

    @classmethod
    @abstractmethod
    def of_shortest_decimals(cls, values: Doubles) -> Self:
        """Enclose the shortest decimals that print as these doubles, which are what a user typed."""

    @classmethod
    def zeros(cls, *shape: int) -> Self:
        return cls.exactly(np.zeros(shape))

    @classmethod
    def ones(cls, *shape: int) -> Self:
        return cls.exactly(np.ones(shape))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Concatenate along the first axis, repeating a part with one point for all points."""
        points = max(part.shape[-1] for part in parts)
        result = cls.zeros(sum(map(len, parts)), *parts[0].shape[1:-1], points)
        start = 0
        for part in parts:
            result[start : start + len(part)] = part
            start += len(part)
        return result

    def __init__(self, *arrays: NDArray[Any]) -> None:
        self.arrays = arrays

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrays[0].shape

    def __len__(self) -> int:
        return self.shape[0]

    def rearrange(self, move: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        """Apply a function that only moves, repeats or selects entries."""
        return type(self)(*map(move, self.arrays))

    def __getitem__(self, index: Any) -> Self:
        return self.rearrange(lambda array: array[index])

    def __setitem__(self, index: Any, other: Self) -> None:
        for target, source in zip(self.arrays, other.arrays, strict=True):
            target[index] = source

    def copy(self) -> Self:
        return self.rearrange(np.copy)

    def where(self, mask: Mask, other: Self) -> Self:
        """Take these balls where the mask holds, and the other ones elsewhere."""
        pairs = zip(self.arrays, other.arrays, strict=True)
        return type(self)(*(np.where(mask, if_true, if_false) for if_true, if_false in pairs))

    def with_zeros(self, mask: Mask) -> Self:
        """Put exact zeros where a mask over the leading axes holds."""
        return self.where(~mask[..., None], self.zeros(1))

    def tighter(self, other: Self) -> Self:
        """Take the narrower ball of each pair, from two enclosures of the same numbers."""
        return other.where(np.asarray(other.radii() < self.radii()) | ~self.finite(), self)

    def __neg__(self) -> Self:
        return type(self)(-self.arrays[0], *self.arrays[1:])

    @abstractmethod
    def __sub__(self, other: Self) -> Self: ...

    @abstractmethod
    def __add__(self, other: Self) -> Self: ...

    @abstractmethod
    def __mul__(self, other: Self) -> Self: ...

    @abstractmethod
    def __truediv__(self, other: Self) -> Self: ...

    @abstractmethod
    def __matmul__(self, other: Self) -> Self: ...

    @abstractmethod
    def sum(self, axis: int = 0) -> Self: ...

    @abstractmethod
    def run_sums(self, starts: NDArray[np.intp]) -> Self:
        """Sum over each of the runs of rows that begin at `starts`."""

    @abstractmethod
    def apply(self, function: str) -> Self:
        """Take the "exp", "log" or "sqrt" of each ball."""

    @abstractmethod
    def midpoints(self) -> Self:
        """Return the midpoints, as balls of radius zero."""

    @abstractmethod
    def widen(self, by: Self) -> Self:
        """Add the largest absolute value of `by` to the radius."""

    @abstractmethod
    def abs_upper(self) -> Self:
        """Return an upper bound on each absolute value, as a ball of radius zero."""

    @abstractmethod
    def radii(self) -> NDArray[Any]: ...

    @abstractmethod
    def finite(self) -> Mask:
        """Mark the balls that are defined and bounded."""

    @abstractmethod
    def positive(self) -> Mask:
        """Mark the numbers that are certainly above zero."""

    @abstractmethod
    def floats(self) -> "FloatBalls":
        """Enclose the same numbers in doubles."""

    @abstractmethod
    def arbs(self) -> "ArbBalls":
        """Enclose the same numbers in FLINT's balls."""


BallsT = TypeVar("BallsT", bound=Balls)


class FloatBalls(Balls):
    """Midpoints and radii in doubles. An undefined or overflowed number has a radius that is not finite."""

    def __init__(self, mid: Doubles, rad: Doubles) -> None:
        super().__init__(mid, rad)
        self.mid, self.rad = mid, rad

    @classmethod
    def of(cls, numbers: Sequence[Number]) -> Self:
        return cls(*ArbBalls.of(numbers).floats().arrays)

    @classmethod
    def exactly(cls, values: Doubles) -> Self:
        return cls(values, np.zeros(values.shape))

    @classmethod
    def of_shortest_decimals(cls, values: Doubles) -> Self:
        is_exact = values == np.rint(values).clip(-_LARGEST_EXACT_INTEGER, _LARGEST_EXACT_INTEGER)
        return cls(values, np.where(is_exact, 0.0, ROUNDING * np.abs(values) + UNDERFLOW))

    def nonzero(self) -> Mask:
        """Mark the balls that are not exactly zero."""
        mask: Mask = (self.mid != 0) | (self.rad != 0)
        return mask

    def _with_rounding(
        self, compute: Callable[[], tuple[Doubles, Doubles]], may_underflow: Callable[[], Mask | bool]
    ) -> Self:
        """Run an operation that gives midpoints and radii, and add its own rounding to the radii.

        `may_underflow` marks the entries that an underflow could have changed. It is called only if there was one.
        """
        underflows: list[object] = []
        with np.errstate(all="ignore", under="call", call=lambda *fault: underflows.append(fault)):
            mid, rad = compute()
            rounding = np.abs(mid)
            rounding *= ROUNDING
            rad += rounding
            if underflows:
                rad += np.where(may_underflow(), UNDERFLOW, 0.0)
        return type(self)(mid, rad)

    def __add__(self, other: Self) -> Self:
        # A sum of doubles that falls below the normal range is exact.
        return self._with_rounding(lambda: (self.mid + other.mid, self.rad + other.rad), may_underflow=lambda: False)

    def __sub__(self, other: Self) -> Self:
        return self._with_rounding(lambda: (self.mid - other.mid, self.rad + other.rad), may_underflow=lambda: False)

    def __mul__(self, other: Self) -> Self:
        def compute() -> tuple[Doubles, Doubles]:
            return self.mid * other.mid, np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)

        return self._with_rounding(compute, may_underflow=lambda: self.nonzero() & other.nonzero())

    def __truediv__(self, other: Self) -> Self:
        def compute() -> tuple[Doubles, Doubles]:
            mid = self.mid / other.mid
            least_divisor = np.maximum(np.abs(other.mid) - other.rad, 0)
            return mid, self.rad / least_divisor + np.abs(mid) * (other.rad / least_divisor)

        return self._with_rounding(compute, may_underflow=self.nonzero)

    def __matmul__(self, other: Self) -> Self:
        inner = self.shape[1]
        # In blocks, no term passes through more than this many additions.
        rounding = ROUNDING * (min(inner, _MATMUL_BLOCK) + inner // _MATMUL_BLOCK + 1)
        mid, rad = np.zeros((2, len(self), other.shape[1]))
        with np.errstate(all="ignore"):
            for start in range(0, inner, _MATMUL_BLOCK):
                left, right = self[:, start : start + _MATMUL_BLOCK], other[start : start + _MATMUL_BLOCK]
                size = np.abs(left.mid)
                mid += left.mid @ right.mid
                rad += (left.rad + rounding * size) @ np.abs(right.mid) + (size + left.rad) @ right.rad
            # BLAS may work in threads whose underflow flags we never see.
            if (rad < _RADIUS_NEAR_UNDERFLOW).any():
                has_terms = self.nonzero().astype(np.float32) @ other.nonzero() > 0
                rad[has_terms] += inner * UNDERFLOW
        return type(self)(mid, rad)

    def sum(self, axis: int = 0) -> Self:
        additions = max(self.shape[axis] - 1, 0)
        with np.errstate(all="ignore"):
            rad = self.rad.sum(axis) + additions * ROUNDING * np.abs(self.mid).sum(axis)
            return type(self)(self.mid.sum(axis), rad)

    def run_sums(self, starts: NDArray[np.intp]) -> Self:
        additions = np.diff(starts, append=len(self)).reshape(-1, *[1] * (self.mid.ndim - 1)) - 1
        with np.errstate(all="ignore"):
            mid, rad, size = (np.add.reduceat(array, starts) for array in (self.mid, self.rad, np.abs(self.mid)))
            return type(self)(mid, rad + additions * ROUNDING * size)

    def apply(self, function: str) -> Self:
        def compute() -> tuple[Doubles, Doubles]:
            mid = getattr(np, function)(self.mid)
            least = np.maximum(self.mid - self.rad, 0)
            if function == "exp":
                rad = mid * np.expm1(self.rad)
            else:
                # Both the logarithm and the root are steepest at the lower end of the ball.
                inverse_slope = least if function == "log" else 2 * np.sqrt(least)
                rad = np.where(self.rad == 0, 0, self.rad / inverse_slope)
            return mid, rad + _FUNCTION_ROUNDING * np.abs(mid)

        return self._with_rounding(compute, may_underflow=lambda: True)

    def midpoints(self) -> Self:
        return self.exactly(self.mid)

    def widen(self, by: Self) -> Self:
        with np.errstate(all="ignore"):
            return type(self)(self.mid, self.rad + np.abs(by.mid) + by.rad)

    def abs_upper(self) -> Self:
        with np.errstate(all="ignore"):
            return self.exactly((np.abs(self.mid) + self.rad) * (1 + 4 * ROUNDING))

    def radii(self) -> Doubles:
        return self.rad

    def finite(self) -> Mask:
        mask: Mask = np.isfinite(self.rad)
        return mask

    def positive(self) -> Mask:
        return self.mid > self.rad

    def relative_error(self) -> Doubles:
        """Bound each error as a share of the true size. It is 0 for an exact zero, and infinite for an unsure sign."""
        with np.errstate(all="ignore"):
            least = np.abs(self.mid) - self.rad
            errors = np.where(least > 0, self.rad / least, np.inf)
            return np.where(self.nonzero(), errors, 0)

    def floats(self) -> "FloatBalls":
        return self

    def arbs(self) -> "ArbBalls":
        return ArbBalls(_entrywise(lambda mid, rad: arb(mid, rad) if rad < np.inf else arb.nan(), self.mid, self.rad))


def _entrywise(function: Callable[..., object], *arrays: NDArray[Any]) -> NDArray[Any]:
    """Call a Python function on each entry, and give an array of objects."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


class ArbBalls(Balls):
    """An array of FLINT's balls, whose operations round to the working precision."""

    def __init__(self, values: NDArray[np.object_]) -> None:
        super().__init__(values)
        self.values: NDArray[Any] = values

    @classmethod
    def of(cls, numbers: Sequence[Number]) -> Self:
        return cls(np.fromiter(map(arb, numbers), dtype=object, count=len(numbers))[:, None])

    @classmethod
    def of_matrix(cls, matrix: arb_mat) -> Self:
        return cls(np.fromiter(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols()))

    @classmethod
    def exactly(cls, values: Doubles) -> Self:
        return cls(_entrywise(arb, values) if values.any() else np.full(values.shape, _ZERO, dtype=object))

    @classmethod
    def of_shortest_decimals(cls, values: Doubles) -> Self:
        return cls(_entrywise(lambda value: arb(repr(value)), values))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.values + other.values)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.values - other.values)

    def __mul__(self, other: Self) -> Self:
        return type(self)(self.values * other.values)

    def __truediv__(self, other: Self) -> Self:
        return type(self)(self.values / other.values)

    def __matmul__(self, other: Self) -> Self:
        left, right = (arb_mat(len(part), part.shape[1], list(part.values.flat)) for part in (self, other))
        return self.of_matrix(left * right)

    def sum(self, axis: int = 0) -> Self:
        return type(self)(np.add.reduce(self.values, axis, initial=_ZERO))

    def run_sums(self, starts: NDArray[np.intp]) -> Self:
        return type(self)(np.add.reduceat(self.values, starts))

    def apply(self, function: str) -> Self:
        return type(self)(_entrywise(getattr(arb, function), self.values))

    def midpoints(self) -> Self:
        return type(self)(_entrywise(arb.mid, self.values))

    def widen(self, by: Self) -> Self:
        return type(self)(_entrywise(lambda ball, error: ball + arb(0, error.abs_upper()), self.values, by.values))

    def abs_upper(self) -> Self:
        return type(self)(_entrywise(arb.abs_upper, self.values))

    def radii(self) -> NDArray[Any]:
        return _entrywise(arb.rad, self.values)

    def finite(self) -> Mask:
        return _entrywise(arb.is_finite, self.values).astype(np.bool_)

    def positive(self) -> Mask:
        return np.asarray(self.values > 0)

    def floats(self) -> FloatBalls:
        mid, rad = (_entrywise(float, array).astype(np.float64) for array in (self.values, self.radii()))
        is_zero = _entrywise(arb.is_zero, self.values).astype(np.bool_)
        with np.errstate(all="ignore"):
            return FloatBalls(mid, rad + ROUNDING * np.abs(mid) + np.where(is_zero, 0.0, UNDERFLOW))

    def arbs(self) -> "ArbBalls":
        return self
