"""The `optimize` command."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    model_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table
from loopforest.cli.targets import check_figure_target, save_plot
from loopforest.cli.values import parse_assignments

if TYPE_CHECKING:
    from loopforest import Model


@with_options(model=model_options)
def optimize(
    model: "Model",
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=LO:HI", help="A parameter to choose, with its bounds. Repeatable.")
    ] = None,
    subject_to: Annotated[
        list[str] | None, Option(metavar="RULE", help='A constraint, such as "a + b <= 1". Repeatable.')
    ] = None,
    length: Annotated[
        int | None, Option("--cycle", min=1, metavar="K", help="Rank all cycles of K conditions instead.")
    ] = None,
    duration: Annotated[str | None, Option(metavar="T", help="How long each condition of a cycle lasts.")] = None,
    maximize: options.Maximize = False,
    starts: Annotated[int, Option(min=1, metavar="N", help="How many random points to start from.")] = 8,
    seed: options.Seed = 0,
    top: Annotated[int, Option(min=1, metavar="K", help="How many cycles to show.")] = 10,
    tolerance: options.Tolerance = 1e-10,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the parameters, or the cycle of conditions, that holds growth lowest.

    These are expected numbers, in a population with no drift and no limit to its size.

    Example: loopforest optimize therapy.toml --vary a=0:9 --vary b=0:9 --subject-to "a + b <= 1"
    """
    check_figure_target(plot, force)
    result = loopforest.optimize(
        model,
        parse_assignments(vary, "--vary", "NAME=LO:HI"),
        subject_to=subject_to or (),
        cycle=length,
        duration=duration,
        maximize=maximize,
        starts=starts,
        seed=seed,
        tolerance=tolerance,
    )
    save_plot(result, plot, force)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"{result.summary}\n")
    if isinstance(result, loopforest.Optimum):
        print_facts({"mean fitness": result.mean_fitness, **result.parameters})
    else:
        rows = [(row["growth_rate"], _cycle_text(row["cycle"])) for row in result.rows(slice(top))]
        print_table(["growth rate", "cycle"], rows)


def _cycle_text(conditions: Sequence[str]) -> str:
    if len(set(conditions)) == 1:
        return f"{conditions[0]} alone"
    return " -> ".join(conditions)
