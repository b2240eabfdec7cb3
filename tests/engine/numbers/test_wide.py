import math

import mpmath
import numpy as np
import pytest
from flint import arb

from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.numbers.wide import SUM_ROUNDING, Wide, pairwise_sum


def exact_entries(wide):
    pairs = zip(wide.mantissas.tolist(), wide.exponents.tolist(), strict=True)
    return [mpmath.ldexp(mantissa, exponent) for mantissa, exponent in pairs]


def midpoint(ball):
    return mpmath.ldexp(*map(int, ball.mid().man_exp()))


def random_wide(rng, exponent):
    values = np.where(rng.random(300) < 0.1, 0, rng.normal(size=300))
    return Wide.of(values, exponent + rng.integers(-80, 80, 300))


@pytest.mark.parametrize("exponent", [0, -1050, 2000, -(2**32), -(2**50)])
def test_operations_round_as_doubles_do_at_any_exponent(exponent):
    rng = np.random.default_rng(0)
    first, second = random_wide(rng, exponent), random_wide(rng, exponent)
    with mpmath.workprec(600), working_precision(256):
        pairs = list(zip(exact_entries(first), exact_entries(second), strict=True))
        products = [a * b for a, b in pairs]
        for result, expected in [
            (first + second, [a + b for a, b in pairs]),
            (first - second, [a - b for a, b in pairs]),
            (first * second, products),
        ]:
            for entry, exact in zip(exact_entries(result), expected, strict=True):
                assert abs(entry - exact) <= ROUNDING * abs(exact)
        error = abs(midpoint(first.dot(second)) - sum(products))
        assert error <= (SUM_ROUNDING + ROUNDING) * sum(map(abs, products))


def test_a_number_with_a_billion_zeros_keeps_its_digits():
    with working_precision(256):
        rate = arb("3e-1000000000")
        wide = Wide.of_ball(rate)
        assert abs(wide.ball(0) / rate - 1) < ROUNDING
    assert wide.log10()[0] == pytest.approx(math.log10(3) - 1e9, abs=1e-6)


def test_only_normal_doubles_count_as_in_range():
    wide = Wide.of(np.array([0.0, 1, 1, -1, 1]), np.array([0, -1023, -1022, 1023, 1024]))
    assert wide.doubles().tolist() == [0, 0, 2.0**-1022, -(2.0**1023), math.inf]
    assert wide.count_out_of_range() == 2


@pytest.mark.parametrize("count", [0, 1, 129, 2**21 + 1])
def test_the_bound_on_a_sum_holds_where_adding_in_order_loses_every_term(count):
    values = np.full(count, 2.0**-67)
    values[:1] = 1
    assert abs(pairwise_sum(values) - math.fsum(values)) <= SUM_ROUNDING
