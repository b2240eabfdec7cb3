"""Messages are written with the command line's flags. In Python they name the arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCHES = ("all-conditions", "all-sheets", "force", "long", "maximize", "per-generation")
_RENAMED = {
    "condition": "Model.at(condition=...)",
    "from": "source",
    "locus-rate": "locus_rates",
    "phase": "phases",
    "error": "errors",
    "root": "roots",
    "scheduler": "client",
    "set": "Model.at",
    "workers": "client",
} | {flag: flag.replace("-", "_") + "=True" for flag in _SWITCHES}
_WORDS = "rows|columns|catalog|determinant|sparse|projection|rates|parquet|none|mutation|growth|theorem|anchored"
# What stands in quotes is the user's own text, and what stands in backticks a whole command.
_PARTS = re.compile(
    r"""(?P<kept>`[^`]*`|(?<!\w)'[^']*'|"[^"]*")|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?=[\s,;:)]|\.(?!\w)|$)"""
    rf"""(?: (?:(?P<word>{_WORDS})\b(?=[,.;]| if| or| holds|$)|(?P<value>\d[\d,]*\b|'[^']*'|"[^"]*"|[A-Z]+\b)))?"""
)
_ADVICE = {
    "`import landscape --between A B`": "`read_landscape(..., between=(A, B))`",
    "`--where`": "`Filter(where=...)`",
}
_commands: list[object] = []


@contextmanager
def on_the_command_line() -> Iterator[None]:
    _commands.append(None)
    try:
        yield
    finally:
        _commands.pop()


def _argument(found: re.Match[str]) -> str:
    if found["kept"]:
        return _ADVICE.get(found["kept"], found["kept"])
    name = _RENAMED.get(found["flag"], found["flag"].replace("-", "_"))
    value = f'"{found["word"]}"' if found["word"] else found["value"]
    if name == "replace" and value and "=" in value:
        value = "{" + f"{value[0]}: {value[0]}".join(value.rsplit("=", 1)) + "}"
    return f"{name}={value}" if value and name.isidentifier() else name + found[0][2 + len(found["flag"]) :]


def for_reader(message: str) -> str:
    return message if _commands else _PARTS.sub(_argument, message)
