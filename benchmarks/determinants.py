"""Solve large landscapes by determinants, beside mpmath's eigensolver."""

import random

import mpmath
from measuring import example, matrix, seconds, show

import loopforest as lf


def landscape(loci, growth):
    names = [f"{genotype:0{loci}b}" for genotype in range(2**loci)]
    edges = [(name, names[genotype ^ 1 << locus], "mu") for genotype, name in enumerate(names) for locus in range(loci)]
    return lf.Model({name: growth(name) for name in names}, edges, {"mu": 1e-8})


mpmath.mp.dps = 100
five = example("aspergillus-5-loci")
our_seconds = seconds(lambda: lf.solve(five, method="determinant"))
mpmath_seconds = seconds(lambda: mpmath.eig(mpmath.matrix(matrix(five).tolist()), left=True), 1)
show(
    "32 genotypes",
    f"{our_seconds * 1000:.0f} ms; mpmath.eig at 100 digits takes {mpmath_seconds / our_seconds:.0f} times as long",
)

rng = random.Random(0)
rugged = landscape(8, lambda name: round(rng.random(), 6))
symmetric = landscape(8, lambda name: 0 if "1" in name else 1)
for label, model, filter in (
    ("256 genotypes, random growth rates", rugged, None),
    ("256 genotypes, one peak on a plain", symmetric, None),
    ("256 genotypes, random, --max-edges 4", rugged, lf.Filter(max_edges=4)),
):
    show(label, f"{seconds(lambda model=model, filter=filter: lf.solve(model, filter), 1):.1f} s")
