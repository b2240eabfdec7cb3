import numpy as np
import pytest
from flint import fmpq
from landscapes import combinations, double_mutants, has_listed_its_edges, landscape, some_of, with_listed_edges

import loopforest as lf
from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray
from loopforest.engine.time.landscape_flow import LandscapeFlow, stepping_flow

CUBE = combinations(*[2] * 9)


@pytest.mark.parametrize("per_generation", [False, True])
@pytest.mark.parametrize(
    ("names", "rule"),
    [(CUBE, "no way back"), (some_of(combinations(7, 8, 9), 0.9), "own rates"), (double_mutants(5, 12), "one rate")],
    ids=["cube", "holes", "scan"],
)
def test_a_course_and_its_takeovers_are_those_of_the_listed_edges(names, rule, per_generation):
    model = landscape(names, rule, per_generation=per_generation)
    course = lf.simulate(model, names[0], times=[1, 7, 30])
    assert not has_listed_its_edges(model)
    listed = lf.simulate(with_listed_edges(model), names[0], times=[1, 7, 30])
    error = course.relative_error + listed.relative_error
    assert error < 1e-10
    np.testing.assert_allclose(course.distribution, listed.distribution, rtol=error, atol=0)
    np.testing.assert_allclose(course.log_population, listed.log_population, rtol=error, atol=0)
    assert course.notices == listed.notices
    assert listed.takeovers
    for takeover, expected in zip(course.takeovers, listed.takeovers, strict=True):
        assert (takeover.trait, takeover.time) == (expected.trait, pytest.approx(expected.time, rel=1e-8))


@pytest.mark.parametrize("mu", ["1e-3", "0.11111111", "1/9"])
def test_generations_are_within_their_roundings_of_exact_fractions(mu):
    """At the higher rates nearly all offspring are mutants, or all, and the diagonal cancels."""
    model = landscape(CUBE, per_generation=True, mu=mu)
    flow = stepping_flow(model, NonnegativeArithmetic(DOUBLE))
    assert isinstance(flow, LandscapeFlow)
    growth, rates = model.precise_rates()
    edges = list(zip(model.graph.sources.tolist(), model.graph.targets.tolist(), rates, strict=True))
    exact, state = [fmpq(trait == 0) for trait in range(512)], ScaledArray(np.eye(512, 1))
    for _ in range(4):
        later = [factor * number for factor, number in zip(growth, exact, strict=True)]
        for source, target, rate in edges:
            later[source] -= rate * exact[source]
            later[target] += rate * exact[source]
        exact, state = later, flow.series(state, fmpq(1)).total
        for value, expected in zip(state.values[:, 0].tolist(), exact, strict=True):
            computed = fmpq(*value.as_integer_ratio()) * fmpq(2) ** state.power
            assert abs(computed - expected) <= expected * fmpq(state.roundings, 2**53)
    assert any(exact)


@pytest.mark.parametrize("per_generation", [False, True])
def test_underflow_is_noticed_and_left_to_wider_numbers(per_generation):
    model = landscape(CUBE, per_generation=per_generation, mu="1e-60")
    flow, state = stepping_flow(model, NonnegativeArithmetic(DOUBLE)), ScaledArray(np.eye(512, 1))
    assert isinstance(flow, LandscapeFlow)
    with pytest.raises(OutOfRange):
        for _ in range(9):
            state = flow.series(state, flow.step).total
    course, listed = (lf.simulate(each, CUBE[0], times=[9]) for each in (model, with_listed_edges(model)))
    np.testing.assert_array_equal(course.distribution, listed.distribution)
