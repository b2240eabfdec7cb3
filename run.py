"""Run loopforest or its tests from this checkout, with nothing installed but Python 3.11 or later.

    python3 run.py solve MODEL     any loopforest command
    python3 run.py test            the tests; further arguments go to pytest

The first run makes a virtual environment in .venv, or where LOOPFOREST_VENV says.
Later runs install again only if the source has changed.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
SOURCES = ["pyproject.toml", "README.md", "app", "engine", "storage", "importers", "queries", "reports"]


def source_files() -> list[Path]:
    paths = [path for name in SOURCES for path in (ROOT / name, *(ROOT / name).rglob("*"))]
    return sorted(path for path in paths if path.is_file() and "__pycache__" not in path.parts)


def source_digest() -> str:
    digest = hashlib.sha256()
    for path in source_files():
        digest.update(str(path.relative_to(ROOT)).encode() + path.read_bytes())
    return digest.hexdigest()


def install(python: Path, extras: str) -> None:
    """Install from a copy, because setuptools would leave a build folder that keeps deleted modules alive."""
    with tempfile.TemporaryDirectory() as copy:
        for path in source_files():
            target = Path(copy, path.relative_to(ROOT))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        command = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", copy + extras]
        subprocess.run(command, check=True, stdout=sys.stderr)


def prepare_environment(extras: str) -> Path:
    """Bring the virtual environment up to date, and return its Python."""
    folder = Path(os.environ.get("LOOPFOREST_VENV") or ROOT / ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # The stamp says which source is installed, and with which extras. An install for the tests serves any command.
    stamp = folder / "loopforest-source"
    digest = source_digest()
    if stamp.exists() and stamp.read_text() in (digest + extras, digest + "[test]"):
        return python
    print(f"Installing loopforest into {folder} ...", file=sys.stderr)
    if not stamp.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True, stdout=sys.stderr)
    install(python, extras)
    stamp.write_text(digest + extras)
    return python


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"loopforest needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    testing = arguments[:1] == ["test"]
    try:
        python = prepare_environment("[test]" if testing else "")
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; the lines above say why.")
    if testing:
        return subprocess.call(
            [python, "-m", "pytest", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *arguments[1:]],
            cwd=ROOT,
        )
    command = [str(python), "-P", "-m", "loopforest", *arguments]
    if os.name == "nt":
        return subprocess.call(command)
    return os.execv(python, command)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
