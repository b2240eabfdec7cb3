"""What a report was asked to compare, each in sentences and one picture: conditions, or a sweep."""

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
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
from loopforest.queries.uncertainty.draws import drawable_errors
from loopforest.queries.uncertainty.leaning import leaning_conditions
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.queries.uncertainty.uncertainty import uncertainty
from loopforest.reports.figures.kinds import CHAIN, Kind
from loopforest.reports.figures.plots.sweep_plots import SweepColumns, conditions_figure, sweep_figure
from loopforest.reports.pages.findings import leaders
from loopforest.reports.pages.markup import Section, Table, capitalized, chance, exhibit, listed, number
from loopforest.reports.pages.repeating import command, filter_flags, spelled_as_flags, vary_flags
from loopforest.reports.pages.subject import Subject

_MAX_POINTS = 250_000
_MAX_SWITCHES = 6
# A point is on a plateau if it is this near to an extreme, as a share of the sweep's range.
_PLATEAU_WIDTH = 0.01
# The draws under each condition, and under all together.
_MIN_DRAWS = 200
_MAX_DRAWS = 2000
_DRAWS_IN_ALL = 20_000
# Up to this many traits, a solve is so quick that a report can afford many.
MAX_TRAITS_FOR_MANY_SOLVES = 32


def check_vary(model: Model, vary: Vary) -> None:
    grid = points_of(model, vary, None, False)
    if len(grid.axes) > 2 or grid.count > _MAX_POINTS or min(axis.count for axis in grid.axes) < 2:
        raise QueryError(
            f"A report plots one or two parameters, each at 2 or more values, and at most {_MAX_POINTS:,} points; "
            f"this is {len(grid.axes)} at {grid.count:,}. Use `sweep` for other grids."
        )


def has_errors(model: Model) -> bool:
    return any(map(drawable_errors, [model.errors, *model.condition_errors.values()]))


def uncertainty_of(model: Model, filter: Filter, *, all_conditions: bool) -> Uncertainty | None:
    """Draw from the model's errors. This gives None if it has none, or if the draws fail."""
    if not has_errors(model):
        return None
    conditions = len(model.condition_names) if all_conditions else 0
    draws = None
    if len(model.traits) <= MAX_TRAITS_FOR_MANY_SOLVES:
        in_whole_hundreds = _DRAWS_IN_ALL // max(conditions, 1) // 100 * 100
        draws = max(_MIN_DRAWS, min(_MAX_DRAWS, in_whole_hundreds))
    with suppress(LoopforestError), spelled_as_flags():
        return uncertainty(model, filter, draws=draws, all_conditions=conditions > 0)
    return None


def solve_conditions(model: Model, filter: Filter) -> SweepColumns:
    return SweepColumns.from_table(sweep(model, None, filter, all_conditions=True, include="commonest"))


def compare_conditions(subject: Subject, filter: Filter, columns: SweepColumns, spread: Uncertainty | None) -> Section:
    """Rank the conditions by mean fitness. The `spread` of the draws says how sure that order is."""
    model, kind = subject.given, subject.kind
    names = model.condition_names
    commands = [command("sweep", "--all-conditions", *filter_flags(filter))]
    header = ["Condition", f"Commonest {kind.trait}"]
    if kind is CHAIN:
        rows = [[name, state or "invalid"] for name, state in zip(names, columns.commonest, strict=True)]
        return Section("Conditions", tables=[Table(header, rows, name_columns=2)], commands=commands)

    order = np.argsort(columns.fitness, kind="stable").tolist()
    valid = [k for k in order if not math.isnan(columns.fitness[k])]
    header.append(capitalized(kind.fitness_label))
    rows = [[names[k], columns.commonest[k] or "invalid", number(columns.fitness[k])] for k in order]
    caption = f"{capitalized(kind.fitness)} under each condition, held for ever."
    sentences = [_lowest_condition_text(subject, columns, valid)] if valid else []
    intervals = None
    if valid and spread and spread.chance_lowest and (summaries := spread.conditions):
        sentences.append(_certainty_text(spread, names[valid[0]], kind))
        low = np.array([summaries[name]["mean_fitness"]["low"] for name in names], dtype=float)
        high = np.array([summaries[name]["mean_fitness"]["high"] for name in names], dtype=float)
        intervals = low, high
        caption += " Lines are 95% intervals."
        header += ["95% interval", "Chance of being lowest"]
        for row, k in zip(rows, order, strict=True):
            row += [f"{number(low[k])} to {number(high[k])}", chance(spread.chance_lowest[names[k]])]
    elif len(valid) > 1 and not has_errors(model):
        sentences.append("The model has no standard errors, so nothing says how sure that order is.")
    figure = conditions_figure(replace(columns, fitness_label=kind.fitness_label), intervals)
    return Section(
        "Conditions",
        findings=[" ".join(sentences)] if sentences else [],
        pictures=[exhibit(figure, caption)],
        tables=[Table(header, rows, name_columns=2)],
        commands=commands,
    )


def _lowest_condition_text(subject: Subject, columns: SweepColumns, ranking: list[int]) -> str:
    names = subject.given.condition_names
    tied = len(leaders(-columns.fitness[ranking]))
    lowest = listed(names[k] for k in ranking[:tied])
    fitness = subject.kind.fitness
    value = number(columns.fitness[ranking[0]])
    verb = "holds" if tied == 1 else "hold"
    text = f"Of the {len(names)} conditions, {lowest} {verb} growth lowest: {fitness} is {value}."
    if following := [f"{names[k]} ({number(columns.fitness[k])})" for k in ranking[tied : tied + 2]]:
        text += f" Next {'is' if len(following) == 1 else 'are'} {listed(following)}."
    ranked_names = [names[k] for k in ranking]
    if (followed := subject.model.current_condition) in ranked_names[tied + 2 :]:
        text += f" {followed} is in place {ranked_names.index(followed) + 1}."
    return text


def _certainty_text(spread: Uncertainty, condition: str, kind: Kind) -> str:
    """Say how often the draws agree that `condition` is lowest."""
    assert spread.chance_lowest is not None
    text = (
        f"When the measurements are redrawn within their errors, {condition} is lowest in "
        f"{chance(spread.chance_lowest[condition])} of {spread.draws:,} draws. {spread.advice}"
    ).strip()
    if kind.has_mutations and (leaning := leaning_conditions(spread.by_condition)):
        names = join_names(leaning, 6)
        text += f" Mean fitness is probably overestimated under {names}, where several traits could be the fittest."
    return text


class _Switch(NamedTuple):
    """The value of a parameter at which a label of the points changes, such as their commonest trait."""

    value: float
    before: str
    after: str


def _switches(
    model: Model, filter: Filter, columns: SweepColumns, labels_of: Callable[[SweepColumns], Any], rounds: int
) -> list[_Switch]:
    """Find where the points' label changes, by up to `rounds` finer sweeps between two points that differ."""
    [(name, values)] = columns.varied.items()
    labels = labels_of(columns)
    valid = [point for point in np.argsort(values, kind="stable").tolist() if columns.commonest[point]]
    switches: list[_Switch] = []
    for left, right in pairwise(valid):
        if len(switches) > _MAX_SWITCHES:
            break
        if labels[left] == labels[right]:
            continue
        low, high = values[left], values[right]
        if rounds == 0:
            switches.append(_Switch((low + high) / 2, labels[left], labels[right]))
            continue
        count = 9 if len(model.traits) <= MAX_TRAITS_FOR_MANY_SOLVES else 3
        finer = np.geomspace(low, high, count) if low > 0 and high > 3 * low else np.linspace(low, high, count)
        table = sweep(model, {name: finer}, filter, include="commonest", traits=model.traits[:1])
        # A switch is printed to three digits, so five are plenty.
        rounds_left = rounds - 1 if high - low > 1e-5 * abs(low) else 0
        switches += _switches(model, filter, SweepColumns.from_table(table), labels_of, rounds_left)
    return switches


def _rounds_of_refinement(model: Model) -> int:
    return 14 if len(model.traits) <= MAX_TRAITS else 7


def _crossing_text(subject: Subject, filter: Filter, columns: SweepColumns) -> str:
    """Say at which values of a single parameter growth turns to decline, or back."""
    model = subject.model
    level = 1 if model.time == "discrete" else 0
    if len(columns.varied) != 1 or not np.nanmin(columns.fitness) < level < np.nanmax(columns.fitness):
        return ""

    def sides_of(points: SweepColumns) -> Any:
        return np.where(points.fitness < level, "falls below", "rises above")

    [name] = columns.varied
    crossings = _switches(model, filter, columns, sides_of, _rounds_of_refinement(model))
    places = [f"{crossing.after} {level} at {name} = {number(crossing.value, digits=3)}" for crossing in crossings]
    return f" As {name} rises, it {listed(places, _MAX_SWITCHES)}."


def _switches_text(name: str, switches: list[_Switch], kind: Kind) -> str:
    changes = [
        f"from {kind.named(switch.before)} to {kind.named(switch.after)} at {name} = {number(switch.value, digits=3)}"
        for switch in switches[:_MAX_SWITCHES]
    ]
    if len(switches) > _MAX_SWITCHES:
        changes.append("and more")
    return f"The commonest {kind.trait} changes {'; '.join(changes)}."


def _fitness_at(columns: SweepColumns, point: int) -> str:
    place = ", ".join(f"{name} = {number(values[point])}" for name, values in columns.varied.items())
    return f"at {place} ({number(columns.fitness[point])})"


def _sweep_caption(subject: Subject, columns: SweepColumns) -> str:
    kind = subject.kind
    caption = f"{capitalized(kind.fitness)}{subject.circumstances(columns.varied)}"
    if len(columns.varied) == 2:
        caption += f". Each region is named for its commonest {kind.trait}."
    else:
        caption += f", and the {kind.trait}s that reach the highest frequencies."
    if invalid := int(np.isnan(columns.fitness).sum()):
        caption += f" The model is not valid at {invalid:,} of the points, which are left blank."
    return caption


def _range_text(columns: SweepColumns, kind: Kind) -> str:
    lowest, highest = int(np.nanargmin(columns.fitness)), int(np.nanargmax(columns.fitness))
    if number(columns.fitness[lowest]) == number(columns.fitness[highest]):
        return f"{kind.fitness} stays at {number(columns.fitness[lowest])}"
    text = f"{kind.fitness} is lowest {_fitness_at(columns, lowest)} and highest {_fitness_at(columns, highest)}"
    return text + _plateau_text(columns.fitness[~np.isnan(columns.fitness)])


def _plateau_text(fitness: Doubles) -> str:
    """Say if most points do about as well as an extreme, whose place alone would suggest a steady trend."""
    for extreme in (fitness.min(), fitness.max()):
        plateau = fitness[np.abs(fitness - extreme) <= _PLATEAU_WIDTH * np.ptp(fitness)]
        if len(plateau) > len(fitness) / 2:
            low, high = number(plateau.min()), number(plateau.max())
            level = f"at {low}" if low == high else f"between {low} and {high}"
            return f". At {chance(len(plateau) / len(fitness))} of the points it lies on a plateau, {level}"
    return ""


def compare_points(subject: Subject, filter: Filter, grids: dict[str, str]) -> Section:
    """Sweep one or two parameters, and say how mean fitness and the commonest trait change."""
    model, kind = subject.model, subject.kind
    columns = SweepColumns.from_table(sweep(model, grids, filter, include="commonest"))
    if np.isnan(columns.fitness).all():
        raise QueryError(f"No point of {Option('vary')} gives a valid model; `sweep` says why.")
    varied = f"{listed(grids)}{subject.circumstances(grids)}"
    findings = []
    if kind is not CHAIN:
        crossing = _crossing_text(subject, filter, columns)
        findings.append(f"In the sweep of {varied}, {_range_text(columns, kind)}.{crossing}")

    points_led = Counter(trait for trait in columns.commonest if trait)
    switches = []
    if len(points_led) == 1:
        findings.append(f"No {kind.trait} is commoner than {kind.named(next(iter(points_led)))} anywhere in the sweep.")
    elif len(columns.varied) == 1:
        [name] = columns.varied
        switches = _switches(model, filter, columns, attrgetter("commonest"), _rounds_of_refinement(model))
        findings.append(_switches_text(name, switches, kind))
    else:
        (first, most), *others = points_led.most_common()
        shares = [f"{kind.named(trait)} at {chance(points / points_led.total())}" for trait, points in others]
        first_share = f"{kind.is_commonest(first)} at {chance(most / points_led.total())} of the points"
        findings.append(f"In the sweep, {listed([first_share, *shares])}.")
    figure = sweep_figure(replace(columns, fitness_label=kind.fitness_label), [switch.value for switch in switches])
    return Section(
        f"Sweep of {varied}",
        findings=findings,
        pictures=[exhibit(figure, _sweep_caption(subject, columns))],
        commands=[
            command("sweep", *subject.flags(grids), *vary_flags(grids), *filter_flags(filter), "-o", "sweep.csv")
        ],
    )
