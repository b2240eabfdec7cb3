"""Find a proven steady state, by the quickest way that works.

Method
------
1. If several traits share the highest growth rate, the model is lumped if it can be, and its quotient is solved.
2. One `Search` for the core and the excess δ runs in doubles, then in long doubles, then in FLINT's midpoints at more
   and more bits. Each run starts where the last one ended, and its core tries to prove an `Enclosure`: a ball for δ,
   and a relative error for both vectors.
3. The search may give up, miss the tolerance or take long. Only then are the other remedies weighed: lumping if it has
   not been tried, a look for tied classes, and elimination. The search is stopped for elimination once it has done as
   much work as that would take, so the two together take at most about twice as long as the quicker.

Why the result holds
--------------------
An enclosure proves an eigenvalue with vectors that have no negative entry, and that it leads among the traits that the
core feeds or is fed by. The remaining traits have eigenvalues of their own. The search shows that these lie at least
its `margin` below the estimate of δ, so an enclosure is accepted only if its radius is smaller than that.

If two classes grow equally fast, the steady state is not unique, and no precision gives an enclosure. Classes whose
roots still agree at 256 bits are refused as tied, unless elimination can look closer.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from flint import arb

from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import NATIVE_KINDS, FloatKind
from loopforest.engine.numbers.precision import ZERO_BITS, current_bits, with_rising_precision, working_precision
from loopforest.engine.numerics.ties import TiedClasses
from loopforest.engine.sparse.core import Core, Enclosure, Steady
from loopforest.engine.sparse.elimination.steady import elimination_cost, steady_by_elimination
from loopforest.engine.sparse.linear import is_narrow
from loopforest.engine.sparse.lumping import Lumping, find_lumping
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.search import MAX_LEFT_BITS, Search
from loopforest.engine.sparse.system import COST_OF_A_TRAIT, Stuck, System, work_limit
from loopforest.engine.sparse.ties import find_tie, rounded_rate, tie_error

ErrorOf = Callable[[Enclosure], float]

# Residuals are handed on as doubles, so a finer kind than the last would make them underflow.
_KINDS = (*NATIVE_KINDS, *map(FloatKind.flint, (128, 256, 512, 960)))
# The core is solved with this many more bits than its columns, so that its own rounding does not count.
_SPARE_BITS = 192
_KIND_BY_WORKING_PRECISION = {kind.bits + _SPARE_BITS: kind for kind in _KINDS}
# From this precision on, roots within so many roundings of each other tie.
_TIE_BITS, _TIE_ROUNDINGS = 256, 1e12
# On a model with more mutations than these, the search copes with fewer than so many equal peaks sooner than lumping.
_MAX_EDGES_OF_A_QUICK_LUMPING, _MANY_PEAKS = 2**19, 4
# A search takes long once it has done this much work, and this many sweeps over the graph.
_LONG_WORK, _LONG_SWEEPS = 2e8, 1500
# Up to this cost, it is left to elimination to tell whether classes tie.
_CHEAP_ELIMINATION = 1e9
# Elimination may take this many times the limit of work, as a close tie among 100,000 traits needs more than one.
_LIMITS_FOR_ELIMINATION = 3


class _Attempts:
    """Runs of one search at rising precision, of which `best` is the last to have proven something."""

    def __init__(self, search: Search, error_of: ErrorOf) -> None:
        self._search = search
        self._error_of = error_of
        self.best: Steady | None = None

    def run(self) -> bool:
        """Search in the kind of number that goes with the working precision, and say whether to stop there."""
        search = self._search
        kind = _KIND_BY_WORKING_PRECISION[current_bits()]
        arithmetic = Arithmetic(search.system, kind)
        core = search.converge(arithmetic)
        if core is None:
            return False
        enclosure = core.enclosure()
        if enclosure is None or not enclosure.excess.rad() < search.margin:
            if kind.bits >= _TIE_BITS:
                self._refuse_tie(core, arithmetic.unit)
            return False
        meets_tolerance = self._error_of(enclosure) <= search.tolerance
        if not meets_tolerance and self._has_stopped_improving(enclosure, kind):
            return True
        self.best = Steady(enclosure, search.traits[core.anchor], search.direct)
        return meets_tolerance

    def _has_stopped_improving(self, enclosure: Enclosure, kind: FloatKind) -> bool:
        if self.best is None or kind.bits <= MAX_LEFT_BITS:
            return False
        best = self.best.enclosure
        return enclosure.error > best.error / 2 and self._error_of(enclosure) > self._error_of(best) / 2

    def _refuse_tie(self, core: Core, unit: float) -> None:
        lead = core.classes[0].root
        tie_width = (self._search.excess + abs(lead)) * _TIE_ROUNDINGS * unit
        tied = [core_class for core_class in core.classes if lead - core_class.root <= tie_width]
        if len(tied) > 1:
            raise self._search.tie_error([core.traits[core_class.members[0]] for core_class in tied])


class _Remedies:
    """What else can be done for a system. Each is worked out when it is first asked for."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._is_weighing = False
        cost_of_a_sweep = len(system.model.edges) + COST_OF_A_TRAIT * system.n
        self._long_work = max(_LONG_WORK, _LONG_SWEEPS * cost_of_a_sweep)

    @cached_property
    def lumping(self) -> Lumping | None:
        return find_lumping(self._system)

    @cached_property
    def elimination_cost(self) -> float:
        """The work that elimination would take, or infinity if that is more than a solve may."""
        cost = elimination_cost(self._system)
        return cost if cost <= _LIMITS_FOR_ELIMINATION * work_limit(self._system.model) else np.inf

    @cached_property
    def tie(self) -> TiedClasses | None:
        if self.elimination_cost <= _CHEAP_ELIMINATION:
            return None
        try:
            return find_tie(self._system, _excess_of)
        except Stuck:
            # A class that cannot be solved alone shows no tie.
            return None

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Stop a search within the block, by raising `Stuck`, once a remedy promises to be quicker."""
        work = self._system.work
        tick, work_before = work.tick, work.done

        def watchful_tick(share: float) -> None:
            tick(share)
            # Weighing the remedies is work too, and comes by here.
            if work.done - work_before > self._long_work and not self._is_weighing:
                self._is_weighing = True
                try:
                    if self._beats_search(work.done - work_before):
                        raise Stuck("it reached its limit of work")
                finally:
                    self._is_weighing = False

        work.tick = watchful_tick
        try:
            yield
        finally:
            work.tick = tick

    def _beats_search(self, work_done: float) -> bool:
        return self.lumping is not None or self.tie is not None or work_done > self.elimination_cost

    def solve(self, error_of: ErrorOf, tolerance: float) -> Steady | None:
        """Apply the first remedy that suits the system. Return None if none does."""
        work = self._system.work
        # The search may have used up the limit, so the remedies get one more of their own.
        limit = work_limit(self._system.model)
        work.limit = max(work.limit, limit + min(work.done, limit))
        if self.lumping is not None:
            return _steady_by_lumping(self.lumping, error_of, tolerance, start=None)
        if self.tie is not None:
            raise self.tie
        if self.elimination_cost < np.inf:
            work.limit += (_LIMITS_FOR_ELIMINATION - 1) * limit
            return steady_by_elimination(self._system, error_of, tolerance)
        return None


def find_steady_state(system: System, error_of: ErrorOf, tolerance: float, start: Doubles | None = None) -> Steady:
    """Return the first enclosure whose error meets the tolerance, or else the best. Raise `Stuck` if there is none."""
    remedies = _Remedies(system)
    with np.errstate(all="ignore"):
        if _should_lump_first(system) and remedies.lumping is not None:
            return _steady_by_lumping(remedies.lumping, error_of, tolerance, start)
        try:
            with remedies.watching():
                searched = _steady_by_search(system, error_of, tolerance, start)
        except (Stuck, TiedClasses):
            remedied = remedies.solve(error_of, tolerance)
            if remedied is None:
                raise
            return remedied
        if error_of(searched.enclosure) <= tolerance:
            return searched
        try:
            remedied = remedies.solve(error_of, tolerance)
        except Stuck:
            return searched
        return min(searched, remedied or searched, key=lambda steady: error_of(steady.enclosure))


def _should_lump_first(system: System) -> bool:
    """Whether the search would meet equal peaks. With one highest peak it seldom needs help."""
    growth = system.model.growth_rates()
    peaks = np.count_nonzero(growth == growth.max())
    is_quick = len(system.model.edges) <= _MAX_EDGES_OF_A_QUICK_LUMPING
    return bool(peaks >= (2 if is_quick else _MANY_PEAKS))


def _steady_by_search(system: System, error_of: ErrorOf, tolerance: float, start: Doubles | None) -> Steady:
    attempts = _Attempts(Search(system, tolerance, start), error_of)
    try:
        with_rising_precision(attempts.run, lambda should_stop: should_stop, ladder=_KIND_BY_WORKING_PRECISION)
    except Stuck:
        if attempts.best is None:
            raise
    if attempts.best is None:
        raise Stuck("its leading eigenvalues are too close")
    return attempts.best


def _steady_by_lumping(lumping: Lumping, error_of: ErrorOf, tolerance: float, start: Doubles | None) -> Steady:
    whole = lumping.whole
    totals = None if start is None else np.bincount(lumping.lumps, start).astype(np.float64)
    try:
        steady = find_steady_state(lumping.quotient, lambda part: error_of(lumping.lift(part)), tolerance, totals)
    except TiedClasses as tie:
        raise tie_error(whole, lumping.traits_in(np.concatenate(tie.classes)), tie.rate) from None
    enclosure = lumping.lift(steady.enclosure, steady.anchor)
    # Separate copies of one class are a single class of the quotient.
    leaders = np.flatnonzero((enclosure.right.mantissas != 0) & (enclosure.left.mantissas != 0))
    if np.ptp(whole.classes[leaders]) > 0:
        with working_precision(ZERO_BITS):
            rate = rounded_rate(arb(str(whole.largest_diagonal)) + enclosure.excess)
        raise tie_error(whole, leaders, rate)
    return Steady(enclosure, int(lumping.firsts[steady.anchor]), is_narrow(whole.right))


def _excess_of(system: System, tolerance: float) -> arb:
    """Enclose the excess of a strongly connected system, to this share of its size."""

    def error_of(enclosure: Enclosure) -> float:
        return float(enclosure.excess.rad() / enclosure.excess.mid()) if enclosure.excess > 0 else np.inf

    enclosure = find_steady_state(system, error_of, tolerance).enclosure
    if error_of(enclosure) > tolerance:
        raise Stuck("its leading eigenvalues are too close")
    return enclosure.excess
