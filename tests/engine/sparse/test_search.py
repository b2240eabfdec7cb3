"""Models with rival peaks, on which the first guess fails and the search must recover, or give up."""

import numpy as np
import pytest
from flint import arb
from oracles import assert_honest, eigenproblem

import loopforest as lf
from loopforest.engine.sparse import search
from loopforest.engine.sparse.guess import Guess
from loopforest.engine.sparse.steady import find_steady_state
from loopforest.engine.sparse.system import System, Work

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
pytestmark = pytest.mark.usefixtures("search_alone")


def both_ways(growth, *edges):
    return lf.Model(growth, [*edges, *((target, source, rate) for source, target, rate in edges)])


def two_peaks(second_peak="0.9", mu="1e-3"):
    growth = {"a": 1, "b": 0, "c": 0, "d": second_peak}
    return both_ways(growth, ("a", "b", mu), ("b", "c", mu), ("c", "d", mu))


def start_from(monkeypatch, guess):
    """Replace the first guess only."""
    guesses, guess_peaks = [guess], search.guess_peaks
    monkeypatch.setattr(search, "guess_peaks", lambda *arguments: guesses.pop() if guesses else guess_peaks(*arguments))


@pytest.mark.parametrize("second_peak", ["1", "1 - 1e-13", "1 - 1e-25", "1 - 1e-70"])
@pytest.mark.parametrize("mu", ["1e-5", "1e-20"])
def test_peaks_that_doubles_cannot_tell_apart(second_peak, mu, route):
    model = two_peaks(second_peak, mu)
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_a_class_that_leads_by_less_than_doubles_can_tell_takes_over(route):
    growth = {"a": "1 - 1e-17", "b": 1, "c": 1, "d": 1, "e": 1}
    model = both_ways(growth, ("a", "b", "1e-3"), ("a", "c", "1e-3"), ("d", "e", "1e-3"))
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


@pytest.mark.parametrize("excess", [1e-200, 1e-6, 10.0])
@pytest.mark.parametrize("trait", [0, 1, 3], ids=["peak", "valley", "lower peak"])
def test_a_wrong_guess_does_not_change_the_answer(trait, excess, route, monkeypatch):
    model = two_peaks()
    start_from(monkeypatch, Guess(excess, [trait]))
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_a_guess_in_a_class_that_dies_out_does_not_change_the_answer(route, monkeypatch):
    model = both_ways({"a": 1, "b": 0, "c": "1.05", "d": 0}, ("a", "b", "0.3"), ("c", "d", "0.36"))
    start_from(monkeypatch, Guess(0.09, [0]))
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_classes_of_several_traits_that_tie_are_refused(route):
    model = both_ways({"a": 1, "b": 0, "c": 1, "d": 0}, ("a", "b", "0.1"), ("c", "d", "0.1"))
    with pytest.raises(lf.ModelError, match=r"classes \{a, b\}, \{c, d\} tie"):
        lf.solve(model, method="sparse")


def test_the_core_has_a_limit(monkeypatch):
    monkeypatch.setattr(search, "_MAX_CORE_TRAITS", 1)
    with pytest.raises(lf.QueryError, match="too many peaks nearly tie"):
        lf.solve(two_peaks("1", "1e-20"), method="sparse")


@pytest.mark.parametrize("work_limit", [np.inf, 8e6])
def test_a_tolerance_out_of_reach_gives_the_best_enclosure(work_limit):
    model = two_peaks()
    system = System(model, Work(lambda share: None, work_limit))
    enclosure = find_steady_state(system, lambda enclosure: enclosure.error, tolerance=0).enclosure
    exact = eigenproblem(model)
    assert enclosure.error < 1e-13
    assert enclosure.excess.overlaps(arb(str((exact.mean_fitness * 1000 - 999) / 1000)))
    for entry, frequency in zip(enclosure.right.doubles().tolist(), exact.distribution, strict=True):
        assert abs(entry * exact.distribution[0] / frequency - 1) <= enclosure.error


def test_a_core_of_all_traits_may_have_them_in_any_order(monkeypatch):
    model = lf.Model({"a": 1, "b": "1.01", "c": "1.02"}, [("a", "b", "0.03"), ("b", "c", "0.02"), ("c", "a", "0.01")])
    start_from(monkeypatch, Guess(0.1, [2, 0, 1]))
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)
