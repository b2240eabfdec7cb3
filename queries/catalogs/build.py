"""`build`, `info` and `cache`: make and describe catalogs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from loopforest.engine.errors import CatalogError
from loopforest.engine.models.model import Model
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.count import counted
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import check_choice
from loopforest.storage.catalogs import cache_folder
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.catalogs.manifest import Manifest
from loopforest.storage.catalogs.planning import MAX_FORESTS, plan
from loopforest.storage.catalogs.record import FORMAT_VERSION, Record
from loopforest.storage.cluster import Client
from loopforest.storage.staging import writing
from loopforest.storage.text import PathLike


@dataclass(frozen=True)
class CatalogInfo:
    """`complete_for` says in words which forests the catalog holds. `model` is the one that made it."""

    path: Path
    format: str
    format_version: int
    model: Model
    forests: int
    bytes: int
    partial: bool
    complete_for: str
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        model = self.model
        described = {"name": model.name, "traits": list(model.traits), "edges": len(model.mutations)}
        return {
            **{key: value for key, value in vars(self).items() if key != "model"},
            "path": str(self.path),
            **described,
        }


@dataclass(frozen=True)
class CacheInfo:
    folder: Path
    catalogs: tuple[CatalogInfo, ...]
    unreadable: tuple[Path, ...]

    def to_dict(self) -> dict[str, Any]:
        return {
            "folder": str(self.folder),
            "catalogs": [catalog.to_dict() for catalog in self.catalogs],
            "unreadable": list(map(str, self.unreadable)),
        }


def build(
    model: ModelLike,
    path: PathLike,
    filter: Filter | None = None,
    *,
    format: Literal["duckdb", "parquet"] = "duckdb",
    shards: int | None = None,
    max_forests: int = MAX_FORESTS,
    force: bool = False,
    client: Client | None = None,
) -> CatalogInfo:
    """Store the model's forests in a catalog. With a count filter the catalog is partial.

    "parquet" writes a folder of `shards` files, and resumes if the same build was stopped there.
    """
    check_choice(format, "format", ("duckdb", "parquet"))
    if shards is not None and format != "parquet":
        raise CatalogError("--shards goes with --format parquet; a DuckDB catalog is one file.")
    record = plan(*counted(model, filter, "build"), whole_number(max_forests, "max_forests"))
    if format == "parquet":
        from loopforest.storage.catalogs.sharded_writer import write_shards

        write_shards(record, Path(path), force, None if shards is None else whole_number(shards, "shards", 1), client)
    else:
        from loopforest.storage.catalogs.writer import write_catalog

        write_catalog(record, Path(path), force, client)
    return _described(Path(path), record) if format == "duckdb" else info(path)


def info(path: PathLike) -> CatalogInfo:
    """Describe a catalog."""
    with open_catalog(path) as catalog:
        return _described(catalog.path, catalog.record, catalog.manifest)


def _described(path: Path, record: Record, manifest: Manifest | None = None) -> CatalogInfo:
    return CatalogInfo(
        path,
        "duckdb" if manifest is None else "parquet",
        FORMAT_VERSION,
        record.model,
        record.forests,
        path.stat().st_size if manifest is None else sum(size for _, size in manifest.files),
        record.partial,
        record.scope(),
        record.versions,
    )


def cache(*, clear: bool = False) -> CacheInfo:
    """List the catalogs in the cache. With `clear`, remove them and list what was removed."""
    readable, unreadable = [], []
    for path in cache_folder.entries():
        try:
            readable.append(info(path))
        except CatalogError:
            unreadable.append(path)
    if clear:
        with writing(cache_folder.cache_folder()):
            cache_folder.clear()
    return CacheInfo(cache_folder.cache_folder(), tuple(readable), tuple(unreadable))
