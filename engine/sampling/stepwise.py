"""Draw the erased path of a walk directly, one trait at a time, however long the walk itself would circle.

Given the start of the path, its next trait is p with a chance proportional to that of a step to p, times the chance
that a walk from p reaches the end before any trait of that start (Lawler's Laplacian walk). The second chance takes one
linear solve for each set of visited traits. All draws with the same start share it, and split up multinomially.
"""

import numpy as np
from numpy.random import Generator

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.sampling.effort import TooSlow
from loopforest.engine.sampling.elimination import log_expected_rewards, work_of_solving
from loopforest.engine.sampling.ragged import Ragged, offsets_of
from loopforest.engine.sampling.walks import Walks

# The solves for one batch may take several seconds.
_MAX_WORK = 1e10
_SETS_AT_ONCE = 64
_MAX_CACHED_ENTRIES = 2**23
_MAX_BATCH_ENTRIES = 2**22


class StepwisePaths:
    """Draws the paths that these walks would give."""

    def __init__(self, walks: Walks) -> None:
        chain = walks.chain
        self.batch_size = _MAX_BATCH_ENTRIES // chain.n
        self.mean_steps = 0.0
        self._walks = walks
        self._is_end = np.arange(chain.n) == walks.end
        self._always_stops = self._is_end | np.isneginf(chain.log_guide)
        self._edge_between = np.zeros((chain.n, chain.n), dtype=np.int64)
        self._edge_between[chain.departures, chain.arrivals] = np.arange(len(chain.arrivals))
        self._log_escapes: dict[bytes, Doubles] = {}
        self._work = 0

    def draw(self, count: int, random: Generator) -> tuple[Ragged, Index]:
        """Draw paths, each as its edges from the anchor to the root, and count the draws that gave each."""
        chain = self._walks.chain
        self._work = 0
        starts = np.array([[self._walks.start]], dtype=np.int16)
        counts = np.array([count])
        finished: list[tuple[Index, Index]] = []
        while True:
            is_finished = starts[:, -1] == self._walks.end
            traits = starts[is_finished]
            finished.append((self._edge_between[traits[:, :-1], traits[:, 1:]], counts[is_finished]))
            if is_finished.all():
                break
            starts, counts = self._extend(starts[~is_finished], counts[~is_finished], random)
        lengths = np.concatenate([np.full(len(edges), edges.shape[1]) for edges, _ in finished])
        paths = Ragged(offsets_of(lengths), np.concatenate([edges.ravel() for edges, _ in finished]))
        return paths if chain.forwards else paths.each_reversed(), np.concatenate([counts for _, counts in finished])

    def _extend(self, starts: Index, counts: Index, random: Generator) -> tuple[Index, Index]:
        """Split the draws of each start among its next traits."""
        chain = self._walks.chain
        is_visited = np.zeros((len(starts), chain.n), dtype=np.bool_)
        np.put_along_axis(is_visited, starts, True, axis=1)
        logs = chain.log_chances[starts[:, -1]] + self._log_escapes_from(is_visited)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        # NumPy gives whatever rounding leaves over to the last choice, which must therefore be a possible one.
        order = np.argsort(weights, axis=1, kind="stable")
        chances = np.take_along_axis(weights, order, axis=1) / weights.sum(axis=1, keepdims=True)
        split = random.multinomial(counts, chances)
        parents, ranks = np.nonzero(split)
        return np.column_stack([starts[parents], order[parents, ranks].astype(starts.dtype)]), split[parents, ranks]

    def _log_escapes_from(self, is_visited: Mask) -> Doubles:
        """For each set of visited traits, give each trait's chance of reaching the end before any of them."""
        chain = self._walks.chain
        if len(self._log_escapes) * chain.n > _MAX_CACHED_ENTRIES:
            self._log_escapes.clear()
        keys = list(map(bytes, np.packbits(is_visited, axis=1)))
        unsolved_rows = list({key: row for row, key in enumerate(keys) if key not in self._log_escapes}.values())
        # Starts that stand side by side have most traits in common, and so share most of the work.
        groups = [unsolved_rows[first : first + _SETS_AT_ONCE] for first in range(0, len(unsolved_rows), _SETS_AT_ONCE)]
        stops = is_visited | self._always_stops
        self._work += sum(work_of_solving(stops[rows].T) for rows in groups)
        if self._work > _MAX_WORK:
            raise TooSlow
        for rows in groups:
            solutions = log_expected_rewards(chain.log_chances, stops[rows].T, self._is_end)
            self._log_escapes.update(zip((keys[row] for row in rows), solutions.T, strict=True))
        return np.array([self._log_escapes[key] for key in keys])
