"""The report's charts of a sweep and of the conditions."""

from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import QueryError
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Doubles
from loopforest.queries.sweeps.points import Vary, points_of
from loopforest.queries.sweeps.sweep import sweep
from loopforest.reports.figures import charts
from loopforest.reports.pages.markup import Exhibit, exhibit, number

_MOST_POINTS = 250_000
_MOST_LINES, _MOST_CONDITIONS = 8, 60


def check_vary(model: Model, vary: Vary) -> None:
    grid = points_of(model, vary, None, False)
    if len(grid.axes) > 2 or grid.count > _MOST_POINTS or min(axis.count for axis in grid.axes) < 2:
        raise QueryError(
            f"A report plots one or two parameters, each at 2 or more values, and at most {_MOST_POINTS:,} points; "
            f"this is {len(grid.axes)} at {grid.count:,}. Use `sweep` for other grids."
        )


def _columns(table: pa.Table, first: int, count: int) -> Doubles:
    return np.array([table.column(first + offset).to_numpy() for offset in range(count)], dtype=np.float64)


def _side(name: str, values: Doubles) -> tuple[str, Doubles, bool]:
    """Values that span decades about evenly get a logarithmic axis."""
    distinct = np.unique(values)
    log = bool(distinct[0] > 0 and distinct[-1] > 50 * distinct[0] and np.median(distinct) < distinct[-1] / 4)
    return name, charts.log10(distinct) if log else distinct, log


def parameter_charts(model: Model, vary: Vary, trait: int) -> list[Exhibit]:
    table, n = sweep(model, vary, method="determinant"), len(model.traits)
    varied = _columns(table, 0, len(vary))
    sides = [_side(name, values) for name, values in zip(vary, varied, strict=True)]
    places: tuple[Any, ...] = tuple(np.unique(values, return_inverse=True)[1] for values in varied)
    grids = np.full((1 + n, *(len(side[1]) for side in sides)), np.nan)
    grids[:, *places] = _columns(table, len(vary), 1 + n)
    fitness, shares = grids[0], charts.log10(grids[1:])
    gaps = f" {invalid:,} invalid points are left blank." if (invalid := table["mean_fitness"].null_count) else ""
    if len(sides) == 2:
        frequency = f"frequency of {model.traits[trait]}"
        return [
            exhibit(charts.heat_map(sides[0], sides[1], fitness.T, "mean fitness", False), f"Mean fitness.{gaps}"),
            exhibit(charts.heat_map(sides[0], sides[1], shares[trait].T, frequency, True), f"The {frequency}."),
        ]
    name, x, log = sides[0]
    peaks = np.nan_to_num(shares, nan=-np.inf).max(axis=1)
    shown = sorted(list(dict.fromkeys([trait, *np.argsort(-peaks, kind="stable").tolist()]))[:_MOST_LINES])
    lines = {model.traits[each]: shares[each] for each in shown}
    which = "each trait" if len(shown) == n else f"{model.traits[trait]} and of the traits that rise highest"
    return [
        exhibit(charts.line_chart(x, {"": fitness}, name, "mean fitness", log_x=log), f"Mean fitness.{gaps}"),
        exhibit(charts.line_chart(x, lines, name, "frequency", log_x=log, log_y=True), f"The frequency of {which}."),
    ]


def condition_charts(model: Model) -> tuple[Exhibit, list[list[str]]]:
    """A heat map, and for each condition its name, mean fitness and most frequent trait."""
    table, n = sweep(model, all_conditions=True, method="determinant"), len(model.traits)
    names, values = table["condition"].to_pylist(), _columns(table, 1, 1 + n)
    shares = np.nan_to_num(values[1:])
    rows = [
        [name, number(fitness), model.traits[column.argmax()]] if column.any() else [name, "", status]
        for name, fitness, column, status in zip(names, values[0], shares.T, table["status"].to_pylist(), strict=True)
    ]
    shown = np.sort(np.argsort(-shares.max(axis=1), kind="stable")[: charts.MOST_ROWS])
    logarithms = charts.log10(shares[shown, :_MOST_CONDITIONS])
    figure = charts.condition_map(names[:_MOST_CONDITIONS], [model.traits[trait] for trait in shown], logarithms)
    cut = f" Only {len(shown)} traits and {logarithms.shape[1]} conditions fit." * (logarithms.shape != shares.shape)
    return exhibit(figure, f"The steady state under each condition. A dot marks the most frequent trait.{cut}"), rows
