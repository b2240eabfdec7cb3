"""The `simulate` and `cycle` commands."""

import sys
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    PhaseOptions,
    model_options,
    phase_options,
    with_options,
)
from loopforest.cli.output import print_facts, print_json, print_table, print_written
from loopforest.cli.targets import check_figure_target, check_table_targets, save_plot
from loopforest.cli.values import parse_names, parse_start

if TYPE_CHECKING:
    from loopforest import Model, TimeCourse

_MAX_TRAITS_IN_A_PIPE = 256
_MAX_TRAITS_ON_A_TERMINAL = 4
_MAX_TAKEOVERS = 20


@with_options(model=model_options, phases=phase_options)
def simulate(
    model: "Model",
    start: Annotated[
        list[str] | None,
        Option(metavar="TRAIT[=N]", help="Individuals at time 0. Repeatable. By default, equal shares of one."),
    ] = None,
    until: Annotated[str | None, Option(metavar="T", help="The last time.")] = None,
    steps: Annotated[int, Option(min=1, metavar="K", help="Equal steps up to the last time.")] = 20,
    times: Annotated[str | None, Option(metavar="T1,T2", help="These times, instead of equal steps.")] = None,
    *,
    phases: PhaseOptions,
    tolerance: options.Tolerance = 1e-10,
    output: options.Output = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Follow the distribution, mean fitness and population size in time.

    These are expected numbers, in a population with no drift and no limit to its size.

    Example: loopforest simulate therapy.toml --start 1 --until 10
    """
    from loopforest.storage.results import exports

    check_figure_target(plot, force)
    check_table_targets([output], force)
    course = loopforest.simulate(
        model,
        parse_start(start, model.traits),
        until=until,
        steps=steps,
        times=None if times is None else parse_names(times),
        tolerance=tolerance,
        **phases,
    )
    if output is not None:
        exports.export(course.to_arrow().to_reader(), output, None, force)
        print_written(output, as_json)
    elif as_json:
        print_json(course.to_dict())
    else:
        if not phases["phases"] and phases["schedule"] is None and model.current_condition:
            print(f"Under {model.current_condition}.\n")
        _print_course(course)
    save_plot(course, plot, force)


def _print_course(course: "TimeCourse") -> None:
    shown = list(range(len(course.traits)))
    most_traits = _MAX_TRAITS_ON_A_TERMINAL if sys.stdout.isatty() else _MAX_TRAITS_IN_A_PIPE
    if len(shown) > most_traits:
        peaks = course.distribution.max(axis=0)
        shown = (-peaks).argsort(kind="stable")[:_MAX_TRAITS_ON_A_TERMINAL].tolist()
        print(f"The {len(shown)} traits that rise highest, of {len(course.traits):,}; -o FILE has all.\n")
    rows = zip(course.times, course.mean_fitness, course.log_population, *course.distribution[:, shown].T, strict=True)
    print_table(["time", "mean fitness", "log population", *(course.traits[trait] for trait in shown)], rows)
    _print_takeovers(course)


def _print_takeovers(course: "TimeCourse") -> None:
    takeovers = course.takeovers
    if not takeovers:
        print("\nTakeovers: none.")
        return
    if len(takeovers) > _MAX_TAKEOVERS:
        print(f"\nTakeovers, the first {_MAX_TAKEOVERS} of {len(takeovers):,}; --json has all\n")
    else:
        print("\nTakeovers\n")
    rows = [(f"{takeover.time:.7g}", takeover.trait) for takeover in takeovers[:_MAX_TAKEOVERS]]
    print_table(["time", "commonest trait"], rows)


@with_options(model=model_options, phases=phase_options)
def cycle(
    model: "Model",
    phases: PhaseOptions,
    tolerance: options.Tolerance = 1e-10,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the long-run growth rate under phases that repeat.

    These are expected numbers, in a population with no drift and no limit to its size.

    Example: loopforest cycle therapy.toml --phase 1:a=9,b=0 --phase 2:a=0,b=9
    """
    check_figure_target(plot, force)
    result = loopforest.cycle(model, tolerance=tolerance, **phases)
    save_plot(result, plot, force)
    if as_json:
        print_json(result.to_dict())
        return
    print(f"{result.summary}\n")
    print_facts(
        {"model": model.name, "growth rate": result.growth_rate, "relative error": f"{result.relative_error:.1e}"}
    )
    print()
    rows = [(phase.label, phase.duration, phase.mean_fitness, phase.response_duration) for phase in result.phases]
    print_table(["phase", "duration", "mean fitness if held", "response to duration"], rows)
    print()
    print_table(["trait", "distribution as the cycle starts"], zip(result.traits, result.distribution, strict=True))
    if model.parameters:
        print()
        responses = [(name, *(phase.response_parameter[name] for phase in result.phases)) for name in model.parameters]
        print_table(["response to", *(f"in phase {number}" for number in range(1, len(result.phases) + 1))], responses)
