import dataclasses
from collections import Counter
from itertools import islice

import igraph
import networkx as nx
import pytest
from oracles import brute_force, graph_model, passes, random_filter, random_model

import loopforest as lf
from loopforest.engine.forests import generator
from loopforest.engine.forests.packing import Packing
from loopforest.engine.forests.shards import plan_shards
from loopforest.queries.filters import resolve_filter


@pytest.mark.parametrize("seed", range(80))
def test_listing_and_counts_equal_brute_force(seed):
    model = random_model(seed, connected=seed % 3 > 0)
    for forest_filter in (lf.Filter(), random_filter(model, seed, roots=True), lf.Filter(n_loops=seed % 4)):
        expected = list(filter(passes(model, forest_filter), brute_force(model)))
        assert Counter(lf.forests(model, forest_filter)) == Counter(expected)
        counts = lf.count(model, forest_filter)
        assert counts.by_root == {trait: sum(forest.root == trait for forest in expected) for trait in model.traits}
        assert counts.by_loops == [sum(len(forest.loops) == k for forest in expected) for k in range(len(model.traits))]


@pytest.mark.parametrize("n", [2, 3, 4, 5, 6, 10, 30])
def test_complete_graphs(n):
    graph = igraph.Graph.Full(n)
    assert set(lf.count(graph).by_root.values()) == {2 * (n + 1) ** (n - 2)}
    if n <= 6:
        assert len(set(lf.forests(graph))) == 2 * n * (n + 1) ** (n - 2)


@pytest.mark.parametrize(("graph", "trees"), [(nx.hypercube_graph(3), 384), (nx.petersen_graph(), 2000)])
def test_published_numbers_of_spanning_trees(graph, trees):
    model, forest_filter = graph_model(graph), lf.Filter(max_loops=0)
    assert Counter(forest.root for forest in set(lf.forests(model, forest_filter))) == dict.fromkeys(
        model.traits, trees
    )
    assert lf.count(model, forest_filter).by_root == dict.fromkeys(model.traits, trees)


def test_published_counts_of_landscapes(example):
    assert lf.count(example("tem-4-loci")).forests == 115_299_450_000
    assert lf.count(example("tem-4-loci"), lf.Filter(max_edges=4)).forests == 5_506_192
    assert lf.count(example("aspergillus-5-loci")).forests == 2935361197145908125000000


def test_order_does_not_depend_on_the_batch_size(monkeypatch):
    model = random_model(1, 5, density=0.8)
    expected = list(lf.forests(model))
    monkeypatch.setattr(generator, "_BATCH_CHOICES", 7)
    assert list(lf.forests(model)) == expected


def test_a_huge_graph_streams():
    first = list(islice(lf.forests(igraph.Graph.Hypercube(6)), 1000))
    assert len(set(first)) == 1000
    assert first[0].loops == tuple(map(str, range(1, 64)))


def test_few_loops_on_a_long_ring_meet_no_dead_ends():
    assert sum(1 for _ in lf.forests(igraph.Graph.Ring(64), lf.Filter(max_loops=0))) == 64 * 64


@pytest.mark.parametrize("seed", range(30))
def test_choosing_edges_gives_the_same_forests_in_the_same_order(seed, monkeypatch):
    model = random_model(seed, 6, connected=seed % 3 > 0, density=0.4)
    forest_filter = dataclasses.replace(random_filter(model, seed, roots=True), max_edges=seed % 6)
    limits, packing = resolve_filter(model, forest_filter).limits, Packing.of(model.graph)
    prefixes = [prefix for shard in plan_shards(model.graph, limits, 7) for prefix in shard.prefixes]
    listings = []
    for traits_per_edge, starts in ((100, None), (0, None), (0, prefixes)):
        monkeypatch.setattr(generator, "_TRAITS_PER_EDGE", traits_per_edge)
        batches = generator.forest_batches(packing, limits, starts)
        listings.append([(b.root, *row) for b in batches for row in zip(b.n_loops, b.component, *b.codes, strict=True)])
    assert listings[0] == listings[1] == listings[2]
    assert len(listings[0]) == lf.count(model, forest_filter).forests
