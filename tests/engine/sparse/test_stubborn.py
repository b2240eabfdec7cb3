"""Models with equal peaks or slow mixing, which take one of the remedies for a search that gives up."""

import numpy as np
import pytest
import stubborn_models as families
from oracles import assert_honest, eigenproblem

import loopforest as lf
from loopforest.engine.sparse import steady
from loopforest.engine.sparse.state import SparseState

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")


def assert_as_determinants(model):
    result, exact = lf.solve(model, method="sparse"), lf.solve(model, method="determinant")
    assert result.relative_error <= 1e-10
    bound = result.relative_error + exact.relative_error
    for name in (*BY_TRAIT, "mean_fitness"):
        np.testing.assert_allclose(getattr(result, name), getattr(exact, name), rtol=bound, atol=0)


@pytest.mark.parametrize("name", families.SOLVABLE)
def test_each_family_agrees_with_determinants(name):
    assert_as_determinants(families.SOLVABLE[name](32))


@pytest.mark.parametrize("spread", ["1e-14", "1e-19"])
@pytest.mark.parametrize("mu", ["1e-3", "1e-30"])
def test_many_peaks_that_nearly_tie_agree_with_determinants(spread, mu):
    assert_as_determinants(families.ring(40, spread, period=4, mu=mu))


def test_a_ring_of_equal_peaks_repeats_one_period():
    result = lf.solve(families.ring(300))
    period = eigenproblem(families.ring(10))
    period.distribution = [share / 30 for share in period.distribution] * 30
    period.reproductive_value *= 30
    assert_honest(result, period, BY_TRAIT[:2])


def test_a_chain_just_past_the_limit_of_determinants_is_solved():
    """The peak that is nearer to its end of the chain loses fewer lineages, and takes nearly all."""
    model = families.mirror_chain(257, offset=1)
    result = lf.solve(model)
    assert result.relative_error <= 1e-10
    assert result.anchor == "t193"
    # A lone peak of height s on an endless chain grows at sqrt(s² + 4 mu²) − 2 mu above the rest.
    assert result.mean_fitness == pytest.approx(0.9 + np.hypot(0.1, 0.02) - 0.02, rel=1e-13)


def test_a_long_search_is_stopped_for_elimination(monkeypatch):
    def endless_search(system, *arguments):
        while True:
            system.work.spend(1e7)

    monkeypatch.setattr(steady, "_steady_by_search", endless_search)
    model = families.ring(8, spread="1e-3", period=3)
    shares = []
    state = SparseState(model, 1e-10, shares.append)
    assert max(shares) < 0.05
    exact = eigenproblem(model)
    assert state.mean_fitness == pytest.approx(float(exact.mean_fitness), rel=state.relative_error)


def test_a_large_model_is_lumped_once_the_search_gives_up(monkeypatch):
    monkeypatch.setattr(steady, "_should_lump_first", lambda system: system.n < 10)
    monkeypatch.setattr(steady, "elimination_cost", lambda system: np.inf)
    assert_as_determinants(families.ring(60, mu="1e-30"))


def test_edges_in_any_order_are_taken():
    model = families.torus(1600, spread="1e-5")
    order = np.random.default_rng(0).permutation(len(model.edges))
    sources, targets = model.graph.sources[order], model.graph.targets[order]
    rates = np.where(sources < targets, "1e-3", "1.0e-3")
    shuffled = lf.solve(families.listed(model.growth.texts, sources, targets, rates))
    np.testing.assert_allclose(shuffled.distribution, lf.solve(model).distribution, rtol=2e-10)
