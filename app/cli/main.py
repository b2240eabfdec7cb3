"""The entry point: gathers the commands, and turns mistakes and notices into plain lines."""

import gc
import io
import os
import sys
import warnings
from importlib.abc import MetaPathFinder
from typing import Annotated

import typer

from loopforest.cli import catalogs, doubting, examples, importing, showing, solving, sweeping, treating
from loopforest.cli.options import Command
from loopforest.cli.repeats import NoticingCommand, PlainGroup
from loopforest.cli.spelling import FlagSpelling
from loopforest.engine.errors import LoopforestError, Notice
from loopforest.engine.options import spelled_by
from loopforest.engine.spelling import on_the_command_line
from loopforest.engine.version import VERSION
from loopforest.storage.interrupts import remember_interrupts

app = typer.Typer(add_completion=False, cls=PlainGroup, no_args_is_help=True, pretty_exceptions_enable=False)


def _register(panel: str, *commands: Command) -> None:
    for command in commands:
        app.command(cls=NoticingCommand, rich_help_panel=panel)(command)


_register("Answers", solving.solve, sweeping.sweep, solving.approx, solving.control, doubting.uncertainty)
_register("Treatments", treating.simulate, treating.cycle, treating.optimize)
_register("Reasons", showing.explain, showing.formula, showing.draw, showing.report)
_register("Catalogs", catalogs.count, catalogs.build, catalogs.info, catalogs.verify, catalogs.sql, catalogs.cache)
_register("Models", examples.examples)
app.add_typer(importing.importers, name="import", rich_help_panel="Models")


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

    Example: loopforest examples dhfr-3-loci && loopforest solve dhfr-3-loci.toml
    """


def _failed(error: BaseException) -> int:
    if isinstance(error, MemoryError):
        text = "Memory ran out. Close other programs or ask the job scheduler for more, or try a smaller job."
    elif isinstance(error, OSError):
        place = f"{error.filename} could not be used" if error.filename else "The output could not be written"
        text = f"{place} ({error.strerror or error}). Check the path and its free space."
    else:
        text = f"This system cannot spell a name ({error}). Use a UTF-8 locale, or other names."
    print(f"Error: {text}", file=sys.stderr)
    return 2


def run(arguments: list[str]) -> int:
    """Run one command and return its exit code."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *place: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            # A progress bar may stand on the line.
            wipe = "\r\x1b[2K" * sys.stderr.isatty()
            print(f"{wipe}{'Notice' if category is Notice else category.__name__}: {message}", file=sys.stderr)

    with warnings.catch_warnings(), on_the_command_line(), spelled_by(FlagSpelling()):
        warnings.simplefilter("always", Notice)
        vars(warnings)["showwarning"] = show
        try:
            app(arguments, prog_name="loopforest")
        except LoopforestError as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except BrokenPipeError:
            return 0
        except (MemoryError, OSError, UnicodeEncodeError) as error:
            return _failed(error)
        except KeyboardInterrupt:
            return 130
        except SystemExit as end:
            return int(end.code or 0)
    return 0


class _Absent(MetaPathFinder):
    """Makes these packages look as if they were not installed."""

    def __init__(self, names: set[str]) -> None:
        self.names = names

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname in self.names:
            raise ModuleNotFoundError(f"No module named {fullname!r}", name=fullname)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # igraph and pyarrow import these if they can, which takes longer than solving a small model.
    unneeded = (
        set() if any(word.startswith(("draw", "report", "--plot")) for word in sys.argv) else {"matplotlib", "plotly"}
    )
    clustered = any(word.startswith(("--workers", "--scheduler")) for word in sys.argv)
    sys.meta_path.insert(0, _Absent(unneeded if clustered else {*unneeded, "pandas"}))
    # Imports make many objects and little garbage, and would spend a tenth of their time collecting it.
    gc.set_threshold(50_000)
    remember_interrupts()
    code = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError as error:
        # A broken pipe only means that the reader, such as `head`, has had enough.
        code = code or (0 if isinstance(error, BrokenPipeError) else _failed(error))
        # Python would complain again as it shuts down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(code)
