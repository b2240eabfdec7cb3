"""Write a catalog as a folder of Parquet shards, and resume one that was stopped."""

import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pyarrow.parquet

from loopforest.engine.errors import CatalogError, notify
from loopforest.engine.forests.shards import Shard, plan_shards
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
)
from loopforest.storage.catalogs.planning import check_room
from loopforest.storage.catalogs.record import DamagedCatalog, Record
from loopforest.storage.catalogs.relations import forest_relations, small_relations
from loopforest.storage.catalogs.rows import ROW_GROUP, row_schema, row_tables
from loopforest.storage.cluster import Client, run_tasks
from loopforest.storage.locks import locked, remove_abandoned
from loopforest.storage.progress import track
from loopforest.storage.staging import WriteError, check_target, scratch_folder, write_text, writing

MAX_SHARDS = 100_000
_LOCK = ".loopforest.lock"
_LARGEST_SHARD, _SMALLEST_SHARD, _USUAL_SHARDS = 1 << 24, 1 << 18, 16


def write_shards(record: Record, folder: Path, force: bool, shards: int | None, client: Client | None) -> None:
    if not folder.is_dir():
        check_target(folder, force)
        check_room(record, folder)
    with writing(folder), _claimed(folder):
        plan = _resumed(record, folder, force) or _begun(record, folder, shards)
        found = {int(parts[1]): path for path in folder.iterdir() if (parts := SHARD_NAME.fullmatch(path.name))}
        check_room(record, folder, sum(path.stat().st_size for path in found.values()))
        jobs = [(number, shard, found.get(number)) for number, shard in enumerate(plan.shards)]
        files, kept = [], 0
        # Dask cannot stop a task that has begun. Once the folder of drafts is gone, it has nowhere to leave one.
        with (
            scratch_folder(folder.absolute() / "shard") as drafts,
            track("Storing forests", record.forests) as advance,
            closing(run_tasks(client, partial(_write_shard, plan.record, folder.absolute(), drafts), jobs)) as written,
        ):
            for shard, (name, reused) in zip(plan.shards, written, strict=True):
                files.append((name, (folder / name).stat().st_size))
                kept += reused
                advance(shard.forests)
        for path in set(folder.glob("shard-*.parquet")) - {folder / name for name, _ in files}:
            if SHARD_NAME.fullmatch(path.name):
                path.unlink()
        write_text(folder / VIEWS, _views(plan.record), force=True)
        write_text(folder / MANIFEST, replace(plan, files=tuple(files)).text(), force=True)
        (folder / PLAN).unlink(missing_ok=True)
    if kept:
        notify(f"{folder}: kept {kept} finished shards of {len(files)}.")


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Hold the folder against other builds, and leave no draft in it."""
    if folder.is_file():
        folder.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    lock = ExitStack()
    try:
        lock.enter_context(locked(folder / _LOCK, wait=False))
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


def _resumed(record: Record, folder: Path, force: bool) -> Manifest | None:
    """The plan that the folder follows, if it is this build's. With force, another build's files are removed."""
    paths = [path for path in folder.iterdir() if path.name != _LOCK and not _is_draft(path)]
    shards = [path for path in paths if SHARD_NAME.fullmatch(path.name)]
    described = [path for path in (folder / MANIFEST, folder / PLAN) if path in paths]
    try:
        plan = read_manifest(described[0]) if described else None
    except CatalogError:
        plan = None
    if plan and (plan.record.model, plan.record.limits) == (record.model, record.limits):
        return plan
    if paths and not plan and not shards:
        raise WriteError(f"{folder} holds files that are not a catalog's; give a new or empty folder.")
    if paths and not force:
        other = "a catalog of a different model or filter" if plan else "shards with no readable manifest"
        raise WriteError(f"{folder} holds {other}; choose another folder, or pass --force to replace it.")
    # The manifest goes first, so that what a kill leaves is no catalog.
    for path in (folder / MANIFEST, folder / VIEWS, *shards, folder / PLAN):
        path.unlink(missing_ok=True)
    return None


def _begun(record: Record, folder: Path, shards: int | None) -> Manifest:
    check_room(record, folder)
    usual = max(-(-record.forests // _LARGEST_SHARD), min(_USUAL_SHARDS, record.forests // _SMALLEST_SHARD), 1)
    plan = Manifest(record, tuple(plan_shards(record.model.graph, record.limits, min(shards or usual, MAX_SHARDS))))
    write_text(folder / PLAN, plan.text())
    return plan


def _write_shard(record: Record, folder: Path, drafts: Path, job: tuple[int, Shard, Path | None]) -> tuple[str, bool]:
    """The shard's name, and whether it was there already. It does no harm to run this twice."""
    number, shard, existing = job
    if not folder.is_dir():
        raise WriteError(f"A worker cannot see {folder}; all workers need the same file system, at the same path.")
    if existing is not None and is_intact(folder / existing.name):
        return existing.name, True
    schema, written = row_schema(record), 0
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
    return name, False


def _views(record: Record) -> str:
    binding = Binding.own(record)
    views = {"forest_rows": "FROM 'shard-*.parquet'", **small_relations(binding), **forest_relations(binding)}
    statements = (f"CREATE OR REPLACE TEMP VIEW {name} AS {query};\n" for name, query in views.items())
    return "-- Run this in DuckDB, from within this folder, to get the catalog's relations.\n" + "".join(statements)
