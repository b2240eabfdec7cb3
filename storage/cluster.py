"""Run tasks here, or on a Dask cluster. Scheduling is Dask's."""

import logging
import os
import signal
import tempfile
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from loopforest.engine.errors import LoopforestError, notify
from loopforest.engine.numbers.precision import working_precision

Client = Any  # distributed.Client, from an optional extra

_CONNECT_SECONDS = 4
_TASKS_A_THREAD = 3
# By itself, Dask tries a task again only if its worker dies.
_RETRIES = 2

A = TypeVar("A")
T = TypeVar("T")


def run_tasks(client: Client | None, task: Callable[[A], T], arguments: Iterable[A]) -> Generator[T, None, None]:
    """Yield the results in order. Only a few tasks are under way at a time, so results do not pile up."""
    if client is None:
        yield from map(task, arguments)
        return
    if not hasattr(client, "nthreads"):
        raise LoopforestError(f"client is a {type(client).__name__}; give a dask.distributed.Client.")
    from distributed import KilledWorker
    from distributed.client import FutureCancelledError

    waiting = iter(arguments)
    running: deque[Any] = deque()
    if not client.nthreads():
        notify("The Dask cluster has no worker yet, so the tasks wait for one.")
    try:
        while True:
            room = _TASKS_A_THREAD * max(2, sum(client.nthreads().values())) - len(running)
            running.extend(
                client.submit(task, each, pure=False, retries=_RETRIES) for each in islice(waiting, max(room, 0))
            )
            if not running:
                return
            with working_precision(None):
                result = running[0].result()
            yield result
            running.popleft()
    except (KilledWorker, FutureCancelledError, ImportError) as error:
        raise LoopforestError(
            f"The Dask cluster could not finish a task ({type(error).__name__}: {str(error).splitlines()[0]}). Check "
            "that its workers run this release of loopforest and have 1 GiB each, then run the command again."
        ) from None
    finally:
        with suppress(Exception):
            client.cancel(list(running))


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. They inherit this mask, and are stopped in good order instead."""
    if os.name != "posix":
        yield
        return
    # Starting the tracker lifts the mask, so it must be running already.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def connected(workers: int | None, scheduler: str | None) -> Iterator[Client | None]:
    """A client of a new cluster on this machine's loopback, or of a running scheduler, or None for neither."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise LoopforestError("--workers starts a cluster and --scheduler joins one; keep one of the two.")
    try:
        import distributed
    except ImportError:
        raise LoopforestError(
            "--workers and --scheduler need Dask, from the extra `cluster`. In loopforest's folder, "
            'run: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        # Dask logs each Ctrl-C and each lost connection at length. What matters comes back as an exception.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        place: Any = scheduler
        if workers is not None:
            with _children_deaf_to_ctrl_c():
                place = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=workers,
                        threads_per_worker=1,
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                        memory_limit=0,
                        silence_logs=logging.CRITICAL,
                        local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="loopforest-")),
                    )
                )
        try:
            client = distributed.Client(place, timeout=_CONNECT_SECONDS if scheduler else 60, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise LoopforestError(
                f"No Dask scheduler answers at {scheduler} ({str(error).splitlines()[0]}). Check the address, "
                "as in tcp://host:8786, and that the scheduler is running."
            ) from None
        stack.callback(client.close)
        yield client
