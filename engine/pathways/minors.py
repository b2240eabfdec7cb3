"""Principal minors of λ − R − M, for sets of traits that leave out a trait of the leading class.

Such a matrix is a nonsingular M-matrix. So its minors are positive, and it can be eliminated in any order.
"""

from flint import arb, arb_mat

from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.numerics.spectrum import Spectrum
from loopforest.engine.pathways.steps import members

# FLINT takes a matrix of up to this size more quickly than Python could make it smaller.
_MAX_TRAITS_TAKEN_WHOLE = 12
# A trait is eliminated in Python if that changes no more entries than this, as in chains, rings and ladders.
_MAX_CHANGED_ENTRIES = 9

# The entries that are not zero, by column and then by row.
_Columns = dict[int, dict[int, arb]]


class Minors:
    """Computes each minor once, at the working precision."""

    def __init__(self, spectrum: Spectrum, edge_rates: dict[tuple[int, int], arb]) -> None:
        self._columns = {trait: {trait: arb(loop)} for trait, loop in enumerate(spectrum.loops)}
        for (source, target), rate in edge_rates.items():
            self._columns[source][source] += rate
            self._columns[source][target] = -rate
        self._minors = {0: arb(1)}

    def of(self, traits: int) -> arb:
        """Give the minor of a set of traits."""
        if traits not in self._minors:
            let_others_work()
            columns = {
                column: {row: entry for row, entry in self._columns[column].items() if traits >> row & 1}
                for column in members(traits)
            }
            pivots = _eliminate_sparse_traits(columns) if len(columns) > _MAX_TRAITS_TAKEN_WHOLE else arb(1)
            self._minors[traits] = pivots * _dense_matrix(columns).det()
        return self._minors[traits]


def _eliminate_sparse_traits(columns: _Columns) -> arb:
    """Eliminate the traits with few neighbours in place, and give the product of their pivots."""
    columns_by_row: dict[int, set[int]] = {trait: set() for trait in columns}
    for column, entries in columns.items():
        for row in entries.keys() - {column}:
            columns_by_row[row].add(column)
    product = arb(1)
    waiting = sorted(columns, key=lambda trait: len(columns[trait]), reverse=True)
    while waiting:
        trait = waiting.pop()
        if trait not in columns or (len(columns[trait]) - 1) * len(columns_by_row[trait]) > _MAX_CHANGED_ENTRIES:
            continue
        # Its neighbours may become sparse enough by this.
        waiting += [*columns[trait], *columns_by_row[trait]]
        product *= _eliminate(trait, columns, columns_by_row)
    return product


def _eliminate(trait: int, columns: _Columns, columns_by_row: dict[int, set[int]]) -> arb:
    """Replace the matrix by its Schur complement without one trait, and give the pivot."""
    pivot_column = columns.pop(trait)
    pivot = pivot_column.pop(trait)
    for row in pivot_column:
        columns_by_row[row].remove(trait)
    for column in columns_by_row.pop(trait):
        entries = columns[column]
        multiplier = entries.pop(trait) / pivot
        for row, entry in pivot_column.items():
            entries[row] = entries.get(row, 0) - multiplier * entry
            if row != column:
                columns_by_row[row].add(column)
    return pivot


def _dense_matrix(columns: _Columns) -> arb_mat:
    position = {trait: number for number, trait in enumerate(columns)}
    matrix = arb_mat(len(columns), len(columns))
    for column, entries in columns.items():
        for row, entry in entries.items():
            matrix[position[row], position[column]] = entry
    return matrix
