"""Draw a root's forests and paths in batches."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from loopforest.engine.errors import QueryError
from loopforest.engine.models.graph import Index
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Call, Option
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.engine.sampling.branches import Branches, Forests
from loopforest.engine.sampling.effort import Effort, TooSlow, largest_sample
from loopforest.engine.sampling.ragged import Ragged
from loopforest.engine.sampling.routes import Routes
from loopforest.engine.sampling.weights import SolvedModel

# Forests and paths have separate streams of random numbers, so that neither depends on whether the other is drawn.
_FOREST_STREAM, _PATH_STREAM = 0, 1
# The first batch is small, so that draws that never end are refused soon, and so that it shows how long paths are.
_FIRST_BATCH_SIZE = 128
_MAX_BATCH_SIZE = 2**16
_MAX_BATCH_EDGES = 2**20
# Forests with more edges than this off their path are seldom equal.
_MAX_EDGES_TO_MERGE = 8


class Sampler:
    """Draws the forests in which the anchor leads to a root, and the paths by which it does.

    A seed and a root give one sample, whatever else is drawn. `leading_trait` has the largest ancestral share.
    """

    def __init__(
        self, solved: SolvedModel, names: Sequence[str], leading_trait: int, notices: Sequence[str] = ()
    ) -> None:
        self.anchor = solved.anchor
        self.notices = tuple(notices)
        self._solved = solved
        self._graph = solved.exits.graph
        self._names = names
        self._leading_trait = leading_trait
        self._true_routes = Routes(solved, absolute=False)
        # The anchor lies on every path, so its loop is in no forest.
        has_negative_loop = solved.exits.has_negative_loop
        signs_matter = np.count_nonzero(has_negative_loop) > has_negative_loop[self.anchor]
        self._absolute_routes = Routes(solved, absolute=True) if signs_matter else self._true_routes

    def reaches(self, root: int) -> bool:
        """Whether the root has any such forest. It has none if it dies out."""
        return bool(self._solved.is_reached[root])

    def log10_total(self, root: int) -> float:
        """Give the absolute weight of all the root's forests, over that of the anchor's own.

        One of N draws stands for an N-th of this, with its sign.
        """
        return float(self._absolute_routes.backward_chain.log_guide[root]) / math.log(10)

    def forests(self, root: int, count: int, seed: int) -> Iterator[ForestBatch]:
        """Draw `count` forests by their absolute weights, or none if the root dies out."""
        if not self.reaches(root):
            return
        random = _generator(seed, root, _FOREST_STREAM)
        branches = self._branches
        path_batches = self._path_batches(self._absolute_routes, root, count, random, branches.batch_size())
        for number, (paths, counts) in enumerate(path_batches):
            if len(paths) < counts.sum():
                paths = paths.take(np.repeat(np.arange(len(paths)), counts))
            effort = Effort.for_draws(len(paths), branches.mean_edges)
            try:
                forests = branches.complete(paths, root, random, effort)
            except TooSlow:
                raise self._slow_branches_error(root) from None
            if number == 0:
                self._check_affordable(root, count, effort.steps / len(paths), branches.mean_edges)
            yield self._forest_batch(forests, root)

    def paths(self, root: int, count: int, seed: int) -> Iterator[PathBatch]:
        """Draw `count` paths by their true shares, or none if the root dies out."""
        if not self.reaches(root):
            return
        random = _generator(seed, root, _PATH_STREAM)
        for paths, counts in self._path_batches(self._true_routes, root, count, random, _MAX_BATCH_SIZE):
            if len(paths) == counts.sum():
                representatives, counts = paths.distinct()
                paths = paths.take(representatives)
            traits = np.insert(self._graph.targets[paths.items], paths.offsets[:-1], self.anchor)
            yield PathBatch(paths.offsets + np.arange(len(paths) + 1), traits, counts)

    @cached_property
    def _branches(self) -> Branches:
        return Branches(self._solved.exits)

    def _path_batches(
        self, routes: Routes, root: int, count: int, random: Generator, max_size: int
    ) -> Iterator[tuple[Ragged, Index]]:
        try:
            source = routes.source_for(root)
            max_size = min(max_size, source.batch_size, _MAX_BATCH_SIZE)
            size = min(max_size, _FIRST_BATCH_SIZE)
            drawn = 0
            while drawn < count:
                size = min(size, count - drawn)
                paths, counts = source.draw(size, random)
                if drawn == 0:
                    self._check_affordable(root, count, source.mean_steps, paths.lengths.mean())
                yield paths, counts
                drawn += size
                size = min(max_size, math.ceil(_MAX_BATCH_EDGES / (1 + paths.lengths.mean())))
        except TooSlow:
            raise self._slow_walks_error(root) from None

    def _forest_batch(self, forests: Forests, root: int) -> ForestBatch:
        edges, in_component = forests
        counts: Index = np.ones(len(edges), dtype=np.int64)
        if self._branches.mean_edges <= _MAX_EDGES_TO_MERGE:
            representatives, counts = edges.distinct()
            positions = edges.locate(representatives)
            edges = Ragged(positions.offsets, edges.items[positions.items])
            in_component = in_component[positions.items]
        return ForestBatch(edges.offsets, edges.items, in_component, self._signs(edges, root), counts)

    def _signs(self, edges: Ragged, root: int) -> Index:
        """Count the negative loops of each forest: all of the model's, but for the root and the edges' sources."""
        if self._absolute_routes is self._true_routes:
            return np.ones(len(edges), dtype=np.int64)
        is_negative = self._solved.exits.has_negative_loop
        left_out = np.bincount(edges.owners()[is_negative[self._graph.sources[edges.items]]], minlength=len(edges))
        negative_loops = np.count_nonzero(is_negative) - int(is_negative[root]) - left_out
        return np.where(negative_loops % 2 == 0, 1, -1)

    def _check_affordable(self, root: int, count: int, steps_per_draw: float, edges_per_draw: float) -> None:
        affordable = largest_sample(steps_per_draw, edges_per_draw)
        if count > affordable:
            raise QueryError(
                f"A sample of {count:,} for {self._names[root]!r} is beyond the limit of work: each draw circles for "
                f"about {steps_per_draw:,.0f} steps among traits that grow about as fast as the population. "
                f"Pass {Option('sample', affordable)} or less."
            )

    def _slow_walks_error(self, root: int) -> QueryError:
        anchor, leader = self._names[self.anchor], self._names[self._leading_trait]
        problem = f"The paths from {anchor!r} to {self._names[root]!r} cannot be drawn within the limit of work"
        alternatives = f"{Call('explain')} finds the heaviest pathways without drawing"
        if self._graph.n <= MAX_TRAITS:
            alternatives += f", and a much smaller {Option('sample')} may stay within the limit"
        if self._leading_trait not in (self.anchor, root):
            return QueryError(
                f"{problem}: neither is the leading trait {leader!r}, and walks between them circle for too long. "
                f"Make {leader!r} the root, or leave out {Option('anchor')}. {alternatives}."
            )
        return QueryError(
            f"{problem}: walks between them circle for too long among traits that grow about as fast as the "
            f"population, as on a wide plateau or at a peak that ties with {leader!r}. {alternatives}."
        )

    def _slow_branches_error(self, root: int) -> QueryError:
        return QueryError(
            f"The forests of {self._names[root]!r} cannot be drawn within the limit of work: some traits off the path "
            "grow about as fast as the population, and their mutations lead to each other far more often than away. "
            f"A query that reads only pathways needs no forests, and {Call('solve')} gives exact frequencies."
        )


def _generator(seed: int, root: int, stream: int) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(root, stream)))
