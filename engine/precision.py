"""Numbers that are exact or carry their own error bound, and the precisions at which they are tried."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import arb, ctx, fmpq

Number = fmpq | arb

LADDER = (256, 512, 1280, 4096, 16384)
# A ball that still holds zero at this precision is narrower than the range of doubles, and is taken for zero.
ZERO_BITS = 1280

# FLINT's precision is one setting for the whole process.
_LOCK = threading.RLock()


class NeedsPrecision(ArithmeticError):
    """The working precision cannot decide a step; a higher one may."""


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    with _LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def current_bits() -> int:
    return int(ctx.prec)


def is_zero(number: Number) -> bool:
    return bool(number == 0)


def to_float(number: Number) -> float:
    """The nearest double, or infinity, without an exception."""
    with working_precision(128):
        return float(arb(number))


def fingerprint(number: Number) -> str:
    """Text that is the same for evaluated numbers that tie."""
    with working_precision(ZERO_BITS):
        return str((+arb(number)).mid().man_exp())
