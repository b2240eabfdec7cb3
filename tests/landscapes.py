"""Seeded landscapes of every kind that has a product of its own, and their twins with listed edges."""

import itertools

import numpy as np

import loopforest as lf
from loopforest.engine.models.edges import LandscapeEdges, ListedEdges
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.rates import Rates

LETTERS = "ACDEFGHIKLMNPQRSTVWY"
PARAMETERS = {"mu": "1e-3", "back": "1/700"}
# Each is the rate back to the reference, and the rates of single loci.
RULES = {
    "one rate": (None, {}),
    "own rates": ("back", {"1": "mu / 3", "2": "0", "3": "mu * back"}),
    "no way back": ("0", {}),
}


def combinations(*allele_counts):
    return ["".join(letters) for letters in itertools.product(*(LETTERS[:count] for count in allele_counts))]


def double_mutants(loci, alleles):
    names = set()
    for first, second in itertools.combinations(range(loci), 2):
        for pair in itertools.product(LETTERS[:alleles], repeat=2):
            letters = ["A"] * loci
            letters[first], letters[second] = pair
            names.add("".join(letters))
    return sorted(names)


def some_of(names, share, seed=0):
    """Keep a share of the names, in a random order."""
    return np.random.default_rng(seed).permutation(names)[: int(share * len(names))].tolist()


def landscape(names, rule="one rate", *, per_generation=False, named_growth=False, **parameters):
    """About one genotype in twenty has a growth rate of 0."""
    values = np.random.default_rng(len(names)).uniform(-0.1, 2, len(names)).clip(0)
    growth = [f"{value:.4f}" for value in values]
    parameters = PARAMETERS | parameters
    if named_growth:
        parameters |= {f"w_{name}": text for name, text in zip(names, growth, strict=True)}
        growth = [f"w_{name}" for name in names]
    reference = "A" * len(names[0])
    genotypes = Genotypes.of_sequences(names, reference)
    edges = LandscapeEdges(genotypes, reference, "mu", *RULES[rule], growth if per_generation else None)
    return lf.Model.of_columns(names, growth, edges, parameters, time="discrete" if per_generation else "continuous")


def with_listed_edges(model):
    edges = ListedEdges(model.graph, Rates(list(model.rates.texts), model.rates.codes))
    return lf.Model.of_columns(model.traits, model.growth.texts, edges, model.settings.texts, time=model.time)


def has_listed_its_edges(model):
    return "_listed" in vars(model.edges)
