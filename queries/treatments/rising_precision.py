"""Work in time is tried in doubles, then in long doubles, and then at FLINT's rising precisions."""

from collections.abc import Callable
from functools import partial

import numpy as np

from loopforest.engine.numbers.floating import NATIVE_KINDS, FloatKind
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic
from loopforest.engine.numbers.precision import LADDER, current_bits, with_rising_precision
from loopforest.queries.sums.precision_ladder import Rounded

# FLINT's matrices are slow, and two machine words a number are often enough.
_FLINT_LADDER = (112, *LADDER)


def first_accurate(
    attempt: Callable[[NonnegativeArithmetic], Rounded], tolerance: float, *, native_only: bool = False
) -> Rounded | None:
    """Give the first result within the tolerance, or else the last one, or None if no attempt came to an end."""

    def attempt_in(kind: FloatKind) -> Rounded:
        with np.errstate(all="ignore"):
            return attempt(NonnegativeArithmetic(kind))

    def attempt_in_flint() -> Rounded:
        return attempt_in(FloatKind.flint(current_bits()))

    def is_accurate(result: Rounded) -> bool:
        return result.relative_error <= tolerance

    native_result = None
    for kind in NATIVE_KINDS:
        # Here the working precision serves only the balls that hold the rates and the error bounds.
        result = with_rising_precision(partial(attempt_in, kind), ladder=LADDER[:1])
        if result is None:
            continue
        if is_accurate(result):
            return result
        native_result = result
    if native_only:
        return native_result
    flint_result = with_rising_precision(attempt_in_flint, is_accurate, _FLINT_LADDER)
    return native_result if flint_result is None else flint_result


def is_last_native(arithmetic: NonnegativeArithmetic) -> bool:
    """Say whether this is the most precise kind of number that the processor has."""
    return arithmetic.kind == NATIVE_KINDS[-1]
