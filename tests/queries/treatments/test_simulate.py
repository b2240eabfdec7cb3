import warnings

import mpmath
import numpy as np
import oracles
import pytest
import scipy.linalg
from oracles import cube, generator_matrix, product_of_blocks, worst_error

import loopforest as lf


def test_a_time_course_keeps_rare_traits(example):
    model, times = example("dhfr-3-loci"), [50, 0, 0.001, 3000]
    course = lf.simulate(model, {"000": 1000}, times=times)
    for row, time in enumerate(times):
        numbers = mpmath.expm(oracles.generator_matrix(model) * mpmath.mpf(str(time)))[:, 0] * 1000
        shares = numbers / sum(numbers)
        fitness = mpmath.fdot(shares, [oracles.value(rate, model) for rate in model.growth])
        computed = [*course.distribution[row], course.mean_fitness[row], course.log_population[row]]
        assert worst_error(computed, [*shares, fitness, mpmath.log(sum(numbers))]) <= course.relative_error < 1e-10


def test_long_times_reach_the_steady_state_without_overflow(example):
    model = example("twin-peaks")
    course, steady = lf.simulate(model, "001", until=1e40, steps=2), lf.solve(model)
    np.testing.assert_allclose(course.distribution[-1], steady.distribution, rtol=1e-10)
    np.testing.assert_allclose(course.log_population[-1], 1e40 * steady.mean_fitness, rtol=1e-10)


def test_simulate_on_the_command_line(cli):
    result = cli("simulate", "@one-way", "--start", "single=3", "--start", "double", "--until", "4", "--json").json
    assert (result["distribution"]["single"][0], set(result["distribution"]["wild"])) == (0.75, {0})
    assert "--until" in cli("simulate", "@one-way", code=2).err
    assert "cannot be negative" in cli("simulate", "@one-way", "--times", "1,-1", code=2).err
    assert "Wrote" in cli("simulate", "@one-way", "--until", "1", "-o", "course.csv").out


SWAP = lf.Model({"a": "s", "b": "-s"}, [("a", "b", "m"), ("b", "a", "m")], {"s": 1, "m": 0.1})

STAGES = np.array([[0, 1.5, 4], [0.4, 0.1, 0], [0, 0.3, 0.6]])


def test_phases_repeat_in_a_time_course():
    course = lf.simulate(SWAP, "a", times=["0.25", "1000.5"], phases=["1:s=1", "1:s=-1"])
    up, down = (generator_matrix(SWAP, s=mpmath.mpf(s)) for s in (1, -1))
    late = mpmath.expm(up / 2) * (mpmath.expm(down) * mpmath.expm(up)) ** 500
    for row, matrix in enumerate([mpmath.expm(up / 4), late]):
        numbers = matrix[:, 0]
        exact = [*(number / sum(numbers) for number in numbers), mpmath.log(sum(numbers))]
        assert worst_error([*course.distribution[row], course.log_population[row]], exact) <= course.relative_error


@pytest.mark.parametrize("phases", [None, ["9:CPR", "14:AMP"], ["0.05:CPR", "0.1:AMP"]])
def test_takeovers_are_found_between_the_times(tem, phases):
    coarse = lf.simulate(tem, "0000", until=400, steps=1, phases=phases)
    fine = lf.simulate(tem, "0000", until=400, steps=8000, phases=phases)
    leaders = fine.distribution.argmax(axis=1)
    changes = np.flatnonzero(np.diff(leaders)) + 1
    assert len(changes) > 0
    assert {takeover.trait for takeover in coarse.takeovers} == {tem.traits[trait] for trait in leaders[changes]}
    takeover_times = np.array([takeover.time for takeover in coarse.takeovers])
    assert all(np.abs(takeover_times - time).min() <= 0.05 for time in fine.times[changes])
    for shares in lf.simulate(tem, "0000", times=takeover_times[:9].tolist(), phases=phases).distribution:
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
    times = sorted(takeover.time for part in parts for takeover in part.takeovers)
    assert [takeover.time for takeover in whole.takeovers] == pytest.approx(times, rel=1e-8)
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


def test_discrete_time_courses_are_powers(stages):
    course = lf.simulate(stages, {"1": 100}, until=10, steps=4)
    assert course.times.tolist() == [0, 2, 5, 7, 10]
    numbers = np.array([np.linalg.matrix_power(STAGES, int(time))[:, 0] * 100 for time in course.times])
    np.testing.assert_allclose(course.distribution * np.exp(course.log_population)[:, None], numbers, rtol=1e-12)
    leaders = [np.linalg.matrix_power(STAGES, time)[:, 0].argmax() for time in range(11)]
    assert [takeover.time for takeover in course.takeovers] == (np.flatnonzero(np.diff(leaders)) + 1).tolist()
    with pytest.raises(lf.QueryError, match="whole number of steps"):
        lf.simulate(stages, until=2.5)


def test_an_empty_list_of_times_is_refused():
    with pytest.raises(lf.QueryError, match="0 times were asked for; give from 1 to 1,000,000"):
        lf.simulate(SWAP, times=[])
