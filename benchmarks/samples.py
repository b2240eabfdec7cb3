"""A whole `sql --sample` command on GB1, beside a whole `solve`.

LOOPFOREST_DATA names the folder of the published files.
"""

import os
from pathlib import Path

from measuring import command, scratch, show

ROOT = "VDGV"
QUERIES = {
    "forests": "SELECT fsum(weight * n_edges) / fsum(weight) FROM weighted_forests",
    "paths": "SELECT sum(share) FROM pathways WHERE 'VWGV' IN path",
}


def main():
    table = Path(os.environ["LOOPFOREST_DATA"], "large", "Wu2016_GB1.csv")
    with scratch() as folder:
        model = folder / "gb1.toml"
        command("import", "landscape", table, "--mutation-rate", "1e-6", "-o", model)
        solving, memory = command("solve", model)
        show("GB1 at mu = 1e-6: solve", f"{solving:.1f} s, {memory:,.0f} MiB")
        for kind, query in QUERIES.items():
            for size in (10**6, 10**7):
                seconds, memory = command("sql", model, query, "--sample", size, "--root", ROOT)
                show(
                    f"{size:,} {kind} of {ROOT}", f"{seconds:.1f} s, {seconds / solving:.1f} solves, {memory:,.0f} MiB"
                )


if __name__ == "__main__":
    main()
