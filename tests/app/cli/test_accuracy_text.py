from pathlib import Path

import numpy as np

import loopforest as lf


def test_approx_tells_common_traits_from_those_that_it_does_not_reach(cli):
    arguments = ["approx", "@g4-selection", "--regime", "selection", "--set", "eps=0.001"]
    document = cli(*arguments, "--json").json
    exact = document["exact"]["distribution"]
    percent = {trait: 100 * abs(value / exact[trait] - 1) for trait, value in document["distribution"].items()}
    out = cli(*arguments).out
    assert "truncation error" not in out
    assert "Mean fitness is exact" in out
    assert f"1 common trait (1% of the population or more) is off by {percent['4']:.2g}% of" in out
    assert f"2 rarer traits are off by up to {max(percent['2'], percent['3']):.2g}% of" in out
    assert f"given as 0, because first order does not reach it. Its exact frequency is {exact['1']:.2g}." in out


def test_solve_says_what_a_filter_changes(cli):
    model = lf.examples()["g4-selection"]
    exact = lf.solve(model).distribution
    errors = np.abs(lf.solve(model, lf.Filter(max_edges=1)).distribution / exact - 1)
    out = cli("solve", "@g4-selection", "--max-edges", "1").out
    assert f"3 common traits (1% of the population or more) are off by up to {errors[1:].max():.0%} of" in out
    assert f"because the kept forests do not reach it. Its exact frequency is {exact[0]:.2g}." in out
    assert "off by" not in cli("solve", "@g4-selection").out


def test_a_frequency_too_small_for_a_double_is_not_taken_for_unreached(cli):
    edges = ", ".join(f'{{ from = "{a}", to = "{b}", rate = 1e-200 }}' for a, b in ("ab", "bc", "cd"))
    Path("chain.toml").write_text(f"mutations = [{edges}]\n[traits]\na = 1\nb = 0\nc = 0\nd = 0\n")
    out = cli("solve", "chain.toml", "--max-edges", "2").out
    assert "2 rarer traits are off by less than 0.0001%" in out
    assert "1 trait is given as 0, because the kept forests do not reach it. Its exact frequency is 10^-600." in out


def test_a_measured_mean_fitness_is_not_called_exact(cli):
    done = cli("solve", "@one-way", "--mean-fitness", "1.3")
    assert "Mean fitness is the one that you gave. The model's own is 1.19." in done.out
    assert "given as 0" not in done.out  # The wild type dies out in the exact answer too.
    assert done.err.count("Notice") == 1


def test_control_says_how_much_of_the_best_slope_is_left(cli):
    arguments = ["control", "@therapy", "--controls", "a,b", "--set", "b=9", "--max-tagged", "slow=0"]
    document = cli(*arguments, "--json").json
    direction, gradient = (np.array(list(document[key].values())) for key in ("direction", "gradient"))
    share = -direction @ gradient / np.linalg.norm(gradient)
    assert f"lowers mean fitness {100 * share:.3g}% as fast as" in cli(*arguments).out
