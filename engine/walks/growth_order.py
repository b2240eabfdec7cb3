"""The exact order of the growth rates, and their differences without cancellation.

Rounding keeps the order of numbers, so doubles sort all traits but those whose doubles are equal or adjacent. Only
these are compared as decimals.

A gain is likewise worked out only as carefully as it needs. With u the rounding of a double and g the sum of the sizes
of the two growth rates, the difference of their doubles is off by u·g. Adding what each double leaves of its decimal
brings that down to 3u²·g. The few gains that are too small even for that are differences of decimals.
"""

from decimal import Decimal, localcontext
from itertools import pairwise

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import DECIMALS
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.walks.uphill_numbers import IN_DECIMALS, Arithmetic, Numbers

# In a gain above this share of g, the error 3u²·g is less than the rounding of a long double.
_MIN_GAIN_PER_SIZE = 1e-12
# What a smaller double leaves of its decimal could underflow.
_MIN_SIZE = 1e-250


class GrowthOrder:
    """The traits by growth.

    `ascending` lists them from the least fit. `ranks` numbers the distinct growth rates from 0, so that traits share
    a rank only if they tie exactly. `decimal_error` bounds the share of any gain that is lost where a growth rate
    has more digits than `DECIMALS` keeps.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._doubles = model.growth_rates()
        self.ascending: Index = np.argsort(self._doubles).astype(np.int32)
        self.decimal_error = 0.0

        sorted_doubles = self._doubles[self.ascending]
        rises = np.ones(len(sorted_doubles), dtype=bool)
        rises[1:] = sorted_doubles[1:] > np.nextafter(sorted_doubles[:-1], np.inf)
        is_close = ~rises
        is_close[:-1] |= ~rises[1:]
        close = np.flatnonzero(is_close)
        self.ascending[close], rises[close[1:]] = self._sort_exactly(self.ascending[close])

        self.ranks: Index = np.empty(len(rises), dtype=np.int32)
        self.ranks[self.ascending] = np.cumsum(rises) - 1
        self._trait_by_rank = self.ascending[rises]
        self._remainder_by_rank = np.full(len(self._trait_by_rank), np.nan)

    def _decimals(self, traits: Index) -> list[Decimal]:
        return self._model.growth.decimals(self._model.settings, traits)

    def _sort_exactly(self, traits: Index) -> tuple[Index, list[bool]]:
        """Sort traits by their decimals, and say for each but the first whether it is above the one before."""
        values = self._decimals(traits)
        order = sorted(range(len(values)), key=values.__getitem__)
        values.sort()
        rises = [lower < higher for lower, higher in pairwise(values)]
        with localcontext(DECIMALS):
            for position in np.flatnonzero(rises).tolist():
                lower, higher = values[position : position + 2]
                last_digit = max(abs(lower), abs(higher)).scaleb(2 - DECIMALS.prec)
                self.decimal_error = max(self.decimal_error, float(last_digit / (higher - lower)))
        return traits[order], rises

    def gains(self, sources: Index, targets: Index, arithmetic: Arithmetic, allowed_error: float) -> Numbers:
        """Subtract the growth of each source from that of its target, which is fitter.

        The relative error is at most `allowed_error`, `decimal_error` and four roundings together.
        """
        if arithmetic is IN_DECIMALS:
            return arithmetic.of_decimals(self._exact_gains(sources, targets))
        lower, higher = self._doubles[sources], self._doubles[targets]
        gains: Numbers = np.subtract(higher, lower, dtype=arithmetic.dtype)
        sizes = np.abs(lower) + np.abs(higher) + _MIN_SIZE

        share_that_cancels = min(ROUNDING / max(allowed_error, arithmetic.rounding) * 2, 2.0)
        cancelling = np.flatnonzero(gains <= max(share_that_cancels, _MIN_GAIN_PER_SIZE) * sizes)
        with np.errstate(under="ignore"):
            gains[cancelling] += self._remainders(targets[cancelling]) - self._remainders(sources[cancelling])
        tiny = cancelling[gains[cancelling] <= _MIN_GAIN_PER_SIZE * sizes[cancelling]]
        gains[tiny] = arithmetic.of_decimals(self._exact_gains(sources[tiny], targets[tiny]))
        return gains

    def _remainders(self, traits: Index) -> Doubles:
        """Give what the double of each trait leaves of its decimal. Traits that tie share the work."""
        ranks = self.ranks[traits]
        missing = np.unique(ranks[np.isnan(self._remainder_by_rank[ranks])])
        representatives = self._trait_by_rank[missing]
        rounded = map(Decimal, self._doubles[representatives].tolist())
        remainders = map(DECIMALS.subtract, self._decimals(representatives), rounded)
        self._remainder_by_rank[missing] = list(map(float, remainders))
        # Traits that tie could have been rounded to adjacent doubles.
        offsets = self._doubles[self._trait_by_rank[ranks]] - self._doubles[traits]
        return np.asarray(self._remainder_by_rank[ranks] + offsets)

    def _exact_gains(self, sources: Index, targets: Index) -> list[Decimal]:
        traits, positions = np.unique(np.concatenate([sources, targets]), return_inverse=True)
        values = np.array(self._decimals(traits), dtype=object)[positions]
        return list(map(DECIMALS.subtract, values[len(sources) :], values[: len(sources)]))
