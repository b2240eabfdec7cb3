"""The matrix of mutation of a landscape, as something to multiply by."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.products.blocks import Blocks, cost_per_cell
from loopforest.engine.products.tensor import Tensor

# Work is counted in products of a sparse matrix's entry with a double. This is what a sweep adds for each trait.
COST_OF_A_TRAIT = 8
_COST_OF_PLACING = 2
# A rate and a factor within this range have a product that is well inside the range of doubles.
_SMALLEST, _LARGEST = 1e-120, 1e120


class Rows(NamedTuple):
    """Rows of a matrix. Row k has the entries from `indptr[k]` up to `indptr[k + 1]`, in no particular order.

    An entry has its column in `indices`, and the number of its rate among `model.edges.kinds` in `kinds`.
    """

    indptr: Index
    indices: Index
    kinds: Index


class LandscapeProduct:
    """`product @ x` is F x, where F[i, j] is the rate of mutation from j to i, or the same with F transposed.

    `rates` has a double for each of the edges' `plain_rates`, and `factors` one for each trait, if there are factors.
    `cost` is the work of one sweep.

    Only products of rates with entries of x are added. So if x ≥ 0 and nothing underflows, each entry of the result is
    within `roundings` roundings of its own size, in whatever order BLAS adds. That includes the rounding of the rates
    and factors to doubles. An infinity or NaN in x meets the zeros of a block, and so spreads NaN to traits that are
    not its neighbours.
    """

    def __init__(
        self,
        edges: LandscapeEdges,
        tensor: Tensor,
        rates: Doubles,
        factors: Doubles | None = None,
        transposed: bool = False,
    ) -> None:
        self.edges = edges
        self.tensor = tensor
        self.rates = rates
        self.factors = factors
        self.transposed = transposed
        self.n = edges.genotypes.n
        self.cost = _product_cost(edges) + COST_OF_A_TRAIT * self.n
        # A term rounds its rate and its product, and each further term adds a rounding. Adding a zero adds none.
        most_terms = sum(count - 1 for count in tensor.shape)
        self.roundings = most_terms + 1 + (0 if factors is None else 2)

        matrices = []
        for count, (forward, back) in zip(tensor.shape, rates[edges.code_by_kind].reshape(-1, 2), strict=True):
            matrix = np.full((count, count), forward)
            matrix[0] = back
            np.fill_diagonal(matrix, 0.0)
            matrices.append(matrix.T if transposed else matrix)
        self._blocks = Blocks(matrices)

    def __matmul__(self, vector: Doubles) -> Doubles:
        """Multiply one vector of doubles. The result is a new array."""
        if self.factors is not None and not self.transposed:
            vector = vector * self.factors
        result = self.tensor.gather(self._blocks @ self.tensor.scatter(vector))
        if self.factors is not None and self.transposed:
            result *= self.factors
        return result

    @property
    def T(self) -> "LandscapeProduct":  # noqa: N802
        return LandscapeProduct(self.edges, self.tensor, self.rates, self.factors, not self.transposed)

    def with_rates(self, rates: Doubles, factors: Doubles | None) -> "LandscapeProduct":
        """Make the product of the same landscape with other rates and factors."""
        return LandscapeProduct(self.edges, self.tensor, rates, factors, self.transposed)

    def outflow(self) -> Doubles:
        """Give each trait's total rate of mutation, within `roundings`."""
        return (self if self.transposed else self.T) @ np.ones(self.n)

    @cached_property
    def terms(self) -> Index:
        """The number of entries in each row whose rate is not zero. Transposed, they are a trait's mutations."""
        pattern = self.with_rates(np.sign(self.rates), None if self.factors is None else np.sign(self.factors))
        return (pattern @ np.ones(self.n)).astype(np.int32)

    def rows(self, traits: Index) -> Rows:
        """List the entries of these traits' rows whose rate is not zero. Transposed, they are the traits' mutations."""
        neighbours, kinds_out, kinds_in = self.tensor.neighbours(traits)
        kinds = self.edges.code_by_kind[kinds_out if self.transposed else kinds_in]
        present = (neighbours >= 0) & (self.rates != 0)[kinds]
        if self.factors is not None:
            sources = np.asarray(traits)[:, None] if self.transposed else neighbours
            present &= self.factors[sources] != 0
            kinds = self.edges.kinds_with_factors(sources, kinds)
        return Rows(np.append(0, np.cumsum(present.sum(axis=1))), neighbours[present], kinds[present])


def _product_cost(edges: LandscapeEdges) -> float:
    genotypes = edges.genotypes
    per_cell = cost_per_cell([len(locus.alleles) + 1 for locus in genotypes.loci])
    return genotypes.combinations * (per_cell + _COST_OF_PLACING)


def _moderate_doubles(rates: Rates, model: Model) -> Doubles | None:
    """Give the rates as doubles, unless one of them is negative or extreme."""
    values = rates.doubles(model.settings) + 0.0
    if values.max() > _LARGEST or any(rates.decimals(model.settings, np.flatnonzero(values < _SMALLEST))):
        return None
    return values


def landscape_product(model: Model, *, transposed: bool = False) -> LandscapeProduct | None:
    """Give the product with the model's matrix of mutation, or None if a sparse matrix serves better.

    It does so for listed edges, for a landscape that has few of its alleles' combinations, and at extreme rates.
    """
    edges = model.edges
    if not isinstance(edges, LandscapeEdges) or edges.genotypes.combinations > len(edges):
        return None
    if _product_cost(edges) > len(edges):
        return None
    rates = _moderate_doubles(edges.plain_rates, model)
    factors = None if edges.factor_rates is None else _moderate_doubles(edges.factor_rates, model)
    if rates is None or (factors is None and edges.factor_rates is not None):
        return None
    return LandscapeProduct(edges, Tensor(edges.genotypes), rates, factors, transposed)
