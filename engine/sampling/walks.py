"""Random walks between the anchor and a root, and the paths that are left when their cycles are erased.

Erasing each cycle as it closes leaves the same path as starting at the first trait and always following the walk's
last step out of a trait. So only those last steps are needed. They are kept in a table with an entry for each walk and
trait, or in a large model found by sorting the steps that were taken.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.sampling.choices import EdgeChoices
from loopforest.engine.sampling.effort import Effort
from loopforest.engine.sampling.ragged import Ragged
from loopforest.engine.sampling.weights import LogExits

# From walks and the traits at which they stand, to the edges of their next steps.
_NextEdges = Callable[[Index, Index], Index]

_MAX_TABULATED_TRAITS = 2**12
_MAX_TABLE_ENTRIES = 2**24
_MAX_RECORDED_STEPS = 2**21


class Chain:
    """Steps along or against the edges, with chances in proportion to the rate times the guide at the arrival."""

    def __init__(self, exits: LogExits, log_guide: Doubles, *, forwards: bool) -> None:
        graph = exits.graph
        self.n = graph.n
        self.forwards = forwards
        self.departures = graph.sources if forwards else graph.targets
        self.arrivals = graph.targets if forwards else graph.sources
        self.log_guide = log_guide
        self._exits = exits

    @cached_property
    def choices(self) -> EdgeChoices:
        return EdgeChoices(self._exits.outgoing if self.forwards else self._exits.incoming, self._log_weights)

    @cached_property
    def log_chances(self) -> Doubles:
        """The chance of a step from each trait to each other, for a small model."""
        logs = np.full((self.n, self.n), -np.inf)
        logs[self.departures, self.arrivals] = self._log_weights(np.arange(len(self.arrivals)))
        totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return np.asarray(logs - np.where(np.isfinite(totals), totals, 0))

    def _log_weights(self, edges: Index) -> Doubles:
        return self._exits.log_rates(edges) + self.log_guide.take(self.arrivals.take(edges))


class Walks:
    """Walks of a chain from the trait `start` to the trait `end`."""

    def __init__(self, chain: Chain, start: int, end: int) -> None:
        self.chain = chain
        self.start = start
        self.end = end

    def batch_size(self, mean_steps: float) -> int:
        """Count the walks that fit into memory together."""
        if self.chain.n <= _MAX_TABULATED_TRAITS:
            return _MAX_TABLE_ENTRIES // self.chain.n
        return max(1, int(_MAX_RECORDED_STEPS / max(mean_steps, 1)))

    def steps(self, count: int, random: Generator, effort: Effort) -> Iterator[tuple[Index, Index, Index]]:
        """Yield, for each round, the walks that are under way, the traits at which they stand, and their edges."""
        return self._follow(count, lambda walks, traits: self.chain.choices.draw(traits, random), effort)

    def paths(self, count: int, random: Generator, effort: Effort) -> Ragged:
        """Draw paths, each as its edges from the anchor to the root."""
        steps = self.steps(count, random, effort)
        if self.chain.n <= _MAX_TABULATED_TRAITS:
            last_edges = _tabulate_last_edges(steps, count, self.chain.n)
        else:
            last_edges = _sort_last_edges(steps, count)
        columns = [(walks, edges) for walks, _, edges in self._follow(count, last_edges, Effort(np.inf))]
        paths = Ragged.of_columns(count, columns)
        return paths if self.chain.forwards else paths.each_reversed()

    def _follow(self, count: int, next_edges: _NextEdges, effort: Effort) -> Iterator[tuple[Index, Index, Index]]:
        walks: Index = np.arange(0 if self.start == self.end else count)
        traits: Index = np.full(len(walks), self.start)
        while len(walks):
            effort.spend(len(walks))
            edges = next_edges(walks, traits)
            yield walks, traits, edges
            traits = self.chain.arrivals.take(edges)
            under_way = np.flatnonzero(traits != self.end)
            walks, traits = walks.take(under_way), traits.take(under_way)


def _tabulate_last_edges(steps: Iterator[tuple[Index, Index, Index]], count: int, n: int) -> _NextEdges:
    table = np.empty(n * count, dtype=np.int32)
    for walks, traits, edges in steps:
        table[traits * count + walks] = edges
    return lambda walks, traits: table.take(traits * count + walks)


def _sort_last_edges(steps: Iterator[tuple[Index, Index, Index]], count: int) -> _NextEdges:
    def keys_of(walks: Index, traits: Index) -> Index:
        return traits.astype(np.int64) * count + walks

    no_steps = np.zeros(0, dtype=np.int64)
    keys_by_round: list[Index] = [no_steps]
    edges_by_round: list[Index] = [no_steps]
    for walks, traits, edges in steps:
        keys_by_round.append(keys_of(walks, traits))
        edges_by_round.append(edges)
    # With the latest round in front, the first place of a key is its last step.
    keys, places = np.unique(np.concatenate(keys_by_round[::-1]), return_index=True)
    last_edges = np.concatenate(edges_by_round[::-1])[places]
    return lambda walks, traits: last_edges.take(np.searchsorted(keys, keys_of(walks, traits)))
