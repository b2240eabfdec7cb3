"""Commands that answer questions about one model."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import Keywords, filter_options, method_options, model_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table, print_written
from loopforest.cli.result_text import print_result

if TYPE_CHECKING:
    from loopforest import Filter, Model


@with_options(model=model_options, filter=filter_options, method=method_options, client=options.cluster_options)
def solve(
    model: "Model",
    filter: "Filter",
    method: Keywords,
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
    draw = options.plotter(plot, force)
    options.check_tables([output, mutations], force)
    result = loopforest.solve(model, filter, anchor=anchor, form=form, client=client, **method)
    if output or mutations:
        from loopforest.queries.analyses.result_tables import mutation_rows, trait_table
        from loopforest.storage.results.exports import export

        if output:
            export(trait_table(result).to_reader(), output, None, force)
        if mutations:
            export(mutation_rows(result), mutations, None, force)
    draw(result)
    if as_json:
        print_json(result.to_dict() | ({"sql": result.sql()} if show_sql else {}))
    elif show_sql:
        print(result.sql())
    else:
        print_result(result, top)
        for path in (path for path in (output, mutations) if path):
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
    found = loopforest.approx(model, regime, tolerance=tolerance)
    if as_json:
        print_json(found.to_dict())
        return

    def columns(*names: str) -> list[list[float]]:
        return [getattr(each, name).tolist() for name in names for each in (found, found.exact)]

    errors = {"small parameter": found.small_parameter, "truncation error": f"{found.truncation_error:.2g}"}
    print_facts(
        {"model": model.name, "condition": model.current_condition, "mean fitness": found.mean_fitness, **errors}
    )
    print()
    by_trait = zip(model.traits, *columns("distribution", "response_growth"), strict=True)
    print_table(["trait", "distribution", "exact", "response to growth", "exact"], by_trait)
    print()
    by_edge = zip(model.mutations, *columns("response_mutation"), strict=True)
    print_table(["from", "to", "response to mutation", "exact"], [(e.source, e.target, *rest) for e, *rest in by_edge])


@with_options(model=model_options, filter=filter_options, method=method_options, client=options.cluster_options)
def control(
    model: "Model",
    controls: Annotated[str, Option(metavar="A,B", help="The parameters that can be changed.")],
    filter: "Filter",
    method: Keywords,
    client: object,
    maximize: options.Maximize = False,
    as_json: options.Json = False,
) -> None:
    """Find the unit change of parameters that lowers mean fitness fastest.

    Example: loopforest control therapy.toml --controls a,b --max-tagged slow=1
    """
    found = loopforest.control(model, options.names(controls), filter, maximize=maximize, client=client, **method)
    if as_json:
        print_json(found.to_dict())
        return
    print_facts(
        {
            "model": model.name,
            "condition": model.current_condition,
            "mean fitness": found.mean_fitness,
            "forests": found.forests and f"{found.forests:,} of {found.total_forests:,}",
            "cosine to exact": found.cosine_to_exact,
            "relative error": f"{found.relative_error:.1e}",
        }
    )
    print()
    parameters = model.parameters
    rows = [(name, parameters[name], step, found.gradient[name]) for name, step in found.direction.items()]
    print_table(["control", "value", "direction", "exact gradient"], rows)
