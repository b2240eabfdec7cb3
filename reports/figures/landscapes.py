"""Pictures of a steady state: the whole landscape if it is small, and views that scale if it is not."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Mask
from loopforest.queries.analyses.solve import Result
from loopforest.reports.figures.charts import MOST_ROWS, chart, dot_chart, finite, label_room, powers_of_ten
from loopforest.reports.figures.layout import mutation_counts
from loopforest.reports.figures.style import BLUE, GREY, INK, ORANGE, styled

_ALL_NAMED, _MOST_NAMED = 16, 6


def growth_label(model: Model) -> str:
    return "factor per step" if model.time == "discrete" else "growth rate"


def commonest(result: Result) -> int:
    return int(np.nan_to_num(result.log10["distribution"], nan=-np.inf).argmax())


def peaks(model: Model) -> Mask:
    """The traits that no mutation leads up from."""
    growth, graph, found = model.growth_rates(), model.graph, np.ones(len(model.traits), dtype=np.bool_)
    found[graph.sources[(growth[graph.targets] > growth[graph.sources]) & (model.mutation_rates() > 0)]] = False
    return found


def distances(model: Model, origin: int) -> Index:
    """In mutations, whichever way they run. Traits that none joins to it have −1."""
    from scipy import sparse
    from scipy.sparse.csgraph import shortest_path

    graph = model.graph
    joined = sparse.csr_array((np.ones(len(graph.sources)), (graph.sources, graph.targets)), (graph.n, graph.n))
    return np.asarray(np.nan_to_num(shortest_path(joined, "D", False, indices=origin), posinf=-1).astype(np.int64))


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
    figure, axes = chart(4.1, 6.2)
    points = np.column_stack([across, growth])
    lines = np.stack([points[model.graph.sources], points[model.graph.targets]], axis=1)
    axes.add_collection(
        LineCollection(list(lines), colors=GREY, linewidths=0.5, alpha=min(0.5, 6 / n**0.7), rasterized=n > 32)
    )
    least = float(np.nanmin(sizes))
    for chosen, marker, area in ((~high, "o", 46 if n <= 32 else 18), (high, "^", 85 if n <= 32 else 50)):
        dots = axes.scatter(
            across[chosen],
            growth[chosen],
            area,
            sizes[chosen],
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
    named = order.tolist() if n <= _ALL_NAMED else order[high[order]][:_MOST_NAMED].tolist()
    scaled = (points - points.min(axis=0)) / np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1)
    taken = scaled if n <= _ALL_NAMED else scaled[:0]
    for trait in dict.fromkeys([top, *(own for own in named if high[own]), 0, *named]):
        room = np.array([label_room([model.traits[trait]]) / 5, 0.036])
        # Above its dot, or else below; where both are taken, only the commonest is named.
        free = [
            way for way in (1, -1) if not (np.abs(taken - scaled[trait] - (0, 0.04 * way)) < room).all(axis=1).any()
        ]
        for way in (free or [1] * (trait == top))[:1]:
            taken = np.vstack([taken, scaled[trait] + (0, 0.04 * way)])
            style: dict[str, Any] = {
                "weight": "bold" if trait == top else "normal",
                "size": 8,
                "color": INK,
                "zorder": 4,
            }
            style |= {"ha": "center", "va": "center", "textcoords": "offset points"}
            axes.annotate(model.traits[trait], tuple(points[trait]), (0, 9 * way), **style)
    axes.margins(0.08, 0.1)
    origin = "" if counts is not None else f" from {model.traits[0]}" + " (−1: not joined)" * bool(layers.min() < 0)
    axes.set(xlabel=f"mutations{origin}", ylabel=growth_label(model))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    powers_of_ten(figure.colorbar(dots, label="frequency").ax.yaxis)
    return figure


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
        result.traits[top], (growth[top], sizes[top]), (-6, 0), textcoords="offset points", ha="right", va="center"
    )
    axes.set(xlabel=growth_label(result.model), ylabel="frequency")
    powers_of_ten(axes.yaxis)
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
    axes.set(xlabel=f"mutations from {result.traits[top]}", ylabel="frequency")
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
    notes = "frequency", [f"{result.distribution[trait]:.2g}".replace("e-0", "e-") for trait in shown]
    return dot_chart([model.traits[trait] for trait in shown], {"": growth[shown]}, growth_label(model), notes=notes)
