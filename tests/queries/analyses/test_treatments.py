import itertools
import math
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
import scipy.linalg
from oracles import cube, generator_matrix, product_of_blocks, random_model, worst_error

import loopforest as lf

SWAP = lf.Model({"a": "s", "b": "-s"}, [("a", "b", "m"), ("b", "a", "m")], {"s": 1, "m": 0.1})
STAGES = np.array([[0, 1.5, 4], [0.4, 0.1, 0], [0, 0.3, 0.6]])


@pytest.fixture
def tem():
    return lf.read_landscape(lf.examples()["mira-2015"], 1e-8)


def stages():
    """The second stage's survival is a parameter."""
    growth = {"1": 0.4, "2": "1.6 + p", "3": 4.6}
    edges = [("1", "2", 0.4), ("2", "1", 1.5), ("2", "3", "p"), ("3", "1", 4)]
    return lf.Model(growth, edges, {"p": 0.3}, {"good": {"p": 0.5}, "bad": {"p": 0.01}}, time="discrete")


def exact_cycle(model, phases):
    whole = mpmath.eye(len(model.traits))
    for duration, changes in phases:
        matrix = generator_matrix(model, **changes)
        whole = (matrix ** int(duration) if model.time == "discrete" else mpmath.expm(matrix * duration)) * whole
    values, vectors = mpmath.eig(whole)
    best = max(range(len(values)), key=lambda k: mpmath.re(values[k]))
    vector = vectors[:, best]
    total = sum(duration for duration, _ in phases)
    return mpmath.log(mpmath.re(values[best])) / total, [mpmath.re(own / sum(vector)) for own in vector]


@pytest.mark.parametrize("time", ["0.001", "1", "5000"])
@pytest.mark.parametrize("m", ["1e-9", "0.1", "30"])
def test_the_closed_form_of_two_traits(time, m):
    found = lf.cycle(SWAP.at({"m": m}), [(time, {"s": 1}), (time, {"s": -1})])
    time, m = mpmath.mpf(time), mpmath.mpf(m)
    w = mpmath.sqrt(1 + m**2)
    exact = mpmath.asinh(m / w * mpmath.sinh(w * time)) / time - m
    assert worst_error([found.growth_rate], [exact]) <= found.relative_error <= 1e-10


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_long_phases_on_a_rugged_landscape(seed):
    """The entries of a cycle's matrix span hundreds of decades."""
    random, names = np.random.default_rng(seed), [f"{k:03b}" for k in range(8)]
    model = lf.read_landscape({"genotype": names} | {drug: random.uniform(0, 2, 8).round(2) for drug in "AB"}, 1e-8)
    found = lf.cycle(model, [(200, "A"), (200, "B")])
    with mpmath.workdps(400):
        phases = [(200, {k: mpmath.mpf(repr(v)) for k, v in model.conditions[drug].items()}) for drug in "AB"]
        rate, shares = exact_cycle(model, phases)
        assert worst_error([found.growth_rate, *found.distribution], [rate, *shares]) <= found.relative_error <= 1e-10


def test_conditions_that_are_numbers():
    model = lf.Model({"a": "g"}, [], {"g": 1}, {"0": {"g": 1}, "100": {"g": 3}})
    assert lf.cycle(model, [(1, 0), (1, 100)]).growth_rate == pytest.approx(2, rel=1e-10)


def test_a_table_by_entry_at_any_size():
    values = np.random.default_rng(0).integers(1, 9, 2**13) / 10
    values[0] = 1
    model = lf.read_landscape({"genotype": [f"{k:013b}" for k in range(2**13)], "w": values}, 1e-6, per_generation=True)
    table = lf.solve(model).to_pandas(by="entry")
    assert len(table) == 14 * 2**13 and table.elasticity.sum() == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize("case", ["short", "long", "discrete"])
def test_cycles_against_high_precision_differences(example, case):
    model = stages() if case == "discrete" else example("therapy")
    given = {
        "short": [("0.002", {"a": "9"}), ("0.001", {"b": "4", "eps": "1e-12"})],
        "long": [("40", {"a": "9"}), ("0.5", {"b": "2"}), ("7", {"a": "0", "b": "9"})],
        "discrete": [("3", {"p": "0.5"}), ("6", {"p": "0.01"})],
    }[case]
    found = lf.cycle(model, given)
    phases = [(mpmath.mpf(time), {k: mpmath.mpf(v) for k, v in own.items()}) for time, own in given]
    rate, shares = exact_cycle(model, phases)
    got, exact, step = [found.growth_rate, *found.distribution], [rate, *shares], mpmath.mpf("1e-45")
    for k, (time, own) in enumerate(phases):
        moves = [(found.phases[k].response_parameter[name], time, own | {name: own[name] + step}) for name in own]
        moves += [(found.phases[k].response_duration, time + step, own)] * (case != "discrete")
        for response, *phase in moves:
            got.append(response)
            exact.append((exact_cycle(model, [*phases[:k], phase, *phases[k + 1 :]])[0] - rate) / step)
    assert worst_error(got, exact) <= found.relative_error <= 1e-10
    assert (found.phases[0].response_duration is None) == (case == "discrete")


@pytest.mark.parametrize("seed", range(8))
def test_one_phase_is_the_steady_state(seed):
    model = random_model(seed, connected=seed % 2 == 0, low=-6, high=1)
    found, exact = lf.cycle(model, [(3, {})]), lf.solve(model)
    np.testing.assert_allclose(
        [found.growth_rate, *found.distribution], [exact.mean_fitness, *exact.distribution], 2e-10
    )
    assert found.phases[0].response_duration == 0
    assert "as fast as" in found.summary


def test_very_short_phases_average_the_rates():
    found = lf.cycle(SWAP, ["1e-9:s=1", "3e-9:s=-1"])
    assert found.growth_rate == pytest.approx(lf.solve(SWAP.at({"s": -0.5})).mean_fitness, rel=1e-8)


def test_a_schedule_gives_the_same_phases(cli, tem):
    lf.save_model(tem, "tem.toml")
    Path("plan.csv").write_text("Duration;Condition;mu;Remarks\n12,5;AMC;;by day\n12;cpr;1e-6;\n")
    found = cli("cycle", "tem.toml", "--schedule", "plan.csv", "--json").json
    assert found == cli("cycle", "tem.toml", "--phase", "12.5:AMC", "--phase", "12:CPR,mu=1e-6", "--json").json
    assert "slower than under AMC" in cli("cycle", "tem.toml", "--schedule", "plan.csv").out


@pytest.mark.parametrize(
    ("phase", "words"),
    [("0:s=1", "above zero"), ("1", "DURATION:"), ("1:t=2", "phase 1: unknown parameter"), ("1:m=-1", "negative")],
)
def test_bad_phases(phase, words):
    with pytest.raises(lf.LoopforestError, match=words):
        lf.cycle(SWAP, [phase])


def test_phases_repeat_in_a_time_course():
    course = lf.simulate(SWAP, "a", times=["0.25", "1000.5"], phases=["1:s=1", "1:s=-1"])
    up, down = (generator_matrix(SWAP, s=mpmath.mpf(s)) for s in (1, -1))
    late = mpmath.expm(up / 2) * (mpmath.expm(down) * mpmath.expm(up)) ** 500
    for row, matrix in enumerate([mpmath.expm(up / 4), late]):
        numbers = matrix[:, 0]
        exact = [*(own / sum(numbers) for own in numbers), mpmath.log(sum(numbers))]
        assert worst_error([*course.distribution[row], course.log_population[row]], exact) <= course.relative_error


@pytest.mark.parametrize("phases", [None, ["9:CPR", "14:AMP"], ["0.05:CPR", "0.1:AMP"]])
def test_takeovers_are_found_between_the_times(tem, phases):
    coarse = lf.simulate(tem, "0000", until=400, steps=1, phases=phases)
    fine = lf.simulate(tem, "0000", until=400, steps=8000, phases=phases)
    leaders = fine.distribution.argmax(axis=1)
    changes = np.flatnonzero(np.diff(leaders)) + 1
    assert len(changes) > 0
    assert {own.trait for own in coarse.takeovers} == {tem.traits[trait] for trait in leaders[changes]}
    found = np.array([own.time for own in coarse.takeovers])
    assert all(np.abs(found - time).min() <= 0.05 for time in fine.times[changes])
    for shares in lf.simulate(tem, "0000", times=found[:9].tolist(), phases=phases).distribution:
        assert np.sort(shares)[-2] == pytest.approx(shares.max(), rel=1e-8)


def test_ties_are_no_takeovers():
    assert lf.simulate(cube([1, 0.5, 0.5, 1], 1e-3), until=1e4).takeovers == ()
    assert lf.simulate(SWAP, until=100).takeovers == ()


def test_a_large_landscape_is_the_product_of_its_blocks():
    blocks = np.random.default_rng(3).random((3, 8)).round(3).tolist()
    whole = lf.simulate(product_of_blocks(blocks, 1e-6)[0], "0" * 9, times=[0.5, 200])
    parts = [lf.simulate(cube(block, 1e-6), "000", times=[0.5, 200]) for block in blocks]
    expected = np.einsum("ti,tj,tk->tijk", *(part.distribution for part in parts)).reshape(2, -1)
    np.testing.assert_allclose(whole.distribution, expected, rtol=1e-10)
    times = sorted(own.time for part in parts for own in part.takeovers)
    assert [own.time for own in whole.takeovers] == pytest.approx(times, rel=1e-8)
    with pytest.raises(lf.QueryError, match=r"products with a matrix of 4,608 mutations"):
        lf.simulate(product_of_blocks(blocks, 1e-6)[0], until=1e12)


@pytest.mark.parametrize(("size", "mu"), [(10**9, 1e-8), (10**9, 1e-3), (10**4, 1e-8)])
def test_the_notice_on_drift_agrees_with_wright_fisher_runs(tem, size, mu):
    model, step = tem.at({"mu": mu}), 0.25
    with warnings.catch_warnings(record=True):
        course = lf.simulate(model, {"0000": size}, until=150)
    arrives = course.takeovers[-1]
    assert arrives.trait == "1111"
    matrix = scipy.linalg.expm(step * np.array(generator_matrix(model).tolist(), dtype=float)).clip(0)
    random, counts = np.random.default_rng(0), np.zeros((20, 16))
    counts[:, 0] = size
    for _ in range(int(2 * arrives.time / step)):
        expected = counts @ matrix.T
        counts = random.multinomial(size, expected / expected.sum(axis=1, keepdims=True))
    reached = (counts.argmax(axis=1) == 15).mean()
    assert reached == (0 if any("1111 at time" in notice for notice in course.notices) else 1)


def test_discrete_time_courses_are_powers():
    course = lf.simulate(stages(), {"1": 100}, until=10, steps=4)
    assert course.times.tolist() == [0, 2, 5, 7, 10]
    numbers = np.array([np.linalg.matrix_power(STAGES, int(time))[:, 0] * 100 for time in course.times])
    np.testing.assert_allclose(course.distribution * np.exp(course.log_population)[:, None], numbers, rtol=1e-12)
    leaders = [np.linalg.matrix_power(STAGES, time)[:, 0].argmax() for time in range(11)]
    assert [own.time for own in course.takeovers] == (np.flatnonzero(np.diff(leaders)) + 1).tolist()
    with pytest.raises(lf.QueryError, match="whole number of steps"):
        lf.simulate(stages(), until=2.5)


def test_sensitivities_and_elasticities():
    model = lf.read_matrix(STAGES, source="columns", kind="projection")
    lf.save_model(model, "stages.toml")
    assert lf.load_model("stages.toml") == lf.from_networkx(lf.to_networkx(model)) == model
    result = lf.solve(model)
    assert [(row["from"], row["to"]) for row in result.response_entry] == [
        (str(s + 1), str(t + 1)) for s, t in np.argwhere(STAGES.T)
    ]
    assert math.fsum(row["elasticity"] for row in result.response_entry) == pytest.approx(1, rel=1e-12)
    for row in result.response_entry:
        step = np.zeros((3, 3))
        step[int(row["to"]) - 1, int(row["from"]) - 1] = 1e-6
        high, low = (np.linalg.eigvals(STAGES + way * step).real.max() for way in (1, -1))
        assert row["value"] == pytest.approx((high - low) / 2e-6, rel=1e-7)


def test_the_rules_of_discrete_time():
    with pytest.raises(lf.ModelError, match="no entry of a step can be negative"):
        lf.Model({"a": 0.5, "b": 1}, [("a", "b", 0.6)], time="discrete")
    model = lf.Model({"a": 1, "b": 2}, [("a", "b", "m"), ("b", "a", 0.1)], {"m": 0.1}, time="discrete")
    assert [text[:7] for text in lf.sweep(model, {"m": [1, 1.5]})["status"].to_pylist()] == ["ok", "invalid"]
    with pytest.warns(lf.Notice, match="continuous time"):
        assert lf.read_matrix(np.array([[-1, 2], [1, 0]]), source="rows", kind="projection").time == "continuous"
    with pytest.warns(lf.Notice, match="cycles every 2 steps"):
        lf.solve(lf.read_matrix(np.array([[0, 2], [1, 0]]), source="rows", kind="projection"))


@pytest.mark.parametrize("loci", [3, 9])
def test_factors_per_generation(loci):
    factors, mu = np.random.default_rng(0).uniform(0.5, 1.5, 2**loci).round(4), 0.01
    table = {"genotype": [format(k, f"0{loci}b") for k in range(2**loci)], "fitness": factors}
    lf.save_model(lf.read_landscape(table, mu, per_generation=True), "m.toml")
    apart = np.bitwise_count(np.bitwise_xor.outer(*[np.arange(2**loci)] * 2))
    matrix = np.where(apart == 1, mu, (apart == 0) * (1 - loci * mu)) * factors
    assert lf.solve("m.toml").mean_fitness == pytest.approx(np.linalg.eigvals(matrix).real.max(), rel=1e-12)
    course = lf.simulate("m.toml", "0" * loci, times=[30])
    numbers = np.linalg.matrix_power(matrix, 30)[:, 0]
    np.testing.assert_allclose(course.distribution[0], numbers / numbers.sum(), rtol=1e-11)


@pytest.mark.parametrize(("length", "duration"), [(1, 5), (2, 0.001), (3, 12), (4, 2000)])
def test_the_ranking_has_each_cycle_once(tem, length, duration):
    names = ["AMP", "AMC", "CPR"]
    model = lf.read_landscape(lf.examples()["mira-2015"], 1e-8, value_column=names)
    found = lf.optimize(model, cycle=length, duration=duration)
    every = {min(own[k:] + own[:k] for k in range(length)) for own in itertools.product(range(3), repeat=length)}
    assert len(found.ranking) == len(every)
    for row in found.ranking[:: 1 + len(every) // 5]:
        exact = lf.cycle(model, [(duration, name) for name in row["cycle"]])
        assert row["growth_rate"] == pytest.approx(exact.growth_rate, rel=found.relative_error + exact.relative_error)
    assert found.relative_error <= 1e-10
    assert found.growth_rate <= found.best_single["growth_rate"]


def test_other_searches_of_cycles(tem):
    best = lf.optimize(stages(), cycle=2, duration=1, maximize=True)
    assert best.growth_rate == pytest.approx(math.log(lf.solve(stages().at(None, "good")).mean_fitness), rel=1e-12)
    assert "No cycle beats good" in best.summary
    with pytest.raises(lf.QueryError, match="24,408,495 cycles"):
        lf.optimize(tem, cycle=7, duration=1)


def test_the_optimum_and_what_binds():
    model = lf.Model({"x": "(a - 1)^2 + (b - 2)^2 + 0 * c"}, parameters={"a": 0, "b": 0, "c": 0})
    found = lf.optimize(model, {"a": (0, 5), "b": "0:5"}, subject_to=["a + b <= 2"])
    assert found.parameters == pytest.approx({"a": 0.5, "b": 1.5}, abs=1e-6)
    assert (found.binding, found.flat, found.agreed) == (["a + b <= 2"], [], 8)
    found = lf.optimize(model, {"a": (2, 5), "c": (0, 1)})
    assert (found.binding, found.flat) == (["a >= 2"], ["c"])
    assert lf.optimize(model, {"a": (0, 5), "b": (0, 5)}, subject_to="a = 2 * b").parameters["b"] == pytest.approx(0.8)
    with pytest.raises(lf.QueryError, match=r"No point within the bounds was found that keeps a >= 9"):
        lf.optimize(model, {"a": (0, 5)}, subject_to=["a >= 9"])


def test_no_point_of_a_grid_beats_the_optimum(cli, example):
    found = cli("optimize", "@therapy", "--vary", "a=0:2", "--vary", "b=0:2", "--subject-to", "a+b<=0.7", "--json").json
    grid = lf.sweep(example("therapy"), {"a": "0:0.7:71", "b": "0:0.7:71"}).to_pandas()
    assert found["mean_fitness"] <= grid[grid.a + grid.b <= 0.7].mean_fitness.min()
