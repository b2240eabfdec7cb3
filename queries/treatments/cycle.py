"""`cycle`: the long run under phases that repeat."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from flint import arb

from loopforest.engine.errors import ModelError, QueryError, join_names, notify
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Call, Option
from loopforest.engine.serialization import Labelled, Serializable
from loopforest.engine.time.periodic import LongRun, Tied, long_run
from loopforest.engine.time.timeline import DiesOut, Timeline
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.question import TOLERANCE, SolverOptions, beyond_precision_error, make_question
from loopforest.queries.sums.parameter_slopes import chain_rule, slopes_of
from loopforest.queries.sums.precision_ladder import Rounded, refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.sums.steady_state import no_derivative_notices, reducible_notices
from loopforest.queries.tabular import Tables, Tabular, by_trait
from loopforest.queries.treatments.phases import Phase, PhaseLike, check_phases
from loopforest.queries.treatments.rising_precision import first_accurate
from loopforest.storage.progress import track_share

# A sentence names no more phases than this in one list.
_MAX_NAMED = 6


@dataclass(frozen=True)
class CyclePhase:
    """One phase of a `Cycle`, and how the growth rate of the whole cycle responds to it.

    Attributes
    ----------
    label : str
        The phase's condition and parameter values.
    duration : float
        How long it lasts, in the model's unit of time.
    mean_fitness : float
        The mean fitness if this phase were held for ever. In discrete time it is a factor per step. It is NaN if the
        phase has no single steady state.
    response_duration : float or None
        The derivative of the cycle's `growth_rate` by this duration. None in discrete time.
    response_parameter : dict of str to float
        The derivative of the cycle's `growth_rate` by each parameter, changed in this phase alone.

    Examples
    --------
    More time under drug A would slow the population, and more time under drug B would help it:

    >>> import loopforest as lf
    >>> growth = {"resists_A": "1 - b", "resists_B": "1 - a"}
    >>> mutations = [("resists_A", "resists_B", 1e-3), ("resists_B", "resists_A", 1e-3)]
    >>> drugs = {"A": {"a": 1.5}, "B": {"b": 1.2}}
    >>> model = lf.Model(growth, mutations, {"a": 0, "b": 0}, drugs)
    >>> for phase in lf.cycle(model, [(2, "A"), (3, "B")]).phases:
    ...     print(phase.label, round(phase.response_duration, 3))
    A -0.18
    B 0.12
    """

    label: str
    duration: float
    mean_fitness: float
    response_duration: float | None
    response_parameter: dict[str, float]


@dataclass(frozen=True, eq=False)
class Cycle(Tabular, Serializable):
    """The long run under phases that repeat, as `cycle` gives it.

    `to_arrow` and `to_pandas` take `by="trait"` (the default) and `by="phase"`.

    Attributes
    ----------
    summary : str
        The answer in words.
    growth_rate : float
        The long-run slope of the natural logarithm of the population's size, per unit of time. It is negative if the
        population shrinks. In discrete time it is the logarithm of the factor per step.
    distribution : ndarray, shape (traits,)
        The frequency of each of the model's traits whenever the first phase begins.
    phases : tuple of CyclePhase
        The phases in order, each with the responses of `growth_rate` to it.
    relative_error : float
        A bound on the rounding error of every number, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    Each time that drug A begins, the longer course of drug B has left almost only the cells that A kills:

    >>> import loopforest as lf
    >>> growth = {"resists_A": "1 - b", "resists_B": "1 - a"}
    >>> mutations = [("resists_A", "resists_B", 1e-3), ("resists_B", "resists_A", 1e-3)]
    >>> drugs = {"A": {"a": 1.5}, "B": {"b": 1.2}}
    >>> model = lf.Model(growth, mutations, {"a": 0, "b": 0}, drugs)
    >>> result = lf.cycle(model, [(5, "A"), (10, "B")])
    >>> dict(zip(model.traits, result.distribution.round(3).tolist()))
    {'resists_A': 0.001, 'resists_B': 0.999}
    """

    model: Model = field(repr=False)
    growth_rate: float
    distribution: Doubles = field(repr=False)
    phases: tuple[CyclePhase, ...]
    relative_error: float
    notices: tuple[str, ...]

    _json_keys = ("growth_rate", "distribution", "phases", "summary", "relative_error", "notices")

    @property
    def traits(self) -> tuple[str, ...]:
        """The names that `distribution` follows."""
        return self.model.traits

    @property
    def summary(self) -> str:
        """The answer in words."""
        if self.growth_rate < 0:
            sentences = [f"Under the cycle the population shrinks: its growth rate is {self.growth_rate:.6g}."]
        else:
            sentences = [f"Under the cycle the population grows at a rate of {self.growth_rate:.6g}."]
        if comparisons := self._comparisons_with_phases():
            sentences.append(f"That is {', and '.join(comparisons)}.")
        if self.model.time == "discrete":
            sentences.append("A rate here is the natural logarithm of the factor per step.")
        return " ".join(sentences)

    def _comparisons_with_phases(self) -> list[str]:
        """Compare the growth rate with that of each phase held for ever, in one clause for each outcome."""
        constant_rates = {phase.label: log_growth_rate(self.model, phase.mean_fitness) for phase in self.phases}
        phases_by_comparison: dict[str, list[str]] = {}
        for label, rate in constant_rates.items():
            if not math.isnan(rate):
                phases_by_comparison.setdefault(self._compare_with(rate), []).append(f"{label} alone ({rate:.6g})")
        return [f"{comparison} under {_either(phases)}" for comparison, phases in phases_by_comparison.items()]

    def _compare_with(self, rate: float) -> str:
        # Of a population that shrinks, "slower" would be read as a slower decline.
        shrinks = self.growth_rate < 0
        if math.isclose(rate, self.growth_rate, rel_tol=1e-9):
            return "the same as" if shrinks else "as fast as"
        if self.growth_rate < rate:
            return "lower than" if shrinks else "slower than"
        return "higher than" if shrinks else "faster than"

    def _tables(self) -> Tables:
        keys = ("label", "duration", "mean_fitness", "response_duration")
        return {
            "trait": lambda: by_trait(self.model, distribution=self.distribution),
            "phase": lambda: {key: [getattr(phase, key) for phase in self.phases] for key in keys},
        }

    def _json_overrides(self) -> Mapping[str, object]:
        return {"distribution": Labelled(self.traits, self.distribution)}


def _either(phases: Sequence[str]) -> str:
    """List phases with "or", as their labels may hold commas."""
    named = list(phases[:_MAX_NAMED])
    if len(phases) > _MAX_NAMED:
        named.append(f"{len(phases) - _MAX_NAMED:,} more")
    return " or ".join(named)


def log_growth_rate(model: Model, mean_fitness: float) -> float:
    """Convert a mean fitness to the slope of the population's logarithm. They differ only in discrete time."""
    if model.time != "discrete" or math.isnan(mean_fitness):
        return mean_fitness
    return math.log(mean_fitness) if mean_fitness > 0 else -math.inf


def check_cycle_size(model: Model) -> None:
    if len(model.traits) > MAX_TRAITS:
        cut_out = Call("read_landscape", (Option("between", placeholder=("A", "B")),))
        raise ModelError(
            f"The model has {len(model.traits):,} traits, and cycles take at most {MAX_TRAITS}. `simulate` follows "
            f"phases on the whole, and {cut_out} cuts out a piece."
        )


@track_share("Solving the cycle")
def cycle(
    model: ModelLike,
    phases: Iterable[PhaseLike] | None = None,
    *,
    schedule: TableSource = None,
    tolerance: float = TOLERANCE,
) -> Cycle:
    """Find the long-run growth rate of a population under phases that repeat, such as drugs given in turn.

    This rate is the leading Floquet exponent of the periodic environment. It holds for expected numbers, in a
    population with no drift and no limit to its size. The model may have up to 256 traits.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    phases : list, optional
        The phases in order. Each is `(duration, condition)`, `(duration, {parameter: value})`, or text such as "12:AMP"
        or "2:a=0,b=9". Each starts from the model's own values, so nothing carries over from the one before.
    schedule : path, data frame or mapping of columns, optional
        In place of `phases`, a table with a row for each phase: `duration`, and `condition` or parameters.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.

    Returns
    -------
    Cycle
        The growth rate, the frequencies when a cycle begins, and the responses to each phase's duration and parameters.

    Raises
    ------
    QueryError
        If there are no phases, one is not valid, or no individual survives them.
    ModelError
        If a condition or a parameter is not the model's, the model is too large, or the long run depends on the start.

    See Also
    --------
    simulate : The first cycles, from a given start.
    optimize : With `cycle`, it ranks all cycles of the model's conditions.

    Examples
    --------
    Resistance to one drug brings sensitivity to the other (collateral sensitivity), so taking turns beats either drug:

    >>> import loopforest as lf
    >>> growth = {"resists_A": "1 - b", "resists_B": "1 - a"}
    >>> mutations = [("resists_A", "resists_B", 1e-3), ("resists_B", "resists_A", 1e-3)]
    >>> drugs = {"A": {"a": 1.5}, "B": {"b": 1.2}}
    >>> model = lf.Model(growth, mutations, {"a": 0, "b": 0}, drugs)
    >>> result = lf.cycle(model, [(2, "A"), (2, "B")])
    >>> round(result.growth_rate, 3)
    0.399
    >>> [round(phase.mean_fitness, 3) for phase in result.phases]
    [0.999, 0.999]
    """
    loaded = as_model(model)
    check_cycle_size(loaded)
    make_question(loaded, options=SolverOptions(tolerance=tolerance))  # This checks the tolerance and the model.
    checked_phases = check_phases(loaded, phases, schedule)
    if not checked_phases:
        raise QueryError(f"A cycle needs phases; give {Option('phases')} for each, or a table as {Option('schedule')}.")
    solver = _CycleSolver(loaded, checked_phases, tolerance)
    rounded = solver.solve()

    distinct_models = {id(phase.model): phase.model for phase in checked_phases}
    steady_states = {key: _steady_fitness(phase_model, tolerance) for key, phase_model in distinct_models.items()}
    cycle_phases = tuple(
        solver.describe_phase(index, rounded, steady_states[id(phase.model)].value)
        for index, phase in enumerate(checked_phases)
    )
    notices = [*solver.notices(rounded), *_no_steady_state_notices(cycle_phases)]
    notify(*notices)
    return Cycle(
        model=loaded,
        growth_rate=float(rounded.values["growth_rate"][0]),
        distribution=rounded.values["distribution"],
        phases=cycle_phases,
        relative_error=max(rounded.relative_error, *(fitness.relative_error for fitness in steady_states.values())),
        notices=tuple(notices),
    )


class _MeanFitness(NamedTuple):
    value: float
    relative_error: float


def _steady_fitness(model: Model, tolerance: float) -> _MeanFitness:
    """Find the mean fitness of a phase held for ever. It is NaN if there is no single steady state."""
    question = make_question(model, options=SolverOptions(tolerance=tolerance))
    try:
        rounded = refine(question, lambda: Values({"mean_fitness": ArbBalls.of([question.mean_fitness()])}))
    except ModelError:
        return _MeanFitness(math.nan, 0.0)
    return _MeanFitness(float(rounded.values["mean_fitness"][0]), rounded.relative_error)


def _no_steady_state_notices(phases: Sequence[CyclePhase]) -> list[str]:
    labels = [phase.label for phase in phases if math.isnan(phase.mean_fitness)]
    if not labels:
        return []
    return [f"Held for ever, {join_names(labels)} has no single steady state, so its mean fitness is empty."]


def _responses_key(index: int) -> str:
    """Name a phase's responses among the rounded values. A notice may show this name."""
    return f"responses of phase {index + 1}"


class _CycleSolver:
    """Solves a cycle in ever more precise numbers.

    The responses to the parameters are most of the work. So once they are accurate they are kept, and later attempts
    repeat only the rest.
    """

    def __init__(self, model: Model, phases: Sequence[Phase], tolerance: float) -> None:
        self.model = model
        self.phases = phases
        self.tolerance = tolerance
        self._responses = Rounded(relative_error=1.0)
        # For each phase, the parameters that have a derivative.
        self._differentiable: list[list[str]] = []
        self._founders: list[bool] = []

    def solve(self) -> Rounded:
        try:
            rounded = first_accurate(self._attempt, self.tolerance)
        except DiesOut:
            raise QueryError("Under these phases no individual is left after a few steps, from any start.") from None
        except Tied as tie:
            classes = join_names(map(self._class_name, tie.classes))
            raise ModelError(
                f"Over one cycle the classes {classes} tie for the lead, so the long run depends on the start. "
                "Join them by mutations, change a duration, or follow one start with `simulate`."
            ) from None
        if rounded is None:
            raise beyond_precision_error()
        return rounded

    def describe_phase(self, index: int, rounded: Rounded, mean_fitness: float) -> CyclePhase:
        phase = self.phases[index]
        responses = dict(zip(self._differentiable[index], rounded.values[_responses_key(index)].tolist(), strict=True))
        is_discrete = self.model.time == "discrete"
        return CyclePhase(
            label=phase.label,
            duration=to_float(phase.duration),
            mean_fitness=mean_fitness,
            response_duration=None if is_discrete else float(rounded.values["response_duration"][index]),
            response_parameter={name: responses.get(name, math.nan) for name in self.model.parameters},
        )

    def notices(self, rounded: Rounded) -> list[str]:
        is_absent = rounded.log10["distribution"] == -math.inf
        always_differentiable = set(self.model.parameters).intersection(*self._differentiable)
        return [
            *rounded.notices(self.tolerance, has_log10=False),
            *reducible_notices(self.model.traits, is_absent, np.array(self._founders)),
            *no_derivative_notices([name for name in self.model.parameters if name not in always_differentiable]),
        ]

    def _class_name(self, members: Sequence[int]) -> str:
        return "{" + join_names(self.model.traits[trait] for trait in members) + "}"

    def _attempt(self, arithmetic: NonnegativeArithmetic) -> Rounded:
        timeline = Timeline([(phase.model, phase.duration) for phase in self.phases], arithmetic)
        arithmetic.check_roundings(timeline.least_roundings(timeline.period))
        needs_responses = self._responses.relative_error > self.tolerance
        solution = long_run(timeline, with_rate_derivatives=needs_responses)
        if needs_responses:
            self._keep_responses(solution)
        self._founders = solution.founders

        responses = self._responses
        rounded = replace(
            responses, values=dict(responses.values), log10={}, balls={}, out_of_range=list(responses.out_of_range)
        )
        rounded.add("growth_rate", ArbBalls.of([solution.growth_rate]), never_zero=False)
        rounded.add("distribution", solution.distribution, never_zero=True)
        if self.model.time != "discrete":
            rounded.add("response_duration", ArbBalls.of(self._duration_responses(solution)), never_zero=False)
        return rounded

    def _duration_responses(self, solution: LongRun) -> list[arb]:
        # Durations do not matter where nothing changes, and no precision would show that the responses are exactly 0.
        first_settings = self.phases[0].model.settings
        if all(phase.model.settings == first_settings for phase in self.phases):
            return [arb(0)] * len(self.phases)
        return solution.by_duration

    def _keep_responses(self, solution: LongRun) -> None:
        self._differentiable = []
        self._responses = Rounded()
        for index, phase in enumerate(self.phases):
            slopes = slopes_of(phase.model, phase.model.settings.texts)
            self._differentiable.append(list(slopes))
            responses = chain_rule(solution.by_growth[index], solution.by_mutation[index], slopes)
            self._responses.add(_responses_key(index), responses, never_zero=False)
