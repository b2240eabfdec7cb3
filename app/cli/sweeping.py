"""The `sweep` command."""

import shutil
import sys
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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
from loopforest.cli.output import cell, print_json, print_table

if TYPE_CHECKING:
    import pyarrow as pa

    from loopforest import Filter, Model
    from loopforest.queries.sweeps.points import Vary

_POINTS, _OUTPUT = "Points", "Output"
_ROWS_MEASURED, _TROUBLES = 1000, ("invalid: ", "no direction: ", "inaccurate: ")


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
            help="Add reproductive_value, response_mutation, response_parameter or commonest. Repeatable.",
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
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Solve a model at many parameter points.

    Example: loopforest sweep therapy.toml --vary a=0:9:100 --vary b=0:9:100 -o doses.parquet
    """
    from loopforest.storage.results.sweep_files import check_sweep_target

    if all_conditions and at["condition"] is not None:
        raise loopforest.QueryError("--condition and --all-conditions disagree; keep one.")
    draw = options.plotter(plot, force)
    if output is not None:
        check_sweep_target(output, name, force)
    loaded = loopforest.load_model(model).at(**at)
    # A trait's name may hold a comma.
    shown = [name for text in traits or [] for name in ([text] if text in loaded.traits else options.names(text))]
    fitting = output is None and not as_json and not long and sys.stdout.isatty()
    grids = options.grids(vary)
    if plot is not None and grids:
        _check_grid_for_plot(loaded, grids)
    rows = loopforest.sweep_batches(
        loaded,
        grids,
        filter,
        points=points,
        all_conditions=all_conditions,
        parameters=at["parameters"],
        include=[*options.names(",".join(include or [])), *["commonest"] * fitting],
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
    whole = _read_for_plot(rows) if plot is not None else None
    _deliver(rows if whole is None else whole.to_reader(), output, name, force, as_json, fitting)
    draw(whole)


def _check_grid_for_plot(model: "Model", grids: "Vary") -> None:
    """Before the sweep is planned, which may build a catalog."""
    from loopforest.queries.sweeps.points import points_of
    from loopforest.reports.figures.sweep_plots import check_point_count

    check_point_count(points_of(model, grids, None, all_conditions=False).count)


def _read_for_plot(rows: "pa.RecordBatchReader") -> "pa.Table":
    from loopforest.reports.figures.sweep_plots import check_plottable

    check_plottable(rows.schema)
    return rows.read_all()


def _print_fitted(rows: Any) -> None:
    """Numbers are shortened, and columns of results left out, until the table fits the terminal."""
    from loopforest.storage.results.exports import python_rows

    heads, lines = rows.schema.names, python_rows(rows)
    first = list(islice(lines, _ROWS_MEASURED))

    def short(value: object) -> object:
        return (
            f"{value:.6g}"
            if isinstance(value, float)
            else value.partition(":")[0]
            if isinstance(value, str) and value.startswith(_TROUBLES)
            else value
        )

    def size(column: int) -> float:
        return max((abs(row[column]) for row in first if isinstance(row[column], float)), default=0)

    widths = [
        2 + max(len(cell(short(value))) for value in (head, *(row[k] for row in first))) for k, head in enumerate(heads)
    ]
    shown = [*range(heads.index("mean_fitness") + 1), heads.index("commonest")]
    status = heads.index("status")
    if any(row[status] != "ok" for row in first):
        shown.append(status)
    if heads[-1] == "truncation_error":
        shown.append(len(heads) - 1)
    room = shutil.get_terminal_size().columns - sum(widths[k] for k in shown)
    rest = [k for k in range(len(heads)) if k not in shown]
    for column in sorted(
        rest,
        key=lambda k: (
            not heads[k].startswith(("direction", "cosine")),
            not heads[k].startswith("distribution"),
            -size(k),
        ),
    ):
        if (room := room - widths[column]) < 0:
            break
        shown.append(column)
    print_table([heads[k] for k in shown], ([short(row[k]) for k in shown] for row in chain(first, lines)))
    if len(shown) < len(heads):
        print(f"\n{len(shown)} of {len(heads):,} columns fit; -o FILE and --json have all.")


def _deliver(rows: Any, output: Path | None, name: str | None, force: bool, as_json: bool, fitting: bool) -> None:
    from loopforest.storage.results import exports

    if output is None:
        if as_json:
            exports.write(rows, sys.stdout.buffer, "json")
        elif fitting:
            _print_fitted(rows)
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
