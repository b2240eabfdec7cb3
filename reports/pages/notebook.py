"""How models, forests and results look in Jupyter."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from loopforest.engine.errors import count_text, counted
from loopforest.engine.forests.forest import Forest
from loopforest.engine.models.model import Model
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.result import Result
from loopforest.queries.tabular import Tabular
from loopforest.queries.walks.result import Walk
from loopforest.queries.walks.steering import Steering
from loopforest.reports.figures.draw import MAX_DRAWN_TRAITS, Artist, draw, forest_panel, model_of_graph
from loopforest.reports.figures.kinds import CHAIN, LIFE_CYCLE, kind_of
from loopforest.reports.figures.life_cycle import fits_a_drawing, life_cycle
from loopforest.reports.figures.plots.chances import largest, steering_chart
from loopforest.reports.figures.plots.matrices import matrix_figure
from loopforest.reports.figures.plots.walk_plots import MAX_WHOLE_TRAITS, walk_figure
from loopforest.reports.figures.style import inline_svg
from loopforest.reports.pages import matrices
from loopforest.reports.pages.findings import trait_table
from loopforest.reports.pages.markup import capitalized, number, render

_MAX_PANELS = 4
_MAX_ROWS = 32
_MAX_COLUMNS = 9
_MAX_ENDS = 10


def html(value: object) -> str | None:
    """Show one of our objects as HTML. Any other gives None, on which Jupyter falls back to text."""
    match value:
        case Model():
            return _model_html(value)
        case Forest():
            return _forest_html(value)
        case Result():
            return _result_html(value)
        case Explanation():
            return _explanation_html(value)
        case Walk():
            return _walk_html(value)
        case Steering():
            return _steering_html(value)
        case Tabular():
            return _table_html(getattr(value, "summary", type(value).__name__), value.to_arrow())
    return None


def _model_html(model: Model) -> str:
    kind = kind_of(model)
    heading = f"{model.name or 'Model'}: {counted(len(model.traits), kind.trait)}"
    if kind is not LIFE_CYCLE:
        heading += f", {counted(len(model.edges), kind.edge)}"
    if not kind.has_mutations and fits_a_drawing(model):
        return _with_figure(heading, life_cycle(model))
    return _with_figure(heading, draw(model) if len(model.traits) <= MAX_DRAWN_TRAITS else None)


def _forest_html(forest: Forest) -> str:
    # A forest does not know its model, so it is laid out by its own edges.
    traits = sorted([forest.root, *forest.loops, *(source for source, _ in forest.edges)])
    figure = Artist(model_of_graph(traits, forest.edges)).figure([forest_panel(forest)])
    return _with_figure(f"Forest rooted at {forest.root}", figure)


def _result_html(result: Result) -> str:
    kind = kind_of(result.model)
    is_drawn = not kind.has_mutations and fits_a_drawing(result.model)
    if kind is LIFE_CYCLE:
        heading = capitalized(matrices.growth_text(result))
        table = matrices.stage_table(result, _MAX_ROWS)
    elif kind is CHAIN:
        heading = capitalized(matrices.stationary_text(result))
        table = matrices.state_table(result, _MAX_ROWS)
    else:
        condition = result.model.current_condition
        heading = f"Mean fitness{f' under {condition}' if condition else ''} is {result.mean_fitness:.10g}."
        table = trait_table(result, kind, _MAX_ROWS)
    return render(
        "notebook.html",
        heading=f"{heading} {_accuracy_text(result)}",
        notices=[table.note],
        header=table.header,
        cells=table.rows,
        explanation=None,
        svg=inline_svg(matrix_figure(result, kind), heading) if is_drawn else None,
    )


def _accuracy_text(result: Result) -> str:
    # A bound must not be rounded down.
    bound = number(1.05 * result.relative_error, digits=2)
    text = f"The {result.method} method leaves a relative error of at most {bound}."
    if result.forests != result.total_forests:
        text += (
            f" The filter keeps {count_text(result.forests or 0)} of {count_text(result.total_forests or 0)} forests, "
            f"with a truncation error of {result.truncation_error:.2g}."
        )
    return text


def _explanation_html(explanation: Explanation) -> str:
    ratio = number(explanation.ratio, explanation.log10_ratio)
    heading = f"{explanation.trait} is {ratio} times as frequent as {explanation.anchor}"
    figure = None
    if len(explanation.model.traits) <= MAX_DRAWN_TRAITS:
        figure = draw(explanation.model, explanation.forests[:_MAX_PANELS])
    return _with_figure(heading, figure, explanation)


def _walk_html(walk: Walk) -> str:
    """List the likeliest ends. A large model is drawn only on request, since its flows take time."""
    log_ends = walk.log10["ends"]
    ends = largest(log_ends, _MAX_ENDS)
    notices = list(walk.notices)
    if (count_of_ends := np.isfinite(log_ends).sum()) > len(ends):
        notices.append(f"These are the likeliest of {count_of_ends:,} ends; to_pandas() has all.")
    cells = [[walk.traits[end], number(walk.ends[end], log_ends[end], digits=6)] for end in ends]
    figure = walk_figure(walk) if len(walk.traits) <= MAX_WHOLE_TRAITS else None
    return _chances_html(walk.summary, notices, "end", cells, figure)


def _steering_html(steering: Steering) -> str:
    ranking = steering.ranking[:_MAX_ROWS]
    cells = [[" → ".join(row.sequence), number(row.chance, row.log10_chance, digits=6)] for row in ranking]
    return _chances_html(steering.summary, steering.notices, "sequence", cells, steering_chart(steering))


def _chances_html(
    heading: str, notices: Sequence[str], kind_of_row: str, cells: list[list[str]], figure: Figure | None
) -> str:
    svg = None if figure is None else inline_svg(figure, heading)
    table = {"header": [kind_of_row, "chance"], "cells": cells} if cells else {}
    return render("notebook.html", heading=heading, notices=notices, explanation=None, svg=svg, **table)


def _table_html(heading: str, table: pa.Table) -> str:
    part = table.slice(0, _MAX_ROWS).select(range(min(table.num_columns, _MAX_COLUMNS)))
    if part.shape != table.shape:
        heading += f" (A part of {len(table):,} rows and {table.num_columns:,} columns; to_pandas() has all.)"
    cells = [list(map(_cell_text, row.values())) for row in part.to_pylist()]
    return render("notebook.html", heading=heading, header=part.column_names, cells=cells, explanation=None, svg=None)


def _with_figure(heading: str, figure: Figure | None, explanation: Explanation | None = None) -> str:
    svg = None if figure is None else inline_svg(figure, heading)
    return render("notebook.html", heading=heading, explanation=explanation, svg=svg)


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return number(value, digits=6)
    if isinstance(value, list):
        return ", ".join(value)
    return str(value)
