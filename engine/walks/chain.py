"""Walks that can turn back: a population under drift, and first passage in any matrix of rates.

The graph alone says which traits a walk can reach, and which of them lie in a class that it can never leave and
where it never ends. The other traits that it leaves again are transient. One more state, the hub, stands for all
that are not: it is entered when a walk ends or is trapped, and leads to the start. The time in each transient trait
for a unit of time in the hub is the mean time that one walk spends there. Times the rates, that gives the flows,
and every answer is a sum of those.

Errors are bounds on the logarithm of the ratio of a number to the exact one, so that they add.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from loopforest.engine.errors import ModelTooLarge, QueryError
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Doubles, Mask
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, ExponentOverflow, LongWide, pairwise_roundings
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.options import Option
from loopforest.engine.walks.elimination import MAX_DENSE_TRAITS, Elimination, OutOfReach, Steps, most_repeats
from loopforest.engine.walks.fixation import RATE_ERROR, Chain, Selection, mutation_chain
from loopforest.engine.walks.iteration import times_by_iteration
from loopforest.engine.walks.likeliest_paths import MAX_PATHWAY_TRAITS, Pathways, likeliest_paths
from loopforest.engine.walks.long_run import LongRun, closed_classes, long_run
from loopforest.engine.walks.outcome import WalkOutcome
from loopforest.engine.walks.uphill_chain import Tick, no_tick

# A large chain is refused if it cannot be solved to this error, or to the tolerance if that is looser.
_MAX_ERROR = 1e-10


def drift_walk(
    model: Model,
    *,
    population: float,
    generation_time: float,
    start: Wide,
    targets: Mask | None,
    top: int,
    tolerance: float,
    tick: Tick = no_tick,
) -> WalkOutcome:
    """Follow a population of this size to a target or, if there are none, to the first peak."""
    max_error = max(tolerance, _MAX_ERROR)
    with _refusing_overflow(f"Use a smaller {Option('population')}, or an uphill {Option('rule')}."):
        selection = Selection(model, population, generation_time)
        chain = selection.chain()
        stops = selection.peaks(chain.steps) if targets is None else targets
        remedy = f"Use an uphill {Option('rule')}, which works at any size, or a part of the model."
        if targets is not None:
            remedy += f" Without {Option('to')}, a large population ends at the first peak, which is soon."
        walks = _Walks(model, chain, start, stops, max_error=max_error, remedy=remedy, tick=tick)
        return walks.outcome(targets, top, long_run(selection, chain, max_error, tick))


def neutral_walk(
    model: Model, *, start: Wide, targets: Mask | None, top: int, tolerance: float, tick: Tick = no_tick
) -> WalkOutcome:
    """Follow the mutations at their own rates, to a target or to a trait that has none."""
    with _refusing_overflow("Use rates that are less extreme."):
        stops = np.zeros(len(model.traits), dtype=bool) if targets is None else targets
        remedy = f"Use a part of the model, or give more traits with {Option('to')}."
        max_error = max(tolerance, _MAX_ERROR)
        walks = _Walks(model, mutation_chain(model), start, stops, max_error=max_error, remedy=remedy, tick=tick)
        return walks.outcome(targets, top, LongRun())


@contextmanager
def _refusing_overflow(remedy: str) -> Iterator[None]:
    try:
        yield
    except ExponentOverflow:
        raise QueryError(
            f"some chances of this walk are below 10^(-8e16), which is the least that can be held. {remedy}"
        ) from None


def _reached_from(steps: Steps, is_start: Mask) -> Mask:
    """Mark the traits that the steps lead to from any start, and the starts themselves."""
    from scipy.sparse.csgraph import dijkstra

    if is_start.all():
        return is_start
    distances = dijkstra(steps.adjacency(), indices=np.flatnonzero(is_start), unweighted=True, min_only=True)
    return np.asarray(np.isfinite(distances))


class _Walks:
    """All walks on a chain from one start. `steps` are those that walks take out of transient traits."""

    def __init__(
        self, model: Model, chain: Chain, start: Wide, stops: Mask, *, max_error: float, remedy: str, tick: Tick
    ) -> None:
        self.model = model
        self.tick = tick
        self.start = LongWide.of(start.mantissas, start.exponents)
        sources = chain.steps.sources
        self.is_end = stops | (np.bincount(sources, minlength=chain.steps.n) == 0)
        possible = chain.steps.only(~self.is_end[sources])
        self.is_reached = _reached_from(possible, self.start.is_positive())
        self.is_endless = self.is_reached & ~self.is_end & closed_classes(possible)[1]
        del possible
        self.is_transient = self.is_reached & ~self.is_end & ~self.is_endless
        self.steps = chain.steps.only(self.is_transient[sources])
        self.edges = chain.edges[self.is_transient[sources]]
        self.endless_edges = chain.edges[self.is_endless[sources]]
        self.times = LongWide.zeros(chain.steps.n)
        try:
            times, self.time_error = self._transient_times(max_error)
        except OutOfReach:
            raise ModelTooLarge(
                f"these walks can pass through {int(self.is_transient.sum()):,} traits. Beyond {MAX_DENSE_TRAITS:,}, "
                "walks that can turn back are solved only if they end soon or the traits have few mutations each.",
                remedy,
            ) from None
        self.times[self.is_transient] = times[1:]

    def _with_hub(self) -> Steps:
        """Make the chain of the transient traits, with the hub as state 0."""
        numbers = np.where(self.is_transient, np.cumsum(self.is_transient), 0).astype(np.int32)
        n = int(self.is_transient.sum()) + 1
        starts = np.flatnonzero(self.is_transient & self.start.is_positive())
        from_hub = Steps(n, np.zeros(len(starts), dtype=np.int32), numbers[starts], self.start[starts])
        return from_hub.followed_by(self.steps.renumbered(numbers, n))

    def _transient_times(self, max_error: float) -> tuple[LongWide, float]:
        steps = self._with_hub()
        is_large = steps.n - 1 > MAX_DENSE_TRAITS
        if is_large:
            try:
                times, error = times_by_iteration(steps, RATE_ERROR, self.tick)
            except OutOfReach:
                error = math.inf
            if error <= max_error:
                return times, error
        elimination = Elimination(steps, kept=1, tick=self.tick)
        error = elimination.error + 2 * steps.n * RATE_ERROR
        if is_large and error > max_error:
            raise OutOfReach
        return elimination.times(), error

    def _pathways(self, targets: Mask | None, top: int) -> tuple[Pathways, tuple[str, ...]]:
        if top == 0:
            return Pathways(are_proven=True), ()
        reached = np.flatnonzero(self.is_reached)
        if len(reached) > MAX_PATHWAY_TRAITS:
            notice = (
                f"No pathways are listed. Where walks can turn back, they are found for up to {MAX_PATHWAY_TRAITS} "
                f"traits, and these walks can reach {len(reached):,}."
            )
            return Pathways(), (notice,)
        is_goal = self.is_end if targets is None else targets
        steps = self.steps.renumbered(np.cumsum(self.is_reached) - 1, len(reached))
        pathways = likeliest_paths(steps, self.start[reached], is_goal[reached], top, self.tick)
        paths = tuple((tuple(reached[list(path)].tolist()), chance) for path, chance in pathways.paths)
        # The chance of a path is a ratio of two sums over forests too.
        return Pathways(paths, pathways.are_proven, pathways.error + 2 * len(reached) * RATE_ERROR), ()

    def flows(self) -> Doubles:
        """Give the expected number of times that each edge of the model is taken."""
        flows = np.zeros(len(self.model.edges))
        flows[self.edges] = (self.times[self.steps.sources] * self.steps.rates).wide().doubles()
        flows[self.endless_edges] = np.inf
        return flows

    def outcome(self, targets: Mask | None, top: int, stationary: LongRun) -> WalkOutcome:
        steps = self.steps
        visits = self.start + (self.times[steps.sources] * steps.rates).sums_by(steps.targets, steps.n)
        ends = visits * LongWide.of(self.is_end)
        all_end = not self.is_endless.any()
        pathways, notices = self._pathways(targets, top)
        summing = most_repeats(steps.targets) + pairwise_roundings(steps.n) + 2
        error = max(self.time_error + RATE_ERROR + summing * LONG_ROUNDING, pathways.error, stationary.error)
        return WalkOutcome(
            ends=ends.wide(),
            visits=(visits * LongWide.of(~self.is_endless)).wide(),
            endless=self.is_endless,
            never=visits[self.is_endless].total().wide(),
            mean_steps=visits[self.is_transient].total().wide() if all_end else None,
            mean_time=self.times.total().wide() if all_end else None,
            is_end=self.is_end,
            pathways=pathways.paths,
            pathways_proven=pathways.are_proven,
            accessible_paths=None,
            long_run=None if stationary.shares is None else stationary.shares.wide(),
            # The start was rounded to doubles, and so are the answers.
            relative_error=math.expm1(error + 4 * ROUNDING),
            flows=self.flows,
            notices=(*notices, *stationary.notices),
        )
