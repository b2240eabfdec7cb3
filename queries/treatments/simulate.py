"""`simulate`: the way from a start, under one environment or phases of several."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from flint import arb, fmpq

from loopforest.engine.errors import QueryError, join_names, notify
from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls, Doubles
from loopforest.engine.numbers.nonnegative import Digits, OutOfRange, Scaled, native_kinds
from loopforest.engine.numbers.precision import NeedsPrecision, Number, to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.takeovers import MOST_TAKEOVERS, Change, Watch
from loopforest.engine.time.timeline import DiesOut, Phases, Timeline, check_alive
from loopforest.engine.time.wide import WideColumn, WideFlow, wide_column
from loopforest.importers.loading import ModelLike
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.filters import whole_number
from loopforest.queries.keys import json_number, labels
from loopforest.queries.question import TOLERANCE, SolverOptions, beyond_precision, make_question
from loopforest.queries.sums.precision_ladder import SMALLEST, Rounded
from loopforest.queries.tabular import Tables, Tabular
from loopforest.queries.treatments.kinds_of_number import first_accurate
from loopforest.queries.treatments.phases import PhaseLike, amount, moment, phases_of
from loopforest.storage.progress import track, track_share

_MOST_TIMES, _MOST_VALUES = 2_000_000, 1 << 26
# In products of an edge with a number, of which a second holds some hundred million.
_MOST_WORK, _PRODUCTS_A_STEP, _LEAST_COST = 1e12, 60, 30_000
# NumPy adds in pairs, so no term of a long sum passes through more additions.
_MOST_ADDITIONS = 150
# A product with an exponent for each trait costs about so many ordinary ones.
_WIDE_COST = 5
# FLINT is the quicker for fewer traits than this, or for more steps, since it can square its matrices.
_FEWEST_WIDE_TRAITS, _MOST_WIDE_STEPS = 32, 5000
_MOST_SEARCHES = 4


@dataclass(frozen=True)
class Takeover:
    """From this time on, the trait is the commonest."""

    time: float
    trait: str


@dataclass(frozen=True, eq=False)
class TimeCourse(Tabular):
    """A row of `distribution` for each time. `log_population` is the natural logarithm of the total."""

    traits: tuple[str, ...]
    times: Doubles
    distribution: Doubles
    mean_fitness: Doubles
    log_population: Doubles
    relative_error: float
    notices: tuple[str, ...]
    takeovers: tuple[Takeover, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "times": self.times.tolist(),
            "distribution": dict(zip(self.traits, self.distribution.T.tolist(), strict=True)),
            "mean_fitness": self.mean_fitness.tolist(),
            "log_population": list(map(json_number, self.log_population)),
            "takeovers": list(map(asdict, self.takeovers)),
            "relative_error": self.relative_error,
            "notices": list(self.notices),
        }

    def _tables(self) -> Tables:
        shares = zip(labels(self.traits), self.distribution.T, strict=True)
        totals = {"time": self.times, "mean_fitness": self.mean_fitness, "log_population": self.log_population}
        columns = totals | {f"distribution_{label}": column for label, column in shares}
        return {"time": lambda: columns}


@track_share("Simulating")
def simulate(
    model: ModelLike,
    start: str | Mapping[str, Rate] | Iterable[Rate] | None = None,
    *,
    until: Rate | None = None,
    steps: int = 20,
    times: Iterable[Rate] | None = None,
    phases: Iterable[PhaseLike] | None = None,
    schedule: TableSource = None,
    tolerance: float = TOLERANCE,
) -> TimeCourse:
    """Follow the population from time 0, in equal `steps` `until` a time, or at the given `times`.

    `start` is one trait, or the number of each, by name or in order. By default one individual is shared equally.
    `phases`, or the rows of `schedule`, are those of `cycle`, and repeat.
    These are expected numbers, in a population with no drift and no limit to its size.
    """
    loaded = make_question(model, options=SolverOptions(tolerance=tolerance), sparse=True).model
    numbers, moments = _start(loaded, start), _times(until, steps, times, loaded)
    given = [(phase.model, phase.duration) for phase in phases_of(loaded, phases, schedule)]
    run = _Run(given or [(loaded, max(moments) + 1)], numbers, moments, tolerance)
    try:
        rounded = run.course()
    except DiesOut:
        raise QueryError(
            "From this start no individual is left by the last time; give earlier ones, or another start."
        ) from None
    if rounded is None:
        raise QueryError(
            "A rate is too small, or the last time too late, for a model of this size; "
            "give earlier times, or set rates below 1e-250 to 0."
        )
    changes = run.watch.changes[:MOST_TAKEOVERS]
    notices = [
        *rounded.notices(tolerance, has_log10=False),
        *run.underflow_notices(),
        *_drift_notices(loaded, numbers, changes),
        *run.takeover_notices(rounded),
    ]
    notify(*notices)
    return TimeCourse(
        loaded.traits,
        np.array([to_float(time) for time in moments]),
        rounded.values["distribution"],
        rounded.values["mean_fitness"],
        rounded.values["log_population"],
        rounded.relative_error,
        tuple(notices),
        tuple(Takeover(change.time, loaded.traits[change.trait]) for change in changes),
    )


def _start(model: Model, start: str | Mapping[str, Rate] | Iterable[Rate] | None) -> list[fmpq]:
    n = len(model.traits)
    if start is None:
        return [fmpq(1, n)] * n
    given: Any = {start: 1} if isinstance(start, str | int) else start
    if not hasattr(given, "items"):
        if np.shape(given) != (n,):
            raise QueryError(f"start is {start!r:.60}; give one trait, {n} numbers, or a mapping of traits to numbers.")
        given = dict(zip(model.traits, given, strict=True))
    numbers, places = [fmpq(0)] * n, {trait: number for number, trait in enumerate(model.traits)}
    for trait, number in given.items():
        numbers[places[str(trait)] if str(trait) in places else model.trait_number(trait, "start")] = amount(
            number, f"the start of {trait}"
        )
    if not any(numbers):
        raise QueryError("The start holds no individuals; give some trait a number above zero.")
    return numbers


def _times(until: Rate | None, steps: int, times: Iterable[Rate] | None, model: Model) -> list[fmpq]:
    if (until is None) == (times is None):
        raise QueryError("Give either --until, for equal steps from time 0, or --times.")
    given, n = [] if times is None else list(times), len(model.traits)
    count = len(given) if until is None else whole_number(steps, "steps", 1) + 1
    if not 0 < count <= (most := (_MOST_TIMES if n <= MAX_TRAITS else _MOST_VALUES) // n):
        raise QueryError(f"{count:,} times were asked for; give from 1 to {most:,}.")
    if until is None:
        return [moment(time, f"times[{number}]", model) for number, time in enumerate(given)]
    end = moment(until, "until", model)
    found = [end * step / steps for step in range(count)]
    return list(dict.fromkeys(fmpq(time.floor()) for time in found)) if model.time == "discrete" else found


def _drift_notices(model: Model, start: Sequence[fmpq], changes: Sequence[Change]) -> list[str]:
    if not changes or (size := to_float(sum(start, fmpq(0)))) <= 1:
        return []
    early: dict[int, str] = {}
    for change in changes:
        if (expected := to_float(start[change.trait]) + size * change.produced) < 1:
            text = f"{model.traits[change.trait]} at time {change.time:.4g} ({expected:.1g} expected)"
            early.setdefault(change.trait, text)
    text = (
        f"A population held at {size:.3g} individuals would not be expected to have produced even one of these by "
        f"the time it takes over here: {join_names(early.values(), 4)}. The model has no drift and lets fractions of an "
        "individual grow, so a real population would take longer."
    )
    return [text] * bool(early)


class _Run:
    """A large model is watched for takeovers as it goes. A small one leaps to each time, and is watched apart.

    Where numbers underflow, a run is `wide`: each trait has an exponent of its own, and nothing leaps.
    """

    watch: Watch

    def __init__(self, phases: Phases, start: list[fmpq], times: list[fmpq], tolerance: float) -> None:
        self.phases, self.start, self.times, self.tolerance = phases, start, times, tolerance
        self.end, self.dense = max(times), len(start) <= MAX_TRAITS
        self.wide = self.has_underflow = False

    def course(self) -> Rounded | None:
        """In the cheapest kind of number that is good enough. It leaves the takeovers in `watch`."""
        rounded = first_accurate(self.attempt, self.tolerance, native_only=True)
        if rounded is None and self._suits_wide_numbers():
            self.wide = True
            rounded = first_accurate(self.attempt, self.tolerance, native_only=True)
        if not self.dense:
            return rounded
        if rounded is None or rounded.relative_error > self.tolerance:
            self.wide = False
            rounded = first_accurate(self.attempt, self.tolerance)
        if rounded is not None and not self.wide:
            self._find_takeovers(rounded)
        return rounded

    def _suits_wide_numbers(self) -> bool:
        if not self.dense:
            return True
        steps = self._steps(Timeline(self.phases, Digits(np.float64)))
        return len(self.start) >= _FEWEST_WIDE_TRAITS and steps <= _MOST_WIDE_STEPS

    def _timeline(self, digits: Digits) -> Timeline:
        timeline = Timeline(self.phases, digits)
        if self.wide:
            return Timeline(self.phases, digits, partial(WideFlow, catch_up=timeline.catch_up(self.end)))
        return timeline

    def _first(self, digits: Digits) -> Scaled:
        distinct = {number: place for place, number in enumerate(dict.fromkeys(self.start))}
        places = np.array([distinct[number] for number in self.start])
        if self.wide:
            return wide_column(list(distinct), places, digits)
        values = digits.of(list(distinct))[places, None]
        first = digits.scaled(values, roundings=2)
        if digits.native and ((first.values < digits.floor) & (values > 0)).any():
            raise OutOfRange
        return first

    def _find_takeovers(self, course: Rounded) -> None:
        """A lead that the search missed but the course shows is searched for again, with a look at that time."""
        stops = {self.end}
        for _ in range(_MOST_SEARCHES):
            if first_accurate(partial(self._search, stops), self.tolerance) is None:
                raise beyond_precision()
            missed = set(self._unexplained_times(course))
            if missed <= stops:
                return
            stops |= missed

    def _search(self, stops: set[fmpq], digits: Digits) -> Rounded:
        first, end = self._first(digits), to_float(self.end)
        with track_share("Looking for takeovers") as tick:
            self.watch = Watch(first, digits, lambda time: tick(time / end))
            self.watch.follow(Timeline(self.phases, digits), first, stops)
        return Rounded()

    def _unexplained_times(self, course: Rounded) -> list[fmpq]:
        times = np.array([to_float(time) for time in self.times])
        rows = self.watch.contradicted_by(times, course.values["distribution"], course.relative_error)
        return [self.times[row] for row in rows]

    def takeover_notices(self, course: Rounded) -> list[str]:
        notices = []
        if self.watch.full:
            last_time = self.watch.changes[MOST_TAKEOVERS - 1].time
            notices.append(f"Only the first {MOST_TAKEOVERS:,} takeovers are listed, up to time {last_time:.6g}.")
        if self.watch.incomplete_from is not None:
            notices.append(
                f"After time {self.watch.incomplete_from:.6g} there were too many cycles to search each for takeovers, "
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
        if self.wide and self.has_underflow:
            return ["The rarest frequencies are outside the range of doubles. Those below 2.2e-308 are given as 0."]
        return []

    def _states(self, timeline: Timeline) -> Iterator[tuple[fmpq, Scaled]]:
        state, now, end = self._first(timeline.digits), fmpq(0), to_float(self.end)
        if self.dense and not self.wide:
            with track("Simulating", len(set(self.times))) as advance:
                for time in sorted(set(self.times)):
                    state, now = check_alive(timeline.carried(state, now, time)), time
                    yield time, state
                    advance(1)
            return
        with track_share("Simulating") as tick:
            self.watch = Watch(state, timeline.digits, lambda time: tick(time / end))
            for time in sorted(set(self.times)):
                state, now = self.watch.through(timeline, state, now, time), time
                yield time, state

    def _steps(self, timeline: Timeline) -> float:
        """About how many it takes to reach every time without leaps."""
        phases = zip(timeline.flows, timeline.spent(self.end), timeline.durations, strict=True)
        return len(self.times) + sum(to_float(spent / min(flow.step, whole)) for flow, spent, whole in phases)

    def _check_work(self, timeline: Timeline) -> None:
        model = self.phases[0][0]
        products = self._steps(timeline) * (3 if model.time == "discrete" else _PRODUCTS_A_STEP)
        cost = max(len(model.edges) + 8 * len(model.traits), _LEAST_COST)
        if timeline.digits.kind is not np.float64:
            cost *= 3
        if self.wide:
            cost *= _WIDE_COST
        if products * cost > _MOST_WORK:
            raise QueryError(
                f"Reaching time {to_float(self.end):g} would take about {products:.1e} products with a matrix of "
                f"{len(model.edges):,} mutations, which is hours of work. Stop by time "
                f"{to_float(self.end) * _MOST_WORK / (products * cost):.1e}; `solve` gives the steady state."
            )

    def attempt(self, digits: Digits) -> Rounded:
        timeline, rounded = self._timeline(digits), Rounded()
        if not self.dense:
            self._check_work(timeline)
        last = digits.bits == native_kinds()[-1].bits and not self.dense
        if 2 * digits.error(timeline.least_roundings(self.end)) > self.tolerance and not last:
            raise NeedsPrecision
        shares, logarithms, worst = {}, {}, 0
        means: dict[fmpq, Any] = {}
        neutral = {id(flow): _common_growth(flow.model) for flow in timeline.flows}
        size = arb(sum(self.start, fmpq(0))).log()
        for time, state in self._states(timeline):
            roundings = state.roundings + min(len(self.start), _MOST_ADDITIONS) + 3
            blur, worst = arb(0, digits.error(roundings)), max(worst, roundings)
            numbers, flow = state.values[:, 0], timeline.flows[timeline.phase_at(time)]
            total, gains = numbers.sum(), numbers * flow.rates[0]
            whole = digits.ball(total) * (1 + blur)
            means[time] = neutral[id(flow)]
            if means[time] is None:
                gain = digits.ball(gains.sum()) + blur * digits.ball(np.abs(gains).sum())
                if self.wide:
                    # Each number and each gain may have lost the smallest double to underflow.
                    gain += arb(0, arb(2) ** -1073) * digits.ball((1 + np.abs(flow.rates[0])).sum())
                means[time] = gain / whole
            logarithms[time] = whole.log() + state.power * arb(2).log() - state.shift
            if not time or None not in neutral.values():
                # A Markov chain's total is known, and often exactly 1.
                pairs = zip(timeline.flows, timeline.spent(time), strict=True)
                logarithms[time] = sum((_log_gain(own, neutral[id(own)], spent) for own, spent in pairs if spent), size)
            shares[time] = numbers / total
            if digits.native:
                tiny = shares[time] < SMALLEST
                if isinstance(state, WideColumn):
                    self.has_underflow |= bool(state.numbers.mantissas[tiny].any())
                else:
                    rounded.out_of_range += ["distribution"] * np.count_nonzero(numbers[tiny])
                shares[time] = np.where(tiny, 0, shares[time]).astype(np.float64)
        table = np.stack([shares[time] for time in self.times])
        if digits.native:
            table.flags.writeable = False
            rounded.values["distribution"] = table
            rounded.relative_error = float(2 * digits.error(worst)) + 2 * ROUNDING
        else:
            rounded.add("distribution", ArbBalls(table[:, :, None] * arb(1, 2 * digits.error(worst))), True)
        for name, values in (("mean_fitness", means), ("log_population", logarithms)):
            rounded.add(name, ArbBalls.of([values[time] for time in self.times]), False)
        return rounded


def _common_growth(model: Model) -> Number | None:
    """The growth rate, if all traits have the same."""
    growth = model.growth_rates()
    if (growth != growth[0]).any() or len(set(model.growth.decimals(model.settings, np.arange(len(growth))))) > 1:
        return None
    return evaluate(model.growth[0].tree, SettingValues(model.settings))


def _log_gain(flow: Flow, growth: Any, duration: fmpq) -> arb:
    return arb(growth).log() * duration if flow.discrete else arb(growth * duration)
