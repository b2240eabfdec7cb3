"""`build`, `info` and `cache`: make and describe catalogs."""

from __future__ import annotations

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
    """A description of a catalog or a stored sample, from `build` or `info`.

    Attributes
    ----------
    path : pathlib.Path
        The file, or the folder of Parquet files.
    format : str
        "duckdb" or "parquet".
    format_version : int
        The version of the storage format.
    model : Model
        The model that it was built from. `to_dict` gives its `name`, its `traits` and the number of its `edges`.
    forests : int
        The number of forests that it holds. In a sample, a forest that was drawn several times counts once.
    bytes : int
        Its size on disk.
    partial : bool
        Whether it holds only some of the forests, because it was built with a filter or is a sample.
    complete_for : str
        Which forests it holds, in words.
    versions : dict of str to str
        The versions of loopforest and of the libraries that built it.
    sample : object or None
        How a sample was drawn, and None for any other catalog. It has `size`, the draws for each root; `seed`;
        `anchor`; `paths`, the number of different paths; and by root the numbers of draws, `drawn`, and of effective
        draws, `effective`.

    Examples
    --------
    >>> import loopforest as lf
    >>> catalog = lf.build(lf.examples()["therapy"], "one-loop.duckdb", lf.Filter(max_loops=1))
    >>> catalog.forests, catalog.partial
    (56, True)
    >>> catalog.complete_for
    'forests with at most 1 loop'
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
    """The contents of the cache of catalogs, from `cache`.

    Attributes
    ----------
    folder : pathlib.Path
        The cache's folder.
    catalogs : tuple of CatalogInfo
        The catalogs in it.
    unreadable : tuple of pathlib.Path
        The entries that cannot be read as catalogs.

    Examples
    --------
    See how much disk the cache takes:

    >>> import loopforest as lf
    >>> result = lf.solve(lf.examples()["therapy"], method="catalog")
    >>> megabytes = sum(catalog.bytes for catalog in lf.cache().catalogs) / 1e6
    >>> megabytes > 0
    True
    """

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
    """Store a model's forests in a catalog, which is a database that you can keep, share and query.

    A catalog depends only on the graph of mutations, so it serves every model with that graph, at any rates. `solve`
    and `sql` build what they need into the cache by themselves. Use `build` when you want the file.

    Where the forests are too many to store, keep some with a filter, or draw a `sample`. A sample is one DuckDB file,
    and holds only for the model's present rates.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    path : path
        The file to write, or for Parquet the folder.
    filter : Filter, optional
        Store only the forests that pass this count filter. The catalog then answers only questions whose filter is at
        least as tight. With `sample`, the filter may have only `roots`.
    format : {"duckdb", "parquet"}, default "duckdb"
        One DuckDB file, or a folder of Parquet files. A Parquet build that was stopped resumes when you repeat it.
    shards : int, optional
        For Parquet, the most files to divide the forests into. By default it depends on the number of forests.
    max_forests : int, default 1_000_000_000
        Refuse to store, or to draw, more forests than this.
    force : bool, default False
        Replace what is at `path`.
    client : distributed.Client, optional
        A Dask cluster to share the work. A sample does not use it.
    sample : int, optional
        Draw this many forests and this many paths for each root, by their weight, in place of listing all forests.
    anchor : str, optional
        With `sample`, the trait that leads to the root in every forest drawn. By default it is the trait with the
        largest ancestral share, as in `solve`.
    seed : int, optional
        With `sample`, the seed of the random draws. By default it is 0.

    Returns
    -------
    CatalogInfo
        A description of what was stored.

    Raises
    ------
    CatalogError
        If the forests are more than `max_forests`, or too many for the disk.
    QueryError
        If the filter is not a count filter, or `anchor` or `seed` is given without `sample`.
    LoopforestError
        If `path` exists and `force` is not set.

    See Also
    --------
    count : How many forests there are.
    sql, info, verify : Query, describe and check a catalog.

    Examples
    --------
    Build a catalog once, and use it at another dose:

    >>> import loopforest as lf
    >>> model = lf.load_model(lf.examples()["therapy"])
    >>> lf.build(model, "therapy.duckdb").forests
    84
    >>> round(lf.solve(model.at({"a": 3}), catalog="therapy.duckdb").mean_fitness, 3)
    4.912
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


def _build_sample(model: Model, request: SampleRequest, path: Path, force: bool, max_forests: int) -> CatalogInfo:
    from loopforest.queries.samples.drawing import store_sample

    record = store_sample(model, request, path, force=force, max_forests=max_forests)
    notify(*build_notices(record))
    return _describe_sample(path, record)


def info(path: PathLike) -> CatalogInfo:
    """Describe a catalog or a stored sample.

    Parameters
    ----------
    path : path
        A file or folder that `build` wrote.

    Returns
    -------
    CatalogInfo
        Which forests it holds, its size, and the model that it was built from.

    Raises
    ------
    CatalogError
        If the path is not a catalog, or the catalog cannot be opened.

    See Also
    --------
    verify : Check every forest in it.

    Examples
    --------
    A catalog keeps its model, so a colleague needs only the one file:

    >>> import loopforest as lf
    >>> built = lf.build(lf.examples()["therapy"], "therapy.duckdb")
    >>> catalog = lf.info("therapy.duckdb")
    >>> catalog.forests, catalog.model
    (84, <Model 'Two-drug combination therapy': 4 traits, 8 mutations>)
    """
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
    """List the catalogs that loopforest has built for itself, or remove them.

    `solve`, `sql` and other functions keep the catalogs that they build in your cache folder, or in the folder that the
    environment variable `LOOPFOREST_CACHE` names. They stay until you clear them. Clearing is safe, because a catalog
    is built again when it is needed.

    Parameters
    ----------
    clear : bool, default False
        Remove all the catalogs in the cache.

    Returns
    -------
    CacheInfo
        The folder and its catalogs. With `clear`, these are the catalogs that were removed.

    Examples
    --------
    After a solve, the cache holds the 84 forests of the two-drug model:

    >>> import loopforest as lf
    >>> result = lf.solve(lf.examples()["therapy"], method="catalog")
    >>> 84 in [catalog.forests for catalog in lf.cache().catalogs]
    True
    """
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
