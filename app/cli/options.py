"""Options that several commands share, so that each means the same everywhere."""

import functools
import inspect
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

import loopforest
from loopforest.engine.errors import QueryError

if TYPE_CHECKING:
    from loopforest import Filter, Model

Command = Callable[..., None]
Keywords = dict[str, Any]

_MODEL, _FILTERS, _METHOD = "Model", "Filters (combined by AND)", "Method and accuracy"
TABLE = "Reading tables"

Json = Annotated[bool, Option("--json", help="Print one JSON document instead of tables.")]
Force = Annotated[bool, Option("--force", help="Replace the output if it exists.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file (TOML).")]
CatalogPath = Annotated[Path, Argument(metavar="PATH", help="A catalog.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.", rich_help_panel=_MODEL)
]
Condition = Annotated[
    str | None, Option(metavar="NAME", help="Use one of the model's conditions.", rich_help_panel=_MODEL)
]
SlowBelow = Annotated[
    str | None, Option(metavar="RATE", help="Tag as slow the edges under this rate.", rich_help_panel=_FILTERS)
]
Anchor = Annotated[
    str | None,
    Option(metavar="TRAIT", help="By default, the trait with the largest ancestral share.", rich_help_panel=_METHOD),
]
Form = Annotated[
    Literal["anchored", "theorem"],
    Option(help="Which ratios to take. They differ under a filter.", rich_help_panel=_METHOD),
]
MeanFitness = Annotated[
    str | None,
    Option(metavar="X", help="A measured mean fitness, in place of the model's own.", rich_help_panel=_METHOD),
]
Tolerance = Annotated[
    float, Option(metavar="X", help="The largest relative error of any number.", rich_help_panel=_METHOD)
]
MaxForests = Annotated[
    str, Option(metavar="N", help="Refuse to build a larger catalog than this.", rich_help_panel=_METHOD)
]
Vary = Annotated[
    list[str] | None,
    Option(metavar="NAME=LO:HI:COUNT[:log]", help="A grid, or NAME=V1,V2,... Repeatable.", rich_help_panel="Points"),
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draw the result: .svg, .pdf or .png.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The seed of the random numbers.")]
Maximize = Annotated[bool, Option("--maximize", help="Raise mean fitness instead of lowering it.")]
CatalogOption = Annotated[
    Path | None, Option(metavar="PATH", help="Use this catalog instead of the cache.", rich_help_panel=_METHOD)
]


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named argument of a command by the options of a function, which makes its value.

    A value that is a context manager is entered for as long as the command runs.
    """

    def decorate(command: Command) -> Command:
        parts = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @functools.wraps(command)
        def expanded(**given: Any) -> None:
            with ExitStack() as stack:
                for name, keys in parts.items():
                    made = groups[name](**{key: given.pop(key) for key in keys})
                    given[name] = stack.enter_context(made) if isinstance(made, AbstractContextManager) else made
                command(**given)

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for parameter in (parts[name].values() if name in parts else [own])
        ]
        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return expanded

    return decorate


def assignments(given: list[str] | None, flag: str, shape: str, *, any_name: bool = False) -> dict[str, str]:
    """With `any_name`, a name may hold = itself, as a trait's or a tag's may and a parameter's may not."""
    found: dict[str, str] = {}
    for text in given or []:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value or ("=" in name and not any_name):
            raise QueryError(f"{flag} is {text!r}; write it as {shape}, and repeat {flag} for each.")
        if found.setdefault(name, value) != value:
            raise QueryError(f"{flag} gives {name} twice, as {found[name]} and {value}; keep one.")
    return found


def grids(vary: list[str] | None) -> dict[str, str]:
    return assignments(vary, "--vary", "NAME=LO:HI:COUNT, NAME=LO:HI:COUNT:log or NAME=V1,V2")


def integer(text: str, flag: str) -> int:
    """A whole number, which may be written as 1e9."""
    try:
        if float(text).is_integer() and float(text) >= 0:
            return int(text) if text.isdigit() else int(float(text))
    except ValueError:
        pass
    raise QueryError(f"{flag} is {text!r}; it must be a whole number, 0 or more.")


def names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def parameter_options(settings: Settings = None, condition: Condition = None) -> Keywords:
    return {"parameters": assignments(settings, "--set", "NAME=VALUE"), "condition": condition}


def model_options(model: ModelPath, settings: Settings = None, condition: Condition = None) -> "Model":
    return loopforest.load_model(model).at(**parameter_options(settings, condition))


def phase_options(
    phase: Annotated[
        list[str] | None,
        Option(metavar="DURATION:WHAT", help="A condition, or NAME=VALUE,... Phases run in order and then repeat."),
    ] = None,
    schedule: Annotated[
        Path | None, Option(metavar="FILE", help="Phases in a table: duration, and condition or parameters.")
    ] = None,
) -> Keywords:
    return {"phases": phase, "schedule": schedule}


def plotter(path: Path | None, force: bool) -> Callable[[object], None]:
    """Refuse before the work what would be refused after it."""
    if path is None:
        return lambda result: None
    from loopforest.reports.figures.style import FORMATS, save_figure
    from loopforest.storage.staging import check_target, format_of

    format_of(path, FORMATS)
    check_target(path, force)
    return lambda result: save_figure(loopforest.plot(result), path, force)


def filter_options(
    max_loops: Annotated[
        int | None, Option(min=0, metavar="K", help="Keep forests with at most K loops.", rich_help_panel=_FILTERS)
    ] = None,
    max_edges: Annotated[
        int | None, Option(min=0, metavar="K", help="Keep forests with at most K edges.", rich_help_panel=_FILTERS)
    ] = None,
    max_tagged: Annotated[
        list[str] | None,
        Option(
            metavar="TAG=K", help="Keep forests with at most K edges of a tag. Repeatable.", rich_help_panel=_FILTERS
        ),
    ] = None,
    slow_below: SlowBelow = None,
    root: Annotated[
        list[str] | None,
        Option(metavar="TRAIT", help="Keep forests with this root. Repeatable.", rich_help_panel=_FILTERS),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="SQL", help="A condition on the columns of weighted_forests.", rich_help_panel=_FILTERS),
    ] = None,
) -> "Filter":
    tagged = assignments(max_tagged, "--max-tagged", "TAG=K", any_name=True)
    for condition in where or []:
        loopforest.Filter(where=condition)
    return loopforest.Filter(
        max_loops=max_loops,
        max_edges=max_edges,
        max_tagged={tag: integer(most, f"--max-tagged {tag}") for tag, most in tagged.items()},
        slow_below=slow_below,
        roots=root or None,
        where=None if not where else where[0] if len(where) == 1 else " AND ".join(f"({part}\n)" for part in where),
    )


def method_options(
    method: Annotated[
        Literal["auto", "catalog", "determinant", "sparse"],
        Option(
            help="Sum stored forests in SQL, take determinants, or iterate on a large model.", rich_help_panel=_METHOD
        ),
    ] = "auto",
    catalog: CatalogOption = None,
    mean_fitness: MeanFitness = None,
    tolerance: Tolerance = 1e-10,
    max_forests: MaxForests = "1e9",
) -> Keywords:
    return {
        "method": method,
        "catalog": catalog,
        "mean_fitness": mean_fitness,
        "tolerance": tolerance,
        "max_forests": integer(max_forests, "--max-forests"),
    }


def table_options(
    sheet: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The sheet of a workbook, or its number. For a landscape, repeatable.",
            rich_help_panel=TABLE,
        ),
    ] = None,
    encoding: Annotated[
        str | None, Option(metavar="NAME", help="The code page of a text file, such as cp1250.", rich_help_panel=TABLE)
    ] = None,
    decimal: Annotated[
        Literal[".", ","] | None, Option(help="The decimal mark, where 1,234 is in doubt.", rich_help_panel=TABLE)
    ] = None,
    delimiter: Annotated[
        str | None,
        Option(metavar="X", help="What separates the cells: a character, tab or space.", rich_help_panel=TABLE),
    ] = None,
) -> Keywords:
    return dict(locals())


def cluster_options(
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Start a Dask cluster on this machine.", rich_help_panel="Cluster")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Join a running Dask cluster.", rich_help_panel="Cluster")
    ] = None,
) -> AbstractContextManager[Any]:
    from loopforest.storage.cluster import connected

    return connected(workers, scheduler)


def check_tables(paths: Iterable[Path | None], force: bool) -> None:
    """Refuse before the work what would be refused after it."""
    if given := [path for path in paths if path is not None]:
        from loopforest.storage.results.exports import FORMATS
        from loopforest.storage.staging import check_target, format_of

        for path in given:
            format_of(path, FORMATS)
            check_target(path, force)
        if len({path.resolve() for path in given}) < len(given):
            raise QueryError(f"{given[0]} is named for two tables; give each its own file.")
