"""`cycle`: the long run under phases that repeat."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from flint import arb

from loopforest.engine.errors import ModelError, QueryError, join_names, notify
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.nonnegative import Digits
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.time.periodic import Periodic, Tied, periodic
from loopforest.engine.time.timeline import DiesOut, Timeline
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import TableSource
from loopforest.queries.keys import json_number
from loopforest.queries.question import TOLERANCE, SolverOptions, beyond_precision, make_question
from loopforest.queries.sums.parameter_slopes import chain_rule, slopes_of
from loopforest.queries.sums.precision_ladder import Rounded, refine
from loopforest.queries.sums.ratios import Values
from loopforest.queries.sums.steady_state import no_derivative_notices, reducible_notices
from loopforest.queries.tabular import Tables, Tabular, by_trait
from loopforest.queries.treatments.kinds_of_number import first_accurate
from loopforest.queries.treatments.phases import Phase, PhaseLike, phases_of
from loopforest.storage.progress import track_share


@dataclass(frozen=True)
class CyclePhase:
    """`mean_fitness` is that of the phase held for ever. The responses are those of the cycle's growth rate."""

    label: str
    duration: float
    mean_fitness: float
    response_duration: float | None
    response_parameter: dict[str, float]


@dataclass(frozen=True, eq=False)
class Cycle(Tabular):
    """`growth_rate` is the slope of the population's logarithm. `distribution` holds where the first phase starts."""

    model: Model = field(repr=False)
    growth_rate: float
    distribution: Doubles = field(repr=False)
    phases: tuple[CyclePhase, ...]
    relative_error: float
    notices: tuple[str, ...]

    @property
    def traits(self) -> tuple[str, ...]:
        return self.model.traits

    @property
    def summary(self) -> str:
        held = {phase.label: rate_of(self.model, phase.mean_fitness) for phase in self.phases}
        words: dict[str, list[str]] = {"slower than": [], "as fast as": [], "faster than": []}
        for label, rate in held.items():
            if not math.isnan(rate):
                same = math.isclose(rate, self.growth_rate, rel_tol=1e-9)
                word = "as fast as" if same else "slower than" if self.growth_rate < rate else "faster than"
                words[word].append(f"{label} ({rate:.6g})")
        parts = [f"{word} under {join_names(own, 6)}" for word, own in words.items() if own]
        compared = f": {', and '.join(parts)}, each held for ever" * bool(parts)
        return f"Under the cycle the population grows at a rate of {self.growth_rate:.6g}{compared}."

    def _tables(self) -> Tables:
        keys = ("label", "duration", "mean_fitness", "response_duration")
        return {
            "trait": lambda: by_trait(self.model, distribution=self.distribution),
            "phase": lambda: {key: [getattr(own, key) for own in self.phases] for key in keys},
        }

    def to_dict(self) -> dict[str, Any]:
        def shown(phase: CyclePhase) -> dict[str, Any]:
            responses = {name: json_number(value) for name, value in phase.response_parameter.items()}
            return asdict(phase) | {"mean_fitness": json_number(phase.mean_fitness), "response_parameter": responses}

        return {
            "growth_rate": self.growth_rate,
            "distribution": dict(zip(self.traits, self.distribution.tolist(), strict=True)),
            "phases": list(map(shown, self.phases)),
            "summary": self.summary,
            "relative_error": self.relative_error,
            "notices": list(self.notices),
        }


def rate_of(model: Model, mean_fitness: float) -> float:
    """The slope of the population's logarithm."""
    if model.time != "discrete" or math.isnan(mean_fitness):
        return mean_fitness
    return math.log(mean_fitness) if mean_fitness > 0 else -math.inf


def check_cycle_size(model: Model) -> None:
    if len(model.traits) > MAX_TRAITS:
        raise ModelError(
            f"The model has {len(model.traits):,} traits, and cycles take at most {MAX_TRAITS}. `simulate` follows "
            "phases on the whole, and `import landscape --between A B` cuts out a piece."
        )


@track_share("Solving the cycle")
def cycle(
    model: ModelLike,
    phases: Iterable[PhaseLike] | None = None,
    *,
    schedule: TableSource = None,
    tolerance: float = TOLERANCE,
) -> Cycle:
    """Find the long-run growth rate under phases that repeat, and how it responds to each.

    A phase is `(duration, condition)` or `(duration, {parameter: value})`, or a row of the table `schedule`.
    These are expected numbers, in a population with no drift and no limit to its size.
    """
    loaded = as_model(model)
    check_cycle_size(loaded)
    make_question(loaded, options=SolverOptions(tolerance=tolerance))
    if not (given := phases_of(loaded, phases, schedule)):
        raise QueryError("A cycle needs phases; give --phase for each, or a table as --schedule.")
    long_run = _LongRun(given, tolerance)
    try:
        rounded = first_accurate(long_run.attempt, tolerance)
    except DiesOut:
        raise QueryError("Under these phases no individual is left after a few steps, from any start.") from None
    except Tied as tie:
        classes = join_names("{" + join_names(loaded.traits[trait] for trait in own) + "}" for own in tie.args[0])
        raise ModelError(
            f"Over one cycle the classes {classes} tie for the lead, so the long run depends on the start. "
            "Join them by mutations, change a duration, or follow one start with `simulate`."
        ) from None
    if rounded is None:
        raise beyond_precision()
    values, parameters = rounded.values, list(loaded.parameters)
    held = {id(phase.model): phase.model for phase in given}
    fitness = {key: _held(own, tolerance) for key, own in held.items()}
    found = []
    for number, phase in enumerate(given):
        responses = dict(zip(long_run.named[number], values[f"responses of phase {number + 1}"].tolist(), strict=True))
        by_duration = float(values["response_duration"][number]) if loaded.time != "discrete" else None
        by_name = {name: responses.get(name, math.nan) for name in parameters}
        found.append(
            CyclePhase(phase.label, to_float(phase.duration), fitness[id(phase.model)][0], by_duration, by_name)
        )
    notices = [
        *rounded.notices(tolerance, has_log10=False),
        *reducible_notices(loaded.traits, rounded.log10["distribution"] == -math.inf, np.array(long_run.founders)),
        *no_derivative_notices([name for name in parameters if any(name not in own for own in long_run.named)]),
    ]
    if tied := [phase.label for phase in found if math.isnan(phase.mean_fitness)]:
        notices.append(f"Held for ever, {join_names(tied)} has no single steady state, so its mean fitness is empty.")
    notify(*notices)
    error = max(rounded.relative_error, *(own for _, own in fitness.values()))
    return Cycle(loaded, float(values["growth_rate"][0]), values["distribution"], tuple(found), error, tuple(notices))


def _held(model: Model, tolerance: float) -> tuple[float, float]:
    question = make_question(model, options=SolverOptions(tolerance=tolerance))
    try:
        found = refine(question, lambda: Values({"mean_fitness": ArbBalls.of([question.mean_fitness()])}))
    except ModelError:
        return math.nan, 0.0
    return float(found.values["mean_fitness"][0]), found.relative_error


class _LongRun:
    """`named` has each phase's parameters that have a derivative."""

    def __init__(self, phases: Sequence[Phase], tolerance: float) -> None:
        self.phases, self.tolerance = phases, tolerance
        self.responses = Rounded(relative_error=1.0)
        self.named: list[list[str]] = []
        self.founders: list[bool] = []

    def attempt(self, digits: Digits) -> Rounded:
        timeline = Timeline([(phase.model, phase.duration) for phase in self.phases], digits)
        digits.error(timeline.least_roundings(timeline.period))
        again = self.responses.relative_error > self.tolerance
        found, first = periodic(timeline, again), self.phases[0].model
        if again:
            self._respond(found)
        self.founders, known = found.founders, self.responses
        rounded = replace(known, values=dict(known.values), log10={}, balls={}, out_of_range=list(known.out_of_range))
        rounded.add("growth_rate", ArbBalls.of([found.growth_rate]), False)
        rounded.add("distribution", found.distribution, True)
        if first.time != "discrete":
            # Durations do not matter where nothing changes.
            steady = all(phase.model.settings == first.settings for phase in self.phases)
            rounded.add(
                "response_duration", ArbBalls.of([arb(0) if steady else own for own in found.by_duration]), False
            )
        return rounded

    def _respond(self, found: Periodic) -> None:
        self.named, self.responses = [], Rounded()
        for number, phase in enumerate(self.phases):
            slopes = slopes_of(phase.model, phase.model.settings.texts)
            self.named.append(list(slopes))
            responses = chain_rule(found.by_growth[number], found.by_mutation[number], slopes)
            self.responses.add(f"responses of phase {number + 1}", responses, False)
