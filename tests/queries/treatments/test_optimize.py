import itertools
import math

import pytest

import loopforest as lf


@pytest.mark.parametrize(("length", "duration"), [(1, 5), (2, 0.001), (3, 12), (4, 2000)])
def test_the_ranking_has_each_cycle_once(length, duration):
    names = ["AMP", "AMC", "CPR"]
    model = lf.read_landscape(lf.examples()["mira-2015"], 1e-8, value_column=names)
    result = lf.optimize(model, cycle=length, duration=duration)
    distinct_cycles = {
        min(order[k:] + order[:k] for k in range(length)) for order in itertools.product(range(3), repeat=length)
    }
    assert len(result.ranking) == len(distinct_cycles)
    for row in result.ranking[:: 1 + len(distinct_cycles) // 5]:
        exact = lf.cycle(model, [(duration, name) for name in row["cycle"]])
        assert row["growth_rate"] == pytest.approx(exact.growth_rate, rel=result.relative_error + exact.relative_error)
    assert result.relative_error <= 1e-10
    assert result.growth_rate <= result.best_single["growth_rate"]


def test_other_searches_of_cycles(tem, stages):
    best = lf.optimize(stages, cycle=2, duration=1, maximize=True)
    assert best.growth_rate == pytest.approx(math.log(lf.solve(stages.at(None, "good")).mean_fitness), rel=1e-12)
    assert best.summary.startswith("No cycle of 2 phases, each lasting 1, beats good alone")
    assert lf.optimize(tem, cycle=1, duration=12).summary.startswith("Of the single conditions, AMC holds")
    with pytest.raises(lf.QueryError, match="24,408,495 cycles"):
        lf.optimize(tem, cycle=7, duration=1)


def test_the_optimum_and_what_binds():
    model = lf.Model({"x": "(a - 1)^2 + (b - 2)^2 + 0 * c"}, parameters={"a": 0, "b": 0, "c": 0})
    result = lf.optimize(model, {"a": (0, 5), "b": "0:5"}, subject_to=["a + b <= 2"])
    assert result.parameters == pytest.approx({"a": 0.5, "b": 1.5}, abs=1e-6)
    assert (result.binding, result.flat, result.agreed) == (["a + b <= 2"], [], 8)
    result = lf.optimize(model, {"a": (2, 5), "c": (0, 1)})
    assert (result.binding, result.flat) == (["a >= 2"], ["c"])
    assert lf.optimize(model, {"a": (0, 5), "b": (0, 5)}, subject_to="a = 2 * b").parameters["b"] == pytest.approx(0.8)
    with pytest.raises(lf.QueryError, match=r"No point within the bounds was found that keeps a >= 9"):
        lf.optimize(model, {"a": (0, 5)}, subject_to=["a >= 9"])


def test_no_point_of_a_grid_beats_the_optimum(cli, example):
    result = cli(
        "optimize", "@therapy", "--vary", "a=0:2", "--vary", "b=0:2", "--subject-to", "a+b<=0.7", "--json"
    ).json
    grid = lf.sweep(example("therapy"), {"a": "0:0.7:71", "b": "0:0.7:71"}).to_pandas()
    assert result["mean_fitness"] <= grid[grid.a + grid.b <= 0.7].mean_fitness.min()
