"""Run the tutorial's Python in a real Jupyter kernel. CI does so with only the run-time dependencies installed."""

import re
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

text = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
last = re.findall(r"^```python\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)[-1]
cells = ["import loopforest as lf\nlf.examples('mira-2015', to='.')", last, "lf.solve(lf.examples()['therapy'])"]
notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
with tempfile.TemporaryDirectory() as folder:
    notebook.cells[0].source += f"\nimport os\nos.environ['LOOPFOREST_CACHE'] = {folder!r}"
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
assert "Mean fitness" in notebook.cells[-1].outputs[-1]["data"]["text/html"]
print("The tutorial ran in a kernel.")
