"""The plot of a time course has its phases, and more times than the result."""

import numpy as np
import pytest
from figure_texts import readable_texts

import loopforest as lf
from loopforest.reports.figures.plots import time_courses

MODEL = lf.Model({"x": "a", "y": "a"}, [("x", "y", 0.1), ("y", "x", 0.2)], {"a": 1})


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    monkeypatch.setattr(time_courses, "_STEP_COUNTS", (20,))


def population(figure):
    return figure.axes[0].lines[0].get_xydata().T


def test_phases_are_shaded_and_named_and_the_line_has_their_corners():
    course = lf.simulate(MODEL, "x", until=0.9, steps=1, phases=["0.1:a=2", "0.1:a=2", "0.3:a=0"])
    figure = lf.plot(course)
    times, log_population = population(figure)
    assert len(course.times) == 2 and len(times) > 20 and {0.2, 0.5, 0.7} <= set(times)
    exact = np.interp(times, [0, 0.2, 0.5, 0.7, 0.9], [0, 0.4, 0.4, 0.8, 0.8])
    np.testing.assert_allclose(log_population, exact, rtol=1e-9)
    for axes in figure.axes:
        assert [band.vertices[0, 0] for band in axes.collections[0].get_paths()] == [0, 0.2, 0.5, 0.7]
    assert [text.get_text() for text in figure.axes[0].child_axes[0].texts] == ["a=2", "a=0"] * 2


def test_narrow_phases_are_named_in_a_key():
    figure = lf.plot(lf.simulate(MODEL, "x", until=20, steps=1, phases=["1:a=1.25", "1:a=0.25"]))
    assert readable_texts(figure) >= {"a=1.25", "a=0.25"}


def test_one_phase_is_one_stretch():
    figure = lf.plot(lf.simulate(MODEL, "x", until=5, steps=1, phases=["1:a=2"]))
    assert [text.get_text() for text in figure.axes[0].child_axes[0].texts] == ["a=2"]


def test_countless_cycles_are_plotted_at_their_starts(monkeypatch):
    monkeypatch.setattr(time_courses, "_MAX_STRETCHES", 10)
    figure = lf.plot(lf.simulate(MODEL, "x", until=50, steps=1, phases=["1:a=2", "1:a=0"]))
    assert not (population(figure)[0] % 2).any() and not figure.axes[0].collections
    assert "too often" in figure.get_supxlabel()


def test_discrete_time_has_whole_generations():
    model = lf.Model({"x": 2, "y": 2}, [("x", "y", 0.1)], time="discrete")
    assert population(lf.plot(lf.simulate(model, "x", until=7, steps=1)))[0].tolist() == list(range(8))


def test_a_costly_model_keeps_its_own_times(monkeypatch):
    monkeypatch.setattr(time_courses, "MAX_TRAITS", 1)
    monkeypatch.setattr(time_courses, "_MAX_WORK", 1e6)
    figure = lf.plot(lf.simulate(MODEL, "x", times=[2, 0, 1]))
    assert population(figure)[0].tolist() == [0, 1, 2] and "the 3 times" in figure.get_supxlabel()
