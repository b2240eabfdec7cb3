"""The `steer` command."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.output import print_json, print_table, print_written
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot
from loopforest.cli.values import parse_assignments, parse_start
from loopforest.engine.errors import join_names, notify

if TYPE_CHECKING:
    from loopforest import Model, Steering

_CHANCE_DIGITS = 10


def steer(
    model: options.ModelPath,
    *,
    goal: Annotated[list[str], Option(metavar="TRAIT", help="Where the population should end. Repeatable.")],
    length: Annotated[int, Option(min=1, metavar="K", help="How many conditions to choose. They may repeat.")],
    minimize: Annotated[bool, Option("--minimize", help="Make the goal least likely instead.")] = False,
    last: Annotated[str | None, Option(metavar="CONDITION", help="A fixed condition after the chosen ones.")] = None,
    start: options.WalkStart = None,
    rule: Annotated[
        Literal["proportional", "equal", "greedy"],
        Option(help="How a walk chooses among its uphill steps, as in `walk`."),
    ] = "proportional",
    steps: options.Steps = None,
    top: Annotated[int, Option(min=1, metavar="K", help="How many sequences to rank.")] = 10,
    settings: options.Settings = None,
    output: options.Output = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the sequence of conditions that is likeliest to leave a population at a goal.

    The population holds one trait at a time, and walks uphill under each condition.

    Example: loopforest steer mira.toml --goal 0000 --start 1111 --length 6 --steps 1
    """
    check_figure_target(plot, force)
    check_table_targets([output], force)
    parameters = parse_assignments(settings, "--set", "NAME=VALUE")
    loaded = loopforest.load_model(model).at(parameters)
    _notify_of_overridden(loaded, parameters)
    result = loopforest.steer(
        loaded,
        goal,
        length,
        minimize=minimize,
        last=last,
        start=parse_start(start, loaded.traits),
        rule=rule,
        steps=steps,
        top=top,
    )
    if output is not None:
        from loopforest.storage.results import exports

        exports.export(result.to_arrow().to_reader(), output, None, force)
        print_written(output, as_json)
    elif as_json:
        print_json(result.to_dict())
    else:
        _print_ranking(result)
    save_plot(result, plot, force)


def _notify_of_overridden(model: "Model", parameters: Iterable[str]) -> None:
    for name in parameters:
        conditions = [condition for condition, settings in model.condition_settings if name in settings.texts]
        if conditions:
            notify(f"--set {name} has no effect under the conditions that set it too: {join_names(conditions, 4)}.")


def _print_ranking(result: "Steering") -> None:
    print(result.summary)
    if result.ties == result.searched:
        return
    print()
    rows = [(row.chance_text(_CHANCE_DIGITS), " -> ".join(row.sequence)) for row in result.ranking]
    print_table(["chance", "sequence" if result.last is None else f"sequence before {result.last}"], rows)
