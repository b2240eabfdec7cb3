"""How a time course is computed: in which kind of number, by leaps or by steps, and with which takeovers."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from flint import fmpq, fmpz

from loopforest.engine.errors import QueryError
from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, ScaledArray
from loopforest.engine.numbers.precision import NeedsPrecision, to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.time.landscape_flow import stepping_flow
from loopforest.engine.time.takeovers import MAX_TAKEOVERS, TakeoverSearch
from loopforest.engine.time.timeline import Phases, Timeline, check_alive
from loopforest.engine.time.wide_flow import WideFlow, wide_column
from loopforest.queries.question import beyond_precision_error
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.queries.treatments.course_table import CourseTable
from loopforest.queries.treatments.rising_precision import first_accurate, is_last_native
from loopforest.storage.progress import track, track_share

# Work is counted in products of an edge with a number, of which a second holds some hundred million.
_MAX_WORK = 1e12
# A step takes about so many products with the matrix, and none of them costs less than `_MIN_PRODUCT_WORK`.
_PRODUCTS_PER_STEP, _PRODUCTS_PER_DISCRETE_STEP = 60, 3
_MIN_PRODUCT_WORK = 30_000
# A product in long doubles, or with an exponent for each trait, costs about so many ordinary ones.
_LONG_DOUBLE_COST, _WIDE_COST = 3, 5
# FLINT is the quicker for fewer traits than this, or for more steps, since it can square its matrices.
_MIN_WIDE_TRAITS, _MAX_WIDE_STEPS = 32, 5000
_MAX_SEARCHES = 4


class Simulation:
    """One time course, and its takeovers.

    A small model leaps to each time, and is searched for takeovers afterwards. A large one goes a step at a time, and
    is searched on the way. Where numbers underflow, the run is wide: each trait has an exponent of its own, and
    nothing leaps.
    """

    takeovers: TakeoverSearch

    def __init__(self, phases: Phases, *, start: list[fmpq], times: list[fmpq], tolerance: float) -> None:
        self.phases = phases
        self.start = start
        self.times = times
        self.tolerance = tolerance
        self._end = max(times)
        self._is_small = len(start) <= MAX_TRAITS
        self._is_wide = False
        self._has_underflow = False

    def run(self) -> Rounded | None:
        """Compute the course in the cheapest kind of number that is good enough, and set `takeovers`."""
        course = first_accurate(self._attempt, self.tolerance, native_only=True)
        if course is None and self._suits_wide_numbers():
            self._is_wide = True
            course = first_accurate(self._attempt, self.tolerance, native_only=True)
        if not self._is_small:
            return course
        if course is None or course.relative_error > self.tolerance:
            self._is_wide = False
            course = first_accurate(self._attempt, self.tolerance)
        if course is not None and not self._is_wide:
            self._find_takeovers(course)
        return course

    def takeover_notices(self, course: Rounded) -> list[str]:
        search, notices = self.takeovers, []
        if search.is_full:
            last_time = search.changes[MAX_TAKEOVERS - 1].time
            notices.append(f"Only the first {MAX_TAKEOVERS:,} takeovers are listed, up to time {last_time:.6g}.")
        if search.incomplete_from is not None:
            notices.append(
                f"After time {search.incomplete_from:.6g} there were too many cycles to search each for takeovers, "
                "so a lead that lasts less than a 64th of the time since the start may be missing from the list."
            )
        if unexplained := self._unexplained_times(course):
            notices.append(
                f"The list of takeovers is incomplete: at time {to_float(min(unexplained)):.6g} the commonest trait "
                "is not the one that it names."
            )
        return notices

    def underflow_notices(self) -> list[str]:
        # They are not counted, since a wide run need not reach the traits that are too rare ever to matter.
        if self._is_wide and self._has_underflow:
            return ["The rarest frequencies are outside the range of doubles. Those below 2.2e-308 are given as 0."]
        return []

    def _suits_wide_numbers(self) -> bool:
        if not self._is_small:
            return True
        steps = self._count_steps(Timeline(self.phases, NonnegativeArithmetic(DOUBLE)))
        return len(self.start) >= _MIN_WIDE_TRAITS and steps <= _MAX_WIDE_STEPS

    def _attempt(self, arithmetic: NonnegativeArithmetic) -> Rounded:
        timeline = Timeline(self.phases, arithmetic, stepping_flow)
        if self._is_wide:
            timeline = Timeline(self.phases, arithmetic, partial(WideFlow, catch_up=timeline.catch_up(self._end)))
        if not self._is_small:
            self._check_work(timeline)
        # A large model has no more precise numbers to go on to, so there an answer with a notice is better than none.
        is_last_chance = not self._is_small and is_last_native(arithmetic)
        least_error = 2 * arithmetic.relative_error(timeline.least_roundings(self._end))
        if least_error > self.tolerance and not is_last_chance:
            raise NeedsPrecision
        table = CourseTable(timeline, population=sum(self.start, fmpq(0)))
        can_leap = self._is_small and not self._is_wide
        for time, state in self._states_by_leaps(timeline) if can_leap else self._states_by_steps(timeline):
            table.add(time, state)
        self._has_underflow |= table.has_wide_underflow
        return table.rounded(self.times)

    def _first_state(self, arithmetic: NonnegativeArithmetic) -> ScaledArray:
        # Conversion is slow, and most starts hold only a few distinct numbers.
        # So is the hash of a fraction, where that of its two integers is quick.
        place_by_pair: dict[tuple[fmpz, fmpz], int] = {}
        places = np.array([place_by_pair.setdefault((number.p, number.q), len(place_by_pair)) for number in self.start])
        distinct = [fmpq(*pair) for pair in place_by_pair]
        if self._is_wide:
            return wide_column(distinct, places, arithmetic)
        values = arithmetic.convert(distinct)[places, None]
        state = arithmetic.normalize(ScaledArray(values, roundings=2))
        arithmetic.check_in_range(state.values, unscaled=values)
        return state

    def _states_by_leaps(self, timeline: Timeline) -> Iterator[tuple[fmpq, ScaledArray]]:
        state = self._first_state(timeline.arithmetic)
        times = sorted(set(self.times))
        with track("Simulating", len(times)) as advance:
            for earlier, time in pairwise([fmpq(0), *times]):
                state = check_alive(timeline.carry(state, earlier, time))
                yield time, state
                advance(1)

    def _states_by_steps(self, timeline: Timeline) -> Iterator[tuple[fmpq, ScaledArray]]:
        """This searches for takeovers on the way."""
        state = self._first_state(timeline.arithmetic)
        end = to_float(self._end)
        with track_share("Simulating") as report_share:
            self.takeovers = TakeoverSearch(state, timeline.arithmetic, lambda time: report_share(time / end))
            for earlier, time in pairwise([fmpq(0), *sorted(set(self.times))]):
                state = self.takeovers.carry(timeline, state, earlier, time)
                yield time, state

    def _find_takeovers(self, course: Rounded) -> None:
        """A lead that the search missed but the course shows is searched for again, with a look at that time."""
        stops = {self._end}
        for _ in range(_MAX_SEARCHES):
            if first_accurate(partial(self._search, stops), self.tolerance) is None:
                raise beyond_precision_error()
            missed = set(self._unexplained_times(course))
            if missed <= stops:
                return
            stops |= missed

    def _search(self, stops: set[fmpq], arithmetic: NonnegativeArithmetic) -> Rounded:
        """Search for takeovers. Their times have no error bound, so any kind of number that gets through will do."""
        state = self._first_state(arithmetic)
        end = to_float(self._end)
        with track_share("Looking for takeovers") as report_share:
            self.takeovers = TakeoverSearch(state, arithmetic, lambda time: report_share(time / end))
            self.takeovers.follow(Timeline(self.phases, arithmetic), state, stops)
        return Rounded()

    def _unexplained_times(self, course: Rounded) -> list[fmpq]:
        """Find the times at which the commonest trait is not the one that the takeovers name."""
        times = np.array([to_float(time) for time in self.times])
        rows = self.takeovers.contradicted_by(times, course.values["distribution"], course.relative_error)
        return [self.times[row] for row in rows]

    def _count_steps(self, timeline: Timeline) -> float:
        """Estimate how many steps it takes to reach every time without leaps."""
        phases = zip(timeline.flows, timeline.time_in_phases(self._end), timeline.durations, strict=True)
        return len(self.times) + sum(to_float(total / min(flow.step, duration)) for flow, total, duration in phases)

    def _check_work(self, timeline: Timeline) -> None:
        """Refuse a run that would take hours."""
        model = timeline.flows[0].model
        products_per_step = _PRODUCTS_PER_DISCRETE_STEP if model.time == "discrete" else _PRODUCTS_PER_STEP
        products = self._count_steps(timeline) * products_per_step
        work_per_product = max(len(model.edges) + 8 * len(model.traits), _MIN_PRODUCT_WORK)
        if timeline.arithmetic.kind != DOUBLE:
            work_per_product *= _LONG_DOUBLE_COST
        if self._is_wide:
            work_per_product *= _WIDE_COST
        work, end = products * work_per_product, to_float(self._end)
        if work > _MAX_WORK:
            raise QueryError(
                f"Reaching time {end:g} would take about {products:.1e} products with a matrix of "
                f"{len(model.edges):,} mutations, which is hours of work. Stop by time "
                f"{end * _MAX_WORK / work:.1e}; `solve` gives the steady state."
            )
