"""Draw a matrix as demographers do: its stages in a row, and an arrow for each entry.

An arrow to the next stage is straight. One that leads back arches over the row, one that skips ahead passes under it,
and a stage's entry for itself is a loop below its box. Lengths are in points.
"""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.reports.figures.lettering import FONT_SIZE, short_exponent, text_height, text_width, wrapped
from loopforest.reports.figures.style import BLUE, INK, POINTS_PER_INCH, ShownFigure, styled

Pair = tuple[int, int]

_MAX_STAGES = 10
_MAX_ARROWS_BETWEEN_STAGES = 20
_NAME_WIDTH = 56
_LABEL_SIZE = FONT_SIZE - 1
_GAP = 44
_LOOP_DEPTH = 24
_LOWEST_ARCH, _ARCH_STEP = 18, 26
_MARGIN = 12
_THINNEST, _WIDEST = 0.7, 4.2


def fits_a_drawing(model: Model) -> bool:
    return len(model.traits) <= _MAX_STAGES and len(model.edges) <= _MAX_ARROWS_BETWEEN_STAGES


def transitions(model: Model) -> dict[Pair, float]:
    """Give the entries that are not zero, by source and target. Only a step in discrete time has a diagonal to show."""
    pairs = zip(model.graph.sources.tolist(), model.graph.targets.tolist(), strict=True)
    entries = dict(zip(pairs, model.mutation_rates().tolist(), strict=True))
    if model.time == "discrete":
        with working_precision(LADDER[0]):
            entries |= {(stage, stage): to_float(model.diagonal_entry(stage)) for stage in range(len(model.traits))}
    return {pair: entry for pair, entry in entries.items() if entry != 0}


@styled()
def life_cycle(model: Model, weights: Mapping[Pair, float] | None = None) -> Figure:
    """Draw each entry as an arrow with its value. The `weights` set the arrows' widths."""
    names = [wrapped(name, _NAME_WIDTH) for name in model.traits]
    half_size = np.array([max(*map(text_width, names), 20) + 12, max(map(text_height, names)) + 11]) / 2
    centres = np.arange(len(names)) * (2 * half_size[0] + _GAP)
    entries = transitions(model)
    curves = {pair: _curve(pair, entries, centres, half_size) for pair in entries}

    corners = np.array([-half_size, half_size]) + np.array([[centres[0], 0], [centres[-1], 0]])
    points = np.vstack([corners, *curves.values()])
    low, high = points.min(axis=0) - (_MARGIN, _MARGIN + 6), points.max(axis=0) + _MARGIN
    width, height = (high - low) / POINTS_PER_INCH
    figure = ShownFigure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()

    for name, centre in zip(names, centres, strict=True):
        corner = (centre - half_size[0], -half_size[1])
        box = FancyBboxPatch(corner, 2 * half_size[0], 2 * half_size[1], "round,pad=0,rounding_size=6")
        box.set(facecolor="white", edgecolor=INK, linewidth=0.9)
        axes.add_artist(box)
        axes.text(centre, 0, name, ha="center", va="center", color=INK)
    heaviest = max(weights.values(), default=0) if weights else 0
    for pair, curve in curves.items():
        weight = max(weights.get(pair, 0), 0) / heaviest if weights and heaviest > 0 else 0.1
        _draw_arrow(axes, curve, _THINNEST + (_WIDEST - _THINNEST) * weight)
        _write_entry(axes, pair, curve, entries[pair])
    return figure


def _curve(pair: Pair, pairs: Collection[Pair], centres: Doubles, half_size: Doubles) -> Doubles:
    """Give points along an arrow, which is a cubic Bézier curve."""
    source, target = pair
    start, end = centres[source], centres[target]
    half_width, half_height = half_size
    if target == source + 1:
        return np.linspace((start + half_width, 0), (end - half_width - 1, 0), 101)
    if target == source:
        side, depth = -half_height, -half_height - _LOOP_DEPTH * 4 / 3
        controls = [(start - 5, side), (start - 19, depth), (start + 19, depth), (start + 5, side - 1)]
    else:
        # Each further stage adds less height, or a long arch would tower over the row.
        extra_rise = _ARCH_STEP * (abs(target - source) - 1) ** 0.7
        if target < source:
            # A longer arch lands further left, so that the arches to one stage nest and their heads stay apart.
            arrivals = sorted(other for other, goal in pairs if goal == target and other > target)
            places = np.linspace(half_width - 3, 3 - half_width, max(len(arrivals), 3))
            side, rise = half_height + 1, _LOWEST_ARCH + extra_rise
            start, end = start - half_width / 2, end + places[arrivals.index(source)]
        else:
            side, rise = -half_height - 1, -_LOOP_DEPTH - extra_rise
            start, end = start + half_width - 2, end - half_width + 2
        top = side + rise * 4 / 3
        lean = (end - start) * 0.12
        controls = [(start, side), (start + lean, top), (end - lean, top), (end, side)]
    t = np.linspace(0, 1, 101)[:, None]
    basis = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.asarray(basis @ np.array(controls))


def _draw_arrow(axes: Axes, curve: Doubles, width: float) -> None:
    tip = curve[-1]
    head_length = 4.5 + 1.1 * width
    shaft = curve[: np.flatnonzero(np.linalg.norm(curve - tip, axis=1) >= head_length)[-1] + 1]
    along = tip - shaft[-1]
    across = np.array([along[1], -along[0]]) / np.linalg.norm(along) * (1.8 + 0.75 * width)
    axes.plot(*np.vstack([shaft, shaft[-1] + 0.1 * along]).T, color=BLUE, linewidth=width, solid_capstyle="butt")
    axes.add_artist(Polygon([tip, shaft[-1] + across, shaft[-1] - across], facecolor=BLUE, linewidth=0))


def _write_entry(axes: Axes, pair: Pair, curve: Doubles, entry: float) -> None:
    """Write the value over a straight arrow, under a loop, and on an arch."""
    source, target = pair
    x, y = curve[len(curve) // 2]
    box = None
    if target == source + 1:
        x, y = x - 2, y + 9
    elif target == source:
        y -= 8
    else:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.2}
    text = f"{entry:.0f}" if 1e4 <= entry < 1e6 else short_exponent(f"{entry:.4g}")
    axes.text(x, y, text, ha="center", va="center", size=_LABEL_SIZE, color=INK, bbox=box, zorder=4)
