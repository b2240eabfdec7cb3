"""The weight of all ways onward to a trait, for the search of pathways in a large model."""

from functools import lru_cache

import numpy as np
from flint import arb

from loopforest.engine.searches.heaviest_paths import ExitWeights
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.linear import NotDominant
from loopforest.engine.sparse.residuals import Double
from loopforest.engine.sparse.state import SparseState
from loopforest.engine.sparse.system import WORK_LIMIT, Stuck

# A solve takes about this many sweeps.
_SWEEPS = 50


def affordable_steps(state: SparseState) -> int:
    """How many steps of the search fit into about a sixth of the work that a solve may take."""
    return int(min(1000, WORK_LIMIT / 6 / (_SWEEPS * max(state.system.left.cost, 10**6))))


def sparse_exit_weights(state: SparseState, trait: int) -> ExitWeights:
    system, excess = state.system, state.steady.found.excess
    side = system.left

    @lru_cache(maxsize=max(4, 2**24 // system.n))
    def onward(visited: frozenset[int]) -> Column:
        blocked = np.zeros(system.n, dtype=np.bool_)
        blocked[[*visited, trait]] = True
        column = Column(system, side, blocked, trait, state.steady.direct)
        try:
            with np.errstate(all="ignore"):
                column.settle(excess.mid(), Double(system))
                column.certify()
        except NotDominant:
            raise Stuck("another peak nearly ties with the anchor") from None
        return column

    def weights(path: tuple[int, ...]) -> dict[int, arb]:
        column, edges = onward(frozenset(path)), side.row(path[-1])
        targets, error = side.flows.indices[edges], column.error(float(excess.rad()))
        if not error < 0.01:
            raise Stuck("another peak nearly ties with the anchor")
        ways = zip(targets.tolist(), column.balls(targets), system.exact_rates(side.kinds[edges]), strict=True)
        return {target: way * rate * arb(1, error) for target, way, rate in ways if way > 0}

    return weights
