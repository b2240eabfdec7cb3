import numpy as np
import pytest
from oracles import cube

from loopforest.engine.sparse.gradients import conjugate_gradients, leading_eigenpair
from loopforest.engine.sparse.guess import guess_peaks
from loopforest.engine.sparse.linear import Equations
from loopforest.engine.sparse.system import System, Work


def random_system(mu, back=None):
    return System(cube(np.random.default_rng(0).random(256).tolist(), mu, back), Work(lambda share: None, np.inf))


def leading_pair(matrix):
    roots, vectors = np.linalg.eig(matrix)
    return roots.real.max(), abs(vectors[:, roots.real.argmax()])


@pytest.mark.parametrize("n", [2, 3, 60])
def test_the_leading_eigenpair_is_found_among_gaps_of_any_size(n):
    random = np.random.default_rng(n)
    flows = np.triu(random.random((n, n)), 1) / n
    flows += flows.T
    gaps = np.append(0, 10 ** random.uniform(-3, 4, n - 1))
    root, vector = leading_eigenpair(flows.dot, gaps, 1 / (1 + gaps), 1e-11)
    exact_root, exact_vector = leading_pair(flows - np.diag(gaps))
    assert root == pytest.approx(exact_root, rel=1e-9)
    np.testing.assert_allclose(abs(vector) / np.linalg.norm(vector), exact_vector, rtol=0, atol=1e-8)


@pytest.mark.parametrize("blocked", [[], [7, 100]])
@pytest.mark.parametrize("back", [None, "mu / 5"])
@pytest.mark.parametrize("mu", [0.005, 0.3])
def test_a_guess_on_a_whole_landscape_is_its_eigenvector(mu, back, blocked):
    system = random_system(mu, back)
    free = ~np.isin(np.arange(system.n), blocked)
    guess = guess_peaks(system, free, direct=False)
    for side, vector in ((system.right, guess.right), (system.left, guess.left)):
        root, exact = leading_pair((side.flows.toarray() - np.diag(system.gaps))[np.ix_(free, free)])
        assert guess.excess == pytest.approx(root, rel=1e-10)
        np.testing.assert_allclose(vector[free] / np.linalg.norm(vector), exact, rtol=0, atol=1e-4)
        assert not vector[~free].any()


@pytest.mark.parametrize("by_halves", [True, False])
@pytest.mark.parametrize("back", [None, "mu / 5"])
def test_reversible_equations_need_no_other_method(back, by_halves):
    system = random_system(0.2, back)
    side = system.right
    assert side.halves is not None
    if not by_halves:
        side.halves = None
    guess = guess_peaks(system, np.ones(system.n, dtype=bool), direct=False)
    free = np.arange(system.n) != guess.traits[0]
    equations = Equations(side, guess.excess + system.gaps, free, system.work, direct=False)
    scale, right_side = guess.right * free, np.random.default_rng(1).uniform(-1, 1, system.n) * free
    shares = equations._solve_reversible(side.weights, scale, right_side, 1e-10, sweeps=0)
    assert abs(shares - equations.relative_step(scale)(shares) - right_side).max() < 1.1e-10


def test_conjugate_gradients_give_up_on_an_indefinite_matrix():
    step = np.diag([0.5, 2.0]).dot
    assert conjugate_gradients(step, np.array([0.0, 1.0]), np.array([1.0, 0.1]), 1e-9, least_kept_share=0) is None
