"""A progress bar on standard error, for long jobs in a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from loopforest.storage.interrupts import stop_if_interrupted

# A job that ends sooner shows no bar.
_QUIET_SECONDS = 0.7
_REFRESH_SECONDS = 0.1


@dataclass(eq=False)
class _Job:
    """A piece of work under way. `share` is the part that is done, from 0 to 1, if that is known."""

    label: str
    share: float | None = None


_jobs: list[_Job] = []
_showing = threading.Lock()


def _job_to_show(jobs: list[_Job]) -> _Job:
    """Choose the outermost job that knows its share, or else the innermost, for which the bar only pulses."""
    for job in jobs:
        if job.share is not None:
            return job
    return jobs[-1]


def _paint(ended: threading.Event) -> None:
    """Keep the bar up to date until `ended` is set."""
    if ended.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False, auto_refresh=False
    ) as progress:
        shown_job = None
        task = progress.add_task("", total=None)
        # Other threads change the list, so each round works on a copy.
        while jobs := list(_jobs):
            job = _job_to_show(jobs)
            if job is not shown_job:
                progress.remove_task(task)
                task = progress.add_task(job.label, total=None)
                shown_job = job
            progress.update(task, total=None if job.share is None else 1, completed=job.share or 0, refresh=True)
            if ended.wait(_REFRESH_SECONDS):
                return


@contextmanager
def track_share(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the share that is done. The bar appears once the job turns out to be long.

    Until the first call it only pulses, so this also serves as a decorator.
    """
    job = _Job(label)
    ended = threading.Event()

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
