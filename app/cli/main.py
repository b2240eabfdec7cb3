"""The entry point: gathers the commands, and turns mistakes and notices into plain lines."""

import gc
import io
import os
import sys
import warnings
from importlib.abc import MetaPathFinder
from typing import Annotated

import typer

from loopforest.cli.commands.build import build, cache, count, info, verify
from loopforest.cli.commands.control import control
from loopforest.cli.commands.draw import draw
from loopforest.cli.commands.examples import examples
from loopforest.cli.commands.explain import explain
from loopforest.cli.commands.formula import formula
from loopforest.cli.commands.import_ import importers
from loopforest.cli.commands.optimize import optimize
from loopforest.cli.commands.report import report
from loopforest.cli.commands.simulate import cycle, simulate
from loopforest.cli.commands.solve import approx, solve
from loopforest.cli.commands.sql import sql
from loopforest.cli.commands.steer import steer
from loopforest.cli.commands.sweep import sweep
from loopforest.cli.commands.uncertainty import uncertainty
from loopforest.cli.commands.walk import walk
from loopforest.cli.groups import Command
from loopforest.cli.typer_classes import NoticingCommand, PlainGroup
from loopforest.engine.errors import LoopforestError, Notice
from loopforest.engine.flags import FlagSpelling
from loopforest.engine.options import spelled_by
from loopforest.engine.version import VERSION
from loopforest.storage.interrupts import remember_interrupts

_EXIT_MISTAKE = 2
_EXIT_INTERRUPTED = 130
_ERASE_LINE = "\r\x1b[2K"

app = typer.Typer(add_completion=False, cls=PlainGroup, no_args_is_help=True, pretty_exceptions_enable=False)


def _register(panel: str, *commands: Command) -> None:
    for command in commands:
        app.command(cls=NoticingCommand, rich_help_panel=panel)(command)


_register("Answers", solve, sweep, approx, control, uncertainty)
_register("Treatments", simulate, cycle, optimize)
_register("Finite populations", walk, steer)
_register("Explanations", explain, formula, draw, report)
_register("Forests and catalogs", count, build, info, verify, sql, cache)
_register("Models", examples)
app.add_typer(importers, name="import", rich_help_panel="Models")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"loopforest {VERSION}")
        raise typer.Exit


@app.callback()
def _loopforest(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Steady states and responses of mutation-selection models, from rooted 0/1 loop forests.

    A trait is a genotype, a phenotype or a life stage, and an edge is a mutation from one trait to another. In a
    forest, each trait but one, the root, takes an edge or its own loop. Answers are sums over forests, and a catalog
    is a file that stores them.

    Example: loopforest examples dhfr-3-loci && loopforest solve dhfr-3-loci.toml
    """


def _report_system_error(error: BaseException) -> int:
    """Say what the system refused, and return the exit code."""
    if isinstance(error, MemoryError):
        text = "Memory ran out. Close other programs or ask the job scheduler for more, or try a smaller job."
    elif isinstance(error, OSError):
        place = f"{error.filename} could not be used" if error.filename else "The output could not be written"
        text = f"{place} ({error.strerror or error}). Check the path and its free space."
    else:
        text = f"This system cannot spell a name ({error}). Use a UTF-8 locale, or other names."
    print(f"Error: {text}", file=sys.stderr)
    return _EXIT_MISTAKE


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    shown: set[str] = set()

    def show_once(message: Warning | str, category: type[Warning], *place: object, **details: object) -> None:
        if str(message) in shown:
            return
        shown.add(str(message))
        label = "Notice" if category is Notice else category.__name__
        # A progress bar may stand on the line.
        erase = _ERASE_LINE if sys.stderr.isatty() else ""
        print(f"{erase}{label}: {message}", file=sys.stderr)

    with warnings.catch_warnings(), spelled_by(FlagSpelling()):
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show_once
        try:
            app(arguments, prog_name="loopforest")
        except LoopforestError as error:
            print(f"Error: {error}", file=sys.stderr)
            return _EXIT_MISTAKE
        except BrokenPipeError:
            return 0
        except (MemoryError, OSError, UnicodeEncodeError) as error:
            return _report_system_error(error)
        except KeyboardInterrupt:
            return _EXIT_INTERRUPTED
        except SystemExit as end:
            return int(end.code or 0)
    return 0


class _HiddenPackages(MetaPathFinder):
    """Makes these packages look as if they were not installed."""

    def __init__(self, names: set[str]) -> None:
        self.names = names

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname in self.names:
            raise ModuleNotFoundError(f"No module named {fullname!r}", name=fullname)


def _unneeded_packages(arguments: list[str]) -> set[str]:
    """Name the packages that igraph and pyarrow import if they can, which takes longer than solving a small model."""
    packages = set()
    if not any(word.startswith(("draw", "report", "--plot")) for word in arguments):
        packages |= {"matplotlib", "plotly"}
    if not any(word.startswith(("--workers", "--scheduler")) for word in arguments):
        packages.add("pandas")
    return packages


def main() -> None:
    """Run the command line as a process of its own, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.meta_path.insert(0, _HiddenPackages(_unneeded_packages(sys.argv)))
    # Imports make many objects and little garbage, and would spend a tenth of their time collecting it.
    gc.set_threshold(50_000)
    remember_interrupts()
    code = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError as error:
        # A broken pipe only means that the reader, such as `head`, has had enough.
        if code == 0 and not isinstance(error, BrokenPipeError):
            code = _report_system_error(error)
        # Python would complain again as it shuts down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
