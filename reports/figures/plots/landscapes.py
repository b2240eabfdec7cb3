"""Pictures of a steady state: the whole landscape if it is small, and views that scale if it is not."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.analyses.result import Result
from loopforest.reports.figures.layout import mutation_counts
from loopforest.reports.figures.lettering import (
    FONT_SIZE,
    LINE_HEIGHT,
    LabelPlace,
    LabelRoom,
    short_exponent,
    text_height,
    text_width,
    wrapped,
)
from loopforest.reports.figures.plots.charts import MAX_ROWS, WIDEST, chart, dot_chart, finite, powers_of_ten
from loopforest.reports.figures.style import BLUE, GREY, INK, ORANGE, POINTS_PER_INCH, styled

# Numbers of traits, at which the picture of a landscape changes its style.
_FEW_TRAITS = 6
_ALL_NAMED = 16
_MAX_LARGE_DOTS = 32
MAX_NAMED_TRAITS = 64
_MAX_NAMED_PEAKS = 6
_LONGEST_KEY = 32
# In points. A dot that must be named may be a large triangle or square.
_PLAIN_RADIUS = 3.5
_MARK_RADIUS = 4.5
_LABEL_SIZE = 8
_SMALL_LABEL_SIZE = 7
_WIDEST_LABEL = 36


def growth_label(model: Model) -> str:
    return "factor per step" if model.time == "discrete" else "growth rate"


def commonest(result: Result) -> int:
    return int(np.nan_to_num(result.log10["distribution"], nan=-np.inf).argmax())


def peaks(model: Model) -> Mask:
    """Mark the traits that no mutation joins to a fitter one. A dead end below its source is no peak."""
    growth = model.growth_rates()
    graph = model.graph
    occurs = model.mutation_rates() > 0
    is_peak = np.ones(len(model.traits), dtype=np.bool_)
    for traits, neighbours in ((graph.sources, graph.targets), (graph.targets, graph.sources)):
        is_peak[traits[(growth[neighbours] > growth[traits]) & occurs]] = False
    return is_peak


def distances(model: Model, origin: int) -> Index:
    """Count the mutations from `origin`, in either direction if it does not lead to all. Unjoined traits get −1."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    graph = model.graph
    # Before 1.15, SciPy's searches take only 32-bit indices.
    ends = graph.sources.astype(np.int32, copy=False), graph.targets.astype(np.int32, copy=False)
    adjacency = sparse.csr_array((np.ones(len(graph.sources)), ends), (graph.n, graph.n))
    steps = shortest_path(adjacency, method="D", directed=True, indices=origin)
    if np.isinf(steps).any():
        steps = shortest_path(adjacency, method="D", directed=False, indices=origin)
    return np.asarray(np.nan_to_num(steps, posinf=-1).astype(np.int64))


@styled()
def landscape(result: Result) -> Figure:
    """Plot growth upwards, mutations across and frequency as colour. Peaks are triangles."""
    model = result.model
    n = len(model.traits)
    log_frequencies = finite(result.log10["distribution"])
    growth = model.growth_rates()
    is_peak = peaks(model)
    layers, x_label = mutation_layers(model)
    points = np.column_stack([spread_within_layers(layers, growth), growth])

    figure, axes = chart(*landscape_size(n))
    crowded = n > _MAX_LARGE_DOTS
    lines = np.stack([points[model.graph.sources], points[model.graph.targets]], axis=1)
    axes.add_collection(
        LineCollection(list(lines), colors=GREY, linewidths=0.5, alpha=min(0.5, 6 / n**0.7), rasterized=crowded)
    )
    dot_area, peak_area = (18, 50) if crowded else (46, 85)
    for members, marker, area in ((~is_peak, "o", dot_area), (is_peak, "^", peak_area)):
        dots = axes.scatter(
            points[members, 0],
            points[members, 1],
            s=area,
            c=log_frequencies[members],
            marker=marker,
            cmap="viridis_r",
            vmin=min(float(np.nanmin(log_frequencies)), -1),
            vmax=0,
            edgecolors=INK,
            linewidths=0.5,
            zorder=3,
            plotnonfinite=True,
        )
    axes.margins(0.1 if n > _FEW_TRAITS else 0.18, 0.08)
    axes.set(xlabel=wrapped(x_label, 240), ylabel=growth_label(model))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_title(f"{_steady_state_title(model)}\nTriangles are peaks.", size=FONT_SIZE)
    powers_of_ten(figure.colorbar(dots, label="frequency", aspect=35, pad=0.02).ax.yaxis)
    named, optional = _traits_to_name(result, is_peak)
    names = {trait: model.traits[trait] for trait in [*named, *optional]}
    name_dots(figure, axes, points, names, optional=optional)[named[0]].set_fontweight("bold")
    return figure


def landscape_size(traits: int) -> tuple[float, float]:
    """Give the height and the width in inches. Where many traits are named, their names need room."""
    if traits <= _ALL_NAMED or traits > MAX_NAMED_TRAITS:
        return 4.1, WIDEST
    return (5.4, 6.4) if traits <= _MAX_LARGE_DOTS else (6.8, 8.0)


def mutation_layers(model: Model) -> tuple[Index, str]:
    """Give each trait's number of mutations, and a label that says how they are counted."""
    counts = mutation_counts(model.traits, model.graph)
    if counts is not None:
        return np.array(counts), "mutations"
    layers = distances(model, 0)
    label = f"mutations from {model.traits[0]}"
    if layers.min() < 0:
        label += " (−1: not joined)"
    return layers, label


def spread_within_layers(layers: Index, growth: Doubles) -> Doubles:
    """Give each trait's place across. Neighbours in growth stand apart, so that their names do."""
    across = layers.astype(np.float64)
    most_columns = 3 if len(layers) <= _ALL_NAMED else 5
    for layer in np.unique(layers):
        members = np.flatnonzero(layers == layer)
        members = members[np.argsort(growth[members])]
        columns = min(len(members), most_columns)
        across[members] += (np.arange(len(members)) % columns - (columns - 1) / 2) * 0.6 / max(columns - 1, 1)
    return across


def _traits_to_name(result: Result, is_peak: Mask) -> tuple[list[int], list[int]]:
    """Give the traits that must be named, and those to name where there is room. In both, common ones come first.

    All of a few traits must be named, and of more the commonest, the first and the highest peaks.
    """
    log_frequencies = np.nan_to_num(finite(result.log10["distribution"]), nan=-np.inf)
    ranked = np.argsort(-log_frequencies, kind="stable").tolist()
    if len(ranked) <= _ALL_NAMED:
        return ranked, []
    by_growth = np.argsort(-result.model.growth_rates(), kind="stable")
    chosen = {ranked[0], 0, *by_growth[is_peak[by_growth]][:_MAX_NAMED_PEAKS].tolist()}
    others = [trait for trait in ranked if trait not in chosen] if len(ranked) <= MAX_NAMED_TRAITS else []
    return [trait for trait in ranked if trait in chosen], others


def _steady_state_title(model: Model) -> str:
    condition = model.current_condition
    return wrapped(f"The steady state under {condition}" if condition else "The steady state", 200)


def name_dots(
    figure: Figure,
    axes: Axes,
    points: Doubles,
    names: Mapping[int, str],
    *,
    optional: Collection[int] = (),
    notes: Mapping[int, str] | None = None,
    keep_clear: Sequence[Doubles] = (),
) -> dict[int, Annotation]:
    """Label some of the dots at the `points`, in the order of `names`, each above its note if it has one.

    An `optional` dot gets a label only where that can be read. Labels avoid the points to `keep_clear`. Long names
    give way to numbers, with a key underneath.
    """
    size = _LABEL_SIZE if len(points) <= _MAX_LARGE_DOTS else _SMALL_LABEL_SIZE
    widest = 2 * _WIDEST_LABEL if len(points) <= _FEW_TRAITS else _WIDEST_LABEL
    is_numbered = max(text_width(name, size) for name in names.values()) > widest
    note_lines = {dot: f"\n{note}" for dot, note in (notes or {}).items() if note}

    figure.draw_without_rendering()
    to_points = axes.transData + Affine2D().scale(POINTS_PER_INCH / figure.dpi)
    frame = axes.bbox.get_points() * POINTS_PER_INCH / figure.dpi
    radii = np.where([dot in optional for dot in range(len(points))], _PLAIN_RADIUS, _MARK_RADIUS)
    room = LabelRoom(to_points.transform(points), radii, frame, to_points.transform(np.reshape(keep_clear, (-1, 2))))
    labels: dict[int, str] = {}
    annotations = {}
    for dot, name in names.items():
        if is_numbered and dot in optional and len(labels) >= _LONGEST_KEY:
            continue
        label = str(len(labels) + 1) if is_numbered else name
        text = label + note_lines.get(dot, "")
        # The others may be set in bold, which is wider.
        width = text_width(text, size) * (1 if dot in optional else 1.1) + 2
        if place := room.place(dot, (width, size + LINE_HEIGHT * text.count("\n")), optional=dot in optional):
            labels[dot] = label
            annotations[dot] = _write_label(axes, text, points[dot], place, size)
    if is_numbered:
        _add_key(figure, list(labels.values()), [names[dot] for dot in labels])
    return annotations


def _write_label(axes: Axes, text: str, point: Doubles, place: LabelPlace, size: float) -> Annotation:
    style: dict[str, Any] = {"size": size, "color": INK, "zorder": 4, "textcoords": "offset points"}
    style |= {"ha": "center", "va": "center" if "\n" in text else "center_baseline"}
    style["bbox"] = {"boxstyle": "round,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    if place.needs_line:
        style["arrowprops"] = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
    return axes.annotate(text, tuple(point), tuple(place.offset), in_layout=False, **style)


def _add_key(figure: Figure, labels: list[str], names: list[str]) -> None:
    """List the labels with their names under the chart, in two columns if they fit."""
    width, chart_height = figure.get_size_inches()
    for column_count in (2, 1):
        column_width = POINTS_PER_INCH * width / column_count
        texts = [wrapped(name, 0.89 * (column_width - 24)) for name in names]
        if max(text_width(text, _LABEL_SIZE) for text in texts) < column_width - 22:
            break
    per_column = math.ceil(len(names) / column_count)
    entries = list(zip(labels, texts, strict=True))
    columns = [entries[start : start + per_column] for start in range(0, len(entries), per_column)]
    key_height = 6 + max(sum(text_height(text) for _, text in column) for column in columns)
    height = POINTS_PER_INCH * chart_height + key_height
    figure.set_size_inches(width, height / POINTS_PER_INCH)
    figure.set_layout_engine("constrained", rect=(0, key_height / height, 1, 1 - key_height / height))
    for number, column in enumerate(columns):
        top = key_height - 2
        for label, name in column:
            for text, indent, alignment in ((label, 16, "right"), (name, 21, "left")):
                left = (number * column_width + indent) / POINTS_PER_INCH / width
                figure.text(left, top / height, text, ha=alignment, va="top", size=_LABEL_SIZE)
            top -= text_height(name)


def top_traits(result: Result, most: int = MAX_ROWS) -> Figure:
    """Plot the commonest traits, with their frequencies today and among the ancestors."""
    present, ancestral = (finite(result.log10[key]) for key in ("distribution", "response_growth"))
    order = np.argsort(-present, kind="stable")[:most]
    series = {"steady state": present[order], "ancestral": ancestral[order]}
    return dot_chart([result.traits[trait] for trait in order], series, "frequency", log=True)


@styled()
def against_growth(result: Result) -> Figure:
    """Plot how many traits have each growth rate and frequency."""
    log_frequencies = result.log10["distribution"]
    growth = result.model.growth_rates()
    top = commonest(result)
    living = np.isfinite(log_frequencies)
    figure, axes = chart(3.3)
    *_, mesh = axes.hist2d(
        growth[living], log_frequencies[living], bins=70, norm=LogNorm(), cmap="viridis", rasterized=True
    )
    axes.plot(growth[top], log_frequencies[top], "^", color=ORANGE, clip_on=False)
    axes.annotate(
        wrapped(result.traits[top], 150),
        (growth[top], log_frequencies[top]),
        (-6, 0),
        textcoords="offset points",
        ha="right",
        va="center",
    )
    axes.set(xlabel=growth_label(result.model), ylabel="frequency")
    powers_of_ten(axes.yaxis)
    axes.set_title(_steady_state_title(result.model), size=FONT_SIZE, pad=10)
    figure.colorbar(mesh, label="genotypes", format="%g")
    return figure


@styled()
def against_distance(result: Result) -> Figure:
    """Plot the spread of the frequencies at each distance from the commonest trait."""
    log_frequencies = result.log10["distribution"]
    top = commonest(result)
    distance = np.where(np.isfinite(log_frequencies), distances(result.model, top), -1)
    order = np.argsort(distance, kind="stable")[(distance < 0).sum() :]
    steps, starts = np.unique(distance[order], return_index=True)
    groups = np.split(log_frequencies[order], starts[1:])
    quartiles = np.array([np.quantile(group, [0, 0.25, 0.5, 0.75, 1]) for group in groups])
    least, lower, median, upper, greatest = quartiles.T
    figure, axes = chart(3.3)
    axes.fill_between(steps, least, greatest, color=BLUE, alpha=0.15, linewidth=0, label="all")
    axes.fill_between(steps, lower, upper, color=BLUE, alpha=0.4, linewidth=0, label="middle half")
    axes.plot(steps, median, color=BLUE, marker="o" if len(steps) < 30 else "", markersize=4, label="median")
    axes.set(xlabel=wrapped(f"mutations from {result.traits[top]}", 240), ylabel="frequency")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    axes.legend()
    powers_of_ten(axes.yaxis)
    return figure


def neighbourhood(result: Result, most: int = 20) -> Figure:
    """Plot the commonest trait and the fittest of those that it mutates into."""
    model = result.model
    top = commonest(result)
    growth = model.growth_rates()
    neighbours = model.graph.targets[model.graph.sources == top]
    shown = [top, *neighbours[np.argsort(-growth[neighbours], kind="stable")][:most].tolist()]
    notes = "frequency", [short_exponent(f"{result.distribution[trait]:.2g}") for trait in shown]
    return dot_chart([model.traits[trait] for trait in shown], {"": growth[shown]}, growth_label(model), notes=notes)
