"""Raise the precision until the bracket for δ encloses both vectors, or classes are seen to tie."""

from collections.abc import Callable

import numpy as np
from flint import arb

from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.precision import ZERO_BITS, current_bits, with_rising_precision
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.sparse.column import SAFETY_FACTOR
from loopforest.engine.sparse.core import Enclosure, Steady
from loopforest.engine.sparse.elimination.bracket import Bracket, largest_entry
from loopforest.engine.sparse.elimination.dense import BelowPole
from loopforest.engine.sparse.elimination.factors import Factors, cost_of_factors
from loopforest.engine.sparse.elimination.matrix import COSTS_OF_DOUBLES, Costs, Entries, ExactEntries
from loopforest.engine.sparse.elimination.plan import Plan, TooWide
from loopforest.engine.sparse.system import Stuck, System
from loopforest.engine.sparse.ties import rounded_rate, tie_error

_LADDER = (128, 256, 512, ZERO_BITS, 2048, 4096, 8192, 16384)
# A solve without close ties takes about so many eliminations.
_USUAL_IN_DOUBLES, _USUAL_IN_BALLS = 55, 4
# Two sets of factors are held at a time, and a ball takes this many bytes beside its digits.
_MAX_BYTES, _BYTES_OF_A_BALL = 2e9, 100
# If this precision is too low, a close tie is the cause of whatever stops the solve later.
_CLOSE_TIE_BITS = 256
# From `ZERO_BITS` on, classes tie if their roots agree to this many bits.
_TIE_BITS = 1100
_LARGEST_USEFUL_ERROR = 0.1
_COST_OF_ROUNDING = 3000


def elimination_cost(system: System) -> float:
    """Estimate the work of `steady_by_elimination` where no peaks tie closely. It is infinite for a wide graph."""
    try:
        plan = _first_plan(system)
    except TooWide:
        return np.inf
    in_doubles = _USUAL_IN_DOUBLES * cost_of_factors(plan, COSTS_OF_DOUBLES)
    in_balls = _USUAL_IN_BALLS * cost_of_factors(plan, Costs.of_balls(_LADDER[0]))
    return 2 * plan.cost + in_doubles + in_balls + 4 * _COST_OF_ROUNDING * system.n


def steady_by_elimination(system: System, error_of: Callable[[Enclosure], float], tolerance: float) -> Steady:
    """Return the first enclosure whose error meets the tolerance, or else the best. Raise `Stuck` if there is none."""
    attempts = _Attempts(system, error_of, tolerance)
    try:
        with np.errstate(all="ignore"):
            with_rising_precision(attempts.run, lambda should_stop: should_stop, ladder=_LADDER)
    except Stuck as reason:
        if attempts.best is None and attempts.failed_bits >= _CLOSE_TIE_BITS:
            raise Stuck(f"{_too_close(attempts.failed_bits)}, and with more {reason}") from None
        if attempts.best is None:
            raise
    if attempts.best is None:
        raise Stuck(_too_close(attempts.failed_bits))
    return attempts.best


def _first_plan(system: System) -> Plan:
    return Plan(system.right.flows, anchor=int(system.gaps.argmin()))


def _too_close(bits: int) -> str:
    return f"its leading eigenvalues are too close to tell apart with {int(bits * np.log10(2)):,} digits"


class _Attempts:
    """Runs at rising precision, of which `best` is the last to have proven something."""

    def __init__(self, system: System, error_of: Callable[[Enclosure], float], tolerance: float) -> None:
        self._system = system
        self._error_of = error_of
        self._tolerance = tolerance
        self._exact = ExactEntries(system)
        self._bracket: Bracket | None = None
        self.best: Steady | None = None
        self.failed_bits = 0  # the highest precision that was too low

    def run(self) -> bool:
        """Narrow the bracket at the working precision, and say whether to stop there."""
        system, bits = self._system, current_bits()
        if self._bracket is not None:
            self._check_memory(self._bracket.plan)
        entries, lower, upper = self._exact.balls()
        if self._bracket is None:
            plan = _first_plan(system)
            system.work.spend(plan.cost)
            self._bracket = Bracket(system, plan)
        bracket = self._bracket
        bracket.confine(lower, upper)
        bracket.narrow(entries, fully=self.best is not None)
        enclosure = self._enclose(bracket, entries)
        if enclosure is None and bracket.look_from_above(entries):
            enclosure = self._enclose(bracket, entries)
        if enclosure is None:
            self.failed_bits = bits
            if bits >= ZERO_BITS:
                self._refuse_tie(bracket)
            return False
        self.best = Steady(enclosure, bracket.plan.anchor, direct=True)
        # Past this, more digits could improve neither the vectors nor a mean fitness in doubles.
        is_final = bits >= ZERO_BITS and enclosure.error < 2 * ROUNDING
        return self._error_of(enclosure) <= self._tolerance or is_final

    def _check_memory(self, plan: Plan) -> None:
        bits = current_bits()
        balls = 2 * (plan.slot_count + 2 * plan.n + plan.dense_slots.size)
        if balls * (_BYTES_OF_A_BALL + bits / 8) > _MAX_BYTES and bits > _LADDER[1]:
            raise Stuck("it would take too much memory")

    def _enclose(self, bracket: Bracket, entries: Entries) -> Enclosure | None:
        """Eliminate with all of the bracket at once. Return None if that leaves a pivot or a vector in doubt."""
        system, anchor = self._system, bracket.plan.anchor
        excess = bracket.ball()
        if np.count_nonzero(system.classes == system.classes[anchor]) == 1:
            # The root of a class of one trait is known exactly. The other pivots show whether it leads.
            excess = -entries.gaps[anchor]
        try:
            factors = Factors(bracket.plan, entries, excess)
        except BelowPole:
            return None
        right, right_error = self._round(factors.right)
        left, left_error = (right, right_error) if system.symmetric else self._round(factors.left)
        error = SAFETY_FACTOR * (max(right_error, left_error) + ROUNDING)
        return Enclosure(excess, right, left, error) if error < _LARGEST_USEFUL_ERROR else None

    def _round(self, vector: Array) -> tuple[Wide, float]:
        """Round the midpoints to the digits of doubles, and bound the radii as a share of them."""
        self._system.work.spend(_COST_OF_ROUNDING * len(vector))
        mantissas, exponents = [], []
        for ball in vector:
            mantissa, exponent = map(int, ball.mid().man_exp())
            length = mantissa.bit_length()
            mantissas.append(mantissa / (1 << length))
            exponents.append(exponent + length)
        # FLINT rounds the count of sure bits down.
        sure_bits = min(ball.rel_accuracy_bits() for ball in vector)
        return Wide.of(np.array(mantissas), np.array(exponents)), 2.0 ** -min(max(sure_bits, 0), 100)

    def _refuse_tie(self, bracket: Bracket) -> None:
        """Raise an error if several classes have a root next to δ.

        Over the traits of a class with the root r, the diagonal of B⁻¹ adds up to about 1 / (t − r).
        """
        system, classes = self._system, self._system.classes
        if bracket.above is None or not classes.any():
            return
        traces = np.full(classes.max() + 1, arb(0))
        np.add.at(traces, classes, bracket.above.inverse_diagonal)
        least_trace = arb(2) ** _TIE_BITS / largest_entry(system)
        is_tied = np.array([trace.mid() > least_trace for trace in traces])
        if np.count_nonzero(is_tied) > 1:
            rate = rounded_rate(arb(str(system.largest_diagonal)) + bracket.ball())
            raise tie_error(system, np.flatnonzero(is_tied[classes]), rate)
