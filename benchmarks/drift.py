"""Time walks with drift, and compare passage times with deeptime's on the 15 antibiotics of Mira et al.

Needs the extra `peers`. The exact times come from mpmath, with enough digits for the subtractions of a plain solve.
"""

import itertools
import time
import warnings

import mpmath as mp
import numpy as np
from deeptime.markov.tools.analysis import mfpt
from measuring import show

import loopforest as lf


def cpu_seconds(job, *arguments, **options):
    start = time.process_time()
    result = job(*arguments, **options)
    return result, time.process_time() - start


def rugged_landscape(loci):
    growth = np.random.default_rng(loci).uniform(1, 2, 2**loci).round(6)
    names = [f"{number:0{loci}b}" for number in range(2**loci)]
    mutations = [(names[k], names[k ^ (1 << locus)], 1e-12) for k in range(2**loci) for locus in range(loci)]
    return lf.Model(dict(zip(names, growth.tolist(), strict=True)), mutations)


def substitution_rates(model, population):
    """Build Kimura's rates in mpmath, with the sources as rows and minus the outflows on the diagonal."""
    growth = [mp.mpf(str(value)) for value in model.growth_rates()]
    rates = mp.zeros(len(growth))
    for (source, target), mutation_rate in zip(model.graph.edges, model.mutation_rates(), strict=True):
        s = growth[target] - growth[source]
        fixation = population * mp.expm1(-2 * s) / mp.expm1(-2 * population * s) if s else 1
        rates[source, target] = mp.mpf(str(mutation_rate)) * fixation
        rates[source, source] -= rates[source, target]
    return rates


def exact_time(rates, start, goal):
    others = [trait for trait in range(rates.rows) if trait != goal]
    minor = mp.matrix([[-rates[source, target] for target in others] for source in others])
    return mp.lu_solve(minor, mp.ones(len(others), 1))[others.index(start)]


def time_by_deeptime(rates, start, goal):
    """deeptime takes the chances of one step, so time passes in steps of the shortest mean stay."""
    step = 1 / np.abs(rates).max()
    try:
        with warnings.catch_warnings(action="ignore"):
            return mfpt(np.eye(len(rates)) + step * rates, goal)[start] * step
    except np.linalg.LinAlgError:
        return np.nan


def compare(population):
    """Find the mean time from the wild type to the fittest other genotype, under each antibiotic."""
    landscapes = lf.read_landscape(lf.examples()["mira-2015"], "1e-8", value_column="*")
    errors, peer_times, peer_errors = [], [], []
    our_seconds = peer_seconds = 0
    for antibiotic in landscapes.condition_names:
        model = landscapes.at(condition=antibiotic)
        start = model.traits.index("0000")
        goal = next(int(trait) for trait in np.argsort(-model.growth_rates()) if trait != start)
        rates = substitution_rates(model, population)
        exact = exact_time(rates, start, goal)
        walk, spent = cpu_seconds(lf.walk, model, "0000", population=population, to=[model.traits[goal]], top=1)
        our_seconds += spent
        if np.isinf(walk.mean_time):
            errors.append(abs(walk.to_dict()["log10"]["mean_time"] / mp.log10(exact) - 1))
        else:
            errors.append(abs(walk.mean_time / exact - 1))
        peer_time, spent = cpu_seconds(time_by_deeptime, np.array(rates.tolist(), dtype=float), start, goal)
        peer_seconds += spent
        peer_times.append(peer_time)
        peer_errors.append(abs(peer_time / exact - 1))
    show(
        f"15 antibiotics, N = {population:,}: loopforest",
        f"{sum(error < 1e-10 for error in errors)} within 1e-10, worst {float(max(errors)):.1e}, {our_seconds:.2f} s",
    )
    show(
        f"15 antibiotics, N = {population:,}: deeptime",
        f"{sum(error < 1e-10 for error in peer_errors)} within 1e-10, "
        f"{sum(error < 0.01 for error in peer_errors)} within 1%, {sum(value < 0 for value in peer_times)} negative, "
        f"{np.isnan(peer_times).sum()} failed, {peer_seconds:.3f} s",
    )


if __name__ == "__main__":
    for population in (100, 1000):
        with mp.workdps(100 + 4 * population):
            compare(population)
    for loci, population in itertools.product((10, 11), (100, 10**6)):
        walk, spent = cpu_seconds(lf.walk, rugged_landscape(loci), "0" * loci, population=population, to=["1" * loci])
        show(f"{2**loci:,} genotypes, N = {population:,}", f"{spent:.1f} s, proven error {walk.relative_error:.1e}")
