"""The rates at which a population of N individuals moves from trait to trait (Kimura 1962).

A mutation with the rate M and the gain s is substituted at the rate N M (1 − exp(−2s)) / (1 − exp(−2Ns)). With
f(x) = (1 − exp(−x)) / x and f(0) = 1, that is

    M f(2|s|) / f(2N|s|)    times, if s < 0,    exp(−2(N − 1)|s|).

A relative error in x changes f(x) by no more, so long doubles serve for the first part once |s| has been taken from
the exact growth rates. The exponential would magnify that error by 2Ns. It is therefore the ratio of two weights
exp(2(N − 1) × growth), which are computed in arbitrary precision, once for each growth rate.
"""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from flint import arb

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import DECIMALS
from loopforest.engine.numbers.balls import ROUNDING, Mask
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, ExponentOverflow, Longs, LongWide
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.engine.walks.elimination import Steps

# M is rounded to a double. The rest takes fewer than 100 roundings: 20 for each argument of f, 10 for each f and 12
# for the weights and the products. That allows the C library's expm1 and log1p four units in the last place.
RATE_ERROR = ROUNDING + 100 * LONG_ROUNDING

# An exponent that fits a `LongWide` has 58 bits, and leaves more than enough of these.
_WEIGHT_BITS = 256
# Growth rates that agree to this share, or are this small, are subtracted as decimals.
_CLOSE = 2.0**-48
_TINY = 1e-290
_EDGES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Chain:
    """The steps that a population can take, with the number of each among the edges of the model."""

    steps: Steps
    edges: Index


def _balls(values: list[Decimal]) -> list[arb]:
    return [arb(str(value)) for value in values]


def _long(value: Decimal) -> np.longdouble:
    """Round to a long double. What is too small for one makes no difference to f."""
    if value.adjusted() < np.finfo(np.longdouble).minexp * 0.3:
        return np.longdouble(0)
    return np.longdouble(f"{value:.40e}")


def mutation_chain(model: Model) -> Chain:
    """Make the chain in which every mutation is substituted at its own rate."""
    doubles = model.kind_rates()
    kind_rates = LongWide.of(doubles)
    too_small = np.flatnonzero(doubles < SMALLEST_NORMAL)
    with working_precision(_WEIGHT_BITS):
        kind_rates[too_small] = LongWide.of_balls(_balls(model.rates.decimals(model.settings, too_small)))
    kinds = model.rates.spread(np.arange(len(doubles), dtype=np.int32))
    edges = np.flatnonzero(kind_rates.is_positive()[kinds])
    graph = model.graph
    return Chain(Steps(graph.n, graph.sources[edges], graph.targets[edges], kind_rates[kinds[edges]]), edges)


class Selection:
    """What selection does to mutations. `levels` are the distinct growth rates, rising; `ranks` are by trait."""

    def __init__(self, model: Model, population: float, generation_time: float) -> None:
        self.model = model
        self.is_discrete = model.time == "discrete"
        growth = model.growth.decimals(model.settings, np.arange(len(model.traits)))
        self.levels = sorted(set(growth))
        rank_of = {level: rank for rank, level in enumerate(self.levels)}
        self.ranks = np.array([rank_of[value] for value in growth], dtype=np.int32)
        self.is_viable: Mask = np.ones(len(growth), dtype=bool)
        if self.is_discrete and self.levels[0] == 0:
            self.is_viable = self.ranks > 0
        self._population = Decimal(str(population))
        self._generation_time = Decimal(str(generation_time))
        # Each level is a double plus a small remainder, so that a difference keeps its digits.
        self._leading = np.array([float(level) for level in self.levels], dtype=np.longdouble)
        self._trailing = np.array([_long(DECIMALS.subtract(level, Decimal(float(level)))) for level in self.levels])
        self.weights = self._weights_by_level()

    def _weights_by_level(self) -> LongWide:
        """Compute exp(2(N − 1)s), where s is the gain over the fittest trait."""
        with working_precision(_WEIGHT_BITS):
            scale = 2 * arb(str(DECIMALS.subtract(self._population, 1))) * arb(str(self._generation_time))
            weights = [(-scale * self._exact_gain(level, self.levels[-1])).exp() for level in self.levels]
            if not all(weight > 0 for weight in weights):
                raise ExponentOverflow
            return LongWide.of_balls(weights)

    def _exact_gain(self, lower: Decimal, upper: Decimal) -> arb:
        difference = arb(str(DECIMALS.subtract(upper, lower)))
        if not self.is_discrete:
            return difference
        if lower == 0:
            # No step enters or leaves such a trait, so its weight is never used.
            return arb(0)
        return (difference / arb(str(lower))).log1p()

    def _gains(self, lower: Index, upper: Index) -> Longs:
        """Compute the gains from lower levels to upper ones, with at most 14 roundings."""
        low, high = self._leading[lower], self._leading[upper]
        gains = (high - low) + (self._trailing[upper] - self._trailing[lower])
        is_delicate = gains < _CLOSE * np.maximum(np.abs(low), np.abs(high)) + _TINY
        if self.is_discrete:
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                gains = np.log1p(gains / (low + self._trailing[lower]))
            is_delicate |= (low < _TINY) | ~np.isfinite(gains)
        gains[lower == upper] = 0
        delicate = np.flatnonzero(is_delicate & (lower != upper))
        pairs, places = np.unique(np.stack([lower[delicate], upper[delicate]]), axis=1, return_inverse=True)
        with working_precision(_WEIGHT_BITS):
            exact = LongWide.of_balls([self._exact_gain(self.levels[a], self.levels[b]) for a, b in pairs.T.tolist()])
        gains[delicate] = exact.longs()[places.ravel()]
        return np.asarray(gains)

    def _fixation_factors(self, sources: Index, targets: Index) -> LongWide:
        """Compute N times the chance of fixation, for mutations between these levels."""
        lower = np.minimum(sources, targets)
        twice_s = 2 * _long(self._generation_time) * self._gains(lower, np.maximum(sources, targets))
        factors = _mean_decay(twice_s) / _mean_decay(_long(self._population) * twice_s)
        return LongWide.of(factors) * (self.weights[lower] / self.weights[sources])

    def chain(self) -> Chain:
        """Make the chain of substitutions."""
        mutations = mutation_chain(self.model)
        is_viable = self.is_viable[mutations.steps.sources] & self.is_viable[mutations.steps.targets]
        steps = mutations.steps.only(is_viable)
        if self.is_discrete:
            with working_precision(_WEIGHT_BITS):
                factors = LongWide.of_balls(_balls(self.levels))
            steps.rates[:] = steps.rates / factors[self.ranks[steps.sources]]
        for first in range(0, len(steps.sources), _EDGES_AT_ONCE):
            part = slice(first, first + _EDGES_AT_ONCE)
            fixation = self._fixation_factors(self.ranks[steps.sources[part]], self.ranks[steps.targets[part]])
            steps.rates[part] = steps.rates[part] * fixation
        return Chain(steps, mutations.edges[is_viable])

    def peaks(self, steps: Steps) -> Mask:
        """Mark the traits that have no fitter neighbour."""
        is_peak = np.ones(steps.n, dtype=bool)
        is_peak[steps.sources[self.ranks[steps.targets] > self.ranks[steps.sources]]] = False
        return is_peak


def _mean_decay(x: Longs) -> Longs:
    """Compute f(x) = (1 − exp(−x)) / x."""
    return np.asarray(np.divide(-np.expm1(-x), x, out=np.ones_like(x), where=x > 0))
