"""The `formula` command."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    filter_options,
    model_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json
from loopforest.cli.values import parse_count

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options)
def formula(
    model: "Model",
    *,
    quantity: Annotated[
        str,
        Option(
            metavar="NAME",
            help="distribution, ratio (to the anchor), reproductive_value, response_growth, response_mutation, "
            "response_parameter, or Z (the total weight that normalizes them).",
        ),
    ] = "distribution",
    trait: Annotated[str | None, Option("--trait", metavar="TRAIT", help="The trait that the result is for.")] = None,
    to: options.To = None,
    parameter: Annotated[str | None, Option(metavar="NAME", help="The parameter to respond to.")] = None,
    symbols: Annotated[
        Literal["generic", "parameters"], Option(help="R for growth and M for mutation, or the model's own parameters.")
    ] = "generic",
    style: Annotated[Literal["text", "latex", "sympy"], Option("--format", help="How to write it.")] = "text",
    max_terms: Annotated[int, Option(min=1, metavar="N", help="Refuse a formula with more forests.")] = 1000,
    filter: "Filter",
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    catalog: options.CatalogOption = None,
    max_forests: options.MaxForests = "1e9",
    as_json: options.Json = False,
) -> None:
    """Write a frequency or a response as a formula in the rates.

    Example: loopforest formula g4-selection.toml --trait 3 --max-edges 1 --format latex
    """
    result = loopforest.formula(
        model,
        quantity,
        filter,
        trait=trait,
        to=to,
        parameter=parameter,
        symbols=symbols,
        anchor=anchor,
        form=form,
        max_terms=max_terms,
        catalog=catalog,
        max_forests=parse_count(max_forests, "--max-forests"),
    )
    if as_json:
        print_json(result.to_dict())
    elif style == "text":
        print(f"{result.name} = {result.text}\n")
        print_facts({str(symbol): meaning for symbol, meaning in result.meanings.items()})
    else:
        print(result.to_dict()[style])
