import numpy as np
import pytest
from flint import fmpq

from loopforest.engine.numbers.floating import NATIVE_KINDS, FloatKind, to_ball
from loopforest.engine.numbers.precision import working_precision

KINDS = [*NATIVE_KINDS, FloatKind.flint(128), FloatKind.flint(960)]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: f"{kind.bits} bits")
def test_a_conversion_keeps_all_the_bits_of_its_kind(kind):
    fractions = [fmpq(1, 10), fmpq(-7, 10**200), fmpq(3 * 10**250), fmpq(0)]
    from_text = kind.from_text(["0.1", "-7e-200", "3e250", "0"])
    with working_precision(1280):
        from_numbers = kind.from_numbers(fractions)
    for array in (from_text, from_numbers):
        assert array.dtype == kind.dtype
        for value, exact in zip(array, fractions, strict=True):
            assert abs(to_ball(value).fmpq() - exact) <= abs(exact) / 2 ** (kind.bits - 2)


@pytest.mark.parametrize("kind", NATIVE_KINDS, ids=lambda kind: f"{kind.bits} bits")
def test_a_native_value_becomes_an_exact_ball_at_any_working_precision(kind):
    limits = np.finfo(kind.dtype)
    for value in (1 + limits.eps, -limits.max, limits.smallest_subnormal, kind.zeros(1)[0]):
        with working_precision(20):
            assert to_ball(value).fmpq() == fmpq(*value.as_integer_ratio())
