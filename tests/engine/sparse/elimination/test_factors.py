import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from loopforest.engine.sparse.elimination.dense import BelowPole
from loopforest.engine.sparse.elimination.factors import Factors
from loopforest.engine.sparse.elimination.matrix import COSTS_OF_DOUBLES, Entries
from loopforest.engine.sparse.elimination.plan import Plan
from loopforest.engine.sparse.system import Work

GRAPHS = {
    "ring": nx.cycle_graph(40),
    "tree": nx.balanced_tree(3, 3),
    "grid": nx.grid_2d_graph(9, 12),
    "dense": nx.complete_graph(23),
    "scattered, with one-way edges": nx.gnm_random_graph(80, 110, seed=0, directed=True),
}


@pytest.mark.parametrize("kind", GRAPHS)
def test_against_a_dense_inverse(kind):
    random = np.random.default_rng(0)
    flows = sparse.csr_array(nx.to_numpy_array(GRAPHS[kind]))
    flows.data = random.uniform(0.1, 1, flows.nnz)
    gaps, anchor = random.random(flows.shape[0]), 7
    entries = Entries(flows.data, gaps, 0.0, COSTS_OF_DOUBLES, Work(lambda share: None, np.inf))
    matrix = flows.toarray() - np.diag(gaps)
    excess = np.linalg.eigvals(matrix).real.max() + 0.1
    inverse = np.linalg.inv(excess * np.eye(len(gaps)) - matrix)
    plan = Plan(flows, anchor)

    factors = Factors(plan, entries, excess)
    assert factors.balance == pytest.approx(1 / inverse[anchor, anchor], rel=1e-11)
    np.testing.assert_allclose(factors.right, inverse[:, anchor] * factors.balance, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(factors.left, inverse[anchor] * factors.balance, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(factors.inverse_diagonal, inverse.diagonal(), rtol=1e-10)

    pole = np.linalg.eigvals(np.delete(np.delete(matrix, anchor, 0), anchor, 1)).real.max()
    with pytest.raises(BelowPole):
        Factors(plan, entries, pole - 1e-6)
