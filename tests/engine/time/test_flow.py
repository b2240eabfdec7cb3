import mpmath
import pytest
from flint import fmpq
from oracles import generator_matrix, random_model

import loopforest as lf
from loopforest.engine.numbers.floating import DOUBLE, LONG_DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.timeline import DiesOut, Timeline, check_alive


def column(arithmetic, numbers):
    return ScaledArray(arithmetic.convert([fmpq(number) for number in numbers])[:, None])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("thousandths", [1, 41_300])
def test_every_entry_of_the_exponential_keeps_its_digits(arithmetic, assert_within_bound, seed, thousandths):
    model = random_model(seed, 4, low=-15, high=0.5)
    exact = mpmath.expm(generator_matrix(model) * thousandths / 1000)
    assert_within_bound(Flow(model, arithmetic).propagator(fmpq(thousandths, 1000)), exact)


def test_discrete_steps_with_a_diagonal_that_cancels(arithmetic, assert_within_bound):
    model = lf.Model({"a": "1 + 1e-20", "b": 0.5}, [("a", "b", 1), ("b", "a", "1e-30")], time="discrete")
    assert_within_bound(Flow(model, arithmetic).propagator(fmpq(5)), generator_matrix(model) ** 5)


@pytest.mark.parametrize("tenths", [3, 437])
def test_the_sensitivity_is_a_block_of_a_larger_exponential(arithmetic, assert_within_bound, tenths):
    """Van Loan's formula."""
    model = lf.Model({"a": 1, "b": -0.5, "c": 2}, [("a", "b", "1e-9"), ("b", "c", 0.3), ("c", "a", "1e-12")])
    start, worth = [1, 0, 2], [0, 3, 1]
    blocks = mpmath.zeros(6)
    blocks[:3, :3] = blocks[3:, 3:] = generator_matrix(model)
    blocks[:3, 3:] = mpmath.matrix(start) * mpmath.matrix(worth).T
    flow = Flow(model, arithmetic)
    sensitivity = flow.sensitivity(column(arithmetic, start), column(arithmetic, worth), fmpq(tenths, 10))
    assert_within_bound(sensitivity, mpmath.expm(blocks * tenths / 10)[:3, 3:])


def test_a_timeline_from_within_one_phase_to_within_another(arithmetic, assert_within_bound):
    model = lf.Model({"a": "s", "b": "-s"}, [("a", "b", "1e-9"), ("b", "a", 0.1)], {"s": 1})
    timeline = Timeline([(model, fmpq(1)), (model.at({"s": -2}), fmpq(1, 2))], arithmetic)
    up, down = generator_matrix(model), generator_matrix(model, s=mpmath.mpf(-2))
    cycle = mpmath.expm(down / 2) * mpmath.expm(up)
    exact = mpmath.expm(down / 4) * mpmath.expm(up) * cycle**20 * mpmath.expm(-up / 4)
    # The second time, each stretch has a matrix of its own.
    for _ in range(2):
        assert_within_bound(timeline.carry(column(arithmetic, [1, 0]), fmpq(1, 4), fmpq(125, 4)), exact)


@pytest.mark.parametrize(
    ("kind", "growth", "rate"), [(DOUBLE, 1, "1e-260"), (DOUBLE, "1e60", "1e-240"), (LONG_DOUBLE, 1, "(1e-250)^17")]
)
def test_a_rate_near_underflow_is_refused(kind, growth, rate):
    model = lf.Model({"a": 0, "b": growth}, [("a", "b", rate)])
    with working_precision(256), pytest.raises(OutOfRange):
        Flow(model, NonnegativeArithmetic(kind)).entries()


def test_a_population_with_no_offspring_dies_out(arithmetic):
    timeline = Timeline([(lf.Model({"a": 1, "b": 0}, [("a", "b", 1)], time="discrete"), fmpq(1))], arithmetic)
    after_one_step = check_alive(timeline.carry(column(arithmetic, [1, 0]), fmpq(0), fmpq(1)))
    assert arithmetic.shares(after_one_step).tolist() == [0, 1]
    with pytest.raises(DiesOut):
        check_alive(timeline.carry(after_one_step, fmpq(1), fmpq(2)))
