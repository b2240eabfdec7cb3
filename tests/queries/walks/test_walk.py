"""`walk` as a user calls it: its answers in closed form, its sentences, its notices and its tables."""

import json
import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import loopforest as lf


def walk(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lf.walk(*arguments, **options)
    assert tuple(str(warning.message) for warning in caught) == result.notices
    json.dumps(result.to_dict(), allow_nan=False)
    return result


def both_ways(growth, pairs, rate=1e-9, **options):
    return lf.Model(growth, [edge for a, b in pairs for edge in ((a, b, rate), (b, a, rate))], **options)


@pytest.fixture
def fork():
    return both_ways({"wild": 1, "low": 1.01, "high": 1.03}, [("wild", "low"), ("wild", "high")])


@pytest.fixture(scope="module")
def mira():
    with warnings.catch_warnings(action="ignore"):
        return lf.read_landscape(lf.examples()["mira-2015"], 1e-8)


@pytest.mark.parametrize(
    ("rule", "ends", "sentence"),
    [
        (None, [0, 0.25, 0.75], "A walk from wild ends most often at high, with a chance of 0.75. That is the fittest"),
        ("equal", [0, 0.5, 0.5], "at low or high, with a chance of 0.5 each. The fittest trait, high, has a chance of"),
        ("greedy", [0, 0, 1], "Every walk from wild ends at high."),
    ],
)
def test_uphill_rules(fork, rule, ends, sentence):
    result = walk(fork, "wild", rule=rule)
    assert_allclose(result.ends, ends, rtol=1e-12)
    assert sentence in result.summary
    assert result.mean_steps == pytest.approx(1)
    assert (result.mean_time, result.long_run, result.notices) == (None, None, ())
    assert "wild" not in result.to_dict()["ends"]


def test_time_to_cross_a_valley_by_kimuras_formula(fork):
    def rate(gain):
        return 100 * 1e-9 * math.expm1(-2 * gain) / math.expm1(-200 * gain)

    down, back, on = rate(-0.01), rate(0.01), rate(0.03)
    result = walk(fork, "low", population=100, to="high")
    assert result.mean_time == pytest.approx((back + on) / (on * down) + 1 / on, rel=1e-10)
    assert result.summary.startswith("Every walk from low reaches high.")
    halved = walk(fork, "low", population="1e2", to="high", generation_time="1/2")
    assert halved.mean_time < result.mean_time


def test_numbers_beyond_doubles_keep_their_size(fork):
    result = walk(fork, "low", population=1e6, to=["high"])
    document = result.to_dict()
    assert (result.mean_time, document["mean_time"], document["long_run"]["wild"]) == (math.inf, None, 0)
    down = math.log10(1e-3 * math.expm1(0.02)) - 2e4 / math.log(10)
    returns = 1 + math.expm1(-0.02) / math.expm1(-0.06)
    assert document["log10"]["mean_time"] == pytest.approx(math.log10(returns) - down, rel=1e-12)
    assert "a time of 10^8690." in result.summary
    assert any("outside the range of doubles" in notice for notice in result.notices)


def test_a_share_of_the_start_may_be_below_doubles(fork):
    result = walk(fork, {"low": "1e-200 * 1e-200", "high": 1})
    assert result.to_dict()["ends"] == {"low": 0, "high": 1}
    assert result.log10["ends"][1] == pytest.approx(-400, rel=1e-12)


def test_a_start_that_is_an_end(fork):
    result = walk(fork, "low", population=10)
    assert result.summary == "No walk from low takes a step, because each starts at a peak."
    assert "The start low is already an end" in result.notices[0]
    assert walk(fork).notices == ()


def test_a_target_that_cannot_be_reached(fork):
    result = walk(fork, "low", to="high")
    assert any("The target high cannot be reached" in notice for notice in result.notices)
    assert result.pathways == ()


def test_walks_that_never_end():
    model = lf.Model(dict.fromkeys("sabe", 0), [("s", "a", 1), ("s", "e", 3), ("a", "b", 1), ("b", "a", 1)])
    result = walk(model, "s", rule="neutral")
    assert result.never == pytest.approx(0.25)
    assert (result.mean_steps, result.mean_time) == (None, None)
    assert result.to_dict()["visits"] == pytest.approx({"s": 1, "a": None, "b": None, "e": 0.75})
    assert sum("never end" in notice for notice in result.notices) == 1
    assert "ends most often" not in result.summary
    assert walk(model, "a", rule="neutral").summary == "No walk from a ever ends."


@pytest.mark.parametrize("options", [{}, {"population": 10}, {"then": "same"}])
def test_a_plateau_is_named_once(options):
    growth = {"a": 0, "b": "top", "c": "top"}
    model = both_ways(growth, ["ab", "bc"], parameters={"top": 1}, conditions={"same": {"top": 1}})
    assert sum("plateau" in notice for notice in walk(model, "a", **options).notices) == 1


def test_a_long_run_that_depends_on_the_start():
    model = lf.Model({"a": 0, "b": 1, "c": 2}, [("a", "b", 1e-9), ("a", "c", 1e-9)])
    result = walk(model, "a", population=10)
    assert result.long_run is None
    assert sum("long" in notice for notice in result.notices) == 1


def test_plentiful_mutants(fork):
    assert any("at wild" in notice and " 2 a generation" in notice for notice in walk(fork, population=1e9).notices)
    assert not any("simulate" in notice for notice in walk(fork, population=1e3).notices)


def test_stages_chain_single_walks(mira):
    result = walk(mira, condition="cpr", then="AMP", rule="equal")
    first = walk(mira.at(condition="CPR"), rule="equal")
    second = walk(mira.at(condition="AMP"), first.ends, rule="equal")
    assert [stage.condition for stage in result.stages] == ["CPR", "AMP"]
    assert_allclose([stage.ends for stage in result.stages], [first.ends, second.ends], rtol=1e-12)
    assert result.ends[-1] == pytest.approx(71 / 288)
    totals = result.to_pandas("stage").groupby("condition")["ends"].sum()
    assert totals.to_dict() == pytest.approx({"CPR": 1, "AMP": 1})


def test_a_condition_leaves_nothing_behind_and_parameters_hold_throughout():
    conditions = {"A": {"a": 2}, "B": {"b": 1}}
    model = both_ways({"x": "a", "y": "b"}, ["xy"], parameters={"a": 0, "b": 0.5}, conditions=conditions)
    assert walk(model, "y", condition="A", then="B").ends.tolist() == [0, 1]
    assert walk(model, "y", condition="A", then="B", parameters={"b": -1}).ends.tolist() == [1, 0]


def test_tables(fork):
    result = walk(fork, "wild")
    assert result.to_pandas().loc["high", "ends"] == pytest.approx(0.75)
    assert result.to_arrow("pathway")["path"].to_pylist() == [["wild", "high"], ["wild", "low"]]
    assert_allclose(result.to_arrow("mutation")["flow"], [0.25, 0, 0.75, 0], rtol=1e-12)
    assert walk(fork, "low", to="high").to_arrow("pathway").num_rows == 0
    assert np.isfinite(walk(fork, population=10).to_pandas()["long_run"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "equal", "population": 10}, "takes no rule"),
        ({"rule": "gredy"}, "did you mean 'greedy'"),
        ({"population": 2.5}, "whole number of individuals"),
        ({"population": 0}, "whole number of individuals"),
        ({"population": "many"}, "whole number of individuals"),
        ({"population": 10, "generation_time": 0}, "above zero"),
        ({"generation_time": 2}, "matters only for drift"),
        ({"then": "AMP", "population": 10}, "then is for the uphill rules"),
        ({"steps": 1, "rule": "neutral"}, "steps is for the uphill rules"),
        ({"then": "AMP", "to": "1111"}, "then does not go with to"),
        ({"steps": 1, "to": "1111"}, "steps does not go with to"),
        ({"steps": 0}, "1 or more"),
        ({"top": 0}, "1 or more"),
        ({"then": "AMPP"}, "did you mean 'AMP'"),
        ({"to": "2222"}, "unknown trait"),
        ({"to": 1.5}, "a list of names"),
        ({"tolerance": 0}, "tolerance is 0"),
    ],
)
def test_mistakes(mira, options, message):
    with pytest.raises(lf.LoopforestError, match=message):
        lf.walk(mira, **options)
