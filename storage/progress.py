"""A progress bar on standard error, for long jobs in a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from loopforest.storage.interrupts import stop_if_interrupted

_QUIET_SECONDS = 0.7


@dataclass(eq=False)
class _Job:
    label: str
    share: float | None = None


_jobs: list[_Job] = []
_showing = threading.Lock()


def _paint(ended: threading.Event) -> None:
    """Show the outermost job that knows its share, or else pulse for the innermost."""
    if ended.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import Progress

    options: dict[str, Any] = {"redirect_stdout": False, "redirect_stderr": False, "auto_refresh": False}
    with Progress(console=Console(stderr=True), transient=True, **options) as progress:
        shown, task = None, progress.add_task("", total=None)
        while jobs := list(_jobs):
            job = next((each for each in jobs if each.share is not None), jobs[-1])
            if job is not shown:
                progress.remove_task(task)
                shown, task = job, progress.add_task(job.label, total=None)
            progress.update(task, total=None if job.share is None else 1, completed=job.share or 0, refresh=True)
            if ended.wait(0.1):
                return


@contextmanager
def track_share(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. The bar appears once the job turns out to be long.

    Until the first call it only pulses, so this also serves as a decorator.
    """
    job, ended = _Job(label), threading.Event()

    def tick(share: float) -> None:
        stop_if_interrupted()
        job.share = share

    painter = None
    try:
        _jobs.append(job)
        if _is_terminal() and _showing.acquire(blocking=False):
            painter = threading.Thread(target=_paint, args=[ended], daemon=True)
            painter.start()
        yield tick
    finally:
        _jobs.remove(job)
        ended.set()
        if painter is not None:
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
