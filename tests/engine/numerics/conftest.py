import mpmath
import pytest
from flint import arb

from loopforest.engine.numbers.precision import working_precision


@pytest.fixture
def precision():
    with working_precision(256):
        yield


@pytest.fixture
def assert_encloses():
    def check(balls, exact_values, relative_width):
        """Each ball holds its exact value and is narrow. The oracle's own rounding is far below 1e-100."""
        with working_precision(600):
            for ball, exact in zip(balls, exact_values, strict=True):
                reference = arb(mpmath.nstr(exact, 150)) * arb(1, 1e-100)
                assert arb(ball).overlaps(reference)
                assert arb(ball).rad() <= abs(reference) * relative_width

    return check
