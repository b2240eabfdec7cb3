"""`build`, `info` and `cache`: make and describe catalogs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from loopforest.engine.errors import CatalogError
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.engine.serialization import Serializable
from loopforest.importers.loading import ModelLike
from loopforest.queries.catalogs.count import model_and_limits
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import check_choice
from loopforest.storage.catalogs import cache_folder
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.catalogs.manifest import Manifest
from loopforest.storage.catalogs.planning import MAX_FORESTS, plan
from loopforest.storage.catalogs.record import FORMAT_VERSION, Record
from loopforest.storage.cluster import Client
from loopforest.storage.staging import reporting_write_errors
from loopforest.storage.text import PathLike


@dataclass(frozen=True)
class CatalogInfo(Serializable):
    """A description of a catalog. `complete_for` says in words which forests it holds, and `model` made it."""

    path: Path
    format: str
    format_version: int
    model: Model
    forests: int
    bytes: int
    partial: bool
    complete_for: str
    versions: dict[str, str]

    _json_keys = (
        "path",
        "format",
        "format_version",
        "forests",
        "bytes",
        "partial",
        "complete_for",
        "versions",
        "name",
        "traits",
        "edges",
    )

    def _json_overrides(self) -> Mapping[str, object]:
        return {"name": self.model.name, "traits": self.model.traits, "edges": len(self.model.mutations)}


@dataclass(frozen=True)
class CacheInfo(Serializable):
    """The catalogs in the cache, and the entries there that cannot be read."""

    folder: Path
    catalogs: tuple[CatalogInfo, ...]
    unreadable: tuple[Path, ...]

    _json_keys = ("folder", "catalogs", "unreadable")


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
        raise CatalogError(
            f"{Option('shards')} goes with {Option('format', choice='parquet')}; a DuckDB catalog is one file."
        )
    loaded_model, limits = model_and_limits(model, filter, "build")
    record = plan(loaded_model, limits, whole_number(max_forests, "max_forests"))
    if format == "parquet":
        from loopforest.storage.catalogs.sharded_writer import write_shards

        if shards is not None:
            shards = whole_number(shards, "shards", 1)
        write_shards(record, Path(path), force, shards, client)
        return info(path)

    from loopforest.storage.catalogs.writer import write_catalog

    write_catalog(record, Path(path), force, client)
    return _describe(Path(path), record)


def info(path: PathLike) -> CatalogInfo:
    """Describe a catalog."""
    with open_catalog(path) as catalog:
        return _describe(catalog.path, catalog.record, catalog.manifest)


def _describe(path: Path, record: Record, manifest: Manifest | None = None) -> CatalogInfo:
    """Describe a catalog from its record. Only a folder of Parquet files has a manifest."""
    return CatalogInfo(
        path=path,
        format="duckdb" if manifest is None else "parquet",
        format_version=FORMAT_VERSION,
        model=record.model,
        forests=record.forests,
        bytes=path.stat().st_size if manifest is None else sum(size for _, size in manifest.files),
        partial=record.partial,
        complete_for=record.scope(),
        versions=record.versions,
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
        with reporting_write_errors(cache_folder.cache_folder()):
            cache_folder.clear()
    return CacheInfo(cache_folder.cache_folder(), tuple(readable), tuple(unreadable))
