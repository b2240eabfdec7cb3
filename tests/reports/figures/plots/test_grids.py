"""Grids of a sweep, and the surroundings of an optimum."""

import numpy as np
import pytest
from figure_texts import readable_texts
from matplotlib.contour import ContourSet

import loopforest as lf
from loopforest.reports.figures.plots import optima

SQUARE = {"a": (0, 9), "b": (0, 9)}


def model(growth):
    """Both traits grow alike, so that mean fitness is this expression."""
    return lf.Model({"x": growth, "y": growth}, [("x", "y", 1), ("y", "x", 2)], {"a": 1, "b": 1, "c": 1})


def norm(figure):
    return figure.axes[0].collections[0].norm


def star(axes):
    [line] = [line for line in axes.lines if line.get_marker() == "*"]
    return line.get_xydata()[0]


@pytest.fixture
def plot_optimum(monkeypatch):
    monkeypatch.setattr(optima, "_POINTS", {1: 11, 2: 9})
    monkeypatch.setattr(optima, "_POINTS_OF_A_ZOOM", 9)
    return lambda growth, vary, *rules: lf.plot(lf.optimize(model(growth), vary, subject_to=rules, starts=1))


def test_a_plateau_gets_one_colour_and_labelled_contours(example):
    table = lf.sweep(example("therapy"), {"a": "0:9:10", "b": "0:9:10"})
    fitness = table["mean_fitness"].to_numpy()
    figure = lf.plot(table)
    np.testing.assert_allclose(norm(figure)(fitness), (fitness - fitness.min()) / np.ptp(fitness), atol=1e-12)
    levels = [item.levels[0] for item in figure.axes[0].collections if isinstance(item, ContourSet)]
    assert len(levels) >= 2 and all(4.904 < level < 4.93 for level in levels)
    assert readable_texts(figure) >= {"1", "2", "3", "4", *map(str, levels)}


def test_an_even_slope_needs_no_contours():
    figure = lf.plot(lf.sweep(model("a + b"), {"a": "1:2:4", "b": "1:2:4"}))
    assert not any(isinstance(item, ContourSet) for item in figure.axes[0].collections)


def test_a_constant_and_invalid_points_are_named():
    note = lf.plot(lf.sweep(model("3 + 0 * sqrt(a)"), {"a": "-1:2:4", "b": "1:2:2"})).get_suptitle()
    assert "is 3 throughout" in note and "Blank: no valid model" in note


@pytest.mark.parametrize("rule", ["a + b <= 1", "a + b = 1"])
def test_an_optimum_is_framed_by_what_is_allowed(plot_optimum, rule):
    figure = plot_optimum("(a - 0.9)^2 + (b - 0.7)^2", SQUARE, rule)
    axes = figure.axes[0]
    for low, high in (axes.get_xlim(), axes.get_ylim()):
        assert low == 0 and 1 <= high < 1.3
    np.testing.assert_allclose(star(axes), [0.6, 0.4], rtol=1e-5)
    assert norm(figure).vmin <= star(figure.axes[1])[1] == pytest.approx(0.18)
    assert rule in figure.get_supxlabel()


def test_a_parameter_at_a_bound_gives_way_to_one_that_is_not(plot_optimum):
    figure = plot_optimum("a + (b - 2)^2 + (c - 3)^2", SQUARE | {"c": (0, 9)})
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("b", "c")
    assert "Held at the optimum: a = 0." in figure.get_supxlabel()


def test_the_line_over_one_parameter_passes_through_the_optimum(plot_optimum):
    axes = plot_optimum("1 - a", {"a": (0, 1000)}, "a <= 0.7").axes[0]
    assert 0.7 < axes.get_xlim()[1] < 1
    assert np.abs(axes.lines[0].get_xydata() - [0.7, 0.3]).sum(axis=1).min() < 1e-9
