"""The uphill steps of a model, and their chances.

Every step leads to a fitter trait, so with the steps sorted by the growth of their sources, one pass carries chances
forwards from the start, or values backwards from the ends. The pass goes by *blocks*: runs of steps of which none leads
to the source of another, so that NumPy can take them all at once.

Only gains are differences, and `GrowthOrder` bounds their error. All else adds, multiplies and divides positive
numbers, so relative errors add up along a path and do not grow otherwise. If those of the steps and of the sums that
any one path meets come to at most x, every result is within x / (1 - x).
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
# To rank paths, each pair of a trait and a time takes about 30 bytes.
_MAX_TIMED_TRAITS = 20_000_000
# Picking out a step costs about as much as passing over this many in order.
_STEPS_PASSED_PER_PICKED = 8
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
    """By trait: the chance that a walk ends there, and the chance that it takes a step from there.

    If a limit cuts walks short, `movers_by_time` has for each time the traits from which some walk then steps. It is
    None otherwise, and where these are too many to keep.
    """

    ends: Numbers
    departures: Numbers
    movers_by_time: list[Index] | None = None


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
    def depth(self) -> int:
        """The most steps that any walk can take."""
        heights = np.zeros(self.n, dtype=np.int32)
        for block in reversed(self.blocks):
            np.maximum.at(heights, self.sources[block], heights.take(self.targets[block]) + 1)
        return int(heights.max())

    def steps_from(self, traits: Index) -> Index:
        """List the steps from each of these traits in turn."""
        return _ranges(self.first_steps[traits], self.step_counts[traits])

    def batches_from(self, traits: Index) -> list[slice] | list[Index]:
        """Give the steps from these traits in batches. If they are many, the batches hold all other steps too."""
        if _STEPS_PASSED_PER_PICKED * int(self.step_counts[traits].sum()) > len(self.edges):
            return list(_chunks(len(self.edges)))
        return [self.steps_from(traits)]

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
        """At each trait, a path meets the sum of the rates, and a pass's sum over the steps from or to the trait."""
        most_out = int(self.step_counts.max())
        most_in = int(np.bincount(self.targets, minlength=1).max())
        # No path meets a trait twice, so neither kind of sum has more terms in all than there are steps.
        return sum(min((self.depth + 1) * terms, len(self.edges)) for terms in (most_out, max(most_out, most_in)))

    def _relative_error(self, arithmetic: Arithmetic, gain_error: float) -> float:
        rate_error = 2 * arithmetic.rounding
        if self.rule == "proportional":
            rate_error += gain_error + self._order.decimal_error + 5 * arithmetic.rounding
        # A rate is in both parts of a chance. The other roundings divide, multiply, and add up over time.
        step_error = 2 * rate_error + 3 * arithmetic.rounding
        sum_error = self._roundings_in_sums * arithmetic.rounding
        error = (self.depth + 1) * step_error + sum_error + _OUTER_ROUNDINGS * ROUNDING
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
        ends, departures = chances.arithmetic.zeros(self.n), chances.arithmetic.zeros(self.n)
        movers_by_time, mover_count = [], 0
        for time, (traits, shares) in enumerate(self.arrivals(start, chances.values, max_steps)):
            stops = self.is_end[traits] | (time == max_steps)
            movers = traits[~stops]
            ends[traits[stops]] += shares[stops]
            departures[movers] += shares[~stops]
            mover_count += len(movers)
            if mover_count <= _MAX_TIMED_TRAITS:
                movers_by_time.append(movers)
            tick(time / (max_steps + 1))
        return Passage(ends, departures, movers_by_time if mover_count <= _MAX_TIMED_TRAITS else None)

    def arrivals(self, start: Numbers, weights: Numbers, max_steps: int) -> Iterator[tuple[Index, Numbers]]:
        """Take one step at a time. Give for each time from 0 the traits, in order, at which walks then arrive.

        With each comes the total weight of these walks: the share of the start times the `weights` of the steps.
        """
        traits = np.flatnonzero(start)
        if max_steps * len(self.edges) > _MAX_TIMED_STEPS:
            _check_timed_steps(self._count_timed_steps(traits, max_steps), max_steps)
        amounts = start[traits]
        yield traits, amounts
        leaving, arriving = np.zeros_like(start), np.zeros_like(start)
        for _ in range(max_steps):
            leaving[traits] = amounts
            batches = self.batches_from(traits)
            for steps in batches:
                np.add.at(arriving, self.targets[steps], weights[steps] * leaving.take(self.sources[steps]))
            leaving[traits] = 0
            # Sorting the targets of a few steps is quicker than looking at all traits.
            traits = np.flatnonzero(arriving) if isinstance(batches[0], slice) else np.unique(self.targets[batches[0]])
            if not len(traits):
                return
            amounts = arriving[traits]
            arriving[traits] = 0
            let_others_work()
            yield traits, amounts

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
