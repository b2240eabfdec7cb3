"""Commands about time and treatments."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.options import Keywords, model_options, phase_options, with_options
from loopforest.cli.output import print_facts, print_json, print_table, print_written

if TYPE_CHECKING:
    from loopforest import Model, TimeCourse

_MOST_IN_FULL, _MOST_COLUMNS, _MOST_ROWS = 256, 4, 20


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
    phases: Keywords,
    tolerance: options.Tolerance = 1e-10,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write a .csv, .json or .parquet file.")
    ] = None,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Follow the distribution, mean fitness and population size in time.

    These are expected numbers, in a population with no drift and no limit to its size.

    Example: loopforest simulate therapy.toml --start 1 --until 10
    """
    from loopforest.storage.results import exports

    draw = options.plotter(plot, force)
    options.check_tables([output], force)
    entries = [f"{text}=1" if text in model.traits or "=" not in text else text for text in start or []]
    numbers = options.assignments(entries, "--start", "TRAIT or TRAIT=N", any_name=True) or None
    moments = None if times is None else options.names(times)
    course = loopforest.simulate(model, numbers, until=until, steps=steps, times=moments, tolerance=tolerance, **phases)
    if output is not None:
        exports.export(course.to_arrow().to_reader(), output, None, force)
        print_written(output, as_json)
    elif as_json:
        print_json(course.to_dict())
    else:
        if not any(phases.values()) and model.current_condition:
            print(f"Under {model.current_condition}.\n")
        _print_course(course)
    draw(course)


def _print_course(course: "TimeCourse") -> None:
    shown = list(range(len(course.traits)))
    if len(shown) > (_MOST_COLUMNS if sys.stdout.isatty() else _MOST_IN_FULL):
        shown = (-course.distribution.max(axis=0)).argsort(kind="stable")[:_MOST_COLUMNS].tolist()
        print(f"The {len(shown)} traits that rise highest, of {len(course.traits):,}; -o FILE has all.\n")
    rows = zip(course.times, course.mean_fitness, course.log_population, *course.distribution[:, shown].T, strict=True)
    print_table(["time", "mean fitness", "log population", *(course.traits[trait] for trait in shown)], rows)
    if takeovers := course.takeovers:
        cut = f", the first {_MOST_ROWS} of {len(takeovers):,}; --json has all" * (len(takeovers) > _MOST_ROWS)
        print(f"\nTakeovers{cut}\n")
        print_table(["time", "commonest trait"], [(f"{own.time:.7g}", own.trait) for own in takeovers[:_MOST_ROWS]])
    else:
        print("\nTakeovers: none.")


@with_options(model=model_options, phases=phase_options)
def cycle(
    model: "Model",
    phases: Keywords,
    tolerance: options.Tolerance = 1e-10,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the long-run growth rate under phases that repeat.

    These are expected numbers, in a population with no drift and no limit to its size.

    Example: loopforest cycle therapy.toml --phase 1:a=9,b=0 --phase 2:a=0,b=9
    """
    draw = options.plotter(plot, force)
    found = loopforest.cycle(model, tolerance=tolerance, **phases)
    draw(found)
    if as_json:
        print_json(found.to_dict())
        return
    print(f"{found.summary}\n")
    print_facts(
        {"model": model.name, "growth rate": found.growth_rate, "relative error": f"{found.relative_error:.1e}"}
    )
    print()
    rows = [(own.label, own.duration, own.mean_fitness, own.response_duration) for own in found.phases]
    print_table(["phase", "duration", "mean fitness if held", "response to duration"], rows)
    print()
    print_table(["trait", "distribution as the cycle starts"], zip(found.traits, found.distribution, strict=True))
    if model.parameters:
        print()
        responses = [(name, *(own.response_parameter[name] for own in found.phases)) for name in model.parameters]
        print_table(["response to", *(f"in phase {k + 1}" for k in range(len(found.phases)))], responses)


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
    draw = options.plotter(plot, force)
    found = loopforest.optimize(
        model,
        options.assignments(vary, "--vary", "NAME=LO:HI"),
        subject_to=subject_to or (),
        cycle=length,
        duration=duration,
        maximize=maximize,
        starts=starts,
        seed=seed,
        tolerance=tolerance,
    )
    draw(found)
    if as_json:
        print_json(found.to_dict())
        return
    print(f"{found.summary}\n")
    if isinstance(found, loopforest.Optimum):
        print_facts({"mean fitness": found.mean_fitness, **found.parameters})
    else:
        rows = [(row["growth_rate"], row["cycle"]) for row in found.rows(slice(top))]
        lines = [(rate, " -> ".join(own) if len(set(own)) > 1 else f"{own[0]} alone") for rate, own in rows]
        print_table(["growth rate", "cycle"], lines)
