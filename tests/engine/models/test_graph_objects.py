import igraph
import networkx as nx
import pytest

import loopforest as lf


def edges(model):
    return {(e.source, e.target): rate for e, rate in zip(model.mutations, model.mutation_rates(), strict=True)}


def test_graph_objects_keep_everything(example):
    model = example("therapy")
    assert lf.from_igraph(lf.to_igraph(model)) == model
    graph = lf.to_networkx(model)
    back = lf.from_networkx(graph)
    assert (back.growth, set(back.mutations), back.settings) == (model.growth, set(model.mutations), model.settings)
    graph.edges["1", "3"]["rate"] = 7
    assert edges(lf.from_networkx(graph))["1", "3"] == 7


def test_plain_graphs():
    graph = nx.Graph([("a", 2, {"weight": 0.5})])
    assert edges(lf.from_networkx(graph, rate="weight")) == {("a", "2"): 0.5, ("2", "a"): 0.5}
    with pytest.raises(lf.ModelError, match=r"no attribute 'rate'.*weight"):
        lf.from_networkx(graph)
    assert lf.from_igraph(igraph.Graph([(0, 1)], directed=True, edge_attrs={"rate": [1]})).traits == ("0", "1")
