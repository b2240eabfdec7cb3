"""Time courses in solves, and the search of cycles beside a loop over SciPy."""

import numpy as np
from measuring import matrix, seconds, show
from scipy.linalg import eig, expm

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
