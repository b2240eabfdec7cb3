"""Steps in time on a large landscape, by the product that its rule gives and without a list of its edges."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from loopforest.engine.models.arithmetic import difference, evaluate
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import DOUBLE, Array
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange
from loopforest.engine.numbers.precision import Number
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.products.landscape import LandscapeProduct, landscape_product
from loopforest.engine.time.flow import Flow

# What a number times its factor loses to underflow is then multiplied by a rate, and must stay far below the floor.
_LARGEST_RATE_PER_STEP = 1e6


class _StepMatrix(NamedTuple):
    """The matrix B of a step, as its mutations and its diagonal. It multiplies a single column."""

    mutations: LandscapeProduct
    diagonal: Doubles

    def __matmul__(self, column: Doubles) -> Doubles:
        [vector] = column.T
        result = self.mutations @ vector
        result += self.diagonal * vector
        return np.expand_dims(result, 1)


class LandscapeFlow(Flow):
    """A flow that carries one column of doubles forward, a step at a time."""

    def __init__(self, model: Model, arithmetic: NonnegativeArithmetic, mutations: LandscapeProduct) -> None:
        self._mutations = mutations
        self._outflow = mutations.outflow()
        super().__init__(model, arithmetic)

    def _outflow_and_longest_row(self) -> tuple[Doubles, int]:
        # The product adds a row in parts, and so rounds only as often as a much shorter row would.
        return self._outflow, self._mutations.roundings + 1

    def inflow(self, parents: Doubles) -> Doubles:
        return self._mutations @ parents

    @cached_property
    def matrix(self) -> _StepMatrix:
        # The step is a power of two, so within range these rates are rounded no further.
        [step] = self.arithmetic.convert([self.step])
        rates, factors = self._mutations.rates * step, self._mutations.factors
        least_factor = 1.0 if factors is None else factors.min(where=factors > 0, initial=1.0)
        self.arithmetic.check_in_range(rates * least_factor, unscaled=self._mutations.rates)
        if rates.max() > _LARGEST_RATE_PER_STEP:
            raise OutOfRange
        return _StepMatrix(self._mutations.with_rates(rates, factors), self._diagonal(self._outflow) * step)

    def _cancelling_entries(self) -> Array:
        """Where the factors are the growth rates, an entry is one of those times the share that does not mutate."""
        mutations, traits = self._mutations, self._cancelling_traits
        if not len(traits) or mutations.edges.factors != self.model.growth.texts:
            return super()._cancelling_entries()
        ones = np.ones(self.n)
        counts = [(mutations.with_rates(one_rate, None).T @ ones)[traits] for one_rate in np.eye(len(mutations.rates))]
        distinct_counts, places = np.unique(np.column_stack(counts).astype(np.int64), axis=0, return_inverse=True)
        values = SettingValues(self.model.settings)
        rates = [evaluate(rate.tree, values) for rate in mutations.edges.plain_rates]
        shares = self.arithmetic.convert([_share_kept(rates, row) for row in distinct_counts.tolist()])[places.ravel()]
        entries = self.growth_rates[traits] * shares
        self.arithmetic.check_in_range(entries, unscaled=shares)
        return entries

    def _check_product(self, values: Array, matrix: _StepMatrix, columns: Array) -> None:
        if values.min() < self.arithmetic.floor:
            self.arithmetic.check_in_range(values, unscaled=matrix @ np.sign(columns))


def _share_kept(rates: list[Number], counts: list[int]) -> Number:
    """Take so many of each rate from 1."""
    share: Number = fmpq(1)
    for rate, count in zip(rates, counts, strict=True):
        share = difference(share, rate * count)
    return share


def stepping_flow(model: Model, arithmetic: NonnegativeArithmetic) -> Flow:
    """Make the quickest flow for carrying one population forward."""
    if len(model.traits) > MAX_TRAITS and arithmetic.kind == DOUBLE:
        mutations = landscape_product(model)
        if mutations is not None:
            return LandscapeFlow(model, arithmetic, mutations)
    return Flow(model, arithmetic)
