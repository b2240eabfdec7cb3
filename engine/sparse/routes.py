"""The weight of all ways onward to a trait, for the search of pathways in a large model."""

from functools import lru_cache

import numpy as np
from flint import arb

from loopforest.engine.searches.heaviest_paths import ExitWeights
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.linear import NotDominant
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.state import SparseState
from loopforest.engine.sparse.system import WORK_LIMIT, Stuck

# A column takes about this many sweeps, and a sweep of a small model counts as at least this much work.
_SWEEPS_PER_COLUMN, _MIN_SWEEP_COST = 50, 10**6
_MAX_STEPS = 1000
_MAX_CACHED_ENTRIES = 2**24
_LARGEST_ERROR = 0.01
_NEAR_TIE = "another peak nearly ties with the anchor"


def affordable_steps(state: SparseState) -> int:
    """Count how many steps of the search fit into about a sixth of the work that a solve may take."""
    cost_of_a_step = _SWEEPS_PER_COLUMN * max(state.system.left.cost, _MIN_SWEEP_COST)
    return int(min(_MAX_STEPS, WORK_LIMIT / 6 / cost_of_a_step))


def sparse_exit_weights(state: SparseState, trait: int) -> ExitWeights:
    """Make the function that weighs each next step of a path, by all the ways on to `trait` that avoid the path."""
    system = state.system
    side = system.left
    excess = state.steady.enclosure.excess

    @lru_cache(maxsize=max(4, _MAX_CACHED_ENTRIES // system.n))
    def column_avoiding(visited: frozenset[int]) -> Column:
        blocked = np.zeros(system.n, dtype=np.bool_)
        blocked[[*visited, trait]] = True
        column = Column(system, side, blocked, trait, direct=state.steady.direct)
        try:
            with np.errstate(all="ignore"):
                column.settle(excess.mid(), Arithmetic(system))
                column.certify()
        except NotDominant:
            raise Stuck(_NEAR_TIE) from None
        return column

    def exit_weights(path: tuple[int, ...]) -> dict[int, arb]:
        column = column_avoiding(frozenset(path))
        error = column.error(float(excess.rad()))
        if not error < _LARGEST_ERROR:
            raise Stuck(_NEAR_TIE)
        _, targets, kinds = side.rows(np.array(path[-1:]))
        exits = zip(targets.tolist(), column.balls(targets), system.rate_balls(kinds), strict=True)
        return {target: onward * rate * arb(1, error) for target, onward, rate in exits if onward > 0}

    return exit_weights
