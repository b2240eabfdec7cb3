"""The `examples` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import loopforest
from loopforest.cli import options
from loopforest.cli.output import print_json, print_table


def examples(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="Examples to copy.")] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FOLDER", help="Copy into this folder: the named examples, or else all."),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """List the bundled examples, or copy them to work on.

    Example: loopforest examples therapy dhfr-3-loci
    """
    from loopforest.bundled import DESCRIPTIONS

    folder = output
    if folder is None and names:
        folder = Path()
    paths = loopforest.examples(*(names or []), to=folder, force=force)
    rows = [(name, str(path) if folder else path.name, DESCRIPTIONS[path.name]) for name, path in paths.items()]
    if as_json:
        print_json([{"name": name, "file": file, "description": description} for name, file, description in rows])
        return
    print_table(["name", "copied to" if folder else "file", "description"], rows)
    if folder is None:
        print("\nCopy one here with `loopforest examples NAME`, or all with `loopforest examples -o FOLDER`.")
