"""The `sweep` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    MethodOptions,
    ParameterOptions,
    TableReadingOptions,
    cluster_options,
    filter_options,
    method_options,
    parameter_options,
    table_options,
    with_options,
)
from loopforest.cli.output import print_json, print_table
from loopforest.cli.sweep_text import print_fitted
from loopforest.cli.targets import check_figure_target, save_plot
from loopforest.cli.values import parse_count, parse_grids, parse_names
from loopforest.engine.errors import QueryError

if TYPE_CHECKING:
    import pyarrow as pa

    from loopforest import Filter, Model
    from loopforest.queries.sweeps.points import Vary

_POINTS_PANEL = "Points"
_OUTPUT_PANEL = "Output"


@with_options(
    setting=parameter_options,
    filter=filter_options,
    method=method_options,
    table=table_options,
    client=cluster_options,
)
def sweep(
    model: options.ModelPath,
    *,
    vary: options.Vary = None,
    points: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="A table of points, with a column for each parameter.", rich_help_panel=_POINTS_PANEL
        ),
    ] = None,
    all_conditions: Annotated[
        bool, Option("--all-conditions", help="Each of the model's conditions.", rich_help_panel=_POINTS_PANEL)
    ] = False,
    max_points: Annotated[
        str, Option(metavar="N", help="Refuse a larger sweep.", rich_help_panel=_POINTS_PANEL)
    ] = "1e8",
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv, .json, .parquet or .duckdb file.",
            rich_help_panel=_OUTPUT_PANEL,
        ),
    ] = None,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="The sweep's table in a .duckdb file.", rich_help_panel=_OUTPUT_PANEL),
    ] = None,
    include: Annotated[
        list[str] | None,
        Option(
            metavar="QUANTITY",
            help="Add reproductive_value, response_mutation, response_parameter or commonest. Repeatable.",
            rich_help_panel=_OUTPUT_PANEL,
        ),
    ] = None,
    traits: Annotated[
        list[str] | None,
        Option(
            metavar="A,B",
            help="Give columns to these traits only. By default to all, or to 20 if there are over 256.",
            rich_help_panel=_OUTPUT_PANEL,
        ),
    ] = None,
    controls: Annotated[
        str | None,
        Option(
            metavar="A,B",
            help="Add the direction that `control` finds for these parameters, and its cosine to the exact one.",
            rich_help_panel=_OUTPUT_PANEL,
        ),
    ] = None,
    maximize: options.Maximize = False,
    long: Annotated[
        bool, Option("--long", help="Give each value its own row, for plotting.", rich_help_panel=_OUTPUT_PANEL)
    ] = False,
    setting: ParameterOptions,
    filter: "Filter",
    method: MethodOptions,
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    table: TableReadingOptions,
    client: object,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a model at many parameter points.

    Example: loopforest sweep therapy.toml --vary a=0:9:100 --vary b=0:9:100 -o doses.parquet
    """
    from loopforest.storage.results.sweep_files import check_sweep_target

    if all_conditions and setting["condition"] is not None:
        raise QueryError("--condition and --all-conditions disagree; keep one.")
    check_figure_target(plot, force)
    if output is not None:
        check_sweep_target(output, name, force)
    loaded = loopforest.load_model(model).at(**setting)
    fit_to_terminal = output is None and not as_json and not long and sys.stdout.isatty()
    quantities = parse_names(",".join(include or []))
    if fit_to_terminal:
        quantities.append("commonest")
    grids = parse_grids(vary)
    if plot is not None and grids:
        _check_grid_for_plot(loaded, grids)
    rows = loopforest.sweep_batches(
        loaded,
        grids,
        filter,
        points=points,
        all_conditions=all_conditions,
        parameters=setting["parameters"],
        include=quantities,
        traits=_trait_names(loaded, traits),
        controls=parse_names(controls),
        maximize=maximize,
        long=long,
        anchor=anchor,
        form=form,
        max_points=parse_count(max_points, "--max-points"),
        client=client,
        **method,
        **table,
    )
    plotted = None
    if plot is not None:
        plotted = _read_for_plot(rows)
        rows = plotted.to_reader()
    if output is not None:
        _save_rows(rows, output, name=name, force=force, as_json=as_json)
    elif fit_to_terminal:
        print_fitted(rows)
    else:
        _print_rows(rows, as_json)
    save_plot(plotted, plot, force)


def _trait_names(model: "Model", texts: list[str] | None) -> list[str] | None:
    """Read --traits. None leaves the choice to the sweep."""
    names = []
    for text in texts or []:
        # A trait's name may hold a comma.
        names += [text] if text in model.traits else parse_names(text)
    return names or None


def _check_grid_for_plot(model: "Model", grids: "Vary") -> None:
    """Refuse too many points before the sweep is planned, which may build a catalog."""
    from loopforest.queries.sweeps.points import points_of
    from loopforest.reports.figures.plots.sweep_plots import check_point_count

    check_point_count(points_of(model, grids, None, all_conditions=False).count)


def _read_for_plot(rows: "pa.RecordBatchReader") -> "pa.Table":
    from loopforest.reports.figures.plots.sweep_plots import check_plottable

    check_plottable(rows.schema)
    return rows.read_all()


def _print_rows(rows: "pa.RecordBatchReader", as_json: bool) -> None:
    from loopforest.storage.results import exports

    if as_json:
        exports.write(rows, sys.stdout.buffer, "json")
    else:
        print_table(rows.schema.names, exports.python_rows(rows))


def _save_rows(rows: "pa.RecordBatchReader", output: Path, *, name: str | None, force: bool, as_json: bool) -> None:
    saved = loopforest.save_sweep(rows, output, name=name, force=force)
    if as_json:
        print_json(saved.to_dict())
        return
    table = f" as the table {saved.name}" if saved.name else ""
    print(f"Wrote {saved.points:,} points to {saved.path}{table} (method {saved.method}, {saved.invalid:,} invalid)")
