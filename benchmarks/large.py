"""The sparse method beside `scipy.sparse.linalg.eigsh`, in time and in error.

LOOPFOREST_DATA names the folder of the published files, for GB1.
"""

import os
import time
from pathlib import Path

import numpy as np
from measuring import command, scratch, seconds, show
from scipy import sparse
from scipy.sparse.linalg import eigsh

import loopforest as lf

LOCI_A_BLOCK = 4


def table(values):
    loci = len(values).bit_length() - 1
    return {"genotype": [format(number, f"0{loci}b") for number in range(len(values))], "growth": values / 10**9}


def rugged(loci):
    """Growth is a sum over blocks of loci, each with random values. So the distribution is the blocks' product."""
    random = np.random.default_rng(0)
    blocks = [random.integers(10**9 // 5, size=2**size) for size in np.diff([*range(0, loci, LOCI_A_BLOCK), loci])]
    whole = np.zeros(1, dtype=np.int64)
    for block in blocks:
        whole = np.add.outer(whole, block).ravel()
    return blocks, table(whole)


def exact(blocks, mu):
    found = np.ones(1)
    for block in blocks:
        own = lf.solve(lf.read_landscape(table(block), mu), method="determinant", tolerance=1e-15)
        found = np.outer(found, own.distribution).ravel()
    return found


def by_eigsh(model):
    flows = sparse.csr_array((model.mutation_rates(), (model.graph.targets, model.graph.sources)))
    matrix = (flows + sparse.diags_array(model.growth_rates() - flows.sum(axis=0))).tocsr()
    start = time.perf_counter()
    vector = eigsh(matrix, 1, which="LA", v0=np.ones(len(model.traits)))[1][:, 0]
    return time.perf_counter() - start, vector / vector.sum()


def compare(label, model, true):
    start = time.perf_counter()
    result = lf.solve(model)
    ours = time.perf_counter() - start
    theirs, vector = by_eigsh(model)
    errors = (
        [f"{np.abs(own / true - 1).max():.0e}" for own in (result.distribution, vector)] if true is not None else "??"
    )
    show(
        label,
        f"{ours:.1f} s, {ours / theirs:.2f} of eigsh; error {errors[0]}, bound {result.relative_error:.0e}; "
        f"eigsh's error {errors[1]}, {np.mean(vector < 0):.0%} negative",
    )


with scratch() as folder:
    blocks, rows = rugged(20)
    for mu in (1e-8, 1e-2, 0.1):
        compare(f"2^20 genotypes, mu = {mu:g}", lf.read_landscape(rows, mu), exact(blocks, mu))

    for loci in (16, 18, 20):
        rows = rugged(loci)[1]
        lines = map("{},{!r}\n".format, rows["genotype"], rows["growth"].tolist())
        (folder / "t.csv").write_text("genotype,growth\n" + "".join(lines))
        made = command(
            "import", "landscape", folder / "t.csv", "--mutation-rate", "1e-8", "-o", folder / "m.toml", "--force"
        )
        solved = command("solve", folder / "m.toml")
        show(
            f"2^{loci}, {loci * 2**loci:,} edges",
            "import {:.1f} s, {:.0f} MiB; solve {:.1f} s, {:.0f} MiB".format(*made, *solved),
        )

    if (gb1 := Path(os.environ.get("LOOPFOREST_DATA", ""), "large", "Wu2016_GB1.csv")).exists():

        def both():
            command("import", "landscape", gb1, "--mutation-rate", "1e-6", "-o", folder / "m.toml", "--force")
            command("solve", folder / "m.toml")

        ours, model = seconds(both), lf.read_landscape(gb1, 1e-6)
        theirs, vector = min((by_eigsh(model) for _ in range(3)), key=lambda found: found[0])
        show(
            "GB1, from the CSV to the answer",
            f"{ours:.1f} s, {ours / theirs:.1f} times eigsh, of which {np.mean(vector < 0):.0%} are negative",
        )
