"""Typer's classes, changed to say when an option is given twice, and show no value for a flag that takes none."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from loopforest.engine.errors import notify


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Keep `--help` from showing <bool> after a flag."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
    return parameters


class PlainGroup(TyperGroup):
    """A group of commands whose help shows no value after a flag."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class NoticingCommand(TyperCommand):
    """A command that does the same, and gives a notice if an option with one value is repeated."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, options_typed = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(options_typed).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", True):
                last = values[option.name or ""]
                notify(f"{option.opts[0]} takes one value and is given {count} times; the last one, {last}, holds.")
        return super().parse_args(ctx, args)
