"""Eliminate the dense rest of a plan, half of its traits at a time, so that the work is products of matrices.

A block is a square array of entries of −B. All other matrices here have no negative entry.
"""

from typing import NamedTuple

import numpy as np

from loopforest.engine.numbers.balls import ArbBalls
from loopforest.engine.numbers.floating import Array
from loopforest.engine.sparse.elimination.matrix import Entries

# A larger product is done in pieces, to let an interrupt through. A smaller one is too quick to be counted by itself.
_MAX_ROWS_AT_ONCE, _MIN_COUNTED_TERMS = 128, 500


class BelowPole(ArithmeticError):
    """A pivot other than the anchor's is not shown to be positive. If `is_sure`, it is shown not to be."""

    def __init__(self, is_sure: bool) -> None:
        self.is_sure = is_sure


def inverse_pivots(diagonal: Array) -> Array:
    """Turn diagonal entries of −B into the inverses of their pivots."""
    if not (diagonal < 0).all():
        raise BelowPole(is_sure=bool((diagonal >= 0).any()))
    return np.asarray(-1 / diagonal)


class _Half(NamedTuple):
    """The first traits of a block, once they are eliminated."""

    inverse: Array  # of B among them
    inward: Array  # that times the flows from the other traits
    outward: Array  # the flows to the other traits


class DenseFactors:
    """The elimination of all traits of a block but the last, whose pivot is `last_pivot`. It may raise `BelowPole`."""

    def __init__(self, block: Array, entries: Entries) -> None:
        self._entries = entries
        self._halves: list[_Half] = []
        while len(block) > 1:
            half, block = self._eliminate_half(block)
            self._halves.append(half)
        self.last_pivot = -block[0, 0]

    def right(self) -> Array:
        """Find the vector that is 1 at the last trait, and that all other rows take to zero."""
        column = np.full((1, 1), self._entries.zero + 1)
        for half in reversed(self._halves):
            column = np.vstack([self._multiply(half.inward, column), column])
        return column[:, 0]

    def left(self) -> Array:
        """Find the same for the transposed block."""
        row = np.full((1, 1), self._entries.zero + 1)
        for half in reversed(self._halves):
            row = np.hstack([self._multiply(self._multiply(row, half.outward), half.inverse), row])
        return np.asarray(row[0])

    def inverse(self) -> Array:
        """Invert B. Raise `BelowPole` unless the last pivot is positive too."""
        inverse = inverse_pivots(np.full((1, 1), -self.last_pivot))
        for half in reversed(self._halves):
            outward = self._multiply(half.outward, half.inverse)
            upper_right = self._multiply(half.inward, inverse)
            upper_left = half.inverse + self._multiply(upper_right, outward)
            inverse = np.vstack(
                [np.hstack([upper_left, upper_right]), np.hstack([self._multiply(inverse, outward), inverse])]
            )
        return inverse

    def _eliminate_half(self, block: Array) -> tuple[_Half, Array]:
        """Give the eliminated half, and the block that is left."""
        first, second = slice(len(block) // 2), slice(len(block) // 2, None)
        inverse = DenseFactors(block[first, first], self._entries).inverse()
        half = _Half(inverse, self._multiply(inverse, block[first, second]), block[second, first].copy())
        return half, block[second, second] + self._multiply(half.outward, half.inward)

    def _multiply(self, left: Array, right: Array) -> Array:
        if len(left) > _MAX_ROWS_AT_ONCE:
            return np.vstack([self._multiply(rows, right) for rows in np.array_split(left, 2)])
        terms = len(left) * right.size
        if terms >= _MIN_COUNTED_TERMS:
            self._entries.spend(left.size + right.size + 2 * len(left) * right.shape[1], terms)
        if left.dtype == object:
            return (ArbBalls(left) @ ArbBalls(right)).values
        return np.asarray(left @ right)
