"""Landscapes that are solved with their own product, and without a list of their edges."""

from decimal import Decimal
from functools import cache, reduce

import mpmath
import numpy as np
import pytest
from landscapes import combinations, double_mutants, has_listed_its_edges, landscape, some_of, with_listed_edges
from oracles import assert_honest, cube, eigenproblem

import loopforest as lf
from loopforest.engine.numbers.floating import NATIVE_KINDS
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.state import SparseState
from loopforest.engine.sparse.system import System, Work

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
BLOCKS = np.random.default_rng(3).uniform(0, 1, (5, 4)).round(6).tolist()
GENOTYPES = {
    "cube": combinations(*[2] * 9),
    "cube with holes": some_of(combinations(*[2] * 10), 0.85),
    "many alleles": some_of(combinations(6, 4, 7, 3), 0.9),
    "scan": some_of(double_mutants(3, 20), 0.9),
}

pytestmark = [pytest.mark.usefixtures("search_alone"), pytest.mark.filterwarnings("ignore::loopforest.Notice")]


@cache
def exact_product_of_blocks(mu, back):
    parts = [eigenproblem(cube(block, mu, back)) for block in BLOCKS]
    exact = {name: reduce(np.kron, (np.array(getattr(part, name)) for part in parts)) for name in BY_TRAIT}
    return type(parts[0])(mean_fitness=mpmath.fsum(part.mean_fitness for part in parts), **exact)


def system_of(model):
    system = System(model, Work(lambda share: None, np.inf))
    assert system.right.product is not None
    return system


@pytest.mark.parametrize("tolerance", [1e-10, 1e-13])
@pytest.mark.parametrize("back", [None, "mu / 7"])
@pytest.mark.parametrize("mu", ["1e-6", "1e-2", "0.1", "3"])
def test_the_bound_covers_the_true_error_and_no_edge_is_listed(mu, back, tolerance):
    growth = reduce(np.add.outer, (np.array([Decimal(str(value)) for value in block]) for block in BLOCKS))
    model = cube(growth.ravel().tolist(), mu, back)
    result = lf.solve(model, tolerance=tolerance)
    assert_honest(result, exact_product_of_blocks(mu, back), BY_TRAIT, tolerance)
    if tolerance == 1e-10:
        assert not has_listed_its_edges(model)


@pytest.mark.parametrize(
    "rule, mu, per_generation",
    [
        ("one rate", "1e-5", False),
        ("one rate", "0.01", True),
        ("own rates", "0.2", False),
        ("no way back", "0.2", False),
    ],
)
@pytest.mark.parametrize("genotypes", GENOTYPES)
def test_a_landscape_agrees_with_its_listed_edges(genotypes, rule, mu, per_generation):
    model = landscape(GENOTYPES[genotypes], rule, per_generation=per_generation, mu=mu)
    system_of(model)
    result, listed = lf.solve(model), lf.solve(with_listed_edges(model))
    assert result.relative_error <= 1e-10
    for name in ("mean_fitness", *BY_TRAIT):
        error = result.relative_error + listed.relative_error
        np.testing.assert_allclose(getattr(result, name), getattr(listed, name), rtol=error, atol=0)


@pytest.mark.parametrize("kind", NATIVE_KINDS, ids=lambda kind: f"{kind.bits} bits")
@pytest.mark.parametrize("mu", ["1e-6", "1/3"])
@pytest.mark.parametrize("genotypes", GENOTYPES)
def test_gaps_are_within_their_errors(genotypes, mu, kind):
    system = system_of(landscape(GENOTYPES[genotypes], mu=mu))
    arithmetic = Arithmetic(system, kind)
    for gap, error, exact in zip(arithmetic._gaps, arithmetic._gap_errors, system.all_exact_gaps, strict=True):
        numerator, denominator = gap.as_integer_ratio()
        exact = mpmath.mpf(str(exact))
        assert abs(mpmath.mpf(numerator) / denominator - exact) <= error + arithmetic.unit * exact


@pytest.mark.parametrize("per_generation", [False, True])
def test_weights_make_reversible_flows_symmetric(per_generation):
    names = some_of(combinations(6, 4, 7, 3), 0.9)
    table = {"genotype": names, "fitness": np.linspace(0.5, 2, len(names))}
    model = lf.read_landscape(table, 1e-3, back_rate=1e-4, locus_rates={2: 5e-3}, per_generation=per_generation)
    system = system_of(model)
    for side in (system.right, system.left):
        weighted = side.weights[:, None] * side.flows.toarray() / side.weights
        np.testing.assert_allclose(weighted, weighted.T, rtol=1e-13, atol=0)


def test_responses_that_cancel_or_underflow_are_found_without_the_edges():
    # The last locus is neutral, so its two alleles have one reproductive value.
    model = cube(np.repeat(np.random.default_rng(0).random(256), 2).tolist(), "1e-25")
    state = SparseState(model, 1e-10, lambda share: None)
    bound, count = state.bound_on_cancelled_mutations(), state.mutations_out_of_range()
    assert not has_listed_its_edges(model)

    responses = state.responses(model.graph.sources, model.graph.targets)
    assert count == responses.count_out_of_range() > 0
    cancelling = model.graph.sources[responses.mantissas == 0]
    largest_share = state.by_trait["response_growth"].doubles()[cancelling].max()
    assert bound == 2 * state.relative_error * largest_share + SMALLEST_NORMAL
