"""The sparse method beside `scipy.sparse.linalg.eigsh`, in time, memory and error.

LOOPFOREST_DATA names the folder of the published files, for GB1.
"""

import os
import time
import tracemalloc
from pathlib import Path

import numpy as np
from landscapes import house_of_cards, many_alleles, rugged, table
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


def matrix_of(model):
    flows = sparse.csr_array((model.mutation_rates(), (model.graph.targets, model.graph.sources)))
    return (flows + sparse.diags_array(model.growth_rates() - flows.sum(axis=0))).tocsr()


def leading_vector(matrix):
    vector = eigsh(matrix, 1, which="LA", v0=np.ones(matrix.shape[0]))[1][:, 0]
    return vector / vector.sum()


def by_eigsh(model):
    matrix = matrix_of(model)
    start = time.perf_counter()
    vector = leading_vector(matrix)
    return time.perf_counter() - start, vector


def peak_mib(job):
    """Measure what a job allocates at its peak, in a run of its own, as tracing takes time."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def compare_memory(label, model):
    ours = peak_mib(lambda: lf.solve(model))
    matrix = matrix_of(model)
    matrix_mib = (matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes) / 2**20
    theirs = peak_mib(lambda: leading_vector(matrix))
    show(label, f"{ours:.0f} MiB; eigsh {theirs:.0f} MiB, and {matrix_mib:.0f} MiB for its matrix")


def compare_time(label, model):
    our_seconds = seconds(lambda: lf.solve(model), repeats=1)
    show(label, f"{our_seconds:.1f} s, {our_seconds / by_eigsh(model)[0]:.2f} of eigsh")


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
    compare_memory("2^20 genotypes, mu = 0.1, peak memory", lf.read_landscape(rows, 0.1))
    compare_time("2^18 genotypes of random growth, mu = 0.1", lf.read_landscape(house_of_cards(18), 0.1))
    compare_time("90% of 4^9 genotypes of random growth, mu = 0.03", lf.read_landscape(many_alleles(9), 0.03))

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
