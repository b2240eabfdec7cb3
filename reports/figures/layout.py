"""Where each trait goes in a diagram, in points. One layout serves every panel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numerics.balls import Doubles
from loopforest.storage.landscapes.labels import read_labels

FONT_SIZE = 9
_BOX_HEIGHT = 16
_ROW, _COLUMN_GAP, _GAP = 33, 44, 46
_MARGIN = np.array([16, 18])


@dataclass(frozen=True)
class Layout:
    """The centre and the half size of each trait's box, within a panel of `size`."""

    names: tuple[str, ...]
    centres: Doubles
    halves: Doubles
    size: Doubles
    layered: bool


def text_width(text: str, size: float = FONT_SIZE) -> float:
    return float(TextToPath().get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0])


def layout(names: Sequence[str], graph: BasicGraph) -> Layout:
    halves = np.array([[max(text_width(name) * 1.06 + 9, 18), _BOX_HEIGHT] for name in names]) / 2
    layers = mutation_counts(names, graph)
    centres = _spread(graph, halves) if layers is None else _in_layers(layers, graph, halves)
    centres = centres - (centres - halves).min(axis=0) + _MARGIN
    return Layout(tuple(names), centres, halves, (centres + halves).max(axis=0) + _MARGIN, layers is not None)


def mutation_counts(names: Sequence[str], graph: BasicGraph) -> list[int] | None:
    """If the names are genotypes and each edge adds or removes one mutation."""
    found = read_labels(names, trusting=True)
    if found is None or len(found.names) < len(names) or not found.convincing:
        return None
    changes = [set(own) for own in map(found.genotypes.changes().__getitem__, found.of_label)]
    if any(len(changes[source] ^ changes[target]) != 1 for source, target in graph.edges):
        return None
    return list(map(len, changes))


def _in_layers(layers: list[int], graph: BasicGraph, halves: Doubles) -> Doubles:
    """Columns from left to right, each sorted by where its neighbours stand in the one before."""
    centres = np.zeros((graph.n, 2))
    tallest = max(map(layers.count, layers))
    step = 2 * halves[:, 0].max() + _COLUMN_GAP + 3 * tallest
    neighbours = graph.igraph.get_adjlist(mode="all")
    for layer in sorted(set(layers)):
        members = [trait for trait in range(graph.n) if layers[trait] == layer]
        before = {t: [centres[other, 1] for other in neighbours[t] if layers[other] < layer] or [0] for t in members}
        for row, trait in enumerate(sorted(members, key=lambda t: -round(float(np.mean(before[t])), 6))):
            centres[trait] = layer * step, ((len(members) - 1) / 2 - row) * _ROW
    return centres


def _spread(graph: BasicGraph, halves: Doubles) -> Doubles:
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
