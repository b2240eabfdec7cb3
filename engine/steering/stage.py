"""What one condition does to many states at once, forwards and backwards."""

from collections.abc import Callable

import numpy as np

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.steering.products import RowProducts
from loopforest.engine.walks.uphill_chain import UphillChain

# Up to this size, the chances from each trait to each other are worked out once, and states are multiplied by them.
_MAX_TRAITS_IN_A_MATRIX = 64
# The errors of a sequence's stages add up. With this for each, ten stages stay within 1e-10.
_TOLERANCE = 2e-12
# Work is in the units of steering_size.py. A round is one group of calls to NumPy.
_WORK_PER_ROUND, _WORK_PER_STEP, _WORK_PER_TRAIT = 8000, 25, 40
_ROUNDS_PER_CALL = 10

_Pass = Callable[[Wide, int | None, float], tuple[Wide, float]]


class Stage:
    """The uphill walks under one condition, each to a peak or for at most `max_steps`. States are rows.

    `relative_error` bounds what any call so far has added to the error of a state. A call costs `fixed_work`, and
    `work_per_state` for each state. `has_plateau` says that some peak has a neighbour of the same growth.
    """

    def __init__(self, model: Model, rule: str, max_steps: int | None) -> None:
        self._chain = UphillChain(model, rule)
        self._max_steps = max_steps
        self._matrix: Wide | None = None
        self.relative_error = 0.0
        self.has_plateau = bool((self._chain.is_end & self._chain.has_equal_neighbour).any())
        self.fixed_work = _ROUNDS_PER_CALL * _WORK_PER_ROUND
        traits = len(model.traits)
        self.work_per_state = traits * _WORK_PER_TRAIT
        if traits <= _MAX_TRAITS_IN_A_MATRIX:
            self._matrix = self._row_by_row(self._chain.forward, Wide.of(np.eye(traits)))
            # A product rounds once for each trait, and has no more bands to add up than traits.
            self.relative_error += 2 * traits * ROUNDING * (1 + self.relative_error)
        else:
            self.work_per_state += self._work_of_a_pass()

    def forwards(self, states: Wide) -> Wide:
        """Turn the chances of each trait before this stage into those after it."""
        if self._matrix is None:
            return self._row_by_row(self._chain.forward, states)
        transposed = Wide(self._matrix.mantissas.T, self._matrix.exponents.T)
        return RowProducts(states, transposed).rows(slice(None))

    def backwards(self, states: Wide) -> Wide:
        """Turn the chances of a goal from each trait after this stage into those from each trait before it."""
        if self._matrix is None:
            return self._row_by_row(self._chain.backward, states)
        return RowProducts(states, self._matrix).rows(slice(None))

    def _row_by_row(self, one_pass: _Pass, states: Wide) -> Wide:
        moved = Wide(np.empty_like(states.mantissas), np.empty_like(states.exponents))
        for row in range(len(states.mantissas)):
            state, error = one_pass(states[row], self._max_steps, _TOLERANCE)
            moved.mantissas[row] = state.mantissas
            moved.exponents[row] = state.exponents
            self.relative_error = max(self.relative_error, error)
        return moved

    def _work_of_a_pass(self) -> int:
        step_work = len(self._chain.edges) * _WORK_PER_STEP
        if self._max_steps is not None and self._chain.cuts_short(self._max_steps):
            return self.fixed_work + self._max_steps * (_ROUNDS_PER_CALL * _WORK_PER_ROUND + step_work)
        return self.fixed_work + len(self._chain.blocks) * _WORK_PER_ROUND + step_work
