"""The uphill steps of a model, and their chances.

Every step leads to a fitter trait, so with the steps sorted by the growth of their sources, one pass carries chances
forwards from the start, or values backwards from the ends. The pass goes by *blocks*: runs of steps of which none leads
to the source of another, so that NumPy can take them all at once.

Only gains are differences, and `GrowthOrder` bounds their error. All else adds, multiplies and divides positive
numbers, so relative errors add up along a path and do not grow otherwise. If one step and the sums at its two ends
bring an error of at most e, and no path has more than d steps, every result is within x / (1 - x), where x = (d + 1)·e.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from loopforest.engine.errors import ModelTooLarge, QueryError, unknown_name
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Mask
from loopforest.engine.numbers.precision import let_others_work
from loopforest.engine.numbers.wide import SMALLEST_NORMAL, Wide
from loopforest.engine.options import Option
from loopforest.engine.walks.growth_order import GrowthOrder
from loopforest.engine.walks.uphill_numbers import IN_DECIMALS, IN_DOUBLES, Arithmetic, Numbers, arithmetics

T = TypeVar("T")
Tick = Callable[[float], None]

UPHILL_RULES = ("proportional", "equal", "greedy")
DEFAULT_TOLERANCE = 1e-10

# Edges are taken in chunks that stay in the processor's cache.
_EDGES_PER_CHUNK = 1 << 16
# A decimal takes over 100 bytes.
_MAX_STEPS_IN_DECIMALS = 1 << 23
# Up to this many steps, it costs little to take every gain to the last digit.
_MAX_STEPS_WITH_BEST_GAINS = 1 << 12
# A walk with a limit visits a step once for each time at which it can be there. This many take about a minute.
_MAX_TIMED_STEPS = 2e9
# Two are for the shares of the start, and three for making doubles of the results and summing or multiplying them.
_OUTER_ROUNDINGS = 5


def no_tick(share: float) -> None:
    """Report no progress."""


def _chunks(count: int) -> Iterator[slice]:
    for first in range(0, count, _EDGES_PER_CHUNK):
        let_others_work()
        yield slice(first, first + _EDGES_PER_CHUNK)


@dataclass(frozen=True)
class StepChances:
    """The chance of each step of a chain, and a bound for whatever a pass works out from them."""

    values: Numbers
    arithmetic: Arithmetic
    relative_error: float


@dataclass(frozen=True)
class Passage:
    """By trait: the chance that a walk ends there, and the chance that it takes a step from there."""

    ends: Numbers
    departures: Numbers


class UphillChain:
    """The steps that a rule allows under one condition. None leaves a trait that is marked in `stops`.

    Step k is the model's edge `edges[k]`, from `sources[k]` to `targets[k]`. The steps from a trait are the
    `step_counts[trait]` that begin at `first_steps[trait]`. `is_end` marks the traits that have none, and
    `has_equal_neighbour` those that can mutate to a trait of the same growth.
    """

    def __init__(self, model: Model, rule: str, stops: Mask | None = None) -> None:
        if rule not in UPHILL_RULES:
            raise QueryError(unknown_name("uphill rule", rule, UPHILL_RULES))
        self.model = model
        self.rule = rule
        self.n = len(model.traits)
        self._order = GrowthOrder(model)
        self._positions = np.empty(self.n, dtype=np.int32)
        self._positions[self._order.ascending] = np.arange(self.n)

        edges, self.has_equal_neighbour = self._rising_edges(stops)
        if rule == "greedy":
            edges = self._to_fittest_neighbours(edges)
        self.edges, self.step_counts = self._sort_by_source(edges)
        counts_in_order = self.step_counts[self._order.ascending]
        self.sources: Index = np.repeat(self._order.ascending, counts_in_order)
        self.targets: Index = model.graph.targets[self.edges]
        self.first_steps: Index = (np.cumsum(counts_in_order) - counts_in_order)[self._positions]
        self.is_end: Mask = self.step_counts == 0
        self._chances: dict[tuple[Arithmetic, float], StepChances] = {}

    def _kinds(self, edges: Index) -> Index:
        codes = self.model.rates.codes
        return edges if codes is None else codes[edges]

    def _positive_kinds(self) -> Mask:
        """Mark the kinds of rate that are above zero, however little."""
        is_positive = self.model.kind_rates() > 0
        doubtful = np.flatnonzero(~is_positive)
        is_positive[doubtful] = [rate > 0 for rate in self.model.rates.decimals(self.model.settings, doubtful)]
        return is_positive

    def _rising_edges(self, stops: Mask | None) -> tuple[Index, Mask]:
        """Find the edges with a rate that lead uphill, and mark the sources of those that stay level."""
        graph, ranks = self.model.graph, self._order.ranks
        is_open = self.model.rates.spread(self._positive_kinds())
        if stops is not None:
            is_open &= ~stops[graph.sources]
        has_equal_neighbour = np.zeros(self.n, dtype=bool)
        for chunk in _chunks(len(is_open)):
            sources = graph.sources[chunk]
            rises = ranks.take(graph.targets[chunk]) - ranks.take(sources)
            has_equal_neighbour[sources[is_open[chunk] & (rises == 0)]] = True
            is_open[chunk] &= rises > 0
        return np.flatnonzero(is_open), has_equal_neighbour

    def _to_fittest_neighbours(self, edges: Index) -> Index:
        sources = self.model.graph.sources[edges]
        target_ranks = self._order.ranks[self.model.graph.targets[edges]]
        best_ranks = np.zeros(self.n, dtype=np.int32)
        np.maximum.at(best_ranks, sources, target_ranks)
        return np.asarray(edges[target_ranks == best_ranks[sources]])

    def _sort_by_source(self, edges: Index) -> tuple[Index, Index]:
        """Put the edges in the order of their sources' growth, and count those of each source."""
        sources = self.model.graph.sources[edges]
        if (sources[1:] < sources[:-1]).any():
            edges = edges[np.argsort(sources, kind="stable")]
        counts = np.bincount(sources, minlength=self.n)
        ascending = self._order.ascending
        return edges.astype(np.int32)[_ranges((np.cumsum(counts) - counts)[ascending], counts[ascending])], counts

    @cached_property
    def blocks(self) -> list[slice]:
        """Runs of steps, in order, that each lead only to the sources of later runs and to ends."""
        movers = self._order.ascending[~self.is_end[self._order.ascending]]
        if not len(movers):
            return []
        count = len(self.sources)
        # A run must stop before the steps from any trait that it leads to.
        onward_steps = np.where(self.is_end, count, self.first_steps).astype(np.int32)
        firsts = self.first_steps[movers]
        limits = np.minimum.reduceat(onward_steps[self.targets], firsts)
        limits = np.minimum.accumulate(limits[::-1])[::-1]
        next_movers = np.searchsorted(firsts, limits)
        bounds, mover = [], 0
        while mover < len(movers):
            bounds.append(int(firsts[mover]))
            mover = next_movers[mover]
        return [slice(first, last) for first, last in pairwise([*bounds, count])]

    @cached_property
    def heights(self) -> Index:
        """The most steps that a walk from each trait can take."""
        heights = np.zeros(self.n, dtype=np.int32)
        for block in reversed(self.blocks):
            np.maximum.at(heights, self.sources[block], heights.take(self.targets[block]) + 1)
        return heights

    @cached_property
    def depth(self) -> int:
        """The most steps that any walk can take."""
        return int(self.heights.max())

    def steps_from(self, traits: Index) -> Index:
        """List the steps from each of these traits in turn."""
        return _ranges(self.first_steps[traits], self.step_counts[traits])

    def cuts_short(self, max_steps: int | None) -> bool:
        """Whether some walk could take more steps than this."""
        return max_steps is not None and max_steps < self.depth

    def with_chances(self, attempt: Callable[[StepChances], T], tolerance: float = DEFAULT_TOLERANCE) -> T:
        """Run `attempt` in the quickest numbers that meet the tolerance and in which nothing leaves the range."""
        for arithmetic in arithmetics():
            gain_error = self._allowed_gain_error(arithmetic, tolerance)
            error = self._relative_error(arithmetic, gain_error)
            if error > tolerance:
                continue
            try:
                with arithmetic.in_use():
                    key = (arithmetic, gain_error)
                    if key not in self._chances:
                        self._chances = {key: StepChances(self._step_chances(*key), arithmetic, error)}
                    return attempt(self._chances[key])
            except FloatingPointError:
                continue
        raise QueryError(
            f"Some growth rates agree to so many digits that their difference is not known to {tolerance:g}. "
            f"Make them equal, or pass {Option('rule', choice='equal')}."
        )

    def _allowed_gain_error(self, arithmetic: Arithmetic, tolerance: float) -> float:
        """Let cancellation in the gains of a large model take up to a quarter of the tolerance."""
        if self.rule != "proportional" or arithmetic is IN_DECIMALS or len(self.edges) <= _MAX_STEPS_WITH_BEST_GAINS:
            return arithmetic.rounding
        return max(min(tolerance, DEFAULT_TOLERANCE) / (8 * (self.depth + 1)), arithmetic.rounding)

    @cached_property
    def _roundings_in_sums(self) -> int:
        """A step meets the sum of its source's rates, and a sum over the steps from or to a trait."""
        most_out = int(self.step_counts.max())
        most_in = int(np.bincount(self.targets, minlength=1).max())
        return most_out + max(most_out, most_in)

    def _relative_error(self, arithmetic: Arithmetic, gain_error: float) -> float:
        rate_error = 2 * arithmetic.rounding
        if self.rule == "proportional":
            rate_error += gain_error + self._order.decimal_error + 5 * arithmetic.rounding
        # A rate is in both parts of a chance. The other roundings divide, multiply, and add up over time.
        step_error = 2 * rate_error + (self._roundings_in_sums + 3) * arithmetic.rounding
        error = (self.depth + 1) * step_error + _OUTER_ROUNDINGS * ROUNDING
        return error / (1 - error) if error < 1 else math.inf

    def _kind_rates(self, arithmetic: Arithmetic) -> Numbers:
        rates = self.model.kind_rates()
        if arithmetic is IN_DOUBLES and not (self._positive_kinds() & (rates < SMALLEST_NORMAL)).any():
            return rates
        return arithmetic.of_decimals(self.model.rates.decimals(self.model.settings, np.arange(len(rates))))

    def _step_chances(self, arithmetic: Arithmetic, gain_error: float) -> Numbers:
        if arithmetic is IN_DECIMALS and len(self.edges) > _MAX_STEPS_IN_DECIMALS:
            raise ModelTooLarge(
                f"The model has {len(self.edges):,} uphill steps, and its chances need more digits or range than the "
                f"processor's numbers have. That is possible for at most {_MAX_STEPS_IN_DECIMALS:,} steps. "
                f"Leave out loci or alleles, or pass a larger {Option('tolerance')}."
            )
        rates = self._kind_rates(arithmetic)[self._kinds(self.edges)]
        totals = arithmetic.zeros(self.n)
        for chunk in _chunks(len(rates)):
            if self.rule == "proportional":
                rates[chunk] *= self._order.gains(self.sources[chunk], self.targets[chunk], arithmetic, gain_error)
            np.add.at(totals, self.sources[chunk], rates[chunk])
        for chunk in _chunks(len(rates)):
            rates[chunk] /= totals.take(self.sources[chunk])
        return rates

    def chances(self, tolerance: float = DEFAULT_TOLERANCE) -> tuple[Wide, float]:
        """Give the chance of each step, and a bound for the relative error of each."""
        return self.with_chances(
            lambda chances: (chances.arithmetic.to_wide(chances.values), chances.relative_error), tolerance
        )

    def forward(
        self, start: Wide, max_steps: int | None = None, tolerance: float = DEFAULT_TOLERANCE, tick: Tick = no_tick
    ) -> tuple[Wide, float]:
        """Give the chance of ending at each trait, and a bound for its relative error."""

        def attempt(chances: StepChances) -> tuple[Wide, float]:
            passage = self.passage(chances, chances.arithmetic.of_wide(start), max_steps, tick)
            return chances.arithmetic.to_wide(passage.ends), chances.relative_error

        return self.with_chances(attempt, tolerance)

    def backward(
        self, values: Wide, max_steps: int | None = None, tolerance: float = DEFAULT_TOLERANCE
    ) -> tuple[Wide, float]:
        """Give for each start the mean of `values`, which are not negative, where its walks end, and the error."""

        def attempt(chances: StepChances) -> tuple[Wide, float]:
            means = self._means_at_ends(chances, chances.arithmetic.of_wide(values), max_steps)
            return chances.arithmetic.to_wide(means), chances.relative_error

        return self.with_chances(attempt, tolerance)

    def _means_at_ends(self, chances: StepChances, values: Numbers, max_steps: int | None) -> Numbers:
        at_ends = np.where(self.is_end, values, chances.arithmetic.zeros(self.n))
        if max_steps is None or not self.cuts_short(max_steps):
            for block in reversed(self.blocks):
                np.add.at(at_ends, self.sources[block], chances.values[block] * at_ends.take(self.targets[block]))
            return at_ends
        _check_timed_steps(max_steps * len(self.edges), max_steps)
        for _ in range(max_steps):
            onward = chances.values * values[self.targets]
            values = at_ends.copy()
            np.add.at(values, self.sources, onward)
        return values

    def passage(self, chances: StepChances, start: Numbers, max_steps: int | None, tick: Tick = no_tick) -> Passage:
        """Follow all walks from the start, to their ends or for at most `max_steps`."""
        if max_steps is not None and self.cuts_short(max_steps):
            return self._timed_passage(chances, start, max_steps, tick)
        visits = start.copy()
        for block in self.blocks:
            np.add.at(visits, self.targets[block], chances.values[block] * visits.take(self.sources[block]))
            tick(block.stop / len(self.edges))
        zeros = chances.arithmetic.zeros(self.n)
        return Passage(ends=np.where(self.is_end, visits, zeros), departures=np.where(self.is_end, zeros, visits))

    def _timed_passage(self, chances: StepChances, start: Numbers, max_steps: int, tick: Tick) -> Passage:
        """Take one step at a time, from the traits where some walk is at that time."""
        ends, departures = start.copy(), chances.arithmetic.zeros(self.n)
        leaving = chances.arithmetic.zeros(self.n)
        for time, movers in enumerate(self.movers_by_time(np.flatnonzero(start), max_steps)):
            leaving[movers] = ends[movers]
            departures[movers] += ends[movers]
            ends[movers] = chances.arithmetic.zeros(len(movers))
            steps = self.steps_from(movers)
            np.add.at(ends, self.targets[steps], chances.values[steps] * leaving.take(self.sources[steps]))
            tick((time + 1) / max_steps)
        return Passage(ends, departures)

    def movers_by_time(self, starts: Index, max_steps: int) -> Iterator[Index]:
        """List for each time before `max_steps` the traits, in order, from which some walk then takes a step."""
        if max_steps * len(self.edges) > _MAX_TIMED_STEPS:
            _check_timed_steps(self._count_timed_steps(starts, max_steps), max_steps)
        traits = starts
        for _ in range(max_steps):
            movers = traits[~self.is_end[traits]]
            if not len(movers):
                return
            yield movers
            let_others_work()
            traits = self._distinct(self.targets[self.steps_from(movers)])

    def _distinct(self, traits: Index) -> Index:
        # Sorting a few traits is quicker than looking at all.
        if 64 * len(traits) < self.n:
            return np.unique(traits)
        is_present = np.zeros(self.n, dtype=bool)
        is_present[traits] = True
        return np.flatnonzero(is_present)

    def _count_timed_steps(self, starts: Index, max_steps: int) -> float:
        """Bound the work of a walk with a limit, from the earliest and the latest time at each trait."""
        earliest, latest = np.full(self.n, np.inf), np.full(self.n, -np.inf)
        earliest[starts] = latest[starts] = 0
        for block in self.blocks:
            np.minimum.at(earliest, self.targets[block], earliest.take(self.sources[block]) + 1)
            np.maximum.at(latest, self.targets[block], latest.take(self.sources[block]) + 1)
        times = np.maximum(np.minimum(latest, max_steps - 1) - earliest + 1, 0)
        return float(times @ self.step_counts)


def _check_timed_steps(count: float, max_steps: int) -> None:
    if count > _MAX_TIMED_STEPS:
        raise ModelTooLarge(
            f"Stopping these walks after {max_steps:,} steps means following up to {count:.2g} steps one by one, and "
            f"the limit is {_MAX_TIMED_STEPS:.0g}. Lower {Option('steps')}, or leave it out."
        )


def _ranges(firsts: Index, counts: Index) -> Index:
    """Join the runs of whole numbers that have these beginnings and lengths."""
    joined = np.repeat((firsts - (counts.cumsum() - counts)).astype(np.int32), counts)
    joined += np.arange(len(joined), dtype=np.int32)
    return joined
