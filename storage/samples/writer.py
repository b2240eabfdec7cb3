"""Draw a sample into DuckDB: into a temporary database, or into a file."""

import json
import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from loopforest.engine.options import Option
from loopforest.engine.sampling.sampler import Sampler
from loopforest.storage.catalogs.planning import NoRoom, free_bytes, size_text
from loopforest.storage.catalogs.record import SAMPLE_FORMAT_VERSION
from loopforest.storage.catalogs.writer import ArrowStream
from loopforest.storage.connection import (
    Connection,
    attach,
    connect,
    failing_as_os_error,
    limited_memory,
    new_database,
    run_interruptibly,
    seal,
)
from loopforest.storage.progress import track, track_share
from loopforest.storage.samples.checksum import Checksum
from loopforest.storage.samples.merging import Draws, Merger
from loopforest.storage.samples.record import RootDraws, SampleRecord
from loopforest.storage.samples.relations import FOREST_TABLE, PATH_TABLE, create_statements, view_statements
from loopforest.storage.samples.rows import SampleRows
from loopforest.storage.samples.sample import OpenSample
from loopforest.storage.sql_text import literal, path_text
from loopforest.storage.staging import reporting_write_errors, staged_file

_DRAWING_THREADS = 4
_MAX_DRAWING_BYTES = 768 * 10**6
# What a draw takes on disk while it is merged and stored, on the high side.
_BYTES_PER_ROW = 64
_BYTES_PER_NUMBER = 24
# Fewer draws would overstate the size, since equal ones are not merged until they have come twice.
_MIN_DRAWS_TO_PROJECT = 2**16
_MIN_BYTES_TO_PROJECT = 10**8


def temporary_sample(plan: SampleRecord, sampler: Sampler, *, forests: bool, paths: bool) -> OpenSample:
    """Draw into memory. What does not fit there goes to the temporary folder, until the sample is closed.

    The table `edges` stays empty, as the model may have millions of them.
    """
    folder = Path(tempfile.gettempdir())
    connection = connect(frugal=False)
    try:
        with reporting_write_errors(f"The sample's data in {folder}"), failing_as_os_error():
            connection.execute("ATTACH ':memory:' AS stored; USE stored")
            with limited_memory(connection, _MAX_DRAWING_BYTES):
                record = _Writer(connection, plan, sampler, folder).write(forests=forests, paths=paths)
            connection.execute("USE memory")
        seal(connection)
    except BaseException:
        connection.close()
        raise
    return OpenSample(None, record, connection)


def write_sample(plan: SampleRecord, sampler: Sampler, path: Path, force: bool) -> SampleRecord:
    """Draw into a file, which takes its name only when it is whole."""
    with (
        staged_file(path, force) as place,
        new_database(place) as draft,
        failing_as_os_error(),
        connect(_DRAWING_THREADS, frugal=False) as connection,
        limited_memory(connection, _MAX_DRAWING_BYTES),
    ):
        # Beside the draft, what spills is on the disk whose room is checked, and is cleared away after a kill.
        connection.execute(f"SET temp_directory = {literal(path_text(draft.with_name('spilled')))}")
        attach(connection, draft, writable=True)
        # One transaction, so that a draft left by a kill holds no table at all.
        connection.execute("USE stored; BEGIN")
        writer = _Writer(connection, plan, sampler, path)
        record = writer.write(forests=True, paths=True)
        writer.write_edges()
        for statement in view_statements(len(plan.model.traits), plan.model.tags):
            connection.execute(statement)
        description = record.to_json()
        description["checksum"] = checksum = writer.checksum.with_record(description)
        connection.execute(
            "CREATE TABLE loopforest_catalog AS "
            f"SELECT {SAMPLE_FORMAT_VERSION} AS format_version, {literal(json.dumps(description))} AS record"
        )
        # Closing would checkpoint too, but would hide a full disk.
        run_interruptibly(connection, lambda: connection.execute("COMMIT; CHECKPOINT stored"))
        # DuckDB would replay a log that the replaced file left into the new one.
        path.with_name(path.name + ".wal").unlink(missing_ok=True)
    return replace(record, checksum=checksum)


class _Writer:
    """Creates a sample's tables in the database that is in use, and fills them. They go onto the disk of `place`."""

    def __init__(self, connection: Connection, plan: SampleRecord, sampler: Sampler, place: Path) -> None:
        self.checksum = Checksum()
        self._connection = connection
        self._plan = plan
        self._sampler = sampler
        self._place = place
        self._rows = SampleRows(plan.model)
        living_roots = set(plan.living_roots)
        self._roots = [number for number, name in enumerate(plan.model.traits) if name in living_roots]

    def write(self, *, forests: bool, paths: bool) -> SampleRecord:
        """Fill every table but `edges`, and give the plan with what was drawn."""
        for statement in create_statements():
            self._connection.execute(statement)
        self._insert("traits", self._rows.traits())
        record = self._plan
        if forests:
            stored, draws = self._write_forests()
            record = replace(record, forests=stored, draws=draws)
            self._connection.execute(f"INSERT INTO samples {record.samples_sql()}")
        if paths:
            record = replace(record, paths=self._write_paths())
        return record

    def write_edges(self) -> None:
        with track_share("Storing edges"):
            self._insert("edges", self._rows.edges())

    def _write_forests(self) -> tuple[int, tuple[RootDraws, ...]]:
        plan = self._plan
        totals = {root: self._sampler.log10_total(root) for root in self._roots}
        negative: Counter[int] = Counter()
        stored = 0
        for root, draws in self._distinct_draws("forests", self._forests_of):
            log10_draw_weight = totals[root] - math.log10(plan.size)
            self._insert(FOREST_TABLE, self._rows.forests(root, draws.as_forests(), stored, log10_draw_weight))
            stored += len(draws.counts)
            negative[root] += int(draws.counts[draws.signs < 0].sum())
        by_root = {name: RootDraws(name, drawn=0, negative=0, log10_total=0.0) for name in plan.roots}
        for root in self._roots:
            name = plan.model.traits[root]
            by_root[name] = RootDraws(name, plan.size, negative[root], totals[root])
        return stored, tuple(by_root.values())

    def _write_paths(self) -> int:
        stored = 0
        for root, draws in self._distinct_draws("paths", self._paths_of):
            self._insert(PATH_TABLE, self._rows.paths(root, draws.as_paths(), self._plan.size))
            stored += len(draws.counts)
        return stored

    def _forests_of(self, root: int) -> Iterator[Draws]:
        return map(Draws.of_forests, self._sampler.forests(root, self._plan.size, self._plan.seed))

    def _paths_of(self, root: int) -> Iterator[Draws]:
        return map(Draws.of_paths, self._sampler.paths(root, self._plan.size, self._plan.seed))

    def _distinct_draws(self, noun: str, draws_of: Callable[[int], Iterator[Draws]]) -> Iterator[tuple[int, Draws]]:
        """Draw for every root, and then yield batches of the distinct draws, each with its root."""
        total = self._plan.size * len(self._roots)
        room = _Room(self._place, total, noun)
        with closing(Merger(self._connection)) as merger:
            with track(f"Drawing {noun}", total) as advance:
                for root in self._roots:
                    for draws in draws_of(root):
                        room.check(draws)
                        merger.add(root, draws)
                        advance(int(draws.counts.sum()))
            with track(f"Storing {noun}", total) as advance:
                for root, draws in merger.merged():
                    self.checksum.add(root, draws)
                    yield root, draws
                    advance(int(draws.counts.sum()))

    def _insert(self, name: str, table: pa.Table) -> None:
        if len(table):
            connection = self._connection
            run_interruptibly(connection, lambda: connection.from_arrow(ArrowStream(table)).insert_into(name))


class _Room:
    """Projects the size of all the draws from those so far. It depends on the rates, so it is not known before."""

    def __init__(self, place: Path, total_draws: int, noun: str) -> None:
        self._place = place
        self._total_draws = total_draws
        self._noun = noun
        self._free_bytes = free_bytes(place)
        self._draws = 0
        self._bytes = 0

    def check(self, draws: Draws) -> None:
        """Count these draws in, and refuse if the disk cannot take all that are to come."""
        self._draws += int(draws.counts.sum())
        self._bytes += _BYTES_PER_ROW * len(draws.counts) + _BYTES_PER_NUMBER * len(draws.numbers)
        if self._draws < _MIN_DRAWS_TO_PROJECT and self._bytes < _MIN_BYTES_TO_PROJECT:
            return
        needed = self._bytes * self._total_draws // self._draws
        if needed > self._free_bytes:
            raise NoRoom(
                f"Drawing {self._total_draws:,} {self._noun} would take about {size_text(needed)}, but the disk of "
                f"{self._place} has {size_text(self._free_bytes)} free. "
                f"Lower {Option('sample')}, choose fewer roots with {Option('roots')}, or make room."
            )
