"""Large rugged landscapes for the benchmarks."""

import itertools

import numpy as np

LOCI_PER_BLOCK = 4


def table(values):
    loci = len(values).bit_length() - 1
    return {"genotype": [format(number, f"0{loci}b") for number in range(len(values))], "growth": values / 10**9}


def rugged(loci):
    """Growth is a sum over blocks of loci, each with random values. So the distribution is the blocks' product."""
    random = np.random.default_rng(0)
    blocks = [random.integers(10**9 // 5, size=2**size) for size in np.diff([*range(0, loci, LOCI_PER_BLOCK), loci])]
    whole = np.zeros(1, dtype=np.int64)
    for block in blocks:
        whole = np.add.outer(whole, block).ravel()
    return blocks, table(whole)


def house_of_cards(loci):
    """Every genotype has a random growth rate of its own."""
    return table(np.random.default_rng(0).integers(10**9, size=2**loci))


def many_alleles(loci):
    """Likewise for sequences of DNA, of which a tenth are missing."""
    random = np.random.default_rng(0)
    names = [name for name in map("".join, itertools.product("ACGT", repeat=loci)) if random.random() > 0.1]
    return {"genotype": names, "growth": random.random(len(names))}
