"""Raise the precision until every number of an answer is within the tolerance of its own size."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, ZERO_BITS, NeedsPrecision, current_bits, with_rising_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.queries.question import Question, beyond_precision_error
from loopforest.queries.sums.ratios import Values

_SMALL_MODEL_TRAITS = 64


@dataclass
class Rounded:
    """Named arrays of balls, rounded to doubles, with the worst error of any of their numbers.

    A number that cannot be told from zero and is smaller than any normal double is 0, within `absolute_error`.
    `log10` has the logarithms of the sizes. `out_of_range` names an array once for each number that no double holds.
    """

    values: dict[str, Doubles] = field(default_factory=dict)
    log10: dict[str, Doubles] = field(default_factory=dict)
    balls: dict[str, ArbBalls] = field(default_factory=dict)
    relative_error: float = 0.0
    absolute_error: float = 0.0
    out_of_range: list[str] = field(default_factory=list)

    def add(self, name: str, balls: ArbBalls, never_zero: bool) -> None:
        """Round an array at one point. With `never_zero`, a number is taken for zero only if it is exactly so."""
        pairs = [self._round(name, ball, never_zero) for ball in balls.values.flat]
        values_and_logs = np.array(pairs, dtype=np.float64).reshape(*balls.shape[:-1], 2)
        values_and_logs.flags.writeable = False
        self.values[name] = values_and_logs[..., 0]
        self.log10[name] = values_and_logs[..., 1]
        self.balls[name] = balls

    def _round(self, name: str, ball: arb, never_zero: bool) -> tuple[float, float]:
        """Give a ball's double and the log10 of its size, and record its error."""
        if ball.is_zero():
            return 0.0, -math.inf
        if not never_zero and ball.contains(0) and ball.abs_upper() < SMALLEST_NORMAL:
            self.absolute_error = SMALLEST_NORMAL
            return 0.0, -math.inf
        # One rounding makes the double, and another its shortest decimal.
        error = float(ball.rad() / ball.abs_lower()) + 2 * ROUNDING if abs(ball) > 0 else math.inf
        if not error < 1:
            # No digit holds. Zero is wrong by exactly the size of the truth.
            self.relative_error = 1.0
            return 0.0, math.nan
        self.relative_error = max(self.relative_error, error)
        value = float(ball)
        if SMALLEST_NORMAL <= abs(value) < math.inf:
            return value, math.log10(abs(value))
        self.out_of_range.append(name)
        log10_size = float(abs(ball.mid()).log() / arb(10).log())
        overflows = abs(value) > 1
        return (value if overflows else 0.0), log10_size

    def notices(self, tolerance: float, *, has_log10: bool = True) -> list[str]:
        """Warn of numbers outside the range of doubles, and of a tolerance that is not met.

        `has_log10` says whether the result shows the sizes of numbers that doubles cannot hold.
        """
        notices = []
        if self.out_of_range:
            names = join_names(dict.fromkeys(self.out_of_range))
            ending = "; their size is under log10." if has_log10 else "."
            notices.append(
                f"{len(self.out_of_range)} values of {names} are outside the range of doubles. "
                f"Those below 2.2e-308 are given as 0{ending}"
            )
        if self.relative_error > tolerance:
            digits = max(0, math.floor(-math.log10(self.relative_error)))
            ending = ", and a number with no sure digit is given as 0." if self.relative_error >= 1 else "."
            notices.append(f"The tolerance {tolerance:g} is not met: {digits} digits hold in the worst number{ending}")
        return notices


def refine(
    question: Question,
    compute: Callable[[], Values[ArbBalls]],
    never_zero: Collection[str] = (),
    can_improve: Callable[[], bool] = lambda: True,
    ladder: tuple[int, ...] = LADDER,
) -> Rounded:
    """Call `compute` at rising precision, until the tolerance is met or `can_improve` says that it cannot be.

    Quantities named in `never_zero` are zero only when exactly so.
    """

    def attempt() -> Rounded:
        values = compute()
        _check_denominators(question, values, is_last_attempt=not can_improve())
        rounded = Rounded()
        for name, balls in values.named.items():
            rounded.add(name, balls, never_zero=name in never_zero)
        return rounded

    def is_final(rounded: Rounded) -> bool:
        return rounded.relative_error <= question.tolerance or not can_improve()

    best = with_rising_precision(attempt, is_final, ladder)
    if best is None:
        raise beyond_precision_error()
    return best


def _check_denominators(question: Question, values: Values[ArbBalls], is_last_attempt: bool) -> None:
    """Refuse a denominator that is zero, and ask for more precision where one only may be."""
    for message, balls in values.denominators.items():
        for number, ball in enumerate(balls.values.flat):
            if abs(ball) > 0:
                continue
            if ball.is_zero() or is_last_attempt or _counts_as_zero(question, ball):
                raise QueryError(message.replace("{trait}", repr(question.model.traits[number])))
            raise NeedsPrecision


def _counts_as_zero(question: Question, denominator: arb) -> bool:
    """Say whether a ball around zero is narrow enough to stop looking. Without truncation, no denominator is zero."""
    # Rates that span hundreds of decades make denominators tiny but not zero. Small models can afford to look.
    enough_bits = LADDER[-2] if question.model.graph.n <= _SMALL_MODEL_TRAITS else ZERO_BITS
    return current_bits() >= enough_bits and denominator.is_finite() and not question.is_exact
