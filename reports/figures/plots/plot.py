"""`plot`: a figure of any result."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import LoopforestError, QueryError, quietly
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.result import Result
from loopforest.queries.sweeps.sweep import sweep
from loopforest.queries.treatments.best_cycle import BestCycle
from loopforest.queries.treatments.cycle import Cycle, log_growth_rate
from loopforest.queries.treatments.optimize import Optimum
from loopforest.queries.treatments.simulate import TimeCourse
from loopforest.queries.uncertainty.result import Uncertainty, share_text
from loopforest.queries.walks.result import Walk
from loopforest.queries.walks.steering import Steering
from loopforest.reports.figures.draw import routes
from loopforest.reports.figures.plots import charts, landscapes
from loopforest.reports.figures.plots.chances import steering_chart
from loopforest.reports.figures.plots.sweep_plots import SweepColumns, highest_lines, sweep_figure
from loopforest.reports.figures.plots.walk_plots import walk_figure
from loopforest.reports.figures.style import BLUE, ORANGE, styled
from loopforest.storage.progress import track_share

_MAX_MARKS = 30
_MAX_CYCLES = 15
_MAX_INTERVALS = 20
# Each point around an optimum costs a solve, so larger models get a coarse grid.
_MAX_TRAITS_FOR_A_FINE_GRID = 64


@track_share("Plotting")
def plot(result: Any) -> Figure:
    """Make a figure of a result.

    It may come from `solve`, `sweep`, `simulate`, `cycle`, `optimize`, `uncertainty`, `walk`, `steer` or `explain`.
    """
    match result:
        case Result() if len(result.traits) <= MAX_TRAITS:
            return landscapes.landscape(result)
        case Result():
            return landscapes.against_growth(result)
        case pa.Table():
            return sweep_figure(SweepColumns.from_table(result))
        case TimeCourse():
            return _time_course(result)
        case Cycle():
            return _cycle_beside_its_phases(result)
        case BestCycle():
            return _best_cycles(result)
        case Optimum():
            return _around_optimum(result)
        case Uncertainty():
            return _intervals(result)
        case Walk():
            return walk_figure(result)
        case Steering():
            return steering_chart(result)
        case Explanation() if result.trait != result.anchor:
            return routes(result)
    raise QueryError(
        f"There is no plot of this {type(result).__name__}; give what solve, sweep, simulate, cycle, optimize, "
        "uncertainty, walk or steer returned, or an explanation of another trait than its anchor."
    )


def _time_course(course: TimeCourse) -> Figure:
    order = np.argsort(course.times, kind="stable")
    takeover_times = [takeover.time for takeover in course.takeovers]
    return charts.course_chart(
        charts.Scale("time", course.times[order]),
        charts.Scale("ln(population)", course.log_population[order]),
        highest_lines(course.traits, course.distribution[order].T),
        marks=takeover_times if len(takeover_times) <= _MAX_MARKS else (),
    )


def _cycle_beside_its_phases(cycle: Cycle) -> Figure:
    held = {f"{phase.label}, held": log_growth_rate(cycle.model, phase.mean_fitness) for phase in cycle.phases}
    rates = dict(list(held.items())[: charts.MAX_ROWS])
    rates["the cycle"] = cycle.growth_rate
    return _ranked_rates(rates)


def _best_cycles(best: BestCycle) -> Figure:
    rows = best.rows(slice(_MAX_CYCLES))
    rates = {" → ".join(row["cycle"]): row["growth_rate"] for row in rows if len(set(row["cycle"])) > 1}
    single = best.best_single
    rates[f"{single['condition']} alone"] = single["growth_rate"]
    return _ranked_rates(rates, highest_first=best.maximize)


def _ranked_rates(rates: dict[str, Any], *, highest_first: bool = False) -> Figure:
    names = list(rates)
    values = charts.finite(np.array(list(rates.values()), dtype=np.float64))
    order = np.argsort(-values if highest_first else values, kind="stable")
    return charts.dot_chart([names[index] for index in order], {"": values[order]}, "long-run growth rate")


def _intervals(result: Uncertainty) -> Figure:
    """Plot mean fitness under each condition if several were compared, and else the frequencies."""
    level = f"median and {100 * result.level:g}% interval"
    conditions = result.conditions
    if conditions and result.chance_lowest:
        fitness = {name: summary["mean_fitness"] for name, summary in conditions.items()}
        names = sorted(fitness, key=lambda name: fitness[name]["median"])[: charts.MAX_ROWS]
        low, median, high = np.array([list(fitness[name].values()) for name in names]).T
        notes = "chance of the lowest", [share_text(result.chance_lowest[name], 0) for name in names]
        return charts.dot_chart(names, {"": median}, f"mean fitness: {level}", intervals=(low, high), notes=notes)
    order = np.lexsort((-result.distribution["median"], -result.chance_commonest))[:_MAX_INTERVALS]
    low, median, high = (charts.log10(frequencies[order]) for frequencies in result.distribution.values())
    notes = "chance of the commonest", [share_text(result.chance_commonest[trait], 0) for trait in order]
    names = [result.traits[trait] for trait in order]
    return charts.dot_chart(names, {"": median}, f"frequency: {level}", log=True, intervals=(low, high), notes=notes)


def _around_optimum(best: Optimum) -> Figure:
    """Plot mean fitness over the first one or two parameters, with any others at their best, and star the optimum."""
    region = best.region
    names = list(best.parameters)[:2]
    count = 41 if len(names) == 2 else 201
    if len(best.model.traits) > _MAX_TRAITS_FOR_A_FINE_GRID:
        count = 7
    grids = {}
    star = []
    for index, name in enumerate(names):
        grids[name] = f"{region.low[index]}:{region.high[index]}:{count}"
        if region.log[index]:
            grids[name] += ":log"
        star.append(np.log10(best.parameters[name]) if region.log[index] else best.parameters[name])
    with quietly():
        columns = SweepColumns.from_table(sweep(best.model, grids, include="commonest"))
    figure = sweep_figure(_blank_outside_constraints(columns, best))

    outline = "white"
    if len(names) == 1:
        star.append(best.mean_fitness)
        outline = BLUE
    with styled():
        figure.axes[0].plot(*star, "*", color=ORANGE, mec=outline, ms=14, clip_on=False, zorder=5)
    return figure


def _blank_outside_constraints(columns: SweepColumns, best: Optimum) -> SweepColumns:
    fitness = columns.fitness.copy()
    commonest = columns.commonest.copy()
    constraints = best.region.constraints
    # Hardly a point of a grid meets an equation, so it would blank the whole figure.
    if constraints and not any(constraint.equation for constraint in constraints):
        for row in range(len(fitness)):
            point = {name: float(values[row]) for name, values in columns.varied.items()}
            with suppress(LoopforestError):
                if not best.region.holds(best.parameters | point):
                    fitness[row] = np.nan
                    commonest[row] = None
    return replace(columns, conditions=None, fitness=fitness, commonest=commonest, note="")
