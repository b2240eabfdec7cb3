"""The basic graph: traits as vertices 0 to n - 1, mutations as directed edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import igraph

Edge = tuple[int, int]
Index = NDArray[np.signedinteger[Any]]


def edge_ends(edges: Sequence[Edge]) -> NDArray[np.intp]:
    """Give the sources and the targets as two rows, even where there is no edge."""
    return np.array(edges, dtype=np.intp).reshape(-1, 2).T


def first_repeat(keys: Index) -> tuple[int, int] | None:
    """Find the earliest repeat of a key: where the key stood first, and where it comes again."""
    if (np.diff(keys) > 0).all() or np.diff(np.sort(keys)).all():
        return None
    _, first_positions, key_numbers = np.unique(keys, return_index=True, return_inverse=True)
    again = int((first_positions[key_numbers] != np.arange(len(keys))).argmax())
    return int(first_positions[key_numbers[again]]), again


def component_numbers(n: int, first: Index, second: Index) -> Index:
    """Find, for each vertex, the least one that these pairs join it to.

    Each round points the greater end of every pair to the lesser, follows the pointers to their ends, and goes on
    with the pairs whose ends are still apart.
    """
    least = np.arange(n, dtype=np.int32)
    while len(first):
        np.minimum.at(least, np.maximum(first, second), np.minimum(first, second))
        further = least[least]
        while not np.array_equal(least, further):
            least = further
            further = least[least]
        first, second = least[first], least[second]
        apart = first != second
        first, second = first[apart], second[apart]
    return least


@dataclass(frozen=True, eq=False)
class BasicGraph:
    """A hashable graph that keeps the order of its edges. Only its two arrays are meant for large ones."""

    n: int
    sources: Index
    targets: Index

    @classmethod
    def of(cls, n: int, edges: Sequence[Edge]) -> "BasicGraph":
        return cls(n, *edge_ends(edges).astype(np.int32))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BasicGraph) or self.n != other.n:
            return False
        return np.array_equal(self.sources, other.sources) and np.array_equal(self.targets, other.targets)

    def __hash__(self) -> int:
        # A few edges tell most graphs apart, and a large one has millions.
        return hash((self.n, len(self.sources), *self.targets[:64].tolist()))

    @cached_property
    def edges(self) -> tuple[Edge, ...]:
        return tuple(zip(self.sources.tolist(), self.targets.tolist(), strict=True))

    @cached_property
    def igraph(self) -> "igraph.Graph":
        import igraph

        return igraph.Graph(n=self.n, edges=self.edges, directed=True)

    @cached_property
    def outgoing(self) -> tuple[tuple[int, ...], ...]:
        """For each trait, the numbers of its outgoing edges, by target."""
        by_source: list[list[int]] = [[] for _ in range(self.n)]
        for number in sorted(range(len(self.edges)), key=self.edges.__getitem__):
            by_source[self.edges[number][0]].append(number)
        return tuple(map(tuple, by_source))

    @cached_property
    def edge_numbers(self) -> dict[Edge, int]:
        return {edge: number for number, edge in enumerate(self.edges)}

    @cached_property
    def classes(self) -> tuple[tuple[int, ...], ...]:
        """The strongly connected classes, ordered by their first traits."""
        return tuple(sorted(map(tuple, self.igraph.connected_components(mode="strong"))))

    @cached_property
    def path_lengths(self) -> NDArray[np.float64]:
        """`path_lengths[i, j]` is the fewest edges on a path from j to i, or infinity."""
        return np.array(self.igraph.distances(mode="in"), dtype=np.float64)

    def with_only_edges(self, is_kept: list[bool]) -> "BasicGraph":
        """Make the graph that has only the marked edges."""
        if all(is_kept):
            return self
        return BasicGraph(self.n, self.sources[is_kept], self.targets[is_kept])
