"""What a report was asked to compare, each in sentences and one picture: conditions, a sweep, phases."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from loopforest.engine.errors import LoopforestError, QueryError, join_names
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.queries.filters import Filter
from loopforest.queries.sweeps.points import Vary, points_of
from loopforest.queries.sweeps.sweep import sweep
from loopforest.queries.treatments.cycle import Cycle, cycle, log_growth_rate
from loopforest.queries.uncertainty.draws import drawable_errors
from loopforest.queries.uncertainty.leaning import leaning_conditions
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.queries.uncertainty.uncertainty import uncertainty
from loopforest.reports.figures.plots.plot import plot
from loopforest.reports.figures.plots.sweep_plots import SweepColumns, conditions_figure, sweep_figure
from loopforest.reports.pages.markup import Exhibit, chance, exhibit, number

_MAX_POINTS = 250_000
_MAX_SWITCHES = 6
# The draws under each condition, and under all together.
_MIN_DRAWS = 200
_MAX_DRAWS = 2000
_DRAWS_IN_ALL = 20_000
# Up to this many traits, a solve is so quick that a report can afford many.
_MAX_TRAITS_FOR_MANY_SOLVES = 32
_MAX_PHASES = 4


@dataclass(frozen=True)
class Comparison:
    """A section of a report. Its `sentences` go among the findings, and its table may be empty."""

    title: str
    sentences: list[str]
    picture: Exhibit
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def check_vary(model: Model, vary: Vary) -> None:
    grid = points_of(model, vary, None, False)
    if len(grid.axes) > 2 or grid.count > _MAX_POINTS or min(axis.count for axis in grid.axes) < 2:
        raise QueryError(
            f"A report plots one or two parameters, each at 2 or more values, and at most {_MAX_POINTS:,} points; "
            f"this is {len(grid.axes)} at {grid.count:,}. Use `sweep` for other grids."
        )


def _has_errors(model: Model) -> bool:
    return any(map(drawable_errors, [model.errors, *model.condition_errors.values()]))


def uncertainty_of(model: Model, filter: Filter) -> Uncertainty | None:
    """Draw from the model's errors. This gives None if it has none, or if the draws fail."""
    if not _has_errors(model):
        return None
    conditions = len(model.condition_names)
    draws = None
    if len(model.traits) <= _MAX_TRAITS_FOR_MANY_SOLVES:
        in_whole_hundreds = _DRAWS_IN_ALL // max(conditions, 1) // 100 * 100
        draws = max(_MIN_DRAWS, min(_MAX_DRAWS, in_whole_hundreds))
    with suppress(LoopforestError):
        return uncertainty(model, filter, draws=draws, all_conditions=conditions > 0)
    return None


def compare_conditions(model: Model, filter: Filter, spread: Uncertainty | None) -> Comparison:
    """Rank the conditions by mean fitness. The `spread` of the draws says how sure that order is."""
    columns = SweepColumns.from_table(sweep(model, None, filter, all_conditions=True, include="commonest"))
    names = model.condition_names
    order = np.argsort(columns.fitness, kind="stable").tolist()
    valid = [k for k in order if not math.isnan(columns.fitness[k])]
    header = ["Condition", "Commonest trait", "Mean fitness"]
    rows = [[names[k], columns.commonest[k] or "invalid", number(columns.fitness[k])] for k in order]
    caption = "Mean fitness under each condition, held for ever."
    sentences = [_lowest_condition_text(model, columns, valid)] if valid else []
    intervals = None
    if valid and spread and spread.chance_lowest and (summaries := spread.conditions):
        sentences.append(_certainty_text(model, spread, names[valid[0]], columns.commonest[valid[0]]))
        low = np.array([summaries[name]["mean_fitness"]["low"] for name in names], dtype=float)
        high = np.array([summaries[name]["mean_fitness"]["high"] for name in names], dtype=float)
        intervals = low, high
        caption += " Lines are 95% intervals."
        header += ["95% interval", "Chance of the lowest"]
        for row, k in zip(rows, order, strict=True):
            row += [f"{number(low[k])} to {number(high[k])}", chance(spread.chance_lowest[names[k]])]
    elif valid:
        sentences.append("The model has no standard errors, so nothing says how sure that order is.")
    return Comparison("Conditions", sentences, exhibit(conditions_figure(columns, intervals), caption), header, rows)


def _lowest_condition_text(model: Model, columns: SweepColumns, ranking: list[int]) -> str:
    names = model.condition_names
    lowest = ranking[0]
    text = (
        f"Of the {len(names)} conditions, {names[lowest]} holds growth lowest, at a mean fitness of "
        f"{number(columns.fitness[lowest])}, and {columns.commonest[lowest]} is the commonest trait there."
    )
    if runners_up := join_names(f"{names[k]} ({number(columns.fitness[k])})" for k in ranking[1:3]):
        text += f" Next: {runners_up}."
    return text


def _certainty_text(model: Model, spread: Uncertainty, condition: str, trait: str) -> str:
    """Say how often the draws agree that `condition` is lowest, and that `trait` is the commonest under it."""
    assert spread.chance_lowest is not None
    chance_commonest = spread.by_condition[condition].chance_commonest()[model.traits.index(trait)]
    text = (
        f"Given the errors of the measurements, {condition} is lowest in "
        f"{chance(spread.chance_lowest[condition])} of {spread.draws:,} draws, and {trait} is the "
        f"commonest under it in {chance(chance_commonest)}. {spread.advice}"
    ).strip()
    if leaning := leaning_conditions(spread.by_condition):
        text += f" Mean fitness leans high under {join_names(leaning, 6)}, where several traits could be the fittest."
    return text


class _Switch(NamedTuple):
    """The value of a parameter at which the commonest trait changes."""

    value: float
    before: str
    after: str


def _switches(model: Model, filter: Filter, name: str, values: Doubles, commonest: Any, rounds: int) -> list[_Switch]:
    """Find where the commonest trait changes, by up to `rounds` finer sweeps between two points that differ."""
    valid = [point for point in np.argsort(values, kind="stable").tolist() if commonest[point]]
    switches: list[_Switch] = []
    for left, right in pairwise(valid):
        if len(switches) > _MAX_SWITCHES:
            break
        if commonest[left] == commonest[right]:
            continue
        low, high = values[left], values[right]
        if rounds == 0:
            switches.append(_Switch((low + high) / 2, commonest[left], commonest[right]))
            continue
        count = 9 if len(model.traits) <= _MAX_TRAITS_FOR_MANY_SOLVES else 3
        finer = np.geomspace(low, high, count) if low > 0 and high > 3 * low else np.linspace(low, high, count)
        table = sweep(model, {name: finer}, filter, include="commonest", traits=model.traits[:1])
        # A switch is printed to three digits, so five are plenty.
        rounds_left = rounds - 1 if high - low > 1e-5 * abs(low) else 0
        switches += _switches(model, filter, name, finer, table["commonest"].to_pylist(), rounds_left)
    return switches


def _switches_text(name: str, switches: list[_Switch]) -> str:
    changes = [
        f"from {switch.before} to {switch.after} at {name} = {number(switch.value, digits=3)}"
        for switch in switches[:_MAX_SWITCHES]
    ]
    if len(switches) > _MAX_SWITCHES:
        changes.append("and more")
    return f"The commonest trait changes {'; '.join(changes)}."


def _fitness_at(columns: SweepColumns, point: int) -> str:
    place = ", ".join(f"{name} = {number(values[point])}" for name, values in columns.varied.items())
    return f"{number(columns.fitness[point])} at {place}"


def _sweep_caption(columns: SweepColumns) -> str:
    if len(columns.varied) == 2:
        caption = (
            "Mean fitness, in colours that each cover as many points. Regions are named for their commonest trait."
        )
    else:
        caption = "Mean fitness, and the traits that rise highest."
    if invalid := int(np.isnan(columns.fitness).sum()):
        caption += f" {invalid:,} invalid points are left blank."
    return caption


def compare_points(model: Model, filter: Filter, vary: Vary) -> Comparison:
    """Sweep one or two parameters, and say how mean fitness and the commonest trait change."""
    columns = SweepColumns.from_table(sweep(model, vary, filter, include="commonest"))
    if np.isnan(columns.fitness).all():
        raise QueryError(f"No point of {Option('vary')} gives a valid model; `sweep` says why.")
    lowest = _fitness_at(columns, int(np.nanargmin(columns.fitness)))
    highest = _fitness_at(columns, int(np.nanargmax(columns.fitness)))
    sentences = [f"Over the sweep, mean fitness runs from {lowest} to {highest}."]

    points_led = Counter(trait for trait in columns.commonest if trait)
    switches = []
    if len(points_led) == 1:
        sentences.append(f"{next(iter(points_led))} is the commonest trait throughout.")
    elif len(columns.varied) == 1:
        [(name, values)] = columns.varied.items()
        rounds = 14 if len(model.traits) <= MAX_TRAITS else 7
        switches = _switches(model, filter, name, values, columns.commonest, rounds)
        sentences.append(_switches_text(name, switches))
    else:
        shares = [f"{trait} ({chance(points / points_led.total())})" for trait, points in points_led.most_common()]
        sentences.append(f"The commonest traits, each with its share of the points: {join_names(shares, 6)}.")
    figure = sweep_figure(columns, marks=[switch.value for switch in switches])
    return Comparison("Sweep", sentences, exhibit(figure, _sweep_caption(columns)))


def compare_phases(model: Model, phases: list[str]) -> Comparison:
    """Compare growth under a cycle with growth under each of its phases, held for ever."""
    result = cycle(model, phases)
    text = (
        f"{_cycle_growth_text(model, result)} In the long run {result.traits[result.distribution.argmax()]} is the "
        "commonest trait as each cycle starts; getting there can take thousands of cycles."
    )
    if _has_errors(model):
        text += " The errors of the measurements are not carried into this."
    header = ["Phase", "Duration", "Mean fitness if held", "Response to duration"]
    rows = []
    for phase in result.phases:
        response = "" if phase.response_duration is None else number(phase.response_duration)
        rows.append([phase.label, number(phase.duration), number(phase.mean_fitness), response])
    picture = exhibit(plot(result), "Long-run growth under the cycle, and under each of its phases held for ever.")
    return Comparison("Phases", [text, *result.notices], picture, header, rows)


def _cycle_growth_text(model: Model, result: Cycle) -> str:
    steps = " then ".join(f"{phase.label} for {number(phase.duration)}" for phase in result.phases[:_MAX_PHASES])
    if len(result.phases) > _MAX_PHASES:
        steps += " and so on"
    text = f"Under the cycle ({steps}) the population grows at a rate of {number(result.growth_rate)}"
    held_rates = {
        phase.label: log_growth_rate(model, phase.mean_fitness)
        for phase in result.phases
        if not math.isnan(phase.mean_fitness)
    }
    if not held_rates:
        return f"{text}."
    best = min(held_rates, key=held_rates.__getitem__)
    if math.isclose(held_rates[best], result.growth_rate, rel_tol=1e-9):
        relation = "as it does"
    elif result.growth_rate < held_rates[best]:
        relation = "slower than"
    else:
        relation = "faster than"
    return f"{text}, {relation} under the best phase held for ever, {best} ({number(held_rates[best])})."
