"""DuckDB connections that start in memory and reach only the files that we attach."""

import glob
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from loopforest.storage.interrupts import stop_if_interrupted
from loopforest.storage.progress import track_share
from loopforest.storage.sql_text import array, literal

Connection = duckdb.DuckDBPyConnection
T = TypeVar("T")

# Files in this storage version open in every DuckDB from 1.0 on, whichever release writes them.
STORAGE_VERSION = "v1.0.0"


def connect(threads: int | None = None, *, frugal: bool = True) -> Connection:
    """A frugal connection, for our own SQL, keeps to 128 MB a thread. DuckDB would fill the memory with pages."""
    settings: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "allow_persistent_secrets": False,
        "python_enable_replacements": False,
        "temp_directory": str(Path(tempfile.gettempdir()) / f"loopforest-{uuid.uuid4().hex}"),
    }
    if threads:
        settings["threads"] = threads
    if frugal:
        # Every stored row finds its partial products, so filters derived from those joins only cost time.
        settings["disabled_optimizers"] = "join_filter_pushdown"
        settings["memory_limit"] = f"{128 * max(2, threads or os.cpu_count() or 2)}MB"
    connection = duckdb.connect(config=settings)
    connection.execute("SET perfect_ht_threshold = 16")
    # DuckDB measures progress and we show it. In a notebook without ipywidgets it has no bar, and refuses these.
    with suppress(duckdb.InvalidInputException):
        connection.execute("SET enable_progress_bar_print = false; SET enable_progress_bar = true")
    return connection


def attach(connection: Connection, path: Path, *, writable: bool = False) -> None:
    """Attach a file as `stored`. Outside the search path, its macros cannot stand in for built-in functions."""
    mode = "READ_ONLY" if not writable else "READ_WRITE" if path.exists() else f"STORAGE_VERSION '{STORAGE_VERSION}'"
    connection.execute(f"ATTACH {literal(str(path.absolute()))} AS stored (TYPE duckdb, {mode})")


def seal(connection: Connection, readable: Sequence[Path] = ()) -> None:
    """From here on, queries reach no other file and change no setting."""
    if readable:
        spellings = {text for path in readable for text in (str(path), glob.escape(str(path)))}
        connection.execute(f"SET allowed_paths = {array(spellings)}")
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")


@contextmanager
def interruptible() -> Iterator[None]:
    """DuckDB reports Ctrl-C as an error of its own."""
    try:
        yield
    except (RuntimeError, OSError, duckdb.Error) as error:
        if isinstance(error, duckdb.InterruptException) or str(error).startswith(("Query interrupted", "INTERRUPT")):
            raise KeyboardInterrupt from None
        raise


@contextmanager
def background(connection: Connection) -> Iterator[Callable[[Callable[[], Any]], Future[Any]]]:
    """Yield a function that starts work on another thread. Once the block ends, none of it uses the connection.

    The pool alone cannot promise that: it loses track of a thread whose start Ctrl-C cuts short.
    """
    busy, ended = threading.Lock(), threading.Event()

    def guarded(work: Callable[[], Any]) -> Any:
        with busy:
            return None if ended.is_set() else work()

    with ThreadPoolExecutor(1) as pool:
        try:
            yield lambda work: pool.submit(guarded, work)
        finally:
            ended.set()
            while busy.locked():
                connection.interrupt()
                time.sleep(0.01)


def stoppable(connection: Connection, work: Callable[[], T]) -> T:
    """Run a long query on another thread, because DuckDB does not always notice Ctrl-C by itself."""
    stop_if_interrupted()
    with track_share("Querying") as tick, background(connection) as start:
        future: Future[T] = start(work)
        # Windows does not interrupt a wait that has no timeout.
        while not wait([future], 0.2).done:
            if (percent := connection.query_progress()) > 0:
                tick(percent / 100)
        return future.result()


@contextmanager
def failing_as_os_error() -> Iterator[None]:
    """For writes, where DuckDB reports a full disk as one of several errors."""
    try:
        with interruptible():
            yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise OSError(first_lines(error).rpartition('": ')[2]) from None


def first_lines(error: Exception) -> str:
    """DuckDB's message without the excerpt of SQL under it."""
    return " ".join(str(error).split("\n\n")[0].split()).rstrip(".")
