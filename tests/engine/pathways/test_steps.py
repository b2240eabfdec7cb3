import random

import networkx as nx
import numpy as np
import pytest

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.pathways import steps
from loopforest.engine.pathways.shares import path_shares


def listed_paths(graph, anchor, roots):
    step_graph = steps.step_graph(BasicGraph.of(len(graph), list(graph.edges)), anchor, roots)
    paths = path_shares(step_graph, Wide.of(np.ones(len(step_graph.steps))), roots)
    return sorted(path.tolist() for path in np.split(paths.traits, paths.offsets[1:-1]))


@pytest.mark.parametrize("seed", range(20))
def test_paths_are_those_of_networkx(seed):
    graph = nx.gnp_random_graph(9, 0.35, seed, directed=True)
    reached = sorted(nx.descendants(graph, 0) | {0})
    roots = random.Random(seed).sample(reached, min(3, len(reached)))
    assert listed_paths(graph, 0, roots) == sorted(nx.all_simple_paths(graph, 0, roots))


def test_traits_that_lead_to_no_root_cost_nothing():
    graph = nx.lollipop_graph(100, 3).to_directed()
    assert listed_paths(graph, 99, [102]) == [[99, 100, 101, 102]]


def test_the_limit_on_paths_is_exact(monkeypatch):
    graph = nx.complete_graph(5, nx.DiGraph)
    n_paths = 1 + 4 + 12 + 24 + 24
    monkeypatch.setattr(steps, "_MAX_PATHS", n_paths)
    assert len(listed_paths(graph, 0, range(5))) == n_paths
    monkeypatch.setattr(steps, "_MAX_PATHS", n_paths - 1)
    with pytest.raises(steps.TooManyPaths):
        listed_paths(graph, 0, range(5))
