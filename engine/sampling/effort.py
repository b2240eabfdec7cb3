"""The limits on the steps of walks and of cycle popping."""

import math

# Steps are counted, and not seconds, so that every machine draws or refuses the same samples.
MAX_STEPS_PER_DRAW = 50_000
_MAX_STEPS_PER_EDGE = 50
# A round takes some tens of microseconds, however few draws are still under way.
_MAX_ROUNDS = 500_000
# Draws circle if they take many more steps than they give edges. A root's sample may take a few minutes of that.
_MAX_STEPS_WITHOUT_CIRCLING, _MAX_STEPS_PER_EDGE_WITHOUT_CIRCLING = 2000, 10
_MAX_CIRCLING_STEPS = 2e9


def largest_sample(steps_per_draw: float, edges_per_draw: float) -> float:
    """Give the most draws that are allowed at this cost, as a round number. Draws that do not circle have no limit."""
    if steps_per_draw <= _MAX_STEPS_WITHOUT_CIRCLING + _MAX_STEPS_PER_EDGE_WITHOUT_CIRCLING * edges_per_draw:
        return math.inf
    draws = max(1, int(_MAX_CIRCLING_STEPS / steps_per_draw))
    return int(draws - draws % 10 ** (len(str(draws)) - 1))


class TooSlow(ArithmeticError):
    """A batch of draws has reached its limit of work."""


class Effort:
    """A count of the steps taken for a batch of draws, which raises `TooSlow` at its limit."""

    def __init__(self, max_steps: float) -> None:
        self.steps = 0
        self._max_steps = max_steps
        self._rounds = 0

    @classmethod
    def for_draws(cls, count: int, edges_per_draw: float = 0) -> "Effort":
        return cls(count * (MAX_STEPS_PER_DRAW + _MAX_STEPS_PER_EDGE * edges_per_draw))

    def spend(self, steps: int) -> None:
        """Count one round, in which so many steps are taken side by side."""
        self.steps += steps
        self._rounds += 1
        if self.steps > self._max_steps or self._rounds > _MAX_ROUNDS:
            raise TooSlow
