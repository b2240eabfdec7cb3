"""Wide models with many slow modes, in which no two traits are alike."""

from decimal import Decimal
from functools import reduce
from itertools import product

import numpy as np
import pytest
from oracles import assert_honest, cube, eigenproblem, random_model, worst_error

import loopforest as lf
from loopforest.engine.sparse import guess, multilevel, search
from loopforest.engine.sparse.state import SparseState

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")


@pytest.fixture(autouse=True)
def as_if_wide(monkeypatch, search_alone):
    monkeypatch.setattr(search, "is_narrow", lambda flows, generous=False: False)


def locus(rate, back=None, effect="0"):
    """A block is a list of growth rates and a list of edges."""
    return ["0", effect], [(0, 1, f"{rate:.3g}"), (1, 0, f"{0.37 * rate if back is None else back:.3g}")]


def graded_loci(count, slowest, effect=0.0):
    rates = np.geomspace(0.1, slowest, count)
    return [locus(rate, effect=f"{effect * (k + 1):.3g}") for k, rate in enumerate(rates)]


def ring(size, rate, seed, effects=0.0):
    rng = np.random.default_rng(seed)
    growth = [f"{effects * rng.random():.3g}" for _ in range(size)]
    pairs = [(k, (k + step) % size) for k in range(size) for step in (1, -1)]
    return growth, [(source, target, f"{rate * rng.uniform(0.1, 1):.3g}") for source, target in pairs]


def independent_blocks(blocks):
    """The model in which the blocks mutate independently and their growth rates add."""
    traits = list(product(*(range(len(growth)) for growth, _ in blocks)))
    growth = {
        str(trait): str(sum(Decimal(block[0][state]) for block, state in zip(blocks, trait, strict=True)))
        for trait in traits
    }
    edges = [
        (str(trait), str((*trait[:k], target, *trait[k + 1 :])), rate)
        for trait in traits
        for k, (_, block_edges) in enumerate(blocks)
        for source, target, rate in block_edges
        if trait[k] == source
    ]
    return lf.Model(growth, edges)


def solved(model):
    return SparseState(model, 1e-10, lambda share: None)


SELECTED = locus(0.01, effect="0.1")
FAMILIES = {
    "neutral loci with back rates": [SELECTED, *graded_loci(8, 1e-10)],
    "nearly neutral loci": [SELECTED, *graded_loci(8, 1e-10, effect=1e-11)],
    "epistasis": [SELECTED, *graded_loci(5, 1e-7), ring(4, 1e-9, 0, 1e-9), ring(3, 1e-10, 1, 1e-10)],
    "a locus that never mutates back": [locus(0.01, back=0, effect="-0.1"), *graded_loci(8, 1e-10)],
    "islands": [ring(4, 0.1, 0, 0.1), ring(4, 0.1, 1), ring(6, 1e-6, 2), ring(7, 1e-9, 3, 1e-9)],
    "islands that doubles cannot join": [SELECTED, *graded_loci(6, 1e-7), locus(1e-20)],
    "many islands and no mode between": [ring(4, 0.1, 0, 0.1), ring(3, 0.1, 1), ring(6, 1e-16, 2, 1e-16)],
}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_bound_covers_the_product_of_the_blocks(family):
    blocks = FAMILIES[family]
    state = solved(independent_blocks(blocks))
    alone = [eigenproblem(independent_blocks([block])) for block in blocks]
    assert state.system.eigenvectors is not None
    assert state.relative_error <= 1e-10
    assert worst_error([state.mean_fitness], [sum(block.mean_fitness for block in alone)]) <= state.relative_error
    for name in BY_TRAIT:
        exact = reduce(np.kron, [np.array(list(getattr(block, name)), dtype=object) for block in alone])
        assert worst_error(state.by_trait[name].doubles(), exact) <= state.relative_error


@pytest.mark.parametrize("seed", range(4, 12))
def test_aggregation_solves_small_models_of_any_shape(seed, monkeypatch):
    def stall(*arguments):
        raise multilevel.Stalled

    monkeypatch.setattr(guess, "_guess_among_candidates", stall)
    monkeypatch.setattr(multilevel, "_MAX_COARSEST_TRAITS", 2)
    model = random_model(seed, 8, low=-12, high=2, connected=seed % 3 > 0, density=0.3)
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_a_column_that_stalls_starts_the_search_again(monkeypatch):
    monkeypatch.setattr(multilevel, "_SHORT_RUN", 1)
    model = independent_blocks([ring(5, 0.1, 0, 0.1), locus(1e-3)])
    state = solved(model)
    assert state.system.eigenvectors is not None
    exact = eigenproblem(model).distribution
    assert worst_error(state.by_trait["distribution"].doubles(), exact) <= state.relative_error <= 1e-10


@pytest.mark.parametrize("mu", [1e-6, 1e-2, 0.3])
def test_a_rugged_landscape_needs_no_aggregation(mu):
    assert solved(cube(np.random.default_rng(0).random(1024).tolist(), mu)).system.eigenvectors is None
