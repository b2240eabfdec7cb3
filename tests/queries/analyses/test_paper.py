"""The first-order formulas, control, time courses, and the birth-death constructor."""

import mpmath
import numpy as np
import oracles
import pytest
from oracles import worst_error

import loopforest as lf


@pytest.mark.parametrize("regime", ["mutation", "selection"])
@pytest.mark.parametrize("name", ["distribution", "response_growth", "response_mutation"])
def test_the_error_falls_as_the_square_of_eps(example, regime, name):
    errors = []
    for eps in (1e-3, 1e-4, 1e-5):
        model = example(f"g4-{regime}", eps=eps)
        found = lf.approx(model, regime)
        exact = np.array(getattr(oracles.eigenproblem(model), name), dtype=float)
        errors.append(np.abs(getattr(found, name) - exact).max())
        assert not found.notices
    np.testing.assert_allclose(np.diff(np.log10(errors)), -2, atol=0.01)


@pytest.mark.parametrize(("name", "regime"), [("g4-mutation", "selection"), ("g4-selection", "mutation")])
def test_outside_the_regime(example, name, regime):
    with pytest.warns(lf.Notice, match=f"outside the {regime}-dominant regime"):
        assert lf.approx(example(name, eps=0.001), regime).small_parameter > 100


def test_a_tie_for_the_fittest():
    model = lf.Model({"a": "1.1 + 0.1", "b": 1.2, "c": 0}, [("a", "b", 1), ("b", "c", 1), ("c", "a", 1)])
    with pytest.raises(lf.QueryError, match="a, b tie for the fittest"):
        lf.approx(model, "selection")


@pytest.mark.parametrize("regime", ["mutation", "selection"])
def test_approx_of_one_trait_and_on_the_command_line(cli, regime):
    assert lf.approx(lf.Model({"x": 2}), regime).distribution.tolist() == [1]
    assert "exact" in cli("approx", "@therapy", "--regime", regime).out
    assert cli("approx", "@tem-4-loci", "--regime", regime, "--json").json["exact"]["anchor"] == "1111"


@pytest.mark.parametrize("method", ["catalog", "determinant"])
def test_the_papers_cosines(example, method):
    model = example("therapy", a=1, b=9)
    none, one = (lf.control(model, ["a", "b"], lf.Filter(max_tagged={"slow": k}), method=method) for k in (0, 1))
    assert (round(none.cosine_to_exact, 4), round(one.cosine_to_exact, 7)) == (0.0999, 0.9999993)
    exact = lf.solve(model).response_parameter
    assert none.gradient == pytest.approx({name: exact[name] for name in "ab"}, rel=1e-12, abs=0)


@pytest.mark.parametrize("given", [lf.Filter(), lf.Filter(max_loops=1), lf.Filter(max_edges=1)])
def test_control_through_growth_and_mutation_rates(example, given):
    model = example("therapy")
    w = oracles.forest_matrix(model, oracles.passes(model, given))
    step, expected = mpmath.mpf("1e-60"), []
    for name in ("a", "eps"):
        moved = oracles.generator_matrix(model, **{name: mpmath.mpf(repr(model.parameters[name])) + step})
        slope = (moved - oracles.generator_matrix(model)) / step
        expected.append(sum(slope[j, i] * w[i, j] for i in range(4) for j in range(4)))
    up = lf.control(model, ["a", "eps"], given, maximize=True)
    assert worst_error(list(up.direction.values()), [x / mpmath.norm(expected) for x in expected]) <= up.relative_error
    assert lf.control(model, ["a", "eps"], given).direction == {name: -x for name, x in up.direction.items()}


def test_a_zero_gradient(cli):
    model = lf.Model({"a": 1, "b": 1}, [("a", "b", "mu"), ("b", "a", 1)], {"mu": 1, "idle": 2})
    with pytest.raises(lf.QueryError, match="gradient is zero: mean fitness does not respond to mu, idle"):
        lf.control(model, ["mu", "idle"])
    assert "kept forests is zero" in cli("control", "@therapy", "--controls", "a", "--root", "4", code=2).err
    assert "did you mean 'eps'" in cli("control", "@therapy", "--controls", "a,esp", code=2).err
    assert "cosine to exact  1\n" in cli("control", "@therapy", "--controls", "a,b").out


def test_a_time_course_keeps_rare_traits(example):
    model, times = example("dhfr-3-loci"), [50, 0, 0.001, 3000]
    course = lf.simulate(model, {"000": 1000}, times=times)
    for row, time in enumerate(times):
        numbers = mpmath.expm(oracles.generator_matrix(model) * mpmath.mpf(str(time)))[:, 0] * 1000
        shares = numbers / sum(numbers)
        fitness = mpmath.fdot(shares, [oracles.value(rate, model) for rate in model.growth])
        got = [*course.distribution[row], course.mean_fitness[row], course.log_population[row]]
        assert worst_error(got, [*shares, fitness, mpmath.log(sum(numbers))]) <= course.relative_error < 1e-10


def test_long_times_reach_the_steady_state_without_overflow(example):
    model = example("twin-peaks")
    course, steady = lf.simulate(model, "001", until=1e40, steps=2), lf.solve(model)
    np.testing.assert_allclose(course.distribution[-1], steady.distribution, rtol=1e-10)
    np.testing.assert_allclose(course.log_population[-1], 1e40 * steady.mean_fitness, rtol=1e-10)


def test_simulate_on_the_command_line(cli):
    found = cli("simulate", "@one-way", "--start", "single=3", "--start", "double", "--until", "4", "--json").json
    assert (found["distribution"]["single"][0], set(found["distribution"]["wild"])) == (0.75, {0})
    assert "--until" in cli("simulate", "@one-way", code=2).err
    assert "cannot be negative" in cli("simulate", "@one-way", "--times", "1,-1", code=2).err
    assert "Wrote" in cli("simulate", "@one-way", "--until", "1", "-o", "course.csv").out


def test_births_deaths_and_offspring():
    offspring = np.array([[0.9, 0.25], [0.1, 0.75]])
    model = lf.Model.from_birth_death([2, 0.3], [0.5, 0.1], offspring, source="columns", traits=["a", "b"])
    assert model.growth_rates().tolist() == [1.5, 0.2]
    assert model.mutation_rates().tolist() == [0.2, 0.075]
    with pytest.raises(lf.ModelError, match=r"add up to 1.15, not 1. Check source='rows'"):
        lf.Model.from_birth_death([2, 0.3], [0.5, 0.1], offspring, source="rows")


def test_no_spanning_tree():
    with pytest.raises(lf.QueryError, match="no trait can be reached from all others"):
        lf.approx(lf.Model({"a": 0, "b": 0.01, "c": 0.02}, [("a", "b", 1), ("a", "c", 1)]), "mutation")
