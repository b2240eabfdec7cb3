"""Mutation on a full tensor of genotypes, as dense blocks that each serve a few neighbouring loci.

A mutation changes one locus, so the whole matrix is the Kronecker sum of the loci's small matrices. That of a few loci
is a block. Most of a block is zero, but BLAS multiplies by it far faster than a sparse matrix looks up its entries.
"""

import math
from collections.abc import Sequence

import numpy as np

from loopforest.engine.numbers.balls import Doubles

_LARGEST_BLOCK = 32
# Costs are in products of a sparse matrix's entry with a double, for each cell of the tensor.
_COST_OF_A_PASS, _COST_OF_A_BLOCK_ROW = 1.0, 0.06


def locus_groups(shape: Sequence[int]) -> list[slice]:
    """Cut the loci into runs, one for each block."""
    groups, first = [], 0
    for locus in range(1, len(shape)):
        if math.prod(shape[first : locus + 1]) > _LARGEST_BLOCK:
            groups.append(slice(first, locus))
            first = locus
    return [*groups, slice(first, len(shape))]


def cost_per_cell(shape: Sequence[int]) -> float:
    return sum(_COST_OF_A_PASS + _COST_OF_A_BLOCK_ROW * math.prod(shape[group]) for group in locus_groups(shape))


def _kronecker_sum(matrices: Sequence[Doubles]) -> Doubles:
    """No matrix has a diagonal, so no two entries fall on one place, and nothing is rounded."""
    total = np.zeros((1, 1))
    for matrix in matrices:
        total = np.kron(total, np.eye(len(matrix))) + np.kron(np.eye(len(total)), matrix)
    return total


class Blocks:
    """The Kronecker sum of these matrices, one for each locus."""

    def __init__(self, matrices: Sequence[Doubles]) -> None:
        shape = list(map(len, matrices))
        # Each block comes with the number of combinations of the loci after its own.
        self._blocks = [
            (_kronecker_sum(matrices[group]), math.prod(shape[group.stop :])) for group in locus_groups(shape)
        ]

    def __matmul__(self, placed: Doubles) -> Doubles:
        block, _ = self._blocks[-1]
        total = (placed.reshape(-1, len(block)) @ block.T).reshape(-1)
        for block, stride in self._blocks[:-1]:
            total += np.matmul(block, placed.reshape(-1, len(block), stride)).reshape(-1)
        return total
