"""Append to the page api/options.md a section for each command, with the text that its `--help` prints."""

import re
from collections.abc import Iterator
from typing import Any, Literal, get_args, get_origin, get_type_hints

import typer.main
from sphinx.application import Sphinx

from loopforest.cli.main import app as command_line

_PAGE = "api/options"


def commands(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def as_markdown(text: str) -> str:
    """Put plain text on one line, and escape what Markdown would read as markup."""
    return re.sub(r"[\\`*_<>\[\]|]", r"\\\g<0>", " ".join(text.split()))


def usage(parameter: Any) -> str:
    """Spell an argument or an option as it is typed."""
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar or parameter.name.upper()}`"
    value = "" if parameter.is_flag else parameter.metavar or ""
    return ", ".join(f"`{flag} {value}".strip() + "`" for flag in parameter.opts).replace("|", r"\|")


def choices_in(annotation: object) -> list[str]:
    """List the values of a `Literal`, also one within a union or a list."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices_in(part)]


def description(parameter: Any, annotation: object) -> str:
    sentences = [as_markdown(parameter.help or "")]
    if choices := choices_in(annotation):
        sentences.append("One of " + ", ".join(f"`{choice}`" for choice in choices) + ".")
    if parameter.required:
        sentences.append("Required.")
    elif parameter.show_default and parameter.default is not None and not getattr(parameter, "is_flag", False):
        sentences.append(f"Default: `{parameter.default}`.")
    return " ".join(sentences)


def section(name: str, command: Any) -> str:
    summary, _, example = command.help.partition("Example:")
    annotations = get_type_hints(command.callback)
    # As in `--help`, a command's own options come before the shared ones, which have panels.
    parameters = sorted(command.params, key=lambda each: isinstance(each.rich_help_panel, str))
    rows = [f"| {usage(each)} | {description(each, annotations[each.name])} |" for each in parameters]
    table = "\n".join(["| Argument or option | Meaning |", "|---|---|", *rows])
    return f"\n## {name}\n\n{as_markdown(summary)}\n\n```sh\n{' '.join(example.split())}\n```\n\n{table}\n"


def append_sections(app: Sphinx, page: str, source: list[str]) -> None:
    if page == _PAGE:
        source[0] += "".join(section(*named) for named in commands(typer.main.get_command(command_line)))


def setup(app: Sphinx) -> None:
    app.connect("source-read", append_sections)
