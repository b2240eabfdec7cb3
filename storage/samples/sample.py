"""Open a stored sample for reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from loopforest.engine.errors import CatalogError, LoopforestError
from loopforest.storage.catalogs.catalog import attach_catalog, shadowing_macros, translating_errors
from loopforest.storage.catalogs.record import SAMPLE_FORMAT_VERSION, DamagedCatalog
from loopforest.storage.connection import Connection, attach, connect, interruptible, seal
from loopforest.storage.samples.record import SampleRecord, read_sample_record
from loopforest.storage.samples.relations import FOREST_TABLE, PATH_TABLE
from loopforest.storage.text import PathLike, is_duckdb


@dataclass(frozen=True)
class OpenSample:
    """An open sample. Its connection is sealed, and has the sample's tables in the database `stored`.

    A temporary sample has no `path`, and ends with its connection.
    """

    path: Path | None
    record: SampleRecord
    connection: Connection

    def __enter__(self) -> "OpenSample":
        return self

    def __exit__(self, *fault: object) -> None:
        self.connection.close()

    @contextmanager
    def reading(self, users_sql: str | None = None) -> Iterator[Connection]:
        """Yield the connection. Errors are blamed on the file or, if `users_sql` names a user's SQL, on that."""
        with translating_errors(self.path or Path("The temporary sample"), users_sql):
            yield self.connection

    def shadowing_macros(self) -> str | None:
        """Describe any macros in the file that would stand in for built-in functions in plain DuckDB."""
        if self.path is None:
            return None
        with self.reading() as connection:
            return shadowing_macros(connection)


def is_sample(place: PathLike) -> bool:
    """Say whether a file states that it is a sample. What is wrong with any other is for `open_catalog` to say."""
    path = Path(place)
    if not path.is_file() or not is_duckdb(path):
        return False
    try:
        with interruptible(), connect(threads=1) as connection:
            attach(connection, path)
            seal(connection)
            versions = connection.execute("SELECT format_version FROM stored.loopforest_catalog").fetchall()
    except (duckdb.Error, LoopforestError):
        return False
    return versions == [(SAMPLE_FORMAT_VERSION,)]


def open_sample(place: PathLike) -> OpenSample:
    """Open a stored sample and check its size."""
    path = Path(place)
    if not path.is_file():
        raise CatalogError(f"{path}: no such sample. Check the path, or make one with `loopforest build`.")
    connection = connect(frugal=False)
    try:
        with translating_errors(path):
            version, text = attach_catalog(connection, path)
            if version != SAMPLE_FORMAT_VERSION:
                raise CatalogError(f"{path} is not a sample; it has the catalog format {version}.")
            record = read_sample_record(path, text)
            for table, recorded, rows in (
                (FOREST_TABLE, record.forests, "forests"),
                (PATH_TABLE, record.paths, "paths"),
            ):
                [(count,)] = connection.execute(f"SELECT count(*) FROM stored.{table}").fetchall()
                if count != recorded:
                    raise DamagedCatalog(path, f"it holds {count:,} {rows} where {recorded:,} were recorded")
    except BaseException:
        connection.close()
        raise
    return OpenSample(path, record, connection)
