import mpmath
import oracles
import pytest

import loopforest as lf
from loopforest.engine.numerics.spectrum import MAX_TRAITS, check_size, spectrum

pytestmark = pytest.mark.usefixtures("precision")


@pytest.mark.parametrize("seed", range(12))
def test_balls_hold_the_eigenproblem(seed, assert_encloses):
    model = oracles.random_model(seed, low=-12, high=1)
    exact = oracles.eigenproblem(model)
    result = spectrum(model)
    assert_encloses([result.mean_fitness], [exact.mean_fitness], 1e-30)
    assert_encloses(result.loops, [exact.mean_fitness - oracles.value(rate, model) for rate in model.growth], 1e-30)
    assert exact.response_growth[result.anchor] == max(exact.response_growth)
    for balls, vector in ((result.right, exact.distribution), (result.left, exact.reproductive_value)):
        assert_encloses([ball / balls[0] for ball in balls], [entry / vector[0] for entry in vector], 1e-30)


def test_traits_outside_the_leading_class_have_exact_zeros(assert_encloses):
    mutations = [("above", "a", 1), ("a", "b", 1), ("b", "a", 2), ("b", "below", 1), ("below", "a", 0)]
    model = lf.Model({"above": 1, "a": 5, "b": 3, "below": 0}, mutations)
    result = spectrum(model)
    assert result.leading == (1, 2)
    assert result.right[0] == 0 and result.left[3] == 0
    assert result.right[3] > 0 and result.left[0] > 0
    assert_encloses([result.mean_fitness], [2 + mpmath.sqrt(6)], 1e-60)


def test_equal_growth_rates_give_loops_of_exactly_zero():
    result = spectrum(lf.Model({"a": "1/3", "b": "1/3"}, [("a", "b", 1), ("b", "a", 1)]))
    assert result.loops == [0, 0]
    assert result.anchor == 0


def test_classes_that_tie_are_refused():
    with pytest.raises(lf.ModelError, match=r"\{a\}, \{b\} tie for the lead, each growing at 1,"):
        spectrum(lf.Model({"a": 2, "b": 1}, [("a", "b", 1)]))


def test_too_many_traits_are_refused_with_a_remedy():
    check_size(MAX_TRAITS)
    with pytest.raises(lf.ModelError, match=r"257 traits.*`read_landscape\(\.\.\., between=\(A, B\)\)` cuts out"):
        check_size(MAX_TRAITS + 1)
