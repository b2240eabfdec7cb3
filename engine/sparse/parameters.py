"""Responses to parameters, by the chain rule. Terms are balls, as a factor may lie outside the range of doubles."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb

from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.expression import parse
from loopforest.engine.models.factored_rates import FactoredRates
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates, SettingValues
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.precision import LADDER, current_bits, with_rising_precision, working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL, Wide, pairwise_sum
from loopforest.engine.products.landscape import landscape_product, moderate_doubles

EDGES_PER_STEP = 1 << 16
# A slope with this many sure bits adds nothing to the error of a double.
_SLOPE_BITS = 64
# No flow is large enough to bring a smaller slope into the range of doubles.
_NEGLIGIBLE_SLOPE = arb("1e-700")
# With reproductive values up to the first, products that underflow cannot matter to a sum above the second.
_LARGEST_PLAIN_VALUE, _SMALLEST_PLAIN_SUM = 1e20, 1e-250
# Listing an edge, sorting it by its kind and looking up its ends costs about so many products with it.
_COST_OF_A_LISTED_EDGE = 50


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
    """The reproductive value that moves along the edges of each kind of rate. `parents` weighs each edge's source."""

    def __init__(self, model: Model, parents: Wide, value: Wide) -> None:
        self._model = model
        self._parents = parents
        self._value = value
        self._cache: dict[int, tuple[arb, arb]] = {}

    @property
    def kinds(self) -> Rates:
        return self._model.edges.kinds

    def _edge_kinds(self) -> Index | None:
        """Give the kind of each edge, or None if each is a kind of its own."""
        return self._model.rates.codes

    def gain_and_loss(self, kind: int) -> tuple[arb, arb]:
        """Add up the reproductive value that these edges bring, and that which they take, per unit of their rate."""
        if kind not in self._cache:
            self._cache[kind] = self._add_up(kind)
        return self._cache[kind]

    def _add_up(self, kind: int) -> tuple[arb, arb]:
        graph = self._model.graph
        gain = loss = arb(0)
        for edges in self._edges_of(kind):
            sources, targets = graph.sources[edges], graph.targets[edges]
            gain += self._dot(sources, targets)
            loss += self._dot(sources, sources)
        return gain, loss

    @cached_property
    def _sorted_by_kind(self) -> tuple[Index, Index]:
        """The edges in the order of their kinds, and where each kind starts."""
        codes = self._edge_kinds()
        assert codes is not None
        counts = np.bincount(codes, minlength=len(self.kinds.texts))
        return np.argsort(codes, kind="stable"), np.append(0, np.cumsum(counts))

    def _edges_of(self, kind: int) -> Iterator[slice | Index]:
        """Yield the edges of one kind, some at a time."""
        rates = self._model.rates
        if rates.codes is None:
            yield slice(kind, kind + 1)
        elif len(self.kinds.texts) == 1:
            for first in range(0, len(rates.codes), EDGES_PER_STEP):
                yield slice(first, first + EDGES_PER_STEP)
        else:
            order, starts = self._sorted_by_kind
            edges = order[starts[kind] : starts[kind + 1]]
            for first in range(0, len(edges), EDGES_PER_STEP):
                yield edges[first : first + EDGES_PER_STEP]

    @cached_property
    def _in_doubles(self) -> tuple[Doubles, Doubles] | None:
        """The parents and the reproductive values, unless those are too large to be summed in doubles."""
        parents, value = self._parents.doubles(), self._value.doubles()
        return (parents, value) if max(parents.max(), value.max()) <= _LARGEST_PLAIN_VALUE else None

    def _dot(self, sources: Index, ends: Index) -> arb:
        """Add up the parents at each source times the reproductive value at the matching end."""
        if self._in_doubles is not None:
            parents, value = self._in_doubles
            total = pairwise_sum(parents.take(sources) * value.take(ends))
            if total >= _SMALLEST_PLAIN_SUM:
                return arb(total)
        return self._parents[sources].dot(self._value[ends])


class _LandscapeFlows(_Flows):
    """The flows of a landscape for each of its few plain rates, where `parents` are frequencies times factors.

    They come from products with the landscape's matrix where those pay, and are safe in doubles. `roundings` counts
    what that and the factors add to the error of a flow.
    """

    def __init__(self, model: Model, edges: LandscapeEdges, parents: Wide, value: Wide) -> None:
        super().__init__(model, parents, value)
        self._edges = edges
        product = landscape_product(model, transposed=True)
        if product is not None and 2 * len(edges.plain_rates) * product.cost > _COST_OF_A_LISTED_EDGE * len(edges):
            product = None
        self._product = product
        self.roundings = 2 + (0 if product is None else product.roundings)

    @property
    def kinds(self) -> Rates:
        return self._edges.plain_rates

    def _edge_kinds(self) -> Index | None:
        rates = self._model.rates
        return rates.texts.plain_codes[rates.codes] if isinstance(rates, FactoredRates) else rates.codes

    def _add_up(self, kind: int) -> tuple[arb, arb]:
        if self._product is None or self._in_doubles is None:
            return super()._add_up(kind)
        parents, value = self._in_doubles
        one_kind = self._product.with_rates(np.eye(1, len(self.kinds), kind)[0], None)
        edge_counts = one_kind.outflow()
        if not edge_counts.any():
            return arb(0), arb(0)
        gain, loss = pairwise_sum(parents * (one_kind @ value)), pairwise_sum(parents * value * edge_counts)
        return (arb(gain), arb(loss)) if min(gain, loss) >= _SMALLEST_PLAIN_SUM else super()._add_up(kind)


def _landscape_flows(model: Model, distribution: Wide, value: Wide) -> _LandscapeFlows | None:
    edges = model.edges
    if not isinstance(edges, LandscapeEdges):
        return None
    if edges.factor_rates is None:
        return _LandscapeFlows(model, edges, distribution, value)
    factors = moderate_doubles(edges.factor_rates, model)
    return None if factors is None else _LandscapeFlows(model, edges, distribution * Wide.of(factors), value)


class _ChainRule:
    """The terms of the response to a parameter."""

    def __init__(self, model: Model, by_trait: Mapping[str, Wide], relative_error: float) -> None:
        self._model = model
        self._relative_error = relative_error
        self._slopes = _Slopes(model)
        self._distribution, self._value = by_trait["distribution"], by_trait["reproductive_value"]
        self._shares = by_trait["response_growth"]
        self._flows = _Flows(model, self._distribution, self._value)

        self._traits_naming = model.growth.texts_by_parameter()
        edges = model.edges
        self._plain_naming = getattr(edges, "plain_rates", edges.kinds).texts_by_parameter()
        self._factors_naming: dict[str, list[int]] = {}
        if isinstance(edges, LandscapeEdges) and edges.factor_rates is not None:
            is_growth = edges.factors == model.growth.texts
            self._factors_naming = self._traits_naming if is_growth else edges.factor_rates.texts_by_parameter()

    @cached_property
    def _kinds_naming(self) -> dict[str, list[int]]:
        return self._model.edges.kinds.texts_by_parameter()

    @cached_property
    def _by_plain_rate(self) -> _LandscapeFlows | None:
        return _landscape_flows(self._model, self._distribution, self._value)

    def response(self, name: str) -> tuple[float, float]:
        """Give the response and the size of its terms, as `ParameterResponses` holds them."""
        traits = self._traits_naming.get(name, ())
        if len(traits) == 1 and self._model.growth.texts[traits[0]] == name and name not in self._plain_naming:
            # A table with conditions has such a parameter for each of up to a million genotypes.
            [trait] = traits
            if name not in self._factors_naming:
                share = self._plain_shares[trait]
                return share, max(share, SMALLEST_NORMAL) if self._shares.mantissas[trait] else 0.0
            if self._factors_naming is self._traits_naming and (known := self._by_own_factor[trait]) is not None:
                return known
        terms = [self._shares.ball(trait) * self._slopes.of(self._model.growth.texts[trait], name) for trait in traits]
        if name in self._plain_naming and name not in self._factors_naming and self._by_plain_rate is not None:
            terms += self._mutation_terms(name, self._by_plain_rate, self._plain_naming[name])
            return _sum_and_size(terms, self._relative_error, self._by_plain_rate.roundings)
        kinds_naming = self._kinds_naming if name in self._plain_naming or name in self._factors_naming else {}
        terms += self._mutation_terms(name, self._flows, kinds_naming.get(name, ()))
        return _sum_and_size(terms, self._relative_error)

    def _mutation_terms(self, name: str, flows: _Flows, kinds: Sequence[int]) -> Iterator[arb]:
        for kind in kinds:
            gain, loss = flows.gain_and_loss(kind)
            rate_slope = self._slopes.of(flows.kinds.texts[kind], name)
            yield gain * rate_slope
            yield -loss * rate_slope

    @cached_property
    def _plain_shares(self) -> list[float]:
        return list(self._shares.doubles().tolist())

    @cached_property
    def _by_own_factor(self) -> list[tuple[float, float] | None]:
        """Each trait's response to a growth rate that is also its factor, or None where doubles cannot give it.

        It is the frequency times the reproductive value of one offspring, which may or may not be a mutant.
        """
        product, value = landscape_product(self._model, transposed=True), self._value.doubles()
        if product is None or max(value.max(), product.rates.max()) > _LARGEST_PLAIN_VALUE:
            return [None] * len(value)
        plain = product.with_rates(product.rates, None)
        brought, taken = value + plain @ value, value * plain.outflow()
        sizes = (brought + taken) * _size_margin(self._relative_error, plain.roundings + 4)
        is_sure = np.abs(brought - taken) > sizes * self._relative_error
        responses = (self._distribution * Wide.of(np.where(is_sure, brought - taken, 0.0))).doubles()
        least_sizes = np.where(self._distribution.mantissas != 0, SMALLEST_NORMAL, 0.0)
        full_sizes = np.maximum((self._distribution * Wide.of(sizes)).doubles(), least_sizes)
        pairs = zip(responses.tolist(), full_sizes.tolist(), strict=True)
        is_safe = (brought >= _SMALLEST_PLAIN_SUM).tolist()
        return [pair if safe else None for pair, safe in zip(pairs, is_safe, strict=True)]


def parameter_responses(
    model: Model, by_trait: Mapping[str, Wide], relative_error: float, parameters: Sequence[str]
) -> ParameterResponses:
    """Differentiate mean fitness by each parameter, through every growth and mutation rate that names it."""
    chain_rule = _ChainRule(model, by_trait, relative_error)
    values, sizes = np.zeros(len(parameters)), np.zeros(len(parameters))
    with working_precision(LADDER[0]):
        for number, name in enumerate(parameters):
            values[number], sizes[number] = chain_rule.response(name)
    return ParameterResponses(values, sizes)


def _size_margin(relative_error: float, roundings: int) -> float:
    """Give the factor by which a size must grow, for `relative_error` times it to cover so many more roundings."""
    return 1 + roundings * ROUNDING * (1 + 1 / relative_error)


def _sum_and_size(terms: list[arb], relative_error: float, roundings: int = 0) -> tuple[float, float]:
    """Give one response and the size of its terms, as `ParameterResponses` holds them."""
    total = sum(terms, arb(0))
    size = sum((term.abs_upper() for term in terms), arb(0)) * _size_margin(relative_error, roundings)
    if not total.is_finite():
        return math.nan, math.nan
    if size.is_zero():
        return 0.0, 0.0
    is_sure = abs(total) > size * relative_error and abs(total) >= SMALLEST_NORMAL
    response = float(total) if is_sure else 0.0
    return response, max(float(size), SMALLEST_NORMAL)
