"""Draw panels of arrows and loops between the traits of a layout."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Rectangle

from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.layout import Layout
from loopforest.reports.figures.lettering import FONT_SIZE, text_width
from loopforest.reports.figures.style import BLUE, FAINT, GREY, INK, ORANGE, ShownFigure, styled

NamedEdge = tuple[str, str]
_TITLE_HEIGHT, _CAPTION_HEIGHT, _GAP = 16, 18, 8
_PAGE_WIDTH = 920
_HEAD, _LOOP_RADIUS = 6.0, 5.5


@dataclass(frozen=True)
class Panel:
    """`faint` edges give context, without arrowheads. With `lit`, the other traits are dimmed."""

    edges: Sequence[NamedEdge]
    loops: Sequence[str] = ()
    root: str | None = None
    title: str = ""
    faint: Sequence[NamedEdge] = ()
    lit: Collection[str] | None = None
    shares: Sequence[float] | None = None  # of the edges, which set their widths


def diagram(
    layout: Layout, panels: Sequence[Panel], slow: Collection[NamedEdge], columns: int | None = None, caption: str = ""
) -> Figure:
    with styled():
        titles = max(text_width(panel.title) + 12 for panel in panels)
        titled = any(panel.title for panel in panels)
        cell = np.array([max(layout.size[0], titles), layout.size[1] + _TITLE_HEIGHT * titled])
        if columns is None:
            columns = max(int(_PAGE_WIDTH // (cell[0] + _GAP)), round(math.sqrt(len(panels) * cell[1] / cell[0])), 1)
            columns = math.ceil(len(panels) / math.ceil(len(panels) / columns))
        rows = math.ceil(len(panels) / columns)
        columns = min(columns, len(panels))
        below = _CAPTION_HEIGHT * bool(caption)
        size = (cell + _GAP) * (columns, rows) + (_GAP, _GAP + below)
        size[0] = max(size[0], text_width(caption, FONT_SIZE - 1) + 2 * _GAP)
        figure = ShownFigure(figsize=(size[0] / 72, size[1] / 72))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
        axes.set_axis_off()
        for number, panel in enumerate(panels):
            corner = (cell + _GAP) * (number % columns, rows - 1 - number // columns) + (_GAP, _GAP + below)
            if titled:
                axes.add_artist(Rectangle(tuple(corner), *cell, fill=False, edgecolor=FAINT))
                axes.text(
                    corner[0] + cell[0] / 2, corner[1] + cell[1] - 10, panel.title, ha="center", va="center", color=INK
                )
            _draw_panel(axes, layout, corner + np.array([(cell[0] - layout.size[0]) / 2, 0]), panel, slow)
        if caption:
            axes.text(_GAP, _GAP, caption, size=FONT_SIZE - 1, color=INK)
    return figure


def _draw_panel(axes: Axes, layout: Layout, corner: Doubles, panel: Panel, slow: Collection[NamedEdge]) -> None:
    number = {name: trait for trait, name in enumerate(layout.names)}
    present = set(panel.edges)
    lines = [_edge(layout, number[s], number[t], (t, s) in present) for s, t in panel.edges]
    lines += [_loop(layout, number[trait]) for trait in panel.loops]
    colours = [GREY if edge in slow else INK for edge in panel.edges] + [ORANGE] * len(panel.loops)
    pairs = {tuple(sorted((number[source], number[target]))) for source, target in panel.faint}
    context = [corner + _edge(layout, source, target, False) for source, target in sorted(pairs)]
    crowded = len(panel.edges) > 3 * len(layout.names)
    axes.add_collection(LineCollection(context, colors=FAINT, linewidths=0.7, zorder=0), autolim=False)
    widths = [0.5 if crowded else 1.1] * len(lines) if panel.shares is None else [0.3 + 7 * own for own in panel.shares]
    arrows = [_arrow(corner + line, max(_HEAD - crowded, 2 * width)) for line, width in zip(lines, widths, strict=True)]
    shafts, heads = zip(*arrows, strict=True) if lines else ((), ())
    axes.add_collection(LineCollection(shafts, colors=colours, linewidths=widths), autolim=False)
    axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0), autolim=False)
    for name, label, centre, half in zip(
        layout.names, layout.labels, corner + layout.centres, layout.halves, strict=True
    ):
        rooted, dim = name == panel.root, panel.lit is not None and name not in panel.lit
        box = FancyBboxPatch(
            tuple(centre - half), 2 * half[0], 2 * half[1], "round,pad=0,rounding_size=6", zorder=3, linewidth=0.9
        )
        box.set(facecolor=BLUE if rooted else "white", edgecolor=BLUE if rooted else FAINT if dim else INK)
        axes.add_artist(box)
        colour = "white" if rooted else "#6b7580" if dim else INK
        axes.text(
            centre[0],
            centre[1],
            label,
            ha="center",
            va="center" if "\n" in label else "center_baseline",
            color=colour,
            zorder=4,
        )


def _edge(layout: Layout, source: int, target: int, paired: bool) -> Doubles:
    """Points along an edge, from box to box. One of a pair keeps to its right."""
    start, end = layout.centres[source], layout.centres[target]
    way = (end - start) / math.dist(start, end)
    right = np.array([way[1], -way[0]])
    if layout.along is not None:
        # From side to side, so that no edge crosses its own layer. Each arrives at its own place.
        onward = np.eye(2)[layout.along]
        sideways, rise = np.sign(way) * onward, (6.5, 14)[layout.along] * way * (1 - onward)
        ends = [
            start + (layout.halves[source] + 1) * sideways + rise,
            end - (layout.halves[target] + 1) * sideways - rise,
        ]
        return np.asarray(ends + right * 1.4 * paired)
    along = np.linspace(0, 1, 120)[:, None]
    straight = start + (end - start) * along + right * 2.8 * paired
    for bend in (0, 16, -16, 30, -30, 0):
        points = straight + right * bend * 4 * along * (1 - along)
        inside = (np.abs(points[:, None] - layout.centres) < layout.halves + 2).all(axis=2)
        if not np.delete(inside, [source, target], axis=1).any():
            break
    points = points[~(inside[:, source] | inside[:, target])]
    return np.asarray(points if bend else points[[0, -1]])


def _loop(layout: Layout, trait: int) -> Doubles:
    """Above the box, or below it for traits on the lower side of an open layout."""
    low = layout.along is None and layout.centres[trait, 1] < layout.size[1] / 2 - 1
    angles = np.radians(np.linspace(225, -55, 40))
    circle = _LOOP_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)]) + (0, layout.halves[trait, 1] + 4.6)
    return np.asarray(layout.centres[trait] + circle * (1, -1 if low else 1))


def _arrow(line: Doubles, head: float) -> tuple[Doubles, Doubles]:
    """The shaft and the triangle at its end."""
    head = min(head, 4.5) if np.ptp(line, axis=0).max() < 3 * _LOOP_RADIUS else head
    shaft = line[
        : np.flatnonzero(np.linalg.norm(line - line[-1], axis=1) >= min(head, math.dist(line[0], line[-1])))[-1] + 1
    ]
    way = (line[-1] - shaft[-1]) / math.dist(line[-1], shaft[-1])
    base, across = line[-1] - way * head, np.array([way[1], -way[0]]) * head * 0.4
    return np.vstack([shaft, base + way]), np.array([line[-1], base + across, base - across])
