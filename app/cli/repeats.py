"""Say so when an option that takes one value is given twice."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from loopforest.engine.errors import notify


class NoticingCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for option, count in Counter(order).items():
            if count > 1 and not option.multiple and not getattr(option, "is_flag", True):
                last = values[option.name or ""]
                notify(f"{option.opts[0]} takes one value and is given {count} times; the last one, {last}, holds.")
        return super().parse_args(ctx, args)
