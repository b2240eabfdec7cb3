"""The sparse method beside `scipy.sparse.linalg.eigsh`, in time and in error.

LOOPFOREST_DATA names the folder of the published files, for GB1.
"""

import os
import time
from pathlib import Path

import numpy as np
from landscapes import rugged, table
from measuring import command, scratch, seconds, show
from scipy import sparse
from scipy.sparse.linalg import eigsh

import loopforest as lf


def exact(blocks, mu):
    distribution = np.ones(1)
    for block in blocks:
        block_result = lf.solve(lf.read_landscape(table(block), mu), method="determinant", tolerance=1e-15)
        distribution = np.outer(distribution, block_result.distribution).ravel()
    return distribution


def by_eigsh(model):
    flows = sparse.csr_array((model.mutation_rates(), (model.graph.targets, model.graph.sources)))
    matrix = (flows + sparse.diags_array(model.growth_rates() - flows.sum(axis=0))).tocsr()
    start = time.perf_counter()
    vector = eigsh(matrix, 1, which="LA", v0=np.ones(len(model.traits)))[1][:, 0]
    return time.perf_counter() - start, vector / vector.sum()


def compare(label, model, true):
    start = time.perf_counter()
    result = lf.solve(model)
    our_seconds = time.perf_counter() - start
    eigsh_seconds, vector = by_eigsh(model)
    our_error = np.abs(result.distribution / true - 1).max()
    eigsh_error = np.abs(vector / true - 1).max()
    show(
        label,
        f"{our_seconds:.1f} s, {our_seconds / eigsh_seconds:.2f} of eigsh; "
        f"error {our_error:.0e}, bound {result.relative_error:.0e}; "
        f"eigsh's error {eigsh_error:.0e}, {np.mean(vector < 0):.0%} negative",
    )


with scratch() as folder:
    blocks, rows = rugged(20)
    for mu in (1e-8, 1e-2, 0.1):
        compare(f"2^20 genotypes, mu = {mu:g}", lf.read_landscape(rows, mu), exact(blocks, mu))

    for loci in (16, 18, 20):
        rows = rugged(loci)[1]
        lines = map("{},{!r}\n".format, rows["genotype"], rows["growth"].tolist())
        (folder / "t.csv").write_text("genotype,growth\n" + "".join(lines))
        import_cost = command(
            "import", "landscape", folder / "t.csv", "--mutation-rate", "1e-8", "-o", folder / "m.toml", "--force"
        )
        solve_cost = command("solve", folder / "m.toml")
        show(
            f"2^{loci}, {loci * 2**loci:,} edges",
            "import {:.1f} s, {:.0f} MiB; solve {:.1f} s, {:.0f} MiB".format(*import_cost, *solve_cost),
        )

    gb1 = Path(os.environ.get("LOOPFOREST_DATA", ""), "large", "Wu2016_GB1.csv")
    if gb1.exists():

        def import_and_solve():
            command("import", "landscape", gb1, "--mutation-rate", "1e-6", "-o", folder / "m.toml", "--force")
            command("solve", folder / "m.toml")

        our_seconds = seconds(import_and_solve)
        model = lf.read_landscape(gb1, 1e-6)
        eigsh_seconds, vector = min((by_eigsh(model) for _ in range(3)), key=lambda run: run[0])
        show(
            "GB1, from the CSV to the answer",
            f"{our_seconds:.1f} s, {our_seconds / eigsh_seconds:.1f} times eigsh, "
            f"of which {np.mean(vector < 0):.0%} are negative",
        )
