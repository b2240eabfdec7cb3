from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import stubborn_models as families
from oracles import assert_honest, eigenproblem

import loopforest as lf
from loopforest.engine.sparse import lumping, steady
from loopforest.engine.sparse.system import System, Work

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")


def lumps_of(model):
    found = lumping.find_lumping(System(model, Work(lambda share: None, np.inf)))
    return None if found is None else found.lumps.tolist()


def numbered(keys):
    numbers = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]


def lumps_by_fractions(model):
    """Split by the sums of the rows and columns of R + M over each lump, until nothing changes."""
    lumps = numbered(map(Fraction, model.growth.texts))
    while True:
        sums = [Counter() for _ in lumps]
        for (source, target), rate in zip(model.graph.edges, model.rates, strict=True):
            sums[source]["out", lumps[target]] += Fraction(rate.text)
            sums[target]["in", lumps[source]] += Fraction(rate.text)
            for direction in ("in", "out"):
                sums[source][direction, lumps[source]] -= Fraction(rate.text)
        nonzero_sums = [frozenset(item for item in row.items() if item[1]) for row in sums]
        finer = numbered(zip(lumps, nonzero_sums, strict=True))
        if finer == lumps:
            return lumps
        lumps = finer


def covering(seed, copies=4):
    """Copies of a small model, whose edges are each split in two and sent to random copies."""
    random = np.random.default_rng(seed)
    n = 3
    edges = {}
    for source, target in [(0, 1), (1, 2), (2, 0), (1, 0)][: random.integers(3, 5)]:
        order = random.permutation(copies)
        for shift in range(2):
            rate = f"{random.integers(1, 9)}e-{random.choice([1, 3, 30])}"
            for copy in range(copies):
                edges[source + n * copy, target + n * order[(copy + shift) % copies]] = rate
    growth = random.choice(["0", "0.5", "1"], n).tolist() * copies
    return families.listed(growth, *zip(*edges, strict=True), list(edges.values()))


@pytest.mark.parametrize("seed", range(12))
def test_the_partition_is_the_coarsest(seed):
    model = covering(seed)
    assert lumps_of(model) == lumps_by_fractions(model)


@pytest.mark.parametrize("name", families.SOLVABLE)
def test_the_partition_of_each_family_is_the_coarsest(name, monkeypatch):
    monkeypatch.setattr(lumping, "_MAX_SHARE_OF_LUMPS", 1)
    model = families.SOLVABLE[name](40)
    assert lumps_of(model) == lumps_by_fractions(model)


@pytest.mark.parametrize("seed", range(3))
def test_the_lifted_bound_covers_the_true_error(seed):
    model = covering(seed, copies=2)
    assert max(lumps_of(model)) <= 2
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_a_long_chain_takes_few_rounds(monkeypatch):
    monkeypatch.setattr(lumping, "_MAX_ROUNDS", 12)
    assert lumps_of(families.mirror_chain(4000)) == [*range(2000), *range(1999, -1, -1)]


def two_by_two(last_rate):
    """Both a and b send 0.3 in all to c and d, if the last rate is 0.15."""
    rates = {"ac": "0.1", "ad": "0.2", "bc": "0.15", "bd": last_rate}
    return lf.Model({"a": 1, "b": "1.0", "c": 0, "d": 0}, [(*pair, rate) for pair, rate in rates.items()])


def test_equal_totals_out_are_not_enough():
    assert lumps_of(two_by_two("0.15")) is None


def test_totals_are_added_as_decimals():
    rates = {"ad": "0.1", "ae": "0.2", "bf": "0.3", "cd": "0.2", "ce": "0.1"}
    model = lf.Model(dict(zip("abcdef", "111000", strict=True)), [(*pair, rate) for pair, rate in rates.items()])
    assert lumps_of(model) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("other", ["1 + 1e-40", f"1 + {lumping._PRIME}", f"1 + {lumping._PRIME * 2**40}"])
def test_rates_that_only_seem_equal_are_kept_apart(other):
    model = lf.Model({"a": 1, "b": 1, "c": 0, "d": 0}, [("a", "c", "1"), ("b", "d", other)])
    assert lumps_of(model) is None


def test_growth_rates_that_only_seem_equal_are_kept_apart():
    assert lumps_of(families.ring(20, spread="1e-20")) == [*range(11), *range(9, 0, -1)]


def test_rates_with_hundreds_of_digits_and_parameters_are_lumped():
    edges = [(str(i), str((i + step) % 6), "exp(-a)") for i in range(6) for step in (1, -1)]
    model = lf.Model({str(i): "sqrt(a)" if i % 3 == 0 else "b" for i in range(6)}, edges, {"a": 2, "b": 0.5})
    assert lumps_of(model) == [0, 1, 1, 0, 1, 1]
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def test_neutral_loci_leave_the_selected_ones_as_they_are():
    result = lf.solve(families.neutral_loci(4096))
    alone = eigenproblem(families.landscape(["0", "-0.1", "-0.1", "-0.2"], "1e-3"))
    expected = np.repeat([float(share / 1024) for share in alone.distribution], 1024)
    np.testing.assert_allclose(result.distribution, expected, rtol=result.relative_error)
    assert result.relative_error <= 1e-10


def test_copies_that_lose_to_a_third_class_are_no_tie(monkeypatch):
    monkeypatch.setattr(steady, "_should_lump_first", lambda system: True)
    edges = [("a", "b", "0.1"), ("b", "a", "0.1"), ("c", "d", "0.1"), ("d", "c", "0.1"), ("e", "a", 1), ("e", "c", 1)]
    model = lf.Model({"a": 1, "b": 0, "c": 1, "d": 0, "e": 4}, edges)
    assert lumps_of(model) == [0, 1, 0, 1, 2]
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)
