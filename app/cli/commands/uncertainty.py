"""The `uncertainty` command."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    MethodOptions,
    ParameterOptions,
    cluster_options,
    filter_options,
    method_options,
    parameter_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table, print_written
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot
from loopforest.cli.values import parse_assignments

if TYPE_CHECKING:
    from loopforest import Filter, Uncertainty

_MAX_TRAITS = 20
_MAX_MEASUREMENTS = 5


@with_options(setting=parameter_options, filter=filter_options, method=method_options, client=cluster_options)
def uncertainty(
    model: options.ModelPath,
    *,
    setting: ParameterOptions,
    error: Annotated[
        list[str] | None,
        Option(metavar="NAME=SE", help="The standard error of a parameter, or of a trait's growth rate. Repeatable."),
    ] = None,
    draws: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="How many times to draw the measurements anew: 2,000, or fewer for a large model."
        ),
    ] = None,
    seed: options.Seed = 0,
    level: Annotated[float, Option(metavar="X", help="The share of the draws that each interval covers.")] = 0.95,
    all_conditions: Annotated[
        bool, Option("--all-conditions", help="Add the chance that each condition has the lowest mean fitness.")
    ] = False,
    filter: "Filter",
    method: MethodOptions,
    client: object,
    anchor: options.Anchor = None,
    form: options.Form = "anchored",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Keep the draws: .csv, .json or .parquet.")
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Say how sure the answer is, given the errors of the measurements.

    Example: loopforest uncertainty therapy.toml --error a=0.2 --error b=0.2
    """
    check_figure_target(plot, force)
    check_table_targets([output], force)
    result = loopforest.uncertainty(
        loopforest.load_model(model).at(None, setting["condition"]),
        filter,
        errors=parse_assignments(error, "--error", "NAME=SE", any_name=True),
        draws=draws,
        seed=seed,
        level=level,
        all_conditions=all_conditions,
        parameters=setting["parameters"],
        anchor=anchor,
        form=form,
        client=client,
        **method,
    )
    if output is not None:
        from loopforest.storage.results.exports import export

        export(result.draws_table().to_reader(), output, None, force)
    save_plot(result, plot, force)
    if as_json:
        print_json(result.to_dict())
        return
    _print_uncertainty(result)
    if output is not None:
        print_written(output, as_json)


def _print_uncertainty(result: "Uncertainty") -> None:
    from loopforest.queries.uncertainty.draws import describe_measurement
    from loopforest.queries.uncertainty.result import likeliest_traits, share_text

    print(f"{result.summary}\n")
    _print_conditions(result)
    print_facts(
        {
            "condition": result.model.current_condition,
            "draws": result.draws,
            "invalid draws": result.invalid or None,
            "median mean fitness": f"{result.mean_fitness['median']:.5g}",
        }
    )
    traits = likeliest_traits(result, _MAX_TRAITS)
    print()
    if len(traits) < len(result.traits):
        print(f"The {len(traits)} likeliest traits of {len(result.traits):,}; --json has all.\n")
    rows = []
    for trait in traits:
        interval = [f"{frequencies[trait]:.3g}" for frequencies in result.distribution.values()]
        rows.append([result.traits[trait], share_text(result.chance_commonest[trait]), *interval])
    print_table(["trait", "chance commonest", "frequency: low", "median", "high"], rows)
    if result.variance_shares:
        print()
        largest = islice(result.variance_shares.items(), _MAX_MEASUREMENTS)
        shares = [(describe_measurement(result.model, name), f"{share:.1%}") for name, share in largest]
        print_table(["measurement", "share of the variance of mean fitness"], shares)


def _print_conditions(result: "Uncertainty") -> None:
    from loopforest.queries.uncertainty.result import share_text

    chances = result.chance_lowest
    conditions = result.conditions
    if not chances or not conditions:
        return
    rows = []
    for name in sorted(conditions, key=lambda name: (-chances[name], conditions[name]["mean_fitness"]["median"])):
        findings = conditions[name]
        interval = [f"{end:.5g}" for end in findings["mean_fitness"].values()]
        commonest = f"{findings['commonest']} ({share_text(findings['chance'], decimals=0)})"
        rows.append([name, share_text(chances[name]), *interval, commonest])
    print_table(["condition", "chance lowest", "mean fitness: low", "median", "high", "commonest"], rows)
    print()
