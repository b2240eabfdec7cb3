import numpy as np
import pytest
from oracles import eigenproblem, random_model

import loopforest as lf
from loopforest.engine.sparse.state import SparseState


def sparse_state(model):
    return SparseState(model, 1e-10, lambda share: None)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [1, 4, 100])
def test_the_largest_responses_to_mutations_are_found(seed, count):
    model = random_model(seed, 5, low=-6)
    sizes = [abs(response) for response in eigenproblem(model).response_mutation]
    expected = sorted(range(len(sizes)), key=lambda edge: -sizes[edge])[:count]
    sources, targets, _ = sparse_state(model).largest_mutations(count)
    assert list(zip(sources, targets, strict=True)) == [model.graph.edges[edge] for edge in expected]


@pytest.mark.parametrize("options", [{}, {"back_rate": 1e-5}, {"back_rate": 0}, {"per_generation": True}])
def test_a_landscape_has_the_same_largest_responses_without_listing_its_mutations(options):
    growth = np.random.default_rng(0).uniform(0.5, 1, 1024)
    model = lf.read_landscape({"genotype": [f"{k:010b}" for k in range(1024)], "fitness": growth}, 1e-3, **options)
    result = lf.solve(model)
    edges, responses, _ = result.largest_mutations(12)
    expected = np.argsort(-np.abs(result.response_mutation), kind="stable")[:12]
    np.testing.assert_array_equal(edges, model.some_edges(expected))
    np.testing.assert_array_equal(responses, result.response_mutation[expected])


def test_mean_fitness_without_growth_is_exactly_zero():
    state = sparse_state(lf.Model({"a": 0, "b": 0}, [("a", "b", 0.3), ("b", "a", 0.1)]))
    assert (state.mean_fitness, state.absolute_error) == (0, 0)
    assert state.by_trait["distribution"].doubles() == pytest.approx([0.25, 0.75], rel=state.relative_error)


def test_a_rate_too_small_for_the_method_is_refused():
    with pytest.raises(lf.QueryError, match="no mutation rate between 0 and 1e-250"):
        sparse_state(lf.Model({"a": 1, "b": 0}, [("a", "b", "1e-260")]))
