"""Numbers that are exact or carry their own error bound, and the precisions at which they are tried."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from flint import arb, ctx, fmpq

Number = fmpq | arb
T = TypeVar("T")

LADDER = (256, 512, 1280, 4096, 16384)
# A ball that still holds zero at this precision is narrower than the range of doubles, and is taken for zero.
ZERO_BITS = 1280

_DOUBLE_BITS, _TURN_SECONDS = 53, 0.05


class NeedsPrecision(ArithmeticError):
    """The working precision cannot decide a step; a higher one may."""


class _Own(threading.local):
    bits: int | None = None  # None unless this thread has its turn


class _Turns:
    """FLINT's precision is one setting for the whole process, so threads take turns at it."""

    def __init__(self) -> None:
        self.lock, self.queue, self.own = threading.Lock(), threading.Lock(), _Own()
        self.outside, self.since = int(ctx.prec), 0.0

    def move_to(self, bits: int | None) -> None:
        if self.own.bits is None and bits is not None:
            # Whoever waits holds the queue, so a thread that lets go cannot slip in ahead.
            with self.queue:
                while not self.lock.acquire(timeout=0.2):
                    pass
            self.own.bits, self.outside, self.since = bits, int(ctx.prec), time.monotonic()
        if bits is not None:
            self.own.bits = ctx.prec = bits
        elif self.own.bits is not None:
            self.own.bits, ctx.prec = None, self.outside
            self.lock.release()

    def after_fork(self) -> None:
        """Only the thread that forked lives on."""
        if self.own.bits is None and self.lock.locked():
            ctx.prec, self.lock = self.outside, threading.Lock()
        self.queue = threading.Lock()


_turns = _Turns()
forget_other_threads = _turns.after_fork


@contextmanager
def working_precision(bits: int | None) -> Iterator[None]:
    """With None, other threads may work meanwhile. That is for waiting on SQL, a lock or a cluster."""
    before = _turns.own.bits
    try:
        let_others_work()
        _turns.move_to(bits)
        yield
    finally:
        _turns.move_to(before)


def with_rising_precision(
    attempt: Callable[[], T], good_enough: Callable[[T], bool] = lambda result: True, ladder: Iterable[int] = LADDER
) -> T | None:
    """Run `attempt` at each working precision of the ladder, until its result is good enough.

    An attempt that cannot finish at its precision raises `NeedsPrecision`. If no result is good enough, the last one
    is returned, and if no attempt finished, None.
    """
    result = None
    for bits in ladder:
        with working_precision(bits):
            try:
                result = attempt()
            except NeedsPrecision:
                continue
            if good_enough(result):
                break
    return result


def let_others_work() -> None:
    """If one waits, and this thread has had its turn."""
    if (bits := _turns.own.bits) and _turns.queue.locked() and time.monotonic() > _turns.since + _TURN_SECONDS:
        _turns.move_to(None)
        _turns.move_to(bits)


def current_bits() -> int:
    return _turns.own.bits or _DOUBLE_BITS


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
