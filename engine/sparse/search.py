"""Find the traits of the core and the excess δ, by Newton's method in one arithmetic.

The columns exist only while the traits outside the core grow more slowly than the population. Where they fail, either
δ is too low or the core lacks a peak, so the search raises δ or adds traits, and goes on.
"""

from dataclasses import dataclass

import numpy as np
from flint import arb

from loopforest.engine.errors import ModelError
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.precision import NeedsPrecision
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.core import Core
from loopforest.engine.sparse.guess import MIN_EXCESS, guess_by_aggregation, guess_peaks
from loopforest.engine.sparse.linear import Equations, NotDominant, is_narrow
from loopforest.engine.sparse.multilevel import Stalled, is_affordable
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.system import Side, Stuck, System
from loopforest.engine.sparse.ties import tie_error

# Left columns only weigh residuals, and need never be finer than the result.
MAX_LEFT_BITS = 128

_MAX_CORE_TRAITS, _MAX_COLUMN_ENTRIES = 128, 2**25
_MAX_NEWTON_STEPS = 80
# Columns are solved only to the first residual, until a step changes δ by less than the second share.
_ROUGH_RESIDUAL, _ROUGH_STEP = 1e-7, 1e-5
# Steps that have stopped shrinking are put down to rounding if they are within this many roundings.
_STALLING_ROUNDINGS = 1e6
# Errors grow by less than this factor from the residual, through δ and both vectors, to a response.
_GROWTH_OF_ERRORS = 40
# After a failure, δ is raised by this share, which grows by this factor each time.
_FIRST_RAISE, _GROWTH_OF_RAISE = 1e-9, 30
# Of so many failures, one adds traits to the core even if stepping back is possible.
_FAILURES_PER_RECOVERY = 4
_FAILURES_BEFORE_AGGREGATION = 5


@dataclass
class _Progress:
    """What one run of Newton's method remembers between its steps."""

    is_rough: bool  # whether δ is still too far off to be worth precise columns
    allowed_residual: float = 0.0  # once it is not; 0 asks for all that the arithmetic can give
    last_step: float = np.inf  # as a share of δ
    safe_excess: arb | None = None  # the last δ at which the columns settled
    failures: int = 0

    def has_converged(self, step: float, unit: float) -> bool:
        if self.is_rough:
            return False
        has_stalled = self.last_step / 2 < step < _STALLING_ROUNDINGS * unit
        return has_stalled or step <= max(2 * unit, self.allowed_residual / 4)


class Search:
    """The core's `traits`, their columns and the `excess`, which carry over from one arithmetic to the next.

    `direct` says whether columns are solved by elimination. After `converge`, the traits that no column reaches are
    known to fall behind the population at any δ within `margin` of the `excess`.
    """

    def __init__(self, system: System, tolerance: float, start: Doubles | None) -> None:
        self.system = system
        self.tolerance = tolerance
        self.direct = is_narrow(system.right)
        self.traits: list[int] = []
        self.margin = np.inf
        self._next_raise = _FIRST_RAISE
        self._finest_left_arithmetic = Arithmetic(system)
        guess = guess_peaks(system, self._free_traits(), self.direct, start)
        self.excess = arb(max(guess.excess, MIN_EXCESS))
        if guess.excess <= MIN_EXCESS:
            self._refuse_tied_single_traits()
        self._add_to_core(guess.traits, right_start=guess.right, left_start=guess.left)

    def converge(self, arithmetic: Arithmetic) -> Core | None:
        """Move δ until it settles, and return the core with certified columns.

        Return None as soon as it is clear that this arithmetic cannot meet the tolerance.
        """
        if self._finest_left_arithmetic.kind.bits < arithmetic.kind.bits <= MAX_LEFT_BITS:
            self._finest_left_arithmetic = arithmetic
        in_doubles = arithmetic.kind is DOUBLE
        progress = self._start_progress(arithmetic)
        for _ in range(_MAX_NEWTON_STEPS):
            try:
                core = self._newton_step(arithmetic, progress)
            except (NotDominant, NeedsPrecision, Stalled) as failure:
                if isinstance(failure, Stalled) or self._keeps_failing(progress):
                    self._start_again_with_aggregation()
                    progress = self._start_progress(arithmetic)
                else:
                    self._recover(progress)
                if not in_doubles:
                    # The new columns start from nothing, and only doubles can find their scale.
                    self.converge(Arithmetic(self.system))
                continue
            if core is not None:
                return core
            may_skip = in_doubles or self.system.eigenvectors is not None
            if may_skip and 0 < progress.allowed_residual < 4 * arithmetic.unit:
                return None
        raise Stuck("mean fitness does not settle")

    def tie_error(self, traits: list[int]) -> ModelError:
        """Make the error which says that the classes of these traits tie for the lead."""
        return tie_error(self.system, np.array(traits), float(self.system.largest_diagonal) + float(self.excess))

    def _start_progress(self, arithmetic: Arithmetic) -> _Progress:
        kind = arithmetic.kind
        if self.system.eigenvectors is None or self.direct:
            return _Progress(is_rough=kind.is_native and not self.direct)
        if len(self.traits) > 1:
            # Islands exchange so little that their columns could be far off and still have small residuals.
            return _Progress(is_rough=False)
        if kind.bits == MAX_LEFT_BITS and all(column.amplification is not None for column in self._all_columns()):
            # Slow modes nearly always need this precision, but seldom all its digits.
            return _Progress(is_rough=False, allowed_residual=self._allowed_residual())
        return _Progress(is_rough=kind.is_native)

    def _newton_step(self, arithmetic: Arithmetic, progress: _Progress) -> Core | None:
        """Settle the columns, and return the core if δ has converged. Otherwise improve δ or the core."""
        core = self._settle_columns(arithmetic, _ROUGH_RESIDUAL if progress.is_rough else progress.allowed_residual)
        change, missing_trait = core.newton_step()
        if missing_trait is not None:
            self._add_to_core([missing_trait])
            progress.allowed_residual = 0.0
            return None
        step = self._share_of_excess(change)
        if progress.has_converged(step, arithmetic.unit):
            self._certify()
            return core
        progress.safe_excess = self.excess
        if not progress.is_rough:
            progress.last_step = step
        elif step < _ROUGH_STEP:
            progress.allowed_residual = self._allowed_residual()
            progress.is_rough = False
        elif not self.excess + change > 0:
            # δ is 0, or too small for rough columns to tell.
            progress.is_rough = False
        self.excess = max((self.excess + change).mid(), arb(0))
        return None

    def _share_of_excess(self, change: arb) -> float:
        if change.is_zero():
            return 0.0
        return float(abs(change) / self.excess) if self.excess > 0 else np.inf

    def _recover(self, progress: _Progress) -> None:
        """Choose a new δ, and perhaps a larger core, after a step has failed."""
        progress.failures += 1
        progress.allowed_residual = 0.0
        safe_excess = progress.safe_excess
        if safe_excess is not None:
            # From above, a step may overshoot to where the other traits outgrow the core.
            has_overshot = safe_excess > self.excess * (1 + 1e-12)
            if has_overshot and progress.failures % _FAILURES_PER_RECOVERY != 0:
                self.excess = ((safe_excess + self.excess) / 2).mid()
                self._start_columns()
                return
            self.excess = max(safe_excess, self.excess)
            progress.safe_excess = None
        self._add_rival_peaks()

    def _keeps_failing(self, progress: _Progress) -> bool:
        """Whether to look for all rival peaks at once by aggregation, and no longer for one at a time."""
        if self.system.eigenvectors is not None:
            return False
        return progress.failures >= _FAILURES_BEFORE_AGGREGATION and is_affordable(self.system)

    def _start_again_with_aggregation(self) -> None:
        self.traits = []
        self._next_raise = _FIRST_RAISE
        guess = guess_by_aggregation(self.system, self._free_traits())
        self.excess = arb(max(guess.excess, MIN_EXCESS))
        self._add_to_core(guess.traits)

    def _add_rival_peaks(self) -> None:
        """Either δ is too low, or another peak rivals the core's. Provide for both."""
        if not self.direct and len(self.traits) > 1 and is_narrow(self.system.right, generous=True):
            self.direct = True
        free = self._free_traits()
        if not free.any():
            raise Stuck("its eigenvalues are too close")
        rival = guess_peaks(self.system, free, self.direct)
        self.excess = arb(max(float(self.excess), rival.excess, MIN_EXCESS) * (1 + self._next_raise))
        self._next_raise = min(_GROWTH_OF_RAISE * self._next_raise, 1)
        self._add_to_core(rival.traits)

    def _free_traits(self) -> Mask:
        free = np.ones(self.system.n, dtype=np.bool_)
        free[self.traits] = False
        return free

    def _add_to_core(
        self, traits: list[int], right_start: Doubles | None = None, left_start: Doubles | None = None
    ) -> None:
        self.traits += traits
        if len(self.traits) > min(_MAX_CORE_TRAITS, _MAX_COLUMN_ENTRIES // self.system.n):
            raise Stuck("too many peaks nearly tie")
        self._start_columns(right_start, left_start)

    def _start_columns(self, right_start: Doubles | None = None, left_start: Doubles | None = None) -> None:
        system = self.system
        blocked = ~self._free_traits()
        may_stall = is_affordable(system)

        def columns(side: Side, start: Doubles | None) -> list[Column]:
            return [
                Column(system, side, blocked, trait, direct=self.direct, start=start, may_stall=may_stall)
                for trait in self.traits
            ]

        self._right_columns = columns(system.right, right_start)
        self._left_columns = self._right_columns if system.symmetric else columns(system.left, left_start)

    def _all_columns(self) -> list[Column]:
        return self._right_columns if self.system.symmetric else self._right_columns + self._left_columns

    def _settle_columns(self, arithmetic: Arithmetic, allowed_residual: float) -> Core:
        for column in self._right_columns:
            column.settle(self.excess, arithmetic, allowed_residual)
        if not self.system.symmetric:
            left_arithmetic = arithmetic if arithmetic.kind.bits <= MAX_LEFT_BITS else self._finest_left_arithmetic
            for column in self._left_columns:
                column.settle(self.excess, left_arithmetic, allowed_residual)
        return Core(self.system, self.traits, self.excess, self._right_columns, self._left_columns)

    def _allowed_residual(self) -> float:
        """Find the residual that the tolerance allows. It is 0 if corrections are cheap, or with several peaks."""
        if len(self.traits) > 1 or self.direct:
            return 0.0
        if self._right_columns[0].amplification is None:
            self._certify()
        columns = self._all_columns()
        if not any(column.needs_krylov for column in columns):
            return 0.0
        amplification = max(float(column.amplification.max()) for column in columns if column.amplification is not None)
        return self.tolerance / (_GROWTH_OF_ERRORS * max(amplification, 1))

    def _certify(self) -> None:
        unreached = self._free_traits()
        for position, column in enumerate(self._all_columns()):
            if column.amplification is None and column.side.weights is not None and position >= len(self.traits):
                # Under reversible flows a left column has the amplification of its right one, so that is tried first.
                column.amplification = self._right_columns[position - len(self.traits)].amplification
            column.certify()
            unreached &= ~column.reached
        self.margin = self._margin_over(unreached) if unreached.any() else np.inf

    def _margin_over(self, unreached: Mask) -> float:
        """Bound how much lower δ could be before these traits, which the core never meets, would keep up with it.

        By Collatz and Wielandt, the least entry of δ + gaps − F v / v is such a bound, for any positive vector v.
        """
        system = self.system
        traits = np.flatnonzero(unreached)
        flows = system.right[traits][:, traits]
        whole_diagonal = float(self.excess) + system.gaps
        diagonal = whole_diagonal[traits]
        rounding = 2 * Arithmetic(system).rounding_bounds(system.right, whole_diagonal)[traits]
        equations = Equations(flows, diagonal, unreached[traits], system.work, self.direct)
        vector = np.ones(len(traits))
        for attempt in range(3):
            if attempt > 0:
                # The solution of v = 1 + P v has a margin at every trait.
                residuals = equations.step(vector) / vector - 1 + 1 / vector
                vector = vector * (1 + equations.solve(vector, residuals, goal=0.01, sweeps=30).shares)
            if not (vector > 0).all():
                break
            margin = float((diagonal * (1 - rounding) - flows @ vector / vector * (1 + rounding)).min())
            if margin > 0:
                return margin
        raise NotDominant

    def _refuse_tied_single_traits(self) -> None:
        """Raise an error if several traits have the largest diagonal entry, and each is a class by itself."""
        system = self.system
        leaders = np.flatnonzero(system.gaps + system.gap_errors == 0)
        if len(leaders) > 1 and (np.bincount(system.classes)[system.classes[leaders]] == 1).all():
            raise self.tie_error(leaders.tolist())
