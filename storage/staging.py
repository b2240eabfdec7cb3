"""Write a file beside its place and move it there when whole, so that a failure harms nothing."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from loopforest.engine.errors import LoopforestError
from loopforest.engine.options import Option
from loopforest.storage.locks import file_lock, remove_abandoned, this_machine
from loopforest.storage.text import PathLike


class WriteError(LoopforestError):
    """A file could not be written."""


def format_of(path: PathLike, formats: Sequence[str]) -> str:
    """Return the format that the path's ending names, which must be one of `formats`."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in formats:
        raise WriteError(f"{path}: the ending must name the format; use {', '.join('.' + name for name in formats)}.")
    return ending


def check_target(path: Path, force: bool) -> None:
    """Refuse a path that is not a place for a file, or that is taken and not to be replaced."""
    if path.is_dir():
        raise WriteError(f"{path} is a folder; give the name of a file to write.")
    if os.path.lexists(path) and not force:
        raise WriteError(f"{path} already exists; choose another name, or pass {Option('force', True)} to replace it.")
    if path.exists() and not path.is_file():
        raise WriteError(f"{path} is not an ordinary file; give the name of a file to write.")


@contextmanager
def reporting_write_errors(path: PathLike) -> Iterator[None]:
    """Turn a failed write into one message."""
    try:
        yield
    except UnicodeEncodeError as error:
        raise WriteError(f"{str(path)!a} could not be written ({error}). Use a UTF-8 locale, or other names.") from None
    except OSError as error:
        reason = str(error.strerror or error).splitlines()[0]
        raise WriteError(f"{path} could not be written ({reason}). Check the folder and its free space.") from None


@contextmanager
def scratch_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden folder beside the path. Any that a killed process left there is removed first."""
    prefix = f".{path.name[:100].replace('?', '_')}.partial-"
    remove_abandoned(path.parent.glob(f"{glob.escape(prefix)}*"))
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{this_machine()}-", dir=path.parent))
    try:
        with file_lock(folder / "lock"):
            (folder / "content").mkdir()
            yield folder / "content"
    finally:
        # Under another name, nothing that still holds the path can add to it while it is removed.
        with suppress(OSError):
            (folder / "content").rename(folder / "ended")
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged_file(target: PathLike, force: bool = False) -> Iterator[Path]:
    """Yield a path to write, which becomes the target if the block ends well."""
    path = Path(target)
    with reporting_write_errors(path):
        check_target(path, force)
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_folder(path) as folder:
            draft = folder / "draft"
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            if not force:
                # Unlike a rename, a link fails if the name was taken in the meantime.
                with suppress(OSError):
                    os.link(draft, path)
                    return
                check_target(path, force)
            draft.replace(path)


def write_text(target: PathLike, text: str, force: bool = False) -> None:
    with staged_file(target, force) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
