"""What a report was asked for, and the shell commands that repeat it."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from loopforest.engine.errors import join_names
from loopforest.engine.flags import FlagSpelling
from loopforest.engine.options import Call, Option, Spelling, current_spelling, spelled_by
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE

# The fields of a filter that the command line has. The flags of the first kind take one value.
_SINGLE_FIELDS = ("max_loops", "max_edges", "slow_below", "where")
_REPEATED_FIELDS = ("max_tagged", "roots")

_is_for_the_page = ContextVar("is_for_the_page", default=False)


@dataclass(frozen=True)
class Request:
    """The options of `report`. Its `grids` and `phases` are written as the command line takes them.

    `condition` is one that the user named.
    """

    title: str
    condition: str | None
    trait: str | None
    anchor: str | None
    top: int
    tolerance: float
    filter: Filter
    grids: dict[str, str]
    phases: list[str]

    @property
    def solver_flags(self) -> list[str]:
        tolerance = None if self.tolerance == TOLERANCE else self.tolerance
        return [*_flags({"anchor": self.anchor, "tolerance": tolerance}), *filter_flags(self.filter)]

    @property
    def command(self) -> str:
        """The command that writes the report."""
        return command(
            "report",
            *_flags({"condition": self.condition, "trait": self.trait, "top": self.top, "title": self.title}),
            *self.solver_flags,
            *vary_flags(self.grids),
            *(f"--phase={phase}" for phase in self.phases),
            *("-o", "report.html"),
        )


def vary_flags(grids: Mapping[str, str]) -> list[str]:
    return [f"--vary={name}={values}" for name, values in grids.items()]


def python_only_filters(filter: Filter) -> str:
    """Name the parts of a filter that the commands leave out, because they have no flag."""
    return join_names(sorted(filter.to_dict().keys() - {*_SINGLE_FIELDS, *_REPEATED_FIELDS}))


def command(name: str, *arguments: str) -> str:
    return shlex.join(["loopforest", name, "model.toml", *arguments])


def _flags(values: Mapping[str, object]) -> list[str]:
    """Join each flag to its value with =, since a value may start with a hyphen."""
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value is not None]


def filter_flags(filter: Filter) -> list[str]:
    fields = filter.to_dict()
    flags = _flags({name: fields.get(name) for name in _SINGLE_FIELDS})
    flags += [f"--max-tagged={tag}={most}" for tag, most in fields.get("max_tagged", ())]
    flags += [f"--root={root}" for root in fields.get("roots", ())]
    return flags


@dataclass(frozen=True, eq=False)
class _PageSpelling:
    """A spelling holds for all threads, so this leaves the messages of the others to the one that it `replaces`."""

    replaces: Spelling

    def option(self, option: Option) -> str:
        return self._spelling().option(option)

    def call(self, call: Call) -> str:
        return self._spelling().call(call)

    def _spelling(self) -> Spelling:
        return FlagSpelling() if _is_for_the_page.get() else self.replaces


@contextmanager
def spelled_as_flags() -> Iterator[None]:
    """Name options as the page's commands do, in notices that are made for the page, even when Python asks for it."""
    token = _is_for_the_page.set(True)
    try:
        with spelled_by(_PageSpelling(current_spelling())):
            yield
    finally:
        _is_for_the_page.reset(token)
