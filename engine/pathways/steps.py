"""All paths from the anchor to some roots, as a small graph of steps.

How a path can go on depends only on its last trait and on the traits that are still *open*: those off the path that
it can reach, and that lead to a root, without crossing it. That pair is a *position*. Many paths share one, so
positions are far fewer than paths, and no step between them leads into a dead end.

A set of traits is an integer, whose bit t is set if it holds trait t.
"""

import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopforest.engine.models.graph import BasicGraph, Index

# These keep a list within a few seconds and a gigabyte. Work counts the traits that searches of the graph visit.
_MAX_PATHS = 2_000_000
_MAX_LISTED_TRAITS = 40_000_000
_MAX_WORK = 10_000_000
_PROBES = 20
# An unbiased estimate exceeds the truth by this factor with a chance of at most its inverse.
_ESTIMATE_MARGIN = 1000


class TooManyPaths(Exception):
    """The paths cannot be listed in a few seconds."""


def members(traits: int) -> Iterator[int]:
    """Yield the traits of a set, in rising order."""
    while traits:
        lowest = traits & -traits
        yield lowest.bit_length() - 1
        traits ^= lowest


def set_of(traits: Collection[int]) -> int:
    return sum(1 << trait for trait in set(traits))


class Step(NamedTuple):
    """A move along an edge. `component` is the strongly connected class of its target among the open traits."""

    source: int
    target: int
    component: int


class _Position(NamedTuple):
    trait: int
    open_traits: int


@dataclass(frozen=True)
class StepGraph:
    """Positions, numbered from 0 for the anchor, and the moves between them.

    Position p is at `traits[p]`, and has the moves `offsets[p]` up to `offsets[p + 1]`. Move m takes the step
    `steps[step_numbers[m]]`, and arrives at the position `arrivals[m]`.
    """

    traits: Index
    offsets: Index
    arrivals: Index
    step_numbers: Index
    steps: list[Step]


class _Search:
    """Finds the moves from a position, and counts its work."""

    def __init__(self, graph: BasicGraph, roots: Collection[int]) -> None:
        self.roots = set_of(roots)
        self.successors = [0] * graph.n
        self.predecessors = [0] * graph.n
        for source, target in graph.edges:
            self.successors[source] |= 1 << target
            self.predecessors[target] |= 1 << source
        self.work = 0
        self._entries: dict[_Position, tuple[int, _Position]] = {}

    def moves(self, position: _Position) -> list[tuple[Step, _Position]]:
        moves = []
        for target in members(self.successors[position.trait] & position.open_traits):
            component, arrival = self.enter(target, position.open_traits)
            moves.append((Step(position.trait, target, component), arrival))
        return moves

    def enter(self, trait: int, open_traits: int) -> tuple[int, _Position]:
        """Give an open trait's strongly connected class, and the position of a path that has gone on to it."""
        key = _Position(trait, open_traits)
        if key not in self._entries:
            ahead = self._spread(1 << trait, self.successors, open_traits)
            component = self._spread(1 << trait, self.predecessors, ahead)
            ahead &= ~(1 << trait)
            still_open = self._spread(self.roots & ahead, self.predecessors, ahead)
            self._entries[key] = component, _Position(trait, still_open)
        return self._entries[key]

    def _spread(self, start: int, neighbours: Sequence[int], allowed: int) -> int:
        """Find the allowed traits that chains of neighbours join to those of `start`."""
        unreached = allowed & ~start
        frontier = start
        while frontier and unreached:
            trait = frontier.bit_length() - 1
            new_traits = neighbours[trait] & unreached
            unreached ^= new_traits
            frontier ^= new_traits | 1 << trait
            self.work += 1
        if self.work > _MAX_WORK:
            raise TooManyPaths
        return allowed ^ unreached


def step_graph(graph: BasicGraph, anchor: int, roots: Collection[int]) -> StepGraph:
    """Find the steps of all paths from the anchor to the roots, or raise `TooManyPaths`."""
    search = _Search(graph, roots)
    _, start = search.enter(anchor, set_of(range(graph.n)))
    _refuse_by_estimate(search, start)
    positions = [start]
    position_numbers = {start: 0}
    numbers_of_steps: dict[Step, int] = {}
    offsets, arrivals, step_numbers = [0], [], []
    for position in positions:
        for step, arrival in search.moves(position):
            if arrival not in position_numbers:
                position_numbers[arrival] = len(positions)
                positions.append(arrival)
            arrivals.append(position_numbers[arrival])
            step_numbers.append(numbers_of_steps.setdefault(step, len(numbers_of_steps)))
        offsets.append(len(arrivals))
    steps = StepGraph(
        traits=np.array([position.trait for position in positions], dtype=np.int16),
        offsets=np.array(offsets, dtype=np.intp),
        arrivals=np.array(arrivals, dtype=np.intp),
        step_numbers=np.array(step_numbers, dtype=np.intp),
        steps=list(numbers_of_steps),
    )
    _refuse_by_count(steps, roots)
    return steps


def _refuse_by_estimate(search: _Search, start: _Position) -> None:
    """Refuse at once where the paths are far too many.

    Along a random path, the product of the numbers of choices is an unbiased estimate of how many paths cannot be
    continued (Knuth 1975, "Estimating the efficiency of backtrack programs").
    """
    generator = random.Random(0)
    for _ in range(_PROBES):
        estimate = 1
        position = start
        while moves := search.moves(position):
            estimate *= len(moves)
            if estimate > _PROBES * _ESTIMATE_MARGIN * _MAX_PATHS:
                raise TooManyPaths
            _, position = generator.choice(moves)


def _refuse_by_count(steps: StepGraph, roots: Collection[int]) -> None:
    """Count the paths of each length without listing them, and refuse too many."""
    n_positions = len(steps.traits)
    departures = np.repeat(np.arange(n_positions), np.diff(steps.offsets))
    is_at_root = np.isin(steps.traits, list(roots))
    paths_by_position = np.zeros(n_positions)
    paths_by_position[0] = 1
    n_paths = n_listed_traits = length = 0
    while paths_by_position.any():
        length += 1
        n_complete = int(paths_by_position[is_at_root].sum())
        n_paths += n_complete
        n_listed_traits += length * n_complete
        if n_paths > _MAX_PATHS or n_listed_traits > _MAX_LISTED_TRAITS:
            raise TooManyPaths
        paths_by_position = np.bincount(steps.arrivals, paths_by_position[departures], n_positions).astype(np.float64)
