"""A model as sparse matrices of flows and a vector of gaps, in doubles and to any precision."""

from collections.abc import Callable
from decimal import Decimal, localcontext
from functools import cached_property
from typing import Any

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
    """The flows of the right or of the left vector.

    `flows[i, j]` is the rate at which j feeds i: mutation for the right vector, and its reverse for the left. `kinds`
    has the number of each edge's rate, `terms` counts the edges of each row, and `cost` is the work of one sweep.
    """

    def __init__(self, indptr: Index, indices: Index, kinds: Index, rates: Doubles) -> None:
        n = len(indptr) - 1
        data = np.full(len(kinds), rates[0]) if len(rates) == 1 else rates[kinds]
        data.flags.writeable = False
        # Before 1.15, SciPy's searches take only 32-bit indices.
        indices, indptr = indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False)
        self.flows: Matrix = sparse.csr_array((data, indices, indptr), shape=(n, n))
        self.kinds = kinds
        self.terms = np.diff(indptr)
        self.cost = len(kinds) + COST_OF_A_TRAIT * n

    def row(self, trait: int) -> slice:
        """Locate the edges that feed a trait."""
        return slice(self.flows.indptr[trait], self.flows.indptr[trait + 1])


def row_sums(values: NDArray[Any], indptr: Index, dtype: Any = None) -> NDArray[Any]:
    """Add the values of each row, where row i runs from `indptr[i]` up to `indptr[i + 1]` and may be empty."""
    nonempty = np.flatnonzero(np.diff(indptr))
    sums = np.zeros(len(indptr) - 1, dtype=dtype or values.dtype)
    if len(nonempty):
        sums[nonempty] = np.add.reduceat(values, indptr[nonempty], dtype=dtype)
    return sums


def _sides(model: Model, rates: Doubles) -> tuple[Side, Side]:
    """Build the right and the left side, which are one object if the flows are symmetric."""
    n = len(model.traits)
    sources, targets = model.graph.sources, model.graph.targets
    kinds = np.arange(len(sources)) if model.rates.codes is None else model.rates.codes
    if not rates.all():
        has_rate = (rates != 0)[kinds]
        sources, targets, kinds = sources[has_rate], targets[has_rate], kinds[has_rate]
    if not model.edges.known_symmetric and not (sources[1:] >= sources[:-1]).all():
        order = np.argsort(sources, kind="stable")
        sources, targets, kinds = sources[order], targets[order], kinds[order]
    indptr = np.searchsorted(sources, np.arange(n + 1, dtype=sources.dtype)).astype(np.int32)
    left = Side(indptr, targets, kinds, rates)
    if model.edges.known_symmetric:
        return left, left
    transposed = sparse.csr_array((kinds, targets, indptr), shape=(n, n)).T.tocsr()
    transposed_arrays = (transposed.indptr, transposed.indices, transposed.data)
    if all(map(np.array_equal, transposed_arrays, (indptr, targets, kinds))):
        return left, left
    return Side(*transposed_arrays, rates), left


class System:
    """The flows and the gaps of a model. Edges whose rate is zero are left out.

    `rates` has a double for each kind of rate, and `outflow` has each trait's total rate of mutation. The `gaps` are
    measured from the decimal `largest_diagonal`, and are within `gap_errors` of the true ones.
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
        self.outflow = row_sums(self.left.flows.data, self.left.flows.indptr)
        self._find_gaps()

    @property
    def symmetric(self) -> bool:
        return self.left is self.right

    def _find_gaps(self) -> None:
        """Subtract in doubles, and again in decimals for the traits that are so near the top that digits cancel."""
        growth = self.model.growth_rates()
        top = int((growth - self.outflow).argmax())
        self.gaps = (growth[top] - growth) + (self.outflow - self.outflow[top])
        term_sizes = np.abs(growth) + (self.left.terms + 1) * self.outflow
        term_sizes += term_sizes[top]
        self.gap_errors = 3 * ROUNDING * term_sizes
        # These gaps are measured from a trait that may itself lie below the true top, by its own error.
        self.gap_errors += self.gap_errors[top]

        near_top = np.flatnonzero(self.gaps <= _CANCELLING * term_sizes)
        diagonal = self._exact_diagonal(near_top)
        self.largest_diagonal = max(diagonal)
        self._gaps_near_top = self._gaps_of(diagonal)
        self.gaps[near_top] = np.array(list(map(float, self._gaps_near_top)))
        is_nonzero = np.array(list(map(bool, self._gaps_near_top)))
        self.gap_errors[near_top] = ROUNDING * self.gaps[near_top] + np.where(is_nonzero, SUBNORMAL_ERROR, 0.0)

    def _gaps_of(self, diagonal: list[Decimal]) -> list[Decimal]:
        with localcontext(DECIMALS):
            return [self.largest_diagonal - entry for entry in diagonal]

    def _outflow_labels(self, traits: Index) -> Index:
        """Label the traits so that two with one label have equally many mutations of each kind."""
        if len(self.rates) > _MAX_COUNTED_KINDS:
            return np.arange(len(traits))
        side = self.left
        labels = side.terms[traits].astype(np.int64)
        for kind in range(1, len(self.rates)):
            counts = row_sums(side.kinds == kind, side.flows.indptr, np.int32)[traits]
            labels = np.unique(labels * (int(counts.max()) + 1) + counts, return_inverse=True)[1]
        return labels

    def _exact_diagonal(self, traits: Index) -> list[Decimal]:
        """Compute these traits' diagonal entries in decimals. Traits with the same rates out share one sum."""
        _, representatives, groups = np.unique(self._outflow_labels(traits), return_index=True, return_inverse=True)
        kinds_by_group = [self.left.kinds[self.left.row(trait)] for trait in traits[representatives].tolist()]
        used_kinds = np.unique(np.concatenate(kinds_by_group))
        rates = dict(zip(used_kinds.tolist(), self.decimal_rates(used_kinds), strict=True))
        self.work.spend(_COST_OF_A_DECIMAL * (len(traits) + sum(map(len, kinds_by_group))))
        with localcontext(DECIMALS):
            outflows = [sum((rates[kind] for kind in kinds.tolist()), Decimal(0)) for kinds in kinds_by_group]
            growth_rates = self.model.growth.decimals(self.model.settings, traits)
            return [growth - outflows[group] for growth, group in zip(growth_rates, groups.tolist(), strict=True)]

    def exact_gaps(self, traits: Index) -> list[Decimal]:
        """Compute the gaps of these traits in decimals."""
        if len(self._gaps_near_top) == len(traits) == self.n:
            return self._gaps_near_top
        return self._gaps_of(self._exact_diagonal(traits))

    @cached_property
    def all_exact_gaps(self) -> list[Decimal]:
        return self.exact_gaps(np.arange(self.n))

    def decimal_rates(self, kinds: Index) -> list[Decimal]:
        return self.model.rates.decimals(self.model.settings, kinds)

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
