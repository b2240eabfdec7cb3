"""DuckDB connections that start in memory and reach only the files that we attach."""

import glob
import math
import shutil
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

from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.options import Call, Option
from loopforest.storage.interrupts import stop_if_interrupted
from loopforest.storage.progress import track_share
from loopforest.storage.sql_text import array, literal, path_text

Connection = duckdb.DuckDBPyConnection
T = TypeVar("T")

# Files in this storage version open in every DuckDB from 1.0 on, whichever release writes them.
STORAGE_VERSION = "v1.0.0"
_FRUGAL_BYTES_PER_THREAD = 128 * 10**6
# DuckDB tells these faults apart only by its wording, which differs between systems.
_NO_LOCKS_PHRASES = ("no locks available", "not implemented", "not supported")
_LOCKED_PHRASES = ("set lock on file", "file handle conflict", "used by another process", "file is already open in")
BUSY = "is open for writing in another program or connection; close it there, or open it there read-only."


def connect(threads: int | None = None, *, frugal: bool = True) -> Connection:
    """Open a connection to an empty database in memory.

    A frugal connection, for our own SQL, keeps to 128 MB a thread. DuckDB would otherwise fill the memory with pages.
    """
    settings: dict[str, str | bool | int | float | list[str]] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "allow_persistent_secrets": False,
        "python_enable_replacements": False,
        "temp_directory": str(Path(tempfile.gettempdir()) / f"loopforest-{uuid.uuid4().hex}"),
    }
    if frugal:
        # Every stored row finds its partial products, so filters derived from those joins only cost time.
        settings["disabled_optimizers"] = "join_filter_pushdown"
    connection = duckdb.connect(config=settings)
    # DuckDB's own limits know SLURM and cgroups, so ours only ever lower them.
    [(cores, memory)] = connection.execute(
        "SELECT current_setting('threads'), current_setting('memory_limit')"
    ).fetchall()
    threads = min(threads or cores, cores)
    connection.execute(f"SET threads = {threads}; SET perfect_ht_threshold = 16")
    frugal_bytes = _FRUGAL_BYTES_PER_THREAD * max(2, threads)
    if frugal and frugal_bytes < _parse_size(memory):
        connection.execute(f"SET memory_limit = '{frugal_bytes}B'")
    # DuckDB measures progress and we show it. In a notebook without ipywidgets it has no bar, and refuses these.
    with suppress(duckdb.InvalidInputException):
        connection.execute("SET enable_progress_bar_print = false; SET enable_progress_bar = true")
    return connection


@contextmanager
def limited_memory(connection: Connection, most_bytes: int) -> Iterator[None]:
    """Lower the memory limit while the block runs. After a failure it stays, as the connection may be unusable."""
    [(memory,)] = connection.execute("SELECT current_setting('memory_limit')").fetchall()
    if most_bytes < _parse_size(memory):
        connection.execute(f"SET memory_limit = '{most_bytes}B'")
    yield
    connection.execute(f"SET memory_limit = {literal(memory)}")


def _parse_size(size: str) -> float:
    """Convert a size as DuckDB prints it, such as 1.5 GiB, to bytes."""
    number, _, unit = size.partition(" ")
    return float(number) * 1024.0 ** "bKMGTP".index(unit[0]) if unit else math.inf


def attach(connection: Connection, path: Path, *, writable: bool = False) -> None:
    """Attach a file as `stored`. Outside the search path, its macros cannot stand in for built-in functions."""
    if not writable:
        mode = "READ_ONLY"
    elif path.exists():
        mode = "READ_WRITE"
    else:
        mode = f"STORAGE_VERSION '{STORAGE_VERSION}'"
    connection.execute(f"ATTACH {literal(path_text(path))} AS stored (TYPE duckdb, {mode})")


@contextmanager
def new_database(draft: Path) -> Iterator[Path]:
    """Yield the path at which to create a database that is to end up at `draft`.

    DuckDB misplaces the log of a file whose folder has a question mark in its path, so such a file is made elsewhere.
    """
    if "?" not in str(draft.absolute()):
        yield draft
        return
    with tempfile.TemporaryDirectory(prefix="loopforest-") as folder:
        yield Path(folder, "draft")
        shutil.move(Path(folder, "draft"), draft)


def seal(connection: Connection, readable: Sequence[Path] = ()) -> None:
    """Keep all later queries from changing a setting, and from reaching any file but those attached or `readable`."""
    if readable:
        spellings = {text for path in readable for text in (path_text(path), glob.escape(path_text(path)))}
        connection.execute(f"SET allowed_paths = {array(spellings)}")
    connection.execute("SET enable_external_access = false; SET lock_configuration = true")


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt for Ctrl-C, which DuckDB reports as an error of its own."""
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
    busy = threading.Lock()
    ended = threading.Event()

    def run_unless_ended(work: Callable[[], Any]) -> Any:
        with busy:
            return None if ended.is_set() else work()

    with ThreadPoolExecutor(1) as pool:
        try:
            yield lambda work: pool.submit(run_unless_ended, work)
        finally:
            ended.set()
            while busy.locked():
                connection.interrupt()
                time.sleep(0.01)


def run_interruptibly(connection: Connection, work: Callable[[], T]) -> T:
    """Run a long query on another thread, because DuckDB does not always notice Ctrl-C by itself."""
    stop_if_interrupted()
    with working_precision(None), track_share("Querying") as tick, background(connection) as start:

        def report_progress() -> None:
            if (percent := connection.query_progress()) > 0:
                tick(percent / 100)

        result: T = wait_for_result(start(work), report_progress)
        return result


def wait_for_result(future: Future[T], meanwhile: Callable[[], None] = lambda: None) -> T:
    """Wait in short steps, because Windows does not interrupt a wait that has no timeout."""
    while not wait([future], timeout=0.2).done:
        stop_if_interrupted()
        meanwhile()
    return future.result()


def lock_fault(error: Exception) -> str | None:
    """Return what to say after a file's name if DuckDB could not lock it, and None for any other error."""
    text = str(error).lower()
    if (
        "set lock on file" in text
        and "conflicting lock" not in text
        and any(words in text for words in _NO_LOCKS_PHRASES)
    ):
        build_parquet = Call("build", (Option("format", choice="parquet"),))
        return (
            "is on a file system without locks, which DuckDB files need. Use a local disk, "
            f"or Parquet, as {build_parquet} writes."
        )
    if any(words in text for words in _LOCKED_PHRASES):
        return BUSY
    return None


@contextmanager
def failing_as_os_error() -> Iterator[None]:
    """Raise OSError for a failed write. DuckDB reports a full disk as one of several errors of its own."""
    try:
        with interruptible():
            yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        fault = lock_fault(error)
        if fault:
            raise OSError(f"it {fault.removesuffix('.')}") from None
        # The system's reason follows the quoted path, which is that of a draft and would only confuse.
        raise OSError(short_message(error).rpartition('": ')[2]) from None
    except duckdb.OutOfMemoryException as error:
        raise OSError(f"memory ran out: {short_message(error)}") from None


def short_message(error: Exception) -> str:
    """Return DuckDB's message on one line, without the excerpt of SQL under it."""
    return " ".join(str(error).split("\n\n")[0].split()).rstrip(".")
