import numpy as np
import pytest
from flint import arb, fmpq

from loopforest.engine.numbers.floating import DOUBLE
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray
from loopforest.engine.numbers.precision import NeedsPrecision, working_precision


@pytest.fixture
def doubles():
    with working_precision(256):
        yield NonnegativeArithmetic(DOUBLE)


def test_sums_and_products_far_outside_the_range_of_doubles(doubles):
    values = np.random.default_rng(0).random((3, 3))
    square = doubles.product(ScaledArray(values, power=-4000), ScaledArray(values, power=-3000))
    balls = doubles.balls(doubles.sum(square, ScaledArray(values, power=-7010))).values
    fractions = np.array([[fmpq(*value.as_integer_ratio()) for value in row] for row in values.tolist()])
    exact = (fractions @ fractions + fractions / 2**10) / 2**7000
    for ball, entry in zip(balls.flat, exact.flat, strict=True):
        assert ball.contains(arb(entry))
        assert ball.rad() < 1e-15 * ball.mid()


@pytest.mark.parametrize("number", [fmpq(10**300), fmpq(1, 10**300)])
def test_numbers_near_the_ends_of_the_range_are_refused(doubles, number):
    with pytest.raises(OutOfRange):
        doubles.convert([fmpq(0), number])


def test_a_ball_that_may_be_negative_needs_more_precision(doubles):
    with pytest.raises(NeedsPrecision):
        doubles.column_from_balls([arb(1), arb(0, 1e-30)])


def test_overflow_is_refused(doubles):
    with pytest.raises(OutOfRange):
        doubles.normalize(ScaledArray(np.array([[np.inf]])))


def test_an_entry_that_underflows_is_refused_but_a_true_zero_is_not(doubles):
    with_zero = ScaledArray(np.diag([1.0, 0.0]))
    assert doubles.product(with_zero, with_zero).values[1, 1] == 0
    with_tiny = ScaledArray(np.diag([1.0, 1e-200]))
    with pytest.raises(OutOfRange):
        doubles.product(with_tiny, with_tiny)
    with pytest.raises(OutOfRange):
        doubles.sum(with_zero, ScaledArray(np.eye(2), power=-2000))
