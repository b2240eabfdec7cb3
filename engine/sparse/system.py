"""A model as sparse matrices of flows and a vector of gaps, in doubles and to any precision."""

from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from numpy.typing import NDArray
from scipy import sparse

from loopforest.engine.errors import QueryError
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import DECIMALS
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.products.halves import Halves
from loopforest.engine.products.landscape import LandscapeProduct, Rows, landscape_product

Matrix = Any  # scipy.sparse.csr_array
Tick = Callable[[float], None]

# Work is counted in products of an edge with a double. That bounds the time, and unlike a clock gives the same answer
# on every machine. A solve may take so many sweeps over the graph, within a least and a greatest limit.
_MAX_SWEEPS = 20_000
_MIN_LIMIT, WORK_LIMIT = 2e10, 1.5e11
COST_OF_A_TRAIT = 8
_COST_OF_A_DECIMAL = 100
# This is the overhead of a step in Python, however small its arrays.
_MIN_WORK = 60_000

_SMALLEST_RATE = 1e-250
# A gap that is a smaller share than this of the rates in it is taken from their decimals.
_CANCELLING = 1 / 16
# Rounding a tiny number to a double changes it by less than this.
SUBNORMAL_ERROR = 1e-320
# With more kinds of rate, grouping the traits by their edges would cost more than it saves.
_MAX_COUNTED_KINDS = 64
# Up to this share of a landscape's rows are found from its rule. For more, it pays to list all edges.
FEW_ROWS = 1 / 8
# A product applies rates and factors in turn. Within this of 1, what underflows between the two cannot matter.
_WIDEST_FACTOR = 1e20


class Stuck(ArithmeticError):
    """The method can go no further. The text completes "because ..."."""


def work_limit(model: Model) -> float:
    cost_of_a_sweep = len(model.edges) + COST_OF_A_TRAIT * len(model.traits)
    return min(max(_MAX_SWEEPS * cost_of_a_sweep, _MIN_LIMIT), WORK_LIMIT)


class Work:
    """A count of the work done, which tells `tick` what share of the `limit` is spent, and stops the solve there."""

    def __init__(self, tick: Tick, limit: float) -> None:
        self.tick = tick
        self.limit = limit
        self.done = 0.0

    def spend(self, amount: float) -> None:
        self.done += max(amount, _MIN_WORK)
        self.tick(self.done / self.limit)
        let_others_work()
        if self.done > self.limit:
            raise Stuck("it reached its limit of work")


class Side:
    """The flows of the right or of the left vector. It multiplies and gives rows as their matrix would.

    `flows[i, j]` is the rate at which j feeds i: mutation for the right vector, and its reverse for the left. `kinds`
    has the number of each edge's rate, `terms` counts the edges of each row, and `cost` is the work of one sweep over
    the edges. A landscape may have a quicker `product`, and then its edges are listed only if someone asks for them.
    """

    def __init__(
        self, list_edges: Callable[[], Rows], rates: Doubles, product: LandscapeProduct | None, symmetric: bool
    ) -> None:
        self._list_edges = list_edges
        self._rates = rates
        self.product = product
        self.symmetric = symmetric
        self.terms = np.diff(list_edges().indptr) if product is None else product.terms
        self.shape = (len(self.terms), len(self.terms))
        self.nnz = int(self.terms.sum())
        self.cost = self.nnz + COST_OF_A_TRAIT * len(self.terms)
        self.product_cost = self.cost if product is None else product.cost

    @cached_property
    def flows(self) -> Matrix:
        return self._matrix(self._list_edges())

    @property
    def kinds(self) -> Index:
        return self._list_edges().kinds

    def row(self, trait: int) -> slice:
        """Locate the edges that feed a trait."""
        return slice(self.flows.indptr[trait], self.flows.indptr[trait + 1])

    def rows(self, traits: Index) -> Rows:
        """List the edges that feed these traits."""
        if self.product is not None and len(traits) <= FEW_ROWS * self.shape[0]:
            return self.product.rows(traits)
        indptr, indices, kinds = self._list_edges()
        chosen = sparse.csr_array((kinds, indices, indptr), shape=self.shape)[traits]
        return Rows(chosen.indptr, chosen.indices, chosen.data)

    def __getitem__(self, traits: Index) -> Matrix:
        return self._matrix(self.rows(traits)).sorted_indices()

    def __matmul__(self, vector: Doubles) -> Doubles:
        return np.asarray((self.flows if self.product is None else self.product) @ vector)

    def tocsr(self) -> Matrix:
        return self.flows

    @cached_property
    def weights(self) -> Doubles | None:
        """The w with which w[i] flows[i, j] / w[j] is symmetric, where they are known without a search."""
        if self.symmetric:
            return np.broadcast_to(1.0, self.shape[0])
        return None if self.product is None else self.product.symmetrizing_weights()

    @cached_property
    def halves(self) -> Halves | None:
        return None if self.product is None else Halves.of(self.product)

    def _matrix(self, rows: Rows) -> Matrix:
        data = np.full(len(rows.kinds), self._rates[0]) if len(self._rates) == 1 else self._rates[rows.kinds]
        # Before 1.15, SciPy's searches take only 32-bit indices.
        indices, indptr = rows.indices.astype(np.int32, copy=False), rows.indptr.astype(np.int32, copy=False)
        data.flags.writeable = False
        return sparse.csr_array((data, indices, indptr), shape=(len(indptr) - 1, self.shape[1]))


def row_sums(values: NDArray[Any], indptr: Index, dtype: Any = None) -> NDArray[Any]:
    """Add the values of each row, where row i runs from `indptr[i]` up to `indptr[i + 1]` and may be empty."""
    nonempty = np.flatnonzero(np.diff(indptr))
    sums = np.zeros(len(indptr) - 1, dtype=dtype or values.dtype)
    if len(nonempty):
        sums[nonempty] = np.add.reduceat(values, indptr[nonempty], dtype=dtype)
    return sums


def _edges_by_source(model: Model, rates: Doubles) -> Rows:
    sources, targets = model.graph.sources, model.graph.targets
    kinds = np.arange(len(sources)) if model.rates.codes is None else model.rates.codes
    if not rates.all():
        has_rate = (rates != 0)[kinds]
        sources, targets, kinds = sources[has_rate], targets[has_rate], kinds[has_rate]
    if not model.edges.known_symmetric and not _is_in_order(sources, targets):
        # With the targets in order too, symmetric flows have the very arrays of their transpose.
        order = np.argsort(sources.astype(np.int64) * len(model.traits) + targets, kind="stable")
        sources, targets, kinds = sources[order], targets[order], kinds[order]
    indptr = np.searchsorted(sources, np.arange(len(model.traits) + 1, dtype=sources.dtype)).astype(np.int32)
    return Rows(indptr, targets, kinds)


def _is_in_order(sources: Index, targets: Index) -> bool:
    same_source = sources[1:] == sources[:-1]
    return bool(((sources[1:] > sources[:-1]) | (same_source & (targets[1:] > targets[:-1]))).all())


def _transposed(rows: Rows) -> Rows:
    n = len(rows.indptr) - 1
    matrix = sparse.csr_array((rows.kinds, rows.indices, rows.indptr), shape=(n, n)).T.tocsr()
    return Rows(matrix.indptr, matrix.indices, matrix.data)


def _safe_product(model: Model) -> LandscapeProduct | None:
    product = landscape_product(model)
    if product is None or product.factors is None:
        return product
    sizes = np.append(product.rates, product.factors)
    return product if ((sizes == 0) | ((sizes < _WIDEST_FACTOR) & (sizes > 1 / _WIDEST_FACTOR))).all() else None


def _sides(model: Model, rates: Doubles) -> tuple[Side, Side]:
    """Build the right and the left side, which are one object if the flows are symmetric."""
    by_source = cache(lambda: _edges_by_source(model, rates))
    by_target = cache(lambda: _transposed(by_source()))
    product = _safe_product(model)
    if product is None:
        symmetric = model.edges.known_symmetric or all(map(np.array_equal, by_source(), by_target()))
    else:
        forward, back = product.edges.code_by_kind.reshape(-1, 2).T
        symmetric = product.factors is None and np.array_equal(forward, back)
    left = Side(by_source, rates, None if product is None else product.T, symmetric)
    return (left if symmetric else Side(by_target, rates, product, symmetric)), left


class Eigenvectors(NamedTuple):
    """Estimates of the excess δ and of both vectors, whose entries are positive and at most 1."""

    excess: float
    right: Doubles
    left: Doubles

    @property
    def ancestry(self) -> Doubles:
        return self.right * self.left


class System:
    """The flows and the gaps of a model. Edges whose rate is zero are left out.

    `rates` has a double for each kind of rate, and `outflow` has each trait's total rate of mutation. The `gaps` are
    measured from the decimal `largest_diagonal`, and are within `gap_errors` of the true ones. Those of the traits
    `near_top` are also known as decimals. `eigenvectors` is set once the model has shown many slow modes, and columns
    are then solved by aggregation.
    """

    def __init__(self, model: Model, work: Work) -> None:
        self.model = model
        self.work = work
        self.n = len(model.traits)
        self.rates = model.kind_rates()
        if any(self.decimal_rates(np.flatnonzero(self.rates < _SMALLEST_RATE))):
            raise QueryError(
                f"The sparse method takes no mutation rate between 0 and {_SMALLEST_RATE}; use other units."
            )
        self.right, self.left = _sides(model, self.rates)
        product = self.left.product
        self.outflow = row_sums(self.left.flows.data, self.left.flows.indptr) if product is None else product.outflow()
        # On a full landscape with no back rates, every genotype has the same mutations.
        self.has_even_outflow = (
            product is not None and self.symmetric and product.edges.genotypes.combinations == self.n
        )
        self.eigenvectors: Eigenvectors | None = None
        self._find_gaps()

    @property
    def symmetric(self) -> bool:
        return self.left is self.right

    def _find_gaps(self) -> None:
        """Subtract in doubles, and again in decimals for the traits that are so near the top that digits cancel."""
        growth = self.model.growth_rates()
        outflow = np.zeros(self.n) if self.has_even_outflow else self.outflow
        top = int((growth - outflow).argmax())
        self.gaps = (growth[top] - growth) + (outflow - outflow[top])
        term_sizes = np.abs(growth) + (self.left.terms + 1) * outflow
        term_sizes += term_sizes[top]
        self.gap_errors = 3 * ROUNDING * term_sizes
        # These gaps are measured from a trait that may itself lie below the true top, by its own error.
        self.gap_errors += self.gap_errors[top]

        is_near_top = self.gaps <= _CANCELLING * term_sizes
        if self.left.product is not None:
            # Decimals for every genotype would take longer than the solve. What counts is the error of δ + gap, and
            # mean fitness is at least the least growth rate, or under symmetric mutation their mean.
            least_mean_fitness = growth.mean() if self.symmetric else growth.min()
            least_excess = max(least_mean_fitness - growth[top] + self.outflow[top], 0)
            sizes = np.abs(growth) + outflow
            is_near_top = self.gaps + least_excess <= _CANCELLING * (sizes + sizes[top])
            is_near_top |= self.gaps <= 2 * self.gap_errors
        self.near_top = near_top = np.flatnonzero(is_near_top)
        diagonal = self._exact_diagonal(near_top)
        self.largest_diagonal = max(diagonal)
        self.gaps_near_top = self._gaps_of(diagonal)
        self.gaps[near_top] = np.array(list(map(float, self.gaps_near_top)))
        is_nonzero = np.array(list(map(bool, self.gaps_near_top)))
        self.gap_errors[near_top] = ROUNDING * self.gaps[near_top] + np.where(is_nonzero, SUBNORMAL_ERROR, 0.0)

    def _gaps_of(self, diagonal: list[Decimal]) -> list[Decimal]:
        with localcontext(DECIMALS):
            return [self.largest_diagonal - entry for entry in diagonal]

    def _outflow_labels(self, traits: Index) -> Index:
        """Label the traits so that two with one label have equally many mutations of each kind."""
        if self.has_even_outflow:
            return np.zeros(len(traits), dtype=np.int64)
        if len(self.rates) > _MAX_COUNTED_KINDS:
            return np.arange(len(traits))
        labels = self.left.terms[traits].astype(np.int64)
        if len(self.rates) == 1:
            return labels
        rows = self.left.rows(traits)
        for kind in range(1, len(self.rates)):
            counts = row_sums(rows.kinds == kind, rows.indptr, np.int32)
            labels = np.unique(labels * (int(counts.max()) + 1) + counts, return_inverse=True)[1]
        return labels

    def _exact_diagonal(self, traits: Index) -> list[Decimal]:
        """Compute these traits' diagonal entries in decimals. Traits with the same rates out share one sum."""
        _, representatives, groups = np.unique(self._outflow_labels(traits), return_index=True, return_inverse=True)
        rows = self.left.rows(traits[representatives])
        kinds_by_group = np.split(rows.kinds, rows.indptr[1:-1])
        used_kinds = np.unique(rows.kinds)
        rates = dict(zip(used_kinds.tolist(), self.decimal_rates(used_kinds), strict=True))
        self.work.spend(_COST_OF_A_DECIMAL * (len(traits) + sum(map(len, kinds_by_group))))
        with localcontext(DECIMALS):
            outflows = [sum((rates[kind] for kind in kinds.tolist()), Decimal(0)) for kinds in kinds_by_group]
            growth_rates = self.model.growth.decimals(self.model.settings, traits)
            return [growth - outflows[group] for growth, group in zip(growth_rates, groups.tolist(), strict=True)]

    def exact_gaps(self, traits: Index) -> list[Decimal]:
        """Compute the gaps of these traits in decimals."""
        if len(self.gaps_near_top) == self.n:
            return [self.gaps_near_top[trait] for trait in traits.tolist()]
        return self._gaps_of(self._exact_diagonal(traits))

    @cached_property
    def all_exact_gaps(self) -> list[Decimal]:
        return self.exact_gaps(np.arange(self.n))

    def decimal_rates(self, kinds: Index) -> list[Decimal]:
        return self.model.edges.kinds.decimals(self.model.settings, kinds)

    def rate_balls(self, kinds: Index) -> list[arb]:
        """Enclose the rates of these kinds at the working precision."""
        distinct_kinds, positions = np.unique(kinds, return_inverse=True)
        balls = [arb(str(rate)) for rate in self.decimal_rates(distinct_kinds)]
        return [balls[position] for position in positions.tolist()]

    @cached_property
    def classes(self) -> Index:
        """The number of each trait's strongly connected class."""
        from scipy.sparse.csgraph import connected_components

        self.work.spend(20 * self.left.cost)
        return np.asarray(connected_components(self.left.flows, connection="strong")[1])
