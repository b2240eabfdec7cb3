"""The `sql` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    ParameterOptions,
    SampleOptions,
    filter_options,
    parameter_options,
    sample_options,
    with_options,
)
from loopforest.cli.output import print_table, print_written
from loopforest.cli.values import parse_count
from loopforest.engine.errors import QueryError

if TYPE_CHECKING:
    from loopforest import Filter


@with_options(setting=parameter_options, filter=filter_options, sampling=sample_options)
def sql(
    path: Annotated[Path, Argument(metavar="PATH", help="A catalog, a stored sample or a model file.")],
    query: Annotated[str, Argument(metavar="QUERY", help="One SELECT, or - to read it from standard input.")],
    setting: ParameterOptions,
    filter: "Filter",
    sampling: SampleOptions,
    model: Annotated[
        Path | None,
        Option("--model", metavar="MODEL", help="Use this model's rates, not the catalog's.", rich_help_panel="Model"),
    ] = None,
    mean_fitness: options.MeanFitness = None,
    max_forests: options.MaxForests = "1e9",
    requested_format: Annotated[
        Literal["table", "json", "csv", "parquet"] | None,
        Option("--format", help="By default a table, or what the output's ending says."),
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write the rows here.")] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Query forests and pathways in SQL, exactly or from a sample.

    The tables are traits, edges, forests, forest_edges, weighted_forests, log_weighted_forests and pathways,
    and on a sample also samples.

    Example: loopforest sql dhfr.duckdb "SELECT n_loops, count(*) FROM forests GROUP BY ALL ORDER BY ALL"
    """
    from loopforest.storage.results import exports

    row_format = _chosen_format(requested_format, output, as_json)
    if query == "-":
        query = sys.stdin.read()
    rows = loopforest.sql_batches(
        path,
        query,
        model,
        mean_fitness=mean_fitness,
        filter=filter,
        max_forests=parse_count(max_forests, "--max-forests"),
        **setting,
        **sampling,
    )
    if output is not None:
        exports.export(rows, output, row_format, force)
        print_written(output, as_json)
    elif row_format == "table":
        print_table(rows.schema.names, exports.python_rows(rows))
    else:
        exports.write(rows, sys.stdout.buffer, row_format)


def _chosen_format(requested: str | None, output: Path | None, as_json: bool) -> str:
    """Settle the format of the rows, from --format, the ending of -o, and --json."""
    from loopforest.storage.results.exports import FORMATS
    from loopforest.storage.staging import format_of

    if output is None and as_json and requested not in (None, "json"):
        raise QueryError(f"--json and --format {requested} disagree; keep one.")
    impossible = "parquet" if output is None else "table"
    if requested == impossible:
        raise QueryError("A table goes to the screen and Parquet to a file; change --format or -o.")
    if requested is not None:
        return requested
    if output is not None:
        return format_of(output, FORMATS)
    return "json" if as_json else "table"
