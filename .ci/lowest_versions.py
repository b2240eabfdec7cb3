"""Print the lowest version that pyproject.toml allows of each run-time dependency, as requirements for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    bound = re.match(r"([^<>=]+)>=([^,]+)", requirement)
    if bound is None:
        sys.exit(f"pyproject.toml: {requirement} has no lower bound; write it as name>=version.")
    print(f"{bound[1]}=={bound[2]}")
