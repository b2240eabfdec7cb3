"""Run tasks here, or on a Dask cluster. Scheduling is Dask's."""

import logging
import os
import signal
import tempfile
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from loopforest.engine.errors import LoopforestError, notify
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.options import Option, Spelling, current_spelling, spelled_by

Client = Any  # distributed.Client, from an optional extra

# A mistyped address should fail soon, but a new cluster may be slow to start on a busy machine.
_CONNECT_SECONDS = 4
_START_SECONDS = 60
# With a few tasks in line for each thread, no worker waits for the client.
_TASKS_PER_THREAD = 3
# By itself, Dask tries a task again only if its worker dies.
_RETRIES = 2
# A process id alone may recur on another machine.
_PROCESS_TOKEN = uuid.uuid4().hex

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

    spelled_task = partial(_run_with_spelling, current_spelling(), _this_process(), task)
    waiting = iter(arguments)
    running: deque[Any] = deque()
    if not client.nthreads():
        notify("The Dask cluster has no worker yet, so the tasks wait for one.")
    try:
        while True:
            threads = max(2, sum(client.nthreads().values()))
            room = max(0, _TASKS_PER_THREAD * threads - len(running))
            for argument in islice(waiting, room):
                running.append(client.submit(spelled_task, argument, pure=False, retries=_RETRIES))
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


def _this_process() -> tuple[str, int]:
    return _PROCESS_TOKEN, os.getpid()


def _run_with_spelling(spelling: Spelling, client_process: tuple[str, int], task: Callable[[A], T], argument: A) -> T:
    """Run a task on a worker, so that its messages name options as the client's do."""
    if client_process == _this_process():
        # Threads share the client's spelling. Setting it again would leave it in force if the task outlives its caller.
        return task(argument)
    with spelled_by(spelling):
        return task(argument)


@contextmanager
def _children_deaf_to_ctrl_c() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. They inherit this mask, and are stopped in good order instead."""
    if os.name != "posix":
        yield
        return
    # Starting the tracker lifts the mask, so it must be running already.
    resource_tracker.ensure_running()
    previous_mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous_mask)


@contextmanager
def cluster_client(workers: int | None, scheduler: str | None) -> Iterator[Client | None]:
    """Yield a client of a new cluster on this machine, or of a running scheduler, or None if neither is asked for."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise LoopforestError(
            f"{Option('workers')} starts a cluster and {Option('scheduler')} joins one; keep one of the two."
        )
    try:
        import distributed
    except ImportError:
        raise LoopforestError(
            f"{Option('workers')} and {Option('scheduler')} need Dask, from the extra `cluster`. "
            'In loopforest\'s folder, run: pip install ".[cluster]"'
        ) from None
    with ExitStack() as stack:
        # Dask logs each Ctrl-C and each lost connection at length. What matters comes back as an exception.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        cluster = scheduler if workers is None else _start_local_cluster(workers, stack)
        timeout = _CONNECT_SECONDS if scheduler else _START_SECONDS
        try:
            client = distributed.Client(cluster, timeout=timeout, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise LoopforestError(
                f"No Dask scheduler answers at {scheduler} ({str(error).splitlines()[0]}). Check the address, "
                "as in tcp://host:8786, and that the scheduler is running."
            ) from None
        stack.callback(client.close)
        yield client


def _start_local_cluster(workers: int, stack: ExitStack) -> Any:
    """Start a cluster that listens on the loopback address alone, and stops when the stack closes."""
    import distributed

    with _children_deaf_to_ctrl_c():
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="loopforest-"))
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            local_directory=folder,
        )
        return stack.enter_context(cluster)
