"""Mean fitness over a grid of two parameters, in colours on an even scale."""

import math
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.reports.figures.lettering import text_height, text_width, wrapped
from loopforest.reports.figures.plots.charts import MAX_LINES, Scale, chart, powers_of_ten
from loopforest.reports.figures.style import INK, ORANGE, styled

# Values that differ by less than this share of their size may differ by rounding alone.
_ROUNDING = 1e-12
# A plateau holds at least half of the points, within this share of the colour scale.
_PLATEAU_WIDTH = 0.03
# A contour lies between each two of these quantiles of a plateau.
_CONTOUR_QUANTILES = ((0.1, 0.3), (0.45, 0.65), (0.8, 0.98))
# In points.
_NAME_WIDTH = 78
_CONTOUR_LABEL_SIZE = 7.5
_PLOT_SIZE = np.array([215, 205])  # about that of the coloured area


@styled()
def grid_chart(
    x: Scale,
    y: Scale,
    fitness: Doubles,
    commonest: Any,
    label: str,
    *,
    counted: Mask | None = None,
    optimum: float | None = None,
) -> tuple[Figure, list[str]]:
    """Plot `fitness` as colours, and name the regions of each `commonest` trait. Both have a row for each y.

    The colour scale spans the `counted` points, by default all, and the `optimum`. Only these points get names and
    contours. The sentences that come with the figure explain its marks.
    """
    figure, axes = chart(3.6)
    valid = np.isfinite(fitness)
    counted = valid if counted is None else counted & valid
    values = fitness[counted] if optimum is None else np.append(fitness[counted], optimum)
    axes.set(xlabel=x.label, ylabel=y.label)
    for scale, axis in ((x, axes.xaxis), (y, axes.yaxis)):
        if scale.logarithmic:
            powers_of_ten(axis)
        else:
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    mesh = axes.pcolormesh(x.values, y.values, fitness, shading="nearest", rasterized=True)
    if not values.size:
        return figure, ["No point gives a valid model."]

    key = _add_colour_bar(figure, mesh, values, label)
    _outline_regions(axes, mesh, commonest, valid)
    for name, _ in Counter(commonest[counted]).most_common(MAX_LINES):
        _name_region(axes, x, y, name, (commonest == name) & counted)
    key.append("A box names the commonest trait.")
    if min(fitness.shape) > 1 and not _is_constant(values):
        surface = np.ma.array(fitness, mask=~counted)
        if values.min() < 0 < values.max():
            axes.contour(x.values, y.values, surface, [0], colors=ORANGE, linestyles="dashed")
            key.append("Dashed: the contour at 0.")
        plateau = _plateau(values)
        if plateau.size:
            surface = np.ma.masked_outside(surface, plateau[0], plateau[-1])
        labelled = [_add_contour(axes, mesh, x, y, surface, level) for level in _levels_within(plateau)]
        if any(labelled):
            key.append("Dotted: contours within one colour.")
    if not valid.all():
        key.append("Blank: no valid model.")
    return figure, key


def _is_constant(values: Doubles) -> bool:
    return bool(np.ptp(values) <= _ROUNDING * np.abs(values).max())


def _add_colour_bar(figure: Figure, mesh: QuadMesh, values: Doubles, label: str) -> list[str]:
    """Spread the colours evenly over the values. If these are all the same, give a sentence that says so."""
    low, high = float(values.min()), float(values.max())
    if not _is_constant(values):
        mesh.set_norm(Normalize(low, high))
        figure.colorbar(mesh, label=label, aspect=35).ax.ticklabel_format(axis="y", useOffset=False)
        return []
    margin = abs(low) or 1.0
    mesh.set_norm(Normalize(low - margin, low + margin))
    figure.colorbar(mesh, label=label, aspect=35, ticks=[low], format="%.6g")
    return [f"The value is {low:.6g} throughout."]


def _plateau(values: Doubles) -> Doubles:
    """Give the values that get nearly the same colour, in order, or none if they are fewer than half."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + _PLATEAU_WIDTH * np.ptp(ordered), side="right")
    first = int((ends - np.arange(len(ordered))).argmax())
    plateau = ordered[first : ends[first]]
    return plateau if 2 * len(plateau) >= len(ordered) else plateau[:0]


def _levels_within(plateau: Doubles) -> list[float]:
    """Choose round levels that divide a plateau. Zero is left out, since it has a line of its own."""
    if not plateau.size:
        return []
    spans = np.quantile(plateau, _CONTOUR_QUANTILES)
    levels = [_roundest_between(*span) for span in spans if not _is_constant(span)]
    return [level for level in levels if level != 0]


def _roundest_between(low: float, high: float) -> float:
    """Find the number with the fewest digits that lies strictly between two others."""
    digits = -math.ceil(math.log10(high - low))
    while not low < round((low + high) / 2, digits) < high:
        digits += 1
    return float(round((low + high) / 2, digits))


def _add_contour(axes: Axes, mesh: QuadMesh, x: Scale, y: Scale, surface: Doubles, level: float) -> bool:
    """Draw a contour with its level on it, and say whether there was room for that. If not, it is left out."""
    background = mesh.to_rgba(np.array([level]))[0]
    colour = "white" if np.mean(background[:3]) < 0.46 else INK
    contour = axes.contour(x.values, y.values, surface, [level], colors=colour, linewidths=0.8, linestyles="dotted")
    text = f"{level:.13g}".replace("-", "−")
    pieces = [(start + end) / 2 for line in contour.allsegs[0] for start, end in pairwise(line)]
    place = _clearest_place(axes, np.reshape(pieces, (-1, 2)), text)
    if place is None:
        contour.remove()
        return False
    box = {"facecolor": background, "edgecolor": "none", "pad": 1}
    axes.text(*place, text, color=colour, size=_CONTOUR_LABEL_SIZE, ha="center", va="center", bbox=box)
    return True


def _half_size(text: str) -> Doubles:
    """Give half of the width and of the height of a label, as shares of the coloured area."""
    return np.asarray((np.array([text_width(text), text_height(text)]) / 2 + 2) / _PLOT_SIZE)


def _shares(axes: Axes, points: Any) -> Doubles:
    """Say how far across and up the coloured area these points lie."""
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    return np.asarray((points - low) / (high - low))


def _gap_to(other: Text, axes: Axes, shares: Doubles, half_size: Doubles) -> Doubles:
    """Say how far a label at each of these places would be from another. A negative gap means that they overlap."""
    gaps = np.abs(shares - _shares(axes, other.get_position())) - half_size - _half_size(other.get_text())
    return np.asarray(gaps.max(axis=1))


def _clearest_place(axes: Axes, points: Doubles, text: str) -> tuple[float, float] | None:
    """Choose the point at which a label is farthest from the edges and from other labels, if it fits at any."""
    shares, half_size = _shares(axes, points), _half_size(text)
    room = (np.minimum(shares, 1 - shares) - half_size).min(axis=1)
    for other in axes.texts:
        room = np.minimum(room, _gap_to(other, axes, shares, half_size))
    if not (room > 0).any():
        return None
    across, up = points[room.argmax()]
    return across, up


def remove_labels_at(axes: Axes, point: Doubles) -> None:
    """Remove the labels that a mark at this point would cover."""
    for label in list(axes.texts):
        distances = np.abs(_shares(axes, point) - _shares(axes, label.get_position()))
        if (distances < 1.3 * _half_size(label.get_text())).all():
            label.remove()


def _outline_regions(axes: Axes, mesh: QuadMesh, commonest: Any, valid: Mask) -> None:
    """Draw the sides between cells whose commonest traits differ."""
    corners = np.asarray(mesh.get_coordinates())
    differs_across = (commonest[:, 1:] != commonest[:, :-1]) & valid[:, 1:] & valid[:, :-1]
    differs_up = (commonest[1:] != commonest[:-1]) & valid[1:] & valid[:-1]
    upright = np.stack([corners[:-1, 1:-1][differs_across], corners[1:, 1:-1][differs_across]], axis=1)
    level = np.stack([corners[1:-1, :-1][differs_up], corners[1:-1, 1:][differs_up]], axis=1)
    sides = [*upright, *level]
    lines = LineCollection(sides, colors="white", linewidths=1, capstyle="projecting", rasterized=len(sides) > 500)
    axes.add_collection(lines, autolim=False)


def _name_region(axes: Axes, x: Scale, y: Scale, name: str, inside: Mask) -> None:
    """Write a name on the cell nearest to the centre of its region, moved as far as it takes to stay in the chart."""
    rows, columns = np.nonzero(inside)
    shares = _shares(axes, np.column_stack([x.values[columns], y.values[rows]]))
    text = wrapped(name, _NAME_WIDTH)
    half_size = _half_size(text)
    distances = np.linalg.norm(shares - shares.mean(axis=0), axis=1)
    shares = shares.clip(half_size, 1 - half_size)
    for other in axes.texts:
        # No distance reaches 2, so any free cell comes before a covered one.
        distances += 2 * (_gap_to(other, axes, shares, half_size) < 0)
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    across, up = low + shares[distances.argmin()] * (high - low)
    box = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.2"}
    axes.text(across, up, text, ha="center", va="center", bbox=box, zorder=4)
