import mpmath
import numpy as np
import pytest
from flint import arb, fmpq
from oracles import generator_matrix, leading_eigenvalue

import loopforest as lf
from loopforest.engine.numbers.precision import NeedsPrecision, working_precision
from loopforest.engine.time.periodic import _solve_for_inflow, long_run
from loopforest.engine.time.timeline import Timeline


def assert_encloses(ball, exact):
    assert ball.contains(arb(mpmath.nstr(exact, 100)).mid())
    assert ball.rad() < 1e-8 * abs(ball.mid())


def test_the_balls_hold_the_growth_rate_and_its_derivatives(arithmetic):
    model = lf.Model(
        {"a": "g", "b": 0.5, "c": -2}, [("a", "b", "m"), ("b", "a", 0.2), ("b", "c", 1)], {"g": 1, "m": 0.5}
    )
    timeline = Timeline([(model, fmpq(2)), (model.at({"g": -1}), fmpq(3))], arithmetic)
    solution = long_run(timeline, with_rate_derivatives=True)

    def growth_rate(duration=2, **first_phase):
        first = mpmath.expm(generator_matrix(model, **first_phase) * duration)
        second = mpmath.expm(generator_matrix(model, g=mpmath.mpf(-1)) * 3)
        return mpmath.log(leading_eigenvalue((second * first)[:2, :2])) / (duration + 3)

    step, exact = mpmath.mpf("1e-78"), growth_rate()
    assert_encloses(solution.growth_rate, exact)
    assert_encloses(solution.by_growth[0].values[0, 0], (growth_rate(g=1 + step) - exact) / step)
    assert_encloses(solution.by_mutation[0].values[0, 0], (growth_rate(m=0.5 + step) - exact) / step)
    assert_encloses(solution.by_duration[0], (growth_rate(2 + step) - exact) / step)
    assert solution.founders == [True, True, False]


def test_classes_that_tie_over_a_cycle():
    with pytest.raises(lf.ModelError, match=r"the classes \{a\}, \{b\} tie for the lead"):
        lf.cycle(lf.Model({"a": "s", "b": "-s"}, parameters={"s": 1}), ["1:s=1", "1:s=-1"])


def test_a_cycle_that_no_individual_survives():
    with pytest.raises(lf.QueryError, match="no individual is left"):
        lf.cycle(lf.Model({"a": 1, "b": 0}, [("a", "b", 1)], time="discrete"), [(1, {})])


@pytest.mark.parametrize("root", [0.5, 1])
def test_a_root_that_does_not_exceed_that_of_the_other_traits_gives_no_vector(root):
    ones = np.full((1, 1), arb(1), dtype=object)
    with working_precision(256), pytest.raises(NeedsPrecision):
        _solve_for_inflow(arb(root), ones, ones)
