"""`plot`: a figure of any result."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import QueryError
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.result import Result
from loopforest.queries.treatments.best_cycle import BestCycle
from loopforest.queries.treatments.cycle import Cycle, log_growth_rate
from loopforest.queries.treatments.optimize import Optimum
from loopforest.queries.treatments.simulate import TimeCourse
from loopforest.queries.uncertainty.result import Uncertainty, share_text
from loopforest.queries.walks.result import Walk
from loopforest.queries.walks.steering import Steering
from loopforest.reports.figures.draw import routes
from loopforest.reports.figures.kinds import kind_of
from loopforest.reports.figures.plots import charts, landscapes
from loopforest.reports.figures.plots.chances import steering_chart
from loopforest.reports.figures.plots.matrices import matrix_figure
from loopforest.reports.figures.plots.optima import optimum_figure
from loopforest.reports.figures.plots.sweep_plots import SweepColumns, sweep_figure
from loopforest.reports.figures.plots.time_courses import time_course_figure
from loopforest.reports.figures.plots.walk_plots import walk_figure
from loopforest.storage.progress import track_share

_MAX_CYCLES = 15
_MAX_INTERVALS = 20


@track_share("Plotting")
def plot(result: Any) -> Figure:
    """Make a figure of a result.

    The kind of result decides the plot, as with `--plot` on the command line. For a time course or an optimum, the plot
    computes more points than the result holds, so that it can show the lines and the surroundings.

    Parameters
    ----------
    result : object
        What `solve`, `sweep`, `simulate`, `cycle`, `optimize`, `uncertainty`, `walk`, `steer` or `explain` returned.

    Returns
    -------
    matplotlib.figure.Figure
        It shows itself in Jupyter, and its `savefig` writes a file. It does not use pyplot, and opens no window.

    Raises
    ------
    QueryError
        If there is no plot of this result, as for a sweep over three parameters.

    See Also
    --------
    draw : The graph of a model, and its forests or pathways.
    report : A page with the findings and their figures.

    Examples
    --------
    Plot the routes by which TEM beta-lactamase adapts to ampicillin, and read off where they end:

    >>> import loopforest as lf
    >>> figure = lf.plot(lf.walk(lf.examples()["tem-4-loci"], "0000"))
    >>> [label.get_text().split() for label in figure.axes[0].texts[:3]]
    [['1111', '50.3%'], ['0011', '45.9%'], ['0110', '3.78%']]
    >>> figure.savefig("walks.svg")
    """
    match result:
        case Result():
            return _steady_state(result)
        case pa.Table():
            return sweep_figure(SweepColumns.from_table(result))
        case TimeCourse():
            return time_course_figure(result)
        case Cycle():
            return _cycle_beside_its_phases(result)
        case BestCycle():
            return _best_cycles(result)
        case Optimum():
            return optimum_figure(result)
        case Uncertainty():
            return _intervals(result)
        case Walk():
            return walk_figure(result)
        case Steering():
            return steering_chart(result)
        case Explanation() if result.trait != result.anchor:
            return routes(result, "Width: share of the listed pathways.")
    raise QueryError(
        f"There is no plot of this {type(result).__name__}; give what solve, sweep, simulate, cycle, optimize, "
        "uncertainty, walk or steer returned, or an explanation of another trait than its anchor."
    )


def _steady_state(result: Result) -> Figure:
    kind = kind_of(result.model)
    if not kind.has_mutations:
        return matrix_figure(result, kind)
    if len(result.traits) <= MAX_TRAITS:
        return landscapes.landscape(result)
    return landscapes.against_growth(result)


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
        notes = "chance of being lowest", [share_text(result.chance_lowest[name], 0) for name in names]
        return charts.dot_chart(names, {"": median}, f"mean fitness: {level}", intervals=(low, high), notes=notes)
    order = np.lexsort((-result.distribution["median"], -result.chance_commonest))[:_MAX_INTERVALS]
    low, median, high = (charts.log10(frequencies[order]) for frequencies in result.distribution.values())
    notes = "chance of being commonest", [share_text(result.chance_commonest[trait], 0) for trait in order]
    names = [result.traits[trait] for trait in order]
    return charts.dot_chart(names, {"": median}, f"frequency: {level}", log=True, intervals=(low, high), notes=notes)
