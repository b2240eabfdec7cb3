"""The limit on the steps of walks and of cycle popping."""

# Steps are counted, and not seconds, so that every machine draws or refuses the same samples.
MAX_STEPS_PER_DRAW = 50_000
_MAX_STEPS_PER_EDGE = 50
# A round takes some tens of microseconds, however few draws are still under way.
_MAX_ROUNDS = 500_000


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
