import mpmath
import numpy as np
import pytest

from loopforest.engine.numbers.floating import DOUBLE, LONG_DOUBLE, FloatKind, to_ball
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic
from loopforest.engine.numbers.precision import working_precision

KINDS = {"double": DOUBLE, "long double": LONG_DOUBLE, "flint": FloatKind.flint(256)}


@pytest.fixture(params=KINDS)
def arithmetic(request):
    with working_precision(256):
        yield NonnegativeArithmetic(KINDS[request.param])


@pytest.fixture
def assert_within_bound(arithmetic):
    """Each entry of a `ScaledArray` is as close to the exact matrix as its count of roundings promises."""

    def exactly(value):
        return mpmath.ldexp(*map(int, to_ball(value).mid().man_exp()))

    def check(array, exact):
        bound = exactly(arithmetic.relative_error(array.roundings))
        assert bound < 2.0 ** (25 - arithmetic.bits)
        scale = mpmath.ldexp(mpmath.exp(-mpmath.mpf(int(array.shift.p)) / int(array.shift.q)), array.power)
        for (row, column), value in np.ndenumerate(array.values):
            assert abs(exactly(value) * scale - exact[row, column]) <= bound * exact[row, column]

    return check
