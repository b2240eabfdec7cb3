import math
import re

import numpy as np
import pytest
from scipy.linalg import expm

import loopforest as lf

EDGES = [("wild", "mutant", 1e-6), ("mutant", "wild", 1e-6)]


def two_drugs(first, second):
    conditions = {"none": {"w": 3, "m": 3}, "A": dict(zip("wm", first, strict=True))}
    conditions["B"] = dict(zip("wm", second, strict=True))
    return lf.Model({"wild": "w", "mutant": "m"}, EDGES, conditions["none"], conditions)


@pytest.mark.parametrize("gain", [0.4, 0.05])
def test_the_takeover_is_that_of_a_simulation(report, gain):
    growth = [(1, 1 + gain), (0.5, 0.5 + gain / 2)]
    page = report(two_drugs(*growth), phases=[(5, "A"), (5, "B")])
    steps = [expm(0.01 * (np.diag(rates) + 1e-6 * np.array([[-1, 1], [1, -1]]))) for rates in growth]
    numbers, ticks = np.array([1.0, 0.0]), 0
    while numbers[0] > numbers[1]:
        numbers = steps[ticks // 500 % 2] @ numbers
        ticks += 1
    time, cycle = re.search(
        r"starts as wild alone, mutant takes over for good at time (.*), in cycle (\d+)", page
    ).groups()
    assert float(time) == pytest.approx(ticks / 100, rel=3e-3)
    assert int(cycle) == math.ceil(ticks / 1000)
    assert "One phase would hold growth lower than the cycle does: under B alone" in page.findings[0]
    assert "Steady state under B" in page.headings


def test_a_lead_that_keeps_changing_is_no_takeover(report):
    page = report(two_drugs((2, 0), (0, 2)), phases=[(20, "A"), (20, "B")])
    assert "for good" not in page and "take turns in the lead within each cycle" in page.findings[1]


def test_a_start_that_keeps_the_lead_is_said_to(report):
    page = report(two_drugs((-1, -2), (-1, -3)), phases=[(1, "A"), (1, "B")])
    assert "declines at a rate of 1 " in page.findings[0] and "no other trait ever takes the lead" in page.findings[1]


def test_phases_that_set_parameters_are_followed(report, example):
    page = report(example("therapy"), phases=["1:a=9,b=0", "2:a=0,b=9"])
    assert "a rate of 5.507" in page.findings[0] and "would allow more growth" in page.findings[0]
    assert page.findings[2].startswith("At a = 9, b = 0, an unlimited population")
    assert "solve model.toml --set=a=9 --set=b=0" in page
