"""Mutation on a full tensor of genotypes, as dense blocks that each serve a few neighbouring loci.

A mutation changes one locus, so the whole matrix is the Kronecker sum of the loci's small matrices. That of a few loci
is a block. Much of a block is zero, but BLAS multiplies by it far faster than a sparse matrix looks up its entries.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loopforest.engine.numbers.balls import Doubles

# Costs are in products of a sparse matrix's entry with a double, for each cell. Three loci of two alleles come out as
# the best block: a smaller one makes more passes over the tensor, and a larger one multiplies more zeros.
_COST_OF_A_PASS, _COST_OF_A_BLOCK_ROW = 0.6, 0.06
# So many cells of the vector, of the result and of one block's part of it stay in the processor's cache together.
_CELLS_IN_CACHE = 1 << 15


def block_cost(size: int) -> float:
    """Give the cost, for each cell, of multiplying by a block with so many rows."""
    return _COST_OF_A_PASS + _COST_OF_A_BLOCK_ROW * size


def locus_groups(shape: Sequence[int]) -> list[slice]:
    """Cut the loci into runs, one for each block, at the least cost."""
    # Entry k has the cost and the runs for the first k loci.
    best: list[tuple[float, list[slice]]] = [(0.0, [])]
    for stop in range(1, len(shape) + 1):
        choices = [
            (cost + block_cost(math.prod(shape[first:stop])), [*groups, slice(first, stop)])
            for first, (cost, groups) in enumerate(best)
        ]
        best.append(min(choices, key=lambda choice: choice[0]))
    return best[-1][1]


def _kronecker_sum(matrices: Sequence[Doubles]) -> Doubles:
    """No matrix has a diagonal, so no two entries fall on one place, and nothing is rounded."""
    total: Doubles = np.zeros((1, 1))
    for matrix in matrices:
        total = np.kron(total, np.eye(len(matrix))) + np.kron(np.eye(len(total)), matrix)
    return total


class _Block(NamedTuple):
    """`stride` is the number of combinations of the loci after the block's own."""

    matrix: Doubles
    stride: int

    @property
    def span(self) -> int:
        """The block mixes cells only within runs of this length."""
        return len(self.matrix) * self.stride

    def multiply(self, cells: Doubles, out: Doubles) -> None:
        """Multiply whole spans."""
        size = len(self.matrix)
        if self.stride == 1:
            np.matmul(cells.reshape(-1, size), self.matrix.T, out=out.reshape(-1, size))
        else:
            np.matmul(self.matrix, cells.reshape(-1, size, self.stride), out=out.reshape(-1, size, self.stride))

    def multiply_in_panels(self, cells: Doubles, total: Doubles, *, add: bool) -> None:
        """Multiply spans that are too long for the cache, some columns at a time."""
        shape = (-1, len(self.matrix), self.stride)
        width = max(1, _CELLS_IN_CACHE // len(self.matrix))
        for span, span_total in zip(cells.reshape(shape), total.reshape(shape), strict=True):
            for first in range(0, self.stride, width):
                columns = slice(first, first + width)
                if add:
                    span_total[:, columns] += self.matrix @ span[:, columns]
                else:
                    np.matmul(self.matrix, span[:, columns], out=span_total[:, columns])


class Blocks:
    """The Kronecker sum of these matrices, one for each locus. It keeps no buffer, so threads may share it."""

    def __init__(self, matrices: Sequence[Doubles], groups: Sequence[slice]) -> None:
        shape = list(map(len, matrices))
        blocks = [_Block(_kronecker_sum(matrices[group]), math.prod(shape[group.stop :])) for group in groups]
        blocks = [block for block in blocks if block.matrix.any()]
        self._long = [block for block in blocks if block.span > _CELLS_IN_CACHE]
        self._short = [block for block in blocks if block.span <= _CELLS_IN_CACHE]

    def __matmul__(self, cells: Doubles) -> Doubles:
        total = np.empty(len(cells)) if self._long else np.zeros(len(cells))
        for number, block in enumerate(self._long):
            block.multiply_in_panels(cells, total, add=number > 0)
        if self._short:
            self._add_short_blocks(cells, total)
        return total

    def _add_short_blocks(self, cells: Doubles, total: Doubles) -> None:
        """Take each piece of the tensor through all these blocks while it is in the cache."""
        longest_span = self._short[0].span
        length = _CELLS_IN_CACHE // longest_span * longest_span
        buffer = np.empty(min(length, len(cells)))
        for first in range(0, len(cells), length):
            piece, piece_total = cells[first : first + length], total[first : first + length]
            part = buffer[: len(piece)]
            for block in self._short:
                block.multiply(piece, part)
                piece_total += part
