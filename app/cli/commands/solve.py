"""The `solve` and `approx` commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.accuracy_text import frequency_sentences, response_sentence
from loopforest.cli.groups import (
    MethodOptions,
    cluster_options,
    filter_options,
    method_options,
    model_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_sentences, print_table, print_written
from loopforest.cli.result_text import fitness_label, fitness_phrase, print_result
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot

if TYPE_CHECKING:
    from loopforest import Approximation, Filter, Model

_SMALL_PARAMETERS = {
    "mutation": "the spread of the growth rates, divided by the slowest mutation rate",
    "selection": "the largest total mutation rate out of a trait, divided by the fittest trait's lead in growth",
}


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
        Option(
            min=1,
            metavar="K",
            help="Show only each table's K largest rows. By default all, or 20 if there are over 256 traits.",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table of traits: .csv, .json, .parquet.")
    ] = None,
    mutations: Annotated[Path | None, Option(metavar="FILE", help="Write the table of mutations.")] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the steady state and how mean fitness responds to each rate.

    The steady state is the mutation-selection balance, or the stable stage distribution of a projection matrix.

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
        print_result(result, top, is_measured=method["mean_fitness"] is not None)
        for path in (output, mutations):
            if path is not None:
                print_written(path, as_json)


@with_options(model=model_options)
def approx(
    model: "Model",
    regime: Annotated[
        Literal["mutation", "selection"], Option(help="Whether mutation or selection is the stronger force.")
    ],
    tolerance: options.Tolerance = 1e-10,
    as_json: options.Json = False,
) -> None:
    """Approximate the steady state to first order, and compare it with the exact one.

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
            fitness_label(model): approximation.mean_fitness,
            "small parameter": approximation.small_parameter,
        }
    )
    print_sentences(_accuracy_sentences(approximation))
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


def _accuracy_sentences(approximation: "Approximation") -> list[str]:
    import numpy as np

    exact = approximation.exact
    with np.errstate(divide="ignore"):
        log10_sizes = np.log10(np.abs(approximation.distribution))
    return [
        f"The small parameter is {_SMALL_PARAMETERS[approximation.regime]}.",
        f"{fitness_phrase(exact.model).capitalize()} is exact; only the tables are approximate.",
        *frequency_sentences(approximation.distribution, log10_sizes, exact, "first order does not reach"),
        response_sentence(approximation, exact),
    ]
