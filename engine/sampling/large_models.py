"""The weights and the guiding vectors of a model of more than 256 traits, from the sparse method."""

import copy
import math

import numpy as np

from loopforest.engine.errors import QueryError
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.sampling.weights import LogExits
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.linear import NotDominant
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.state import SparseState
from loopforest.engine.sparse.system import Side, Stuck, Work, work_limit
from loopforest.engine.sparse.ties import explain_obstacle

# No sample that can be drawn would show an error of this share in a vector.
_MAX_ERROR = 1e-6


class LargeModel:
    """A `SolvedModel` from a proven steady state."""

    def __init__(self, state: SparseState) -> None:
        self.anchor = state.anchor
        self.is_reached = state.by_trait["distribution"].mantissas != 0
        self._state = state
        self._loops = _loops(state)
        model, system = state.model, state.system
        with np.errstate(divide="ignore"):
            self.exits = LogExits(
                graph=model.graph,
                log_kind_rates=np.log(system.rates),
                kinds=model.rates.codes,
                log_outflows=np.log(system.outflow),
                log_loops=np.log(np.abs(self._loops)),
                has_negative_loop=self._loops < 0,
            )

    def log_right(self, *, absolute: bool) -> Doubles:
        if not absolute:
            logs = _logs(self._state.by_trait["distribution"])
            return np.asarray(logs - logs[self.anchor])
        column = self._absolute_column(self._state.system.right, self.anchor)
        if column is None:
            raise QueryError(
                "The forests cannot be weighed, because traits other than the anchor grow almost exactly as fast as "
                f"the population. {explain_obstacle(self._state.system)}"
            )
        return column

    def log_left(self, root: int, *, absolute: bool) -> Doubles | None:
        values = self._state.by_trait["reproductive_value"]
        if values.mantissas[root] == 0:
            return None
        return self._absolute_column(self._state.system.left, root) if absolute else _logs(values)

    def _absolute_column(self, side: Side, end: int) -> Doubles | None:
        """Solve for the vector that is 1 at `end`, with absolute loops. Return None if it cannot be proven accurate."""
        steady = self._state.steady
        excess = steady.enclosure.excess
        # Turning a negative loop round adds twice its size to the trait's diagonal, as a wider gap would.
        system = copy.copy(self._state.system)
        system.gaps = system.gaps - 2 * self._loops.clip(max=0)
        system.work = Work(lambda share: None, work_limit(system.model))
        column = Column(system, side, np.arange(system.n) == end, end, direct=steady.direct)
        try:
            with np.errstate(all="ignore"), working_precision(LADDER[0]):
                column.settle(excess.mid(), Arithmetic(system))
                column.certify()
        except (NotDominant, Stuck):
            return None
        return _logs(column.wide()) if column.error(float(excess.rad())) < _MAX_ERROR else None


def _loops(state: SparseState) -> Doubles:
    """Compute λ − R, which is the excess plus the gap less the outflow. A loop within its error of 0 is taken for 0."""
    system = state.system
    excess = state.steady.enclosure.excess
    loops = float(excess) + system.gaps - system.outflow
    errors = float(excess.rad()) + system.gap_errors + (system.left.terms + 4) * ROUNDING * system.outflow
    return np.where(np.abs(loops) > errors, loops, 0.0)


def _logs(values: Wide) -> Doubles:
    return values.log10() * math.log(10)
