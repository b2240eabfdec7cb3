"""The `build` command, and those around it: `count`, `info`, `verify` and `cache`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    SampleOptions,
    cluster_options,
    filter_options,
    model_options,
    sample_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.cli.values import parse_count
from loopforest.engine.errors import count_text

if TYPE_CHECKING:
    from loopforest import CatalogInfo, Filter, Model

_TOO_LONG_TO_READ = 10**30


@with_options(model=model_options, filter=filter_options)
def count(model: "Model", filter: "Filter", as_json: options.Json = False) -> None:
    """Count a model's forests exactly, without listing them.

    Example: loopforest count tem-4-loci.toml --max-edges 4
    """
    counts = loopforest.count(model, filter)
    if as_json:
        print_json(counts.to_dict())
        return
    remark = "; --json has every digit" if counts.forests >= _TOO_LONG_TO_READ else ""
    print(f"{_readable(counts.forests)} forests{remark}\n")
    print_table(["root", "forests"], [(root, _readable(forests)) for root, forests in counts.by_root.items()])
    print()
    print_table(["loops", "forests"], enumerate(map(_readable, counts.by_loops)))


def _readable(forests: int) -> str:
    """Write a count that is itself the answer, and so keeps more digits than one in a message."""
    return f"{forests:,}" if forests < _TOO_LONG_TO_READ else count_text(forests)


@with_options(model=model_options, filter=filter_options, sampling=sample_options, client=cluster_options)
def build(
    model: "Model",
    filter: "Filter",
    output: Annotated[Path, Option("--output", "-o", metavar="PATH", help="The catalog to write.")],
    sampling: SampleOptions,
    client: object,
    catalog_format: Annotated[
        Literal["duckdb", "parquet"],
        Option("--format", help="One file, or a folder of parts, whose build can be resumed."),
    ] = "duckdb",
    shards: Annotated[
        int | None, Option(min=1, metavar="N", help="How many parts to write, with --format parquet.")
    ] = None,
    max_forests: options.MaxForests = "1e9",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Store a model's forests in a catalog, which SQL can query.

    It holds all forests, a random sample, or those that pass a filter other than --where.

    Example: loopforest build dhfr-3-loci.toml -o dhfr.duckdb
    """
    catalog = loopforest.build(
        model,
        output,
        filter,
        format=catalog_format,
        shards=shards,
        max_forests=parse_count(max_forests, "--max-forests"),
        force=force,
        client=client,
        **sampling,
    )
    _print_info(catalog, as_json)


def info(path: options.CatalogPath, as_json: options.Json = False) -> None:
    """Describe a catalog.

    Example: loopforest info dhfr.duckdb
    """
    _print_info(loopforest.info(path), as_json)


@with_options(client=cluster_options)
def verify(path: options.CatalogPath, client: object, as_json: options.Json = False) -> None:
    """Read a whole catalog, and check that no forest is missing, doubled or altered.

    Example: loopforest verify dhfr.duckdb
    """
    verification = loopforest.verify(path, client=client)
    if as_json:
        print_json(verification.to_dict())
    else:
        verdict = "is a sound sample" if verification.is_sample else "is sound"
        print(f"{path} {verdict}: {verification.forests:,} forests. Checked: {', '.join(verification.checks)}.")


def cache(
    action: Annotated[Literal["list", "clear"], Argument(help="List the cached catalogs, or remove them.")] = "list",
    clear: Annotated[bool, Option("--clear", help="The same as `cache clear`.")] = False,
    as_json: options.Json = False,
) -> None:
    """List or clear the catalogs that commands have built and kept for reuse.

    The environment variable LOOPFOREST_CACHE sets their folder.

    Example: loopforest cache clear
    """
    from loopforest.storage.catalogs.planning import size_text

    clearing = clear or action == "clear"
    contents = loopforest.cache(clear=clearing)
    if as_json:
        print_json(contents.to_dict())
        return
    rows: list[list[object]] = [
        [catalog.path.name, catalog.model.name, catalog.forests, size_text(catalog.bytes), catalog.complete_for]
        for catalog in contents.catalogs
    ]
    rows += [[path.name, "", "", "", "unreadable"] for path in contents.unreadable]
    verb = "Removed" if clearing else "Found"
    noun = "catalog" if len(rows) == 1 else "catalogs"
    print(f"{verb} {len(rows)} {noun} in {contents.folder}")
    if rows:
        print()
        print_table(["file", "first built for", "forests", "size", "holds"], rows)


def _print_info(catalog: "CatalogInfo", as_json: bool) -> None:
    from loopforest.storage.catalogs.planning import size_text

    if as_json:
        print_json(catalog.to_dict())
        return
    print_facts(
        {
            "catalog": catalog.path,
            "model": catalog.model.name,
            "graph": f"{len(catalog.model.traits)} traits, {len(catalog.model.mutations)} edges",
            **_content_facts(catalog),
            "size": size_text(catalog.bytes),
            "format": f"{catalog.format}, version {catalog.format_version}",
            "made with": ", ".join(f"{name} {version}" for name, version in catalog.versions.items()),
        }
    )


def _content_facts(catalog: "CatalogInfo") -> dict[str, object]:
    sample = catalog.sample
    if sample is None:
        holds = f"partial: only {catalog.complete_for}" if catalog.partial else catalog.complete_for
        return {"forests": catalog.forests, "holds": holds}
    effective = [sample.effective[root] for root, drawn in sample.drawn.items() if drawn]
    fewest, most = f"{min(effective, default=0):,.0f}", f"{max(effective, default=0):,.0f}"
    return {
        "holds": catalog.complete_for,
        "forests": f"{catalog.forests:,} distinct",
        "paths": f"{sample.paths:,} distinct",
        "effective": f"{fewest} draws a root" if fewest == most else f"{fewest} to {most} draws a root",
        "seed": str(sample.seed),
    }
