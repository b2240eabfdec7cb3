"""Write a catalog as one DuckDB file."""

import json
from collections.abc import Iterator
from concurrent.futures import Future
from functools import partial
from pathlib import Path

import pyarrow as pa

from loopforest.engine.forests.shards import Shard, plan_shards
from loopforest.storage.catalogs import schema
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.planning import check_room
from loopforest.storage.catalogs.record import FORMAT_VERSION, DamagedCatalog, Record
from loopforest.storage.catalogs.relations import forest_relations, small_relations
from loopforest.storage.catalogs.rows import ROW_GROUP, row_tables
from loopforest.storage.cluster import Client, run_tasks
from loopforest.storage.connection import (
    Connection,
    attach,
    background,
    connect,
    failing_as_os_error,
    new_database,
    wait_for_result,
)
from loopforest.storage.progress import track
from loopforest.storage.sql_text import literal
from loopforest.storage.staging import check_target, staged_file

_BYTES_PER_INSERT = 40_000_000
_WRITING_THREADS = 4
# The id, the root, the loop count and a component of 32 bits. Each pack adds two bytes.
_BYTES_BEFORE_PACKS = 14


def write_catalog(record: Record, path: Path, force: bool, client: Client | None = None) -> None:
    check_target(path, force)
    check_room(record, path)
    binding = Binding.of_record(record)
    with (
        staged_file(path, force) as place,
        new_database(place) as draft,
        failing_as_os_error(),
        connect(_WRITING_THREADS) as connection,
    ):
        attach(connection, draft, writable=True)
        # One transaction, so that a draft left by a kill holds no table at all.
        connection.execute("USE stored; BEGIN")
        for table in (schema.loopforest_catalog, schema.traits, schema.edges, schema.forest_rows(record.packing)):
            connection.execute(schema.create_statement(table))
        written = _insert_rows(connection, record, client)
        if written != record.forests:
            raise DamagedCatalog(path, f"{written:,} forests were generated where {record.forests:,} were counted")
        for name, query in small_relations(binding).items():
            connection.execute(f"INSERT INTO {name} {query}")
        for name, query in forest_relations(binding).items():
            connection.execute(f"CREATE VIEW {name} AS {query}")
        description = literal(json.dumps(record.to_json()))
        connection.execute(f"INSERT INTO loopforest_catalog VALUES ({FORMAT_VERSION}, {description}); COMMIT")
        # Closing would checkpoint too, but would hide a full disk.
        connection.execute("CHECKPOINT stored")
        # DuckDB would replay a log that the replaced file left into the new one.
        path.with_name(path.name + ".wal").unlink(missing_ok=True)


class ArrowStream:
    """A table behind Arrow's stream protocol, which DuckDB reads without importing pyarrow.dataset and pandas."""

    def __init__(self, table: pa.Table) -> None:
        self.table = pa.Table.from_batches(table.to_batches(ROW_GROUP))

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self.table.__arrow_c_stream__(requested_schema)


def _insert_table(connection: Connection, table: pa.Table) -> None:
    connection.from_arrow(ArrowStream(table)).insert_into("forest_rows")


def _generate_tables(record: Record, size: int, client: Client | None) -> Iterator[pa.Table]:
    if client is None or not record.forests:
        return row_tables(record, size)
    shard_count = (record.forests + size - 1) // size
    shards = plan_shards(record.model.graph, record.limits, shard_count)
    return run_tasks(client, partial(_shard_table, record), shards)


def _shard_table(record: Record, shard: Shard) -> pa.Table:
    return next(row_tables(record, shard.forests, shard.prefixes, shard.first))


def _insert_rows(connection: Connection, record: Record, client: Client | None) -> int:
    """Generate each table while DuckDB writes the one before, and return the number of rows."""
    row_bytes = _BYTES_BEFORE_PACKS + 2 * len(record.packing.packs)
    groups = max(2, _BYTES_PER_INSERT // (ROW_GROUP * row_bytes))
    written = 0
    pending: Future[None] | None = None
    with background(connection) as start, track("Storing forests", record.forests) as advance:
        for table in _generate_tables(record, groups * ROW_GROUP, client):
            if pending:
                wait_for_result(pending)
            pending = start(partial(_insert_table, connection, table))
            written += len(table)
            advance(len(table))
        if pending:
            wait_for_result(pending)
    return written
