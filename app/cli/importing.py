"""The `import` commands."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option, Typer

import loopforest
from loopforest.cli import options
from loopforest.cli.options import TABLE, Keywords, table_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.cli.repeats import NoticingCommand, PlainGroup
from loopforest.engine.errors import join_names

if TYPE_CHECKING:
    from loopforest.importers.imported import Imported

importers = Typer(
    cls=PlainGroup,
    no_args_is_help=True,
    help="Turn a table into a model file.\n\n"
    "Example: loopforest import landscape mira-2015.csv --mutation-rate 1e-8 -o mira.toml",
)

Save = Callable[["Imported"], None]
TablePath = Annotated[Path, Argument(metavar="FILE", help="A table: CSV, TSV, text, a workbook, Parquet or JSON.")]
Growth = Annotated[Path | None, Option(metavar="FILE", help="A table of growth rates. Without it they are zero.")]
_COLUMNS, _VALUES = "Columns (by name, pattern, or number from 1)", "Values"


def _column(meaning: str) -> Any:
    return Option(metavar="COLUMN", help=meaning, rich_help_panel=_COLUMNS)


def _saver(
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    force: options.Force = False,
    as_json: options.Json = False,
) -> Save:
    from loopforest.engine.models.rates import Settings
    from loopforest.storage.staging import check_target

    check_target(output, force)

    def save(found: "Imported") -> None:
        model = found.model
        loopforest.save_model(model, output, force=force)
        conditions, named = model.condition_names, getattr(model.edges, "plain_rates", model.edges.kinds).naming()
        used = Settings({name: text for name, text in model.settings.texts.items() if name in named})
        if as_json:
            about = {"traits": model.traits, "edges": len(model.edges), "parameters": model.parameters}
            columns = [{"name": name, "role": role} for name, role in found.columns]
            print_json({"path": str(output), **about, "conditions": conditions, "columns": columns})
            return
        print_facts(
            {
                "wrote": output,
                "traits": f"{len(model.traits):,}: {join_names(model.traits, 8)}",
                **found.facts,
                "time": "discrete" * (model.time == "discrete"),
                "mutations": len(model.edges),
                "rates": ", ".join(f"{name} = {value:g}" for name, value in used.floats().items()),
                "conditions": join_names(conditions, 20) + "; the first is the default" * bool(conditions),
            }
        )
        print()
        runs = groupby(found.columns, key=lambda column: column[1])
        print_table(["role", "columns"], [(role, join_names((name for name, _ in run), 8)) for role, run in runs])

    return save


def _cell_options(
    ignore_column: Annotated[list[str] | None, _column("A column to leave out, as '*C'. Repeatable.")] = None,
    replace: Annotated[
        list[str] | None,
        Option(
            metavar="TEXT=VALUE",
            help="Read cells such as <0.01 as this, or as NA. Repeatable.",
            rich_help_panel=_VALUES,
        ),
    ] = None,
) -> Keywords:
    return {
        "ignore_column": ignore_column,
        "replace": options.assignments(replace, "--replace", "TEXT=VALUE", any_name=True),
    }


def _landscape_options(
    mutation_rate: Annotated[str, Option(metavar="X", help="The rate of each change; it becomes the parameter mu.")],
    back_rate: Annotated[str | None, Option(metavar="X", help="Another rate for back mutations, as mu_back.")] = None,
    locus_rate: Annotated[
        list[str] | None,
        Option(metavar="LOCUS=X", help="Another rate for one locus, by position from 1 or by mutation. Repeatable."),
    ] = None,
    genotype_column: Annotated[list[str] | None, _column("The genotypes. Repeat it for one column a locus.")] = None,
    value_column: Annotated[list[str] | None, _column("Growth rates. Repeat it for several conditions.")] = None,
    condition_column: Annotated[list[str] | None, _column("Each row's condition. Repeat it to cross several.")] = None,
    error_column: Annotated[list[str] | None, _column("The error of a value. Repeatable.")] = None,
    replicate_column: Annotated[list[str] | None, _column("A label of rows to average. Repeatable.")] = None,
    transform: Annotated[
        str | None,
        Option(
            metavar="FORMULA",
            help="Apply this to each value before averaging, as in log(value).",
            rich_help_panel=_VALUES,
        ),
    ] = None,
    wild_type: Annotated[
        str | None,
        Option(
            metavar="VALUE", help="The value of a wild type that the table lacks, or none.", rich_help_panel=_VALUES
        ),
    ] = None,
    replicates: Annotated[
        int | None,
        Option(min=1, metavar="N", help="The count behind each standard deviation.", rich_help_panel=_VALUES),
    ] = None,
    per_generation: Annotated[
        bool, Option("--per-generation", help="The values are factors, in discrete time.", rich_help_panel=_VALUES)
    ] = False,
    between: Annotated[
        tuple[str, str] | None, Option(metavar="A B", help="Keep only the genotypes on shortest paths between two.")
    ] = None,
    header_rows: Annotated[
        int | None, Option(min=0, metavar="N", help="How many rows head the table.", rich_help_panel=TABLE)
    ] = None,
    all_sheets: Annotated[
        bool, Option("--all-sheets", help="Read each sheet as a condition.", rich_help_panel=TABLE)
    ] = False,
) -> Keywords:
    given = dict(locals())
    given["locus_rates"] = options.assignments(given.pop("locus_rate"), "--locus-rate", "LOCUS=X", any_name=True)
    return given


@importers.command(cls=NoticingCommand)
@with_options(own=_landscape_options, save=_saver, cells=_cell_options, table=table_options)
def landscape(file: TablePath, own: Keywords, save: Save, cells: Keywords, table: Keywords) -> None:
    """Import genotypes and growth rates. Mutations join genotypes one change apart.

    Example: loopforest import landscape mira-2015.csv --mutation-rate 1e-8 -o mira.toml
    """
    from loopforest.importers.landscapes.landscape import import_landscape

    save(import_landscape(file, **own, **cells, **table))


@importers.command(cls=NoticingCommand)
@with_options(save=_saver, cells=_cell_options, table=table_options)
def edges(
    file: TablePath,
    *,
    growth: Growth = None,
    from_column: Annotated[str | None, _column("Where mutations start.")] = None,
    to_column: Annotated[str | None, _column("Where they lead.")] = None,
    rate_column: Annotated[str | None, _column("Their rates.")] = None,
    save: Save,
    cells: Keywords,
    table: Keywords,
) -> None:
    """Import a list of mutations: from, to, rate and an optional tag.

    Example: loopforest import edges mutations.csv --growth growth.csv -o model.toml
    """
    from loopforest.importers.networks.edge_tables import import_edges

    columns = {"from_column": from_column, "to_column": to_column, "rate_column": rate_column}
    save(import_edges(file, growth, "", **columns, **cells, **table))


@importers.command(cls=NoticingCommand)
@with_options(save=_saver, cells=_cell_options, table=table_options)
def matrix(
    file: TablePath,
    *,
    source: Annotated[
        Literal["rows", "columns"] | None,
        Option("--from", help="Where mutations start. Needed unless sums of zero prove it."),
    ] = None,
    kind: Annotated[
        Literal["rates", "projection"], Option(help="A projection matrix is one step, in discrete time.")
    ] = "rates",
    growth: Growth = None,
    save: Save,
    cells: Keywords,
    table: Keywords,
) -> None:
    """Import a square matrix of rates, or a projection matrix.

    Example: loopforest import matrix M.csv --from columns --growth R.csv -o model.toml
    """
    from loopforest.importers.networks.matrix_tables import import_matrix

    save(import_matrix(file, source, kind, growth, **cells, **table))
