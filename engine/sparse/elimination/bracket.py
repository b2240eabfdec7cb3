"""Narrow a proven bracket for δ, and find an anchor that suits it.

Each trial t proves one of three things.

- Below the pole, a pivot is not positive, and δ ≥ t.
- Between the pole and δ, the balance is negative. Its slope there is at least that at any trial above δ, which bounds
  δ from above.
- Above δ, the balance is positive, and δ < t.

In the last two cases Newton's step gives a lower bound too, as the balance is concave. That bound may well lie below
the pole, so the next trial lies somewhat above it, where it divides the bracket in the ratio θ : 1. While Newton's
method works, θ is the error that the curvature predicts, and the digits double with each step, even where other
eigenvalues lie very close to δ. When it does not, θ is replaced by its square root, which soon comes to bisection. If
δ then keeps turning up at the same end, θ is squared instead. Slow progress may also mean that the anchor is not on the
best peak, so it moves to the largest ancestral share.
"""

from typing import NamedTuple

from flint import arb

from loopforest.engine.numbers.precision import current_bits
from loopforest.engine.sparse.elimination.dense import BelowPole
from loopforest.engine.sparse.elimination.factors import Factors
from loopforest.engine.sparse.elimination.guess import GUESS_ERROR, guess_in_doubles
from loopforest.engine.sparse.elimination.matrix import Entries
from loopforest.engine.sparse.elimination.plan import Plan
from loopforest.engine.sparse.system import System

# This ratio is not quite 1, so that a trial does not land on a pole at a round number.
_BISECTION = 0.9497
# After so many trials in a row that find δ at the same end, θ is squared.
_MAX_STREAK = 4
# A bracket is as narrow as the precision allows when it spans so many roundings of δ.
_NARROWEST = 64
# So many roundings of the largest entry above δ, all pivots show as positive.
_CLEARANCE = 2**20
# A bracket that is this share of its distance from the pole is narrow enough for the vectors.
_AMPLE = 2.0**-100
# Where no peaks nearly tie, this share of δ is enough, and takes only two trials.
_USUALLY_AMPLE = 2.0**-72
# The anchor is reviewed each time that trials come this many times nearer to δ, and moves for this much more share.
_REVIEW_FACTOR, _BETTER_SHARE = 64, 2


def largest_entry(system: System) -> float:
    """Give a positive bound on the gaps and the flows."""
    return float(system.gaps.max() + system.outflow.max()) or 1.0


class _Tangent(NamedTuple):
    excess: arb
    slope: arb


class Bracket:
    """The exact numbers `lower` ≤ δ ≤ `upper`, which carry over from one precision to the next.

    The `plan` ends in the anchor, and `above` has the factors of the last trial that lay above δ.
    """

    def __init__(self, system: System, plan: Plan) -> None:
        self._system = system
        self.plan = plan
        self.above: Factors | None = None
        self.lower, self.upper = arb.neg_inf(), arb.pos_inf()
        # As δ may be 0, it needs no relative accuracy below this.
        self._least_rate = float(system.rates[system.rates > 0].min(initial=1))
        self._ratio = arb(_BISECTION)  # θ
        self._streak = 0  # positive while δ keeps turning up at the upper end, and negative at the lower
        self._excess_above = arb.pos_inf()
        self._reviewed_at = arb.pos_inf()
        self._last: _Tangent | None = None
        self._least_slope = arb(1)
        self._above_pole: arb | None = None  # the first trial that lay between the pole and δ
        self._was_below_root = False
        guess = guess_in_doubles(system, plan)
        self._move_anchor(guess.anchor)
        self._guess: float | None = guess.excess

    def confine(self, lower: arb, upper: arb) -> None:
        """Take in bounds that are known otherwise."""
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)

    def ball(self) -> arb:
        return self.lower.union(self.upper)

    def narrow(self, entries: Entries, *, fully: bool) -> None:
        """Go on until the working precision allows no more or, unless `fully`, until the vectors need no more."""
        if abs(self._streak) <= _MAX_STREAK:
            # The lower end may owe more to the rounding of the last precision than to the error of Newton's step.
            self._ratio = arb(_BISECTION)
        narrow_enough = self._try_guess(entries)
        if self._lies_at_fastest_growth(entries):
            return
        noise = arb(0)
        while True:
            resolution = (noise + self._rounding()).upper()
            if not (self._width() > _NARROWEST * resolution and self._width() > narrow_enough):
                return
            if not fully and self._above_pole is not None and self._width() < _AMPLE * (self.lower - self._above_pole):
                return
            noise = self._try(entries, self._next_trial(margin=_NARROWEST / 4 * resolution))

    def look_from_above(self, entries: Entries) -> bool:
        """Eliminate just above the bracket, and review the anchor there. Say whether it has moved."""
        anchor = self.plan.anchor
        trial = (self.upper + self._width() + self._clearance()).upper()
        if self._excess_above > trial:
            self._try(entries, trial)
        self._review_anchor()
        return self.plan.anchor != anchor

    def _try_guess(self, entries: Entries) -> arb:
        """Try the guess from doubles, if that is still to do. Return a width that will then probably be enough."""
        guess, self._guess = self._guess, None
        if guess is None or not self._width() > _NARROWEST * self._rounding():
            return arb(0)
        self._try(entries, max(arb(guess), self.lower))
        self._ratio = arb(GUESS_ERROR) ** 0.75
        return _USUALLY_AMPLE * self.upper

    def _lies_at_fastest_growth(self, entries: Entries) -> bool:
        """Whether δ is all but the first upper bound, as on a plateau, where trials below that would gain little."""
        if not self._excess_above > self.upper or self._above_pole is not None:
            return False
        if self._width() > _NARROWEST * self._clearance():
            self._try(entries, (self.upper + self._clearance()).upper())
        return not self._width() > _NARROWEST * self._clearance()

    def _width(self) -> arb:
        return self.upper - self.lower

    def _rounding(self) -> arb:
        return arb(2) ** -current_bits() * (abs(self.lower) + self._least_rate)

    def _clearance(self) -> arb:
        return arb(2) ** -current_bits() * _CLEARANCE * largest_entry(self._system)

    def _next_trial(self, margin: arb) -> arb:
        """Divide the bracket in the ratio θ, but keep this far from its ends."""
        if self._ratio < 1:
            return (self.lower + max((self._width() / (1 + 1 / self._ratio)).mid(), margin)).mid()
        return (self.upper - max((self._width() / (1 + self._ratio)).mid(), margin)).mid()

    def _try(self, entries: Entries, trial: arb) -> arb:
        """Narrow the bracket by one trial, and choose the next θ. Return how far rounding blurs δ, if that shows."""
        try:
            factors = Factors(self.plan, entries, trial)
        except BelowPole as failure:
            if not failure.is_sure:
                # Where even bisection cannot be decided, only more digits help.
                was_bisecting = self._ratio == _BISECTION
                self._ratio, self._streak = arb(_BISECTION), 0
                return self._width() if was_bisecting else arb(0)
            self.lower = trial
            self._step_without_newton(direction=1)
            self._review_anchor()
            return arb(0)
        left = factors.right if self._system.symmetric else factors.left
        entries.spend(2 * self.plan.n)
        tangent = _Tangent(trial, (left * factors.right).sum())
        newton = trial - factors.balance / tangent.slope
        if factors.balance > 0:
            self.above, self._excess_above = factors, trial
            self._step_from_above(tangent, newton)
        else:
            self._step_from_below(tangent, newton, factors.balance)
        self._last = tangent
        if self._streak < -_MAX_STREAK:
            self._review_anchor()
        if factors.balance.contains(0):
            return self._width()
        return newton.rad() if newton.is_finite() else arb(0)

    def _step_from_above(self, tangent: _Tangent, newton: arb) -> None:
        self.upper = min(self.upper, tangent.excess)
        self._least_slope = max(arb(1), tangent.slope.lower())
        self._was_below_root = False
        if not newton > self.lower:
            self._step_without_newton(direction=-1)
            return
        self.lower = newton.lower()
        self._streak = 0
        self._ratio = min(self._ratio, arb(_BISECTION))
        if self._last is not None:
            curvature = abs((tangent.slope.mid() - self._last.slope.mid()) / (tangent.excess - self._last.excess))
            # This is four times the error of Newton's step, as a share of the step.
            error = (2 * curvature * self._width() / tangent.slope).mid()
            self._ratio = max(error, arb(2) ** -current_bits()) if error < _BISECTION else arb(_BISECTION)

    def _step_from_below(self, tangent: _Tangent, newton: arb, balance: arb) -> None:
        """Near the pole Newton's steps only double, so try the geometric mean of the least and the greatest step."""
        trial = tangent.excess
        self.upper = min(self.upper, (trial + balance.abs_upper() / self._least_slope).upper())
        if balance < 0:
            self.lower = trial
            if self._above_pole is None:
                self._above_pole = trial
        if newton > self.lower:
            self.lower = newton.lower()
        self._step_without_newton(direction=1)
        if self.lower > trial:
            mean = ((self.lower - trial) / (self.upper - trial)).sqrt().mid()
            self._ratio = max(mean, self._ratio) if self._was_below_root else mean
        self._was_below_root = True

    def _step_without_newton(self, direction: int) -> None:
        """Choose θ after a trial that found δ above it, for the `direction` 1, or below it, for −1."""
        leaning = (self._ratio**direction).mid()
        is_streak = self._streak * direction >= 0 and leaning > 1 / 4
        self._streak = self._streak + direction if is_streak else 0
        if abs(self._streak) > _MAX_STREAK:
            leaning = min(max(leaning, arb(2)) ** 2, arb(2) ** current_bits())
            self._ratio = (leaning**direction).mid()
        elif 1 / 4 < leaning < 4:
            self._ratio = arb(_BISECTION)
        else:
            self._ratio = self._ratio.sqrt().mid()

    def _review_anchor(self) -> None:
        distance = self._excess_above - self.lower
        if self.above is None or not distance * _REVIEW_FACTOR < self._reviewed_at:
            return
        self._reviewed_at = distance
        shares = [entry.mid() for entry in self.above.inverse_diagonal]
        best = max(range(len(shares)), key=shares.__getitem__)
        if shares[best] > _BETTER_SHARE * shares[self.plan.anchor]:
            self._move_anchor(best)

    def _move_anchor(self, anchor: int) -> None:
        if anchor != self.plan.anchor:
            self._system.work.spend(self.plan.cost)
            self.plan = Plan(self._system.right.flows, anchor)
            # These described the old anchor's balance.
            self._last = self._above_pole = None
            self._least_slope = arb(1)
            self._was_below_root = False
