"""The sentences that results give about themselves stay true at the edges."""

import re

import pytest

import loopforest as lf

pytestmark = pytest.mark.filterwarnings("ignore::loopforest.Notice")

BOTH_WAYS = [("a", "b", 1e-3), ("b", "a", 1e-3)]


def test_a_population_that_shrinks_under_a_cycle_is_not_said_to_grow():
    model = lf.Model({"a": "1 - x", "b": "1 - y"}, BOTH_WAYS, {"x": 0, "y": 0}, {"X": {"x": 3}, "Y": {"y": 3}})
    summary = lf.cycle(model, [(1, "X"), (1, "Y")]).summary
    assert summary.startswith("Under the cycle the population shrinks: its growth rate is -0.")
    assert re.search(r"That is lower than under X alone \(0\.999\) or Y alone \(0\.999\)\.$", summary)


def test_a_cycle_in_discrete_time_says_that_its_rate_is_a_logarithm():
    model = lf.Model({"a": "x"}, parameters={"x": 1}, time="discrete")
    assert "logarithm of the factor per step" in lf.cycle(model, [(1, {"x": 2}), (1, {"x": 3})]).summary


def test_the_ends_of_a_narrow_interval_are_told_apart():
    model = lf.Model({"a": 1.5, "b": 1}, BOTH_WAYS)
    summary = lf.uncertainty(model, errors={"a": 1e-7}, draws=50).summary
    low, high = re.search(r"between (\S+) and (\S+)\.$", summary).groups()
    assert float(low) < float(high)


def test_no_condition_leads_if_they_tie():
    model = lf.Model({"a": 1.5, "b": 1}, BOTH_WAYS, {"unused": 0}, {"X": {"unused": 1}, "Y": {"unused": 2}})
    summary = lf.uncertainty(model, errors={"a": 0.01}, draws=50, all_conditions=True).summary
    assert summary.startswith("Of the conditions, X, Y hold growth lowest equally often, each with a chance of 50.0%.")


def test_a_walk_that_is_cut_short_says_so():
    model = lf.Model({"a": 1, "b": 2, "c": 3}, [("a", "b", 1), ("b", "c", 1)], conditions={"same": {}})
    assert lf.walk(model, "a", steps=1).summary.endswith("Walks are stopped after at most 1 step.")
    assert lf.walk(model, "a", steps=2, then="same").summary.endswith("Each condition lasts for at most 2 steps.")
