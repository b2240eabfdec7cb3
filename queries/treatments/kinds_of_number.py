"""Work in time is tried in doubles, then in long doubles, and then at FLINT's rising precisions."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from loopforest.engine.numbers.nonnegative import Digits, native_kinds
from loopforest.engine.numbers.precision import LADDER, NeedsPrecision, working_precision
from loopforest.queries.sums.precision_ladder import Rounded

_FEWEST_BITS = 112


def first_accurate(
    attempt: Callable[[Digits], Rounded], tolerance: float, *, native_only: bool = False
) -> Rounded | None:
    """Or else the most accurate, or None if no attempt came to an end."""
    best = None
    for bits, kind in [
        *((LADDER[0], own.kind) for own in native_kinds()),
        *((bits, object) for bits in (_FEWEST_BITS, *LADDER)),
    ]:
        if native_only and kind is object:
            break
        with working_precision(bits), np.errstate(all="ignore"), suppress(NeedsPrecision):
            best = attempt(Digits(kind))
            if best.relative_error <= tolerance:
                break
    return best
