import mpmath
import numpy as np
import pytest
from landscapes import combinations, has_listed_its_edges, landscape, some_of, with_listed_edges
from oracles import cube

import loopforest as lf
from loopforest.engine.sparse.parameters import parameter_responses
from loopforest.engine.sparse.state import SparseState


def chain(last_growth="0", last_rate="1e-100", **parameters):
    """Each trait is 1e-100 times as common as the one before."""
    growth = {"a": 1, "b": 0, "c": last_growth}
    edges = [("a", "b", "1e-100"), ("b", "a", "1e-100"), ("b", "c", "1e-100"), ("c", "b", last_rate)]
    return lf.Model(growth, edges, parameters)


@pytest.mark.parametrize(
    "model",
    [
        chain(last_growth="1e178 * p", p=0),
        chain(last_rate="1e-100 + 1e78 * p", p=0),
        chain(last_rate="1e-100 + 1e200 * p * 1e200", p=0),
        lf.Model({"a": "exp(p) / (1 + exp(p))", "b": 0}, [("a", "b", 0.1), ("b", "a", 0.1)], {"p": 511}),
    ],
    ids=["rare trait", "rare edge", "steep rate", "slope that cancels"],
)
def test_a_response_survives_factors_that_doubles_cannot_hold(model):
    expected = lf.solve(model, method="determinant").response_parameter["p"]
    assert expected != 0
    assert lf.solve(model, method="sparse").response_parameter["p"] == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_response_below_doubles_is_bounded():
    result = lf.solve(chain(last_growth="2 * p", p=0), method="sparse")
    assert result.response_parameter["p"] == 0
    assert 0 < result.absolute_error < 1e-300
    assert any("response to p is too small" in notice for notice in result.notices)


def test_a_sweep_and_a_control_also_say_that_a_response_is_lost():
    model = chain(last_growth="2 * p", last_rate="1e-100 + q", p=0, q=0)
    with pytest.warns(lf.Notice, match="response to p has few sure digits"):
        lf.sweep(model, {"p": [0]}, method="sparse", include=["response_parameter"])
    steered = lf.control(model, ["p", "q"], method="sparse")
    assert any("response to p is too small" in notice for notice in steered.notices)


@pytest.mark.parametrize("lead", ["1e-3", "1e-5", "1e-9", "1e-111"])
def test_a_response_that_cancels_is_right_or_says_that_it_is_not(lead):
    model = lf.Model({"a": f"1 + {lead}", "b": 1}, [("a", "b", "mu"), ("b", "a", "mu")], {"mu": 1})
    with mpmath.workdps(400):
        exact = float(1 / mpmath.sqrt(1 + mpmath.mpf(lead) ** 2 / 4) - 1)
    result = lf.solve(model, method="sparse")
    response = result.response_parameter["mu"]
    if response == 0:
        assert abs(exact) <= result.absolute_error < 1e-9
    if response != pytest.approx(exact, rel=1e-6, abs=0):
        assert any("response to mu" in notice for notice in result.notices)
    assert response <= 0


def test_a_response_to_a_mutation_that_cancels_is_bounded():
    model = lf.Model({"a": "1 + 1e-40", "b": 1}, [("a", "b", 1), ("b", "a", 1)])
    result, exact = lf.solve(model, method="sparse"), lf.solve(model, method="determinant")
    assert (abs(result.response_mutation - exact.response_mutation) <= result.absolute_error).all()


def test_an_ordinary_landscape_has_no_unproven_zeros():
    result = lf.solve(cube(np.random.default_rng(0).random(512).tolist(), 1e-4))
    assert (result.absolute_error, result.notices) == (0, ())


@pytest.mark.parametrize(("ages", "breeding", "period"), [(300, [300], 300), (300, [120, 300], 60), (300, [7, 300], 1)])
def test_a_long_life_cycle_is_told_its_period(ages, breeding, period):
    edges = [(str(age), str(age + 1), 1) for age in range(1, ages)] + [(str(age), "1", 2) for age in breeding]
    growth = {str(age): (age < ages) + 2 * (age in breeding) for age in range(1, ages + 1)}
    result = lf.solve(lf.Model(growth, edges, time="discrete"))
    periods = [notice.split()[4] for notice in result.notices if "cycles every" in notice]
    assert (result.method, periods) == ("sparse", [str(period)] if period > 1 else [])


def test_a_rate_without_a_derivative_has_no_response_and_a_flat_one_has_zero():
    edges = [("a", "b", "0.1 + sqrt(p)"), ("b", "a", "0.1 + q^2")]
    state = SparseState(lf.Model({"a": 1, "b": 0}, edges, {"p": 0, "q": 0}), 1e-10, lambda share: None)
    responses = state.parameter_responses(["p", "q"])
    np.testing.assert_array_equal(responses.values, [np.nan, 0])
    np.testing.assert_array_equal(responses.sizes, [np.nan, 0])


@pytest.mark.parametrize(("per_generation", "named_growth"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize(
    ("names", "mu"),
    [
        (combinations(6, 5, 6), "1e-3"),
        (combinations(6, 5, 6), "1e-110"),
        (combinations(6, 5, 6), "1e-130"),
        (some_of(combinations(4, 2, 4, 3), 0.5), "1e-3"),
    ],
    ids=["products", "sums that underflow", "extreme rates", "no product"],
)
def test_a_landscape_responds_as_its_listed_edges_do(names, mu, per_generation, named_growth):
    model = landscape(names, "own rates", per_generation=per_generation, named_growth=named_growth, mu=mu)
    state = SparseState(model, 1e-10, lambda share: None)
    parameters = list(model.parameters)
    responses = state.parameter_responses(parameters)
    expected = parameter_responses(with_listed_edges(model), state.by_trait, state.relative_error, parameters)
    assert expected.values[:2].any()
    assert (abs(responses.values - expected.values) <= 1e-14 * expected.sizes).all()
    assert (responses.sizes >= expected.sizes * (1 - 1e-14)).all()
    assert (responses.sizes <= expected.sizes * 1.2).all()


def dense_matrix(model):
    flows = np.zeros((model.graph.n, model.graph.n))
    flows[model.graph.targets, model.graph.sources] = model.mutation_rates()
    return flows + np.diag(model.growth_rates() - flows.sum(axis=0))


@pytest.mark.parametrize("per_generation", [False, True])
def test_the_response_to_a_rate_needs_no_edges_and_is_the_slope_of_mean_fitness(per_generation):
    names = combinations(6, 5, 6)
    model = landscape(names, "own rates", per_generation=per_generation)
    state = SparseState(with_listed_edges(model), 1e-10, lambda share: None)
    unlisted = landscape(names, "own rates", per_generation=per_generation)
    [response] = parameter_responses(unlisted, state.by_trait, state.relative_error, ["mu"]).values
    assert not has_listed_its_edges(unlisted)
    lower, higher = (
        np.linalg.eigvals(dense_matrix(model.at({"mu": mu}))).real.max() for mu in ("0.999e-3", "1.001e-3")
    )
    assert response == pytest.approx((higher - lower) / 2e-6, rel=1e-6)
