import math

import numpy as np
import pytest
from landscapes import combinations, landscape

import loopforest as lf

STAGES = np.array([[0, 1.5, 4], [0.4, 0.1, 0], [0, 0.3, 0.6]])


def test_a_table_by_entry_at_any_size():
    values = np.random.default_rng(0).integers(1, 9, 2**13) / 10
    values[0] = 1
    model = lf.read_landscape({"genotype": [f"{k:013b}" for k in range(2**13)], "w": values}, 1e-6, per_generation=True)
    table = lf.solve(model).to_pandas(by="entry")
    assert len(table) == 14 * 2**13 and table.elasticity.sum() == pytest.approx(1, rel=1e-10)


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


@pytest.mark.parametrize("mu", ["1e-110", "1e-3", "0.05"])
def test_the_largest_entries_of_a_landscape_are_the_first_of_all(mu):
    result = lf.solve(landscape(combinations(7, 7, 6), "own rates", per_generation=True, mu=mu))
    entries = result.entries
    for count in (1, 20, 2000, 10**6):
        largest, total = result.largest_entries(count)
        expected = np.argsort(-entries.elasticities, kind="stable")[:count]
        assert total == len(entries.values)
        np.testing.assert_array_equal(largest.sources, entries.sources[expected])
        np.testing.assert_array_equal(largest.targets, entries.targets[expected])
        np.testing.assert_allclose(largest.elasticities, entries.elasticities[expected], rtol=1e-14, atol=0)
