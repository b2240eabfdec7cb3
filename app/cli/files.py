"""Commands that make model files."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

import loopforest
from loopforest.cli import options
from loopforest.cli.options import table_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.engine.errors import listed

if TYPE_CHECKING:
    from loopforest import Model


importers = Typer(
    no_args_is_help=True,
    help="Turn a table into a model file.\n\n"
    "Example: loopforest import landscape mira-2015.csv --mutation-rate 1e-8 -o mira.toml",
)

TablePath = Annotated[Path, Argument(metavar="FILE", help="A table: CSV, TSV, text or a workbook.")]
Growth = Annotated[Path | None, Option(metavar="FILE", help="A table of growth rates. Without it they are zero.")]


def _saver(
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The model file to write.")],
    force: options.Force = False,
    as_json: options.Json = False,
) -> Callable[["Model"], None]:
    from loopforest.storage.staging import check_target

    check_target(output, force)

    def save(model: "Model") -> None:
        loopforest.save_model(model, output, force=force)
        conditions, used = list(model.conditions), {name for rate in model.rates for name in rate.tree.names}
        if as_json:
            about = {"traits": model.traits, "edges": len(model.mutations), "parameters": model.parameters}
            print_json({"path": str(output), **about, "conditions": conditions})
            return
        print_facts(
            {
                "wrote": output,
                "traits": f"{len(model.traits)}: {listed(model.traits, 8)}",
                "mutations": len(model.mutations),
                "rates": ", ".join(f"{name} = {value:g}" for name, value in model.parameters.items() if name in used),
                "conditions": listed(conditions, 20) + "; the first is the default" * bool(conditions),
            }
        )

    return save


@importers.command()
@with_options(save=_saver, table=table_options)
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
        list[str] | None, Option(metavar="COLUMN", help="By name, or number from 1. Repeat it for one column a locus.")
    ] = None,
    value_column: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column of growth rates. Repeat it for several conditions.")
    ] = None,
    condition_column: Annotated[
        str | None, Option(metavar="COLUMN", help="The column that names each row's condition, in a long table.")
    ] = None,
    save: Callable[["Model"], None],
    table: options.Keywords,
) -> None:
    """Import genotypes and growth rates. Mutations join genotypes one change apart.

    Example: loopforest import landscape mira-2015.csv --mutation-rate 1e-8 -o mira.toml
    """
    model = loopforest.read_landscape(
        file,
        mutation_rate,
        back_rate=back_rate,
        locus_rates={**options.assignments(locus_rate, "--locus-rate", "LOCUS=X", any_name=True)},
        genotype_column=genotype_column,
        value_column=value_column,
        condition_column=condition_column,
        **table,
    )
    save(model)


@importers.command()
@with_options(save=_saver, table=table_options)
def edges(file: TablePath, *, growth: Growth = None, save: Callable[["Model"], None], table: options.Keywords) -> None:
    """Import a list of mutations: from, to, rate and an optional tag.

    Example: loopforest import edges mutations.csv --growth growth.csv -o model.toml
    """
    save(loopforest.read_edges(file, growth=growth, **table))


@importers.command()
@with_options(save=_saver, table=table_options)
def matrix(
    file: TablePath,
    *,
    source: Annotated[
        Literal["rows", "columns"] | None,
        Option("--from", help="Where mutations start. Needed unless sums of zero prove it."),
    ] = None,
    kind: Annotated[
        Literal["rates", "projection"], Option(help="A projection matrix A is read as R + M = A.")
    ] = "rates",
    growth: Growth = None,
    save: Callable[["Model"], None],
    table: options.Keywords,
) -> None:
    """Import a square matrix of rates, or a projection matrix.

    Example: loopforest import matrix M.csv --from columns --growth R.csv -o model.toml
    """
    save(loopforest.read_matrix(file, source=source, kind=kind, growth=growth, **table))


def examples(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Examples to copy.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FOLDER", help="Copy into this folder: the named examples, or else all."),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List the bundled examples, or copy them to work on.

    Example: loopforest examples therapy dhfr-3-loci
    """
    from loopforest.bundled import DESCRIPTIONS

    folder = output or (Path() if names else None)
    found = loopforest.examples(*(names or []), to=folder, force=force)
    rows = [(name, str(path if folder else path.name), DESCRIPTIONS[path.name]) for name, path in found.items()]
    if as_json:
        print_json([dict(zip(("name", "file", "description"), row, strict=True)) for row in rows])
        return
    print_table(["name", "copied to" if folder else "file", "description"], rows)
    if folder is None:
        print("\nCopy one here with `loopforest examples NAME`, or all with `loopforest examples -o FOLDER`.")
