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
from loopforest.reports.figures.style import BLUE, FAINT, GREY, INK, ORANGE, POINTS_PER_INCH, ShownFigure, styled

NamedEdge = tuple[str, str]
# Lengths are in points.
_TITLE_HEIGHT = 16
_CAPTION_HEIGHT = 18
_GAP = 8
_PAGE_WIDTH = 920
_HEAD_LENGTH = 6.0
_LOOP_RADIUS = 5.5
_DIM_TEXT = "#6b7580"
# How far an edge bows out to pass other boxes, in the order tried. If none helps, it stays straight.
_BENDS = (0, 16, -16, 30, -30, 0)


@dataclass(frozen=True)
class Panel:
    """One picture of the traits. `faint_edges` give context, and traits that are not `highlighted` are dimmed."""

    edges: Sequence[NamedEdge]
    loops: Sequence[str] = ()
    root: str | None = None
    title: str = ""
    faint_edges: Sequence[NamedEdge] = ()
    highlighted: Collection[str] | None = None
    shares: Sequence[float] | None = None  # of the edges, which set their widths


def diagram(
    layout: Layout, panels: Sequence[Panel], slow: Collection[NamedEdge], columns: int | None = None, caption: str = ""
) -> Figure:
    """Draw the panels in a grid, with the `slow` edges in grey."""
    with styled():
        title_width = max(text_width(panel.title) + 12 for panel in panels)
        has_titles = any(panel.title for panel in panels)
        title_height = _TITLE_HEIGHT if has_titles else 0
        cell = np.array([max(layout.size[0], title_width), layout.size[1] + title_height])
        if columns is None:
            columns = _column_count(len(panels), cell)
        rows = math.ceil(len(panels) / columns)
        columns = min(columns, len(panels))
        margin = (_GAP, _GAP + _CAPTION_HEIGHT) if caption else (_GAP, _GAP)
        size = (cell + _GAP) * (columns, rows) + margin
        size[0] = max(size[0], text_width(caption, FONT_SIZE - 1) + 2 * _GAP)

        figure = ShownFigure(figsize=(size[0] / POINTS_PER_INCH, size[1] / POINTS_PER_INCH))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
        axes.set_axis_off()
        for number, panel in enumerate(panels):
            row, column = divmod(number, columns)
            corner = (cell + _GAP) * (column, rows - 1 - row) + margin
            if has_titles:
                _draw_frame(axes, corner, cell, panel.title)
            origin = corner + np.array([(cell[0] - layout.size[0]) / 2, 0])
            _draw_faint_edges(axes, layout, origin, panel)
            _draw_arrows(axes, layout, origin, panel, slow)
            _draw_traits(axes, layout, origin, panel)
        if caption:
            axes.text(_GAP, _GAP, caption, size=FONT_SIZE - 1, color=INK)
    return figure


def _column_count(panels: int, cell: Doubles) -> int:
    """Fill the width of a page, or make a square if that is wider. Then even out the rows."""
    on_a_page = int(_PAGE_WIDTH // (cell[0] + _GAP))
    in_a_square = round(math.sqrt(panels * cell[1] / cell[0]))
    rows = math.ceil(panels / max(on_a_page, in_a_square, 1))
    return math.ceil(panels / rows)


def _draw_frame(axes: Axes, corner: Doubles, cell: Doubles, title: str) -> None:
    axes.add_artist(Rectangle(tuple(corner), *cell, fill=False, edgecolor=FAINT))
    axes.text(corner[0] + cell[0] / 2, corner[1] + cell[1] - 10, title, ha="center", va="center", color=INK)


def _draw_faint_edges(axes: Axes, layout: Layout, origin: Doubles, panel: Panel) -> None:
    """Draw one line without a head for each pair of traits, whichever way its edges run."""
    number = {name: trait for trait, name in enumerate(layout.names)}
    pairs = {tuple(sorted((number[source], number[target]))) for source, target in panel.faint_edges}
    lines = [origin + _edge_line(layout, source, target, paired=False) for source, target in sorted(pairs)]
    axes.add_collection(LineCollection(lines, colors=FAINT, linewidths=0.7, zorder=0), autolim=False)


def _draw_arrows(axes: Axes, layout: Layout, origin: Doubles, panel: Panel, slow: Collection[NamedEdge]) -> None:
    number = {name: trait for trait, name in enumerate(layout.names)}

    edges = set(panel.edges)
    lines = [
        _edge_line(layout, number[source], number[target], paired=(target, source) in edges)
        for source, target in panel.edges
    ]
    lines += [_loop_line(layout, number[trait]) for trait in panel.loops]
    colours = [GREY if edge in slow else INK for edge in panel.edges] + [ORANGE] * len(panel.loops)
    crowded = len(panel.edges) > 3 * len(layout.names)
    if panel.shares is None:
        widths = [0.5 if crowded else 1.1] * len(lines)
    else:
        widths = [0.3 + 7 * share for share in panel.shares]
    head_length = _HEAD_LENGTH - 1 if crowded else _HEAD_LENGTH
    arrows = [_arrow(origin + line, max(head_length, 2 * width)) for line, width in zip(lines, widths, strict=True)]
    shafts = [shaft for shaft, _ in arrows]
    heads = [head for _, head in arrows]
    axes.add_collection(LineCollection(shafts, colors=colours, linewidths=widths), autolim=False)
    axes.add_collection(PolyCollection(heads, facecolors=colours, linewidths=0), autolim=False)


def _draw_traits(axes: Axes, layout: Layout, origin: Doubles, panel: Panel) -> None:
    boxes = zip(layout.names, layout.labels, origin + layout.centres, layout.half_sizes, strict=True)
    for name, label, centre, half_size in boxes:
        fill, outline, text_colour = _trait_colours(name, panel)
        width, height = 2 * half_size
        box = FancyBboxPatch(
            tuple(centre - half_size), width, height, "round,pad=0,rounding_size=6", zorder=3, linewidth=0.9
        )
        box.set(facecolor=fill, edgecolor=outline)
        axes.add_artist(box)
        alignment = "center" if "\n" in label else "center_baseline"
        axes.text(centre[0], centre[1], label, ha="center", va=alignment, color=text_colour, zorder=4)


def _trait_colours(name: str, panel: Panel) -> tuple[str, str, str]:
    """Choose the colours of a box's fill, outline and text."""
    if name == panel.root:
        return BLUE, BLUE, "white"
    if panel.highlighted is not None and name not in panel.highlighted:
        return "white", FAINT, _DIM_TEXT
    return "white", INK, INK


def _edge_line(layout: Layout, source: int, target: int, *, paired: bool) -> Doubles:
    """Give points along an edge, from box to box. One that is `paired` with its reverse keeps to its right."""
    start, end = layout.centres[source], layout.centres[target]
    direction = (end - start) / math.dist(start, end)
    right = np.array([direction[1], -direction[0]])
    if layout.layer_axis is not None:
        # From side to side, so that no edge crosses its own layer. Each arrives at its own place.
        onward = np.eye(2)[layout.layer_axis]
        outward = np.sign(direction) * onward
        along_side = (6.5, 14)[layout.layer_axis] * direction * (1 - onward)
        tail = start + (layout.half_sizes[source] + 1) * outward + along_side
        tip = end - (layout.half_sizes[target] + 1) * outward - along_side
        ends = np.array([tail, tip])
        return ends + right * 1.4 if paired else ends

    progress = np.linspace(0, 1, 120)[:, None]
    straight = start + (end - start) * progress
    if paired:
        straight += right * 2.8
    for bend in _BENDS:
        points = straight + right * bend * 4 * progress * (1 - progress)
        in_box = (np.abs(points[:, None] - layout.centres) < layout.half_sizes + 2).all(axis=2)
        if not np.delete(in_box, [source, target], axis=1).any():
            break
    points = points[~(in_box[:, source] | in_box[:, target])]
    return np.asarray(points if bend else points[[0, -1]])


def _loop_line(layout: Layout, trait: int) -> Doubles:
    """Give points along a loop. It is above the box, except in the lower half of a layout without layers."""
    below = layout.layer_axis is None and layout.centres[trait, 1] < layout.size[1] / 2 - 1
    angles = np.radians(np.linspace(225, -55, 40))
    circle = _LOOP_RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    circle[:, 1] += layout.half_sizes[trait, 1] + 4.6
    if below:
        circle[:, 1] *= -1
    return np.asarray(layout.centres[trait] + circle)


def _arrow(line: Doubles, head_length: float) -> tuple[Doubles, Doubles]:
    """Turn a line into a shaft and the triangle at its end. Loops and short edges get a small triangle."""
    if np.ptp(line, axis=0).max() < 3 * _LOOP_RADIUS:
        head_length = min(head_length, 4.5)
    tip = line[-1]
    outside_head = np.linalg.norm(line - tip, axis=1) >= min(head_length, math.dist(line[0], tip))
    shaft = line[: np.flatnonzero(outside_head)[-1] + 1]
    direction = (tip - shaft[-1]) / math.dist(tip, shaft[-1])
    base = tip - direction * head_length
    across = np.array([direction[1], -direction[0]]) * head_length * 0.4
    return np.vstack([shaft, base + direction]), np.array([tip, base + across, base - across])
