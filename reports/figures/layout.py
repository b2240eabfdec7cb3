"""Where each trait goes in a diagram, in points. One layout serves every panel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.landscapes.labels import read_labels
from loopforest.reports.figures.lettering import text_height, text_width, wrapped

_NARROW_NAME = 48
_LAYER_GAPS, _MEMBER_GAPS, _GAP = (44, 26), (17, 6), 46
_MARGIN = np.array([16, 18])


@dataclass(frozen=True)
class Layout:
    """The centre and the half size of each trait's box, within a panel of `size`."""

    names: tuple[str, ...]
    labels: tuple[str, ...]  # the names, broken into lines
    centres: Doubles
    halves: Doubles
    size: Doubles
    along: int | None  # the axis along which layers follow each other


def layout(names: Sequence[str], graph: BasicGraph, *, narrow: bool = False) -> Layout:
    """Layers run from left to right. A `narrow` layout breaks names into lines, and runs downwards if that helps."""
    labels = tuple(wrapped(name, _NARROW_NAME) if narrow else name for name in names)
    halves = np.array([[max(text_width(own) * 1.06 + 9, 18), text_height(own) + 5] for own in labels]) / 2
    layers, along = mutation_counts(names, graph), None
    if layers is None:
        centres = _spread(graph, halves, narrow)
    else:
        choices = [_in_layers(layers, graph, halves, axis) for axis in range(1 + narrow)]
        along = int(np.argmin([np.ptp(own[:, 0]) for own in choices]))
        centres = choices[along]
    margin = _MARGIN * (not narrow)
    centres = centres - (centres - halves).min(axis=0) + margin
    return Layout(tuple(names), labels, centres, halves, (centres + halves).max(axis=0) + margin, along)


def mutation_counts(names: Sequence[str], graph: BasicGraph) -> list[int] | None:
    """If the names are genotypes and each edge adds or removes one mutation."""
    found = read_labels(names, trusting=True)
    if found is None or len(found.names) < len(names) or not found.convincing:
        return None
    changes = [set(own) for own in map(found.genotypes.changes().__getitem__, found.of_label)]
    if any(len(changes[source] ^ changes[target]) != 1 for source, target in graph.edges):
        return None
    return list(map(len, changes))


def _in_layers(layers: list[int], graph: BasicGraph, halves: Doubles, along: int) -> Doubles:
    """Each layer is sorted by where its neighbours stand in the one before."""
    centres = np.zeros((graph.n, 2))
    longest = max(map(layers.count, layers))
    step = 2 * halves[:, along].max() + _LAYER_GAPS[along] + 3 * longest
    neighbours = graph.igraph.get_adjlist(mode="all")
    for layer in sorted(set(layers)):
        members = [trait for trait in range(graph.n) if layers[trait] == layer]
        before = {t: [centres[other, 1] for other in neighbours[t] if layers[other] < layer] or [0] for t in members}
        pitch = 2 * halves[members, 1 - along].max() + _MEMBER_GAPS[along]
        for row, trait in enumerate(sorted(members, key=lambda t: -round(float(np.mean(before[t])), 6))):
            centres[trait] = layer * step, ((len(members) - 1) / 2 - row) * pitch
    return -centres[:, ::-1] if along else centres


def _spread(graph: BasicGraph, halves: Doubles, narrow: bool) -> Doubles:
    """A spring layout for sparse graphs and a circle for dense ones, stretched until no boxes crowd."""
    n = graph.n
    angles = math.pi / 2 + math.pi / n - 2 * math.pi * np.arange(n) / n
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    if n == 1:
        return points
    plain = graph.igraph.as_undirected()
    if n > 3 and plain.is_connected() and plain.ecount() <= 1.6 * n:
        order = np.argsort(plain.dfs(0)[0])
        sprung = np.array(plain.layout_kamada_kawai(seed=points[order].tolist()).coords)
        if _nearest(sprung) > 0.35 * np.median([math.dist(*sprung[list(edge)]) for edge in plain.get_edgelist()]):
            points = _upright(sprung, plain.get_edgelist())
            points = -points[:, ::-1] if narrow else points
    points = points / _nearest(points)
    return np.asarray(points * (2 * halves.max(axis=0) + _GAP + 4 * max(0, plain.maxdegree() - 3)))


def _nearest(points: Doubles) -> float:
    distances = np.linalg.norm(points[:, None] - points[None], axis=2)
    return float(distances[~np.eye(len(points), dtype=bool)].min())


def _upright(points: Doubles, edges: list[tuple[int, int]]) -> Doubles:
    """Turn the layout so that it is low, if possible with an edge level, and starts at the top left."""
    plane = points[:, 0] + 1j * points[:, 1]
    turned = [plane / (way := plane[t] - plane[s]) * abs(way) for s, t in edges]
    best = min(turned, key=lambda each: round(float(np.ptp(each.imag)), 2))
    best = best - best.mean()
    return np.column_stack([best.real * (-1 if best[0].real > 0 else 1), best.imag * (-1 if best[0].imag < 0 else 1)])
