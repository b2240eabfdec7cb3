"""Open a catalog for reading: one DuckDB file, or a folder of shards."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import duckdb
import numpy as np

from loopforest.engine.errors import CatalogError, QueryError, join_names
from loopforest.engine.options import Call
from loopforest.storage.catalogs.manifest import MANIFEST, PLAN, Manifest, is_intact, read_manifest
from loopforest.storage.catalogs.record import SAMPLE_FORMAT_VERSION, DamagedCatalog, Record, read_record
from loopforest.storage.cluster import Client, run_tasks
from loopforest.storage.connection import (
    Connection,
    attach,
    connect,
    interruptible,
    lock_fault,
    run_interruptibly,
    seal,
    short_message,
)
from loopforest.storage.sql_text import parquet_scan
from loopforest.storage.text import PathLike, is_duckdb

_FILE_FAULTS = (duckdb.IOException, duckdb.SerializationException, duckdb.InternalException, duckdb.FatalException)
# How one DuckDB file is divided among a cluster's workers.
_ROWS_PER_TASK = 1 << 24
_MIN_TASKS = 8

Columns = dict[str, Any]


@dataclass(frozen=True)
class Catalog:
    """An open catalog. Its connection is sealed, and has the stored rows as `forest_rows`.

    It goes on reading the same DuckDB file even if another takes its name.
    """

    path: Path
    record: Record
    connection: Connection
    manifest: Manifest | None = None
    _unchecked_shards: list[Path] = field(default_factory=list)

    def __enter__(self) -> "Catalog":
        return self

    def __exit__(self, *fault: object) -> None:
        self.connection.close()

    @contextmanager
    def reading(self, users_sql: str | None = None) -> Iterator[Connection]:
        """Yield the connection. Errors are blamed on the file or, if `users_sql` names a user's SQL, on that."""
        # DuckDB checks the blocks of its own files as it reads them, but Parquet has no such guard.
        while self._unchecked_shards:
            shard = self._unchecked_shards[-1]
            if not is_intact(shard):
                raise DamagedCatalog(self.path, f"{shard.name} does not match its checksum")
            self._unchecked_shards.pop()
        with translating_errors(self.path, users_sql):
            yield self.connection

    def columns(self, statements: Sequence[str], users_sql: str | None = None, client: Client | None = None) -> Columns:
        """Run the statements, and return the rows of the last. On a cluster, those of each part one after another."""
        if client is None:
            with self.reading(users_sql) as connection:
                return dict(
                    run_interruptibly(connection, lambda: connection.execute(";\n".join(statements)).fetchnumpy())
                )
        task = partial(_columns_of_part, self.path.absolute(), self.record, statements, users_sql)
        parts = list(run_tasks(client, task, self._parts()))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _parts(self) -> list[range]:
        """Divide the forests' ids into ranges, one for each task on a cluster."""
        total = self.record.forests
        if self.manifest is not None:
            return [range(shard.first, shard.first + shard.forests) for shard in self.manifest.shards]
        tasks = max(_MIN_TASKS, total // _ROWS_PER_TASK)
        boundaries = [total * task // tasks for task in range(tasks + 1)]
        return [range(start, stop) for start, stop in pairwise(boundaries)]

    def shadowing_macros(self) -> str | None:
        """Describe any macros in the file that would stand in for built-in functions in plain DuckDB."""
        if self.manifest is not None:
            return None
        with self.reading() as connection:
            return shadowing_macros(connection)


def shadowing_macros(connection: Connection) -> str | None:
    """Describe any macros in the attached file that have the name of a built-in function."""
    query = (
        "SELECT lower(function_name) FROM duckdb_functions() GROUP BY ALL "
        "HAVING bool_or(database_name = 'stored') AND bool_or(database_name = 'system') ORDER BY ALL"
    )
    names = [name for (name,) in connection.execute(query).fetchall()]
    if not names:
        return None
    return f"it has a macro that shadows the built-in function {join_names(names)}; DROP MACRO removes it"


def _columns_of_part(
    path: Path, record: Record, statements: Sequence[str], users_sql: str | None, part: range
) -> Columns:
    """Run the statements on one part of a catalog. This is a worker's task."""
    if not path.exists():
        raise CatalogError(f"A worker cannot see {path}; all workers need the same file system, at the same path.")
    with open_catalog(path, part) as catalog:
        if catalog.record != record:
            raise CatalogError(f"{path} was replaced while it was being read; run the command again.")
        return catalog.columns(statements, users_sql)


@contextmanager
def translating_errors(path: Path, users_sql: str | None = None) -> Iterator[None]:
    """Blame DuckDB's errors on the file or, if `users_sql` names a user's SQL, on that."""
    try:
        with interruptible():
            yield
    except duckdb.OutOfMemoryException as error:
        raise QueryError(f"The query ran out of room ({short_message(error)}). Free some, or filter more.") from None
    except duckdb.Error as error:
        if fault := lock_fault(error):
            raise CatalogError(f"{path} {fault}") from None
        if users_sql is None or isinstance(error, _FILE_FAULTS):
            raise DamagedCatalog(path, short_message(error)) from None
        raise QueryError(f"{users_sql}: {short_message(error)}.") from None


def open_catalog(place: PathLike, part: range | None = None, *, frugal: bool = True) -> Catalog:
    """Open a catalog and check its size. With `part`, it shows only the forests with those ids, on one thread."""
    path = Path(place)
    if not path.exists():
        raise CatalogError(f"{path}: no such catalog. Check the path, or make one with `loopforest build`.")
    open_rows = _open_folder if path.is_dir() else _open_file
    connection = connect(threads=None if part is None else 1, frugal=frugal)
    try:
        with translating_errors(path):
            catalog = open_rows(connection, path, part)
            [(rows,)] = connection.execute("SELECT count(*) FROM forest_rows").fetchall()
        recorded = catalog.record.forests if part is None else len(part)
        if rows != recorded:
            raise DamagedCatalog(path, f"it holds {rows:,} forests where {recorded:,} were recorded")
    except BaseException:
        connection.close()
        raise
    return catalog


def attach_catalog(connection: Connection, path: Path) -> tuple[object, str]:
    """Attach a DuckDB file and seal the connection. Return the format that the file states, and its record's text."""
    if path.suffix.lower() == ".toml" and not is_duckdb(path):
        raise CatalogError(f"{path} is a model file, not a catalog; make one with `loopforest build {path} -o PATH`.")
    status = path.stat()
    attach(connection, path)
    seal(connection)
    size_query = "SELECT total_blocks * block_size FROM pragma_database_size() WHERE database_name = 'stored'"
    [(expected_bytes,)] = connection.execute(size_query).fetchall()
    # If another file has taken the name meanwhile, the two sizes may be of different files.
    if status.st_size < expected_bytes and os.path.samestat(status, path.stat()):
        raise DamagedCatalog(path, "its end is cut off")
    try:
        descriptions = connection.execute("SELECT * FROM stored.loopforest_catalog").fetchall()
    except duckdb.CatalogException:
        raise DamagedCatalog(path, "it is a DuckDB file without a catalog's tables") from None
    if len(descriptions) != 1:
        raise DamagedCatalog(path, "its description is missing")
    return descriptions[0][0], descriptions[0][-1]


def _open_file(connection: Connection, path: Path, part: range | None) -> Catalog:
    version, text = attach_catalog(connection, path)
    if version == SAMPLE_FORMAT_VERSION:
        raise CatalogError(
            f"{path} is a sample, which gives only estimates, and this needs every forest. "
            f"Query the sample with {Call('sql')}. For an exact answer leave it out, or give a full catalog."
        )
    record = read_record(path, version, text)
    condition = "" if part is None else f" WHERE forest_id >= {part.start} AND forest_id < {part.stop}"
    connection.execute(f"CREATE TEMP VIEW forest_rows AS FROM stored.forest_rows{condition}")
    return Catalog(path, record, connection)


def _open_folder(connection: Connection, path: Path, part: range | None) -> Catalog:
    if not (path / MANIFEST).exists():
        if (path / PLAN).exists():
            raise CatalogError(f"{path} is a build that has not finished; run the same `build` again to resume it.")
        raise DamagedCatalog(path, f"it is a folder with no {MANIFEST}")
    manifest = read_manifest(path / MANIFEST)
    files = []
    for shard, (name, size) in zip(manifest.shards, manifest.files, strict=True):
        if part is not None and shard.first != part.start:
            continue
        file = path.absolute() / name
        if not file.exists():
            raise DamagedCatalog(path, f"{name} is missing")
        if not file.is_file() or file.stat().st_size != size:
            raise DamagedCatalog(path, f"{name} is not its recorded size")
        files.append(file)
    connection.execute(f"CREATE TEMP VIEW forest_rows AS FROM {parquet_scan(files)}")
    seal(connection, files)
    return Catalog(path, manifest.record, connection, manifest, _unchecked_shards=files)
