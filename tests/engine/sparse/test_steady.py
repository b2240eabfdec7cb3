from math import comb

import numpy as np
import pytest
import scipy.sparse
from oracles import assert_honest, cube, eigenproblem, product_of_blocks, random_model

import loopforest as lf
from loopforest.engine.sparse import system

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
KINDS = [
    {},
    {"low": -12, "high": 6},
    {"connected": False, "density": 0.3},
    {"connected": False, "density": 0.2, "low": -8, "high": 2},
]
RUGGED = np.random.default_rng(0).uniform(0, 1, (3, 8)).round(6).tolist()
TWINS = [1] + [0.5] * 14 + [1]
BLOCKS = {
    "rugged": RUGGED,
    "tied peaks": [TWINS, *RUGGED[:2]],
    "nearly tied peaks": [[*TWINS[:-1], "1.0000000000000000001"], *RUGGED[:2]],
    "plateau": [[0] * 8, [0] * 8, RUGGED[0]],
    "egg box": [[1, 0.5, 0.5, 1]] * 4 + [[0, 0.3]],
}


@pytest.mark.parametrize("seed", range(32))
def test_the_bound_covers_the_true_error(seed, route):
    model = random_model(seed, **KINDS[seed % 4])
    result, exact = lf.solve(model, method="sparse"), eigenproblem(model)
    assert_honest(result, exact, BY_TRAIT)
    dense = lf.solve(model, method="determinant")
    sources, targets = model.graph.sources, model.graph.targets
    terms = dense.distribution[sources] * (dense.reproductive_value[sources] + dense.reproductive_value[targets])
    assert (abs(result.response_mutation - dense.response_mutation) <= (result.relative_error + 1e-15) * terms).all()


@pytest.mark.parametrize("mu", ["1e-40", "1e-8", "1e-2", "2"])
@pytest.mark.parametrize("kind", BLOCKS)
def test_products_of_blocks(kind, mu, search_alone):
    model, mean, logs = product_of_blocks(BLOCKS[kind], mu)
    result = lf.solve(model)
    assert (result.method, result.forests, result.total_forests) == ("sparse", None, None)
    assert result.relative_error <= 1e-10
    assert result.mean_fitness == pytest.approx(mean, rel=1e-10)
    np.testing.assert_allclose(result.log10["distribution"], logs, rtol=0, atol=4e-11)


@pytest.mark.parametrize("back", ["mu / 100", "0"])
@pytest.mark.parametrize("mu", ["1e-8", "0.1"])
def test_unequal_and_one_way_rates(mu, back):
    model, _, logs = product_of_blocks(RUGGED, mu, back)
    np.testing.assert_allclose(lf.solve(model).log10["distribution"], logs, rtol=0, atol=4e-11)


@pytest.mark.parametrize("mu", [1e-9, 0.07])
def test_a_single_peak_reduces_to_its_hamming_classes(mu, search_alone):
    loci = 12
    up = [(str(k), str(k + 1), f"{loci - k} * mu") for k in range(loci)]
    down = [(str(k + 1), str(k), f"{k + 1} * mu") for k in range(loci)]
    classes = lf.Model({str(k): int(k == 0) for k in range(loci + 1)}, up + down, {"mu": mu})
    by_distance = [float(share) / comb(loci, k) for k, share in enumerate(eigenproblem(classes).distribution)]
    result = lf.solve(cube([1] + [0] * (2**loci - 1), mu))
    expected = [by_distance[trait.count("1")] for trait in result.traits]
    np.testing.assert_allclose(result.distribution, expected, rtol=result.relative_error + 1e-15)


def test_a_long_chain_reaches_far_below_doubles():
    n, mu = 1000, 1e-6
    rates = scipy.sparse.diags([np.full(n - 1, mu)], [1])
    with pytest.warns(lf.Notice, match="log10"):
        result = lf.solve(lf.Model.from_arrays([1] + [0.5] * (n - 1), rates, source="rows"))
    np.testing.assert_allclose(np.diff(result.log10["distribution"])[:-1], np.log10(mu / 0.5), atol=1e-10)
    assert result.distribution[-1] == 0


def test_classes_that_tie_are_refused():
    with pytest.raises(lf.ModelError, match="tie"):
        lf.solve(lf.Model({str(k): int(k in (3, 200)) for k in range(300)}, []))


def test_it_says_so_when_it_runs_out_of_work(monkeypatch):
    monkeypatch.setattr(system, "WORK_LIMIT", 1)
    monkeypatch.setattr(system, "_MIN_LIMIT", 1)
    with pytest.raises(lf.QueryError, match="no answer that it could prove, because it reached its limit of work"):
        lf.solve(cube(np.random.default_rng(0).random(512).tolist(), 0.1))
