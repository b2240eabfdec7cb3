"""The kinds of chart. Logarithmic axes plot logarithms, which reach below the range of doubles."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import product, zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.lettering import FONT_SIZE, text_height, text_width, wrapped
from loopforest.reports.figures.style import BLUE, INK, ORANGE, ShownFigure, styled

# An axis: its name, its values, and whether they are logarithms.
Side = tuple[str, Doubles, bool]

MOST_ROWS = 40
# In inches. The widest still reads on a phone.
_WIDTH, WIDEST = 4.6, 4.9
_NAME, _NOTE = 105, 78
COLOURS = (BLUE, ORANGE, "#00866b", "#a8408f", "#8a6d00", "#4aa8dd", "#555555", "#000000")
_MARKERS = "osD^v<>p"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
MOST_LINES = len(COLOURS)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def log10(values: Any) -> Doubles:
    """NaN where there is nothing to plot."""
    array = np.asarray(values, dtype=np.float64)
    return np.log10(np.where(array > 0, array, np.nan))


def chart(height: float, width: float = _WIDTH) -> tuple[Figure, Axes]:
    figure = ShownFigure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot(axisbelow=True)


def finite(values: Doubles) -> Doubles:
    return np.where(np.isfinite(values), values, np.nan)


def powers_of_ten(axis: Any, most: int = 6) -> None:
    def label(power: float, place: object) -> str:
        return "10" + str(round(power)).translate(_SUPERSCRIPTS) if power == round(power) != 0 else f"{10**power:.3g}"

    axis.set_major_locator(MaxNLocator(most, integer=True))
    axis.set_major_formatter(FuncFormatter(label))


def label_room(names: Sequence[str]) -> float:
    return max(map(text_width, names)) / 72


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Above the chart, which grows to make room."""
    width, height = figure.get_size_inches()
    names = [wrapped(name, 60 * (width - 0.8)) for name in names]
    per_row = max(1, min(4, int(width // (label_room(names) + 0.7))))
    figure.set_size_inches(width, height + (max(map(text_height, names)) + 3.5) / 72 * -(-len(names) // per_row))
    # Matplotlib would drop a label that starts with an underscore.
    made = figure.legend(handles, ["?"] * len(names), loc="outside upper center", ncols=per_row, handlelength=2.6)
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set_text(name)


def draw_lines(axes: Axes, x: Doubles, lines: Iterable[Doubles]) -> list[Any]:
    """Each has its own colour and dashes, so they can be told apart in grey too."""
    handles: list[Any] = []
    for number, values in enumerate(lines):
        style: dict[str, Any] = {"color": COLOURS[number % MOST_LINES], "linestyle": _DASHES[number % len(_DASHES)]}
        marker = _MARKERS[number % len(_MARKERS)] if len(x) <= 12 else ""
        handles += axes.plot(x[: len(values)], values, marker=marker, markersize=4, **style)
    axes.grid()
    return handles


@styled()
def line_chart(x: Doubles, lines: Mapping[str, Doubles], x_label: str, y_label: str) -> Figure:
    """Whole numbers against logarithms."""
    figure, axes = chart(2.7)
    legend(figure, draw_lines(axes, x, lines.values()), list(lines))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    powers_of_ten(axes.yaxis)
    return figure


@styled()
def course_chart(
    side: Side, above: tuple[str, Doubles], logarithms: Mapping[str, Doubles], marks: Sequence[float] = ()
) -> Figure:
    """One quantity, over the frequencies of some traits. `marks` are places to rule a line at."""
    figure = ShownFigure(figsize=(WIDEST, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    top.plot(side[1], above[1], color=INK)
    top.set(ylabel=above[0])
    top.ticklabel_format(axis="y", useOffset=False)
    top.grid()
    if logarithms:
        legend(figure, draw_lines(bottom, side[1], logarithms.values()), list(logarithms))
    bottom.set(xlabel=side[0], ylabel="frequency")
    powers_of_ten(bottom.yaxis)
    for axes, place in product((top, bottom), marks):
        axes.axvline(place, color=INK, linewidth=0.6, linestyle=(0, (2, 2)))
    if side[2]:
        powers_of_ten(bottom.xaxis)
    return figure


@styled()
def dot_chart(
    names: Sequence[str],
    series: Mapping[str, Doubles],
    label: str,
    *,
    log: bool = False,
    ends: tuple[Doubles, Doubles] | None = None,
    notes: tuple[str, Sequence[str]] | None = None,
) -> Figure:
    """A row a name. `ends` are intervals of the first series, and `notes` a heading and a text for each row."""
    names = [wrapped(name, _NAME) for name in names]
    heading, *remarks = [wrapped(notes[0], 56), *(wrapped(note, _NOTE) for note in notes[1])] if notes else [""]
    heights = np.array([max(map(text_height, own)) + 3 for own in zip_longest(names, remarks, fillvalue="")])
    rows, room = heights.cumsum() - heights / 2, label_room(names) + label_room([heading, *remarks])
    tall = 0.75 + (heights.sum() + text_height(heading)) / 72
    figure, axes = chart(tall, max(min(3.4 + room, WIDEST), 2 + room))
    if ends is not None:
        axes.hlines(rows, *ends, color=BLUE, linewidth=1.4)
    styles: list[dict[str, Any]] = [{"color": BLUE, "marker": "o"}, {"color": ORANGE, "marker": "D", "mfc": "none"}]
    handles = [
        axes.plot(own, rows, ls="", ms=4.5, **style)[0] for own, style in zip(series.values(), styles, strict=False)
    ]
    axes.set(xlabel=label, ylim=(heights.sum() + 2, -2))
    axes.set_yticks(rows, names)
    axes.grid()
    if log:
        powers_of_ten(axes.xaxis, 6 if room < 1.5 else 4)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5 if room < 2 else 3))
        axes.ticklabel_format(axis="x", useOffset=False)
    if notes is not None:
        right = axes.secondary_yaxis("right")
        right.set_yticks(rows, remarks)
        axes.annotate(heading, (1, 1), (3.5, 2), "axes fraction", "offset points", va="bottom", style="italic")
        right.tick_params(length=0)
        right.spines["right"].set_visible(False)
    if len(series) > 1:
        legend(figure, handles, list(series))
    return figure


@styled()
def grid_chart(across: Side, up: Side, values: Doubles, label: str, leaders: Any = None) -> Figure:
    """`values` has a row for each value `up`, and so has `leaders`, whose names label their regions."""
    figure, axes = chart(3.6)
    valid = np.isfinite(values)
    known = values[valid]
    # Colours go by rank, so that a few extreme points do not leave the rest alike.
    levels = np.unique(np.quantile(known, np.linspace(0, 1, 13))) if known.size else known
    norm = BoundaryNorm(levels, 256) if len(levels) > 2 else None
    mesh = axes.pcolormesh(across[1], up[1], values, shading="nearest", rasterized=True, norm=norm)
    axes.set(xlabel=across[0], ylabel=up[0])
    digits = next((k for k in range(3, 10) if len({f"{level:.{k}g}" for level in levels}) == len(levels)), 10)
    figure.colorbar(mesh, label=label, format=f"%.{digits}g", aspect=35)
    if known.size and known.min() < 0 < known.max() and min(values.shape) > 1:
        axes.contour(across[1], up[1], np.ma.array(values, mask=~valid), [0], colors=ORANGE, linestyles="dashed")
        axes.set_title(f"dashed: {label} 0", size=FONT_SIZE)
    for name in [] if leaders is None else [own for own, _ in Counter(leaders.flat).most_common(MOST_LINES) if own]:
        inside = leaders == name
        if not inside[valid].all() and min(inside.shape) > 1:
            axes.contour(across[1], up[1], np.ma.array(inside, mask=~valid), [0.5], colors="white", linewidths=1.2)
        places = np.argwhere(inside)
        row, column = places[((places - places.mean(axis=0)) ** 2).sum(axis=1).argmin()]
        box = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.2"}
        axes.text(across[1][column], up[1][row], wrapped(name, _NOTE), ha="center", va="center", bbox=box)
    for axis, side in ((axes.xaxis, across), (axes.yaxis, up)):
        if side[2]:
            powers_of_ten(axis)
    return figure
