"""Responses to parameters, by the chain rule. Terms are balls, as a factor may lie outside the range of doubles."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.expression import parse
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, current_bits, with_rising_precision, working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL, Wide, pairwise_sum

EDGES_PER_STEP = 1 << 16
# A slope with this many sure bits adds nothing to the error of a double.
_SLOPE_BITS = 64
# No flow is large enough to bring a smaller slope into the range of doubles.
_NEGLIGIBLE_SLOPE = arb("1e-700")
# With reproductive values up to the first, products that underflow cannot matter to a sum above the second.
_LARGEST_PLAIN_VALUE, _SMALLEST_PLAIN_SUM = 1e20, 1e-250


class ParameterResponses(NamedTuple):
    """`values` are NaN where a rate has no derivative, and 0 where they underflow or have no sure digit.

    `sizes` add up the sizes of each one's terms, and are 0 only where it is exactly 0.
    """

    values: Doubles
    sizes: Doubles


class _Slopes:
    """Derivatives of rates, at as many bits as their own subtractions need."""

    def __init__(self, model: Model) -> None:
        self._values_by_bits = {bits: SettingValues(model.settings) for bits in LADDER}
        self._cache: dict[tuple[str, str], arb] = {}

    def of(self, text: str, parameter: str) -> arb:
        """Differentiate the rate with this text. The result is NaN where it has no derivative."""
        if text == parameter:
            return arb(1)
        if (text, parameter) not in self._cache:
            self._cache[text, parameter] = self._differentiate(text, parameter)
        return self._cache[text, parameter]

    def _differentiate(self, text: str, parameter: str) -> arb:
        tree = parse(text, parameter).tree

        def attempt() -> arb:
            return arb(slope(tree, self._values_by_bits[current_bits()], parameter))

        try:
            ball = with_rising_precision(attempt, _is_precise_enough)
        except Undefined:
            return arb.nan()
        return ball if ball is not None and _is_precise_enough(ball) else arb.nan()


def _is_precise_enough(rate_slope: arb) -> bool:
    return bool(rate_slope.rel_accuracy_bits() >= _SLOPE_BITS or rate_slope.abs_upper() < _NEGLIGIBLE_SLOPE)


class _Flows:
    """The reproductive value that moves along the edges of each kind of rate."""

    def __init__(self, model: Model, distribution: Wide, value: Wide) -> None:
        self._model = model
        self._distribution = distribution
        self._value = value
        self._cache: dict[int, tuple[arb, arb]] = {}

    def gain_and_loss(self, kind: int) -> tuple[arb, arb]:
        """Add up the reproductive value that these edges bring, and that which they take, per unit of their rate."""
        if kind not in self._cache:
            graph = self._model.graph
            gain = loss = arb(0)
            for edges in self._edges_of(kind):
                sources, targets = graph.sources[edges], graph.targets[edges]
                gain += self._dot(sources, targets)
                loss += self._dot(sources, sources)
            self._cache[kind] = gain, loss
        return self._cache[kind]

    @cached_property
    def _sorted_by_kind(self) -> tuple[Index, Index]:
        """The edges in the order of their kinds, and where each kind starts."""
        rates = self._model.rates
        assert rates.codes is not None
        counts = np.bincount(rates.codes, minlength=len(rates.texts))
        return np.argsort(rates.codes, kind="stable"), np.append(0, np.cumsum(counts))

    def _edges_of(self, kind: int) -> Iterator[slice | Index]:
        """Yield the edges of one kind, some at a time."""
        rates = self._model.rates
        if rates.codes is None:
            yield slice(kind, kind + 1)
        elif len(rates.texts) == 1:
            for first in range(0, len(rates.codes), EDGES_PER_STEP):
                yield slice(first, first + EDGES_PER_STEP)
        else:
            order, starts = self._sorted_by_kind
            edges = order[starts[kind] : starts[kind + 1]]
            for first in range(0, len(edges), EDGES_PER_STEP):
                yield edges[first : first + EDGES_PER_STEP]

    @cached_property
    def _in_doubles(self) -> tuple[Doubles, Doubles] | None:
        """The distribution and the reproductive values, unless those are too large to be summed in doubles."""
        value = self._value.doubles()
        return (self._distribution.doubles(), value) if value.max() <= _LARGEST_PLAIN_VALUE else None

    def _dot(self, sources: Index, ends: Index) -> arb:
        """Add up the frequency at each source times the reproductive value at the matching end."""
        if self._in_doubles is not None:
            distribution, value = self._in_doubles
            total = pairwise_sum(distribution.take(sources) * value.take(ends))
            if total >= _SMALLEST_PLAIN_SUM:
                return arb(total)
        return self._distribution[sources].dot(self._value[ends])


def parameter_responses(
    model: Model, by_trait: Mapping[str, Wide], relative_error: float, parameters: Sequence[str]
) -> ParameterResponses:
    """Differentiate mean fitness by each parameter, through every growth and mutation rate that names it."""
    traits_naming, kinds_naming = model.growth.texts_by_parameter(), model.rates.texts_by_parameter()
    slopes = _Slopes(model)
    flows = _Flows(model, by_trait["distribution"], by_trait["reproductive_value"])
    shares = by_trait["response_growth"]
    plain_shares = shares.doubles().tolist() if traits_naming else []

    def terms_of(name: str) -> Iterator[arb]:
        for trait in traits_naming.get(name, ()):
            yield shares.ball(trait) * slopes.of(model.growth.texts[trait], name)
        for kind in kinds_naming.get(name, ()):
            gain, loss = flows.gain_and_loss(kind)
            rate_slope = slopes.of(model.rates.texts[kind], name)
            yield gain * rate_slope
            yield -loss * rate_slope

    values, sizes = np.zeros(len(parameters)), np.zeros(len(parameters))
    with working_precision(LADDER[0]):
        for number, name in enumerate(parameters):
            traits = traits_naming.get(name, ())
            if len(traits) == 1 and model.growth.texts[traits[0]] == name and name not in kinds_naming:
                # A table with conditions has such a parameter for each of up to a million genotypes.
                values[number] = plain_shares[traits[0]]
                sizes[number] = max(values[number], SMALLEST_NORMAL) if shares.mantissas[traits[0]] else 0.0
            else:
                values[number], sizes[number] = _sum_and_size(list(terms_of(name)), relative_error)
    return ParameterResponses(values, sizes)


def _sum_and_size(terms: list[arb], relative_error: float) -> tuple[float, float]:
    """Give one response and the size of its terms, as `ParameterResponses` holds them."""
    total = sum(terms, arb(0))
    size = sum((term.abs_upper() for term in terms), arb(0))
    if not total.is_finite():
        return math.nan, math.nan
    if size.is_zero():
        return 0.0, 0.0
    is_sure = abs(total) > size * relative_error and abs(total) >= SMALLEST_NORMAL
    response = float(total) if is_sure else 0.0
    return response, max(float(size), SMALLEST_NORMAL)
