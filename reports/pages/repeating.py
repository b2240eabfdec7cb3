"""What a report was asked for, and the shell commands that repeat it."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from loopforest.engine.errors import join_names
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE

# The fields of a filter that the command line has. The flags of the first kind take one value.
_SINGLE_FIELDS = ("max_loops", "max_edges", "slow_below", "where")
_REPEATED_FIELDS = ("max_tagged", "roots")


@dataclass(frozen=True)
class Request:
    """The options of `report`. Its `grids` and `phases` are written as the command line takes them."""

    title: str
    trait: str | None
    anchor: str | None
    top: int
    tolerance: float
    filter: Filter
    grids: dict[str, str]
    phases: list[str]

    @property
    def varies_parameters(self) -> bool:
        return bool(self.grids) or any("=" in phase for phase in self.phases)


def commands(request: Request) -> list[str]:
    """Write the commands that compute the report's numbers, and last the one that writes the report."""
    tolerance = None if request.tolerance == TOLERANCE else request.tolerance
    solver_flags = _flags({"anchor": request.anchor, "tolerance": tolerance})
    report_flags = _flags({"trait": request.trait, "top": request.top, "title": request.title})
    filter_flags = _filter_flags(request.filter)
    vary_flags = [f"--vary={name}={values}" for name, values in request.grids.items()]
    phase_flags = [f"--phase={phase}" for phase in request.phases]

    lines = [_command("solve", *solver_flags, *filter_flags)]
    if vary_flags:
        lines.append(_command("sweep", *vary_flags, *filter_flags, "-o", "sweep.csv"))
    if phase_flags:
        lines.append(_command("cycle", *phase_flags))
    lines.append(
        _command("report", *report_flags, *solver_flags, *filter_flags, *vary_flags, *phase_flags, "-o", "report.html")
    )
    return lines


def python_only_filters(filter: Filter) -> str:
    """Name the parts of a filter that the commands leave out, because they have no flag."""
    return join_names(sorted(filter.to_dict().keys() - {*_SINGLE_FIELDS, *_REPEATED_FIELDS}))


def _command(name: str, *arguments: str) -> str:
    return shlex.join(["loopforest", name, "model.toml", *arguments])


def _flags(values: Mapping[str, object]) -> list[str]:
    """Join each flag to its value with =, since a value may start with a hyphen."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value is not None]


def _filter_flags(filter: Filter) -> list[str]:
    fields = filter.to_dict()
    flags = _flags({name: fields.get(name) for name in _SINGLE_FIELDS})
    flags += [f"--max-tagged={tag}={most}" for tag, most in fields.get("max_tagged", ())]
    flags += [f"--root={root}" for root in fields.get("roots", ())]
    return flags
