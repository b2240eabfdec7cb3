import mpmath
import numpy as np
import pytest

import loopforest as lf
from loopforest.engine.numbers.floating import DOUBLE
from loopforest.queries.treatments import rising_precision

SMALLEST = np.finfo(float).smallest_normal


@pytest.fixture(params=["native", "no long double"])
def platform(request, monkeypatch):
    if request.param == "no long double":
        monkeypatch.setattr(rising_precision, "NATIVE_KINDS", (DOUBLE,))


def one_way_chain(growth, rate, **options):
    names = [f"t{k}" for k in range(len(growth))]
    edges = [(names[k], names[k + 1], rate) for k in range(len(names) - 1)]
    return lf.Model(dict(zip(names, growth, strict=True)), edges, **options)


def numbers_with_fit_end(n, rate, gain, time):
    """Up to a factor, if the last trait is fitter by `gain`. The others are Poisson, and it sums what they send."""
    rate, time = mpmath.mpf(rate), mpmath.mpf(time)
    numbers = [mpmath.exp(-rate * time) * (rate * time) ** k / mpmath.factorial(k) for k in range(n - 1)]
    arrived = mpmath.gammainc(n - 1, 0, (rate + gain) * time, regularized=True)
    return [*numbers, mpmath.exp(gain * time) * (rate / (rate + gain)) ** (n - 1) * arrived]


def assert_row_holds(course, row, numbers):
    total = sum(numbers)
    shares = [number / total for number in numbers]
    visible = [k for k, share in enumerate(shares) if share >= SMALLEST]
    assert np.flatnonzero(course.distribution[row]).tolist() == visible
    error = max(abs(float(course.distribution[row, k]) / shares[k] - 1) for k in visible)
    assert error <= course.relative_error <= 1e-10


@pytest.mark.parametrize("n", [100, 300, 1000])
def test_the_tail_of_a_chain_is_zero_with_a_notice(platform, n):
    with pytest.warns(lf.Notice, match="given as 0"):
        course = lf.simulate(one_way_chain([1] * (n - 1) + [2], "1e-6"), "t0", times=["0.001", 100])
    for row, time in enumerate(["0.001", 100]):
        assert_row_holds(course, row, numbers_with_fit_end(n, "1e-6", 1, time))
    assert course.takeovers == ()


def test_a_trait_that_underflowed_takes_over_on_time(platform):
    n, times = 300, [100, 3500, 4130, 4200]
    with pytest.warns(lf.Notice, match="given as 0"):
        course = lf.simulate(one_way_chain([1] * (n - 1) + [2], "1e-6"), "t0", times=times)
    for row, time in enumerate(times):
        assert_row_holds(course, row, numbers_with_fit_end(n, "1e-6", 1, time))
    assert course.distribution[0, -1] == 0
    np.testing.assert_allclose(course.mean_fitness, 1 + course.distribution[:, -1], rtol=1e-10)
    [takeover] = course.takeovers
    assert takeover.trait == "t299"
    assert takeover.time == pytest.approx(299 * np.log(1e6 + 1) / (1 + 1e-6), rel=1e-9)


def test_a_chain_in_discrete_time_under_phases(platform):
    model = one_way_chain(["g"] * 400, "g * 1e-20", parameters={"g": 1}, time="discrete")
    with pytest.warns(lf.Notice, match="given as 0"):
        course = lf.simulate(model, "t0", times=[350], phases=["2:g=3", "1:g=0.5"])
    rate = mpmath.mpf("1e-20")
    assert_row_holds(course, 0, [mpmath.binomial(350, k) * (rate / (1 - rate)) ** k for k in range(400)])


def test_a_start_that_spans_more_than_doubles(platform):
    course = lf.simulate(lf.Model({"a": 0, "b": 1}), {"a": "1e200", "b": "1e-200"}, times=[1000])
    assert_row_holds(course, 0, [mpmath.mpf("1e200"), mpmath.mpf("1e-200") * mpmath.exp(1000)])
