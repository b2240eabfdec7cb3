"""Commands that answer questions about one model."""

import math
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import Keywords, filter_options, method_options, model_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table

if TYPE_CHECKING:
    from loopforest import Filter, Model, Result


@with_options(model=model_options, filter=filter_options, method=method_options)
def solve(
    model: "Model",
    filter: "Filter",
    method: Keywords,
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    show_sql: Annotated[
        bool, Option("--show-sql", help="Print the sums as a query to run on a catalog, instead of the tables.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Find the steady state and how mean fitness responds to each rate.

    Example: loopforest solve dhfr-3-loci.toml --set mu=1e-6
    """
    result = loopforest.solve(model, filter, anchor=anchor, form=form, **method)
    if as_json:
        print_json(result.to_dict() | ({"sql": result.sql()} if show_sql else {}))
    elif show_sql:
        print(result.sql())
    else:
        _print_result(result)


def _shown(result: "Result", name: str) -> list[float | str]:
    """The values of an array, with the size of those that a double cannot hold."""
    return [
        f"size 10^{size:.4f}" if (value == 0 or math.isinf(value)) and math.isfinite(size) else value
        for value, size in zip(getattr(result, name).tolist(), result.log10[name].tolist(), strict=True)
    ]


def _print_result(result: "Result") -> None:
    model = result.model
    truncated = result.forests < result.total_forests or result.truncation_error > 0
    redone = {None: "", "determinant": ", refined by determinants", "rows": ", summed again in higher precision"}
    in_distribution = result.truncation_errors["distribution"]
    print_facts(
        {
            "model": model.name,
            "mean fitness": result.mean_fitness,
            "method": f"{result.method}{redone[result.refined_by]}",
            "form": result.form + (f" at {result.anchor}" if result.form == "anchored" else ""),
            "forests": f"{result.forests:,} of {result.total_forests:,}" if truncated else result.forests,
            "relative error": f"{result.relative_error:.1e}",
            "truncation error": (
                f"{result.truncation_error:.1e} (in the distribution {in_distribution:.1e})" if truncated else None
            ),
        }
    )
    print()
    columns = [_shown(result, name) for name in ("distribution", "reproductive_value", "response_growth")]
    print_table(
        ["trait", "distribution", "reproductive value", "response to growth"], zip(model.traits, *columns, strict=True)
    )
    if model.mutations:
        print()
        rows = zip(model.mutations, model.mutation_rates().tolist(), _shown(result, "response_mutation"), strict=True)
        print_table(["from", "to", "rate", "response to mutation"], [(e.source, e.target, *rest) for e, *rest in rows])
    if parameters := model.parameters:
        print()
        print_table(
            ["parameter", "value", "response"],
            [(name, parameters[name], response) for name, response in result.response_parameter.items()],
        )
