"""Pictures of a walk: all its steps if the model is small, else its busiest part, else the visits to every trait."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D, offset_copy

from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.walks.result import Walk
from loopforest.reports.figures.layout import layout
from loopforest.reports.figures.lettering import FONT_SIZE, text_height, wrapped
from loopforest.reports.figures.plots.broken_axis import cut_gap_below
from loopforest.reports.figures.plots.chances import chance_text, largest, logarithms, rule_text, stage_table
from loopforest.reports.figures.plots.charts import chart, finite, powers_of_ten
from loopforest.reports.figures.plots.flows import (
    FLOW_COLOUR,
    THINNEST,
    WidthScale,
    clear_bow,
    curve,
    dashed_sample,
    draw_step,
    width_legend,
)
from loopforest.reports.figures.plots.landscapes import (
    distances,
    growth_label,
    landscape_size,
    mutation_layers,
    name_dots,
    peaks,
    spread_within_layers,
)
from loopforest.reports.figures.style import FAINT, GREY, INK, ORANGE, POINTS_PER_INCH, styled

_ALL_NAMED = 16
MAX_WHOLE_TRAITS = 64
_MAX_ARROWS = 200
# Where walks turn back, every step has some flow, and the rarest would only clutter the picture.
_LEAST_FLOW_OF_AN_ARROW = 1e-3
_MAX_NAMED_ENDS = 8
_MAX_NAMED_ON_THE_PATH = 8
_BUSIEST_TRAITS = 40
# A part that carries less of the flow than this would give a wrong idea of the whole.
_LEAST_SHARE_OF_A_PART = 0.5
# In inches. Arrows need more room than the dots of a steady state.
_WIDTH = 6.2
_HEIGHT = 5.4
# About the size of the area that the dots span, in points.
_SPAN = np.array([330, 240])
_TEXT_WIDTH = 380  # in points
_SMALL_SIZE = 8
_MARKS: dict[str, dict[str, Any]] = {
    "trait": {"marker": "o", "markersize": 5, "mfc": "white", "mec": INK, "mew": 0.7},
    "start": {"marker": "s", "markersize": 9.5, "mfc": "#5fd0a8", "mec": "#00866b", "mew": 0.7},
    "end": {"marker": "^", "markersize": 8, "mfc": INK, "mec": INK, "mew": 0.7},
    "other peak": {"marker": "^", "markersize": 8, "mfc": "white", "mec": INK, "mew": 0.7},
}


@dataclass(frozen=True)
class _Part:
    """The traits that are drawn, and the edges between them. `graph` numbers the traits by their place here."""

    traits: Index
    graph: BasicGraph
    flows: Doubles

    @classmethod
    def of(cls, graph: BasicGraph, flows: Doubles, traits: Index) -> "_Part":
        places = np.full(graph.n, -1, dtype=np.int32)
        places[traits] = np.arange(len(traits))
        is_drawn = places >= 0
        inside = is_drawn[graph.sources] & is_drawn[graph.targets]
        between = BasicGraph(len(traits), places[graph.sources[inside]], places[graph.targets[inside]])
        return cls(traits, between, flows[inside])


@styled()
def walk_figure(walk: Walk) -> Figure:
    if walk.flows is None:
        return stage_table(walk)
    graph = walk.model.graph
    if graph.n <= MAX_WHOLE_TRAITS:
        return _flow_map(walk, _Part.of(graph, walk.flows, np.arange(graph.n)), [])
    traits = _busiest_traits(walk)
    if len(traits) > MAX_WHOLE_TRAITS or np.isinf(walk.flows).any():
        return _visits_chart(walk)
    part = _Part.of(graph, walk.flows, traits)
    total_flow = walk.flows.sum()
    share = part.flows.sum() / total_flow if total_flow > 0 else 1.0
    if share < _LEAST_SHARE_OF_A_PART:
        return _visits_chart(walk)
    remark = f"Shown: {len(traits)} of {graph.n:,} traits, with {chance_text(math.log10(share))} of the flow."
    return _flow_map(walk, part, [remark])


def _busiest_traits(walk: Walk) -> Index:
    """Choose the most visited traits, with those of the likeliest path and the likeliest ends."""
    chosen = {*largest(walk.log10["visits"], _BUSIEST_TRAITS), *_likeliest_path(walk), *_ends_to_name(walk)}
    return np.array(sorted({*chosen, int(walk.start.argmax())}))


def _likeliest_path(walk: Walk) -> list[int]:
    if not walk.pathways:
        return []
    return [walk.model.trait_number(name, "path") for name in walk.pathways[0].path]


def _ends_to_name(walk: Walk) -> list[int]:
    """List the likeliest ends, and the targets even if no walk gets there."""
    targets = [walk.model.trait_number(name, "to") for name in walk.targets[:_MAX_NAMED_ENDS]]
    return list(dict.fromkeys([*largest(walk.log10["ends"], _MAX_NAMED_ENDS), *targets]))


def _starts_to_mark(walk: Walk) -> list[int]:
    """List the starts, unless they are so many that marks would hide the picture."""
    starts = np.flatnonzero(walk.start)
    return list(starts.tolist()) if len(starts) <= _MAX_NAMED_ENDS and len(starts) < len(walk.start) else []


def _is_end(walk: Walk) -> Mask:
    """Mark where a walk would stop if it got there, and where a limit on the steps leaves some."""
    is_reached_end: Mask = walk.log10["ends"] > -np.inf
    return is_reached_end if walk.is_end is None else is_reached_end | walk.is_end


def _can_turn_back(walk: Walk) -> bool:
    return walk.population is not None or walk.rule == "neutral"


def _is_on_a_landscape(walk: Walk) -> bool:
    return walk.rule != "neutral" and bool(np.ptp(walk.model.growth_rates()) > 0)


def _flow_map(walk: Walk, part: _Part, remarks: list[str]) -> Figure:
    """Draw the traits of the part, with an arrow for each step between them."""
    height, width = landscape_size(len(part.traits))
    figure, axes = chart(max(height, _HEIGHT), max(width, _WIDTH))
    points = _place_on_landscape(axes, walk, part) if _is_on_a_landscape(walk) else _place_as_graph(axes, walk, part)
    legend = _mark_traits(axes, walk, part.traits, points)
    arrow_points = _draw_steps(axes, walk, part, points)
    legend |= _legend_of_steps(walk, part)
    if len(_edges_with_arrows(walk, part)) < np.count_nonzero(part.flows):
        remarks = [*remarks, "The rarest steps have no arrow."]
    named = _traits_to_name(walk, part)
    if not set(part.traits[_is_end(walk)[part.traits]].tolist()) <= set(named):
        remarks = [*remarks, "The rarest ends may have no name."]
    if part.flows.any():
        remarks = [_width_remark(walk, WidthScale.of(part.flows)), *remarks]
    _explain(figure, axes, walk, legend, remarks)
    _label(figure, axes, walk, part.traits, points, named, arrow_points)
    return figure


def _place_on_landscape(axes: Axes, walk: Walk, part: _Part) -> Doubles:
    """Put growth upwards and mutations across."""
    model = walk.model
    if len(part.traits) == len(model.traits):
        layers, label = mutation_layers(model)
    else:
        layers, label = _layers_from_start(walk)
    growth = model.growth_rates()[part.traits]
    axes.set(xlabel=wrapped(label, 240), ylabel=growth_label(model))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(0.1, 0.1)
    log_visits = np.maximum(walk.log10["visits"], walk.log10["ends"])[part.traits]
    cut_gap_below(axes, growth, matters=log_visits >= math.log10(_LEAST_FLOW_OF_AN_ARROW))
    return np.column_stack([spread_within_layers(layers[part.traits], growth), growth])


def _layers_from_start(walk: Walk) -> tuple[Index, str]:
    origin = int(walk.start.argmax())
    layers = distances(walk.model, origin)
    label = f"mutations from {walk.traits[origin]}"
    return layers, f"{label} (−1: not joined)" if layers.min() < 0 else label


def _place_as_graph(axes: Axes, walk: Walk, part: _Part) -> Doubles:
    """Place the traits as in a diagram of the model, where height means nothing."""
    axes.set_axis_off()
    axes.margins(0.16)
    return layout([walk.traits[trait] for trait in part.traits], part.graph).centres


def _mark_traits(axes: Axes, walk: Walk, traits: Index, points: Doubles) -> dict[str, Line2D]:
    """Draw a dot for each trait, and give what the legend must explain."""
    is_end = _is_end(walk)[traits]
    is_other_peak = np.zeros_like(is_end)
    if walk.population is not None and _is_on_a_landscape(walk):
        is_other_peak = peaks(walk.model)[traits] & ~is_end
    members_by_kind = {
        "start": np.isin(traits, _starts_to_mark(walk)),
        "trait": ~is_end & ~is_other_peak,
        "end": is_end,
        "other peak": is_other_peak,
    }
    legend = {}
    for kind, members in members_by_kind.items():
        if members.any():
            (legend[kind],) = axes.plot(*points[members].T, linestyle="", zorder=3, label=kind, **_MARKS[kind])
    legend.pop("trait", None)
    return {"end, with its chance" if kind == "end" else kind: mark for kind, mark in legend.items()}


def _edges_with_arrows(walk: Walk, part: _Part) -> list[int]:
    edges = largest(logarithms(part.flows), _MAX_ARROWS)
    if not _can_turn_back(walk):
        return edges
    leads_to_an_end = _is_end(walk)[part.traits[part.graph.targets]]
    return [edge for edge in edges if part.flows[edge] >= _LEAST_FLOW_OF_AN_ARROW or leads_to_an_end[edge]]


def _draw_steps(axes: Axes, walk: Walk, part: _Part, points: Doubles) -> list[Doubles]:
    """Draw the steps, the widest on top, over faint lines for all mutations. Give points along the wide ones."""
    edges = part.graph.edges
    lines = [points[list(pair)] for pair in sorted({tuple(sorted(edge)) for edge in edges})]
    axes.add_collection(LineCollection(lines, colors=FAINT, linewidths=0.5, zorder=1))

    scale = WidthScale.of(part.flows)
    path = np.searchsorted(part.traits, _likeliest_path(walk)).tolist()
    on_path = set(pairwise(path))
    flows = {edges[edge]: part.flows[edge] for edge in _edges_with_arrows(walk, part)}
    flows |= {step: part.flows[part.graph.edge_numbers[step]] for step in on_path}
    extent = np.ptp(axes.transScale.transform(points), axis=0)
    to_page = axes.transScale + Affine2D().scale(*_SPAN / np.where(extent > 0, extent, 1))
    dots = to_page.transform(points)
    arrow_points: list[Doubles] = []
    for step in sorted(flows, key=lambda step: (step in on_path, flows[step])):
        colour = ORANGE if step in on_path else FLOW_COLOUR
        bow = clear_bow(dots, step, paired=step[::-1] in flows)
        draw_step(axes, points[list(step)], flows[step], scale, colour, bow)
        if scale.width(flows[step]) > 3 * THINNEST:
            arrow_points.extend(to_page.inverted().transform(curve(dots[list(step)], bow)))
    return arrow_points


def _legend_of_steps(walk: Walk, part: _Part) -> dict[str, Line2D]:
    legend = {}
    if len(_likeliest_path(walk)) > 1:
        legend[f"likeliest path, {chance_text(walk.pathways[0].log10_chance)}"] = Line2D([], [], color=ORANGE, lw=2.5)
    if np.isinf(part.flows).any():
        legend["for ever" if walk.log10["never"] > -np.inf else "over 1e308×"] = dashed_sample()
    if np.isfinite(part.flows[part.flows > 0]).any():
        legend |= width_legend(WidthScale.of(part.flows), as_chances=not _can_turn_back(walk))
    return legend


def _width_remark(walk: Walk, scale: WidthScale) -> str:
    if not _can_turn_back(walk):
        return "An arrow is one mutation that takes over. Width: the share of all walks that take it."
    on_scale = ", on a log scale" if scale.is_logarithmic else ""
    return f"Width: how often a walk takes a step on average, repeats included{on_scale}."


def _traits_to_name(walk: Walk, part: _Part) -> list[int]:
    """Choose all of a few traits, or else the ends, the starts and a short likeliest path. Ends come first."""
    named = [*_ends_to_name(walk), *_starts_to_mark(walk)]
    ends = part.traits[_is_end(walk)[part.traits]]
    if len(ends) <= _ALL_NAMED:
        named += ends.tolist()
    path = _likeliest_path(walk)
    if len(part.traits) <= _ALL_NAMED:
        named += part.traits.tolist()
    elif path and len(path) <= _MAX_NAMED_ON_THE_PATH:
        named += path
    else:
        named += largest(walk.log10["visits"], 3)
    drawn = set(part.traits.tolist())
    return [trait for trait in dict.fromkeys(named) if trait in drawn]


def _label(
    figure: Figure, axes: Axes, walk: Walk, traits: Index, points: Doubles, named: list[int], keep_clear: list[Doubles]
) -> None:
    """Name some of the `traits`, which stand at the `points`, and any others for which there is room.

    The chance of each end stands under its name.
    """
    is_end = _is_end(walk)
    others = [trait for trait in traits[np.argsort(-walk.log10["visits"][traits], kind="stable")] if trait not in named]
    dot_of = {int(trait): dot for dot, trait in enumerate(traits)}
    names = {dot_of[trait]: walk.traits[trait] for trait in [*named, *others]}
    notes = {dot: chance_text(walk.log10["ends"][trait]) for trait, dot in dot_of.items() if is_end[trait]}
    optional = [dot_of[trait] for trait in others]
    labels = name_dots(figure, axes, points, names, optional=optional, notes=notes, keep_clear=keep_clear)
    for trait in named:
        if is_end[trait]:
            labels[dot_of[trait]].set_fontweight("bold")


def _explain(figure: Figure, axes: Axes, walk: Walk, legend: dict[str, Line2D], remarks: list[str]) -> None:
    """Put the question above the chart and the legend below it. The figure grows to make room."""
    title = "\n".join(wrapped(line, _TEXT_WIDTH) for line in _title_lines(walk))
    figure.suptitle(title, size=FONT_SIZE)
    caption = "\n".join(wrapped(remark, _TEXT_WIDTH) for remark in remarks)
    if legend:
        drop = 22 + text_height(axes.get_xlabel()) if axes.axison else 0
        axes.legend(
            legend.values(),
            legend.keys(),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(axes.transAxes, figure, y=-drop, units="points"),
            ncols=min(len(legend), 3),
            fontsize=_SMALL_SIZE,
            title=caption,
            title_fontsize=_SMALL_SIZE,
            labelspacing=0.7,
        )
    figure.set_figheight(figure.get_figheight() + (text_height(title) + text_height(caption)) / POINTS_PER_INCH)


def _title_lines(walk: Walk) -> list[str]:
    starts = np.flatnonzero(walk.start)
    origin = walk.traits[starts[0]] if len(starts) == 1 else f"{len(starts):,} starts"
    question = f"{'Walks' if _can_turn_back(walk) else 'Adaptive walks'} from {origin}"
    if walk.targets:
        question += f" to {walk.targets[0]}" if len(walk.targets) == 1 else f" to {len(walk.targets):,} targets"
    if condition := walk.model.current_condition:
        question += f" under {condition}"
    how = rule_text(walk.rule, walk.steps) if walk.population is None else f"population {walk.population:,}"
    lines = [walk.model.name] if walk.model.name else []
    lines.append(f"{question}, {how}")
    if walk.log10["never"] > -np.inf:
        lines.append(f"Chance of never ending: {chance_text(walk.log10['never'])}")
    elif walk.is_end is not None and walk.is_end[starts].all():
        lines.append("They end where they start.")
    return lines


def _visits_chart(walk: Walk) -> Figure:
    """Plot how often each trait is visited, against its growth or its distance. This suits a model of any size."""
    figure, axes = chart(_HEIGHT, _WIDTH)
    if _is_on_a_landscape(walk):
        across, label = walk.model.growth_rates(), growth_label(walk.model)
    else:
        layers, label = _layers_from_start(walk)
        across = layers.astype(np.float64)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    log_visits = finite(walk.log10["visits"])
    points = np.column_stack([across, log_visits])
    is_plotted = np.isfinite(log_visits)
    is_end = walk.log10["ends"] > -np.inf
    starts = [trait for trait in _starts_to_mark(walk) if is_plotted[trait]]
    kinds = {
        "trait on the way": (is_plotted & ~is_end, {"marker": "o", "markersize": 2.5, "color": GREY, "mew": 0}),
        "start": (np.isin(np.arange(len(across)), starts), _MARKS["start"]),
        "end": (is_plotted & is_end, _MARKS["end"] | {"markersize": 5, "mew": 0}),
    }
    legend = {}
    for kind, (members, style) in kinds.items():
        if members.any():
            (legend[kind],) = axes.plot(*points[members].T, linestyle="", rasterized=True, label=kind, **style)
    axes.set(
        xlabel=wrapped(label, 240), ylabel="mean number of visits" if _can_turn_back(walk) else "chance of passing"
    )
    axes.margins(0.12)
    # Less than a power of ten would leave the axis without a round number.
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, top - 1.3), max(top, bottom + 0.2))
    powers_of_ten(axes.yaxis)

    remarks = [f"The steps among {len(across):,} traits are too many to draw."]
    if endless := np.count_nonzero(walk.log10["visits"] == np.inf):
        remarks.append(f"Left out: {endless:,} traits that are visited for ever.")
    if not is_plotted.any():
        axes.set_axis_off()
        axes.text(0.5, 0.5, f"Walks move for ever among {endless:,} traits.", ha="center", transform=axes.transAxes)
    _explain(figure, axes, walk, legend, remarks)
    named = [trait for trait in dict.fromkeys([*_ends_to_name(walk), *starts]) if is_plotted[trait]]
    if named:
        traits = np.array(sorted(named))
        _label(figure, axes, walk, traits, points[traits], named, [])
    return figure
