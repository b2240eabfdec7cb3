import numpy as np
import oracles
import pytest

import loopforest as lf
from loopforest.engine.numbers.balls import ArbBalls, FloatBalls
from loopforest.engine.numerics.batch_spectrum import batch_spectrum, rough_spectrum

pytestmark = pytest.mark.usefixtures("precision")
TWO_TRAITS = lf.Model({"a": 1, "b": 2}, [("a", "b", 0.5), ("b", "a", 0.25)])


def batch_of(models, kind, anchor, guess):
    """Solve models on one graph as the points of one batch."""
    growth = kind.of_shortest_decimals(np.column_stack([model.growth_rates() for model in models]))
    rates = kind.of_shortest_decimals(np.column_stack([model.mutation_rates() for model in models]))
    gaps = growth - growth[anchor]
    gaps[anchor] = kind.zeros(len(models))
    return batch_spectrum(models[0].graph, gaps, rates, anchor, guess)


@pytest.mark.parametrize(("kind", "width"), [(FloatBalls, 1e-10), (ArbBalls, 1e-20)])
@pytest.mark.parametrize("seed", range(6))
def test_balls_hold_the_eigenproblem_at_each_point(seed, kind, width, assert_encloses):
    shape = oracles.random_model(seed)
    growth = dict(zip(shape.traits, shape.growth, strict=True))
    # At all these scales selection dominates, so the points share their anchor.
    models = [
        lf.Model(
            growth,
            [(edge.source, edge.target, float(f"{float(str(edge.rate)) * scale:.5e}")) for edge in shape.mutations],
        )
        for scale in (1e-20, 1e-9, 1e-5)
    ]
    anchors, guess = rough_spectrum(
        shape.graph,
        np.column_stack([model.growth_rates() for model in models]),
        np.column_stack([model.mutation_rates() for model in models]),
    )
    [anchor] = set(anchors.tolist())
    result = batch_of(models, kind, anchor, guess)
    assert result.valid.all()
    for point, model in enumerate(models):
        exact = oracles.eigenproblem(model)
        excess = exact.mean_fitness - oracles.value(model.growth[anchor], model)
        assert_encloses([result.excess.arbs().values[point]], [excess], width)
        for balls, vector in ((result.right, exact.distribution), (result.left, exact.reproductive_value)):
            assert_encloses(balls.arbs().values[:, point], [entry / vector[anchor] for entry in vector], width)


@pytest.mark.parametrize("seed", range(6))
def test_the_guess_is_good_where_mutation_is_strong(seed, assert_encloses):
    model = oracles.random_model(seed)
    exact = oracles.eigenproblem(model)
    [anchor], guess = rough_spectrum(model.graph, model.growth_rates()[:, None], model.mutation_rates()[:, None])
    assert exact.response_growth[anchor] == max(exact.response_growth)
    result = batch_of([model], FloatBalls, int(anchor), guess)
    assert result.valid.all()
    excess = exact.mean_fitness - oracles.value(model.growth[anchor], model)
    assert_encloses(result.excess.arbs().values, [excess], 1e-10)


def test_a_guess_at_the_wrong_eigenvalue_is_not_valid():
    second_eigenvalue = np.linalg.eigvals([[0.5, 0.25], [0.5, 1.75]]).min()
    assert not batch_of([TWO_TRAITS], FloatBalls, 1, np.array([second_eigenvalue - 2])).valid.any()


def test_the_fittest_trait_is_the_anchor_where_doubles_overflow():
    growth = np.array([[-1e308], [0.0]])
    rates = np.array([[1e308], [1.0]])
    with np.errstate(all="ignore"):
        anchors, guess = rough_spectrum(TWO_TRAITS.graph, growth, rates)
    assert (anchors.tolist(), guess.tolist()) == ([1], [0])
