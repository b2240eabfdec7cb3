"""Raise the precision until the bound on the steady state meets the tolerance, or nothing more can be done.

Method
------
One `Search` for the core and the excess δ runs in doubles, then in long doubles, then in FLINT's midpoints at more and
more bits. Each run starts where the last one ended, and its core tries to prove an `Enclosure`: a ball for δ, and a
relative error for both vectors.

Why the result holds
--------------------
An enclosure proves an eigenvalue with vectors that have no negative entry, and that it leads among the traits that the
core feeds or is fed by. The remaining traits have eigenvalues of their own. The search shows that these lie at least
its `margin` below the estimate of δ, so an enclosure is accepted only if its radius is smaller than that.

If two classes of the core grow equally fast, the steady state is not unique, and no precision gives an enclosure.
Classes whose roots still agree at 256 bits are refused as tied.
"""

from collections.abc import Callable

import numpy as np

from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import NATIVE_KINDS, FloatKind
from loopforest.engine.numbers.precision import current_bits, with_rising_precision
from loopforest.engine.sparse.core import Core, Enclosure, Steady
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.search import MAX_LEFT_BITS, Search
from loopforest.engine.sparse.system import Stuck, System

# Residuals are handed on as doubles, so a finer kind than the last would make them underflow.
_KINDS = (*NATIVE_KINDS, *map(FloatKind.flint, (128, 256, 512, 960)))
# The core is solved with this many more bits than its columns, so that its own rounding does not count.
_SPARE_BITS = 192
_KIND_BY_WORKING_PRECISION = {kind.bits + _SPARE_BITS: kind for kind in _KINDS}
# From this precision on, roots within so many roundings of each other tie.
_TIE_BITS, _TIE_ROUNDINGS = 256, 1e12


class _Attempts:
    """Runs of one search at rising precision, of which `best` is the last to have proven something."""

    def __init__(self, search: Search, error_of: Callable[[Enclosure], float]) -> None:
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
        return self.best is not None and kind.bits > MAX_LEFT_BITS and enclosure.error > self.best.enclosure.error / 2

    def _refuse_tie(self, core: Core, unit: float) -> None:
        lead = core.classes[0].root
        tie_width = (self._search.excess + abs(lead)) * _TIE_ROUNDINGS * unit
        tied = [core_class for core_class in core.classes if lead - core_class.root <= tie_width]
        if len(tied) > 1:
            raise self._search.tie_error([core.traits[core_class.members[0]] for core_class in tied])


def find_steady_state(
    system: System, error_of: Callable[[Enclosure], float], tolerance: float, start: Doubles | None = None
) -> Steady:
    """Return the first enclosure whose error meets the tolerance, or else the best. Raise `Stuck` if there is none."""
    with np.errstate(all="ignore"):
        attempts = _Attempts(Search(system, tolerance, start), error_of)
        try:
            with_rising_precision(attempts.run, lambda should_stop: should_stop, ladder=_KIND_BY_WORKING_PRECISION)
        except Stuck:
            if attempts.best is None:
                raise
    if attempts.best is None:
        raise Stuck("its leading eigenvalues are too close")
    return attempts.best
