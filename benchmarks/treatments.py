"""Time courses in solves, and the search of cycles beside a loop over SciPy.

Time courses on large landscapes stand beside SciPy's `expm_multiply`, which gives no bound and no takeovers.
LOOPFOREST_DATA names the folder of the published files, for GB1.
"""

import os
from pathlib import Path

import numpy as np
from measuring import command, matrix, scratch, seconds, show
from scipy import sparse
from scipy.linalg import eig, expm
from scipy.sparse.linalg import expm_multiply

import loopforest as lf

steps = [(str(a), str(b), 1e-8) for k in range(127) for a, b in ((k, k + 1), (k + 1, k))]
chain = lf.Model({str(k): 1 - k / 128 for k in range(128)}, steps)
values = np.random.default_rng(0).random(256)
cube = lf.read_landscape({"genotype": [format(k, "08b") for k in range(256)], "growth": values}, 1e-8)
for label, model, when in (
    ("Chain of 128, 20 steps to time 100", chain, {"until": 100}),
    ("256 genotypes, ten uneven times to 1,000", cube, {"times": [0.1, 0.7, 2, 5, 13, 40, 90, 250, 600, 1000]}),
    ("256 genotypes, 20 steps to time 100,000", cube, {"until": 100_000}),
):
    elapsed = seconds(lambda model=model, when=when: lf.simulate(model, model.traits[0], **when))
    show(label, f"{elapsed:.2f} s, {elapsed / seconds(lambda model=model: lf.solve(model)):.1f} solves")

tem = lf.read_landscape(lf.examples()["mira-2015"], 1e-8, value_column="*")
ranking = lf.optimize(tem, cycle=4, duration=12).ranking
rates = {name: matrix(tem.at(None, name)) for name in tem.conditions}


def growth_by_scipy(step):
    products = (np.linalg.multi_dot([step(name) for name in row["cycle"][::-1]]) for row in ranking)
    return [np.log(eig(product, right=False).real.max()) / 48 for product in products]


cached_steps = {name: expm(12 * generator) for name, generator in rates.items()}
elapsed = seconds(lambda: lf.optimize(tem, cycle=4, duration=12).ranking)
loop_seconds = seconds(lambda: growth_by_scipy(lambda name: expm(12 * rates[name])), 1)
cached_seconds = seconds(lambda: growth_by_scipy(cached_steps.get), 1)
show(
    f"{len(ranking):,} cycles of four",
    f"{elapsed:.2f} s; the loop {loop_seconds / elapsed:.0f} times, with 15 expm in all {cached_seconds / elapsed:.0f}",
)


def course_by_scipy(model, start, until):
    """Build R + M from the listed edges, and give the frequencies at the last of 20 equal steps."""
    n, graph = len(model.traits), model.graph
    flows = sparse.csr_array((model.mutation_rates(), (graph.targets, graph.sources)), shape=(n, n))
    generator = flows + sparse.diags_array(model.growth_rates() - flows.sum(axis=0))
    numbers = np.eye(1, n, model.traits.index(start))[0]
    if model.time == "discrete":
        for _ in range(until):
            numbers = generator @ numbers
    else:
        numbers = expm_multiply(generator, numbers, start=0, stop=until, num=21)[-1]
    return numbers / numbers.sum()


def compare_course(label, model, start, until):
    courses = []
    elapsed = seconds(lambda: courses.append(lf.simulate(model, start, until=until).distribution[-1]), 1)
    by_scipy = seconds(lambda: courses.append(course_by_scipy(model, start, until)), 1)
    gap = np.abs(courses[0] - courses[1]).max()
    show(label, f"{elapsed:.2f} s, {elapsed / by_scipy:.2f} of SciPy's time; frequencies differ by {gap:.0e}")


names = [format(k, "018b") for k in range(2**18)]
large_cube = lf.read_landscape({"genotype": names, "growth": np.random.default_rng(0).random(2**18)}, 1e-3)
compare_course("2^18 genotypes, 20 steps to time 100", large_cube, names[0], 100)

gb1 = Path(os.environ.get("LOOPFOREST_DATA", ""), "large", "Wu2016_GB1.csv")
if gb1.exists():
    with scratch() as folder:
        rates_file, factors_file = folder / "rates.toml", folder / "factors.toml"
        command("import", "landscape", gb1, "--mutation-rate", 1e-6, "-o", rates_file)
        command("import", "landscape", gb1, "--mutation-rate", 1e-6, "--per-generation", "-o", factors_file)
        compare_course("GB1, 20 steps to time 20", lf.load_model(rates_file), "VDGV", 20)
        compare_course("GB1 per generation, 200 generations", lf.load_model(factors_file), "VDGV", 200)
        continuous, _ = command("solve", rates_file)
        elapsed, memory = command("solve", factors_file)
        show(
            "GB1 per generation, a whole solve",
            f"{elapsed:.1f} s, {memory:,.0f} MiB; {elapsed / continuous:.1f} times that in continuous time",
        )
