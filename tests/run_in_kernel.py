"""Run the tutorial's notebook in a real Jupyter kernel. CI does so with only the run-time dependencies installed."""

import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

notebook = nbformat.read(Path(__file__).parents[1] / "docs" / "tutorial.ipynb", as_version=4)
with tempfile.TemporaryDirectory() as folder:
    os.environ["LOOPFOREST_CACHE"] = folder
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    assert Path(folder, "report.html").exists()
shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
assert {"text/html", "image/png"} <= shown, shown
print("The tutorial ran in a kernel.")
