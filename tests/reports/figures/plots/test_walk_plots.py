"""The figures of walks and of steering show the numbers of their results."""

import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import same_color
from matplotlib.text import Text
from odd_names import ODD, odd_model

import loopforest as lf
from loopforest.reports.figures.plots.chances import chance_text
from loopforest.reports.figures.style import ORANGE


@pytest.fixture(scope="module")
def mira():
    return lf.read_landscape(lf.examples()["mira-2015"], 1e-8)


def network(edges):
    return lf.Model({trait: 0 for edge in edges for trait in edge[:2]}, edges)


def fork():
    """From a, a quarter of the walks go to b and end. The others pass c and end at d."""
    return lf.Model({"a": 0, "b": 1, "c": 3, "d": 4}, [("a", "b", 1e-8), ("a", "c", 1e-8), ("c", "d", 1e-8)])


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def labels(figure):
    return {label.get_text() for label in figure.axes[0].texts}


def arrows(figure):
    """Map the names at the tail and the head of each arrow to the arrow."""
    axes = figure.axes[0]
    names = {tuple(label.xy): label.get_text().split("\n")[0] for label in axes.texts}
    return {tuple(names[tuple(end)] for end in arrow._posA_posB): arrow for arrow in axes.patches}


def widths(figure):
    return {step: arrow.get_arrowstyle().tail_width for step, arrow in arrows(figure).items()}


def read_chance(text):
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


@pytest.mark.parametrize(
    ("log10_chance", "text"),
    [
        (0, "100%"),
        (-1e-6, ">99.9%"),
        (math.log10(0.617), "61.7%"),
        (math.log10(0.00123), "0.123%"),
        (math.log10(3.2e-40), "3.2e-40"),
        (math.log10(9.99e-41), "1e-40"),
        (-300000, "1e-300000"),
        (-math.inf, "0%"),
    ],
)
def test_a_chance_reads_well_at_any_size(log10_chance, text):
    assert chance_text(log10_chance) == text


def test_steps_are_as_wide_as_their_chances():
    figure = lf.plot(lf.walk(fork(), "a"))
    assert widths(figure) == pytest.approx({("a", "b"): 2, ("a", "c"): 6, ("c", "d"): 6})
    assert labels(figure) == {"a", "b\n25%", "c", "d\n75%"}
    orange = {step for step, arrow in arrows(figure).items() if same_color(arrow.get_facecolor()[:3], ORANGE)}
    assert orange == {("a", "c"), ("c", "d")}
    heights = {line.get_label(): line.get_ydata().tolist() for line in figure.axes[0].lines}
    assert heights == {"trait": [0, 3], "start": [0], "end": [1, 4]}


def test_repeats_count_where_walks_turn_back():
    figure = lf.plot(lf.walk(network([("a", "b", 1), ("b", "a", 3), ("b", "c", 1)]), "a", rule="neutral"))
    assert widths(figure) == pytest.approx({("a", "b"): 6, ("b", "a"): 4.5, ("b", "c"): 1.5})
    assert "repeats included" in words(figure) and not figure.axes[0].axison


def test_the_way_through_stays_visible_beside_steps_that_are_repeated_often():
    figure = lf.plot(lf.walk(network([("a", "b", 1), ("b", "a", 1e9), ("b", "c", 1)]), "a", rule="neutral"))
    assert widths(figure) == pytest.approx({("a", "b"): 6, ("b", "a"): 6, ("b", "c"): 1.5})
    assert "log scale" in words(figure)


def test_walks_that_never_end_are_dashed_and_a_rare_end_keeps_its_chance():
    edges = [("a", "done", 3), ("a", "rare", 4e-40), ("a", "x", 1), ("x", "y", 1), ("y", "x", 1)]
    figure = lf.plot(lf.walk(network(edges), "a", rule="neutral"))
    assert labels(figure) >= {"done\n75%", "rare\n1e-40"}
    assert "never ending: 25%" in words(figure)
    dashed = {step for step, arrow in arrows(figure).items() if arrow.get_linestyle() != "solid"}
    assert dashed == {("x", "y"), ("y", "x")}


def test_a_start_that_is_an_end_has_no_arrows():
    figure = lf.plot(lf.walk(fork(), "d"))
    assert not arrows(figure) and "d\n100%" in labels(figure) and "end where they start" in words(figure)


def test_a_large_model_shows_its_busiest_part():
    growth = {f"t{number}": -number for number in range(100)}
    chain = lf.Model(growth, [(f"t{number + 1}", f"t{number}", 1e-8) for number in range(99)])
    figure = lf.plot(lf.walk(chain, "t5"))
    assert len(arrows(figure)) == 5 and "6 of 100 traits, with 100% of the flow" in words(figure)

    figure = lf.plot(lf.walk(chain, "t99"))
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), [(-k, 0) for k in range(1, 100)], atol=1e-12)
    assert labels(figure) == {"t0\n100%", "t99"} and "too many to draw" in words(figure)


def test_a_large_model_with_no_end_says_so():
    ring = network([(f"t{number}", f"t{(number + 1) % 70}", 1) for number in range(70)])
    assert "for ever among 70 traits" in words(lf.plot(lf.walk(ring, "t0", rule="neutral")))


def test_the_table_of_stages_has_every_chance(mira):
    walk = lf.walk(mira.at(condition="CPR"), rule="equal", then=["AMP"])
    axes = lf.plot(walk).axes[0]
    assert [tick.get_text() for tick in axes.get_xticklabels()] == ["start", "1. CPR", "2. AMP"]
    traits = {tick.get_position()[1]: walk.traits.index(tick.get_text()) for tick in axes.get_yticklabels()}
    shown = np.zeros((3, 16))
    for cell in axes.texts:
        column, row = cell.get_position()
        shown[column, traits[row]] = read_chance(cell.get_text())
    np.testing.assert_allclose(shown, [walk.start, *(stage.ends for stage in walk.stages)], rtol=0.005)


def test_steering_shows_the_course_and_the_ranking(mira):
    steering = lf.steer(mira, "1111", 2, last="AMP", minimize=True, rule="equal")
    course, ranking = lf.plot(steering).axes
    np.testing.assert_allclose([bar.get_width() for bar in course.patches], steering.course)
    np.testing.assert_allclose([bar.get_width() for bar in ranking.patches], [row.chance for row in steering.ranking])
    assert ranking.get_yticklabels()[0].get_text() == " → ".join(steering.sequence)
    assert course.get_yticklabels()[-1].get_text() == "last: AMP"


def test_a_notebook_shows_the_answer_and_keeps_names_as_text(mira):
    page = lf.walk(odd_model(), ODD[0])._repr_html_()
    assert "&lt;b&gt;&amp;_$1 $x$" in page and "<script>" not in page and "<svg" in page
    assert "0.75" in lf.walk(fork(), "a")._repr_html_()
    steering = lf.steer(mira, "0000", 2)
    page = steering._repr_html_()
    assert steering.summary in page and "<svg" in page


@pytest.mark.parametrize(
    "line",
    [
        "walk --condition AMP --start 0000 --population 100 --to 1111",
        "walk --condition CPR --then AMP",
        "steer --goal 0000 --length 2",
    ],
)
def test_the_commands_plot(cli, line):
    command, *rest = line.split()
    cli("import", "landscape", "@mira-2015", "--mutation-rate", "1e-8", "-o", "mira.toml")
    cli(command, "mira.toml", *rest, "--plot", "plot.svg")
    assert "0000" in Path("plot.svg").read_text(encoding="utf-8")
