import itertools

import networkx as nx
import oracles
import pytest

import loopforest as lf
from loopforest.engine.numerics.symmetry import equal_value_blocks


def with_one_fit_trait(graph):
    shape = oracles.graph_model(graph)
    return lf.Model({trait: int(trait == "0") for trait in shape.traits}, shape.mutations, shape.parameters)


@pytest.mark.parametrize(
    "model",
    [
        with_one_fit_trait(nx.cycle_graph(5)),
        with_one_fit_trait(nx.path_graph(4)),
        with_one_fit_trait(nx.hypercube_graph(3)),
        oracles.cube([1, 0.5, 0.5, 0], mu=0.1, back="0.01"),
        # b and c leave their block alike, and the edge between them does not matter.
        lf.Model({"a": 1, "b": 0, "c": 0}, [("a", "b", 1), ("b", "a", 2), ("c", "a", 2), ("b", "c", 7)]),
        lf.Model({"a": 1, "b": 0, "c": 0}, [("a", "b", 1), ("b", "a", 2), ("c", "a", 3), ("b", "c", 7)]),
        oracles.random_model(0, 5),
    ],
    ids=["ring", "path", "cube", "back mutation", "inner edge", "unequal exits", "no symmetry"],
)
def test_traits_share_a_block_where_their_reproductive_values_are_equal(model):
    blocks = equal_value_blocks(model.graph, list(model.growth), list(model.rates))
    values = oracles.eigenproblem(model).reproductive_value
    for first, second in itertools.combinations(range(len(blocks)), 2):
        assert (blocks[first] == blocks[second]) == (abs(values[first] - values[second]) < 1e-100)
