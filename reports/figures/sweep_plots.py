"""A sweep's table as a figure."""

from dataclasses import dataclass
from textwrap import shorten
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import QueryError
from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures import charts
from loopforest.reports.figures.lettering import FONT_SIZE, text_height, wrapped
from loopforest.reports.figures.style import styled
from loopforest.storage.catalogs.planning import size_text
from loopforest.storage.results.sweep_files import description_of

_PREFIX, _MOST_CELLS = "distribution_", 4_000_000
# Drawing copies the frequencies a few times, so it takes several times this.
_MOST_TABLE_BYTES = 10**9
_LONGEST_FILTER_TEXT = 200


def check_point_count(points: int) -> None:
    if points > _MOST_CELLS:
        raise QueryError(
            f"The sweep has {points:,} points, and a plot shows at most {_MOST_CELLS:,}. "
            "Use a coarser grid, or leave out --plot."
        )


def check_plottable(schema: pa.Schema) -> None:
    """Refuse a sweep that is too large to plot, or in the long form, before its rows are computed."""
    points = description_of(schema)["points"]
    _check_wide(schema)
    check_point_count(points)
    if (size := 8 * points * len(schema)) > _MOST_TABLE_BYTES:
        raise QueryError(
            f"A plot needs all rows in memory, and {points:,} points with {len(schema):,} columns would take "
            f"{size_text(size)}. Use a coarser grid, choose a few --traits, or leave out --plot."
        )


def _check_wide(schema: pa.Schema) -> None:
    if "mean_fitness" not in schema.names:
        raise QueryError("A plot takes a sweep with a column for each value; leave out --long.")


def _approximation_note(table: pa.Table) -> str:
    """The filter and the measured mean fitness, with the largest error that they cause. Empty if there is neither."""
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
    """A number, a text, or a list of names or of pairs."""
    if not isinstance(value, list):
        return str(value)
    return ", ".join(f"({_setting_text(item)})" if isinstance(item, list) else str(item) for item in value)


@styled()
def _with_note(figure: Figure, note: str) -> Figure:
    """Below the chart, which grows to make room."""
    if note:
        width, height = figure.get_size_inches()
        text = "\n".join(wrapped(line, 60 * width) for line in note.splitlines())
        figure.set_size_inches(width, height + (text_height(text) + 6) / 72)
        figure.supxlabel(text, size=FONT_SIZE)
    return figure


@dataclass(frozen=True)
class Swept:
    """`varied` has the parameters that take several values. `shares` has a row for each of the `traits`.

    `note` says what makes the values approximate, if anything does.
    """

    varied: dict[str, Doubles]
    conditions: list[str] | None
    fitness: Doubles
    traits: list[str]
    shares: Doubles
    leaders: Any
    note: str = ""

    @classmethod
    def of(cls, table: pa.Table) -> "Swept":
        names, heads = description_of(table.schema)["options"]["varied"], table.column_names
        _check_wide(table.schema)
        first = int(table.schema.field(0).type == pa.string())
        varied = {name: table.column(first + k).to_numpy() for k, name in enumerate(names)}
        shown = [head for head in heads[first + len(names) :] if head.startswith(_PREFIX)]
        traits, shares = (
            [head.removeprefix(_PREFIX) for head in shown],
            np.array([table[head].to_numpy() for head in shown]),
        )
        leaders = np.where(
            np.isnan(shares[0]), None, np.array(traits, dtype=object)[np.nan_to_num(shares).argmax(axis=0)]
        )
        return cls(
            {name: own for name, own in varied.items() if np.ptp(own) > 0 or (len(table) == 1 and not first)},
            table.column(0).to_pylist() if first else None,
            table["mean_fitness"].to_numpy(),
            traits,
            shares,
            np.array(table["commonest"].to_pylist(), dtype=object) if "commonest" in heads else leaders,
            _approximation_note(table),
        )


def _side(name: str, values: Doubles) -> charts.Side:
    """Values that span decades about evenly get a logarithmic axis."""
    distinct = np.unique(values)
    log = bool(distinct[0] > 0 and distinct[-1] > 50 * distinct[0] and np.median(distinct) < distinct[-1] / 4)
    return name, charts.log10(distinct) if log else distinct, log


def highest(traits: Any, shares: Doubles) -> dict[str, Doubles]:
    """The logarithms for the traits that rise highest. `shares` has a row a trait."""
    order = np.argsort(-np.nan_to_num(shares).max(axis=1), kind="stable")[: charts.MOST_LINES]
    return {traits[trait]: charts.log10(shares[trait]) for trait in order}


def conditions_figure(found: Swept, ends: tuple[Doubles, Doubles] | None = None) -> Figure:
    order, names = np.argsort(found.fitness, kind="stable")[: charts.MOST_ROWS], found.conditions or []
    notes = "commonest trait", [found.leaders[k] or "invalid" for k in order]
    within = ends and (ends[0][order], ends[1][order])
    figure = charts.dot_chart(
        [names[k] for k in order], {"": found.fitness[order]}, "mean fitness", ends=within, notes=notes
    )
    return _with_note(figure, found.note)


def sweep_figure(found: Swept, marks: Any = ()) -> Figure:
    """`marks` are values of the one varied parameter."""
    sides = [_side(name, values) for name, values in found.varied.items()]
    places = [np.unique(values, return_inverse=True)[1] for values in found.varied.values()]
    several = found.conditions is not None and (not sides or len(set(found.conditions)) > 1)
    if several and not sides:
        return conditions_figure(found)
    if several and len(sides) == 1:
        return _with_note(_lines_of_conditions(found, sides[0], places[0]), found.note)
    if several or len(sides) not in (1, 2) or np.prod([len(side[1]) for side in sides]) > _MOST_CELLS:
        raise QueryError("A plot shows one parameter, a grid of two, or the conditions and perhaps one; vary fewer.")
    fitness = np.full([len(side[1]) for side in sides], np.nan)
    fitness[tuple(places)] = found.fitness
    if len(sides) == 2:
        leaders = np.full(fitness.shape, None, dtype=object)
        leaders[tuple(places)] = found.leaders
        return _with_note(charts.grid_chart(sides[0], sides[1], fitness.T, "mean fitness", leaders.T), found.note)
    shares = np.full((len(found.traits), len(fitness)), np.nan)
    shares[:, places[0]] = found.shares
    ruled = charts.log10(marks).tolist() if sides[0][2] else marks
    figure = charts.course_chart(sides[0], ("mean fitness", fitness), highest(found.traits, shares), ruled)
    return _with_note(figure, found.note)


@styled()
def _lines_of_conditions(found: Swept, side: charts.Side, places: Any) -> Figure:
    names, rows = np.unique(found.conditions or [], return_inverse=True)
    grid = np.full((len(names), len(side[1])), np.nan)
    grid[rows, places] = found.fitness
    order = np.argsort(np.nan_to_num(grid, nan=np.inf).min(axis=1), kind="stable")
    figure, axes = charts.chart(3.2)
    axes.plot(side[1], grid[order[charts.MOST_LINES :]].T, color="#cfd5db", linewidth=0.7)
    charts.legend(
        figure,
        charts.draw_lines(axes, side[1], grid[order[: charts.MOST_LINES]]),
        names[order[: charts.MOST_LINES]].tolist(),
    )
    axes.set(xlabel=side[0], ylabel="mean fitness")
    if side[2]:
        charts.powers_of_ten(axes.xaxis)
    return figure
