"""Sums and means of a table's numbers, without rounding."""

from decimal import Decimal, localcontext
from fractions import Fraction

from flint import fmpq

from loopforest.engine.models.model import constant_value


def fraction(text: str, place: str) -> Fraction:
    """A cell's number, which is a decimal or a ratio of two."""
    number = constant_value(text, place)
    assert isinstance(number, fmpq)
    return Fraction(int(number.p), int(number.q))


def fraction_text(number: Fraction) -> str:
    """A decimal where that is exact and short, else a ratio."""
    with localcontext(prec=17):
        short = Decimal(number.numerator) / number.denominator
    return str(short) if short == number else str(number)
