"""`plot`: a figure of any result."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import LoopforestError, QueryError, quietly
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.solve import Result
from loopforest.queries.sweeps.sweep import sweep
from loopforest.queries.treatments.best_cycle import BestCycle
from loopforest.queries.treatments.cycle import Cycle, rate_of
from loopforest.queries.treatments.optimize import Optimum
from loopforest.queries.treatments.simulate import TimeCourse
from loopforest.queries.uncertainty.result import Uncertainty, share_text
from loopforest.reports.figures import charts, landscapes
from loopforest.reports.figures.draw import routes
from loopforest.reports.figures.style import BLUE, ORANGE, styled
from loopforest.reports.figures.sweep_plots import Swept, highest, sweep_figure
from loopforest.storage.progress import track_share

_MOST_MARKS, _MOST_RANKED = 30, 15


@track_share("Plotting")
def plot(result: Any) -> Figure:
    """A figure of what `solve`, `sweep`, `simulate`, `cycle`, `optimize`, `uncertainty` or `explain` gave."""
    match result:
        case Result():
            return (
                landscapes.landscape(result) if len(result.traits) <= MAX_TRAITS else landscapes.against_growth(result)
            )
        case pa.Table():
            return sweep_figure(Swept.of(result))
        case TimeCourse():
            return _course(result)
        case Cycle():
            held = {f"{own.label}, held": rate_of(result.model, own.mean_fitness) for own in result.phases}
            return _ranked(dict(list(held.items())[: charts.MOST_ROWS]) | {"the cycle": result.growth_rate})
        case BestCycle():
            single, rows = result.best_single, result.rows(slice(_MOST_RANKED))
            rates = {" → ".join(row["cycle"]): row["growth_rate"] for row in rows if len(set(row["cycle"])) > 1}
            return _ranked(rates | {f"{single['condition']} alone": single["growth_rate"]}, result.maximize)
        case Optimum():
            return _around(result)
        case Uncertainty():
            return _intervals(result)
        case Explanation() if result.trait != result.anchor:
            return routes(result)
    raise QueryError(
        f"There is no plot of this {type(result).__name__}; give what solve, sweep, simulate, cycle, optimize or "
        "uncertainty returned, or an explanation of another trait than its anchor."
    )


def _course(course: TimeCourse) -> Figure:
    order, marks = np.argsort(course.times, kind="stable"), [own.time for own in course.takeovers]
    lines = highest(course.traits, course.distribution[order].T)
    above = "ln(population)", course.log_population[order]
    return charts.course_chart(
        ("time", course.times[order], False), above, lines, marks if len(marks) <= _MOST_MARKS else ()
    )


def _ranked(rates: dict[str, Any], highest_first: bool = False) -> Figure:
    values = charts.finite(np.array(list(rates.values()), dtype=np.float64))
    order, names = np.argsort(-values if highest_first else values, kind="stable"), list(rates)
    return charts.dot_chart([names[k] for k in order], {"": values[order]}, "long-run growth rate")


def _intervals(found: Uncertainty) -> Figure:
    level = f"median and {100 * found.level:g}% interval"
    if (about := found.conditions) and found.chance_lowest:
        names = sorted(about, key=lambda name: about[name]["mean_fitness"]["median"])[: charts.MOST_ROWS]
        low, middle, high = np.array([list(about[name]["mean_fitness"].values()) for name in names]).T
        notes = "chance of the lowest", [share_text(found.chance_lowest[name], 0) for name in names]
        return charts.dot_chart(names, {"": middle}, f"mean fitness: {level}", ends=(low, high), notes=notes)
    order = np.lexsort((-found.distribution["median"], -found.chance_commonest))[:20]
    low, middle, high = (charts.log10(own[order]) for own in found.distribution.values())
    notes = "chance of the commonest", [share_text(found.chance_commonest[trait], 0) for trait in order]
    names = [found.traits[trait] for trait in order]
    return charts.dot_chart(names, {"": middle}, f"frequency: {level}", log=True, ends=(low, high), notes=notes)


def _around(best: Optimum) -> Figure:
    """Over the first one or two parameters, with any others at their best. What breaks a constraint is left blank."""
    region, shown = best.region, list(best.parameters)[:2]
    count = (41 if len(shown) == 2 else 201) if len(best.model.traits) <= 64 else 7
    grids = {
        name: f"{region.low[k]}:{region.high[k]}:{count}{':log' * bool(region.log[k])}" for k, name in enumerate(shown)
    }
    with quietly():
        found = Swept.of(sweep(best.model, grids, include="commonest"))
    fitness, leaders = found.fitness.copy(), found.leaders.copy()
    for row in range(len(fitness) * bool(region.constraints and not any(own.equation for own in region.constraints))):
        with suppress(LoopforestError):
            if not region.holds(best.parameters | {name: float(own[row]) for name, own in found.varied.items()}):
                fitness[row], leaders[row] = np.nan, None
    figure = sweep_figure(Swept(found.varied, None, fitness, found.traits, found.shares, leaders))
    place = [
        np.log10(best.parameters[name]) if region.log[k] else best.parameters[name] for k, name in enumerate(shown)
    ]
    with styled():
        height = place[1] if len(shown) == 2 else best.mean_fitness
        figure.axes[0].plot(
            place[0],
            height,
            "*",
            color=ORANGE,
            mec="white" if len(shown) == 2 else BLUE,
            ms=14,
            clip_on=False,
            zorder=5,
        )
    return figure
