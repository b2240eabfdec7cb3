"""The `import` commands. The underscore is there because `import` is a keyword."""

from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

from typer import Argument, Option, Typer

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import TableReadingOptions, table_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.cli.typer_classes import NoticingCommand, PlainGroup
from loopforest.cli.values import parse_assignments
from loopforest.engine.errors import join_names
from loopforest.engine.flags import command_line

if TYPE_CHECKING:
    from loopforest import Model
    from loopforest.importers.imported import Imported
    from loopforest.importers.tables.reading import TableOptions

importers = Typer(
    cls=PlainGroup,
    no_args_is_help=True,
    help="Turn a table into a model file.\n\n"
    "Example: loopforest import landscape mira-2015.csv --value-column '*' --mutation-rate 1e-8 -o mira.toml",
)

TablePath = Annotated[Path, Argument(metavar="FILE", help="A table: CSV, TSV, text, a workbook, Parquet or JSON.")]
Growth = Annotated[Path | None, Option(metavar="FILE", help="A table of growth rates. Without it they are zero.")]
_COLUMN_PANEL = "Columns (by name, pattern, or number from 1)"


def _column(meaning: str) -> Any:
    return Option(metavar="COLUMN", help=meaning, rich_help_panel=_COLUMN_PANEL)


def _for_values(meaning: str, *flags: str, metavar: str | None = None, least: int | None = None) -> Any:
    return Option(*flags, metavar=metavar, min=least, help=meaning, rich_help_panel="Values")


@dataclass(frozen=True)
class _Destination:
    """Where the model is written, and how that is reported."""

    path: Path
    force: bool
    as_json: bool


def _destination_options(
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    force: options.Force = False,
    as_json: options.Json = False,
) -> _Destination:
    from loopforest.storage.staging import check_target

    check_target(output, force)
    return _Destination(output, force=force, as_json=as_json)


def _save(imported: "Imported", destination: _Destination, command: str | None = None) -> None:
    model = imported.model
    loopforest.save_model(model, destination.path, force=destination.force)
    if not destination.as_json:
        _print_summary(imported, destination.path)
        if command is not None:
            print(f"\nTo repeat this import with each role stated:\n{command}")
        return
    print_json(
        {
            "path": str(destination.path),
            "traits": model.traits,
            "edges": len(model.edges),
            "parameters": model.parameters,
            "conditions": model.condition_names,
            "columns": [{"name": name, "role": role} for name, role in imported.columns],
        }
    )


def _print_summary(imported: "Imported", path: Path) -> None:
    model = imported.model
    conditions = model.condition_names
    is_projection = model.time == "discrete" and "matrix" in imported.facts
    print_facts(
        {
            "wrote": path,
            "traits": f"{len(model.traits):,}: {join_names(model.traits, 8)}",
            **imported.facts,
            "time": "discrete" if model.time == "discrete" else None,
            "transitions" if is_projection else "mutations": len(model.edges),
            "rates": ", ".join(f"{name} = {value:g}" for name, value in _mutation_parameters(model).items()),
            "conditions": f"{join_names(conditions, 20)}; the first is the default" if conditions else None,
        }
    )
    print()
    _print_roles(imported)


def _print_roles(imported: "Imported") -> None:
    """Print a line for each run of columns that have one role for one reason."""
    reasons = imported.evidence or [""] * len(imported.columns)
    columns = [(name, role, reason) for (name, role), reason in zip(imported.columns, reasons, strict=True)]
    rows = [
        (role, join_names((name for name, _, _ in run), 8), reason)
        for (role, reason), run in groupby(columns, key=lambda column: column[1:])
    ]
    if imported.evidence:
        print_table(["role", "columns", "evidence"], rows)
    else:
        print_table(["role", "columns"], [row[:2] for row in rows])


def _mutation_parameters(model: "Model") -> dict[str, float]:
    """Evaluate the parameters that the mutation rates name."""
    from loopforest.engine.models.rates import Settings

    # A landscape in discrete time multiplies its rates by growth factors, which are not wanted here.
    rates = getattr(model.edges, "plain_rates", model.edges.kinds)
    named = rates.texts_by_parameter()
    return dict(Settings({name: text for name, text in model.settings.texts.items() if name in named}).floats())


class _CellOptions(TypedDict):
    """The keywords that leave out rows and columns, and mend cells."""

    ignore_column: list[str] | None
    replace: dict[str, str]
    where: str | None


def _reading_options(cells: _CellOptions, table: TableReadingOptions) -> "TableOptions":
    from loopforest.importers.tables.reading import TableOptions

    return TableOptions(replace=cells["replace"], where=cells["where"], **table)


def _cell_options(
    ignore_column: Annotated[list[str] | None, _column("A column to leave out, as '*C'. Repeatable.")] = None,
    replace: Annotated[
        list[str] | None, _for_values("Read cells such as <0.01 as this, or as NA. Repeatable.", metavar="TEXT=VALUE")
    ] = None,
    where: Annotated[
        str | None,
        Option(
            metavar="SQL",
            help="Keep only the rows that pass this, as in \"strain <> 'blank'\".",
            rich_help_panel=options.TABLE_PANEL,
        ),
    ] = None,
) -> _CellOptions:
    return {
        "ignore_column": ignore_column,
        "replace": parse_assignments(replace, "--replace", "TEXT=VALUE", any_name=True),
        "where": where,
    }


@importers.command(cls=NoticingCommand)
@with_options(destination=_destination_options, cells=_cell_options, table=table_options)
def landscape(
    file: TablePath,
    *,
    mutation_rate: Annotated[str, Option(metavar="X", help="The rate of each change; it becomes the parameter mu.")],
    back_rate: Annotated[str | None, Option(metavar="X", help="Another rate for back mutations, as mu_back.")] = None,
    locus_rate: Annotated[
        list[str] | None,
        Option(metavar="LOCUS=X", help="Another rate for one locus, by position from 1 or by mutation. Repeatable."),
    ] = None,
    genotype_column: Annotated[
        list[str] | None, _column("The genotypes. Repeat it if each locus has its own column.")
    ] = None,
    value_column: Annotated[list[str] | None, _column("Growth rates. Repeatable; '*' is all the rest.")] = None,
    condition_column: Annotated[
        list[str] | None, _column("Each row's condition. Repeat it to combine columns.")
    ] = None,
    error_column: Annotated[list[str] | None, _column("The error of a value. Repeatable.")] = None,
    replicate_column: Annotated[list[str] | None, _column("Labels replicates, to be averaged. Repeatable.")] = None,
    transform: Annotated[
        str | None, _for_values("Apply this to each value before averaging, as in log(value).", metavar="FORMULA")
    ] = None,
    wild_type: Annotated[
        str | None, _for_values("The wild type's value, if the table lacks it; none leaves it out.", metavar="VALUE")
    ] = None,
    replicates: Annotated[
        int | None, _for_values("How many replicates each standard deviation comes from.", metavar="N", least=1)
    ] = None,
    error_kind: Annotated[
        Literal["sd", "se", "variance", "variance-of-mean"] | None,
        _for_values("What the error columns hold, whatever their headers say."),
    ] = None,
    per_generation: Annotated[
        bool, _for_values("The values are growth factors per generation, not rates.", "--per-generation")
    ] = False,
    between: Annotated[
        tuple[str, str] | None, Option(metavar="A B", help="Keep only the genotypes on shortest paths between two.")
    ] = None,
    header_rows: Annotated[
        int | None,
        Option(min=0, metavar="N", help="How many header rows there are.", rich_help_panel=options.TABLE_PANEL),
    ] = None,
    all_sheets: Annotated[
        bool, Option("--all-sheets", help="Read each sheet as a condition.", rich_help_panel=options.TABLE_PANEL)
    ] = False,
    destination: _Destination,
    cells: _CellOptions,
    table: TableReadingOptions,
) -> None:
    """Import genotypes and growth rates. Mutations join genotypes one change apart.

    Example: loopforest import landscape mira-2015.csv --value-column '*' --mutation-rate 1e-8 -o mira.toml
    """
    from loopforest.importers.columns.choices import Choices
    from loopforest.importers.landscapes.landscape import MutationRates, import_landscape
    from loopforest.importers.tables.reading import TableOptions

    locus_rates = parse_assignments(locus_rate, "--locus-rate", "LOCUS=X", any_name=True)
    rates = MutationRates(mutation_rate, back_rate, locus_rates)
    choices = Choices(
        genotype_column=genotype_column,
        value_column=value_column,
        condition_column=condition_column,
        error_column=error_column,
        replicate_column=replicate_column,
        ignore_column=cells["ignore_column"],
        header_rows=header_rows,
        replace=cells["replace"],
        transform=transform,
        wild_type=wild_type,
        replicates=replicates,
        error_kind=error_kind,
        per_generation=per_generation,
    )
    reading: dict[str, Any] = {"all_sheets": all_sheets, "where": cells["where"], **table}
    imported = import_landscape(file, rates, choices, TableOptions(**reading), between)
    given = asdict(rates) | asdict(choices) | {"between": between} | reading
    stated = given | imported.keywords | {"output": destination.path, "force": True}
    _save(imported, destination, command_line(["import", "landscape", str(file)], stated))


@importers.command(cls=NoticingCommand)
@with_options(destination=_destination_options, cells=_cell_options, table=table_options)
def edges(
    file: TablePath,
    *,
    growth: Growth = None,
    from_column: Annotated[str | None, _column("Where mutations start.")] = None,
    to_column: Annotated[str | None, _column("Where they lead.")] = None,
    rate_column: Annotated[str | None, _column("Their rates.")] = None,
    destination: _Destination,
    cells: _CellOptions,
    table: TableReadingOptions,
) -> None:
    """Import a list of mutations: from, to, rate and an optional tag.

    Example: loopforest import edges mutations.csv --growth growth.csv -o model.toml
    """
    from loopforest.importers.networks.edge_columns import EdgeChoices
    from loopforest.importers.networks.edge_tables import import_edges

    choices = EdgeChoices({"from": from_column, "to": to_column, "rate": rate_column}, cells["ignore_column"] or [])
    imported = import_edges(file, growth, choices, _reading_options(cells, table))
    _save(imported, destination)


@importers.command(cls=NoticingCommand)
@with_options(destination=_destination_options, cells=_cell_options, table=table_options)
def matrix(
    file: TablePath,
    *,
    source: Annotated[
        Literal["rows", "columns"] | None,
        Option(
            "--from",
            help="Whether an entry leads from the trait of its row or of its column. "
            "Needed unless only the rows, or only the columns, sum to zero.",
        ),
    ] = None,
    kind: Annotated[
        Literal["rates", "projection"],
        Option(help="A projection (Leslie or Lefkovitch) matrix advances the population by one step."),
    ] = "rates",
    growth: Growth = None,
    destination: _Destination,
    cells: _CellOptions,
    table: TableReadingOptions,
) -> None:
    """Import a square matrix of rates, or a projection matrix.

    Example: loopforest import matrix M.csv --from columns --growth R.csv -o model.toml
    """
    from loopforest.importers.networks.matrix_tables import import_matrix

    imported = import_matrix(file, source, kind, growth, cells["ignore_column"] or [], _reading_options(cells, table))
    _save(imported, destination)
