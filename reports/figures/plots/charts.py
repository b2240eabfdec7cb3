"""The kinds of chart. Logarithmic axes plot logarithms, which reach below the range of doubles."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import product, zip_longest
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.lettering import paragraph, short_exponent, text_height, text_width, wrapped
from loopforest.reports.figures.style import BLUE, INK, ORANGE, POINTS_PER_INCH, ShownFigure, styled

MAX_ROWS = 40
# In inches. The widest still reads on a phone.
_WIDTH = 4.6
WIDEST = 4.9
# In points. Longer texts are broken into lines.
_NAME_WIDTH = 105
_NOTE_WIDTH = 78
_HEADING_WIDTH = 56
_MAX_POINTS_WITH_MARKERS = 12
# A logarithmic axis that is longer than this has ticks at 1, 2 and 5.
_DECADES_WITH_EVEN_TICKS = 0.8
COLOURS = (BLUE, ORANGE, "#00866b", "#a8408f", "#8a6d00", "#4aa8dd", "#555555", "#000000")
_MARKERS = "osD^v<>p"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
MAX_LINES = len(COLOURS)
MARK_STYLE: dict[str, Any] = {"color": INK, "linewidth": 0.6, "linestyle": (0, (2, 2))}
NOTE_SIZE = 8
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Scale(NamedTuple):
    """What an axis shows. If it is logarithmic, the values are logarithms already."""

    label: str
    values: Doubles
    logarithmic: bool = False


def log10(values: Any) -> Doubles:
    """Take logarithms, with NaN for a value that has none and so is not plotted."""
    array = np.asarray(values, dtype=np.float64)
    return np.log10(np.where(array > 0, array, np.nan))


def chart(height: float, width: float = _WIDTH) -> tuple[Figure, Axes]:
    figure = ShownFigure(figsize=(width, height), layout="constrained")
    return figure, figure.add_subplot(axisbelow=True)


def finite(values: Doubles) -> Doubles:
    """Replace infinities with NaN, which is not plotted."""
    return np.where(np.isfinite(values), values, np.nan)


class _LogarithmLocator(MaxNLocator):
    """Ticks at whole logarithms, or at those of round numbers if an axis holds fewer than two powers of ten."""

    def __init__(self, most_ticks: int) -> None:
        super().__init__(most_ticks, integer=True)
        self._linear = MaxNLocator(most_ticks - 1, steps=[1, 2, 5, 10])

    def tick_values(self, vmin: float, vmax: float) -> Any:
        if not _is_short(vmin, vmax):
            return super().tick_values(vmin, vmax)
        if abs(vmax - vmin) > _DECADES_WITH_EVEN_TICKS:
            return np.log10(np.outer([0.1, 1, 10], [1, 2, 5])).ravel() + round((vmin + vmax) / 2)
        numbers = np.asarray(self._linear.tick_values(10**vmin, 10**vmax))
        return np.log10(numbers[numbers > 0])


def _is_short(one_end: float, other_end: float) -> bool:
    """Say whether an axis of logarithms holds fewer than two powers of ten, and its numbers are ordinary doubles."""
    low, high = sorted([one_end, other_end])
    return math.floor(high) <= math.ceil(low) and abs(low) < 200


def powers_of_ten(axis: Any, most_ticks: int = 6) -> None:
    """Label an axis of logarithms with the numbers that they stand for."""

    def label(power: float, position: object) -> str:
        if power != 0 and power == round(power) and not _is_short(*axis.get_view_interval()):
            return "10" + str(round(power)).translate(_SUPERSCRIPTS)
        return short_exponent(f"{10**power:.10g}")

    axis.set_major_locator(_LogarithmLocator(most_ticks))
    axis.set_major_formatter(FuncFormatter(label))


def _widest_in_inches(names: Sequence[str]) -> float:
    return max(map(text_width, names)) / POINTS_PER_INCH


def legend(figure: Figure, handles: Sequence[Any], names: Sequence[str]) -> None:
    """Put a legend above the chart, which grows to make room."""
    width, height = figure.get_size_inches()
    names = [wrapped(name, 60 * (width - 0.8)) for name in names]
    per_row = max(1, min(4, int(width // (_widest_in_inches(names) + 0.7))))
    row_height = (max(map(text_height, names)) + 3.5) / POINTS_PER_INCH
    figure.set_size_inches(width, height + row_height * math.ceil(len(names) / per_row))
    _add_legend(figure, handles, names, loc="outside upper center", ncols=per_row, handlelength=2.6)


def _add_legend(figure: Figure, handles: Sequence[Any], names: Sequence[str], **style: Any) -> None:
    # Matplotlib would drop a label that starts with an underscore.
    box = figure.legend(handles, ["?"] * len(names), **style)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)


def _note(figure: Figure, sentences: Sequence[str]) -> str:
    return paragraph(sentences, POINTS_PER_INCH * figure.get_figwidth() - 24, NOTE_SIZE)


@styled()
def with_heading(figure: Figure, sentences: Sequence[str]) -> Figure:
    """Put sentences above the chart, which grows to make room."""
    text = _note(figure, sentences)
    figure.set_figheight(figure.get_figheight() + (text_height(text) + 6) / POINTS_PER_INCH)
    figure.suptitle(text, size=NOTE_SIZE)
    return figure


@styled()
def with_note(figure: Figure, sentences: Sequence[str], *, own_lines: bool = False) -> Figure:
    """Put sentences below the chart, which grows to make room. With `own_lines`, each starts a line."""
    if sentences:
        paragraphs = [[sentence] for sentence in sentences] if own_lines else [sentences]
        text = "\n".join(_note(figure, each) for each in paragraphs)
        figure.set_figheight(figure.get_figheight() + (text_height(text) + 6) / POINTS_PER_INCH)
        figure.supxlabel(text, size=NOTE_SIZE)
    return figure


def key_below(figure: Figure, entries: Sequence[tuple[str, Any]], sentences: Sequence[str]) -> None:
    """Put sentences and a legend of names and their samples below the chart, which grows to make room."""
    if not entries:
        with_note(figure, sentences)
        return
    width, height = figure.get_size_inches()
    names = [wrapped(name, 60 * (width - 0.8)) for name, _ in entries]
    per_row = max(1, min(5, int(width // (_widest_in_inches(names) + 0.45))))
    title = _note(figure, sentences)
    room = (max(map(text_height, names)) + 2) * math.ceil(len(names) / per_row) + text_height(title)
    figure.set_size_inches(width, height + room / POINTS_PER_INCH)
    style: dict[str, Any] = {"fontsize": NOTE_SIZE, "title_fontsize": NOTE_SIZE, "columnspacing": 1.2}
    samples = [sample for _, sample in entries]
    _add_legend(figure, samples, names, loc="outside lower center", ncols=per_row, title=title, **style)


def draw_lines(axes: Axes, x: Doubles, lines: Iterable[Doubles]) -> list[Any]:
    """Draw each line in its own colour and dashes, so that they can be told apart in grey too."""
    handles: list[Any] = []
    for number, values in enumerate(lines):
        style: dict[str, Any] = {"color": COLOURS[number % MAX_LINES], "linestyle": _DASHES[number % len(_DASHES)]}
        marker = _MARKERS[number % len(_MARKERS)] if len(x) <= _MAX_POINTS_WITH_MARKERS else ""
        handles += axes.plot(x[: len(values)], values, marker=marker, markersize=4, **style)
    axes.grid()
    return handles


@styled()
def line_chart(x: Doubles, lines: Mapping[str, Doubles], x_label: str, y_label: str) -> Figure:
    """Plot lines of logarithms against whole numbers."""
    figure, axes = chart(2.7)
    legend(figure, draw_lines(axes, x, lines.values()), list(lines))
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    powers_of_ten(axes.yaxis)
    return figure


@styled()
def course_chart(x: Scale, upper: Scale, log_frequencies: Mapping[str, Doubles], marks: Sequence[float] = ()) -> Figure:
    """Plot one quantity above the frequencies of some traits. A vertical line is ruled at each of the `marks`."""
    figure = ShownFigure(figsize=(WIDEST, 4.2), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 3])
    top.plot(x.values, upper.values, color=INK)
    top.set(ylabel=upper.label)
    top.ticklabel_format(axis="y", useOffset=False)
    top.grid()
    if log_frequencies:
        legend(figure, draw_lines(bottom, x.values, log_frequencies.values()), list(log_frequencies))
    bottom.set(xlabel=x.label, ylabel="frequency")
    powers_of_ten(bottom.yaxis)
    for axes, mark in product((top, bottom), marks):
        axes.axvline(mark, **MARK_STYLE)
    if x.logarithmic:
        powers_of_ten(bottom.xaxis)
    return figure


@styled()
def dot_chart(
    names: Sequence[str],
    series: Mapping[str, Doubles],
    label: str,
    *,
    log: bool = False,
    intervals: tuple[Doubles, Doubles] | None = None,
    notes: tuple[str, Sequence[str]] | None = None,
) -> Figure:
    """Plot a row for each name, with a dot for each of one or two series.

    `intervals` are the low and high ends of the first series, and `notes` a heading and a text for each row.
    """
    names = [wrapped(name, _NAME_WIDTH) for name in names]
    heading = ""
    remarks = []
    if notes is not None:
        heading = wrapped(notes[0], _HEADING_WIDTH)
        remarks = [wrapped(note, _NOTE_WIDTH) for note in notes[1]]
    heights = np.array([max(map(text_height, texts)) + 3 for texts in zip_longest(names, remarks, fillvalue="")])
    rows = heights.cumsum() - heights / 2
    text_room = _widest_in_inches(names) + _widest_in_inches([heading, *remarks])
    figure, axes = chart(
        height=0.75 + (heights.sum() + text_height(heading)) / POINTS_PER_INCH,
        width=max(min(3.4 + text_room, WIDEST), 2 + text_room),
    )
    if intervals is not None:
        axes.hlines(rows, *intervals, color=BLUE, linewidth=1.4)
    styles: list[dict[str, Any]] = [{"color": BLUE, "marker": "o"}, {"color": ORANGE, "marker": "D", "mfc": "none"}]
    handles = []
    for values, style in zip(series.values(), styles, strict=False):
        handles += axes.plot(values, rows, ls="", ms=4.5, **style)
    axes.set(xlabel=label, ylim=(heights.sum() + 2, -2))
    axes.set_yticks(rows, names)
    axes.grid()
    # Long names leave room for fewer ticks.
    if log:
        powers_of_ten(axes.xaxis, 6 if text_room < 1.5 else 4)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5 if text_room < 2 else 3))
        axes.ticklabel_format(axis="x", useOffset=False)
    if notes is not None:
        _write_on_the_right(axes, rows, heading, remarks)
    if len(series) > 1:
        legend(figure, handles, list(series))
    return figure


def _write_on_the_right(axes: Axes, rows: Doubles, heading: str, remarks: Sequence[str]) -> None:
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, remarks)
    axes.annotate(heading, (1, 1), (3.5, 2), "axes fraction", "offset points", va="bottom", style="italic")
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
