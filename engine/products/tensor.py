"""Genotypes as the cells of a tensor, which has an axis for each locus and a cell for each combination of alleles."""

from functools import cached_property

import numpy as np

from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles


class Tensor:
    """`shape` counts the alleles of each locus, where the reference's is number 0. `cells` has each genotype's cell."""

    def __init__(self, genotypes: Genotypes) -> None:
        self.shape = [len(locus.alleles) + 1 for locus in genotypes.loci]
        self.size = genotypes.combinations
        self.cells = genotypes.combination_numbers()
        self.is_full = genotypes.n == self.size
        self.is_in_order = self.is_full and bool((self.cells[1:] > self.cells[:-1]).all())

    @cached_property
    def _genotype_by_cell(self) -> Index:
        """The genotype in each cell, or -1."""
        genotypes = np.full(self.size, -1, dtype=np.int32)
        genotypes[self.cells] = np.arange(len(self.cells), dtype=np.int32)
        return genotypes

    def scatter(self, values: Doubles) -> Doubles:
        """Put each genotype's value into its cell, and zero into the others. The result may be `values` itself."""
        if self.is_in_order:
            return values
        placed = np.zeros(self.size)
        placed[self.cells] = values
        return placed

    def gather(self, placed: Doubles) -> Doubles:
        """Take each genotype's value from its cell."""
        return placed if self.is_in_order else placed.take(self.cells)

    def neighbours(self, genotypes: Index) -> tuple[Index, Index, Index]:
        """Give a row for each genotype, with a column for each single change.

        The three arrays have the genotype that the change leads to, or -1, the kind of the change as in `Steps`, and
        the kind of its reverse.
        """
        shape = np.array(self.shape, dtype=np.int32)
        strides = (self.size // np.cumprod(shape)).astype(np.int32)
        loci = np.repeat(np.arange(len(shape), dtype=np.int32), shape - 1)
        other_alleles = np.concatenate([np.arange(count - 1, dtype=np.int32) for count in self.shape])
        cells = self.cells[genotypes].astype(np.int32)[:, None]
        old = (cells // strides % shape)[:, loci]
        new = other_alleles + (other_alleles >= old)
        reached = cells + (new - old) * strides[loci]
        if not self.is_in_order:
            reached = self._genotype_by_cell[reached]
        return reached, 2 * loci + (new == 0), 2 * loci + (old == 0)
