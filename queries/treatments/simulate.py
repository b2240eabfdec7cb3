"""`simulate`: the way from a start, under one environment or phases of several."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq

from loopforest.engine.errors import QueryError, join_names, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.engine.serialization import Labelled, Serializable
from loopforest.engine.time.takeovers import MAX_TAKEOVERS, Change
from loopforest.engine.time.timeline import DiesOut
from loopforest.importers.loading import ModelLike
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.filters import whole_number
from loopforest.queries.keys import column_labels
from loopforest.queries.question import TOLERANCE, SolverOptions, make_question
from loopforest.queries.tabular import Tables, Tabular
from loopforest.queries.treatments.phases import Phase, PhaseLike, check_phases, read_time
from loopforest.queries.treatments.simulation import Simulation
from loopforest.queries.treatments.start import Start, start_numbers
from loopforest.storage.progress import track_share

# The most frequencies in a time course. A small model may need FLINT's balls for them, which are far larger.
_MAX_VALUES_IF_SMALL = 2_000_000
_MAX_VALUES_IF_LARGE = 1 << 26


@dataclass(frozen=True)
class Takeover:
    """A change of the commonest trait in a time course.

    Attributes
    ----------
    time : float
        When the trait becomes the commonest, in the model's unit of time. It need not be one of the course's `times`.
    trait : str
        The trait that takes the lead.

    Examples
    --------
    >>> import loopforest as lf
    >>> mutations = [("sensitive", "resistant", 1e-6)]
    >>> model = lf.Model({"sensitive": 0.2, "resistant": 0.7}, mutations)
    >>> [takeover] = lf.simulate(model, "sensitive", until=50).takeovers
    >>> takeover.trait, round(takeover.time, 1)
    ('resistant', 26.2)
    """

    time: float
    trait: str


@dataclass(frozen=True, eq=False)
class Setup:
    """What was simulated. A plot shades the `phases`, if there are any, and computes more times from it."""

    model: Model
    phases: Sequence[Phase]
    start: list[fmpq]

    def simulation(self, times: list[fmpq], tolerance: float) -> Simulation:
        environments = [(phase.model, phase.duration) for phase in self.phases]
        if not environments:
            # The model itself is then the one phase, which outlasts the last time.
            environments = [(self.model, max(times) + 1)]
        return Simulation(environments, start=self.start, times=times, tolerance=tolerance)


@dataclass(frozen=True, eq=False)
class TimeCourse(Tabular, Serializable):
    """A population at several times, as `simulate` gives it.

    `to_arrow` and `to_pandas` have one table, `by="time"`, with a column `distribution_<trait>` for each trait.

    Attributes
    ----------
    times : ndarray, shape (times,)
        The times, in the model's unit. In discrete time they count steps.
    traits : tuple of str
        The names that the columns of `distribution` follow.
    distribution : ndarray, shape (times, traits)
        Each trait's frequency. Each row sums to 1.
    mean_fitness : ndarray, shape (times,)
        The mean growth rate of the population, or in discrete time its mean factor per step. Where two phases meet, it
        is that of the phase that begins.
    log_population : ndarray, shape (times,)
        The natural logarithm of the number of individuals.
    takeovers : tuple of Takeover
        The changes of the commonest trait after time 0, up to 1,000 of them. A very brief lead can be missed.
    relative_error : float
        A bound on the rounding error of every number but the times of takeovers, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    Under a drug, a million cells first decline, and then grow back as the resistant ones take over:

    >>> import loopforest as lf
    >>> import numpy as np
    >>> mutations = [("sensitive", "resistant", 1e-4)]
    >>> model = lf.Model({"sensitive": -0.5, "resistant": 0.3}, mutations)
    >>> course = lf.simulate(model, {"sensitive": 1e6}, times=[0, 10, 20, 30])
    >>> np.exp(course.log_population).round().tolist()
    [1000000.0, 9241.0, 50468.0, 1012759.0]
    >>> course.distribution[:, 1].round(3).tolist()
    [0.0, 0.272, 0.999, 1.0]
    """

    traits: tuple[str, ...]
    times: Doubles
    distribution: Doubles
    mean_fitness: Doubles
    log_population: Doubles
    relative_error: float
    notices: tuple[str, ...]
    takeovers: tuple[Takeover, ...] = ()
    _setup: Setup | None = field(default=None, repr=False)

    _json_keys = ("times", "distribution", "mean_fitness", "log_population", "takeovers", "relative_error", "notices")

    def _json_overrides(self) -> Mapping[str, object]:
        return {"distribution": Labelled(self.traits, self.distribution.T)}

    def _tables(self) -> Tables:
        shares = zip(column_labels(self.traits), self.distribution.T, strict=True)
        totals = {"time": self.times, "mean_fitness": self.mean_fitness, "log_population": self.log_population}
        columns = totals | {f"distribution_{label}": column for label, column in shares}
        return {"time": lambda: columns}


@track_share("Simulating")
def simulate(
    model: ModelLike,
    start: Start = None,
    *,
    until: Rate | None = None,
    steps: int = 20,
    times: Iterable[Rate] | None = None,
    phases: Iterable[PhaseLike] | None = None,
    schedule: TableSource = None,
    tolerance: float = TOLERANCE,
) -> TimeCourse:
    """Follow the frequencies and the size of a population through time.

    The environment is constant, or goes through phases that repeat. The answer holds expected numbers, in a population
    with no drift and no limit to its size, so nothing is random. A fraction of an individual can grow and take over;
    where mutants are rare, use `walk`.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    start : str, mapping or sequence of numbers, optional
        One individual of a trait, or the number of each trait, by name or in order. By default one individual is shared
        equally among all traits.
    until : number, optional
        The last time. Give either this or `times`.
    steps : int, default 20
        With `until`, how many equal steps to report after time 0. It does not affect the accuracy.
    times : list of numbers, optional
        The times to report. In discrete time they are whole numbers.
    phases : list, optional
        Environments that follow each other and then repeat, as in `cycle`: each is `(duration, condition)` or
        `(duration, {parameter: value})`.
    schedule : path, data frame or mapping of columns, optional
        In place of `phases`, a table with a row for each phase: `duration`, and `condition` or parameters.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.

    Returns
    -------
    TimeCourse
        The frequencies, mean fitness and population size at each time, and when the commonest trait changes.

    Raises
    ------
    QueryError
        If the start, the times or the phases are not valid, or the job is too large.
    ModelError
        If a trait, a condition or a parameter is not the model's.

    See Also
    --------
    solve : Where a constant environment leads in the long run.
    cycle : Where repeating phases lead in the long run.
    walk : For populations in which mutants are rare.

    Examples
    --------
    Resistance spreads during 30 hours of a drug, and its cost drives it back in the 90 hours after:

    >>> import loopforest as lf
    >>> mutations = [("sensitive", "resistant", 1e-6), ("resistant", "sensitive", 1e-6)]
    >>> growth = {"sensitive": "1 - dose", "resistant": 0.8}
    >>> model = lf.Model(growth, mutations, {"dose": 0})
    >>> phases = [(30, {"dose": 1}), (90, {"dose": 0})]
    >>> course = lf.simulate(model, "sensitive", until=120, phases=phases)
    >>> [(takeover.trait, round(takeover.time, 1)) for takeover in course.takeovers]
    [('resistant', 17.0), ('sensitive', 81.1)]
    """
    loaded = make_question(model, options=SolverOptions(tolerance=tolerance), sparse=True).model
    numbers = start_numbers(loaded, start)
    exact_times = _read_times(loaded, until=until, steps=steps, times=times)
    setup = Setup(loaded, check_phases(loaded, phases, schedule), numbers)
    simulation = setup.simulation(exact_times, tolerance)
    try:
        course = simulation.run()
    except DiesOut:
        raise QueryError(
            "From this start no individual is left by the last time; give earlier ones, or another start."
        ) from None
    if course is None:
        raise QueryError(
            "A rate is too small, or the last time too late, for a model of this size; "
            "give earlier times, or set rates below 1e-250 to 0."
        )
    changes = simulation.takeovers.changes[:MAX_TAKEOVERS]
    notices = [
        *course.notices(tolerance, has_log10=False),
        *simulation.underflow_notices(),
        *_drift_notices(loaded, numbers, changes),
        *simulation.takeover_notices(course),
    ]
    notify(*notices)
    return TimeCourse(
        traits=loaded.traits,
        times=np.array([to_float(time) for time in exact_times]),
        distribution=course.values["distribution"],
        mean_fitness=course.values["mean_fitness"],
        log_population=course.values["log_population"],
        relative_error=course.relative_error,
        notices=tuple(notices),
        takeovers=tuple(Takeover(change.time, loaded.traits[change.trait]) for change in changes),
        _setup=setup,
    )


def _read_times(model: Model, *, until: Rate | None, steps: int, times: Iterable[Rate] | None) -> list[fmpq]:
    if until is None and times is not None:
        listed = list(times)
        _check_time_count(model, len(listed))
        return [read_time(time, f"times[{index}]", model) for index, time in enumerate(listed)]
    if until is None or times is not None:
        raise QueryError(f"Give either {Option('until')}, for equal steps from time 0, or {Option('times')}.")
    count = whole_number(steps, "steps", 1) + 1
    _check_time_count(model, count)
    end = read_time(until, "until", model)
    evenly_spaced = [end * step / steps for step in range(count)]
    if model.time == "discrete":
        return list(dict.fromkeys(fmpq(time.floor()) for time in evenly_spaced))
    return evenly_spaced


def _check_time_count(model: Model, count: int) -> None:
    n = len(model.traits)
    most = (_MAX_VALUES_IF_SMALL if n <= MAX_TRAITS else _MAX_VALUES_IF_LARGE) // n
    if not 0 < count <= most:
        raise QueryError(f"{count:,} times were asked for; give from 1 to {most:,}.")


def _drift_notices(model: Model, start: Sequence[fmpq], changes: Sequence[Change]) -> list[str]:
    """Name the traits that take over before a population of the start's size would have produced one of them."""
    if not changes:
        return []
    size = to_float(sum(start, fmpq(0)))
    if size <= 1:
        return []
    too_early: dict[int, str] = {}
    for change in changes:
        expected = to_float(start[change.trait]) + size * change.mutants
        if expected < 1:
            text = f"{model.traits[change.trait]} at time {change.time:.4g} ({expected:.1g} expected)"
            too_early.setdefault(change.trait, text)
    if not too_early:
        return []
    return [
        f"A population held at {size:.3g} individuals would not be expected to have produced even one of these by "
        f"the time it takes over here: {join_names(too_early.values(), 4)}. The model has no drift and lets fractions "
        "of an individual grow, so a real population would take longer."
    ]
