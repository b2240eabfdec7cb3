"""Arrays of numbers that are not negative, each a long double with a 64-bit exponent of its own.

Nothing is subtracted, so an error is a count of roundings: r of them change a number by a factor within
exp(±r × `LONG_ROUNDING`). On x86 a long double has 64 bits. Where it is only a double, the constants say so.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.numbers.wide import Wide

Longs = NDArray[np.longdouble]
Integers = NDArray[np.signedinteger[Any]]

# The margin covers terms of second order, and terms that a sum leaves out as negligible.
LONG_ROUNDING = 0.51 * float(np.finfo(np.longdouble).eps)

_MAX_EXPONENT = 2**58
_EXPONENT_OF_ZERO = -(2**60)
# A term this many bits below the largest of a sum is negligible, even beside millions like it.
_NEGLIGIBLE_BITS = 160
# Two numbers that are at most this many bits below 1 have a product that does not underflow.
_SAFE_BITS = -int(np.finfo(np.longdouble).minexp) // 2 - 8
_POWERS_OF_HALF = np.append(np.ldexp(np.longdouble(1), -np.arange(_SAFE_BITS)), np.longdouble(0))
_MAX_TERMS_AT_ONCE = 1 << 17


class ExponentOverflow(ArithmeticError):
    """A number lies beyond 2^(±2^58)."""


def pairwise_roundings(terms: int) -> int:
    """Count the roundings of `pairwise_total`."""
    return terms.bit_length()


def pairwise_total(values: Longs) -> np.longdouble:
    """Add in pairs. NumPy's own sum promises no order of additions, and so no such bound."""
    terms = np.zeros(1 << pairwise_roundings(len(values)), np.longdouble)
    terms[: len(values)] = values
    while len(terms) > 1:
        terms = terms[::2] + terms[1::2]
    return np.longdouble(terms[0])


@dataclass(frozen=True)
class LongWide:
    """The numbers `mantissas` × 2^`exponents`. A mantissa is 0, or from 1/2 up to 1. Each operator rounds once."""

    mantissas: Longs
    exponents: Integers

    @classmethod
    def of(cls, values: Any, exponents: Any = 0) -> "LongWide":
        """Hold values × 2^exponents exactly."""
        mantissas, shifts = np.frexp(np.asarray(values, dtype=np.longdouble))
        exponents = shifts.astype(np.int64) + exponents
        is_zero = mantissas == 0
        if ((np.abs(exponents) > _MAX_EXPONENT) & ~is_zero).any():
            raise ExponentOverflow
        return cls(mantissas, np.where(is_zero, _EXPONENT_OF_ZERO, exponents))

    @classmethod
    def zeros(cls, shape: int | tuple[int, int]) -> "LongWide":
        return cls(np.zeros(shape, np.longdouble), np.full(shape, _EXPONENT_OF_ZERO))

    @classmethod
    def of_balls(cls, balls: list[arb]) -> "LongWide":
        """Round the midpoints of balls, with at most two roundings."""
        leading, trailing, exponents = [], [], []
        for ball in balls:
            mantissa, exponent = map(int, ball.mid().man_exp())
            length = mantissa.bit_length()
            if abs(exponent + length) > _MAX_EXPONENT:
                raise ExponentOverflow
            first_bits, next_bits = divmod((mantissa << 106) >> length, 1 << 53)
            leading.append(first_bits)
            trailing.append(next_bits / (1 << 53))
            exponents.append(exponent + length - 53)
        return cls.of(np.array(leading, np.longdouble) + np.array(trailing), np.array(exponents, np.int64))

    @classmethod
    def joined(cls, *parts: "LongWide") -> "LongWide":
        mantissas = np.concatenate([part.mantissas for part in parts])
        return cls(mantissas, np.concatenate([part.exponents for part in parts]))

    def __len__(self) -> int:
        return len(self.mantissas)

    def __getitem__(self, index: Any) -> "LongWide":
        return LongWide(self.mantissas[index], self.exponents[index])

    def __setitem__(self, index: Any, other: "LongWide") -> None:
        self.mantissas[index] = other.mantissas
        self.exponents[index] = other.exponents

    def __mul__(self, other: "LongWide") -> "LongWide":
        return LongWide.of(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def __truediv__(self, other: "LongWide") -> "LongWide":
        return LongWide.of(self.mantissas / other.mantissas, self.exponents - other.exponents)

    def __add__(self, other: "LongWide") -> "LongWide":
        exponents = np.maximum(self.exponents, other.exponents)
        return LongWide.of(self._in_units_of(exponents) + other._in_units_of(exponents), exponents)

    def _in_units_of(self, exponents: Any) -> Longs:
        """Divide by 2^exponents, which are no less than ours. What falls `_SAFE_BITS` below 1 becomes 0."""
        return np.asarray(self.mantissas * _POWERS_OF_HALF.take(np.minimum(exponents - self.exponents, _SAFE_BITS)))

    def is_positive(self) -> NDArray[np.bool_]:
        return self.exponents > _EXPONENT_OF_ZERO

    def total(self) -> "LongWide":
        """Add the entries of a vector in pairs, into a vector with one entry."""
        largest = self.exponents.max(initial=_EXPONENT_OF_ZERO)
        return LongWide.of([pairwise_total(self._in_units_of(largest))], largest)

    def sums_by(self, groups: Integers, count: int) -> "LongWide":
        """Add the entries of each of `count` groups. A sum has fewer roundings than terms."""
        largest = np.full(count, _EXPONENT_OF_ZERO)
        np.maximum.at(largest, groups, self.exponents)
        sums = np.zeros(count, np.longdouble)
        np.add.at(sums, groups, self._in_units_of(largest[groups]))
        return LongWide.of(sums, largest)

    def plus_product(self, left: "LongWide", right: "LongWide") -> "LongWide":
        """Add a product of matrices to this matrix, with one rounding more than `left` has columns.

        Each row of `left` and each column of `right` is scaled to its largest entry, for a product in plain long
        doubles. That loses terms far below the scale, so a sum which is itself that small is taken term by term.
        """
        if not len(right):
            return self
        row_scales = left.exponents.max(axis=1, keepdims=True)
        column_scales = right.exponents.max(axis=0, keepdims=True)
        scales = row_scales + column_scales
        scaled_product = np.dot(left._in_units_of(row_scales), np.asfortranarray(right._in_units_of(column_scales)))
        sums = self + LongWide.of(scaled_product, scales)
        may_lack_terms = sums.exponents < scales - _SAFE_BITS + _NEGLIGIBLE_BITS
        if may_lack_terms.any():
            rows, columns = np.nonzero(may_lack_terms)
            left_bits, right_bits = np.packbits(left.is_positive(), axis=1), np.packbits(right.is_positive().T, axis=1)
            has_terms = (left_bits[rows] & right_bits[columns]).any(axis=1)
            rows, columns = rows[has_terms], columns[has_terms]
            by_column = LongWide(right.mantissas.T, np.ascontiguousarray(right.exponents.T))
            batch = max(1, _MAX_TERMS_AT_ONCE // len(right))
            for first in range(0, len(rows), batch):
                places = rows[first : first + batch], columns[first : first + batch]
                sums[places] = self[places] + _dot_products(left, by_column, *places)
        return sums

    def longs(self) -> Longs:
        """Convert to plain long doubles, which may overflow or underflow without a warning."""
        with np.errstate(over="ignore", under="ignore"):
            return np.asarray(np.ldexp(self.mantissas, np.clip(self.exponents, -(2**20), 2**20).astype(np.int32)))

    def wide(self) -> Wide:
        """Round the mantissas to doubles."""
        return Wide.of(self.mantissas.astype(np.float64), self.exponents)


def _dot_products(left: LongWide, right: LongWide, left_rows: Integers, right_rows: Integers) -> LongWide:
    """Multiply pairs of rows. The exponents alone tell which few terms matter."""
    exponents = left.exponents[left_rows]
    exponents += right.exponents[right_rows]
    matters = exponents > exponents.max(axis=1, keepdims=True) - _NEGLIGIBLE_BITS
    pairs, terms = np.divmod(np.flatnonzero(matters), exponents.shape[1])
    mantissas = left.mantissas[left_rows[pairs], terms] * right.mantissas[right_rows[pairs], terms]
    return LongWide(mantissas, exponents[pairs, terms]).sums_by(pairs, len(left_rows))
