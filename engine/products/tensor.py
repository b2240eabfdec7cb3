"""Genotypes as the cells of a tensor, which has an axis for each locus and a cell for each combination of alleles."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.products.blocks import Blocks, block_cost, locus_groups
from loopforest.engine.products.layout import Changes, Layout, Multiplier

_COST_OF_PLACING = 2


def tensor_cost(shape: Sequence[int]) -> float:
    """Give the cost of a product, if the genotypes have to be put into their cells and taken out again."""
    per_cell = sum(block_cost(math.prod(shape[group])) for group in locus_groups(shape))
    return math.prod(shape) * (per_cell + _COST_OF_PLACING)


class Tensor(Layout):
    """`cells` has each genotype's cell. That of a missing genotype holds zero, and what flows into it is dropped."""

    def __init__(self, genotypes: Genotypes) -> None:
        self.shape = genotypes.allele_counts
        self.size = genotypes.combinations
        self.cells = genotypes.combination_numbers()
        self.is_in_order = genotypes.n == self.size and bool((self.cells[1:] > self.cells[:-1]).all())
        self.cost = tensor_cost(self.shape) - (_COST_OF_PLACING * self.size if self.is_in_order else 0)
        self._groups = locus_groups(self.shape)
        # Each block is summed by itself, and then the blocks are added up.
        most_terms = max(sum(count - 1 for count in self.shape[group]) for group in self._groups)
        self.additions = (most_terms - 1) + (len(self._groups) - 1)

    @cached_property
    def _genotype_by_cell(self) -> Index:
        """The genotype in each cell, or -1."""
        genotypes = np.full(self.size, -1, dtype=np.int32)
        genotypes[self.cells] = np.arange(len(self.cells), dtype=np.int32)
        return genotypes

    def multiplier(self, matrices: Sequence[Doubles]) -> Multiplier:
        return partial(self._multiply, Blocks(matrices, self._groups))

    def _multiply(self, blocks: Blocks, vector: Doubles) -> Doubles:
        if self.is_in_order:
            return blocks @ np.ascontiguousarray(vector, dtype=np.float64)
        placed = np.zeros(self.size)
        placed[self.cells] = vector
        return (blocks @ placed).take(self.cells)

    def has_equal_neighbour(self, mantissas: Doubles, exponents: Index) -> Mask:
        """Mark the genotypes from which a single change leads to the same mantissa and exponent."""
        # NaN equals nothing, so missing genotypes do not count.
        placed_mantissas, placed_exponents = np.full(self.size, np.nan), np.zeros(self.size, dtype=exponents.dtype)
        placed_mantissas[self.cells], placed_exponents[self.cells] = mantissas, exponents
        marked = np.zeros(self.size, dtype=np.bool_)
        for locus, count in enumerate(self.shape):
            shape = (-1, count, math.prod(self.shape[locus + 1 :]))
            digits, powers, marks = (array.reshape(shape) for array in (placed_mantissas, placed_exponents, marked))
            for shift in range(1, count):
                is_equal = digits[:, shift:] == digits[:, :-shift]
                if is_equal.any():
                    is_equal &= powers[:, shift:] == powers[:, :-shift]
                    marks[:, shift:] |= is_equal
                    marks[:, :-shift] |= is_equal
        return marked[self.cells]

    def changes(self, genotypes: Index) -> Changes:
        shape = np.array(self.shape, dtype=np.int32)
        strides = (self.size // np.cumprod(shape)).astype(np.int32)
        # These have a column for each change, and from `old` on a row for each genotype.
        loci = np.repeat(np.arange(len(shape), dtype=np.int32), shape - 1)
        other_alleles = np.concatenate([np.arange(count - 1, dtype=np.int32) for count in self.shape])
        cells = self.cells[genotypes].astype(np.int32)[:, None]
        old = (cells // strides % shape)[:, loci]
        new = other_alleles + (other_alleles >= old)
        reached = cells + (new - old) * strides[loci]
        if not self.is_in_order:
            reached = self._genotype_by_cell[reached]
        present = reached >= 0
        places = np.repeat(np.arange(len(cells), dtype=np.int32), present.sum(axis=1))
        return Changes(places, reached[present], np.broadcast_to(loci, old.shape)[present], old[present], new[present])
