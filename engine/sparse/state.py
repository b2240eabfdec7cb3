"""From the two eigenvectors to frequencies, reproductive values and responses, each with its bound."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError
from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.expression import parse
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import Rates, SettingValues
from loopforest.engine.numerics.balls import ROUNDING, Doubles
from loopforest.engine.precision import LADDER, to_float, working_precision
from loopforest.engine.sparse.core import Enclosure
from loopforest.engine.sparse.steady import steady
from loopforest.engine.sparse.system import Stuck, System, Tick, Work, work_limit
from loopforest.engine.sparse.wide import SUM_ROUNDING, Wide

_EDGES_A_STEP = 1 << 16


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
        self.absolute_error = float(np.finfo(np.float64).smallest_normal) * unproven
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

    @cached_property
    def _plain(self) -> tuple[Doubles, Doubles]:
        return self.by_trait["distribution"].doubles(), self.by_trait["reproductive_value"].doubles()

    def mutation_responses(self) -> Iterator[Wide]:
        """For the model's mutations, some at a time."""
        graph = self.model.graph
        for start in range(0, len(graph.sources), _EDGES_A_STEP):
            yield self.responses(*(ends[start : start + _EDGES_A_STEP] for ends in (graph.sources, graph.targets)))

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

    def _by_kind(self, kinds: Sequence[int]) -> dict[int, tuple[float, float]]:
        """For the edges with each of these rates, the sums of what they bring and of what they take away."""
        graph, codes = self.model.graph, self.model.rates.codes
        distribution, value = self._plain
        # Where frequencies are below the range of doubles, reproductive values may be far above 1.
        wide = bool(value.max() > 1e20)
        order = None if len(self.model.rates.texts) == 1 or codes is None else np.argsort(codes, kind="stable")
        ordered = codes if order is None or codes is None else codes[order]
        found = {}
        for kind in kinds:
            start, stop = (
                (kind, kind + 1)
                if ordered is None
                else (np.searchsorted(ordered, ordered.dtype.type(kind), side) for side in ("left", "right"))
            )
            gains: list[float] = []
            losses: list[float] = []
            for first in range(start, stop, _EDGES_A_STEP):
                edges = slice(first, min(first + _EDGES_A_STEP, stop))
                sources, targets = (
                    ends[edges if order is None else order[edges]] for ends in (graph.sources, graph.targets)
                )
                for sums, ends in ((gains, targets), (losses, sources)):
                    if wide:
                        sums.append(
                            to_float(
                                self.by_trait["distribution"][sources].dot(self.by_trait["reproductive_value"][ends])
                            )
                        )
                    else:
                        sums.append(float((distribution.take(sources) * value.take(ends)).sum()))
            found[kind] = math.fsum(gains), math.fsum(losses)
        return found

    def parameter_responses(self, parameters: Sequence[str]) -> tuple[Doubles, Doubles]:
        """The responses, which are NaN where a rate has no derivative, and the sizes of the terms that they add up."""
        model, values = self.model, SettingValues(self.model.settings)
        by_growth, by_rate = (rates.naming() for rates in (model.growth, model.rates))
        flows = self._by_kind(sorted({kind for name in parameters for kind in by_rate.get(name, ())}))
        shares = self.by_trait["response_growth"].doubles().tolist() if by_growth else []
        known: dict[tuple[str, str], float] = {}

        def slope_of(rates: Rates, number: int, name: str) -> float:
            if (text := rates.texts[number]) != name and (text, name) not in known:
                try:
                    known[text, name] = to_float(slope(parse(text, name).tree, values, name))
                except Undefined:
                    known[text, name] = math.nan
            return known.get((text, name), 1.0)

        found = np.zeros((2, len(parameters)))
        with working_precision(LADDER[0]):
            for number, name in enumerate(parameters):
                terms = [shares[trait] * slope_of(model.growth, trait, name) for trait in by_growth.get(name, ())]
                for kind in by_rate.get(name, ()):
                    own = slope_of(model.rates, kind, name)
                    terms += [own * flows[kind][0], -own * flows[kind][1]]
                found[:, number] = math.fsum(terms), math.fsum(map(abs, terms))
        return found[0], found[1]
