"""What a report was asked to compare, each in sentences and one picture: conditions, a sweep, phases."""

import math
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from loopforest.engine.errors import LoopforestError, QueryError, join_names
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.filters import Filter
from loopforest.queries.sweeps.points import Vary, points_of
from loopforest.queries.sweeps.sweep import sweep
from loopforest.queries.treatments.cycle import cycle, rate_of
from loopforest.queries.uncertainty.draws import uncertain
from loopforest.queries.uncertainty.leaning import leaning_conditions
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.queries.uncertainty.uncertainty import uncertainty
from loopforest.reports.figures.plot import plot
from loopforest.reports.figures.sweep_plots import Swept, conditions_figure, sweep_figure
from loopforest.reports.pages.markup import Exhibit, chance, exhibit, number

_MOST_POINTS, _MOST_SWITCHES, _MOST_DRAWS, _DRAWS_IN_ALL = 250_000, 6, 2000, 20_000
_MOST_PHASES = 4


@dataclass(frozen=True)
class Comparison:
    title: str
    sentences: list[str]
    picture: Exhibit
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def check_vary(model: Model, vary: Vary) -> None:
    grid = points_of(model, vary, None, False)
    if len(grid.axes) > 2 or grid.count > _MOST_POINTS or min(axis.count for axis in grid.axes) < 2:
        raise QueryError(
            f"A report plots one or two parameters, each at 2 or more values, and at most {_MOST_POINTS:,} points; "
            f"this is {len(grid.axes)} at {grid.count:,}. Use `sweep` for other grids."
        )


def _has_errors(model: Model) -> bool:
    return any(map(uncertain, [model.errors, *model.condition_errors.values()]))


def doubts_of(model: Model, filter: Filter) -> Uncertainty | None:
    if not _has_errors(model):
        return None
    conditions = len(model.condition_names)
    draws = (
        max(200, min(_MOST_DRAWS, _DRAWS_IN_ALL // max(conditions, 1) // 100 * 100))
        if len(model.traits) <= 32
        else None
    )
    with suppress(LoopforestError):
        return uncertainty(model, filter, draws=draws, all_conditions=conditions > 0)
    return None


def of_conditions(model: Model, filter: Filter, doubts: Uncertainty | None) -> Comparison:
    found = Swept.of(sweep(model, None, filter, all_conditions=True, include="commonest"))
    names, order = model.condition_names, np.argsort(found.fitness, kind="stable").tolist()
    valid = [k for k in order if not math.isnan(found.fitness[k])]
    rows = [[names[k], found.leaders[k] or "invalid", number(found.fitness[k])] for k in order]
    header, ends, sentences = ["Condition", "Commonest trait", "Mean fitness"], None, []
    if valid:
        best, after = valid[0], join_names(f"{names[k]} ({number(found.fitness[k])})" for k in valid[1:3])
        sentences.append(
            f"Of the {len(names)} conditions, {names[best]} holds growth lowest, at a mean fitness of "
            f"{number(found.fitness[best])}, and {found.leaders[best]} is the commonest trait there."
            + f" Next: {after}."
            * bool(after)
        )
    if valid and doubts and doubts.chance_lowest and (about := doubts.conditions):
        leads = doubts.by_condition[names[best]].chance_commonest()[model.traits.index(found.leaders[best])]
        sentences.append(
            f"Given the errors of the measurements, {names[best]} is lowest in "
            f"{chance(doubts.chance_lowest[names[best]])} of {doubts.draws:,} draws, and {found.leaders[best]} is the "
            f"commonest under it in {chance(leads)}. {doubts.advice}".strip()
        )
        if leaning := leaning_conditions(doubts.by_condition):
            sentences[-1] += (
                f" Mean fitness leans high under {join_names(leaning, 6)}, where several traits could be the fittest."
            )
        low, high = (
            np.array([about[name]["mean_fitness"][end] for name in names], dtype=float) for end in ("low", "high")
        )
        ends, header = (low, high), [*header, "95% interval", "Chance of the lowest"]
        for row, k in zip(rows, order, strict=True):
            row += [f"{number(low[k])} to {number(high[k])}", chance(doubts.chance_lowest[names[k]])]
    elif valid:
        sentences.append("The model has no standard errors, so nothing says how sure that order is.")
    caption = "Mean fitness under each condition, held for ever." + " Lines are 95% intervals." * (ends is not None)
    return Comparison("Conditions", sentences, exhibit(conditions_figure(found, ends), caption), header, rows)


def _switches(
    model: Model, filter: Filter, name: str, values: Any, leaders: Any, rounds: int
) -> list[tuple[float, str, str]]:
    """Where the commonest trait changes, narrowed down between the points."""
    known = [k for k in np.argsort(values, kind="stable").tolist() if leaders[k]]
    found: list[tuple[float, str, str]] = []
    for low, high in pairwise(known):
        if leaders[low] != leaders[high] and len(found) <= _MOST_SWITCHES:
            if not rounds:
                found.append(((values[low] + values[high]) / 2, leaders[low], leaders[high]))
                continue
            wide = values[low] > 0 and values[high] > 3 * values[low]
            finer = (np.geomspace if wide else np.linspace)(
                values[low], values[high], 9 if len(model.traits) <= 32 else 3
            )
            inner = sweep(model, {name: finer}, filter, include="commonest", traits=model.traits[:1])[
                "commonest"
            ].to_pylist()
            found += _switches(
                model, filter, name, finer, inner, rounds - 1 if finer[-1] - finer[0] > 1e-5 * abs(finer[0]) else 0
            )
    return found


def of_sweep(model: Model, filter: Filter, vary: Vary) -> Comparison:
    found = Swept.of(sweep(model, vary, filter, include="commonest"))
    if np.isnan(found.fitness).all():
        raise QueryError("No point of --vary gives a valid model; `sweep` says why.")

    def at(row: Any) -> str:
        place = ", ".join(f"{name} = {number(own[row])}" for name, own in found.varied.items())
        return f"{number(found.fitness[row])} at {place}"

    sentences = [
        f"Over the sweep, mean fitness runs from {at(np.nanargmin(found.fitness))} "
        f"to {at(np.nanargmax(found.fitness))}."
    ]
    leaders, marks = Counter(own for own in found.leaders if own), []
    if len(leaders) == 1:
        sentences.append(f"{next(iter(leaders))} is the commonest trait throughout.")
    elif len(found.varied) == 1:
        [(name, values)] = found.varied.items()
        switches = _switches(model, filter, name, values, found.leaders, 14 if len(model.traits) <= MAX_TRAITS else 7)
        marks = [value for value, _, _ in switches]
        changes = [f"from {old} to {new} at {name} = {number(value, digits=3)}" for value, old, new in switches]
        sentences.append(
            f"The commonest trait changes {'; '.join(changes[:_MOST_SWITCHES])}"
            f"{'; and more' * (len(changes) > _MOST_SWITCHES)}."
        )
    else:
        parts = join_names((f"{name} ({chance(count / leaders.total())})" for name, count in leaders.most_common()), 6)
        sentences.append(f"The commonest traits, each with its share of the points: {parts}.")
    caption = "Mean fitness, and the traits that rise highest."
    if len(found.varied) == 2:
        caption = (
            "Mean fitness, in colours that each cover as many points. Regions are named for their commonest trait."
        )
    if invalid := int(np.isnan(found.fitness).sum()):
        caption += f" {invalid:,} invalid points are left blank."
    return Comparison("Sweep", sentences, exhibit(sweep_figure(found, marks), caption))


def of_phases(model: Model, phases: list[str]) -> Comparison:
    found = cycle(model, phases)
    held = {own.label: rate_of(model, own.mean_fitness) for own in found.phases if not math.isnan(own.mean_fitness)}
    steps = " then ".join(f"{own.label} for {number(own.duration)}" for own in found.phases[:_MOST_PHASES])
    steps += " and so on" * (len(found.phases) > _MOST_PHASES)
    text = f"Under the cycle ({steps}) the population grows at a rate of {number(found.growth_rate)}"
    if held:
        best = min(held, key=held.__getitem__)
        same = math.isclose(held[best], found.growth_rate, rel_tol=1e-9)
        word = "as it does" if same else "slower than" if found.growth_rate < held[best] else "faster than"
        text += f", {word} under the best phase held for ever, {best} ({number(held[best])})"
    sentences = [
        f"{text}. In the long run {found.traits[found.distribution.argmax()]} is the commonest trait as each cycle "
        "starts; getting there can take thousands of cycles."
    ]
    sentences[0] += " The errors of the measurements are not carried into this." * _has_errors(model)
    rows = [
        [
            own.label,
            number(own.duration),
            number(own.mean_fitness),
            number(math.nan if own.response_duration is None else own.response_duration),
        ]
        for own in found.phases
    ]
    picture = exhibit(plot(found), "Long-run growth under the cycle, and under each of its phases held for ever.")
    header = ["Phase", "Duration", "Mean fitness if held", "Response to duration"]
    return Comparison("Phases", [*sentences, *found.notices], picture, header, rows)
