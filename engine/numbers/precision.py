"""Numbers that are exact or carry their own error bound, and the precisions at which they are tried."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from flint import arb, ctx, fmpq

Number = fmpq | arb
T = TypeVar("T")

# These are the working precisions, in bits, in the order in which they are tried.
LADDER = (256, 512, 1280, 4096, 16384)
# A ball that still holds zero at this precision is narrower than the range of doubles, and is taken for zero.
ZERO_BITS = 1280

_DOUBLE_BITS = 53
# A thread keeps the working precision for this long before it gives way to one that waits.
_TURN_SECONDS = 0.05
# A thread waits in spells of this length, so that an interrupt can reach it.
_WAIT_SECONDS = 0.2


class NeedsPrecision(ArithmeticError):
    """The working precision cannot decide a step; a higher one may."""


class _ThreadPrecision(threading.local):
    bits: int | None = None  # None unless this thread has its turn


class _Turns:
    """FLINT's precision is one setting for the whole process, so threads take turns at it.

    The thread whose turn it is holds `_lock`. The next in line holds `_queue` while it waits, so that a thread that
    lets go cannot slip in ahead of it.
    """

    def __init__(self) -> None:
        self.thread = _ThreadPrecision()
        self._lock = threading.Lock()
        self._queue = threading.Lock()
        self._bits_between_turns = int(ctx.prec)
        self._turn_started = 0.0

    def move_to(self, bits: int | None) -> None:
        """Set this thread's precision, after waiting for its turn if need be. None ends its turn."""
        has_turn = self.thread.bits is not None
        if bits is None:
            if has_turn:
                self._end_turn()
            return
        if not has_turn:
            self._begin_turn(bits)
        self.thread.bits = ctx.prec = bits

    def _begin_turn(self, bits: int) -> None:
        with self._queue:
            while not self._lock.acquire(timeout=_WAIT_SECONDS):
                pass
        self.thread.bits = bits
        self._bits_between_turns = int(ctx.prec)
        self._turn_started = time.monotonic()

    def _end_turn(self) -> None:
        self.thread.bits = None
        ctx.prec = self._bits_between_turns
        self._lock.release()

    def should_give_way(self) -> bool:
        """Whether another thread waits, and the present turn has lasted long enough."""
        return self._queue.locked() and time.monotonic() > self._turn_started + _TURN_SECONDS

    def after_fork(self) -> None:
        """Drop the locks of other threads, because only the thread that forked lives on in the child."""
        if self.thread.bits is None and self._lock.locked():
            ctx.prec = self._bits_between_turns
            self._lock = threading.Lock()
        self._queue = threading.Lock()


_turns = _Turns()
forget_other_threads = _turns.after_fork


@contextmanager
def working_precision(bits: int | None) -> Iterator[None]:
    """Round FLINT's balls to so many bits for as long as the block runs.

    With None, other threads may work meanwhile. That is for waiting on SQL, a lock or a cluster.
    """
    bits_before = _turns.thread.bits
    try:
        let_others_work()
        _turns.move_to(bits)
        yield
    finally:
        _turns.move_to(bits_before)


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
    """Give way to a thread that waits for the working precision. A long calculation calls this now and then."""
    bits = _turns.thread.bits
    if bits is not None and _turns.should_give_way():
        _turns.move_to(None)
        _turns.move_to(bits)


def current_bits() -> int:
    """Return the working precision of this thread, or that of a double if it has set none."""
    return _turns.thread.bits or _DOUBLE_BITS


def is_zero(number: Number) -> bool:
    """Whether the number is exactly zero. A ball that only contains zero is not."""
    return bool(number == 0)


def to_float(number: Number) -> float:
    """Round to the nearest double. A number beyond their range becomes infinite, without an exception."""
    with working_precision(128):
        return float(arb(number))


def fingerprint(number: Number) -> str:
    """Make a text that is the same for evaluated numbers that tie."""
    with working_precision(ZERO_BITS):
        return str((+arb(number)).mid().man_exp())
