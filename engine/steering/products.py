"""Products of matrices whose entries are not negative, and may lie far outside the range of doubles.

Each matrix is cut into bands of entries of a like size, so that doubles can multiply two bands with no underflow. Most
matrices have one band, and their product is then a single one in doubles.
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.wide import Wide, times_power_of_two

# The product of two entries that are each so many bits below 1 is still a normal double.
_BITS_PER_BAND = 480
# A product of matrices adds in no promised order, so its error grows with the number of terms.
_COLUMNS_PER_PRODUCT = 2048


class RowProducts:
    """The scalar product of each row of `first` with each row of `second`, to be had a few rows at a time.

    No term of a product is rounded more than `roundings` times.
    """

    def __init__(self, first: Wide, second: Wide) -> None:
        is_shared = first.mantissas.any(axis=0) & second.mantissas.any(axis=0)
        # With no column in common, any one column gives the zeros.
        columns = np.flatnonzero(is_shared) if is_shared.any() else np.array([0])
        groups = [columns[at : at + _COLUMNS_PER_PRODUCT] for at in range(0, len(columns), _COLUMNS_PER_PRODUCT)]
        self._terms: list[_BandTerm | _ColumnTerm] = []
        for group in groups:
            self._terms += _terms(first[:, group], second[:, group])
        self.roundings = len(groups[0]) + len(self._terms)

    def rows(self, rows: slice) -> Wide:
        """Multiply these rows of `first` by all of `second`."""
        return reduce(add, (term.rows(rows) for term in self._terms))


@dataclass(frozen=True)
class _BandTerm:
    """The part of the products that comes from one band of each matrix: first × second × 2^exponent."""

    first: Doubles
    second: Doubles
    exponent: int

    def rows(self, rows: slice) -> Wide:
        # With `@`, these thin products go to threads that wait on each other for far longer on a busy machine.
        return Wide.of(np.einsum("ik,kj->ij", self.first[rows], self.second), self.exponent)


@dataclass(frozen=True)
class _ColumnTerm:
    """The part of the products that comes from one column."""

    first: Wide
    second: Wide

    def rows(self, rows: slice) -> Wide:
        return self.first[rows, None] * self.second[None, :]


def _terms(first: Wide, second: Wide) -> list[_BandTerm] | list[_ColumnTerm]:
    """Split the product of two matrices by bands, or by columns if those are fewer."""
    first_tops, second_tops = _band_tops(first), _band_tops(second)
    columns = first.mantissas.shape[1]
    if not 0 < len(first_tops) * len(second_tops) <= columns:
        return [_ColumnTerm(first[:, column], second[:, column]) for column in range(columns)]
    first_bands = {top: _band(first, top) for top in first_tops}
    second_bands = {top: np.ascontiguousarray(_band(second, top).T) for top in second_tops}
    return [
        _BandTerm(first_band, second_band, first_top + second_top)
        for first_top, first_band in first_bands.items()
        for second_top, second_band in second_bands.items()
    ]


def _band_tops(matrix: Wide) -> list[int]:
    """Choose the greatest exponent of each band, so that every entry but 0 lies in one."""
    exponents = matrix.exponents[matrix.mantissas != 0]
    tops = []
    while len(exponents):
        tops.append(int(exponents.max()))
        exponents = exponents[exponents <= tops[-1] - _BITS_PER_BAND]
    return tops


def _band(matrix: Wide, top: int) -> Doubles:
    """Give the entries of one band in units of 2^top, with 0 for all others."""
    shifts = matrix.exponents - top
    is_inside = (shifts <= 0) & (shifts > -_BITS_PER_BAND)
    return np.where(is_inside, times_power_of_two(matrix.mantissas, shifts), 0.0)
