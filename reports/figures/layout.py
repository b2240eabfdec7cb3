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
# The first of each pair is for layers that run to the right, and the second for layers that run downwards.
_LAYER_GAPS = (44, 26)
_MEMBER_GAPS = (17, 6)
_GAP = 46
_MAX_EDGES_PER_TRAIT_FOR_SPRINGS = 1.6
_MARGIN = np.array([16, 18])


@dataclass(frozen=True)
class Layout:
    """The centre and the half size of each trait's box, within a panel of `size`."""

    names: tuple[str, ...]
    labels: tuple[str, ...]  # the names, broken into lines
    centres: Doubles
    half_sizes: Doubles
    size: Doubles
    layer_axis: int | None  # the axis along which layers follow each other


def layout(names: Sequence[str], graph: BasicGraph, *, narrow: bool = False) -> Layout:
    """Place genotypes in layers from left to right, and other traits by springs or on a circle.

    A `narrow` layout breaks names into lines, and runs downwards if that helps.
    """
    labels = tuple(wrapped(name, _NARROW_NAME) if narrow else name for name in names)
    half_sizes = np.array([[max(text_width(label) * 1.06 + 9, 18), text_height(label) + 5] for label in labels]) / 2
    layers = mutation_counts(names, graph)
    if layers is None:
        layer_axis = None
        centres = _spread(graph, half_sizes, narrow)
    else:
        axes = (0, 1) if narrow else (0,)
        candidates = [_in_layers(layers, graph, half_sizes, axis) for axis in axes]
        layer_axis = int(np.argmin([np.ptp(candidate[:, 0]) for candidate in candidates]))
        centres = candidates[layer_axis]
    margin = 0 if narrow else _MARGIN
    centres = centres - (centres - half_sizes).min(axis=0) + margin
    size = (centres + half_sizes).max(axis=0) + margin
    return Layout(tuple(names), labels, centres, half_sizes, size, layer_axis)


def mutation_counts(names: Sequence[str], graph: BasicGraph) -> list[int] | None:
    """Count each trait's mutations, if the names are genotypes and each edge adds or removes one mutation."""
    reading = read_labels(names, trusting=True)
    if reading is None or len(reading.names) < len(names) or not reading.joins_most_labels:
        return None
    by_genotype = reading.genotypes.changes()
    mutations = [set(by_genotype[genotype]) for genotype in reading.of_label]
    if any(len(mutations[source] ^ mutations[target]) != 1 for source, target in graph.edges):
        return None
    return list(map(len, mutations))


def _in_layers(layers: list[int], graph: BasicGraph, half_sizes: Doubles, layer_axis: int) -> Doubles:
    """Place the traits in their layers. Each layer is sorted by where its neighbours stand in the one before."""
    centres = np.zeros((graph.n, 2))
    longest = max(map(layers.count, layers))
    step = 2 * half_sizes[:, layer_axis].max() + _LAYER_GAPS[layer_axis] + 3 * longest
    neighbours = graph.igraph.get_adjlist(mode="all")
    for layer in sorted(set(layers)):
        members = [trait for trait in range(graph.n) if layers[trait] == layer]
        preferred_heights = {}
        for trait in members:
            heights = [centres[other, 1] for other in neighbours[trait] if layers[other] < layer]
            preferred_heights[trait] = round(float(np.mean(heights)), 6) if heights else 0.0
        pitch = 2 * half_sizes[members, 1 - layer_axis].max() + _MEMBER_GAPS[layer_axis]
        for row, trait in enumerate(sorted(members, key=lambda member: -preferred_heights[member])):
            centres[trait] = layer * step, ((len(members) - 1) / 2 - row) * pitch
    return -centres[:, ::-1] if layer_axis == 1 else centres


def _spread(graph: BasicGraph, half_sizes: Doubles, narrow: bool) -> Doubles:
    """Place a sparse graph by springs and a dense one on a circle, stretched until no boxes crowd."""
    n = graph.n
    angles = math.pi / 2 + math.pi / n - 2 * math.pi * np.arange(n) / n
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    if n == 1:
        return points
    undirected = graph.igraph.as_undirected()
    if n > 3 and undirected.is_connected() and undirected.ecount() <= _MAX_EDGES_PER_TRAIT_FOR_SPRINGS * n:
        order = np.argsort(undirected.dfs(0)[0])
        springs = np.array(undirected.layout_kamada_kawai(seed=points[order].tolist()).coords)
        usual_length = np.median([math.dist(*springs[list(edge)]) for edge in undirected.get_edgelist()])
        # Springs may leave two traits almost on one spot, and then the circle is better.
        if _least_distance(springs) > 0.35 * usual_length:
            points = _turn_level(springs, undirected.get_edgelist())
            points = -points[:, ::-1] if narrow else points
    points = points / _least_distance(points)
    return np.asarray(points * (2 * half_sizes.max(axis=0) + _GAP + 4 * max(0, undirected.maxdegree() - 3)))


def _least_distance(points: Doubles) -> float:
    distances = np.linalg.norm(points[:, None] - points[None], axis=2)
    return float(distances[~np.eye(len(points), dtype=bool)].min())


def _turn_level(points: Doubles, edges: list[tuple[int, int]]) -> Doubles:
    """Turn the layout so that one edge is level and the whole is low, and mirror it to start at the top left."""
    plane = points[:, 0] + 1j * points[:, 1]
    directions = [plane[target] - plane[source] for source, target in edges]
    rotations = [plane / direction * abs(direction) for direction in directions]
    lowest = min(rotations, key=lambda rotation: round(float(np.ptp(rotation.imag)), 2))
    lowest = lowest - lowest.mean()
    x = -lowest.real if lowest[0].real > 0 else lowest.real
    y = -lowest.imag if lowest[0].imag < 0 else lowest.imag
    return np.column_stack([x, y])
