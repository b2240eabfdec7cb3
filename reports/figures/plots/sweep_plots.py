"""A sweep's table as a figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from textwrap import shorten
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import QueryError
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.reports.figures.plots import charts
from loopforest.reports.figures.plots.grids import grid_chart
from loopforest.reports.figures.style import styled
from loopforest.storage.catalogs.planning import size_text
from loopforest.storage.results.sweep_files import description_of

_FREQUENCY_PREFIX = "distribution_"
_MAX_CELLS = 4_000_000
# Drawing copies the frequencies a few times, so it takes several times this.
_MAX_TABLE_BYTES = 10**9
_LONGEST_FILTER_TEXT = 200


def check_point_count(points: int) -> None:
    if points > _MAX_CELLS:
        raise QueryError(
            f"The sweep has {points:,} points, and a plot shows at most {_MAX_CELLS:,}. "
            f"Use a coarser grid, or leave out {Option('plot')}."
        )


def check_plottable(schema: pa.Schema) -> None:
    """Refuse a sweep that is too large to plot, or in the long form, before its rows are computed."""
    points = description_of(schema)["points"]
    _check_wide(schema)
    check_point_count(points)
    size = 8 * points * len(schema)
    if size > _MAX_TABLE_BYTES:
        raise QueryError(
            f"A plot needs all rows in memory, and {points:,} points with {len(schema):,} columns would take "
            f"{size_text(size)}. Use a coarser grid, choose a few {Option('traits')}, or leave out {Option('plot')}."
        )


def _check_wide(schema: pa.Schema) -> None:
    if "mean_fitness" not in schema.names:
        raise QueryError(f"A plot takes a sweep with a column for each value; leave out {Option('long', True)}.")


def _approximation_note(table: pa.Table) -> str:
    """Name the filter and the measured mean fitness, if there are any, with the largest error that they cause."""
    description = description_of(table.schema)
    lines = []
    if description["filter"]:
        conditions = "; ".join(f"{name} = {_setting_text(value)}" for name, value in description["filter"].items())
        lines.append(f"Filter: {shorten(conditions, _LONGEST_FILTER_TEXT, placeholder=' …')}")
    if measured := description["options"]["mean_fitness"]:
        lines.append(f"Measured mean fitness: {measured}")
    if lines and "truncation_error" in table.column_names:
        errors = table["truncation_error"].drop_null().to_numpy()
        if len(errors):
            lines.append(f"Largest truncation error (relative): {errors.max():.2g}")
    return "\n".join(lines)


def _setting_text(value: object) -> str:
    """Write a number, a text, or a list of names or of pairs."""
    if not isinstance(value, list):
        return str(value)
    return ", ".join(f"({_setting_text(item)})" if isinstance(item, list) else str(item) for item in value)


@dataclass(frozen=True)
class SweepColumns:
    """What figures need of a sweep's table, as arrays with an entry for each point."""

    varied: dict[str, Doubles]  # the parameters that take several values
    conditions: list[str] | None
    fitness: Doubles
    traits: list[str]
    frequencies: Doubles  # with a row for each of the traits
    commonest: Any  # the names of traits, and None at an invalid point
    note: str = ""  # what makes the values approximate, if anything does
    fitness_label: str = "mean fitness"

    @classmethod
    def from_table(cls, table: pa.Table) -> "SweepColumns":
        """Read a table whose columns are perhaps the condition, then the parameters, then the results."""
        parameters = description_of(table.schema)["options"]["varied"]
        _check_wide(table.schema)
        has_conditions = table.schema.field(0).type == pa.string()
        first_parameter = 1 if has_conditions else 0
        is_single_point = len(table) == 1 and not has_conditions
        varied = {}
        for position, name in enumerate(parameters, start=first_parameter):
            values = table.column(position).to_numpy()
            if np.ptp(values) > 0 or is_single_point:
                varied[name] = values

        result_columns = table.column_names[first_parameter + len(parameters) :]
        frequency_columns = [name for name in result_columns if name.startswith(_FREQUENCY_PREFIX)]
        traits = [name.removeprefix(_FREQUENCY_PREFIX) for name in frequency_columns]
        frequencies = np.array([table[name].to_numpy() for name in frequency_columns])
        if "commonest" in table.column_names:
            commonest = np.array(table["commonest"].to_pylist(), dtype=object)
        else:
            commonest = np.array(traits, dtype=object)[np.nan_to_num(frequencies).argmax(axis=0)]
            commonest[np.isnan(frequencies[0])] = None
        return cls(
            varied=varied,
            conditions=table.column(0).to_pylist() if has_conditions else None,
            fitness=table["mean_fitness"].to_numpy(),
            traits=traits,
            frequencies=frequencies,
            commonest=commonest,
            note=_approximation_note(table),
        )


def _scale(name: str, values: Doubles) -> charts.Scale:
    """Make the axis of a parameter. It is logarithmic if the values span decades about evenly."""
    distinct = np.unique(values)
    least, greatest = distinct[0], distinct[-1]
    if least > 0 and greatest > 50 * least and np.median(distinct) < greatest / 4:
        return charts.Scale(name, charts.log10(distinct), logarithmic=True)
    return charts.Scale(name, distinct)


def highest_lines(traits: Sequence[str], frequencies: Doubles) -> dict[str, Doubles]:
    """Give the logarithms of the frequencies of the traits that rise highest. `frequencies` has a row a trait."""
    order = np.argsort(-np.nan_to_num(frequencies).max(axis=1), kind="stable")[: charts.MAX_LINES]
    return {traits[trait]: charts.log10(frequencies[trait]) for trait in order}


def conditions_figure(columns: SweepColumns, intervals: tuple[Doubles, Doubles] | None = None) -> Figure:
    """Rank the conditions by mean fitness, lowest first."""
    order = np.argsort(columns.fitness, kind="stable")[: charts.MAX_ROWS]
    names = columns.conditions or []
    if intervals is not None:
        low, high = intervals
        intervals = low[order], high[order]
    figure = charts.dot_chart(
        [names[point] for point in order],
        {"": columns.fitness[order]},
        columns.fitness_label,
        intervals=intervals,
        notes=("commonest trait", [columns.commonest[point] or "invalid" for point in order]),
    )
    return charts.with_note(figure, columns.note.splitlines(), own_lines=True)


def sweep_figure(columns: SweepColumns, marks: Sequence[float] = ()) -> Figure:
    """Choose the chart that suits what was varied. If that is one parameter, `marks` are values to rule a line at."""
    scales = [_scale(name, values) for name, values in columns.varied.items()]
    # For each parameter, where each point lies among its distinct values.
    positions = [np.unique(values, return_inverse=True)[1] for values in columns.varied.values()]
    if columns.conditions is not None and not scales:
        return conditions_figure(columns)
    several_conditions = len(set(columns.conditions or ())) > 1
    cells = np.prod([len(scale.values) for scale in scales])
    if several_conditions and len(scales) == 1:
        figure = _lines_of_conditions(columns, scales[0], positions[0])
    elif several_conditions or len(scales) not in (1, 2) or cells > _MAX_CELLS:
        raise QueryError("A plot shows one parameter, a grid of two, or the conditions and perhaps one; vary fewer.")
    elif len(scales) == 1:
        figure = _lines_of_traits(columns, scales[0], positions[0], marks)
    else:
        figure = _grid(columns, scales, positions)
    return charts.with_note(figure, columns.note.splitlines(), own_lines=True)


def _lines_of_traits(columns: SweepColumns, x: charts.Scale, positions: Index, marks: Sequence[float]) -> Figure:
    fitness = np.full(len(x.values), np.nan)
    fitness[positions] = columns.fitness
    frequencies = np.full((len(columns.traits), len(x.values)), np.nan)
    frequencies[:, positions] = columns.frequencies
    if x.logarithmic:
        marks = charts.log10(marks).tolist()
    lines = highest_lines(columns.traits, frequencies)
    return charts.course_chart(x, charts.Scale(columns.fitness_label, fitness), lines, marks)


def _grid(columns: SweepColumns, scales: Sequence[charts.Scale], positions: Sequence[Index]) -> Figure:
    x, y = scales
    fitness = np.full((len(x.values), len(y.values)), np.nan)
    fitness[tuple(positions)] = columns.fitness
    commonest = np.full(fitness.shape, None, dtype=object)
    commonest[tuple(positions)] = columns.commonest
    figure, key = grid_chart(x, y, fitness.T, commonest.T, columns.fitness_label)
    return charts.with_heading(figure, key)


@styled()
def _lines_of_conditions(columns: SweepColumns, x: charts.Scale, positions: Index) -> Figure:
    """Plot a line for each condition. Those that reach lowest are named, and the rest are grey."""
    names, rows = np.unique(columns.conditions or [], return_inverse=True)
    fitness = np.full((len(names), len(x.values)), np.nan)
    fitness[rows, positions] = columns.fitness
    order = np.argsort(np.nan_to_num(fitness, nan=np.inf).min(axis=1), kind="stable")
    named, unnamed = order[: charts.MAX_LINES], order[charts.MAX_LINES :]
    figure, axes = charts.chart(3.2)
    axes.plot(x.values, fitness[unnamed].T, color="#cfd5db", linewidth=0.7)
    charts.legend(figure, charts.draw_lines(axes, x.values, fitness[named]), names[named].tolist())
    axes.set(xlabel=x.label, ylabel=columns.fitness_label)
    if x.logarithmic:
        charts.powers_of_ten(axes.xaxis)
    return figure
