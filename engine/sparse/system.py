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

# In products of an edge with a number. It bounds the time, and unlike a clock gives the same answer everywhere.
_LEAST_LIMIT, WORK_LIMIT, _MOST_SWEEPS = 2e10, 1.5e11, 20_000
_LEAST_WORK = 60_000
# A gap that is a smaller share than this of the rates in it is taken from their decimals.
_CANCELLING = 1 / 16
_MOST_COUNTED_KINDS = 64


class Stuck(ArithmeticError):
    """The method can go no further. The text completes "because ..."."""


def work_limit(model: Model) -> float:
    return min(max(_MOST_SWEEPS * (len(model.edges) + 8 * len(model.traits)), _LEAST_LIMIT), WORK_LIMIT)


class Work:
    def __init__(self, tick: Tick, limit: float) -> None:
        self.tick, self.limit, self.done = tick, limit, 0.0

    def spend(self, amount: float) -> None:
        self.done += max(amount, _LEAST_WORK)
        self.tick(self.done / self.limit)
        let_others_work()
        if self.done > self.limit:
            raise Stuck("it reached its limit of work")


class Side:
    """`flows[i, j]` is the rate at which j feeds i: mutation for the right vector, and its reverse for the left."""

    def __init__(self, indptr: Index, indices: Index, kinds: Index, rates: Doubles) -> None:
        n = len(indptr) - 1
        data = np.full(len(kinds), rates[0]) if len(rates) == 1 else rates[kinds]
        data.flags.writeable = False
        # Before 1.15, SciPy's searches take only 32-bit indices.
        indices, indptr = indices.astype(np.int32, copy=False), indptr.astype(np.int32, copy=False)
        self.flows: Matrix = sparse.csr_array((data, indices, indptr), shape=(n, n))
        self.kinds = kinds
        self.terms = np.diff(indptr)
        self.cost = len(kinds) + 8 * n

    def row(self, trait: int) -> slice:
        return slice(self.flows.indptr[trait], self.flows.indptr[trait + 1])


def row_sums(values: NDArray[Any], indptr: Index, dtype: Any = None) -> NDArray[Any]:
    """`indptr` counts from the first value."""
    filled = np.flatnonzero(np.diff(indptr))
    found = np.zeros(len(indptr) - 1, dtype=dtype or values.dtype)
    if len(filled):
        found[filled] = np.add.reduceat(values, indptr[filled], dtype=dtype)
    return found


class System:
    """Edges whose rate is zero are left out. `gaps` are within `gap_errors` of the true ones."""

    def __init__(self, model: Model, work: Work) -> None:
        self.model, self.work, self.n = model, work, len(model.traits)
        graph, self.rates = model.graph, model.kind_rates()
        self._check_range()
        sources, targets = graph.sources, graph.targets
        kinds = np.arange(len(sources)) if model.rates.codes is None else model.rates.codes
        if not self.rates.all():
            live = (self.rates != 0)[kinds]
            sources, targets, kinds = sources[live], targets[live], kinds[live]
        if not model.edges.known_symmetric and not (sources[1:] >= sources[:-1]).all():
            order = np.argsort(sources, kind="stable")
            sources, targets, kinds = sources[order], targets[order], kinds[order]
        indptr = np.searchsorted(sources, np.arange(self.n + 1, dtype=sources.dtype)).astype(np.int32)
        self.left = self.right = Side(indptr, targets, kinds, self.rates)
        if not model.edges.known_symmetric:
            turned = sparse.csr_array((kinds, targets, indptr), shape=(self.n, self.n)).T.tocsr()
            if not all(map(np.array_equal, (turned.indptr, turned.indices, turned.data), (indptr, targets, kinds))):
                self.right = Side(turned.indptr, turned.indices, turned.data, self.rates)
        self.outflow = row_sums(self.left.flows.data, indptr)
        self._find_gaps()

    @property
    def symmetric(self) -> bool:
        return self.left is self.right

    def _check_range(self) -> None:
        small = np.flatnonzero(self.rates < 1e-250)
        if any(self.model.rates.decimals(self.model.settings, small)):
            raise QueryError("The sparse method takes no mutation rate between 0 and 1e-250; use other units.")

    def _find_gaps(self) -> None:
        growth = self.model.growth_rates()
        top = int((growth - self.outflow).argmax())
        self.gaps = (growth[top] - growth) + (self.outflow - self.outflow[top])
        sizes = np.abs(growth) + (self.left.terms + 1) * self.outflow
        sizes += sizes[top]
        self.gap_errors = 3 * ROUNDING * sizes
        near = np.flatnonzero(self.gaps <= _CANCELLING * sizes)
        diagonal = self._diagonal(near)
        self.top = max(diagonal)
        with localcontext(DECIMALS):
            own = [self.top - entry for entry in diagonal]
        self.gaps[near] = np.array(list(map(float, own)))
        # The others were measured from a trait that is within its own error of the top.
        self.gap_errors += self.gap_errors[top]
        self.gap_errors[near] = ROUNDING * self.gaps[near] + 1e-320 * np.array(list(map(bool, own)))
        self._near = own

    def _diagonal(self, traits: Index) -> list[Decimal]:
        """Traits with the same ways out share a sum."""
        side, model = self.left, self.model
        groups = np.arange(len(traits))
        if len(self.rates) <= _MOST_COUNTED_KINDS:
            groups = side.terms[traits].astype(np.int64)
            for kind in range(1, len(self.rates)):
                counts = row_sums(side.kinds == kind, side.flows.indptr, np.int32)[traits]
                groups = np.unique(groups * (int(counts.max()) + 1) + counts, return_inverse=True)[1]
        _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
        rows = [side.kinds[side.row(trait)] for trait in traits[firsts].tolist()]
        used = np.unique(np.concatenate(rows))
        rates = dict(zip(used.tolist(), model.rates.decimals(model.settings, used), strict=True))
        self.work.spend(100 * (len(traits) + sum(map(len, rows))))
        with localcontext(DECIMALS):
            outflows = [sum(map(rates.__getitem__, row.tolist()), Decimal(0)) for row in rows]
            growth = model.growth.decimals(model.settings, traits)
            return list(map(Decimal.__sub__, growth, map(outflows.__getitem__, groups.tolist())))

    def exact_gaps(self, traits: Index) -> list[Decimal]:
        if len(self._near) == len(traits) == self.n:
            return self._near
        with localcontext(DECIMALS):
            return [self.top - entry for entry in self._diagonal(traits)]

    @cached_property
    def all_exact_gaps(self) -> list[Decimal]:
        return self.exact_gaps(np.arange(self.n))

    def exact_rates(self, kinds: Index) -> list[arb]:
        """At the working precision."""
        distinct, places = np.unique(kinds, return_inverse=True)
        found = [arb(str(rate)) for rate in self.model.rates.decimals(self.model.settings, distinct)]
        return [found[place] for place in places.tolist()]

    @cached_property
    def classes(self) -> Index:
        """The number of each trait's strongly connected class."""
        from scipy.sparse.csgraph import connected_components

        self.work.spend(20 * self.left.cost)
        return np.asarray(connected_components(self.left.flows, connection="strong")[1])
