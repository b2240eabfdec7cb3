"""The `report` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import loopforest
from loopforest.cli import options
from loopforest.cli.groups import (
    ParameterOptions,
    PhaseOptions,
    filter_options,
    parameter_options,
    phase_options,
    with_options,
)
from loopforest.cli.output import print_written
from loopforest.cli.values import parse_grids

if TYPE_CHECKING:
    from loopforest import Filter


@with_options(setting=parameter_options, filter=filter_options, phases=phase_options)
def report(
    model: options.ModelPath,
    *,
    setting: ParameterOptions,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The HTML file to write.")],
    trait: Annotated[
        str | None,
        Option("--trait", metavar="TRAIT", help="The trait to show the routes to. By default, the commonest."),
    ] = None,
    top: options.Top = 4,
    vary: options.Vary = None,
    phases: PhaseOptions,
    title: Annotated[str | None, Option(metavar="TEXT", help="By default the model's name, or its file's.")] = None,
    filter: "Filter",
    anchor: Annotated[
        str | None,
        Option(
            metavar="TRAIT", help="The trait from which routes, walks and takeovers start. By default, the wild type."
        ),
    ] = None,
    tolerance: options.Tolerance = 1e-10,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write a report as one HTML file, with the findings first.

    It follows --condition, or else the phase or the condition that holds growth lowest.

    Example: loopforest report therapy.toml --vary a=0:9:50 --vary b=0:9:50 -o report.html
    """
    loaded = loopforest.load_model(model).at(**setting)
    loopforest.report(
        loaded,
        output,
        trait=trait,
        anchor=anchor,
        top=top,
        vary=parse_grids(vary),
        filter=filter,
        title=title or loaded.name or model.stem,
        tolerance=tolerance,
        force=force,
        **phases,
    )
    print_written(output, as_json)
