"""`build`, `info` and `cache`: make and describe catalogs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from loopforest.engine.errors import CatalogError, QueryError, notify
from loopforest.engine.models.model import Model
from loopforest.engine.options import Call, Option
from loopforest.engine.serialization import OMITTED, Serializable
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.catalogs.count import model_and_limits
from loopforest.queries.catalogs.sample_offer import offering_sample
from loopforest.queries.filters import Filter, checked_filter, whole_number
from loopforest.queries.question import check_choice
from loopforest.queries.samples.notices import build_notices
from loopforest.storage.catalogs import cache_folder
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.catalogs.manifest import Manifest
from loopforest.storage.catalogs.planning import MAX_FORESTS, plan
from loopforest.storage.catalogs.record import FORMAT_VERSION, SAMPLE_FORMAT_VERSION, Record
from loopforest.storage.cluster import Client
from loopforest.storage.samples.record import SampleRecord
from loopforest.storage.samples.sample import is_sample, open_sample
from loopforest.storage.staging import reporting_write_errors
from loopforest.storage.text import PathLike

if TYPE_CHECKING:
    from loopforest.queries.samples.drawing import SampleRequest


@dataclass(frozen=True)
class SampleInfo(Serializable):
    """How a sample was drawn: `size` times for each root. `drawn` and `effective` are by root, as in `samples`."""

    size: int
    seed: int
    anchor: str
    drawn: dict[str, int]
    effective: dict[str, float]
    paths: int

    _json_keys = ("size", "seed", "anchor", "drawn", "effective", "paths")


@dataclass(frozen=True)
class CatalogInfo(Serializable):
    """A description of a catalog. `complete_for` says in words which forests it holds, and `model` made it.

    A sample is `partial`, and has its `sample`, which is None for any other catalog.
    """

    path: Path
    format: str
    format_version: int
    model: Model
    forests: int
    bytes: int
    partial: bool
    complete_for: str
    versions: dict[str, str]
    sample: SampleInfo | None = None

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
        "sample",
    )

    def _json_overrides(self) -> Mapping[str, object]:
        return {
            "name": self.model.name,
            "traits": self.model.traits,
            "edges": len(self.model.mutations),
            "sample": OMITTED if self.sample is None else self.sample,
        }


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
    sample: int | None = None,
    anchor: str | None = None,
    seed: int | None = None,
) -> CatalogInfo:
    """Store the model's forests in a catalog. With a count filter the catalog is partial.

    "parquet" writes a folder of `shards` files, and resumes if the same build was stopped there.

    With `sample`, that many forests and paths are drawn by their weight for each of the filter's `roots`, among those
    in which the `anchor` leads to the root. One `seed`, by default 0, gives one sample. It is one DuckDB file, and
    holds only for the model's present rates.
    """
    check_choice(format, "format", ("duckdb", "parquet"))
    if sample is not None:
        # The sampler is slow to import, and other builds do without it.
        from loopforest.queries.samples.drawing import SampleRequest

        _check_one_file(format, shards)
        request = SampleRequest(sample, 0 if seed is None else seed, _sample_roots(checked_filter(filter)), anchor)
        if client is not None:
            notify("A sample is drawn in this process, so the cluster is not used.")
        return _build_sample(as_model(model), request, Path(path), force, max_forests)
    if anchor is not None or seed is not None:
        raise QueryError(
            f"{Option('seed' if anchor is None else 'anchor')} goes with {Option('sample', placeholder='N')}; "
            "without it, a catalog holds all the forests, for every anchor."
        )
    if shards is not None and format != "parquet":
        raise CatalogError(
            f"{Option('shards')} goes with {Option('format', choice='parquet')}; a DuckDB catalog is one file."
        )
    if shards is not None:
        shards = whole_number(shards, "shards", 1)
    loaded_model = as_model(model)
    obstacles = [Option("format"), Option("shards")] if format == "parquet" else []
    with offering_sample(loaded_model, checked_filter(filter), takes_filter=False, obstacles=obstacles):
        _, limits = model_and_limits(loaded_model, filter, "build")
        record = plan(loaded_model, limits, whole_number(max_forests, "max_forests"))
        if format == "parquet":
            from loopforest.storage.catalogs.sharded_writer import write_shards

            write_shards(record, Path(path), force, shards, client)
            return info(path)

        from loopforest.storage.catalogs.writer import write_catalog

        write_catalog(record, Path(path), force, client)
    return _describe(Path(path), record)


def _check_one_file(format: str, shards: int | None) -> None:
    if format == "parquet" or shards is not None:
        option = Option("format", choice="parquet") if format == "parquet" else Option("shards")
        raise CatalogError(
            f"A sample is one DuckDB file, so leave out {option}. {Call('sql')} can then save its rows as Parquet."
        )


def _sample_roots(filter: Filter) -> tuple[str, ...] | None:
    if replace(filter, roots=None) != Filter():
        raise QueryError(
            f"A sample is drawn from all the forests of a root, so it is built with no filter but {Option('roots')}. "
            f"Give the other filters to {Call('sql')} when you query it."
        )
    return None if filter.roots is None else tuple(filter.roots)


def _build_sample(model: Model, request: "SampleRequest", path: Path, force: bool, max_forests: int) -> CatalogInfo:
    from loopforest.queries.samples.drawing import store_sample

    record = store_sample(model, request, path, force=force, max_forests=max_forests)
    notify(*build_notices(record))
    return _describe_sample(path, record)


def info(path: PathLike) -> CatalogInfo:
    """Describe a catalog or a sample."""
    if is_sample(path):
        with open_sample(path) as sample:
            return _describe_sample(Path(path), sample.record)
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


def _describe_sample(path: Path, record: SampleRecord) -> CatalogInfo:
    return CatalogInfo(
        path=path,
        format="duckdb",
        format_version=SAMPLE_FORMAT_VERSION,
        model=record.model,
        forests=record.forests,
        bytes=path.stat().st_size,
        partial=True,
        complete_for=record.scope(),
        versions=record.versions,
        sample=SampleInfo(
            size=record.size,
            seed=record.seed,
            anchor=record.anchor,
            drawn={entry.root: entry.drawn for entry in record.draws},
            effective={entry.root: entry.effective for entry in record.draws},
            paths=record.paths,
        ),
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
