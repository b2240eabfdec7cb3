import operator

import mpmath
import numpy as np
import pytest
from flint import fmpq

from loopforest.engine.numbers.balls import ArbBalls, FloatBalls
from loopforest.engine.numbers.precision import working_precision

pytestmark = pytest.mark.parametrize("kind", [FloatBalls, ArbBalls])

NARROW = fmpq(1, 10**9)


@pytest.fixture(autouse=True)
def precision():
    with working_precision(80):
        yield


def random_fractions(seed, power_of_ten=0, count=24):
    """A column of fractions of either sign, which no binary number holds."""
    rng = np.random.default_rng(seed)
    numerators = rng.choice([-1, 1], count) * rng.integers(1, 10**6, count)
    return np.array([[fmpq(int(numerator), 999_983) * fmpq(10) ** power_of_ten] for numerator in numerators])


def enclose(kind, fractions):
    return kind.of(list(fractions.flat)).rearrange(lambda array: array.reshape(fractions.shape))


def assert_encloses(balls, fractions, widest=NARROW):
    assert balls.shape == fractions.shape
    for ball, exact in zip(balls.arbs().values.flat, fractions.flat, strict=True):
        radius = ball.rad().fmpq()
        assert abs(ball.mid().fmpq() - exact) <= radius <= widest * abs(exact) + fmpq(1, 10**319)


@pytest.mark.parametrize("power_of_ten", [0, 150, -160, -200], ids=["plain", "huge", "subnormal", "underflow"])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_encloses_the_exact_result(kind, operation, power_of_ten):
    first, second = random_fractions(0, power_of_ten), random_fractions(1, power_of_ten)
    assert_encloses(operation(enclose(kind, first), enclose(kind, second)), operation(first, second))


@pytest.mark.parametrize(("inner", "power_of_ten"), [(4, 0), (4, -160), (4, -200), (600, 0)])
def test_a_product_of_matrices_encloses_the_exact_one(kind, inner, power_of_ten):
    left = random_fractions(0, power_of_ten, 2 * inner).reshape(2, inner)
    right = random_fractions(1, power_of_ten, 3 * inner).reshape(inner, 3)
    assert_encloses(enclose(kind, left) @ enclose(kind, right), left @ right)


def test_sums_enclose_the_exact_ones(kind):
    fractions = random_fractions(0)
    starts = np.array([0, 1, 10])
    assert_encloses(enclose(kind, fractions).sum(), fractions.sum(axis=0))
    assert_encloses(enclose(kind, fractions).run_sums(starts), np.add.reduceat(fractions, starts))


@pytest.mark.parametrize("function", ["exp", "log", "sqrt"])
def test_functions_enclose_the_exact_value(kind, function):
    fractions = abs(random_fractions(0, power_of_ten=2))
    with mpmath.workdps(60):
        values = [getattr(mpmath, function)(mpmath.mpf(int(number.p)) / int(number.q)) for number in fractions.flat]
        expected = np.array([[fmpq(int(mpmath.ldexp(value, 150)), 2**150)] for value in values])
    assert_encloses(enclose(kind, fractions).apply(function), expected)


def test_a_typed_number_is_its_decimal(kind):
    balls = kind.of_shortest_decimals(np.array([0.1, 3.0, 1e23]))
    assert_encloses(balls, np.array([fmpq(1, 10), fmpq(3), fmpq(10**23)]))
    assert balls.radii()[1] == 0


def test_a_difference_that_cancels_has_no_sign_and_no_reciprocal(kind):
    difference = kind.of([fmpq(1, 3) + fmpq(1, 10**40)]) - kind.of([fmpq(1, 3)])
    assert_encloses(difference, np.array([[fmpq(1, 10**40)]]), widest=10**25)
    assert not difference.positive().any()
    assert not (kind.ones(1, 1) / difference).finite().any()
    assert difference.floats().relative_error().item() == np.inf
