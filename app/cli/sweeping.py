"""The `sweep` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import (
    Keywords,
    filter_options,
    method_options,
    parameter_options,
    table_options,
    with_options,
)
from loopforest.cli.output import print_json, print_table

if TYPE_CHECKING:
    from loopforest import Filter

_POINTS, _OUTPUT = "Points", "Output"


@with_options(
    at=parameter_options,
    filter=filter_options,
    method=method_options,
    table=table_options,
    client=options.cluster_options,
)
def sweep(
    model: options.ModelPath,
    *,
    vary: options.Vary = None,
    points: Annotated[
        Path | None, Option(metavar="FILE", help="A table with a column a parameter.", rich_help_panel=_POINTS)
    ] = None,
    all_conditions: Annotated[
        bool, Option("--all-conditions", help="Each of the model's conditions.", rich_help_panel=_POINTS)
    ] = False,
    max_points: Annotated[str, Option(metavar="N", help="Refuse a larger sweep.", rich_help_panel=_POINTS)] = "1e8",
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="A .csv, .json, .parquet or .duckdb file.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The sweep's table in a .duckdb file.", rich_help_panel=_OUTPUT),
    ] = None,
    include: Annotated[
        list[str] | None,
        Option(
            metavar="QUANTITY",
            help="Add reproductive_value, response_mutation or response_parameter. Repeatable.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    traits: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Give columns to these traits only. Past 256, by default to 20.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    controls: Annotated[
        str | None,
        Option(
            metavar="A,B", help="Add the control direction and its cosine to the exact one.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    maximize: options.Maximize = False,
    long: Annotated[bool, Option("--long", help="One row a value, for plotting.", rich_help_panel=_OUTPUT)] = False,
    at: Keywords,
    filter: "Filter",
    method: Keywords,
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    table: Keywords,
    client: object,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a model at many parameter points.

    Example: loopforest sweep therapy.toml --vary a=0:9:100 --vary b=0:9:100 -o doses.parquet
    """
    from loopforest.storage.results import exports
    from loopforest.storage.results.sweep_files import check_sweep_target

    if all_conditions and at["condition"] is not None:
        raise loopforest.QueryError("--condition and --all-conditions disagree; keep one.")
    if output is not None:
        check_sweep_target(output, name, force)
    loaded = loopforest.load_model(model).at(**at)
    # A trait's name may hold a comma.
    shown = [name for text in traits or [] for name in ([text] if text in loaded.traits else options.names(text))]
    rows = loopforest.sweep_batches(
        loaded,
        options.grids(vary),
        filter,
        points=points,
        all_conditions=all_conditions,
        parameters=at["parameters"],
        include=options.names(",".join(include or [])),
        traits=shown or None,
        controls=options.names(controls),
        maximize=maximize,
        long=long,
        anchor=anchor,
        form=form,
        max_points=options.integer(max_points, "--max-points"),
        client=client,
        **method,
        **table,
    )
    if output is None:
        if as_json:
            exports.write(rows, sys.stdout.buffer, "json")
        else:
            print_table(rows.schema.names, exports.python_rows(rows))
        return
    saved = loopforest.save_sweep(rows, output, name=name, force=force)
    if as_json:
        print_json(saved.to_dict())
    else:
        within = f" as the table {saved.name}" if saved.name else ""
        print(
            f"Wrote {saved.points:,} points to {saved.path}{within} (method {saved.method}, {saved.invalid:,} invalid)"
        )
