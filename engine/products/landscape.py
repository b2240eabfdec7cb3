"""The matrix of mutation of a landscape, as something to multiply by."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.products.cliques import Cliques, least_clique_cost
from loopforest.engine.products.layout import Layout
from loopforest.engine.products.tensor import Tensor, tensor_cost

# Work is counted in products of a sparse matrix's entry with a double. This is what a sweep adds for each trait.
COST_OF_A_TRAIT = 8
# A rate and a factor within this range have a product that is well inside the range of doubles.
_SMALLEST, _LARGEST = 1e-120, 1e120
# Weights that span more than e to this power would take a vector out of the range of doubles.
_WIDEST_LOG_WEIGHTS = 200

# The phases of a treatment and the points of a sweep are models with the same genotypes.
_layouts: WeakKeyDictionary[Genotypes, Layout | None] = WeakKeyDictionary()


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
        layout: Layout,
        rates: Doubles,
        factors: Doubles | None = None,
        transposed: bool = False,
    ) -> None:
        self.edges = edges
        self.layout = layout
        self.rates = rates
        self.factors = factors
        self.transposed = transposed
        self.n = edges.genotypes.n
        self.cost = layout.cost + COST_OF_A_TRAIT * self.n
        # Besides its additions, a term rounds its rate and the product with it, and likewise for a factor.
        self.roundings = layout.additions + (2 if factors is None else 4)
        self._multiply = layout.multiplier(self.locus_matrices())

    def locus_matrices(self) -> list[Doubles]:
        """Give each locus's matrix of the rates between its alleles."""
        matrices = []
        rates_by_locus = self.rates[self.edges.code_by_kind].reshape(-1, 2)
        for count, (forward, back) in zip(self.layout.shape, rates_by_locus, strict=True):
            matrix = np.full((count, count), forward)
            matrix[0] = back
            np.fill_diagonal(matrix, 0.0)
            matrices.append(matrix.T if self.transposed else matrix)
        return matrices

    def __matmul__(self, vector: Doubles) -> Doubles:
        """Multiply one vector of doubles. The result is a new array."""
        if self.factors is not None and not self.transposed:
            vector = vector * self.factors
        result = self._multiply(vector)
        if self.factors is not None and self.transposed:
            result *= self.factors
        return result

    @property
    def T(self) -> "LandscapeProduct":
        return LandscapeProduct(self.edges, self.layout, self.rates, self.factors, not self.transposed)

    def with_rates(self, rates: Doubles, factors: Doubles | None) -> "LandscapeProduct":
        """Make the product of the same landscape with other rates and factors."""
        return LandscapeProduct(self.edges, self.layout, rates, factors, self.transposed)

    def outflow(self) -> Doubles:
        """Give each trait's total rate of mutation, within `roundings`."""
        return (self if self.transposed else self.T) @ np.ones(self.n)

    @cached_property
    def terms(self) -> Index:
        """The number of entries in each row whose rate is not zero. Transposed, they are a trait's mutations."""
        pattern = self.with_rates(np.sign(self.rates), None if self.factors is None else np.sign(self.factors))
        return (pattern @ np.ones(self.n)).astype(np.int32)

    def symmetrizing_weights(self) -> Doubles | None:
        """Find the w with which w[i] / w[j] times each entry is symmetric. There are none if a change has no way back.

        For F they are the inverse square roots of the frequencies under mutation alone.
        """
        if not self.rates.all() or (self.factors is not None and not self.factors.all()):
            return None
        logs = np.zeros(self.n) if self.factors is None else np.log(self.factors)
        rates_by_locus = self.rates[self.edges.code_by_kind].reshape(-1, 2)
        for locus, (forward, back) in zip(self.edges.genotypes.loci, rates_by_locus, strict=True):
            if forward != back:
                logs[locus.carriers] += np.log(back / forward)
        if np.ptp(logs) > _WIDEST_LOG_WEIGHTS:
            return None
        return np.asarray(np.exp((logs - logs.mean()) / (-2 if self.transposed else 2)))

    def rows(self, traits: Index) -> Rows:
        """List the entries of these traits' rows whose rate is not zero. Transposed, they are the traits' mutations."""
        traits = np.asarray(traits)
        changes = self.layout.changes(traits)
        places, neighbours = changes.places, changes.neighbours
        leads_to_reference = (changes.new if self.transposed else changes.old) == 0
        kinds = self.edges.code_by_kind[2 * changes.loci + leads_to_reference]
        present = (self.rates != 0)[kinds]
        if self.factors is not None:
            sources = traits[places] if self.transposed else neighbours
            present &= self.factors[sources] != 0
            kinds = self.edges.kinds_with_factors(sources, kinds)
        counts = np.bincount(places[present], minlength=len(traits))
        return Rows(np.append(0, np.cumsum(counts)), neighbours[present], kinds[present])


def _cheapest_layout(genotypes: Genotypes) -> Layout | None:
    """Give the layout with the cheapest product, or None if that of a sparse matrix is cheaper still."""
    shape, edges = genotypes.allele_counts, genotypes.step_count
    if not edges:
        return None
    layouts: list[Layout] = []
    # The first test spares the second a landscape of thousands of loci.
    if genotypes.combinations <= edges and tensor_cost(shape) <= edges:
        layouts.append(Tensor(genotypes))
    if least_clique_cost(shape, edges) < (layouts[0].cost if layouts else edges):
        layouts.append(Cliques(genotypes))
    return min((layout for layout in layouts if layout.cost <= edges), key=lambda layout: layout.cost, default=None)


def moderate_doubles(rates: Rates, model: Model) -> Doubles | None:
    """Give the rates as doubles, unless one of them is negative or extreme."""
    values = rates.doubles(model.settings) + 0.0
    if values.max() > _LARGEST or any(rates.decimals(model.settings, np.flatnonzero(values < _SMALLEST))):
        return None
    return values


def landscape_product(model: Model, *, transposed: bool = False) -> LandscapeProduct | None:
    """Give the product with the model's matrix of mutation, or None if a sparse matrix serves better.

    It does so for listed edges, for a landscape whose genotypes have few neighbours, and at extreme rates.
    """
    edges = model.edges
    if not isinstance(edges, LandscapeEdges):
        return None
    if edges.genotypes not in _layouts:
        _layouts[edges.genotypes] = _cheapest_layout(edges.genotypes)
    layout = _layouts[edges.genotypes]
    if layout is None:
        return None
    rates = moderate_doubles(edges.plain_rates, model)
    factors = None if edges.factor_rates is None else moderate_doubles(edges.factor_rates, model)
    if rates is None or (factors is None and edges.factor_rates is not None):
        return None
    return LandscapeProduct(edges, layout, rates, factors, transposed)
