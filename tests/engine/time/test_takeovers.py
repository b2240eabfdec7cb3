import numpy as np
import pytest
import scipy.linalg
from oracles import generator_matrix

import loopforest as lf
from loopforest.engine.time import takeovers

PHASES = [(0.5, {"s": 1}), (0.5, {"s": -1})]


def brief_lead(width):
    """The logarithms are nearly lines, and b's is the highest for about `width` around time 2,300."""
    growth = {"a": "s - 0.002", "b": "s", "c": "s + 0.002"}
    start = {"a": 0.5, "b": 0.5 * np.exp(0.001 * width - 4.6), "c": 0.5 * np.exp(-9.2)}
    return lf.Model(growth, [("a", "b", 1e-12), ("b", "c", 1e-12), ("c", "a", 1e-12)], {"s": 0}), start


def walked_takeovers(model, start, phases, cycles, looks=8):
    """The first look at which each new leader is seen, in a walk through every phase."""
    numbers, time, changes = np.array(start, dtype=float), 0.0, []
    leader, steps = numbers.argmax(), []
    for duration, settings in phases:
        matrix = np.array(generator_matrix(model, **settings).tolist(), dtype=float)
        steps += [(duration / looks, scipy.linalg.expm(matrix * duration / looks))] * looks
    for length, matrix in steps * cycles:
        numbers, time = matrix @ numbers / numbers.sum(), time + length
        if numbers.argmax() != leader:
            leader = numbers.argmax()
            changes.append((time, model.traits[leader]))
    return changes


def assert_same_takeovers(course, walked, gap):
    assert [takeover.trait for takeover in course.takeovers] == [trait for _, trait in walked]
    assert [takeover.time for takeover in course.takeovers] == pytest.approx([time for time, _ in walked], abs=gap)


@pytest.mark.parametrize("width", [0.3, 4])
def test_a_brief_lead_after_thousands_of_cycles(width):
    model, start = brief_lead(width)
    course = lf.simulate(model, start, until=3000, steps=1, phases=PHASES)
    walked = walked_takeovers(model, list(start.values()), PHASES, 3000)
    assert [trait for _, trait in walked] == ["b", "c"]
    assert_same_takeovers(course, walked, 0.07)
    assert course.notices == ()


@pytest.mark.parametrize("seed", range(3))
def test_random_phases_against_a_walk_through_each(seed):
    random, names = np.random.default_rng(seed), list("abcde")
    slow, swing = np.sort(random.uniform(0, 0.05, 5)), random.uniform(-0.05, 0.05, 5)
    growth = {name: f"{slow[k]:.5f} + {swing[k]:.5f} * s" for k, name in enumerate(names)}
    model = lf.Model(growth, [(names[k], names[k + 1], 1e-4) for k in range(4)], {"s": 0})
    course = lf.simulate(model, "a", until=2500, steps=1, phases=PHASES)
    walked = walked_takeovers(model, [1, 0, 0, 0, 0], PHASES, 2500)
    assert walked
    assert_same_takeovers(course, walked, 0.07)


def test_a_search_that_samples_says_so_and_agrees_with_the_output(monkeypatch):
    monkeypatch.setattr(takeovers, "_MAX_STEPS", 0)
    model, start = brief_lead(4)
    with pytest.warns(lf.Notice, match="too many cycles to search each"):
        course = lf.simulate(model, start, times=[2300, 3000], phases=PHASES)
    assert [takeover.trait for takeover in course.takeovers] == ["b", "c"]


def test_a_lead_between_two_looks_is_listed_if_the_output_shows_it():
    model, start = brief_lead(0.01)
    assert [takeover.trait for takeover in lf.simulate(model, start, times=[2300, 3000]).takeovers] == ["b", "c"]


def test_traits_that_arrive_together_and_part_later():
    model = lf.Model({"a": 0, "b": 1, "c": "1 + s"}, [("a", "b", 1e-3), ("a", "c", 1e-3)], {"s": 0})
    course = lf.simulate(model, "a", until=30, phases=["20:s=0", "20:s=1"])
    assert [takeover.trait for takeover in course.takeovers] == ["b", "c"]
    assert course.takeovers[1].time == pytest.approx(20)


def test_a_lasting_lead_is_proven_for_a_billion_cycles():
    model = lf.Model({"a": "s", "b": "1 - s"}, [("a", "b", 0.01), ("b", "a", 0.01)], {"s": 0})
    course = lf.simulate(model, "a", until=1e6, steps=1, phases=["0.0005:s=1", "0.0005:s=-1"])
    assert course.takeovers[-1].trait == "b"
    assert course.notices == ()


def test_a_takeover_within_a_leap_comes_at_its_exact_time():
    """The trait that dies fast keeps the steps short, so that by then each leap spans many."""
    model = lf.Model({"a": 0, "b": 0.01, "dying": -50})
    [takeover] = lf.simulate(model, {"a": 1, "b": "1e-9"}, until=3000, steps=1).takeovers
    assert takeover.trait == "b"
    assert takeover.time == pytest.approx(np.log(1e9) / 0.01, rel=1e-10)


def test_a_trait_that_rises_from_behind_all_rivals_within_one_step():
    growth = {f"t{k}": 0 for k in range(300)} | {"fit": 1}
    start = {f"t{k}": 1000 - k for k in range(300)} | {"fit": 1}
    [takeover] = lf.simulate(lf.Model(growth), start, until=8, steps=1).takeovers
    assert takeover.trait == "fit"
    assert takeover.time == pytest.approx(np.log(1000), rel=1e-10)


def test_traits_that_tie_at_the_start_and_part_in_a_later_phase():
    model = lf.Model({"a": "s", "b": 0, "c": 0.1}, parameters={"s": 0})
    course = lf.simulate(model, {"a": 0.4, "b": 0.4, "c": 0.004}, until=100, phases=["10:s=0", "90:s=0.02"])
    [takeover] = course.takeovers
    assert takeover.trait == "c"
    assert takeover.time == pytest.approx((np.log(100) - 0.2) / 0.08, rel=1e-10)
