"""A progress bar on standard error, for long jobs in a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from loopforest.storage.interrupts import stop_if_interrupted

_QUIET_SECONDS = 0.7
_showing = threading.Lock()


@contextmanager
def track_share(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. The bar appears once the job turns out to be long.

    Until the first call it only pulses. A job within another shows nothing.
    """
    if not _is_terminal() or not _showing.acquire(blocking=False):
        yield lambda share: stop_if_interrupted()
        return
    done: list[float | None] = [None]
    ended = threading.Event()

    def show() -> None:
        if ended.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import Progress

        options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "auto_refresh": False}
        with Progress(console=Console(stderr=True), transient=True, **options) as progress:
            task = progress.add_task(label, total=None)
            while True:
                progress.update(task, total=None if done[0] is None else 1, completed=done[0] or 0, refresh=True)
                if ended.wait(0.1):
                    return

    def tick(share: float) -> None:
        stop_if_interrupted()
        done[0] = share

    painter = threading.Thread(target=show, daemon=True)
    try:
        painter.start()
        yield tick
    finally:
        ended.set()
        _showing.release()
        if painter.is_alive():
            painter.join()


@contextmanager
def track(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done."""
    done = 0
    with track_share(label) as tick:

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            tick(done / max(total, 1))

        yield advance


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
