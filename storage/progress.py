"""A progress bar on standard error, for long jobs in a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from loopforest.storage.interrupts import stop_if_interrupted


@contextmanager
def track(label: str, total: int, worth_showing: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each amount done."""
    if total < worth_showing or not sys.stderr.isatty():
        yield lambda amount: stop_if_interrupted()
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)

        def advance(amount: int) -> None:
            stop_if_interrupted()
            progress.advance(task, amount)

        yield advance
