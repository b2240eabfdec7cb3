"""Save a sweep as CSV or Parquet, or among other named sweeps in a DuckDB file."""

import json
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from loopforest.engine.errors import QueryError, notify
from loopforest.storage.catalogs.planning import free_bytes, size_text
from loopforest.storage.connection import (
    BUSY,
    Connection,
    attach,
    connect,
    failing_as_os_error,
    first_lines,
    lock_fault,
    new_database,
)
from loopforest.storage.results import exports
from loopforest.storage.sql_text import distinct_names, identifier, literal, parquet_scan
from loopforest.storage.staging import WriteError, check_target, format_of, scratch_folder, staged, writing
from loopforest.storage.text import PathLike

SWEEP_FORMAT = 1
_PATIENCE_SECONDS = 3
DESCRIPTION = "loopforest"  # the key in Arrow's and Parquet's metadata

_INDEX = {
    "name": "VARCHAR",
    "format_version": "INTEGER",
    "model": "VARCHAR",
    "filter": "VARCHAR",
    "options": "VARCHAR",
    "method": "VARCHAR",
    "points": "BIGINT",
    "versions": "VARCHAR",
}


@dataclass(frozen=True)
class SavedSweep:
    """`name` is that of the table, in a DuckDB file. `invalid` counts the points without values."""

    path: Path
    name: str | None
    method: str
    points: int
    invalid: int

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "path": str(self.path)}


def description_of(schema: pa.Schema) -> dict[str, Any]:
    if DESCRIPTION.encode() not in (schema.metadata or {}):
        raise QueryError("These rows are not a sweep; give what `sweep` or `sweep_batches` returned.")
    return dict(json.loads(schema.metadata[DESCRIPTION.encode()]))


def check_sweep_target(path: Path, name: str | None, force: bool) -> str:
    """Refuse before the work what would be refused after it, and return the format."""
    form = format_of(path, (*exports.FORMATS, "duckdb", "db"))
    if form in exports.FORMATS:
        if name is not None:
            raise QueryError(f"--name names a sweep within a .duckdb file, and {path} is none; leave it out.")
        check_target(path, force)
    elif name is not None and (not name.strip() or "\0" in name or name.lower() == "sweeps"):
        raise QueryError(f"name is {name!r}; give the sweep another, as `sweeps` is the table that lists them.")
    elif path.exists():
        if "?" in str(path.resolve().parent):
            raise WriteError(
                f"{path}: DuckDB cannot add to a file whose folder has a question mark in its path. Rename the "
                "folder, or write a new file."
            )
        with connect() as connection:
            _open(connection, path)
            _free_name(connection, path, name, force)
    return form


def save_sweep(
    rows: pa.Table | pa.RecordBatchReader, path: PathLike, *, name: str | None = None, force: bool = False
) -> SavedSweep:
    """Write a sweep to a .csv, .json, .parquet or .duckdb file, which appears or changes only once it is whole.

    A DuckDB file gains a table called `name`, and a row in `sweeps`. There, `force` replaces only that sweep.
    """
    target, described = Path(path), description_of(rows.schema)
    form = check_sweep_target(target, name, force)
    size = described["rows"] * len(rows.schema) * {"csv": 20, "json": 45, "parquet": 8}.get(form, 16)
    if size > (free := free_bytes(target)):
        raise WriteError(
            f"{target}: {described['points']:,} points would take about {size_text(size)}, but its disk has "
            f"{size_text(free)} free. Use a coarser grid, or make room."
        )
    invalid = 0

    def counted() -> Iterator[pa.RecordBatch]:
        nonlocal invalid
        for batch in rows.to_batches() if isinstance(rows, pa.Table) else rows:
            invalid += batch["relative_error"].null_count
            yield batch

    reader = pa.RecordBatchReader.from_batches(rows.schema, counted())
    if form in exports.FORMATS:
        exports.export(reader, target, form, force)
    else:
        name = _into_database(reader, target, name, force, described)
    points = described["points"]
    return SavedSweep(target, name, described["method"], points, invalid * points // described["rows"])


def _into_database(
    reader: pa.RecordBatchReader, path: Path, name: str | None, force: bool, described: dict[str, Any]
) -> str:
    """The rows wait in a Parquet file, so that the database is locked only for one short transaction."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path) as folder:
            spool = folder / "rows.parquet"
            with spool.open("wb") as file:
                exports.write(reader, file, "parquet")
            try:
                if not path.exists():
                    try:
                        with staged(path) as place, new_database(place) as draft:
                            return _add(spool, draft, name, force, described)
                    except WriteError:
                        # Another sweep may have made the file in the meantime.
                        if not path.exists():
                            raise
                with writing(path):
                    return _add(spool, path, name, force, described)
            except WriteError as error:
                kept = path.with_name(f"{path.stem}-{folder.parent.name.rpartition('-')[2]}.parquet")
                shutil.move(spool, kept)
                raise WriteError(f"{error} The finished sweep is kept as {kept}.") from None


def _add(spool: Path, path: Path, name: str | None, force: bool, described: dict[str, Any]) -> str:
    logged = path.exists()
    with failing_as_os_error(), connect() as connection:
        _open(connection, path)
        chosen = _free_name(connection, path, name, force)
        row = {key: json.dumps(value) if isinstance(value, dict) else value for key, value in described.items()}
        values = ", ".join(literal(chosen if key == "name" else row[key]) for key in _INDEX)
        connection.execute("BEGIN")
        columns = ", ".join(f"{identifier(column)} {kind}" for column, kind in _INDEX.items())
        connection.execute(f"CREATE TABLE IF NOT EXISTS stored.sweeps ({columns})")
        connection.execute(f"DELETE FROM stored.sweeps WHERE lower(name) = lower({literal(chosen)})")
        connection.execute(f"INSERT INTO stored.sweeps VALUES ({values})")
        connection.execute(f"CREATE OR REPLACE TABLE stored.{identifier(chosen)} AS FROM {parquet_scan([spool])}")
        connection.execute("COMMIT")
        try:
            connection.execute("CHECKPOINT stored")
        except duckdb.Error as error:
            if not logged:
                raise
            notify(
                f"The sweep is saved, but in {path}.wal, as the file itself could not take it ({first_lines(error)}). "
                "Keep the two together, make room, and open the file once for writing."
            )
    return chosen


def _open(connection: Connection, path: Path) -> None:
    """Another sweep holds the file only for a moment."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return attach(connection, path, writable=True)
        except duckdb.Error as error:
            if (fault := lock_fault(error)) not in (None, BUSY):
                raise WriteError(f"{path} {fault}") from None
            if fault is None or time.monotonic() > deadline:
                raise WriteError(
                    f"{path} cannot take a sweep ({first_lines(error)}). "
                    "Close it in other programs, or choose another file."
                ) from None
        time.sleep(0.05)


def _free_name(connection: Connection, path: Path, name: str | None, force: bool) -> str:
    found = connection.execute(
        "SELECT lower(table_name), list(column_name ORDER BY column_index) FROM duckdb_columns() "
        "WHERE database_name = 'stored' AND schema_name = 'main' GROUP BY ALL"
    ).fetchall()
    tables = dict(found)
    if tables.get("sweeps", list(_INDEX)) != list(_INDEX):
        raise WriteError(f"{path} has a table `sweeps` of its own, or from a newer release; choose another file.")
    if name is None:
        return distinct_names([*tables, "sweep"])[-1]
    if name.lower() in tables:
        ours = connection.execute("SELECT lower(name) FROM stored.sweeps").fetchall() if "sweeps" in tables else []
        if (name.lower(),) not in ours:
            raise WriteError(f"{path} has a table {name!r} that is not a sweep; choose another --name.")
        if not force:
            raise WriteError(f"{path} already has a sweep {name!r}; choose another --name, or pass --force.")
    return name
