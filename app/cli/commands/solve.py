"""The `solve` and `approx` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    MethodOptions,
    cluster_options,
    filter_options,
    method_options,
    model_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table, print_written
from loopforest.cli.result_text import print_result
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options, method=method_options, client=cluster_options)
def solve(
    model: "Model",
    filter: "Filter",
    method: MethodOptions,
    client: object,
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    show_sql: Annotated[
        bool, Option("--show-sql", help="Print the sums as a query to run on a catalog, instead of the tables.")
    ] = False,
    top: Annotated[
        int | None,
        Option(min=1, metavar="K", help="Show only the commonest traits and largest responses. Past 256 traits, 20."),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table by trait: .csv, .json or .parquet.")
    ] = None,
    mutations: Annotated[Path | None, Option(metavar="FILE", help="Write the table by mutation.")] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the steady state and how mean fitness responds to each rate.

    Example: loopforest solve dhfr-3-loci.toml --set mu=1e-6
    """
    check_figure_target(plot, force)
    check_table_targets([output, mutations], force)
    result = loopforest.solve(model, filter, anchor=anchor, form=form, client=client, **method)
    if output or mutations:
        from loopforest.queries.analyses.result import mutation_rows, trait_table
        from loopforest.storage.results.exports import export

        if output:
            export(trait_table(result).to_reader(), output, None, force)
        if mutations:
            export(mutation_rows(result), mutations, None, force)
    save_plot(result, plot, force)
    if as_json:
        document = result.to_dict()
        if show_sql:
            document["sql"] = result.sql()
        print_json(document)
    elif show_sql:
        print(result.sql())
    else:
        print_result(result, top)
        for path in (output, mutations):
            if path is not None:
                print_written(path, as_json)


@with_options(model=model_options)
def approx(
    model: "Model",
    regime: Annotated[Literal["mutation", "selection"], Option(help="Which of the two dominates.")],
    tolerance: options.Tolerance = 1e-10,
    as_json: options.Json = False,
) -> None:
    """Give the paper's first-order formulas beside the exact values.

    Example: loopforest approx g4-selection.toml --regime selection --set eps=0.001
    """
    approximation = loopforest.approx(model, regime, tolerance=tolerance)
    if as_json:
        print_json(approximation.to_dict())
        return
    exact = approximation.exact
    print_facts(
        {
            "model": model.name,
            "condition": model.current_condition,
            "mean fitness": approximation.mean_fitness,
            "small parameter": approximation.small_parameter,
            "truncation error": f"{approximation.truncation_error:.2g}",
        }
    )
    print()
    trait_rows = zip(
        model.traits,
        approximation.distribution,
        exact.distribution,
        approximation.response_growth,
        exact.response_growth,
        strict=True,
    )
    print_table(["trait", "distribution", "exact", "response to growth", "exact"], trait_rows)
    print()
    responses = zip(model.mutations, approximation.response_mutation, exact.response_mutation, strict=True)
    mutation_rows = [(edge.source, edge.target, value, exact_value) for edge, value, exact_value in responses]
    print_table(["from", "to", "response to mutation", "exact"], mutation_rows)
