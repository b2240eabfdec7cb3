from collections import defaultdict

import oracles
import pytest
from oracles import worst_error

import loopforest as lf


def bare(forest):
    return lf.Forest(forest.root, forest.loops, forest.edges, forest.root_component)


def shares_of(model, keep):
    weigh = oracles.weigher(model)
    weights = {forest: weigh(forest) for forest in filter(keep, oracles.brute_force(model))}
    total = sum(weights.values())
    return weigh, {forest: weight / total for forest, weight in weights.items() if abs(weight) > 1e-140}


def assert_heaviest(listed, shares, top, error):
    expected = sorted(map(abs, shares.values()), reverse=True)[:top]
    assert len({bare(forest) for forest in listed}) == len(expected)
    assert worst_error([forest.share for forest in listed], [shares[bare(forest)] for forest in listed]) <= error
    assert worst_error([abs(forest.share) for forest in listed], expected) < 1e-10


@pytest.mark.parametrize("seed", range(40))
def test_against_all_forests(seed):
    model = oracles.random_model(seed, 3 + seed % 3, low=[-1, -8][seed % 2], high=1, density=0.6)
    trait, top = model.traits[seed % 3], [3, 1000][seed % 4 // 2]
    why = lf.explain(model, trait, anchor=model.traits[1] if seed % 5 == 0 else None, top=top)
    weigh, shares = shares_of(model, lambda f: f.root == trait and why.anchor in f.root_component)
    paths, exits = defaultdict(int), defaultdict(int)
    for forest, share in shares.items():
        path = [why.anchor]
        while path[-1] != trait:
            path.append(dict(forest.edges)[path[-1]])
        paths[tuple(path)] += share
        for way in (*forest.edges, *forest.loops):
            exits[way] += share

    assert why.pathways_proven and why.forests_proven and why.relative_error < 1e-10
    assert [pathway.path for pathway in why.pathways] == sorted(paths, key=paths.get, reverse=True)[:top]
    assert_heaviest(why.forests, shares, top, why.relative_error)
    frequency = dict(zip(model.traits, oracles.eigenproblem(model).distribution, strict=True))
    for got, expected in (
        ([pathway.share for pathway in why.pathways], [paths[pathway.path] for pathway in why.pathways]),
        ([forest.weight for forest in why.forests], list(map(weigh, why.forests))),
        (why.edge_shares, [exits[e.source, e.target] for e in model.mutations]),
        (why.loop_shares, [exits[name] for name in model.traits]),
        ([why.ratio], [frequency[trait] / frequency[why.anchor]]),
    ):
        assert worst_error(got, expected) <= why.relative_error
    if top == 1000:
        assert why.pathways_cover == pytest.approx(1, rel=1e-12)


def test_forests_of_the_responses(example):
    model = example("therapy")
    growth = lf.explain(model, "1", response="growth", top=5)
    assert_heaviest(growth.response_forests, shares_of(model, lambda f: f.root == "1")[1], 5, growth.relative_error)
    mutation = lf.explain(model, "1", response="mutation", to="4", top=5)
    shares = shares_of(model, lambda f: f.root == "1" and "4" not in f.root_component)[1]
    assert_heaviest(mutation.response_forests, shares, 5, mutation.relative_error)
    assert mutation.response == pytest.approx(lf.solve(model).response_to_mutation("1", "4"), rel=1e-10, abs=0)


def test_an_edges_share_is_not_called_passage(example, cli):
    model = example("therapy")
    shares = zip(model.mutations, lf.explain(model, "1").edge_shares, strict=True)
    assert sum(share for edge, share in shares if edge.target == "1") > 1.05
    printed = cli("explain", "@therapy", "--trait", "1").out
    assert "forests that contain each edge" in printed
    assert "side branches" in printed


def test_edge_cases(example, cli):
    assert lf.explain(lf.Model({"x": 1}), "x").forests == (lf.WeightedForest("x", (), (), ("x",), 1, 1),)
    assert lf.explain(example("one-way"), "double").pathways == (lf.Pathway(("single", "double"), 1),)
    assert "dies out" in cli("explain", "@one-way", "--trait", "wild", code=2).err
    assert "goes with --to" in cli("explain", "@therapy", "--trait", "1", "--response", "mutation", code=2).err
    assert "4 -> 3 -> 1" in cli("explain", "@therapy", "--trait", "1", "--response", "growth").out
    assert cli("explain", "@therapy", "--trait", "1", "--json").json["pathways"][0]["path"] == ["4", "3", "1"]
