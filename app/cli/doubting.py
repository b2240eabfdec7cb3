"""The `uncertainty` command."""

from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import Keywords, filter_options, method_options, parameter_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table, print_written

if TYPE_CHECKING:
    from loopforest import Filter, Uncertainty

_MOST_TRAITS, _MOST_MEASUREMENTS = 20, 5


@with_options(at=parameter_options, filter=filter_options, method=method_options, client=options.cluster_options)
def uncertainty(
    model: options.ModelPath,
    *,
    at: Keywords,
    error: Annotated[
        list[str] | None,
        Option(metavar="NAME=SE", help="The standard error of a parameter, or of a trait's growth rate. Repeatable."),
    ] = None,
    draws: Annotated[
        int | None, Option(min=1, metavar="N", help="By default 2,000, and fewer of a large model.")
    ] = None,
    seed: options.Seed = 0,
    level: Annotated[float, Option(metavar="X", help="The share of the draws within an interval.")] = 0.95,
    all_conditions: Annotated[
        bool, Option("--all-conditions", help="Add each condition's chance of holding growth lowest.")
    ] = False,
    filter: "Filter",
    method: Keywords,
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
    draw = options.plotter(plot, force)
    options.check_tables([output], force)
    found = loopforest.uncertainty(
        loopforest.load_model(model).at(None, at["condition"]),
        filter,
        errors=options.assignments(error, "--error", "NAME=SE", any_name=True),
        draws=draws,
        seed=seed,
        level=level,
        all_conditions=all_conditions,
        parameters=at["parameters"],
        anchor=anchor,
        form=form,
        client=client,
        **method,
    )
    if output is not None:
        from loopforest.storage.results.exports import export

        export(found.draws_table().to_reader(), output, None, force)
    draw(found)
    if as_json:
        print_json(found.to_dict())
        return
    _print(found)
    if output is not None:
        print_written(output, as_json)


def _print(found: "Uncertainty") -> None:
    import numpy as np

    from loopforest.queries.uncertainty.draws import measurement
    from loopforest.queries.uncertainty.result import share_text

    print(f"{found.summary}\n")
    _print_conditions(found)
    print_facts(
        {
            "condition": found.model.current_condition,
            "draws": found.draws,
            "invalid": found.invalid,
            "median mean fitness": f"{found.mean_fitness['median']:.5g}",
        }
    )
    order = np.lexsort((-found.distribution["high"], -found.chance_commonest))[:_MOST_TRAITS]
    cut = len(order) < len(found.traits)
    print(f"\nThe {len(order)} likeliest traits of {len(found.traits):,}; --json has all.\n" * cut)
    rows = [
        (
            found.traits[k],
            share_text(found.chance_commonest[k]),
            *(f"{own[k]:.3g}" for own in found.distribution.values()),
        )
        for k in order
    ]
    print_table(["trait", "chance commonest", "frequency: low", "median", "high"], rows)
    if found.variance_shares:
        print()
        largest = islice(found.variance_shares.items(), _MOST_MEASUREMENTS)
        shares = [(measurement(found.model, name), f"{share:.1%}") for name, share in largest]
        print_table(["measure again", "share of the variance of mean fitness"], shares)


def _print_conditions(found: "Uncertainty") -> None:
    from loopforest.queries.uncertainty.result import share_text

    if not (chances := found.chance_lowest) or not (about := found.conditions):
        return
    lines = []
    for name in sorted(about, key=lambda own: (-chances[own], about[own]["mean_fitness"]["median"])):
        ends = (f"{end:.5g}" for end in about[name]["mean_fitness"].values())
        lines.append(
            (
                name,
                share_text(chances[name]),
                *ends,
                f"{about[name]['commonest']} ({share_text(about[name]['chance'], 0)})",
            )
        )
    print_table(["condition", "chance lowest", "mean fitness: low", "median", "high", "commonest"], lines)
    print()
