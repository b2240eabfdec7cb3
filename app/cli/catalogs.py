"""Commands that count forests, and make and describe catalogs."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import filter_options, integer, model_options, parameter_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table, print_written

if TYPE_CHECKING:
    from loopforest import CatalogInfo, Filter, Model


@with_options(model=model_options, filter=filter_options)
def count(model: "Model", filter: "Filter", as_json: options.Json = False) -> None:
    """Count a model's forests exactly, without listing them.

    Example: loopforest count tem-4-loci.toml --max-edges 4
    """
    counts = loopforest.count(model, filter)
    if as_json:
        print_json(counts.to_dict())
        return
    print(f"{counts.forests:,} forests\n")
    print_table(["root", "forests"], counts.by_root.items())
    print()
    print_table(["loops", "forests"], enumerate(counts.by_loops))


@with_options(model=model_options, filter=filter_options, client=options.cluster_options)
def build(
    model: "Model",
    filter: "Filter",
    output: Annotated[Path, Option("--output", "-o", metavar="PATH", help="The catalog to write.")],
    client: object,
    form: Annotated[
        Literal["duckdb", "parquet"], Option("--format", help="One file, or a folder of shards that can be resumed.")
    ] = "duckdb",
    shards: Annotated[int | None, Option(min=1, metavar="N", help="How many Parquet shards to write.")] = None,
    max_forests: options.MaxForests = "1e9",
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Store a model's forests in a catalog. With a count filter, only those that pass it.

    Example: loopforest build dhfr-3-loci.toml -o dhfr.duckdb
    """
    most = integer(max_forests, "--max-forests")
    _print_info(
        loopforest.build(
            model, output, filter, format=form, shards=shards, max_forests=most, force=force, client=client
        ),
        as_json,
    )


def info(path: options.CatalogPath, as_json: options.Json = False) -> None:
    """Describe a catalog.

    Example: loopforest info dhfr.duckdb
    """
    _print_info(loopforest.info(path), as_json)


@with_options(client=options.cluster_options)
def verify(path: options.CatalogPath, client: object, as_json: options.Json = False) -> None:
    """Read a whole catalog, and check that no forest is missing, doubled or altered.

    Example: loopforest verify dhfr.duckdb
    """
    done = loopforest.verify(path, client=client)
    if as_json:
        print_json(done.to_dict())
    else:
        print(f"{path} is sound: {done.forests:,} forests. Checked: {', '.join(done.checks)}.")


@with_options(at=parameter_options, filter=filter_options)
def sql(
    path: Annotated[Path, Argument(metavar="PATH", help="A catalog, or a model file to build one for in the cache.")],
    query: Annotated[str, Argument(metavar="QUERY", help="One SELECT, or - to read it from standard input.")],
    at: options.Keywords,
    filter: "Filter",
    model: Annotated[
        Path | None,
        Option("--model", metavar="MODEL", help="Weigh with this model, not the catalog's.", rich_help_panel="Model"),
    ] = None,
    mean_fitness: options.MeanFitness = None,
    max_forests: options.MaxForests = "1e9",
    form: Annotated[
        Literal["table", "json", "csv", "parquet"] | None,
        Option("--format", help="By default a table, or what the output's ending says."),
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write the rows here.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Query a catalog: traits, edges, forests, forest_edges, weighted_forests and log_weighted_forests.

    Example: loopforest sql dhfr.duckdb "SELECT n_loops, count(*) FROM forests GROUP BY ALL ORDER BY ALL"
    """
    from loopforest.storage.results import exports
    from loopforest.storage.staging import format_of

    if as_json and form not in (None, "json") and output is None:
        raise loopforest.QueryError(f"--json and --format {form} disagree; keep one.")
    chosen = form or (format_of(output, exports.FORMATS) if output else "json" if as_json else "table")
    if chosen == ("table" if output else "parquet"):
        raise loopforest.QueryError("A table goes to the screen and Parquet to a file; change --format or -o.")
    text = sys.stdin.read() if query == "-" else query
    most = options.integer(max_forests, "--max-forests")
    reader = loopforest.sql_batches(path, text, model, mean_fitness=mean_fitness, filter=filter, max_forests=most, **at)
    if output is not None:
        exports.export(reader, output, chosen, force)
        print_written(output, as_json)
    elif chosen == "table":
        print_table(reader.schema.names, exports.python_rows(reader))
    else:
        exports.write(reader, sys.stdout.buffer, chosen)


def cache(
    action: Annotated[Literal["list", "clear"], Argument(help="List the cached catalogs, or remove them.")] = "list",
    clear: Annotated[bool, Option("--clear", help="The same as `cache clear`.")] = False,
    as_json: options.Json = False,
) -> None:
    """List or clear the catalogs that were built on first use. LOOPFOREST_CACHE names their folder.

    Example: loopforest cache clear
    """
    from loopforest.storage.catalogs.planning import size_text

    clearing = clear or action == "clear"
    found = loopforest.cache(clear=clearing)
    if as_json:
        print_json(found.to_dict())
        return
    rows: list[list[object]] = [
        [each.path.name, each.model.name, each.forests, size_text(each.bytes), each.complete_for]
        for each in found.catalogs
    ]
    rows += [[path.name, "", "", "", "unreadable"] for path in found.unreadable]
    print(f"{'Removed' if clearing else 'Found'} {len(rows)} catalog{'s' * (len(rows) != 1)} in {found.folder}")
    if rows:
        print()
        print_table(["file", "first built for", "forests", "size", "holds"], rows)


def _print_info(found: "CatalogInfo", as_json: bool) -> None:
    from loopforest.storage.catalogs.planning import size_text

    if as_json:
        print_json(found.to_dict())
        return
    print_facts(
        {
            "catalog": found.path,
            "model": found.model.name,
            "graph": f"{len(found.model.traits)} traits, {len(found.model.mutations)} edges",
            "forests": found.forests,
            "holds": f"partial: only {found.complete_for}" if found.partial else found.complete_for,
            "size": size_text(found.bytes),
            "format": f"{found.format}, version {found.format_version}",
            "made with": ", ".join(f"{name} {version}" for name, version in found.versions.items()),
        }
    )
