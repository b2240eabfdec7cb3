"""Arrays of numbers that carry a bound on their own error: `FloatBalls` in doubles, `ArbBalls` at any precision.

Code written against `Balls` runs in both. By convention the last axis counts parameter points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from flint import arb, arb_mat
from numpy.typing import NDArray

from loopforest.engine.numbers.precision import Number

# Half a unit in the last place, with room for the rounding of the bounds themselves.
ROUNDING = 1.2e-16
UNDERFLOW = 2e-323
# NumPy's exp and log are within 4 units in the last place on every platform that it tests.
_FUNCTION_ROUNDING = 8 * ROUNDING
_MATMUL_BLOCK = 512
_ZERO: Any = arb(0)

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]


class Balls(ABC):
    @classmethod
    @abstractmethod
    def of(cls, numbers: Sequence[Number]) -> Self:
        """A column: a row for each number, and one point."""

    @classmethod
    @abstractmethod
    def exactly(cls, values: Doubles) -> Self: ...

    @classmethod
    @abstractmethod
    def typed(cls, values: Doubles) -> Self:
        """The shortest decimals that print as these doubles."""

    @classmethod
    def zeros(cls, *shape: int) -> Self:
        return cls.exactly(np.zeros(shape))

    @classmethod
    def ones(cls, *shape: int) -> Self:
        return cls.exactly(np.ones(shape))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Concatenate along the first axis, repeating a part with one point for all points."""
        points = max(part.shape[-1] for part in parts)
        whole = cls.zeros(sum(map(len, parts)), *parts[0].shape[1:-1], points)
        start = 0
        for part in parts:
            whole[start : start + len(part)] = part
            start += len(part)
        return whole

    def __init__(self, *arrays: NDArray[Any]) -> None:
        self.arrays = arrays

    @property
    def shape(self) -> tuple[int, ...]:
        return self.arrays[0].shape

    def __len__(self) -> int:
        return self.shape[0]

    def rearranged(self, move: Callable[[NDArray[Any]], NDArray[Any]]) -> Self:
        return type(self)(*map(move, self.arrays))

    def __getitem__(self, index: Any) -> Self:
        return self.rearranged(lambda array: array[index])

    def __setitem__(self, index: Any, other: Self) -> None:
        for own, new in zip(self.arrays, other.arrays, strict=True):
            own[index] = new

    def copy(self) -> Self:
        return self.rearranged(np.copy)

    def where(self, mask: Mask, other: Self) -> Self:
        """These where the mask holds, and the other elsewhere."""
        return type(self)(*(np.where(mask, own, new) for own, new in zip(self.arrays, other.arrays, strict=True)))

    def zeroed(self, mask: Mask) -> Self:
        """With exact zeros where a mask over the leading axes holds."""
        return self.where(~mask[..., None], self.zeros(1))

    def tighter(self, other: Self) -> Self:
        """Of two enclosures of the same numbers, the narrower of each."""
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
        """Sums over the runs of rows that begin at `starts`."""

    @abstractmethod
    def apply(self, function: str) -> Self:
        """Take the "exp", "log" or "sqrt" of each."""

    @abstractmethod
    def middle(self) -> Self: ...

    @abstractmethod
    def widened(self, by: Self) -> Self:
        """With the whole size of `by` added to the error."""

    @abstractmethod
    def size(self) -> Self:
        """An exact upper bound on the absolute value."""

    @abstractmethod
    def radii(self) -> NDArray[Any]: ...

    @abstractmethod
    def finite(self) -> Mask: ...

    @abstractmethod
    def positive(self) -> Mask:
        """Where the number is certainly above zero."""

    @abstractmethod
    def floats(self) -> "FloatBalls": ...

    @abstractmethod
    def arbs(self) -> "ArbBalls": ...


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
    def typed(cls, values: Doubles) -> Self:
        return cls(values, (ROUNDING * np.abs(values) + UNDERFLOW) * (values != np.rint(values).clip(-1e15, 1e15)))

    def nonzero(self) -> Mask:
        mask: Mask = (self.mid != 0) | (self.rad != 0)
        return mask

    def _rounded(self, compute: Callable[[], tuple[Doubles, Doubles]], inexact: Callable[[], Any]) -> Self:
        """Run an operation, and widen the result where it may have underflowed."""
        underflows: list[object] = []
        with np.errstate(all="ignore", under="call", call=lambda *fault: underflows.append(fault)):
            mid, rad = compute()
            rounding = np.abs(mid)
            rounding *= ROUNDING
            rad += rounding
            if underflows:
                rad += UNDERFLOW * inexact()
        return type(self)(mid, rad)

    def __add__(self, other: Self) -> Self:
        return self._rounded(lambda: (self.mid + other.mid, self.rad + other.rad), lambda: 0)

    def __sub__(self, other: Self) -> Self:
        return self._rounded(lambda: (self.mid - other.mid, self.rad + other.rad), lambda: 0)

    def __mul__(self, other: Self) -> Self:
        return self._rounded(
            lambda: (self.mid * other.mid, np.abs(self.mid) * other.rad + self.rad * (np.abs(other.mid) + other.rad)),
            lambda: self.nonzero() & other.nonzero(),
        )

    def __truediv__(self, other: Self) -> Self:
        def compute() -> tuple[Doubles, Doubles]:
            mid = self.mid / other.mid
            least = np.maximum(np.abs(other.mid) - other.rad, 0)
            return mid, self.rad / least + np.abs(mid) * (other.rad / least)

        return self._rounded(compute, self.nonzero)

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
            if (rad < 1e-290).any():
                rad += inner * UNDERFLOW * (self.nonzero().astype(np.float32) @ other.nonzero() > 0)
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
                rad = np.where(self.rad == 0, 0, self.rad / (least if function == "log" else 2 * np.sqrt(least)))
            return mid, rad + _FUNCTION_ROUNDING * np.abs(mid)

        return self._rounded(compute, lambda: 1)

    def middle(self) -> Self:
        return self.exactly(self.mid)

    def widened(self, by: Self) -> Self:
        with np.errstate(all="ignore"):
            return type(self)(self.mid, self.rad + np.abs(by.mid) + by.rad)

    def size(self) -> Self:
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
        """The error as a share of the true size: 0 for an exact zero, infinite where the sign is in doubt."""
        with np.errstate(all="ignore"):
            least = np.abs(self.mid) - self.rad
            return np.where(self.nonzero(), np.where(least > 0, self.rad / least, np.inf), 0)

    def floats(self) -> "FloatBalls":
        return self

    def arbs(self) -> "ArbBalls":
        return ArbBalls(_each(lambda mid, rad: arb(mid, rad) if rad < np.inf else arb.nan(), self.mid, self.rad))


def _each(function: Callable[..., object], *arrays: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


class ArbBalls(Balls):
    """FLINT's balls, at the working precision."""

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
        return cls(_each(arb, values) if values.any() else np.full(values.shape, _ZERO, dtype=object))

    @classmethod
    def typed(cls, values: Doubles) -> Self:
        return cls(_each(lambda value: arb(repr(value)), values))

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
        return type(self)(_each(getattr(arb, function), self.values))

    def middle(self) -> Self:
        return type(self)(_each(arb.mid, self.values))

    def widened(self, by: Self) -> Self:
        return type(self)(_each(lambda own, more: own + arb(0, more.abs_upper()), self.values, by.values))

    def size(self) -> Self:
        return type(self)(_each(arb.abs_upper, self.values))

    def radii(self) -> NDArray[Any]:
        return _each(arb.rad, self.values)

    def finite(self) -> Mask:
        return _each(arb.is_finite, self.values).astype(np.bool_)

    def positive(self) -> Mask:
        return np.asarray(self.values > 0)

    def floats(self) -> FloatBalls:
        mid, rad = (_each(float, array).astype(np.float64) for array in (self.values, self.radii()))
        inexact = ~_each(arb.is_zero, self.values).astype(np.bool_)
        with np.errstate(all="ignore"):
            return FloatBalls(mid, rad + ROUNDING * np.abs(mid) + UNDERFLOW * inexact)

    def arbs(self) -> "ArbBalls":
        return self
