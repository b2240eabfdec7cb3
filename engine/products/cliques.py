"""Genotypes in cliques, for landscapes that have few of all combinations, such as a scan of double mutants.

The genotypes that differ only at one locus all mutate into each other. Such a clique gets a row with a slot for each
allele of the locus, so a product with the locus's matrix serves a genotype's many edges there with one look-up.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.products.blocks import block_cost
from loopforest.engine.products.layout import Changes, Layout, Multiplier

_COST_OF_A_SLOT, _COST_OF_A_LOCUS = 2.5, 3000


def least_clique_cost(shape: Sequence[int], edges: int) -> float:
    """Give the cost of a product if every clique were complete, which takes no work to find."""
    most_alleles = max(shape)
    slots = edges / (most_alleles - 1)
    return slots * (_COST_OF_A_SLOT + block_cost(most_alleles)) + _COST_OF_A_LOCUS * len(shape)


class Cliques(Layout):
    """`members` has the genotype in each slot, or `n` where there is none. Locus k's slots begin at `starts[k]`."""

    def __init__(self, genotypes: Genotypes) -> None:
        self.n = genotypes.n
        self.shape = genotypes.allele_counts
        tables = list(genotypes.cliques())
        self.members = np.concatenate([table.ravel() for table in tables], dtype=np.intp)
        self.starts = np.cumsum([0, *(table.size for table in tables)])
        self.cost = sum(
            table.size * (_COST_OF_A_SLOT + block_cost(table.shape[1])) + _COST_OF_A_LOCUS for table in tables
        )
        # Each clique is summed by itself, and then a genotype's cliques are added up.
        most_cliques = int(np.bincount(self.members, minlength=self.n)[: self.n].max())
        self.additions = (max(self.shape) - 2) + (most_cliques - 1)

    def multiplier(self, matrices: Sequence[Doubles]) -> Multiplier:
        loci = zip(pairwise(self.starts.tolist()), matrices, strict=True)
        return partial(self._multiply, [(slice(*ends), matrix.T.copy()) for ends, matrix in loci if matrix.any()])

    def _multiply(self, loci: list[tuple[slice, Doubles]], vector: Doubles) -> Doubles:
        padded, total = np.append(vector, 0.0), np.zeros(self.n + 1)
        for slots, transposed_matrix in loci:
            members = self.members[slots]
            inflow = padded.take(members).reshape(-1, len(transposed_matrix)) @ transposed_matrix
            np.add.at(total, members, inflow.ravel())
        return total[: self.n]

    @cached_property
    def _slots_by_genotype(self) -> tuple[Index, Index]:
        """The slots in the order of their genotypes, and where each genotype's begin."""
        counts = np.bincount(self.members, minlength=self.n)
        return np.argsort(self.members, kind="stable"), np.append(0, np.cumsum(counts))

    def changes(self, genotypes: Index) -> Changes:
        order, firsts = self._slots_by_genotype
        places, offsets = _runs(firsts[genotypes + 1] - firsts[genotypes])
        slots = order[firsts[genotypes][places] + offsets]
        loci = np.searchsorted(self.starts, slots, side="right") - 1
        allele_counts = np.array(self.shape)[loci]
        old = (slots - self.starts[loci]) % allele_counts

        cliques, new = _runs(allele_counts)
        reached = self.members[(slots - old)[cliques] + new]
        present = (reached < self.n) & (new != old[cliques])
        cliques = cliques[present]
        return Changes(places[cliques], reached[present].astype(np.int32), loci[cliques], old[cliques], new[present])


def _runs(lengths: Index) -> tuple[Index, Index]:
    """Lay runs of these lengths end to end, and give each item's run and its place within it."""
    runs = np.repeat(np.arange(len(lengths)), lengths)
    return runs, np.arange(len(runs)) - (np.cumsum(lengths) - lengths)[runs]
