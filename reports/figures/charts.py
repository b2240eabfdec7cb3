"""The report's charts. Logarithmic axes plot logarithms, which reach below the range of doubles."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from loopforest.engine.numerics.balls import Doubles
from loopforest.queries.analyses.solve import Result
from loopforest.reports.figures.layout import text_width
from loopforest.reports.figures.style import BLUE, ORANGE, styled

MOST_ROWS = 40
_WIDTH = 4.6
_COLOURS = (BLUE, ORANGE, "#00866b", "#a8408f", "#8a6d00", "#4aa8dd", "#555555", "#000000")
_MARKERS = "osD^v<>p"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def log10(values: Any) -> Doubles:
    """NaN where there is nothing to plot."""
    array = np.asarray(values, dtype=np.float64)
    return np.log10(np.where(array > 0, array, np.nan))


def _chart(height: float, width: float = _WIDTH) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot(axisbelow=True)


def _powers_of_ten(axis: Any) -> None:
    def label(power: float, place: object) -> str:
        return "10" + str(round(power)).translate(_SUPERSCRIPTS) if power == round(power) != 0 else f"{10**power:.3g}"

    axis.set_major_locator(MaxNLocator(6, integer=True))
    axis.set_major_formatter(FuncFormatter(label))


def _label_room(names: Sequence[str]) -> float:
    return max(map(text_width, names)) / 72


@styled()
def distribution_chart(result: Result) -> Figure:
    now, ancestral = (
        np.where(np.isfinite(v := result.log10[key]), v, np.nan) for key in ("distribution", "response_growth")
    )
    order = np.argsort(-now, kind="stable")[:MOST_ROWS]
    names, rows = [result.traits[trait] for trait in order], np.arange(len(order))
    figure, axes = _chart(1.1 + 0.19 * len(order), _WIDTH + _label_room(names))
    axes.plot(now[order], rows, "o", color=BLUE, markersize=5, label="steady state")
    axes.plot(ancestral[order], rows, "D", color=ORANGE, markerfacecolor="none", markersize=5, label="ancestral")
    axes.set(xlabel="frequency", ylim=(len(order) - 0.4, -0.6))
    axes.set_yticks(rows, names)
    axes.grid()
    _powers_of_ten(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


@styled()
def line_chart(
    x: Doubles, lines: Mapping[str, Doubles], x_label: str, y_label: str, *, log_x: bool = False, log_y: bool = False
) -> Figure:
    """Values for a logarithmic axis come as logarithms."""
    per_row = max(1, min(4, int(_WIDTH // (_label_room(list(lines)) + 0.65))))
    named = any(lines)
    figure, axes = _chart(2.7 + 0.2 * named * -(-len(lines) // per_row))
    handles = []
    for number, values in enumerate(lines.values()):
        marker = _MARKERS[number % 8] if len(x) <= 20 else ""
        handles += axes.plot(x[: len(values)], values, color=_COLOURS[number % 8], marker=marker, markersize=4)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid()
    if (x == np.arange(len(x))).all():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axis, logarithmic in ((axes.xaxis, log_x), (axes.yaxis, log_y)):
        if logarithmic:
            _powers_of_ten(axis)
    if named:
        # Matplotlib would drop a label that starts with an underscore.
        legend = figure.legend(handles, ["?"] * len(lines), loc="outside upper center", ncols=per_row)
        for text, name in zip(legend.get_texts(), lines, strict=True):
            text.set_text(name)
    return figure


@styled()
def heat_map(
    across: tuple[str, Doubles, bool], up: tuple[str, Doubles, bool], values: Doubles, label: str, log: bool
) -> Figure:
    """Each side is a name, its values, and whether they are logarithms. `values` has a row for each value `up`."""
    figure, axes = _chart(3.4)
    mesh = axes.pcolormesh(across[1], up[1], values, shading="nearest", rasterized=True)
    axes.set(xlabel=across[0], ylabel=up[0])
    bar = figure.colorbar(mesh, label=label)
    for axis, logarithmic in ((axes.xaxis, across[2]), (axes.yaxis, up[2]), (bar.ax.yaxis, log)):
        if logarithmic:
            _powers_of_ten(axis)
    return figure


@styled()
def condition_map(conditions: Sequence[str], traits: Sequence[str], logarithms: Doubles) -> Figure:
    """`logarithms` has a row a trait. A dot marks the most frequent trait under each condition."""
    width = max(3.2, 1.4 + 0.22 * len(conditions)) + _label_room(traits)
    figure, axes = _chart(max(2, 0.5 + 0.19 * len(traits)) + _label_room(conditions), width)
    image = axes.imshow(logarithms, aspect="auto", interpolation="none")
    axes.plot(np.nan_to_num(logarithms, nan=-np.inf).argmax(axis=0), "k.", markersize=4)
    axes.set_xticks(range(len(conditions)), conditions, rotation=90)
    axes.set_yticks(range(len(traits)), traits)
    _powers_of_ten(figure.colorbar(image, label="frequency").ax.yaxis)
    return figure
