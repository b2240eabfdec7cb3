"""Save a sweep as CSV or Parquet, or among other named sweeps in a DuckDB file."""

from __future__ import annotations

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
from loopforest.engine.options import Option
from loopforest.engine.serialization import Serializable
from loopforest.storage.catalogs.planning import free_bytes, size_text
from loopforest.storage.connection import (
    BUSY,
    Connection,
    attach,
    connect,
    failing_as_os_error,
    lock_fault,
    new_database,
    short_message,
)
from loopforest.storage.results import exports
from loopforest.storage.sql_text import distinct_names, identifier, literal, parquet_scan
from loopforest.storage.staging import (
    WriteError,
    check_target,
    format_of,
    reporting_write_errors,
    scratch_folder,
    staged_file,
)
from loopforest.storage.text import PathLike

SWEEP_FORMAT = 1
_PATIENCE_SECONDS = 3
DESCRIPTION = "loopforest"  # the key in Arrow's and Parquet's metadata

# Rough sizes, for refusing a sweep that the disk cannot hold.
_BYTES_PER_VALUE = {"csv": 20, "json": 45, "parquet": 8, "duckdb": 16, "db": 16}
# The table `sweeps` has a row for each sweep in the file.
_INDEX_COLUMNS = {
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
class SavedSweep(Serializable):
    """What `save_sweep` wrote, and where.

    Attributes
    ----------
    path : pathlib.Path
        The file.
    name : str or None
        The name of the sweep's table in a DuckDB file. It is None for other formats.
    method : str
        The method that computed the sweep.
    points : int
        The number of points in the sweep.
    invalid : int
        How many of the points have no values, for example because a mutation rate is negative there.

    Examples
    --------
    One of these three points makes some mutation rates negative:

    >>> import loopforest as lf
    >>> rows = lf.sweep(lf.examples()["therapy"], {"eps": [-0.001, 0.001, 0.01]})
    >>> saved = lf.save_sweep(rows, "rates.csv")
    >>> saved.points, saved.invalid
    (3, 1)
    """

    path: Path
    name: str | None
    method: str
    points: int
    invalid: int

    _json_keys = ("path", "name", "method", "points", "invalid")


def description_of(schema: pa.Schema) -> dict[str, Any]:
    """Read what a sweep says about itself in the metadata of its rows."""
    if DESCRIPTION.encode() not in (schema.metadata or {}):
        raise QueryError("These rows are not a sweep; give what `sweep` or `sweep_batches` returned.")
    return dict(json.loads(schema.metadata[DESCRIPTION.encode()]))


def check_sweep_target(path: Path, name: str | None, force: bool) -> str:
    """Refuse before the work what would be refused after it, and return the format."""
    form = format_of(path, (*exports.FORMATS, "duckdb", "db"))
    if form in exports.FORMATS:
        if name is not None:
            raise QueryError(f"{Option('name')} names a sweep within a .duckdb file, and {path} is none; leave it out.")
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
            _attach_patiently(connection, path)
            _choose_table_name(connection, path, name, force)
    return form


def save_sweep(
    rows: pa.Table | pa.RecordBatchReader, path: PathLike, *, name: str | None = None, force: bool = False
) -> SavedSweep:
    """Write the rows of a sweep to a CSV, JSON, Parquet or DuckDB file.

    The file appears, or changes, only once the whole sweep is written. A DuckDB file can hold many sweeps. Each is a
    table, and has a row in the table `sweeps` that records its model and options.

    Parameters
    ----------
    rows : pyarrow.Table or pyarrow.RecordBatchReader
        What `sweep` or `sweep_batches` returned. With `sweep_batches`, the rows need not fit in memory.
    path : path
        The file. Its ending chooses the format: .csv, .json, .parquet, or .duckdb or .db.
    name : str, optional
        For a DuckDB file, the name of the new table. By default it is "sweep", with a number if that is taken.
    force : bool, default False
        Replace the file if it exists. In a DuckDB file, replace only the sweep of this `name`.

    Returns
    -------
    SavedSweep
        Where the sweep went, and how many points it has.

    Raises
    ------
    QueryError
        If the rows are not from a sweep, or `name` is given for a file that is not a DuckDB file.
    LoopforestError
        If the file or the sweep exists and `force` is not set, or the disk has too little room.

    See Also
    --------
    sweep, sweep_batches : Compute the rows.

    Examples
    --------
    Save a dose-response curve, and read it back with DuckDB:

    >>> import loopforest as lf
    >>> import duckdb
    >>> rows = lf.sweep(lf.examples()["therapy"], {"a": [0, 0.5, 1]})
    >>> lf.save_sweep(rows, "doses.duckdb", name="drug_a").points
    3
    >>> with duckdb.connect("doses.duckdb") as connection:
    ...     connection.sql("SELECT a, round(mean_fitness, 2) FROM drug_a ORDER BY a").fetchall()
    [(0.0, 7.91), (0.5, 5.25), (1.0, 4.91)]
    """
    target = Path(path)
    description = description_of(rows.schema)
    form = check_sweep_target(target, name, force)
    size = description["rows"] * len(rows.schema) * _BYTES_PER_VALUE[form]
    free = free_bytes(target)
    if size > free:
        raise WriteError(
            f"{target}: {description['points']:,} points would take about {size_text(size)}, but its disk has "
            f"{size_text(free)} free. Use a coarser grid, or make room."
        )
    invalid_rows = 0

    def batches_counting_invalid() -> Iterator[pa.RecordBatch]:
        nonlocal invalid_rows
        for batch in rows.to_batches() if isinstance(rows, pa.Table) else rows:
            invalid_rows += batch["relative_error"].null_count
            yield batch

    reader = pa.RecordBatchReader.from_batches(rows.schema, batches_counting_invalid())
    if form in exports.FORMATS:
        exports.export(reader, target, form, force)
    else:
        name = _save_in_database(reader, target, name, force, description)
    points = description["points"]
    invalid_points = invalid_rows * points // description["rows"]
    return SavedSweep(path=target, name=name, method=description["method"], points=points, invalid=invalid_points)


def _save_in_database(
    reader: pa.RecordBatchReader, path: Path, name: str | None, force: bool, description: dict[str, Any]
) -> str:
    """Add the sweep to a DuckDB file, and return the name of its table.

    The rows wait in a Parquet file, the spool, so that the database is locked only for one short transaction.
    """
    with reporting_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path) as folder:
            spool = folder / "rows.parquet"
            with spool.open("wb") as file:
                exports.write(reader, file, "parquet")
            try:
                return _create_or_extend(spool, path, name, force, description)
            except WriteError as error:
                random_suffix = folder.parent.name.rpartition("-")[2]
                rescued = path.with_name(f"{path.stem}-{random_suffix}.parquet")
                shutil.move(spool, rescued)
                raise WriteError(f"{error} The finished sweep is kept as {rescued}.") from None


def _create_or_extend(spool: Path, path: Path, name: str | None, force: bool, description: dict[str, Any]) -> str:
    if not path.exists():
        try:
            with staged_file(path) as place, new_database(place) as draft:
                return _add_sweep(spool, draft, name, force, description)
        except WriteError:
            # Another sweep may have made the file in the meantime.
            if not path.exists():
                raise
    with reporting_write_errors(path):
        return _add_sweep(spool, path, name, force, description)


def _add_sweep(spool: Path, path: Path, name: str | None, force: bool, description: dict[str, Any]) -> str:
    """Copy the spool into a table and list it in `sweeps`, in one transaction. Return the table's name."""
    # A new file is a draft, which is moved into place without its write-ahead log.
    has_lasting_log = path.exists()
    with failing_as_os_error(), connect() as connection:
        _attach_patiently(connection, path)
        table_name = _choose_table_name(connection, path, name, force)
        row = {key: json.dumps(value) if isinstance(value, dict) else value for key, value in description.items()}
        values = ", ".join(literal(table_name if key == "name" else row[key]) for key in _INDEX_COLUMNS)
        connection.execute("BEGIN")
        columns = ", ".join(f"{identifier(column)} {sql_type}" for column, sql_type in _INDEX_COLUMNS.items())
        connection.execute(f"CREATE TABLE IF NOT EXISTS stored.sweeps ({columns})")
        connection.execute(f"DELETE FROM stored.sweeps WHERE lower(name) = lower({literal(table_name)})")
        connection.execute(f"INSERT INTO stored.sweeps VALUES ({values})")
        connection.execute(f"CREATE OR REPLACE TABLE stored.{identifier(table_name)} AS FROM {parquet_scan([spool])}")
        connection.execute("COMMIT")
        try:
            connection.execute("CHECKPOINT stored")
        except duckdb.Error as error:
            if not has_lasting_log:
                raise
            notify(
                f"The sweep is saved, but in {path}.wal, as the file itself could not take it "
                f"({short_message(error)}). Keep the two together, make room, and open the file once for writing."
            )
    return table_name


def _attach_patiently(connection: Connection, path: Path) -> None:
    """Attach the file for writing. If it is busy, try again for a while: another sweep holds it only briefly."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return attach(connection, path, writable=True)
        except duckdb.Error as error:
            fault = lock_fault(error)
            if fault not in (None, BUSY):
                raise WriteError(f"{path} {fault}") from None
            if fault is None or time.monotonic() > deadline:
                raise WriteError(
                    f"{path} cannot take a sweep ({short_message(error)}). "
                    "Close it in other programs, or choose another file."
                ) from None
        time.sleep(0.05)


def _choose_table_name(connection: Connection, path: Path, name: str | None, force: bool) -> str:
    """Return `name` if the sweep may take it, or a free name if there is none."""
    query = (
        "SELECT lower(table_name), list(column_name ORDER BY column_index) FROM duckdb_columns() "
        "WHERE database_name = 'stored' AND schema_name = 'main' GROUP BY ALL"
    )
    columns_by_table = dict(connection.execute(query).fetchall())
    has_index = "sweeps" in columns_by_table
    if has_index and columns_by_table["sweeps"] != list(_INDEX_COLUMNS):
        raise WriteError(f"{path} has a table `sweeps` of its own, or from a newer release; choose another file.")
    if name is None:
        return distinct_names([*columns_by_table, "sweep"])[-1]
    if name.lower() not in columns_by_table:
        return name
    sweep_names = connection.execute("SELECT lower(name) FROM stored.sweeps").fetchall() if has_index else []
    if (name.lower(),) not in sweep_names:
        raise WriteError(f"{path} has a table {name!r} that is not a sweep; choose another {Option('name')}.")
    if not force:
        raise WriteError(
            f"{path} already has a sweep {name!r}; choose another {Option('name')}, or pass {Option('force', True)}."
        )
    return name
