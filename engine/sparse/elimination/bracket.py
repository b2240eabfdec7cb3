"""Narrow a proven bracket for δ, and find an anchor that suits it.

Each trial t proves one of three things.

- Below the pole, a pivot is not positive, and δ ≥ t.
- Between the pole and δ, the balance is negative. Its slope there is at least that at any t above δ, which bounds δ
  from above.
- Above δ, the balance is positive, and δ < t.

In the last two cases Newton's step gives a lower bound too, as the balance is concave. That bound may well lie below
the pole, so the next trial is placed the share θ of the bracket above it. While Newton's method works, θ is the error
that the curvature predicts, and the digits double with each step, even where many eigenvalues lie close to δ. When
it does not, θ is replaced by its square root, which soon comes to bisection. Trials that fall below the pole may mean
that the anchor is not on the best peak, so then the anchor moves to the largest ancestral share.
"""

from contextlib import suppress
from typing import NamedTuple

from flint import arb

from loopforest.engine.numbers.precision import current_bits
from loopforest.engine.sparse.elimination.dense import BelowPole
from loopforest.engine.sparse.elimination.factors import Factors
from loopforest.engine.sparse.elimination.guess import GUESS_ERROR, guess_in_doubles
from loopforest.engine.sparse.elimination.matrix import Entries
from loopforest.engine.sparse.elimination.plan import Plan
from loopforest.engine.sparse.system import System

# This is not quite a half, so that a trial does not land on a pole at a round number.
_BISECTION = 0.4871
# A bracket is as narrow as the precision allows when it spans so many roundings of δ.
_NARROWEST = 64
# So many roundings above δ, pivots are surely positive.
_CLEAR_OF_ROUNDING = 2.0**60
# A bracket that is this share of its distance from the pole is narrow enough for the vectors.
_AMPLE = 2.0**-100
# Where no peaks nearly tie, this share of δ is enough, and takes only two trials.
_USUALLY_AMPLE = 2.0**-72
# After so many trials in a row that only lower the upper end, θ is squared instead.
_MAX_VAIN_STEPS = 5
# The anchor is reviewed each time that trials come this many times nearer to δ, and moves for this much more share.
_REVIEW_FACTOR, _BETTER_SHARE = 16, 2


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
        self._share = arb(_BISECTION)  # θ
        self._last: _Tangent | None = None
        self._least_slope = arb(1)
        self._above_pole: arb | None = None  # the lowest trial that lay between the pole and δ
        self._was_below_root = False
        self._vain_steps = 0  # successive trials above δ from which Newton's step gained nothing
        self._excess_above = self.upper
        self._reviewed_at = arb.pos_inf()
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
        noise = arb(0)
        # The lower end may owe more to the rounding of the last precision than to the error of Newton's step.
        self._share = arb(_BISECTION)
        is_first = self._guess is not None
        while True:
            width = self.upper - self.lower
            resolution = (noise + self._rounding()).upper()
            if not width > _NARROWEST * resolution:
                return
            if not fully and self._above_pole is not None and width < _AMPLE * (self.lower - self._above_pole):
                return
            if is_first and width < _USUALLY_AMPLE * self.upper:
                return
            if self._guess is not None:
                self._try(entries, min(max(arb(self._guess), self.lower), self.upper))
                self._guess = None
                self._share = arb(GUESS_ERROR) ** 0.75
                continue
            offset = max((self._share * width).mid(), _NARROWEST / 4 * resolution)
            noise = self._try(entries, (self.lower + offset).mid())

    def look_from_above(self, entries: Entries) -> bool:
        """Eliminate just above the bracket, and review the anchor there. Say whether it has moved."""
        anchor = self.plan.anchor
        trial = (self.upper + max(self.upper - self.lower, _CLEAR_OF_ROUNDING * self._rounding())).upper()
        if self._excess_above > trial:
            with suppress(BelowPole):
                factors = Factors(self.plan, entries, trial)
                if factors.balance > 0:
                    self.above, self._excess_above = factors, trial
        self._review_anchor()
        return self.plan.anchor != anchor

    def _rounding(self) -> arb:
        return arb(2) ** -current_bits() * (abs(self.lower) + self._least_rate)

    def _try(self, entries: Entries, trial: arb) -> arb:
        """Narrow the bracket by one trial, and choose the next θ. Return how far rounding blurs δ, if that shows."""
        try:
            factors = Factors(self.plan, entries, trial)
        except BelowPole as failure:
            was_bisecting = self._share >= _BISECTION
            self._back_off()
            self._vain_steps = 0
            if failure.is_sure:
                self.lower = trial
            self._review_anchor()
            # Where even bisection cannot be decided, only more digits help.
            return self.upper - self.lower if was_bisecting and not failure.is_sure else arb(0)
        left = factors.right if self._system.symmetric else factors.left
        entries.spend(2 * self.plan.n)
        tangent = _Tangent(trial, left @ factors.right)
        newton = trial - factors.balance / tangent.slope
        if factors.balance > 0:
            self._step_from_above(tangent, newton)
            self.above, self._excess_above = factors, trial
        else:
            self._step_from_below(tangent, newton, factors.balance)
        self._last = tangent
        if self._vain_steps > _MAX_VAIN_STEPS:
            self._review_anchor()
        if factors.balance.contains(0):
            return self.upper - self.lower
        return newton.rad() if newton.is_finite() else arb(0)

    def _step_from_above(self, tangent: _Tangent, newton: arb) -> None:
        self.upper = tangent.excess
        self._least_slope = max(tangent.slope.lower(), arb(1))
        self._was_below_root = False
        if not newton > self.lower:
            self._vain_steps += 1
            if self._vain_steps > _MAX_VAIN_STEPS:
                # δ seems to lie very near the lower end.
                self._share = (self._share**2).mid()
            else:
                self._back_off()
            return
        self._vain_steps = 0
        self.lower = newton.lower()
        if self._last is not None:
            curvature = abs((tangent.slope.mid() - self._last.slope.mid()) / (tangent.excess - self._last.excess))
            # This is four times the error of Newton's step, as a share of the step.
            error = (2 * curvature * (self.upper - self.lower) / tangent.slope).mid()
            self._share = error if error < _BISECTION else arb(_BISECTION)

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
        self._back_off()
        if self.lower > trial:
            mean = (1 / (1 + ((self.upper - trial) / (self.lower - trial)).sqrt())).mid()
            self._share = max(mean, self._share) if self._was_below_root else mean
        self._was_below_root = True
        self._vain_steps = 0

    def _back_off(self) -> None:
        """Halve the number of digits that the next trial is to gain."""
        self._share = min(max(self._share, arb(2) ** -current_bits()).sqrt().mid(), arb(_BISECTION))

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
        if anchor == self.plan.anchor:
            return
        self._system.work.spend(self.plan.cost)
        self.plan = Plan(self._system.right.flows, anchor)
        self._last = self._above_pole = None
        self._least_slope = arb(1)
        self._was_below_root = False
