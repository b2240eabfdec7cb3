"""Open a catalog for reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from loopforest.engine.errors import CatalogError, QueryError
from loopforest.storage.connection import Connection, attach, connect, first_lines, interruptible, seal
from loopforest.storage.record import DamagedCatalog, Record, read_record
from loopforest.storage.text import PathLike

_FILE_FAULTS = (duckdb.IOException, duckdb.SerializationException, duckdb.InternalException, duckdb.FatalException)


@dataclass(frozen=True)
class Catalog:
    """An open catalog. Its connection is sealed, and has the stored rows as `forest_rows`.

    It goes on reading the same file even if another takes its name.
    """

    path: Path
    record: Record
    connection: Connection

    def __enter__(self) -> "Catalog":
        return self

    def __exit__(self, *fault: object) -> None:
        self.connection.close()

    @contextmanager
    def reading(self, users_sql: str | None = None) -> Iterator[Connection]:
        """Blame errors on the file or, if `users_sql` names a piece of the user's SQL, on that."""
        try:
            with interruptible():
                yield self.connection
        except duckdb.OutOfMemoryException as error:
            raise QueryError(f"The query ran out of room ({first_lines(error)}). Free some, or filter more.") from None
        except duckdb.Error as error:
            if users_sql is None or isinstance(error, _FILE_FAULTS):
                raise DamagedCatalog(self.path, first_lines(error)) from None
            raise QueryError(f"{users_sql}: {first_lines(error)}.") from None

    def check_rows(self) -> None:
        with self.reading() as connection:
            [(rows,)] = connection.execute("SELECT count(*) FROM forest_rows").fetchall()
        if rows != self.record.forests:
            raise DamagedCatalog(self.path, f"it holds {rows:,} forests where {self.record.forests:,} were recorded")


def open_catalog(place: PathLike, threads: int | None = None, *, frugal: bool = True) -> Catalog:
    path = Path(place)
    if not path.exists():
        raise CatalogError(f"{path}: no such catalog. Check the path, or make one with `loopforest build`.")
    connection = connect(threads, frugal=frugal)
    try:
        catalog = Catalog(path, _open_file(connection, path), connection)
        catalog.check_rows()
    except BaseException:
        connection.close()
        raise
    return catalog


def _open_file(connection: Connection, path: Path) -> Record:
    try:
        with interruptible():
            attach(connection, path)
            seal(connection)
            found = connection.execute("SELECT * FROM stored.loopforest_catalog").fetchall()
            if len(found) != 1:
                raise DamagedCatalog(path, "it was never finished")
            record = read_record(path, found[0][0], found[0][-1])
            connection.execute("CREATE TEMP VIEW forest_rows AS FROM stored.forest_rows")
    except duckdb.CatalogException:
        raise DamagedCatalog(path, "it is a DuckDB file without a catalog's tables") from None
    except duckdb.Error as error:
        if "set lock on file" in str(error) or "file handle conflict" in str(error):
            raise CatalogError(
                f"{path} is open for writing in another program or connection; close it there, "
                "or open it there read-only."
            ) from None
        raise DamagedCatalog(path, first_lines(error)) from None
    return record
