"""What a product needs from an arrangement of the genotypes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles

Multiplier = Callable[[Doubles], Doubles]


class Changes(NamedTuple):
    """Single changes of some genotypes, in the order of `places`, which say whose they are among those asked for.

    A change leads to one of the `neighbours`, from the `old` allele of its locus to the `new` one.
    """

    places: Index
    neighbours: Index
    loci: Index
    old: Index
    new: Index


class Layout(ABC):
    """`shape` counts the alleles of each locus, where the reference's is number 0.

    `cost` is the work of one product, in products of a sparse matrix's entry with a double. No term of a product passes
    through more than so many `additions` of something other than zero.
    """

    shape: list[int]
    cost: float
    additions: int

    @abstractmethod
    def multiplier(self, matrices: Sequence[Doubles]) -> Multiplier:
        """Make the product for these matrices of the loci, which have no diagonal. It returns a new array."""

    @abstractmethod
    def changes(self, genotypes: Index) -> Changes:
        """List every single change of these genotypes."""
