from pathlib import Path

import numpy as np
import pytest

import loopforest as lf
from loopforest.reports.figures.plots import charts


@pytest.mark.parametrize(
    "line",
    [
        "solve",
        "sweep --vary a=0:2:5 -o rows.csv",
        "sweep --vary a=-1:2:4 --vary eps=1e-6:1:3:log",
        "simulate --until 3",
        "cycle --phase 1:a=9 --phase 1:b=9",
        "optimize --vary a=0:2 --starts 1",
        "uncertainty --error a=0.1 --draws 20",
    ],
)
def test_plots(cli, line):
    command, *rest = line.split()
    cli(command, "@therapy", *rest, "--plot", "plot.svg")
    assert "</text>" in Path("plot.svg").read_text(encoding="utf-8")
    assert "--force" in cli(command, "@therapy", *rest, "--plot", "plot.svg", code=2).err


def test_a_plot_shows_the_numbers(example):
    course = lf.simulate(example("therapy"), until=3)
    lines = lf.plot(course).axes[1].lines[:4]
    np.testing.assert_allclose(sum(10 ** line.get_ydata() for line in lines), 1)
    assert len({(line.get_color(), line._dash_pattern[1] and tuple(line._dash_pattern[1])) for line in lines}) == 4


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(0.031, 0.11, "0.04 0.06 0.08 0.1"), (0.015, 0.6, "0.02 0.05 0.1 0.2 0.5"), (0.009, 1.1, "10⁻² 10⁻¹ 1")],
)
def test_a_logarithmic_axis_has_round_ticks(low, high, labels):
    _, axes = charts.chart(2)
    axes.set_xlim(np.log10([low, high]))
    charts.powers_of_ten(axes.xaxis)
    ticks = [tick for tick in axes.get_xticklabels() if low <= 10 ** tick.get_position()[0] <= high]
    assert [tick.get_text() for tick in ticks] == labels.split()
