import networkx as nx
import numpy as np
import oracles
import pytest

import loopforest as lf


@pytest.mark.parametrize("mu", [1e-8, 0.01, 10])
def test_the_search_finds_what_the_catalog_holds(example, mu):
    model = example("dhfr-3-loci", mu=mu)
    explanation = lf.explain(model, "011", top=40)
    listed = lf.select_forests(model, lf.Filter(roots="011", connected=explanation.anchor), top=40)
    np.testing.assert_allclose(
        [abs(forest.weight) for forest in explanation.forests], [abs(forest.weight) for forest in listed], rtol=1e-10
    )


def test_a_search_that_stops_says_what_it_covered(example):
    model = example("tem-4-loci", mu=1)
    with pytest.warns(lf.Notice, match=r"pathways stopped at its work limit. Those listed cover 0\.\d+"):
        short = lf.explain(model, "0000", max_steps=3, top=3)
    all_shares = {
        pathway.path: pathway.share for pathway in lf.explain(model, "0000", top=10_000, max_steps=10**5).pathways
    }
    assert not short.pathways_proven and short.pathways
    assert [pathway.share for pathway in short.pathways] == pytest.approx(
        [all_shares[pathway.path] for pathway in short.pathways]
    )
    assert sum(all_shares.values()) == pytest.approx(1, rel=1e-10)


def test_millions_of_tied_forests_are_no_obstacle():
    cube = oracles.graph_model(nx.hypercube_graph(5))
    explanation = lf.explain(
        lf.Model(dict.fromkeys(cube.traits, 0), cube.mutations, {"mu": 1}), "31", max_steps=500, top=3
    )
    assert explanation.forests_proven
    assert [forest.share for forest in explanation.forests] == pytest.approx(
        [1 / lf.count(cube).by_loops[0] * 32] * 3, rel=1e-12, abs=0
    )
