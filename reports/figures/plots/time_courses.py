"""A population in time, with its phases shaded.

A `TimeCourse` has only the times that were asked for, which are often too few for a line. So the plot simulates again
at more times, if that is cheap. These include the start of each phase, where the lines have corners.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import cycle, groupby, islice
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from loopforest.engine.errors import LoopforestError, quietly
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.timeline import DiesOut
from loopforest.queries.treatments.phases import Phase, total_duration
from loopforest.queries.treatments.simulate import Setup, TimeCourse
from loopforest.reports.figures.lettering import text_width
from loopforest.reports.figures.plots import charts
from loopforest.reports.figures.plots.sweep_plots import highest_lines
from loopforest.reports.figures.style import FAINT, GREY, styled

# A large model gets the most steps that it can afford.
_STEP_COUNTS = (200, 100, 50)
# No eye could see a smaller error.
_TOLERANCE = 1e-4
# In products of an edge with a number, as `Simulation` counts them. This is a few seconds.
_MAX_WORK = 3e9
_PRODUCTS_PER_STEP = 60
_MAX_MARKS = 30
# Stretches of one phase are narrower than a line past the first number, and than a pixel past the second.
_MAX_SHADED = 100
_MAX_STRETCHES = 1000
# The strong shades of Matplotlib's twenty colours come first.
_PHASE_COLOURS = [colormaps["tab20"](index) for index in (*range(0, 20, 2), *range(1, 20, 2))]
# In points.
_AXES_WIDTH = 290
_SMALL_SIZE = 8


class _Stretch(NamedTuple):
    """A span of time under one phase."""

    start: fmpq
    end: fmpq
    label: str


class _Rows(NamedTuple):
    times: Doubles
    log_population: Doubles
    distribution: Doubles


@styled()
def time_course_figure(course: TimeCourse) -> Figure:
    """Plot the size of the population above the frequencies of the traits that rise highest."""
    setup = course._setup
    order = np.argsort(course.times, kind="stable")
    rows = _Rows(course.times[order], course.log_population[order], course.distribution[order])
    stretches: list[_Stretch] = []
    remarks: list[str] = []
    if setup is not None and course.times.max() > 0:
        first = course.times.min() if np.ptp(course.times) > 0 else 0.0
        start, end = _exact(first), _exact(course.times.max())
        stretches = list(islice(_stretches(setup.phases, start, end), _MAX_STRETCHES + 1))
        rows, remarks = _finer_rows(setup, rows, start, end, stretches)

    takeovers = [takeover.time for takeover in course.takeovers if takeover.time >= rows.times[0]]
    marks = takeovers if len(takeovers) <= _MAX_MARKS else []
    figure = charts.course_chart(
        charts.Scale("time", rows.times),
        charts.Scale("ln(population)", rows.log_population),
        highest_lines(course.traits, rows.distribution.T),
        marks,
    )
    top, bottom = figure.axes
    bottom.margins(x=0)
    top.margins(x=0)
    key: dict[str, Any] = {}
    if setup is not None:
        if setup.model.time == "discrete":
            bottom.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        if not setup.phases and setup.model.current_condition:
            remarks.insert(0, f"Under {setup.model.current_condition}.")
        if len(stretches) > _MAX_STRETCHES:
            remarks.insert(0, f"{_phases_text(setup.phases)} change too often to be shaded.")
        elif stretches:
            key, about_phases = _shade_phases(top, bottom, stretches)
            remarks = [*about_phases, *remarks]
    handles = [*key.items(), *([("takeover", Line2D([], [], **charts.MARK_STYLE))] if marks else [])]
    charts.key_below(figure, handles, remarks)
    return figure


def _exact(time: float) -> fmpq:
    """Give the fraction that a time was most likely written as, so that 0.3 is the end of three phases of 0.1."""
    return fmpq(*Fraction(repr(float(time))).as_integer_ratio())


def _stretches(phases: Sequence[Phase], start: fmpq, end: fmpq) -> Iterator[_Stretch]:
    """Yield the stretches between two times. Neighbours with the same label are one."""
    if len({phase.label for phase in phases}) == 1:
        yield _Stretch(start, end, phases[0].label)
    elif phases:
        time = (start / total_duration(phases)).floor() * total_duration(phases)
        for label, alike in groupby(cycle(phases), key=lambda phase: phase.label):
            next_time = time + total_duration(list(alike))
            if next_time > start:
                yield _Stretch(max(time, start), min(next_time, end), label)
            if next_time >= end:
                return
            time = next_time


def _times_to_plot(
    setup: Setup, start: fmpq, end: fmpq, stretches: list[_Stretch], steps: int
) -> tuple[list[fmpq], list[str]]:
    """Choose the times, and give a remark if they leave something out."""
    times = {start + (end - start) * step / steps for step in range(steps + 1)}
    period = total_duration(setup.phases)
    if len(stretches) > _MAX_STRETCHES and end - start > period * steps / 4:
        # Even steps would fall on ever other parts of the cycle, and show slow waves that are not there.
        starts_of_cycles = {(time / period).ceil() * period for time in times}
        return sorted(time for time in starts_of_cycles if time <= end), ["Lines join the starts of cycles."]
    if len(stretches) <= _MAX_STRETCHES:
        times |= {stretch.start for stretch in stretches}
    if setup.model.time == "discrete":
        times = {fmpq(time.floor()) for time in times}
    return sorted(times), []


def _finer_rows(
    setup: Setup, rows: _Rows, start: fmpq, end: fmpq, stretches: list[_Stretch]
) -> tuple[_Rows, list[str]]:
    """Give the rows to plot in place of those of the result, and any remarks on them."""
    for steps in _STEP_COUNTS:
        if len(rows.times) > steps and len(stretches) <= 1:
            return rows, []
        times, remarks = _times_to_plot(setup, start, end, stretches, steps)
        if len(setup.start) <= MAX_TRAITS or _work(setup, times) <= _MAX_WORK:
            if finer := _simulated(setup, times):
                return finer, remarks
            break
    return rows, [f"Lines join the {len(rows.times):,} times that were asked for."]


def _simulated(setup: Setup, times: list[fmpq]) -> _Rows | None:
    """Simulate at these times, or give None if that fails."""
    with quietly(), suppress(LoopforestError, DiesOut):
        if course := setup.simulation(times, _TOLERANCE).run():
            values = course.values
            return _Rows(np.array([to_float(time) for time in times]), values["log_population"], values["distribution"])
    return None


def _work(setup: Setup, times: list[fmpq]) -> float:
    """Estimate the work for a large model, which goes a step at a time, and stops at every time and phase."""
    model, end = setup.model, to_float(times[-1])
    work_per_product = max(len(model.edges) + 8 * len(model.traits), 30_000)
    if model.time == "discrete":
        return (3 * end + 10 * len(times)) * work_per_product
    steps = float(len(times))
    if setup.phases:
        steps += len(setup.phases) * end / to_float(total_duration(setup.phases))
    if steps * _PRODUCTS_PER_STEP * work_per_product <= _MAX_WORK:
        models = {id(phase.model): phase.model for phase in setup.phases}.values() or [model]
        steps += end / min(to_float(Flow(each, NonnegativeArithmetic(DOUBLE)).step) for each in models)
    return steps * _PRODUCTS_PER_STEP * work_per_product


def _phases_text(phases: Sequence[Phase | _Stretch]) -> str:
    labels = list(dict.fromkeys(phase.label for phase in phases))
    if len(labels) <= 3:
        return f"The phases ({'; '.join(labels)})"
    return f"The {len(labels):,} phases, from {labels[0]} to {labels[-1]},"


def _shade_phases(top: Axes, bottom: Axes, stretches: list[_Stretch]) -> tuple[dict[str, Patch], list[str]]:
    """Show the phases in a strip above the chart, and behind the lines. Give what the key must explain."""
    labels = list(dict.fromkeys(stretch.label for stretch in stretches))
    has_colours = len(labels) <= len(_PHASE_COLOURS)
    colour_of = dict(zip(labels, _PHASE_COLOURS, strict=False))
    if has_colours:
        colours: list[Any] = [colour_of[stretch.label] for stretch in stretches]
    else:
        colours = list(islice(cycle([GREY, FAINT]), len(stretches)))
    spans = [(to_float(stretch.start), to_float(stretch.end - stretch.start)) for stretch in stretches]

    strip = top.inset_axes((0, 1.02, 1, 0.14), xlim=top.get_xlim(), ylim=(0, 1))
    strip.set_axis_off()
    strip.broken_barh(spans, (0, 1), facecolors=colours, alpha=0.55, linewidth=0, snap=False)
    if len(stretches) <= _MAX_SHADED:
        corners = [[(start, 0), (start, 1), (start + width, 1), (start + width, 0)] for start, width in spans]
        for axes in (top, bottom):
            bands = PolyCollection(corners, facecolors=colours, alpha=0.13, linewidth=0, zorder=0)
            bands.set_transform(axes.get_xaxis_transform())
            axes.add_collection(bands, autolim=False)
            axes.grid(visible=False, axis="x")

    points_per_time = _AXES_WIDTH / sum(width for _, width in spans)
    unnamed = set()
    for stretch, (start, width) in zip(stretches, spans, strict=True):
        if width * points_per_time > 8 and text_width(stretch.label, _SMALL_SIZE) + 3 < width * points_per_time:
            strip.text(start + width / 2, 0.5, stretch.label, ha="center", va="center_baseline", size=_SMALL_SIZE)
        else:
            unnamed.add(stretch.label)
    if not unnamed:
        return {}, []
    if not has_colours:
        return {}, [f"{_phases_text(stretches)} are dark and light by turns."]
    remarks = [f"The phase changes {len(stretches) - 1:,} times."] if len(stretches) > _MAX_SHADED else []
    return {label: Patch(facecolor=colour_of[label], alpha=0.55) for label in labels}, remarks
