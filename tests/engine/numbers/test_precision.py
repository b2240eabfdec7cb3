from flint import ctx

from loopforest.engine.numbers.precision import (
    LADDER,
    NeedsPrecision,
    current_bits,
    with_rising_precision,
    working_precision,
)


def bits_from_512():
    if current_bits() < 512:
        raise NeedsPrecision
    return ctx.prec


def test_precision_rises_until_the_result_is_good_enough():
    assert with_rising_precision(bits_from_512) == 512
    assert with_rising_precision(bits_from_512, lambda bits: bits > 1000) == 1280
    assert with_rising_precision(bits_from_512, lambda bits: False) == LADDER[-1]
    assert with_rising_precision(bits_from_512, ladder=[64, 128]) is None


def test_nested_blocks_restore_the_precision():
    outside = ctx.prec
    with working_precision(300):
        with working_precision(None):
            assert ctx.prec == outside
        with working_precision(700):
            assert ctx.prec == current_bits() == 700
        assert ctx.prec == current_bits() == 300
    assert ctx.prec == outside
