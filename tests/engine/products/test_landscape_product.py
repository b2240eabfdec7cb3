import pickle
from fractions import Fraction

import numpy as np
import pytest
from landscapes import RULES, combinations, double_mutants, has_listed_its_edges, landscape, some_of, with_listed_edges
from scipy import sparse

import loopforest as lf
from loopforest.engine.numbers.floating import LONG_DOUBLE
from loopforest.engine.products import blocks
from loopforest.engine.products.cliques import Cliques
from loopforest.engine.products.halves import EVEN, ODD, Halves
from loopforest.engine.products.landscape import LandscapeProduct, landscape_product
from loopforest.engine.products.long_doubles import LongProduct
from loopforest.engine.products.tensor import Tensor

GENOTYPES = {
    "cube": combinations(*[2] * 7),
    "shuffled": some_of(combinations(3, 2, 5, 2), 1),
    "holes": some_of(combinations(4, 2, 7, 3), 0.7),
    "scattered": some_of(combinations(3, 4, 3, 4, 2), 0.1),
    "scan": some_of(double_mutants(4, 5), 0.9),
}


def product_in(layout, model, transposed):
    """These landscapes are too small for a product to pay, so the layout is given."""
    edges = model.edges
    factors = None if edges.factors is None else model.growth_rates()
    rates = edges.plain_rates.doubles(model.settings)
    return LandscapeProduct(edges, layout(edges.genotypes), rates, factors, transposed)


def flows_of(model):
    n = len(model.traits)
    flows = sparse.csr_array((model.mutation_rates(), (model.graph.targets, model.graph.sources)), shape=(n, n))
    flows.eliminate_zeros()
    return flows


def exact_entries(model, rule, per_generation):
    """Compare every two names, and take the rate from the rule."""
    mu, back = Fraction(1, 1000), Fraction(1, 700)
    values = {"mu": mu, "back": back, "0": Fraction(0), "mu / 3": mu / 3, "mu * back": mu * back}
    back_rate, locus_rates = RULES[rule]
    letters = np.array([list(name) for name in model.traits])
    differs = letters[:, None] != letters[None]
    for target, source in np.argwhere(differs.sum(axis=2) == 1).tolist():
        locus = int(differs[target, source].argmax())
        is_back = back_rate is not None and letters[target, locus] == "A"
        rate = values[back_rate if is_back else locus_rates.get(str(locus + 1), "mu")]
        yield target, source, rate * (Fraction(model.growth.texts[source]) if per_generation else 1)


@pytest.mark.parametrize("per_generation", [False, True])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("genotypes", GENOTYPES)
def test_a_product_is_within_its_roundings_of_exact_fractions(genotypes, rule, per_generation):
    model = landscape(GENOTYPES[genotypes], rule, per_generation=per_generation)
    random = np.random.default_rng(1)
    n = len(model.traits)
    vector = random.random(n) * random.choice([0, 1e-150, 1e-17, 1, 1], n)
    fractions = list(map(Fraction, vector.tolist()))
    exact = {False: [0] * n, True: [0] * n}
    for target, source, rate in exact_entries(model, rule, per_generation):
        exact[False][target] += rate * fractions[source]
        exact[True][source] += rate * fractions[target]
    for layout in (Tensor, Cliques):
        for transposed in (False, True):
            product = product_in(layout, model, transposed)
            bound = (1 + Fraction(1, 2**53)) ** product.roundings - 1
            for computed, expected in zip((product @ vector).tolist(), exact[transposed], strict=True):
                assert abs(Fraction(computed) - expected) <= bound * expected
    assert not has_listed_its_edges(model)


@pytest.mark.parametrize("layout", [Tensor, Cliques])
@pytest.mark.parametrize("per_generation", [False, True])
@pytest.mark.parametrize("genotypes", GENOTYPES)
def test_rows_terms_and_outflow_are_those_of_the_listed_edges(genotypes, per_generation, layout):
    model = landscape(GENOTYPES[genotypes], "own rates", per_generation=per_generation)
    flows = flows_of(model)
    traits = np.random.default_rng(2).integers(len(model.traits), size=40)
    for transposed, matrix in ((False, flows), (True, flows.T.tocsr())):
        product = product_in(layout, model, transposed)
        indptr, indices, kinds = product.rows(traits)
        rows = sparse.csr_array((model.kind_rates()[kinds], indices, indptr), shape=(40, len(model.traits)))
        np.testing.assert_array_equal(rows.toarray(), matrix.toarray()[traits])
        np.testing.assert_array_equal(np.diff(indptr), np.diff(matrix.indptr)[traits])
        np.testing.assert_array_equal(product.terms, np.diff(matrix.indptr))
        np.testing.assert_allclose(product.outflow(), flows.sum(axis=0), rtol=1e-14, atol=0)
        assert product.rows(traits[:0]).indptr.tolist() == [0]


@pytest.mark.parametrize("cells", [4, 50, 200])
@pytest.mark.parametrize("rule", RULES)
def test_a_tensor_larger_than_the_cache_goes_in_pieces(monkeypatch, rule, cells):
    monkeypatch.setattr(blocks, "_CELLS_IN_CACHE", cells)
    model = landscape(combinations(7, 9, 2, 3, 5), rule)
    vector = np.random.default_rng(3).random(2 * len(model.traits))[::2]
    np.testing.assert_allclose(product_in(Tensor, model, False) @ vector, flows_of(model) @ vector, rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        (combinations(*[2] * 10), Tensor),
        (some_of(combinations(12, 12, 12), 0.9), Tensor),
        (double_mutants(5, 20), Cliques),
    ],
    ids=["cube", "many alleles", "scan"],
)
def test_a_landscape_gets_the_layout_that_suits_it(names, layout):
    model = landscape(names, "own rates", per_generation=True)
    product = landscape_product(model)
    assert isinstance(product.layout, layout)
    assert not has_listed_its_edges(model)
    assert product.cost < len(model.edges) + 8 * len(names)
    vector = np.random.default_rng(4).random(len(names))
    np.testing.assert_allclose(product @ vector, flows_of(model) @ vector, rtol=1e-14, atol=0)
    np.testing.assert_allclose(product.T @ vector, vector @ flows_of(model), rtol=1e-14, atol=0)
    np.testing.assert_array_equal(landscape_product(pickle.loads(pickle.dumps(model))) @ vector, product @ vector)


def test_cliques_serve_more_combinations_than_an_integer_can_number():
    names = [name + "A" * 70 for name in double_mutants(3, 4)]
    names += ["AAA" + "A" * locus + "C" + "A" * (69 - locus) for locus in range(70)]
    model = landscape(names, "own rates")
    vector = np.random.default_rng(5).random(len(names))
    np.testing.assert_allclose(product_in(Cliques, model, False) @ vector, flows_of(model) @ vector, rtol=1e-14, atol=0)


def test_there_is_no_product_without_structure_or_at_extreme_rates():
    cube = combinations(*[2] * 9)
    assert landscape_product(with_listed_edges(landscape(cube))) is None
    assert landscape_product(landscape(some_of(cube, 0.1))) is None
    assert landscape_product(landscape(["AA", "CC"])) is None
    assert landscape_product(landscape(["AA"])) is None
    for mu in ("1e-200", "1e-400", "1e200"):
        assert landscape_product(landscape(cube, mu=mu)) is None
    assert not (landscape_product(landscape(cube, mu=0)) @ np.ones(512)).any()
    assert landscape_product(lf.Model({"a": 1})) is None


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("per_generation", [False, True])
@pytest.mark.parametrize("genotypes, layout", [("holes", Tensor), ("scan", Cliques)])
def test_a_product_in_long_doubles_is_within_its_roundings(genotypes, layout, per_generation, transposed):
    model = landscape(GENOTYPES[genotypes], "own rates", per_generation=per_generation)
    rates = LONG_DOUBLE.from_text(model.edges.plain_rates.decimal_texts(model.settings))
    factors = LONG_DOUBLE.from_text(model.growth.texts) if per_generation else None
    product = LongProduct(product_in(layout, model, transposed), rates, factors)
    entries = list(exact_entries(model, "own rates", per_generation))
    random = np.random.default_rng(1)
    n = len(model.traits)
    vector = random.choice([0, 1e-150, 1e-17, 1e-9, 1], n).astype(np.longdouble)
    # The small changes are added to the last product, and the large ones start anew.
    for change in (0.5, 1e-17, 1e-5, 1e-3):
        vector = vector + vector * random.uniform(-change, change, n)
        fractions = [Fraction(*entry.as_integer_ratio()) for entry in vector]
        exact = [0] * n
        for target, source, rate in entries:
            row, column = (source, target) if transposed else (target, source)
            exact[row] += rate * fractions[column]
        bound = Fraction(product.roundings, 2**LONG_DOUBLE.bits)
        for computed, expected in zip(product @ vector, exact, strict=True):
            assert abs(Fraction(*computed.as_integer_ratio()) - expected) <= bound * expected


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("per_generation", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_the_halves_of_a_cube_make_up_its_product(rule, per_generation, transposed):
    model = landscape(some_of(combinations(*[2] * 6), 0.8), rule, per_generation=per_generation)
    halves = Halves.of(product_in(Tensor, model, transposed))
    vector, row_weights, column_weights = np.random.default_rng(0).random((3, len(model.traits)))
    to_even, to_odd = halves.multipliers(row_weights, column_weights)
    split = halves.split(vector)
    flows = flows_of(model).T if transposed else flows_of(model)
    expected = row_weights * (flows @ (column_weights * vector))
    np.testing.assert_allclose(halves.join(to_even(split[ODD]), to_odd(split[EVEN])), expected, rtol=1e-14, atol=0)
