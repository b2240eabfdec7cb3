"""From the two eigenvectors to frequencies, reproductive values and responses, each with its bound."""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Doubles, Mask
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numbers.wide import SMALLEST, SUM_ROUNDING, Wide
from loopforest.engine.sparse.core import Enclosure
from loopforest.engine.sparse.parameters import EDGES_A_STEP, ParameterResponses, parameter_responses
from loopforest.engine.sparse.steady import steady
from loopforest.engine.sparse.system import Stuck, System, Tick, Work, work_limit


def _vector_error(found: Enclosure) -> float:
    """A response is a product of both vectors over their dot product, and a sum of such."""
    own = found.error + 2 * ROUNDING
    return (1 + own) ** 2 / (1 - own) ** 2 - 1 + 4 * SUM_ROUNDING


def _mean_fitness(system: System, found: Enclosure) -> tuple[float, float]:
    """With its relative error. Where mutation dominates, it is better known as the mean of the growth rates."""
    growth, model = system.model.growth_rates(), system.model
    with working_precision(LADDER[2]):
        mean = arb(str(system.top)) + found.excess
        if not mean.rel_accuracy_bits() > 50:
            if not growth.any() and not any(model.growth.decimals(model.settings, np.arange(system.n))):
                return 0.0, 0.0
            size = found.right.dot(Wide.of(np.abs(growth) + 1e-320))
            other = (found.right.dot(Wide.of(growth)) + size * arb(0, _vector_error(found))) / found.right.total()
            mean = min(mean, other, key=arb.rad)
        if mean.is_zero() or (mean.contains(0) and mean.abs_upper() < 1e-308):
            return 0.0, 0.0
        return (float(mean), float(mean.rad() / mean.abs_lower()) + 2 * ROUNDING) if abs(mean) > 0 else (0.0, 1.0)


class SparseState:
    """`start` is the distribution of a similar model, which may save some steps."""

    def __init__(self, model: Model, tolerance: float, tick: Tick, start: Doubles | None = None) -> None:
        def error(found: Enclosure) -> float:
            return min(1.0, max(_vector_error(found), _mean_fitness(system, found)[1]))

        try:
            self.system = system = System(model, Work(tick, work_limit(model)))
            self.steady = steady(system, error, max(tolerance, 6 * SUM_ROUNDING), start)
        except Stuck as reason:
            raise QueryError(
                f"The sparse method found no answer that it could prove, because {reason}. Raise the smallest "
                "mutation rates, or solve a piece of at most 256 traits, as `import landscape --between A B` cuts out."
            ) from None
        found = self.steady.found
        self.model, self.relative_error = model, error(found)
        self.mean_fitness = _mean_fitness(system, found)[0]
        unproven = self.mean_fitness == 0 and bool(found.excess.rad() > 0 and model.growth_rates().any())
        self.absolute_error = SMALLEST if unproven else 0.0
        with working_precision(LADDER[0]):
            distribution = found.right * Wide.of_ball(1 / found.right.total())
            value = found.left * Wide.of_ball(1 / found.left.dot(distribution))
        self.by_trait = {
            "distribution": distribution,
            "reproductive_value": value,
            "response_growth": distribution * value,
        }
        shares = self.by_trait["response_growth"].doubles()
        self.anchor = int(np.argmax(shares >= shares.max() * (1 - 2 * min(self.relative_error, 1e-9))))

    def responses(self, sources: Index, targets: Index) -> Wide:
        """To these mutations, whether or not the model has them."""
        distribution, value = self.by_trait["distribution"], self.by_trait["reproductive_value"]
        return (value[targets] + -value[sources]) * distribution[sources]

    def mutation_responses(self) -> Iterator[Wide]:
        """For the model's mutations, some at a time."""
        graph = self.model.graph
        for start in range(0, len(graph.sources), EDGES_A_STEP):
            yield self.responses(*(ends[start : start + EDGES_A_STEP] for ends in (graph.sources, graph.targets)))

    def largest_mutations(self, count: int) -> Index:
        """The mutations with the largest responses. Few sources are common enough to have one."""
        graph, sizes = self.model.graph, self.by_trait["distribution"].log10()
        ceiling = self.by_trait["reproductive_value"].log10().max()
        floor = np.partition(sizes, -min(count, len(sizes)))[-min(count, len(sizes))]
        while True:
            edges = np.flatnonzero((sizes >= floor)[graph.sources])
            own = self.responses(graph.sources[edges], graph.targets[edges]).log10()
            order = np.argsort(-own, kind="stable")[:count]
            needed = own[order[-1]] - ceiling if len(order) == count else -np.inf
            if floor <= needed:
                return np.asarray(edges[order])
            floor = needed

    def parameter_responses(self, parameters: Sequence[str]) -> ParameterResponses:
        return parameter_responses(self.model, self.by_trait, self.relative_error, parameters)

    def bound_on_zeros(self, responses: ParameterResponses) -> float:
        """How large the responses to parameters may be that are given as 0 without being proven so."""
        sizes = responses.sizes[(responses.values == 0) & (responses.sizes > 0)]
        return 2 * self.relative_error * float(sizes.max()) + SMALLEST if len(sizes) else 0.0

    def bound_on_cancelled_mutations(self) -> float:
        """The same for mutations, whose response is 0 where both reproductive values round to one number."""
        value, shares = self.by_trait["reproductive_value"], self.by_trait["response_growth"]
        ordered = np.sort(value.digits[value.digits != 0])
        if not (ordered[1:] == ordered[:-1]).any():
            return 0.0
        cancelling = np.zeros(len(value.digits), dtype=np.bool_)
        for sources, targets in self._edges_from(shares.digits != 0):
            alike = value.digits.take(sources) == value.digits.take(targets)
            sources, targets = sources[alike], targets[alike]
            cancelling[sources[value.exponents[sources] == value.exponents[targets]]] = True
        if not cancelling.any():
            return 0.0
        return 2 * self.relative_error * float(shares[cancelling].doubles().max()) + SMALLEST

    def mutations_out_of_range(self) -> int:
        """How many responses to mutations doubles cannot hold."""
        distribution, value = self.by_trait["distribution"], self.by_trait["reproductive_value"]
        # A difference of doubles that is not 0 is at least 2^-54 of either.
        may_underflow = self.by_trait["response_growth"].exponents < -960
        may_overflow = distribution.exponents + value.exponents.max() > 1020
        suspects = (may_underflow | may_overflow) & (distribution.digits != 0)
        return sum(self.responses(*ends).out_of_range() for ends in self._edges_from(suspects))

    def _edges_from(self, chosen: Mask) -> Iterator[tuple[Index, Index]]:
        """The sources and targets of the mutations that leave these traits, some at a time."""
        graph = self.model.graph
        if not chosen.any():
            return
        for start in range(0, len(graph.sources), EDGES_A_STEP):
            sources, targets = (ends[start : start + EDGES_A_STEP] for ends in (graph.sources, graph.targets))
            kept = chosen.take(sources)
            yield sources[kept], targets[kept]
