import networkx as nx
import numpy as np
import pytest
from oracles import cube

import loopforest as lf
from loopforest.engine.sparse import linear
from loopforest.engine.sparse.guess import guess_peaks
from loopforest.engine.sparse.system import System, Work


def plateau_over_a_valley(reversible):
    """Twelve traits of nearly equal growth that all mutate to each other, each with a deep neighbour."""
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 3, 12)
    growth = {f"top{i}": 1 + 1e-4 * rng.random() for i in range(12)} | {f"deep{i}": -5 for i in range(12)}
    edges = []
    for i, j in nx.complete_graph(12, nx.DiGraph).edges:
        edges.append((f"top{i}", f"top{j}", 1e-4 * (weights[j] if reversible else rng.uniform(1, 3))))
    for i in range(12):
        edges += [(f"top{i}", f"deep{i}", 1e-3), (f"deep{i}", f"top{i}", 2e-3)]
    return lf.Model(growth, edges)


@pytest.mark.parametrize(
    "model",
    [
        plateau_over_a_valley(reversible=True),
        plateau_over_a_valley(reversible=False),
        cube([1 - genotype.bit_count() % 2 for genotype in range(256)], 1e-5),
    ],
    ids=["reversible", "irreversible", "128 tied peaks"],
)
def test_a_guess_counts_detours_through_deep_traits(model, monkeypatch):
    monkeypatch.setattr(linear, "_MAX_TRAITS_OF_ANY_SHAPE", 0)
    system = System(model, Work(lambda share: None, np.inf))
    guess = guess_peaks(system, np.ones(system.n, dtype=bool), direct=False)

    matrix = system.right.flows.toarray() - np.diag(system.gaps)
    roots, right_vectors = np.linalg.eig(matrix)
    lead = roots.real.argmax()
    shares = abs(right_vectors[:, lead] * np.linalg.inv(right_vectors)[lead])
    assert guess.excess == pytest.approx(roots[lead].real, rel=1e-5, abs=0)
    assert shares[guess.traits] == pytest.approx(shares.max(), rel=1e-3)
