import mpmath
import networkx as nx
import numpy as np
import oracles
import pytest
from oracles import assert_honest, eigenproblem, graph_model, random_model, worst_error

import loopforest as lf

METHODS = pytest.mark.parametrize("method", ["catalog", "determinant"])


@METHODS
@pytest.mark.parametrize("seed", range(40))
def test_rates_from_1e_minus_12_to_1e6(seed, method):
    model = random_model(seed, low=-12, high=6)
    assert_honest(lf.solve(model, method=method, form=["anchored", "theorem"][seed % 2]), eigenproblem(model))


@METHODS
@pytest.mark.parametrize("size", [1e6, 1, 1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize(
    ("name", "parameter"),
    [("g4-selection", "eps"), ("g4-mutation", "eps"), ("dhfr-3-loci", "mu"), ("twin-peaks", "mu")],
)
def test_examples(example, name, parameter, size, method):
    model = example(name, **{parameter: size})
    result = lf.solve(model, method=method)
    assert_honest(result, eigenproblem(model))
    assert (result.method, result.truncation_error) == (method, 0)


@pytest.mark.parametrize("name", ["g4-selection", "g4-mutation", "dhfr-3-loci"])
def test_the_sums_in_sql_are_enough_for_ordinary_models(example, name):
    model = example(name)
    result = lf.solve(model.at(dict.fromkeys(model.parameters, 1e-9)), method="catalog")
    assert result.refined_by is None
    assert result.relative_error < 1e-12


def test_the_error_is_honest_where_the_tolerance_is_loose(example):
    model = example("therapy")
    result = lf.solve(model, lf.Filter(max_tagged={"slow": 1}), form="theorem", tolerance=0.1)
    w = oracles.forest_matrix(model, oracles.passes(model, result.filter))
    assert result.refined_by is None
    assert result.relative_error > 1e-10
    assert_honest(result, oracles.ratios(model, w, "theorem"), tolerance=0.1)


@METHODS
def test_responses_agree_with_differences(method):
    model = lf.Model(
        {"a": "2 / (1 + (dose / k)^n)", "b": "sqrt(k) - log(1 + dose)", "c": "exp(-dose) * log10(k + 9)"},
        [("a", "b", "mu"), ("b", "c", "mu^2 * dose"), ("c", "a", "1 - exp(-mu * k)"), ("b", "a", 0)],
        {"dose": 0.7, "k": 1.3, "n": 2.5, "mu": 1e-5, "unused": 1},
    )
    result, step = lf.solve(model, method=method), mpmath.mpf("1e-50")
    base = oracles.generator_matrix(model)

    def response(changed):
        return (oracles.leading_eigenvalue(changed) - oracles.leading_eigenvalue(base)) / step

    for name, now in model.parameters.items():
        expected = response(oracles.generator_matrix(model, **{name: mpmath.mpf(repr(now)) + step}))
        assert worst_error([result.response_parameter[name]], [expected]) <= result.relative_error <= 1e-10
    for s, source in enumerate(model.traits):
        changed = base.copy()
        changed[s, s] += step
        assert worst_error([result.response_growth[s]], [response(changed)]) < 1e-10
        for t in {0, 1, 2} - {s}:
            changed = base.copy()
            changed[s, s] -= step
            changed[t, s] += step
            assert worst_error([result.response_to_mutation(source, model.traits[t])], [response(changed)]) < 1e-10


def test_a_hill_function_has_its_slopes_at_no_dose():
    model = lf.Model({"a": "1 / (1 + (dose / k)^n)"}, parameters={"dose": 0, "k": 2, "n": 2})
    assert lf.solve(model).response_parameter == {"dose": 0, "k": 0, "n": 0}
    with pytest.warns(lf.Notice, match="no derivative by dose"):
        assert lf.solve(model.at({"n": 0.5})).to_dict()["response_parameter"] == {"dose": None, "k": 0, "n": 0}


@METHODS
def test_lemma_one(example, method):
    model = example("g4-selection", eps=1e-6)
    exact = eigenproblem(model)
    expected = [p * z for p in exact.distribution for z in exact.reproductive_value]
    assert worst_error(lf.solve(model, method=method).forest_matrix(), expected) < 1e-10


@METHODS
@pytest.mark.parametrize("seed", range(5))
def test_the_markov_chain_tree_theorem(seed, method):
    rates = random_model(seed, 4, low=-12, high=6)
    # Typed numbers are exact decimals, so these four tie.
    model = lf.Model(dict(zip(rates.traits, ["1.1 + 0.1", 1.2, "6/5", "sqrt(1.44)"], strict=True)), rates.mutations)
    result = lf.solve(model, method=method)
    trees = oracles.forest_matrix(model, lambda forest: not forest.loops, 0)[:, 0]
    assert worst_error(result.distribution, trees / sum(trees)) <= result.relative_error < 1e-13
    assert result.mean_fitness == 1.2
    assert not result.response_mutation.any()
    assert result.absolute_error == 0


@METHODS
def test_one_trait(method):
    result = lf.solve(lf.Model({"only": -2.5}), method=method)
    assert (result.mean_fitness, result.distribution.tolist(), result.forests) == (-2.5, [1.0], 1)


@METHODS
def test_a_loop_weight_that_happens_to_be_zero(method):
    # (λ + 1)(λ + 1)(λ + 1/2) = 6 at λ = 1, which is the growth rate of b.
    model = lf.Model({"a": 0, "b": 1, "c": 2.5}, [("a", "b", 1), ("b", "c", 2), ("c", "a", 3)])
    assert_honest(lf.solve(model, method=method), eigenproblem(model))


@METHODS
def test_symmetry_gives_exact_zeros_without_more_precision(method):
    model = graph_model(nx.cycle_graph(5))
    model = lf.Model(dict(zip(model.traits, [1, 0.5, 0.2, 0.2, 0.5], strict=True)), model.mutations, {"mu": 0.01})
    for forest_filter in (None, lf.Filter(max_edges=3)):
        result = lf.solve(model, forest_filter, method=method)
        assert result.response_to_mutation("2", "3") == 0
        assert (result.absolute_error, result.refined_by) == (0, None)
    assert_honest(lf.solve(model, method=method), eigenproblem(model))


@METHODS
def test_a_zero_that_no_precision_proves_has_an_absolute_bound(method):
    edges = [(s, t, 0.1) for s in "abc" for t in "abc" if s != t]
    model = lf.Model({"a": "1 + d", "b": "1 - d", "c": 0}, edges, {"d": 0})
    result = lf.solve(model, method=method)
    assert result.response_parameter == {"d": 0}
    assert 0 < result.absolute_error < 1e-300
    assert result.relative_error < 1e-10


@METHODS
def test_values_below_the_range_of_doubles(method):
    n, mu = 6, 1e-80
    edges = [(str(s), str(t), mu) for s, t in nx.path_graph(n).to_directed().edges]
    with pytest.warns(lf.Notice, match="outside the range of doubles"):
        result = lf.solve(lf.Model({str(i): int(i == 0) for i in range(n)}, edges), method=method)
    assert result.distribution.tolist() == [1, 1e-80, 1e-160, 1e-240, 0, 0]
    np.testing.assert_allclose(result.log10["distribution"][1:], -80 * np.arange(1, n), rtol=1e-13)
    assert result.to_dict()["log10"]["response_growth"]["5"] == pytest.approx(-800, rel=1e-13)


def test_a_nearly_defective_chain():
    n = 12
    edges = [(str(i), str(i + 1), 1) for i in range(n - 1)] + [(str(n - 1), "0", 1e-60)]
    model = lf.Model({str(i): 0 if i == n - 1 else 1 for i in range(n)}, edges)
    assert_honest(lf.solve(model, method="determinant"), eigenproblem(model))


def test_sixteen_genotypes(example):
    model = example("tem-4-loci")
    result = lf.solve(model)
    assert (result.method, result.forests) == ("determinant", 115_299_450_000)
    assert_honest(result, eigenproblem(model))


def test_256_genotypes_of_an_additive_landscape_factor_into_loci():
    costs = [f"0.{k + 1}" for k in range(8)]
    traits = {f"{g:08b}": "-".join(["0", *(c for k, c in enumerate(costs) if g >> k & 1)]) for g in range(256)}
    model = lf.Model(traits, [(f"{g:08b}", f"{g ^ 1 << k:08b}", 1e-8) for g in range(256) for k in range(8)])
    loci = [eigenproblem(lf.Model({"0": 0, "1": f"-{c}"}, [("0", "1", 1e-8), ("1", "0", 1e-8)])) for c in costs]
    expected = [mpmath.fprod(locus.distribution[g >> k & 1] for k, locus in enumerate(loci)) for g in range(256)]
    result = lf.solve(model)
    assert worst_error(result.distribution, expected) <= result.relative_error < 1e-10


def test_past_256_traits():
    with pytest.raises(lf.ModelError, match="257 traits, and at most 256"):
        lf.solve(graph_model(nx.cycle_graph(257)), method="determinant")
    with pytest.raises(lf.CatalogError, match="at most 64"):
        lf.solve(graph_model(nx.cycle_graph(65)), lf.Filter(max_edges=1), method="catalog")


@METHODS
@pytest.mark.parametrize("seed", range(30))
def test_reducible_models(seed, method):
    model = random_model(seed, connected=False, low=-8, high=2, density=0.3)
    assert_honest(lf.solve(model, method=method, form=["anchored", "theorem"][seed % 2]), eigenproblem(model))


@METHODS
def test_no_back_mutation_is_explained(example, method):
    with pytest.warns(lf.Notice, match=r"die out: wild. The result assumes a start with some of: wild, single"):
        result = lf.solve(example("one-way"), method=method)
    np.testing.assert_allclose(result.distribution, [0, 0.98, 0.02], rtol=1e-14)
    with pytest.raises(lf.QueryError, match=r"outside the leading class. Choose from single"):
        lf.solve(example("one-way"), method=method, anchor="double")


@METHODS
def test_classes_that_tie_are_named(method):
    edges = [("a", "b", 1), ("b", "a", 1), ("c", "d", 1), ("d", "c", 1), ("a", "c", 0)]
    with pytest.raises(lf.ModelError, match=r"classes \{a, b\}, \{c, d\} tie"):
        lf.solve(lf.Model({"a": 1, "b": 2, "c": 2, "d": 1}, edges), method=method)
    near = lf.Model({"a": 1, "b": 2, "c": "2 + 1e-100", "d": 1}, edges)
    assert lf.solve(near, method=method).distribution[:2].tolist() == [0, 0]


def test_a_catalog_of_the_widest_graph():
    model, forest_filter = (
        graph_model(nx.complete_graph(64), mu=1e-6),
        lf.Filter(max_edges=1, max_loops=62, roots=["1", "2"]),
    )
    lf.build(model, "c", forest_filter)
    got, expected = (
        lf.solve(model, forest_filter, anchor="1", **how) for how in ({"catalog": "c"}, {"method": "determinant"})
    )
    assert (got.refined_by, got.forests) == (None, lf.verify("c").forests)
    np.testing.assert_allclose(got.distribution, expected.distribution, rtol=1e-10)
