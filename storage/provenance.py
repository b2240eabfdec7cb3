"""The versions that made a catalog or a result. No host or user names."""

import sys

from loopforest.engine.version import VERSION

_LIBRARIES = {"numpy": "numpy", "igraph": "igraph", "flint": "python-flint", "duckdb": "duckdb", "scipy": "scipy"}


def versions() -> dict[str, str]:
    """Return the versions of loopforest, of Python, and of the numerical libraries that this process has imported."""
    used = {name: sys.modules[module].__version__ for module, name in _LIBRARIES.items() if module in sys.modules}
    return {"loopforest": VERSION, "python": sys.version.split()[0], **used}
