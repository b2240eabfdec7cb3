"""Sets of options that several commands share.

A group is a function whose arguments are the options. It returns what the library needs: an object, or keywords to
unpack, as a `TypedDict` that mypy checks against the call. A command takes a group through `with_options`.
"""

import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypedDict

from typer import Option

import loopforest
from loopforest.cli.options import (
    FILTER_PANEL,
    METHOD_PANEL,
    SAMPLE_PANEL,
    TABLE_PANEL,
    Anchor,
    CatalogOption,
    Condition,
    MaxForests,
    MeanFitness,
    ModelPath,
    Settings,
    SlowBelow,
    Tolerance,
)
from loopforest.cli.values import parse_assignments, parse_count

if TYPE_CHECKING:
    from loopforest import Filter, Model

Command = Callable[..., None]


def with_options(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Replace each named argument of a command by the options of a group, which makes its value.

    A value that is a context manager is entered for as long as the command runs.
    """

    def decorate(command: Command) -> Command:
        options_of_group = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def expanded(**arguments: object) -> None:
            with ExitStack() as stack:
                for name, group in groups.items():
                    value = group(**{option: arguments.pop(option) for option in options_of_group[name]})
                    if isinstance(value, AbstractContextManager):
                        value = stack.enter_context(value)
                    arguments[name] = value
                command(**arguments)

        parameters: list[inspect.Parameter] = []
        for name, parameter in inspect.signature(command).parameters.items():
            if name in groups:
                parameters += options_of_group[name].values()
            else:
                parameters.append(parameter)
        # Only among keywords may one without a default follow one that has it.
        parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate


class ParameterOptions(TypedDict):
    """The keywords of `Model.at`."""

    parameters: dict[str, str]
    condition: str | None


def parameter_options(settings: Settings = None, condition: Condition = None) -> ParameterOptions:
    return {"parameters": parse_assignments(settings, "--set", "NAME=VALUE"), "condition": condition}


def model_options(model: ModelPath, settings: Settings = None, condition: Condition = None) -> "Model":
    return loopforest.load_model(model).at(**parameter_options(settings, condition))


class PhaseOptions(TypedDict):
    """The keywords that say which treatments follow one another."""

    phases: list[str] | None
    schedule: Path | None


def phase_options(
    phase: Annotated[
        list[str] | None,
        Option(
            metavar="DURATION:WHAT",
            help="WHAT is a condition or NAME=VALUE,... Repeatable; the phases run in order and then start again.",
        ),
    ] = None,
    schedule: Annotated[
        Path | None, Option(metavar="FILE", help="Phases in a table: duration, and condition or parameters.")
    ] = None,
) -> PhaseOptions:
    return {"phases": phase, "schedule": schedule}


def filter_options(
    max_loops: Annotated[
        int | None, Option(min=0, metavar="K", help="Keep forests with at most K loops.", rich_help_panel=FILTER_PANEL)
    ] = None,
    max_edges: Annotated[
        int | None, Option(min=0, metavar="K", help="Keep forests with at most K edges.", rich_help_panel=FILTER_PANEL)
    ] = None,
    max_tagged: Annotated[
        list[str] | None,
        Option(
            metavar="TAG=K",
            help="Keep forests with at most K edges that have this tag. Repeatable.",
            rich_help_panel=FILTER_PANEL,
        ),
    ] = None,
    slow_below: SlowBelow = None,
    root: Annotated[
        list[str] | None,
        Option(metavar="TRAIT", help="Keep forests with this root. Repeatable.", rich_help_panel=FILTER_PANEL),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="SQL",
            help="Keep forests whose row in weighted_forests passes this SQL test.",
            rich_help_panel=FILTER_PANEL,
        ),
    ] = None,
) -> "Filter":
    tagged = parse_assignments(max_tagged, "--max-tagged", "TAG=K", any_name=True)
    condition = _joined_conditions(where or [])
    return loopforest.Filter(
        max_loops=max_loops,
        max_edges=max_edges,
        max_tagged={tag: parse_count(most, f"--max-tagged {tag}") for tag, most in tagged.items()},
        slow_below=slow_below,
        roots=root or None,
        where=condition,
    )


def _joined_conditions(conditions: list[str]) -> str | None:
    """Join the conditions of a repeated --where by AND."""
    # Each must be valid alone, or an unmatched bracket could reach into its neighbour.
    for condition in conditions:
        loopforest.Filter(where=condition)
    if not conditions:
        return None
    if len(conditions) == 1:
        return conditions[0]
    # The line break ends any comment in a condition.
    return " AND ".join(f"({condition}\n)" for condition in conditions)


class MethodOptions(TypedDict):
    """The keywords that choose the method and its accuracy."""

    method: Literal["auto", "catalog", "determinant", "sparse"]
    catalog: Path | None
    mean_fitness: str | None
    tolerance: float
    max_forests: int


def method_options(
    method: Annotated[
        Literal["auto", "catalog", "determinant", "sparse"],
        Option(
            help="catalog sums stored forests, determinant needs none stored, and sparse is for large models.",
            rich_help_panel=METHOD_PANEL,
        ),
    ] = "auto",
    catalog: CatalogOption = None,
    mean_fitness: MeanFitness = None,
    tolerance: Tolerance = 1e-10,
    max_forests: MaxForests = "1e9",
) -> MethodOptions:
    return {
        "method": method,
        "catalog": catalog,
        "mean_fitness": mean_fitness,
        "tolerance": tolerance,
        "max_forests": parse_count(max_forests, "--max-forests"),
    }


class SampleOptions(TypedDict):
    """The keywords that ask for a sample of forests."""

    sample: int | None
    anchor: str | None
    seed: int | None


def sample_options(
    sample: Annotated[
        str | None,
        Option(metavar="N", help="Draw N forests for each root, by their weight.", rich_help_panel=SAMPLE_PANEL),
    ] = None,
    anchor: Anchor = None,
    seed: Annotated[
        int | None,
        Option(min=0, metavar="S", help="The seed of the sample; 0 by default.", rich_help_panel=SAMPLE_PANEL),
    ] = None,
) -> SampleOptions:
    size = None if sample is None else parse_count(sample, "--sample", least=1)
    return {"sample": size, "anchor": anchor, "seed": seed}


class TableReadingOptions(TypedDict):
    """The keywords that say how a table's file is read."""

    sheet: list[str] | None
    encoding: str | None
    decimal: Literal[".", ","] | None
    delimiter: str | None


def table_options(
    sheet: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The sheet of a workbook, or its number. For a landscape, repeatable.",
            rich_help_panel=TABLE_PANEL,
        ),
    ] = None,
    encoding: Annotated[
        str | None,
        Option(metavar="NAME", help="The encoding of a text file, such as cp1250.", rich_help_panel=TABLE_PANEL),
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, where 1,234 is in doubt.", rich_help_panel=TABLE_PANEL)
    ] = None,
    delimiter: Annotated[
        str | None,
        Option(metavar="X", help="What separates the cells: a character, tab or space.", rich_help_panel=TABLE_PANEL),
    ] = None,
) -> TableReadingOptions:
    return {"sheet": sheet, "encoding": encoding, "decimal": decimal, "delimiter": delimiter}


def cluster_options(
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Start a Dask cluster on this machine.", rich_help_panel="Cluster")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join a running Dask cluster.", rich_help_panel="Cluster")
    ] = None,
) -> AbstractContextManager[Any]:
    from loopforest.storage.cluster import cluster_client

    return cluster_client(workers, scheduler)
