"""The `walk` command."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import ParameterOptions, parameter_options, with_options
from loopforest.cli.output import cell, print_facts, print_json, print_table, print_written
from loopforest.cli.result_text import number_or_size, print_caption
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot
from loopforest.cli.values import parse_start
from loopforest.engine.errors import count_text

if TYPE_CHECKING:
    from loopforest import Walk
    from loopforest.engine.numbers.balls import Doubles

_MAX_ROWS = 16
_MAX_TRAITS_OF_A_PATH = 24


@with_options(setting=parameter_options)
def walk(
    model: options.ModelPath,
    setting: ParameterOptions,
    start: options.WalkStart = None,
    rule: Annotated[
        Literal["proportional", "equal", "greedy", "neutral"] | None,
        Option(
            help="How the next step is chosen. proportional (the default): a fitter neighbour, in proportion to its "
            "gain. equal: a fitter neighbour, whatever its gain. greedy: the fittest. neutral: growth is ignored."
        ),
    ] = None,
    population: Annotated[
        str | None, Option(metavar="N", help="In place of --rule: selection and drift in N individuals, as 1e9.")
    ] = None,
    generation_time: Annotated[
        str, Option(metavar="T", help="With --population: a generation's length, in the unit of the rates.")
    ] = "1",
    to: Annotated[list[str] | None, Option(metavar="TRAIT", help="End the walk at this trait. Repeatable.")] = None,
    then: Annotated[
        list[str] | None, Option(metavar="CONDITION", help="Go on under this condition afterwards. Repeatable.")
    ] = None,
    steps: options.Steps = None,
    top: Annotated[int, Option(min=1, metavar="K", help="How many of the likeliest pathways to find.")] = 5,
    tolerance: options.Tolerance = 1e-10,
    output: options.Output = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find where a population with rare mutants ends up, by which path, and how soon.

    The population holds one trait at a time. All its walks are followed exactly, with no simulation.

    Example: loopforest walk dhfr-3-loci.toml --start 000
    """
    check_figure_target(plot, force)
    check_table_targets([output], force)
    loaded = loopforest.load_model(model)
    result = loopforest.walk(
        loaded,
        parse_start(start, loaded.traits),
        rule=rule,
        population=population,
        generation_time=generation_time,
        to=to or (),
        then=then or (),
        steps=steps,
        top=top,
        tolerance=tolerance,
        **setting,
    )
    if output is not None:
        from loopforest.storage.results.exports import export

        export(result.to_arrow().to_reader(), output, None, force)
    save_plot(result, plot, force)
    if as_json:
        print_json(result.to_dict())
        return
    _print_walk(result)
    if output is not None:
        print()
        print_written(output, as_json)


def _print_walk(result: "Walk") -> None:
    print(f"{cell(result.summary)}\n")
    _print_facts(result)
    if result.stages:
        _print_stages(result)
        return
    _print_traits(result, "ends", ["end", "chance"], "likeliest ends")
    _print_pathways(result)
    can_turn_back = result.rule in (None, "neutral")
    _print_traits(result, "visits", ["trait", "mean visits" if can_turn_back else "chance of passing"], "most visited")
    if result.long_run is not None:
        _print_traits(result, "long_run", ["trait", "share of time in the long run"], "commonest traits")


def _print_facts(result: "Walk") -> None:
    def number(name: str) -> float | str | None:
        value = getattr(result, name)
        return None if value is None else number_or_size(value, result.log10[name])

    print_facts(
        {
            "model": result.model.name,
            "condition": None if result.stages else result.model.current_condition,
            "rule": result.rule,
            "population": result.population,
            "generation time": None if result.generation_time == 1 else result.generation_time,
            "step limit": result.steps,
            "chance of no end": number("never") or None,
            "mean steps": number("mean_steps"),
            "mean time": number("mean_time"),
            "accessible paths": None if result.accessible_paths is None else count_text(result.accessible_paths),
            "relative error": f"{result.relative_error:.1e}",
        }
    )


def _print_traits(result: "Walk", name: str, header: list[str], what: str) -> None:
    """Print the largest values of one of the arrays by trait."""
    values, logarithms = getattr(result, name), result.log10[name]
    shown, total = _largest_above_zero(logarithms)
    if not shown:
        return
    print_caption(len(shown), total, what, where_all="-o FILE")
    print_table(header, [(result.traits[trait], number_or_size(values[trait], logarithms[trait])) for trait in shown])


def _print_pathways(result: "Walk") -> None:
    if not result.pathways:
        return
    print()
    rows = [
        (number_or_size(pathway.chance, pathway.log10_chance), _path_text(pathway.path)) for pathway in result.pathways
    ]
    print_table(["chance", "pathway"], rows)


def _path_text(path: tuple[str, ...]) -> str:
    if len(path) > _MAX_TRAITS_OF_A_PATH:
        kept = _MAX_TRAITS_OF_A_PATH // 4
        path = (*path[:kept], f"({len(path) - 2 * kept:,} more)", *path[-kept:])
    return " -> ".join(path)


def _print_stages(result: "Walk") -> None:
    for number, stage in enumerate(result.stages, start=1):
        shown, total = _largest_above_zero(stage.log10_ends)
        print_caption(len(shown), total, "likeliest ends", where_all="--json")
        rows = [(result.traits[trait], number_or_size(stage.ends[trait], stage.log10_ends[trait])) for trait in shown]
        label = f"stage {number}" if stage.condition is None else f"stage {number} ({stage.condition})"
        print_table([f"end of {label}", "chance"], rows)


def _largest_above_zero(logarithms: "Doubles") -> tuple[list[int], int]:
    """Find the traits for a table, the largest value first, and count all whose value is not 0."""
    above_zero = (logarithms > -math.inf).nonzero()[0]
    order = (-logarithms[above_zero]).argsort(kind="stable")[:_MAX_ROWS]
    return above_zero[order].tolist(), len(above_zero)
