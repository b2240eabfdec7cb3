"""From the two eigenvectors to frequencies, reproductive values and responses, each with its bound."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError
from loopforest.engine.models.edges import SomeEdges
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Doubles, Mask
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL, SUM_ROUNDING, Wide
from loopforest.engine.products.landscape import landscape_product
from loopforest.engine.products.tensor import Tensor
from loopforest.engine.sparse.core import Enclosure
from loopforest.engine.sparse.parameters import EDGES_PER_STEP, ParameterResponses, parameter_responses
from loopforest.engine.sparse.steady import find_steady_state
from loopforest.engine.sparse.system import FEW_ROWS, SUBNORMAL_ERROR, Stuck, System, Tick, Work, work_limit
from loopforest.engine.sparse.ties import explain_obstacle

# The rounding of the final sums leaves no bound much below this.
_MIN_TOLERANCE = 6 * SUM_ROUNDING
# With more sure bits than these, mean fitness is as good as a double can hold.
_ENOUGH_BITS = 50
# Ancestral shares tie for the anchor if they agree within their error, or this if it is less.
_WIDEST_ANCHOR_TIE = 1e-9
# A difference of doubles that is not 0 is at least 2^-54 of either, so responses stay in range between these.
_MIN_SAFE_EXPONENT, _GREATEST_SAFE_EXPONENT = -960, 1020


class _MeanFitness(NamedTuple):
    value: float
    relative_error: float


def _vector_error(enclosure: Enclosure) -> float:
    """Bound the relative error of a product of both vectors over their dot product, and of a sum of such."""
    entry_error = enclosure.error + 2 * ROUNDING
    return (1 + entry_error) ** 2 / (1 - entry_error) ** 2 - 1 + 4 * SUM_ROUNDING


def _mean_fitness(system: System, enclosure: Enclosure) -> _MeanFitness:
    with working_precision(LADDER[2]):
        mean = arb(str(system.largest_diagonal)) + enclosure.excess
        if not mean.rel_accuracy_bits() > _ENOUGH_BITS:
            # Where mutation dominates, that sum cancels, and the mean of the growth rates may be better known.
            mean = min(mean, _mean_growth_rate(system.model, enclosure), key=arb.rad)
        if mean.contains(0) and mean.abs_upper() < 1e-308:
            return _MeanFitness(0.0, relative_error=0.0)
        if not abs(mean) > 0:
            return _MeanFitness(0.0, relative_error=1.0)
        return _MeanFitness(float(mean), float(mean.rad() / mean.abs_lower()) + 2 * ROUNDING)


def _mean_growth_rate(model: Model, enclosure: Enclosure) -> arb:
    growth = model.growth_rates()
    if not growth.any() and not any(model.growth.decimals(model.settings, np.arange(len(growth)))):
        return arb(0)
    right = enclosure.right
    size_of_terms = right.dot(Wide.of(np.abs(growth) + SUBNORMAL_ERROR))
    return (right.dot(Wide.of(growth)) + size_of_terms * arb(0, _vector_error(enclosure))) / right.total()


def _relative_error(system: System, enclosure: Enclosure) -> float:
    return min(1.0, max(_vector_error(enclosure), _mean_fitness(system, enclosure).relative_error))


class SparseState:
    """The steady state of a model by the sparse method.

    `by_trait` holds the "distribution", the "reproductive_value" and the "response_growth". They and `mean_fitness`
    are within the share `relative_error`, but a mean fitness of 0 may only be within `absolute_error`. `start` is the
    distribution of a similar model, which may save some steps.
    """

    def __init__(self, model: Model, tolerance: float, tick: Tick, start: Doubles | None = None) -> None:
        self.model = model
        try:
            self.system = System(model, Work(tick, work_limit(model)))
            error_of = partial(_relative_error, self.system)
            self.steady = find_steady_state(self.system, error_of, max(tolerance, _MIN_TOLERANCE), start)
        except Stuck as reason:
            refusal = f"The sparse method found no answer that it could prove, because {reason}."
            # Setting up may itself have used up the work.
            obstacle = explain_obstacle(System(model, Work(lambda share: None, np.inf)))
            raise QueryError(f"{refusal} {obstacle}") from None
        product = self.system.left.product
        self._layout = None if product is None else product.layout
        enclosure = self.steady.enclosure
        self.relative_error = error_of(enclosure)
        self.mean_fitness = _mean_fitness(self.system, enclosure).value
        is_unproven_zero = self.mean_fitness == 0 and enclosure.excess.rad() > 0 and model.growth_rates().any()
        self.absolute_error = SMALLEST_NORMAL if is_unproven_zero else 0.0
        with working_precision(LADDER[0]):
            distribution = enclosure.right * Wide.of_ball(1 / enclosure.right.total())
            value = enclosure.left * Wide.of_ball(1 / enclosure.left.dot(distribution))
        self.by_trait = {
            "distribution": distribution,
            "reproductive_value": value,
            "response_growth": distribution * value,
        }
        shares = self.by_trait["response_growth"].doubles()
        ties_for_largest = shares >= shares.max() * (1 - 2 * min(self.relative_error, _WIDEST_ANCHOR_TIE))
        self.anchor = int(np.argmax(ties_for_largest))

    def responses(self, sources: Index, targets: Index) -> Wide:
        """Compute the responses to these mutations, whether or not the model has them."""
        distribution, value = self.by_trait["distribution"], self.by_trait["reproductive_value"]
        return (value[targets] - value[sources]) * distribution[sources]

    def mutation_responses(self) -> Iterator[Wide]:
        """Yield the responses to the model's mutations, some at a time."""
        for sources, targets in self._edge_blocks():
            yield self.responses(sources, targets)

    def largest_mutations(self, count: int) -> SomeEdges:
        """Find the mutations with the largest responses.

        A response is at most its source's frequency times the largest reproductive value, so only common sources are
        tried. The threshold falls until no rarer source could make the list.
        """
        log_frequencies = self.by_trait["distribution"].log10()
        log_largest_value = self.by_trait["reproductive_value"].log10().max()
        rank = min(count, len(log_frequencies))
        threshold = np.partition(log_frequencies, -rank)[-rank]
        while True:
            edges = self._mutations_from(log_frequencies >= threshold)
            log_responses = self.responses(edges.sources, edges.targets).log10()
            largest = np.argsort(-log_responses, kind="stable")[:count]
            needed_threshold = log_responses[largest[-1]] - log_largest_value if len(largest) == count else -np.inf
            if threshold <= needed_threshold:
                return SomeEdges(edges.sources[largest], edges.targets[largest], edges.rates[largest])
            threshold = needed_threshold

    def _mutations_from(self, traits: Mask) -> SomeEdges:
        """List the mutations that leave these traits, in the model's order. A landscape need not list the rest."""
        product = landscape_product(self.model, transposed=True)
        # The product leaves out mutations whose rate is zero, and is the slower way to list many.
        if product is None or product.terms.sum() < len(self.model.edges) or traits.mean() > FEW_ROWS:
            return self.model.some_edges(np.flatnonzero(traits[self.model.graph.sources]))
        chosen = np.flatnonzero(traits)
        indptr, targets, kinds = product.rows(chosen)
        sources = np.repeat(chosen, np.diff(indptr))
        order = np.lexsort((targets, sources))
        return SomeEdges(sources[order], targets[order], self.model.kind_rates()[kinds[order]])

    def parameter_responses(self, parameters: Sequence[str]) -> ParameterResponses:
        return parameter_responses(self.model, self.by_trait, self.relative_error, parameters)

    def bound_on_zeros(self, responses: ParameterResponses) -> float:
        """Bound the responses to parameters that are reported as 0 without being proven so."""
        sizes = responses.sizes[(responses.values == 0) & (responses.sizes > 0)]
        return 2 * self.relative_error * float(sizes.max()) + SMALLEST_NORMAL if len(sizes) else 0.0

    def bound_on_cancelled_mutations(self) -> float:
        """Bound the responses to mutations that are 0 because both reproductive values round to one number."""
        value, shares = self.by_trait["reproductive_value"], self.by_trait["response_growth"]
        ordered = np.sort(value.mantissas[value.mantissas != 0])
        if not (ordered[1:] == ordered[:-1]).any():
            return 0.0
        cancelling = self._has_equal_neighbour(value) & (shares.mantissas != 0)
        if not cancelling.any():
            return 0.0
        return 2 * self.relative_error * float(shares[cancelling].doubles().max()) + SMALLEST_NORMAL

    def _has_equal_neighbour(self, values: Wide) -> Mask:
        """Mark the traits with a mutation to one of the same value."""
        if isinstance(self._layout, Tensor):
            return self._layout.has_equal_neighbour(values.mantissas, values.exponents)
        marked = np.zeros(len(values.mantissas), dtype=np.bool_)
        for sources, targets in self._edges_from(values.mantissas != 0):
            alike = values.mantissas.take(sources) == values.mantissas.take(targets)
            sources, targets = sources[alike], targets[alike]
            marked[sources[values.exponents[sources] == values.exponents[targets]]] = True
        return marked

    def mutations_out_of_range(self) -> int:
        """Count the responses to mutations that doubles cannot hold."""
        distribution, value = self.by_trait["distribution"], self.by_trait["reproductive_value"]
        # From a trait without reproductive value, a response is the frequency times the value of the target.
        has_value = value.mantissas != 0
        least_exponents = np.where(has_value, value.exponents, value.exponents[has_value].min())
        may_underflow = distribution.exponents + least_exponents <= _MIN_SAFE_EXPONENT
        may_overflow = distribution.exponents + value.exponents.max() > _GREATEST_SAFE_EXPONENT
        suspects = (may_underflow | may_overflow) & (distribution.mantissas != 0)
        return sum(self.responses(*ends).count_out_of_range() for ends in self._edges_from(suspects))

    def _edge_blocks(self) -> Iterator[tuple[Index, Index]]:
        """Yield the sources and targets of the model's mutations, some at a time."""
        graph = self.model.graph
        for start in range(0, len(graph.sources), EDGES_PER_STEP):
            block = slice(start, start + EDGES_PER_STEP)
            yield graph.sources[block], graph.targets[block]

    def _edges_from(self, traits: Mask) -> Iterator[tuple[Index, Index]]:
        """Yield the sources and targets of the mutations that leave these traits, some at a time."""
        if not traits.any():
            return
        if self._layout is not None:
            chosen = np.flatnonzero(traits)
            step = max(1, EDGES_PER_STEP * len(traits) // len(self.model.edges))
            for some in np.split(chosen, range(step, len(chosen), step)):
                changes = self._layout.changes(some)
                yield some[changes.places], changes.neighbours
            return
        for sources, targets in self._edge_blocks():
            leaves = traits.take(sources)
            yield sources[leaves], targets[leaves]
