"""Seeded families of models on which a plain iteration gives up: equal peaks, slow mixing and ties.

Each family takes a rough number of traits. Growth rates are texts, so that peaks can differ by less than a double can.
"""

from decimal import Decimal
from functools import partial
from math import isqrt

import numpy as np

import loopforest as lf
from loopforest.engine.models.edges import LandscapeEdges, ListedEdges
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.models.rates import Rates


def listed(growth, sources, targets, rates):
    """A model with the traits t0, t1, ... `rates` is one text for all edges, or one for each."""
    texts, codes = np.unique(np.broadcast_to(rates, len(sources)), return_inverse=True)
    graph = BasicGraph(len(growth), np.array(sources, dtype=np.int32), np.array(targets, dtype=np.int32))
    edges = ListedEdges(graph, Rates(texts.tolist(), codes))
    return lf.Model.of_columns([f"t{i}" for i in range(len(growth))], list(map(str, growth)), edges)


def both_ways(growth, first, second, mu):
    return listed(growth, np.append(first, second), np.append(second, first), mu)


def landscape(growth, mu, back=None, locus_rates=()):
    """Genotype i, written in bits, grows at `growth[i]`. The last loci take the `locus_rates`."""
    loci = len(growth).bit_length() - 1
    names = [format(i, f"0{loci}b") for i in range(len(growth))]
    genotypes = Genotypes.of_sequences(names, "0" * loci)
    rates = {locus.name: rate for locus, rate in zip(genotypes.loci[::-1], locus_rates, strict=False)}
    return lf.Model.of_columns(names, list(map(str, growth)), LandscapeEdges(genotypes, "0" * loci, mu, back, rates))


def loci_for(n):
    """The fewest loci that give at least n genotypes."""
    return (n - 1).bit_length()


def peaks(is_peak, spread, seed):
    """Peaks grow at 1, less a random share of `spread`, and other traits at 0."""
    shares = np.random.default_rng(seed).integers(10**8, size=len(is_peak)).tolist()
    return [1 - Decimal(spread) * share / 10**8 if peak else 0 for peak, share in zip(is_peak, shares, strict=True)]


def ring(n, spread="0", period=10, mu="1e-3", seed=0):
    traits = np.arange(-(-n // period) * period)
    return both_ways(peaks(traits % period == 0, spread, seed), traits, np.roll(traits, -1), mu)


def torus(n, spread="0", period=4, mu="1e-3", seed=0):
    side = -(-(isqrt(n - 1) + 1) // period) * period
    grid = np.arange(side**2).reshape(side, side)
    is_peak = (grid // side % period == 0) & (grid % period == 0)
    neighbours = np.append(np.roll(grid, 1, axis=0), np.roll(grid, 1, axis=1))
    return both_ways(peaks(is_peak.ravel(), spread, seed), np.append(grid, grid), neighbours, mu)


def mirror_chain(n, offset=0, mu="1e-2"):
    """Two equal peaks, a quarter of the way from each end. The second is moved by `offset`."""
    growth = ["0.9"] * n
    growth[n // 4] = growth[n - 1 - n // 4 + offset] = "1"
    return both_ways(growth, np.arange(n - 1), np.arange(1, n), mu)


def ladder(n, spread="0", period=10, mu="1e-3", seed=0):
    """Two joined chains with open ends, which have their peaks on alternate sides."""
    rails = np.arange(n + n % 2).reshape(-1, 2)
    is_peak = np.isin(rails.ravel() % (2 * period), [0, period | 1])
    first, second = np.append(rails[:-1], rails[:, 0]), np.append(rails[1:], rails[:, 1])
    return both_ways(peaks(is_peak, spread, seed), first, second, mu)


def tree(n, spread="0", mu="1e-3", seed=0):
    """A binary tree, filled level by level, whose leaves are its peaks."""
    children = np.arange(1, n)
    return both_ways(peaks(np.arange(n) >= n // 2, spread, seed), (children - 1) // 2, children, mu)


def neutral_rates(n):
    """From 1e-1 to 1e-10, for all loci but two."""
    return [f"{rate:.0e}" for rate in np.logspace(-1, -10, loci_for(n) - 2)]


def neutral_loci(n, back=None, effect="0", seed=0):
    """Two selected loci, and others that each cost a random share of `effect` and mutate at the `neutral_rates`."""
    growth = [Decimal(value) for value in ("0", "-0.1", "-0.1", "-0.2")]
    for share in np.random.default_rng(seed).integers(1, 1000, size=loci_for(n) - 2).tolist():
        growth = [value - cost for value in growth for cost in (0, Decimal(effect) * share / 1000)]
    return landscape(growth, "1e-3", back, neutral_rates(n))


def egg_box(n, spread="0", mu="1e-3", seed=0):
    """Every genotype with an even number of changes is a peak."""
    return landscape(peaks([i.bit_count() % 2 == 0 for i in range(2 ** loci_for(n))], spread, seed), mu)


def scattered_peaks(n, count, mu="1e-3", seed=0):
    """So many equal peaks, placed at random on a flat landscape."""
    size = 2 ** loci_for(n)
    return landscape((np.random.default_rng(seed).permutation(size) < count).astype(int).tolist(), mu)


def tied_copies(n, link=None, seed=0):
    """Two copies of a rugged chain. With `link`, one feeds the other at that rate, and grows faster to make up."""
    half = (n + 1) // 2
    growth = [Decimal(value) / 1000 for value in np.random.default_rng(seed).permutation(half).tolist()]
    steps = np.append(np.arange(half - 1), np.arange(half, 2 * half - 1))
    sources, targets, rates = [*steps, *(steps + 1)], [*(steps + 1), *steps], ["0.1"] * (2 * len(steps))
    if link is None:
        return listed(growth * 2, sources, targets, rates)
    return listed([growth[0] + Decimal(link), *growth[1:], *growth], [*sources, 0], [*targets, half], [*rates, link])


def lone_trait_and_neutral_class(n, seed=0):
    """A trait by itself, and a chain with random rates in which every trait grows as fast as that one."""
    steps = np.arange(1, n - 1)
    rates = [f"0.{digits}" for digits in np.random.default_rng(seed).integers(10, 100, size=2 * len(steps))]
    return listed(["1"] * n, np.append(steps, steps + 1), np.append(steps + 1, steps), rates)


SOLVABLE = {
    "ring": ring,
    "ring, peaks within 1e-3": partial(ring, spread="1e-3"),
    "ring, peaks within 1e-14": partial(ring, spread="1e-14"),
    "torus": torus,
    "torus, peaks within 1e-8": partial(torus, spread="1e-8"),
    "torus, peaks within 1e-14": partial(torus, spread="1e-14"),
    "mirror chain": mirror_chain,
    "mirror chain, off by one": partial(mirror_chain, offset=1),
    "ladder": ladder,
    "tree": tree,
    "tree, peaks within 1e-10": partial(tree, spread="1e-10"),
    "neutral loci": neutral_loci,
    "neutral loci, back rate": partial(neutral_loci, back="1e-6"),
    "nearly neutral loci": partial(neutral_loci, effect="1e-9"),
    "egg box": egg_box,
    "egg box, peaks within 1e-8": partial(egg_box, spread="1e-8"),
    "2 scattered peaks": partial(scattered_peaks, count=2),
    "20 scattered peaks": partial(scattered_peaks, count=20),
    "200 scattered peaks": partial(scattered_peaks, count=200),
}
TIED = {
    "tied copies": tied_copies,
    "tied copies, one upstream": partial(tied_copies, link="0.01"),
    "lone trait and neutral class": lone_trait_and_neutral_class,
}
