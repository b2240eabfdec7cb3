"""Raise the precision until every number of an answer is within the tolerance of its own size."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, ZERO_BITS, NeedsPrecision, current_bits, working_precision
from loopforest.queries.question import Question, beyond_precision
from loopforest.queries.sums.ratios import Values

SMALLEST = float(np.finfo(np.float64).smallest_normal)
_SMALL_MODEL = 64


@dataclass
class Rounded:
    """Balls as doubles. A number that no precision tells from zero is 0, within `absolute_error`."""

    values: dict[str, Doubles] = field(default_factory=dict)
    log10: dict[str, Doubles] = field(default_factory=dict)
    balls: dict[str, ArbBalls] = field(default_factory=dict)
    relative_error: float = 0.0
    absolute_error: float = 0.0
    out_of_range: list[str] = field(default_factory=list)

    def add(self, name: str, balls: ArbBalls, never_zero: bool) -> None:
        pairs = [self._rounded(name, ball, never_zero) for ball in balls.values.flat]
        both = np.array(pairs, dtype=np.float64).reshape(*balls.shape[:-1], 2)
        both.flags.writeable = False
        self.values[name], self.log10[name], self.balls[name] = both[..., 0], both[..., 1], balls

    def _rounded(self, name: str, ball: arb, never_zero: bool) -> tuple[float, float]:
        if ball.is_zero():
            return 0.0, -math.inf
        if not never_zero and ball.contains(0) and ball.abs_upper() < SMALLEST:
            self.absolute_error = SMALLEST
            return 0.0, -math.inf
        # One rounding makes the double, and another its shortest decimal.
        error = float(ball.rad() / ball.abs_lower()) + 2 * ROUNDING if abs(ball) > 0 else math.inf
        if not error < 1:
            # No digit holds. Zero is wrong by exactly the size of the truth.
            self.relative_error = 1.0
            return 0.0, math.nan
        self.relative_error = max(self.relative_error, error)
        if SMALLEST <= abs(value := float(ball)) < math.inf:
            return value, math.log10(abs(value))
        self.out_of_range.append(name)
        return value if abs(value) > 1 else 0.0, float(abs(ball.mid()).log() / arb(10).log())

    def notices(self, tolerance: float, *, has_log10: bool = True) -> list[str]:
        """`has_log10` says whether the result shows the sizes of numbers that doubles cannot hold."""
        found = []
        if self.out_of_range:
            found.append(
                f"{len(self.out_of_range)} values of {join_names(dict.fromkeys(self.out_of_range))} are outside the range "
                "of doubles. Those below 2.2e-308 are given as 0"
                + ("; their size is under log10." if has_log10 else ".")
            )
        if self.relative_error > tolerance:
            digits = max(0, math.floor(-math.log10(self.relative_error)))
            found.append(
                f"The tolerance {tolerance:g} is not met: {digits} digits hold in the worst number"
                + (", and a number with no sure digit is given as 0." if self.relative_error >= 1 else ".")
            )
        return found


def refine(
    question: Question,
    compute: Callable[[], Values[ArbBalls]],
    never_zero: Collection[str] = (),
    can_improve: Callable[[], bool] = lambda: True,
    ladder: tuple[int, ...] = LADDER,
) -> Rounded:
    """Call `compute` at rising precision. Quantities named in `never_zero` are zero only when exactly so."""
    best = None
    for bits in ladder:
        with working_precision(bits):
            try:
                values = compute()
                _check_denominators(question, values, final=not can_improve())
            except NeedsPrecision:
                continue
            best = Rounded()
            for name, balls in values.named.items():
                best.add(name, balls, name in never_zero)
        if best.relative_error <= question.tolerance or not can_improve():
            break
    if best is None:
        raise beyond_precision()
    return best


def _check_denominators(question: Question, values: Values[ArbBalls], final: bool) -> None:
    # Rates that span hundreds of decades make denominators tiny but not zero. Small models can afford to look.
    enough = LADDER[-2] if question.model.graph.n <= _SMALL_MODEL else ZERO_BITS
    for message, balls in values.denominators.items():
        for number, ball in enumerate(balls.values.flat):
            if abs(ball) > 0:
                continue
            given_up = final or (current_bits() >= enough and ball.is_finite() and not question.whole)
            if not ball.is_zero() and not given_up:
                raise NeedsPrecision
            raise QueryError(message.replace("{trait}", repr(question.model.traits[number])))
