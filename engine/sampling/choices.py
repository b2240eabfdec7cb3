"""Draw one edge at each of many traits, by weights that are worked out only for the traits that ask."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.sampling.ragged import offsets_of

# From numbers of edges, in an array of any shape, to the logarithms of their weights.
LogWeights = Callable[[Index], Doubles]

_MAX_TABULATED_AT_ONCE = 2**19


class Adjacency:
    """The edges of a graph, grouped by the trait at one of their ends.

    Trait i has `degrees[i]` edges, in the slots from `starts[i]` on.
    """

    def __init__(self, n: int, ends: Index) -> None:
        self._edges: Index | None = None
        if (ends[1:] >= ends[:-1]).all():
            self.starts: Index = np.searchsorted(ends, np.arange(n + 1, dtype=ends.dtype))
        else:
            # Sorting the ends with each edge's number in the low bits is several times quicker than `argsort`.
            keys = ends.astype(np.int64)
            keys <<= 32
            keys |= np.arange(len(ends), dtype=np.int32)
            keys.sort()
            self._edges = keys.astype(np.int32)
            self.starts = np.searchsorted(keys, np.arange(n + 1) << 32)
        self.degrees: Index = np.diff(self.starts)

    def edges_in(self, slots: Index) -> Index:
        return slots if self._edges is None else self._edges.take(slots)


class EdgeChoices:
    """Draws an edge of a trait with a chance proportional to its weight. Without `log_weights`, all weigh the same."""

    def __init__(self, adjacency: Adjacency, log_weights: LogWeights | None) -> None:
        self._adjacency = adjacency
        self._log_weights = log_weights
        self._halvings = int(adjacency.degrees.max() - 1).bit_length()
        # The tables lie one after the other, in the order of their making, so memory is touched only as they come.
        self._cumulative = np.empty(0 if log_weights is None else adjacency.starts[-1])
        self._table_starts = np.full(len(adjacency.degrees), -1)
        self._filled = 0

    def draw(self, traits: Index, random: Generator) -> Index:
        """Draw an edge for each of these traits, which must all have one of positive weight."""
        adjacency = self._adjacency
        degrees = adjacency.degrees.take(traits)
        uniform = random.random(len(traits))
        if self._log_weights is None:
            ranks = (uniform * degrees).astype(np.int64)
        else:
            ranks = self._search(self._tables_of(traits, self._log_weights), degrees, uniform)
        return adjacency.edges_in(adjacency.starts.take(traits) + ranks)

    def _search(self, table_starts: Index, degrees: Index, uniform: Doubles) -> Index:
        """Count, by bisection, the entries of each table that do not exceed its uniform number. The last entry is 1."""
        positions = table_starts.copy()
        last = table_starts + degrees - 1
        for halving in reversed(range(self._halvings)):
            stride = 1 << halving
            is_passed = self._cumulative.take(np.minimum(positions + (stride - 1), last)) <= uniform
            positions += is_passed * stride
        return positions - table_starts

    def _tables_of(self, traits: Index, log_weights: LogWeights) -> Index:
        """Find where each trait's table of cumulative chances starts, after making those that are missing."""
        table_starts = self._table_starts.take(traits)
        if table_starts.min(initial=0) >= 0:
            return table_starts
        missing = np.unique(traits[table_starts < 0])
        degrees = self._adjacency.degrees[missing]
        for degree in np.unique(degrees).tolist():
            alike = missing[degrees == degree]
            traits_at_once = max(1, _MAX_TABULATED_AT_ONCE // degree)
            for first in range(0, len(alike), traits_at_once):
                self._tabulate(alike[first : first + traits_at_once], degree, log_weights)
        return self._table_starts.take(traits)

    def _tabulate(self, traits: Index, degree: int, log_weights: LogWeights) -> None:
        adjacency = self._adjacency
        logs = log_weights(adjacency.edges_in(adjacency.starts[traits, None] + np.arange(degree)))
        cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
        bounds = self._filled + offsets_of(adjacency.degrees[traits])
        self._cumulative[bounds[0] : bounds[-1]] = (cumulative / cumulative[:, -1:]).ravel()
        self._table_starts[traits] = bounds[:-1]
        self._filled = int(bounds[-1])
