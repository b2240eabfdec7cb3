"""Replicates are averaged exactly, however small, large or long their numbers are."""

import random
from fractions import Fraction

import numpy as np
import pytest

import loopforest as lf
from loopforest.importers.tables.cells import string_array
from loopforest.importers.tables.exact_text import group_means


def numbers():
    chance = random.Random(1)
    yield from (f"1e{power}" for power in range(-330, 300))
    yield from (str(2**bits + 1) for bits in (64, 106, 127, 128, 255, 256, 512))
    yield from ("0e-99", "0e99", "-0.000", "0." + "0" * 70 + "1", "1." + "0" * 90, "1/3")
    for length in range(1, 70):
        yield from ("9" * length, "9" * length + ".5", "0." + "0" * length + "1", "-1." + "7" * length)
    for _ in range(2000):
        digits = "".join(chance.choices("0123456789" + "0" * chance.choice([0, 90]), k=chance.randint(1, 85)))
        point = chance.randint(1, len(digits))
        exponent = chance.choice(["", f"e{chance.randint(-130, 80)}"])
        yield f"{chance.choice(['', '-'])}{digits[:point]}.{digits[point:]}{exponent}"


def test_means_are_exact():
    for text in numbers():
        mean = group_means(string_array([text, "0", text]), np.zeros(3, dtype=np.int64), 1, "a table")[0].as_py()
        assert Fraction(mean) == Fraction(text) * 2 / 3, text


@pytest.mark.parametrize("power", [-300, -170, -61, -23, 0, 9, 40, 170, 290])
def test_values_and_errors_scale_with_the_table(power):
    growth = [f"{digit}e{power}" for digit in (1, 3, 5, 5)]
    model = lf.read_landscape({"genotype": ["0", "0", "1", "1"], "growth": growth}, 1e-8)
    assert model.growth_rates().tolist() == [float(f"2e{power}"), float(f"5e{power}")]
    assert [error.se for error in model.errors.values()] == [float(f"1e{power}"), 0]
