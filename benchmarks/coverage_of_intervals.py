"""How often the 95% interval of `uncertainty` holds the true mean fitness, and how often it is said to lean high."""

import warnings

import numpy as np
from measuring import show

import loopforest as lf

DATA_SETS, DRAWS, REPLICATES, NOISE, MUTATION_RATE = 120, 400, 3, 0.05, 1e-6


def landscape(replicates):
    """`replicates` has a row a replicate, and a column a genotype."""
    count = replicates.shape[1]
    names = [format(number, f"0{count.bit_length() - 1}b") for number in range(count)]
    return lf.read_landscape({"genotype": names * len(replicates), "growth": replicates.ravel()}, MUTATION_RATE)


def measure(genotypes, tied):
    growth = np.where(np.arange(genotypes) < tied, 1.0, 0.5)
    truth = lf.solve(landscape(growth[None]), method="determinant").mean_fitness
    random = np.random.default_rng(0)
    held = flagged = missed_silently = 0
    for seed in range(DATA_SETS):
        model = landscape(growth + random.normal(0, NOISE, (REPLICATES, genotypes)))
        result = lf.uncertainty(model, draws=DRAWS, seed=seed, method="determinant")
        holds = result.mean_fitness["low"] <= truth <= result.mean_fitness["high"]
        if holds:
            held += 1
        if result.leans_high:
            flagged += 1
        elif not holds:
            missed_silently += 1
    show(
        f"{tied} fittest of {genotypes} genotypes, {DATA_SETS} data sets",
        f"holds the truth in {held}, said to lean in {flagged}, misses with no notice in {missed_silently}",
    )


warnings.simplefilter("ignore", lf.Notice)
for genotypes, tied in ((4, 1), (4, 2), (4, 4), (16, 16)):
    measure(genotypes, tied)
