"""Pictures of a steady state: the whole landscape if it is small, and views that scale if it is not."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.analyses.solve import Result
from loopforest.reports.figures.charts import MOST_ROWS, WIDEST, chart, dot_chart, finite, powers_of_ten
from loopforest.reports.figures.layout import mutation_counts
from loopforest.reports.figures.lettering import (
    FONT_SIZE,
    label_places,
    short_exponent,
    text_height,
    text_width,
    wrapped,
)
from loopforest.reports.figures.style import BLUE, GREY, INK, ORANGE, styled

_FEW, _ALL_NAMED, _MOST_NAMED = 6, 16, 6
_HEIGHT, _LABEL_SIZE, _WIDEST_LABEL = 4.1, 8, 36


def growth_label(model: Model) -> str:
    return "factor per step" if model.time == "discrete" else "growth rate"


def commonest(result: Result) -> int:
    return int(np.nan_to_num(result.log10["distribution"], nan=-np.inf).argmax())


def peaks(model: Model) -> Mask:
    """The traits that no mutation joins to a fitter one. A dead end below its source is none."""
    growth, graph, found = model.growth_rates(), model.graph, np.ones(len(model.traits), dtype=np.bool_)
    live = model.mutation_rates() > 0
    for own, other in ((graph.sources, graph.targets), (graph.targets, graph.sources)):
        found[own[(growth[other] > growth[own]) & live]] = False
    return found


def distances(model: Model, origin: int) -> Index:
    """In mutations from it if those reach every trait, else whichever way they run. Traits not joined have −1."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    graph = model.graph
    # Before 1.15, SciPy's searches take only 32-bit indices.
    ends = graph.sources.astype(np.int32, copy=False), graph.targets.astype(np.int32, copy=False)
    joined = sparse.csr_array((np.ones(len(graph.sources)), ends), (graph.n, graph.n))
    if np.isinf(found := shortest_path(joined, "D", True, indices=origin)).any():
        found = shortest_path(joined, "D", False, indices=origin)
    return np.asarray(np.nan_to_num(found, posinf=-1).astype(np.int64))


@styled()
def landscape(result: Result) -> Figure:
    """Growth upwards, mutations across and frequency as colour. Peaks are triangles."""
    model, sizes, top = result.model, finite(result.log10["distribution"]), commonest(result)
    growth, high, n = model.growth_rates(), peaks(model), len(model.traits)
    counts = mutation_counts(model.traits, model.graph)
    layers = distances(model, 0) if counts is None else np.array(counts)
    across = layers.astype(np.float64)
    for layer in np.unique(layers):
        # Neighbours in growth stand apart, so that their names do.
        members = np.flatnonzero(layers == layer)
        members = members[np.argsort(growth[members])]
        columns = min(len(members), 3 if n <= _ALL_NAMED else 5)
        across[members] += (np.arange(len(members)) % columns - (columns - 1) / 2) * 0.6 / max(columns - 1, 1)
    figure, axes = chart(_HEIGHT, WIDEST)
    points = np.column_stack([across, growth])
    lines = np.stack([points[model.graph.sources], points[model.graph.targets]], axis=1)
    axes.add_collection(
        LineCollection(list(lines), colors=GREY, linewidths=0.5, alpha=min(0.5, 6 / n**0.7), rasterized=n > 32)
    )
    least = float(np.nanmin(sizes))
    for kind, marker, area in ((~high, "o", 46 if n <= 32 else 18), (high, "^", 85 if n <= 32 else 50)):
        dots = axes.scatter(
            across[kind],
            growth[kind],
            area,
            sizes[kind],
            marker=marker,
            cmap="viridis_r",
            vmin=min(least, -1),
            vmax=0,
            edgecolors=INK,
            linewidths=0.5,
            zorder=3,
            plotnonfinite=True,
        )
    order = np.argsort(-growth, kind="stable")
    chosen = order if n <= _ALL_NAMED else np.array([top, 0, *order[high[order]][:_MOST_NAMED]])
    named = sorted(set(chosen.tolist()), key=lambda trait: (trait != top, -np.nan_to_num(sizes[trait], nan=-np.inf)))
    axes.margins(0.1 if n > _FEW else 0.18, 0.08)
    origin = "" if counts is not None else f" from {model.traits[0]}" + " (−1: not joined)" * bool(layers.min() < 0)
    axes.set(xlabel=wrapped(f"mutations{origin}", 240), ylabel=growth_label(model))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _name_condition(axes, model)
    powers_of_ten(figure.colorbar(dots, label="frequency", aspect=35, pad=0.02).ax.yaxis)
    _name_dots(figure, axes, points, named, [model.traits[trait] for trait in named])
    return figure


def _name_condition(axes: Axes, model: Model) -> None:
    if condition := model.current_condition:
        axes.set_title(wrapped(f"under {condition}", 200), size=FONT_SIZE)


def _name_dots(figure: Figure, axes: Axes, points: Doubles, named: list[int], names: list[str]) -> None:
    """The first is bold. Long names give way to numbers, with a key underneath."""
    labels = names
    if max(text_width(name, _LABEL_SIZE) for name in names) > _WIDEST_LABEL * (2 if len(points) <= _FEW else 1):
        labels = [str(number) for number in range(1, len(names) + 1)]
        _add_key(figure, labels, names)
    figure.draw_without_rendering()
    dots = axes.transData.transform(points) * 72 / figure.dpi
    sizes = np.array([[text_width(label, _LABEL_SIZE) * 1.1 + 2, _LABEL_SIZE] for label in labels])
    for trait, label, (offset, far) in zip(named, labels, label_places(dots, named, sizes), strict=True):
        style: dict[str, Any] = {"weight": "bold" if trait == named[0] else "normal", "size": _LABEL_SIZE, "zorder": 4}
        style |= {"ha": "center", "va": "center_baseline", "textcoords": "offset points", "color": INK}
        if far:
            style["arrowprops"] = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
            style["bbox"] = {"boxstyle": "square,pad=0.05", "facecolor": "none", "edgecolor": "none"}
        axes.annotate(label, tuple(points[trait]), tuple(offset), **style).set_in_layout(False)


def _add_key(figure: Figure, labels: list[str], names: list[str]) -> None:
    for columns in (2, 1):
        width, each = 72 * WIDEST / columns, -(-len(names) // columns)
        texts = [wrapped(name, 0.92 * (width - 24)) for name in names]
        if max(text_width(text, _LABEL_SIZE) for text in texts) < width - 22:
            break
    parts = [range(start, min(start + each, len(texts))) for start in range(0, len(texts), each)]
    below = 6 + max(sum(text_height(texts[k]) for k in part) for part in parts)
    whole = 72 * _HEIGHT + below
    figure.set_size_inches(WIDEST, whole / 72)
    figure.set_layout_engine("constrained", rect=(0, below / whole, 1, 1 - below / whole))
    for column, part in enumerate(parts):
        top = below - 2
        for k in part:
            for text, left, side in ((labels[k], 16, "right"), (texts[k], 21, "left")):
                figure.text(
                    (column * width + left) / 72 / WIDEST, top / whole, text, ha=side, va="top", size=_LABEL_SIZE
                )
            top -= text_height(texts[k])


def top_traits(result: Result, most: int = MOST_ROWS) -> Figure:
    now, ancestral = (finite(result.log10[key]) for key in ("distribution", "response_growth"))
    order = np.argsort(-now, kind="stable")[:most]
    series = {"steady state": now[order], "ancestral": ancestral[order]}
    return dot_chart([result.traits[trait] for trait in order], series, "frequency", log=True)


@styled()
def against_growth(result: Result) -> Figure:
    sizes, growth, top = result.log10["distribution"], result.model.growth_rates(), commonest(result)
    living, (figure, axes) = np.isfinite(sizes), chart(3.3)
    counts = axes.hist2d(growth[living], sizes[living], 70, norm=LogNorm(), cmap="viridis", rasterized=True)[3]
    axes.plot(growth[top], sizes[top], "^", color=ORANGE, clip_on=False)
    axes.annotate(
        wrapped(result.traits[top], 150),
        (growth[top], sizes[top]),
        (-6, 0),
        textcoords="offset points",
        ha="right",
        va="center",
    )
    axes.set(xlabel=growth_label(result.model), ylabel="frequency")
    powers_of_ten(axes.yaxis)
    _name_condition(axes, result.model)
    figure.colorbar(counts, label="genotypes", format="%g")
    return figure


@styled()
def against_distance(result: Result) -> Figure:
    sizes, top = result.log10["distribution"], commonest(result)
    apart = np.where(np.isfinite(sizes), distances(result.model, top), -1)
    order = np.argsort(apart, kind="stable")[(apart < 0).sum() :]
    steps, starts = np.unique(apart[order], return_index=True)
    ends = np.array([np.quantile(own, [0, 0.25, 0.5, 0.75, 1]) for own in np.split(sizes[order], starts[1:])]).T
    figure, axes = chart(3.3)
    axes.fill_between(steps, ends[0], ends[4], color=BLUE, alpha=0.15, linewidth=0, label="all")
    axes.fill_between(steps, ends[1], ends[3], color=BLUE, alpha=0.4, linewidth=0, label="middle half")
    axes.plot(steps, ends[2], color=BLUE, marker="o" * (len(steps) < 30), markersize=4, label="median")
    axes.set(xlabel=wrapped(f"mutations from {result.traits[top]}", 240), ylabel="frequency")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    axes.legend()
    powers_of_ten(axes.yaxis)
    return figure


def neighbourhood(result: Result, most: int = 20) -> Figure:
    """The commonest trait and the fittest of those that it mutates into."""
    model, top, growth = result.model, commonest(result), result.model.growth_rates()
    near = model.graph.targets[model.graph.sources == top]
    shown = [top, *near[np.argsort(-growth[near], kind="stable")][:most].tolist()]
    notes = "frequency", [short_exponent(f"{result.distribution[trait]:.2g}") for trait in shown]
    return dot_chart([model.traits[trait] for trait in shown], {"": growth[shown]}, growth_label(model), notes=notes)
