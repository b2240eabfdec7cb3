"""Write a catalog as a folder of Parquet shards, and resume one that was stopped."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow.parquet

from loopforest.engine.errors import CatalogError, notify
from loopforest.engine.forests.shards import Shard, plan_shards
from loopforest.engine.options import Option
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.manifest import (
    MANIFEST,
    PLAN,
    SHARD_NAME,
    VIEWS,
    Manifest,
    checksum,
    is_intact,
    read_manifest,
    shard_number,
)
from loopforest.storage.catalogs.planning import check_room
from loopforest.storage.catalogs.record import DamagedCatalog, Record
from loopforest.storage.catalogs.relations import forest_relations, small_relations
from loopforest.storage.catalogs.rows import ROW_GROUP, row_schema, row_tables
from loopforest.storage.cluster import Client, run_tasks
from loopforest.storage.locks import file_lock, remove_abandoned
from loopforest.storage.progress import track
from loopforest.storage.staging import WriteError, check_target, reporting_write_errors, scratch_folder, write_text

MAX_SHARDS = 100_000
_LOCK = ".loopforest.lock"
# By default there are 16 shards, or as many as keep the number of forests in each between these two.
_USUAL_SHARDS = 16
_SMALLEST_SHARD = 1 << 18
_LARGEST_SHARD = 1 << 24


class _ShardJob(NamedTuple):
    """A shard to write. `existing` is the file that an earlier build left for it, if any."""

    number: int
    shard: Shard
    existing: Path | None


class _ShardFile(NamedTuple):
    name: str
    was_reused: bool


def write_shards(record: Record, folder: Path, force: bool, shards: int | None, client: Client | None) -> None:
    """Write the plan, then the shards that are missing, and last the manifest, which makes the folder a catalog."""
    if not folder.is_dir():
        check_target(folder, force)
        check_room(record, folder)
    with reporting_write_errors(folder), _claim_folder(folder):
        plan = _plan_to_resume(record, folder, force) or _write_new_plan(record, folder, shards)
        files = _write_missing_shards(plan, folder, client)
        _remove_other_shards(folder, {file.name for file in files})
        sizes = tuple((file.name, (folder / file.name).stat().st_size) for file in files)
        write_text(folder / VIEWS, _views_script(plan.record), force=True)
        write_text(folder / MANIFEST, replace(plan, files=sizes).text(), force=True)
        (folder / PLAN).unlink(missing_ok=True)
    reused = sum(file.was_reused for file in files)
    if reused:
        notify(f"{folder}: kept {reused} finished shards of {len(files)}.")


def _write_missing_shards(plan: Manifest, folder: Path, client: Client | None) -> list[_ShardFile]:
    """Return the file of every shard of the plan, in order."""
    existing = {shard_number(path.name): path for path in folder.iterdir() if SHARD_NAME.fullmatch(path.name)}
    check_room(plan.record, folder, written=sum(path.stat().st_size for path in existing.values()))
    jobs = [_ShardJob(number, shard, existing.get(number)) for number, shard in enumerate(plan.shards)]
    files = []
    # Dask cannot stop a task that has begun. Once the folder of drafts is gone, it has nowhere to leave one.
    with (
        scratch_folder(folder.absolute() / "shard") as drafts,
        track("Storing forests", plan.record.forests) as advance,
        closing(run_tasks(client, partial(_write_shard, plan.record, folder.absolute(), drafts), jobs)) as results,
    ):
        for shard, file in zip(plan.shards, results, strict=True):
            files.append(file)
            advance(shard.forests)
    return files


def _remove_other_shards(folder: Path, names_to_keep: set[str]) -> None:
    for path in list(folder.glob("shard-*.parquet")):
        if SHARD_NAME.fullmatch(path.name) and path.name not in names_to_keep:
            path.unlink()


@contextmanager
def _claim_folder(folder: Path) -> Iterator[None]:
    """Hold the folder against other builds, and leave no draft in it."""
    if folder.is_file():
        folder.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    lock = ExitStack()
    try:
        lock.enter_context(file_lock(folder / _LOCK, wait=False))
    except TimeoutError:
        raise CatalogError(
            f"{folder} is being built by another process; wait for it, or choose another folder."
        ) from None
    with lock:
        try:
            yield
        finally:
            remove_abandoned(filter(_is_draft, folder.iterdir()))
            with suppress(OSError):
                (folder / _LOCK).unlink()


def _is_draft(path: Path) -> bool:
    return path.name.startswith(tuple(f".{name}.partial-" for name in ("shard", MANIFEST, PLAN, VIEWS)))


def _plan_to_resume(record: Record, folder: Path, force: bool) -> Manifest | None:
    """Return the folder's plan, if it is this build's. With `force`, another build's files are removed."""
    paths = [path for path in folder.iterdir() if path.name != _LOCK and not _is_draft(path)]
    if not paths:
        return None
    plan = _read_plan(folder)
    if plan and (plan.record.model, plan.record.limits) == (record.model, record.limits):
        return plan
    shards = [path for path in paths if SHARD_NAME.fullmatch(path.name)]
    if not plan and not shards:
        raise WriteError(f"{folder} holds files that are not a catalog's; give a new or empty folder.")
    if not force:
        other = "a catalog of a different model or filter" if plan else "shards with no readable manifest"
        raise WriteError(
            f"{folder} holds {other}; choose another folder, or pass {Option('force', True)} to replace it."
        )
    # The manifest goes first, so that what a kill leaves is no catalog.
    for path in (folder / MANIFEST, folder / VIEWS, *shards, folder / PLAN):
        path.unlink(missing_ok=True)
    return None


def _read_plan(folder: Path) -> Manifest | None:
    """Read the folder's manifest, or its plan if it has none. Return None if that cannot be read."""
    name = MANIFEST if os.path.lexists(folder / MANIFEST) else PLAN
    try:
        return read_manifest(folder / name)
    except CatalogError:
        return None


def _write_new_plan(record: Record, folder: Path, shards: int | None) -> Manifest:
    check_room(record, folder)
    count = min(shards or _default_shard_count(record.forests), MAX_SHARDS)
    plan = Manifest(record, tuple(plan_shards(record.model.graph, record.limits, count)))
    write_text(folder / PLAN, plan.text())
    return plan


def _default_shard_count(forests: int) -> int:
    fewest = (forests + _LARGEST_SHARD - 1) // _LARGEST_SHARD
    most = forests // _SMALLEST_SHARD
    return max(1, fewest, min(_USUAL_SHARDS, most))


def _write_shard(record: Record, folder: Path, drafts: Path, job: _ShardJob) -> _ShardFile:
    """Write one shard, unless it is there and intact. It does no harm to run this twice."""
    number, shard, existing = job
    if not folder.is_dir():
        raise WriteError(f"A worker cannot see {folder}; all workers need the same file system, at the same path.")
    if existing is not None and is_intact(folder / existing.name):
        return _ShardFile(existing.name, was_reused=True)
    schema = row_schema(record)
    written = 0
    draft = drafts / f"draft-{uuid.uuid4().hex}"
    with draft.open("wb") as file:
        with pyarrow.parquet.ParquetWriter(
            file,
            schema,
            compression="zstd",
            use_dictionary=schema.names[1:],
            column_encoding={"forest_id": "DELTA_BINARY_PACKED"},
        ) as writer:
            for table in row_tables(record, 4 * ROW_GROUP, shard.prefixes, shard.first):
                writer.write_table(table)
                written += len(table)
        file.flush()
        os.fsync(file.fileno())
    if written != shard.forests:
        raise DamagedCatalog(folder, f"shard {number} has {written:,} forests where {shard.forests:,} were counted")
    name = f"shard-{number:06}-{checksum(draft)}.parquet"
    draft.replace(folder / name)
    return _ShardFile(name, was_reused=False)


def _views_script(record: Record) -> str:
    binding = Binding.of_record(record)
    views = {"forest_rows": "FROM 'shard-*.parquet'", **small_relations(binding), **forest_relations(binding)}
    statements = (f"CREATE OR REPLACE TEMP VIEW {name} AS {query};\n" for name, query in views.items())
    return "-- Run this in DuckDB, from within this folder, to get the catalog's relations.\n" + "".join(statements)
