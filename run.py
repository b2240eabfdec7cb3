"""Run loopforest or its tests from this checkout, or build its manual, with nothing installed but Python 3.11 or later.

    python3 run.py solve MODEL     any loopforest command
    python3 run.py test            the tests; further arguments go to pytest
    python3 run.py docs            the manual, as a site in docs/_build; further arguments go to Sphinx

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


def install(python: Path, extras: set[str]) -> None:
    """Install from a copy, because setuptools would leave a build folder that keeps deleted modules alive."""
    with tempfile.TemporaryDirectory() as copy:
        for path in source_files():
            target = Path(copy, path.relative_to(ROOT))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
        requirement = f"{copy}[{','.join(sorted(extras))}]" if extras else copy
        command = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", requirement]
        subprocess.run(command, check=True, stdout=sys.stderr)


def prepare_environment(extras: set[str]) -> Path:
    """Bring the virtual environment up to date, and return its Python."""
    folder = Path(os.environ.get("LOOPFOREST_VENV") or ROOT / ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # The stamp says which source is installed, and with which extras.
    stamp = folder / "loopforest-source"
    digest = source_digest()
    installed = set(stamp.read_text().split()) if stamp.exists() else set()
    if digest in installed:
        extras = extras | (installed - {digest})
    if installed == {digest, *extras}:
        return python
    print(f"Installing loopforest into {folder} ...", file=sys.stderr)
    if not stamp.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True, stdout=sys.stderr)
    install(python, extras)
    stamp.write_text(" ".join([digest, *sorted(extras)]))
    return python


def build_manual(python: Path, arguments: list[str]) -> int:
    site = ROOT / "docs" / "_build"
    # Sphinx warns only about the pages that it reads, so it reads them all again.
    options = ["--quiet", "--fresh-env", "--fail-on-warning", "--keep-going", *arguments]
    code = subprocess.call([python, "-P", "-m", "sphinx", *options, ROOT / "docs", site])
    if code == 0:
        print(f"Open {site / 'index.html'} in a browser.")
    return code


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"loopforest needs Python 3.11 or later; this is {sys.version.split()[0]}.")
    task = arguments[0] if arguments else ""
    try:
        python = prepare_environment({task} if task in ("test", "docs") else set())
    except subprocess.CalledProcessError:
        sys.exit("The installation failed; the lines above say why.")
    if task == "docs":
        return build_manual(python, arguments[1:])
    if task == "test":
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
