import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import duckdb
import networkx as nx
import numpy as np
import pytest
from oracles import brute_force, graph_model, passes, random_filter, random_model

import loopforest as lf


def stored(path):
    """The forests of a catalog, read by plain DuckDB."""
    with duckdb.connect(path, read_only=True) as connection:
        rows = connection.sql("FROM forests ORDER BY forest_id").fetchall()
        exits = Counter(connection.sql("FROM forest_edges").fetchall())
    forests = []
    for number, (forest_id, root, n_loops, n_edges, loops, edges, component) in enumerate(rows):
        assert (forest_id, n_loops, n_edges) == (number, len(loops), len(edges))
        forests.append(
            lf.Forest(root, tuple(loops), tuple((e["source"], e["target"]) for e in edges), tuple(component))
        )
        exits.subtract([(number, t, t, True) for t in loops] + [(number, *e, False) for e in forests[-1].edges])
    assert not any(exits.values())
    return forests


@pytest.mark.parametrize("seed", range(24))
def test_the_stored_set_equals_brute_force(seed):
    model = random_model(seed, connected=seed % 3 > 0)
    forest_filter = random_filter(model, seed, roots=True) if seed % 2 else lf.Filter()
    described = lf.build(model, "c.duckdb", forest_filter)
    expected = list(filter(passes(model, forest_filter), brute_force(model)))
    assert stored("c.duckdb") == list(lf.forests(model, forest_filter))
    assert Counter(stored("c.duckdb")) == Counter(expected)
    assert (described.forests, described.model) == (len(expected), model)
    assert described.partial or len(expected) == lf.count(model).forests


def test_names_stay_text():
    names = ["O'Neil", '"; DROP TABLE traits; --', "β \\ {x} ? $1"]
    model = lf.Model(dict.fromkeys(names, 1), [(names[i], names[i - 1], 1, 'it\'s "a" tag') for i in range(3)])
    lf.build(model, "it's.duckdb")
    assert set(stored("it's.duckdb")) == set(brute_force(model))
    with duckdb.connect("it's.duckdb", read_only=True) as connection:
        assert connection.sql("FROM traits").fetchall() == list(enumerate(names))
        assert connection.sql("FROM edges").fetchall()[0] == (0, names[0], names[2], 'it\'s "a" tag')


def test_one_trait_and_sixty_four():
    lf.build(lf.Model({"only": 1}), "one.duckdb")
    assert stored("one.duckdb") == [lf.Forest("only", (), (), ("only",))]
    model, forest_filter = graph_model(nx.hypercube_graph(6)), lf.Filter(max_edges=1, roots=["0", "63"])
    lf.build(model, "wide.duckdb", forest_filter)
    assert stored("wide.duckdb") == list(lf.forests(model, forest_filter))


@pytest.mark.usefixtures("flags")
def test_what_is_too_large_is_refused_with_its_size(example, monkeypatch):
    with pytest.raises(lf.CatalogError, match=r"115,299,450,000 forests in about \d+ GB.*--max-edges 6 \("):
        lf.build(example("tem-4-loci"), "c.duckdb")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**8))
    with pytest.raises(lf.CatalogError, match=r"180,000,000 forests in about \d+ MB, but its disk has 100 MB free"):
        lf.build(example("complete-9"), "c.duckdb")
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("flags")
def test_an_existing_file_is_replaced_only_by_force(example):
    Path("mine").write_text("precious")
    with pytest.raises(lf.LoopforestError, match="--force"):
        lf.build(example("therapy"), "mine")
    assert Path("mine").read_text() == "precious"
    assert lf.build(example("therapy"), "mine", force=True).forests == 84
    assert [path.name for path in Path().iterdir()] == ["mine"]


def shuffled(model, seed):
    """The same model under other names, in another order."""
    rng = np.random.default_rng(seed)
    new = dict(zip(model.traits, (f"n{k}" for k in rng.permutation(len(model.traits))), strict=True))
    traits = dict(sorted((new[t], rate) for t, rate in zip(model.traits, model.growth, strict=True)))
    edges = [model.mutations[k] for k in rng.permutation(len(model.mutations))]
    return lf.Model(traits, [(new[e.source], new[e.target], e.rate, e.tag) for e in edges], model.parameters)


@pytest.mark.parametrize("seed", range(10))
def test_one_enumeration_serves_every_model_with_the_graph(seed, own_cache):
    model = random_model(seed, 5)
    lf.solve(model)
    other = shuffled(model, seed)
    expected = lf.solve(other, lf.Filter(max_tagged={"slow": 1}), method="determinant")
    got = lf.solve(other, lf.Filter(where="n_slow <= 1 AND root IN (SELECT name FROM traits WHERE name LIKE 'n%')"))
    np.testing.assert_allclose(got.distribution, expected.distribution, rtol=1e-10)
    np.testing.assert_allclose(got.response_mutation, expected.response_mutation, rtol=1e-10)
    assert len(lf.cache().catalogs) == 1


@pytest.mark.parametrize("seed", range(6))
def test_a_partial_catalog_follows_its_counted_edges_through_a_renaming(example, seed):
    model, forest_filter = example("therapy"), lf.Filter(max_tagged={"slow": 1})
    lf.build(model, "c.duckdb", forest_filter)
    other = shuffled(model, seed)
    got, expected = (
        lf.solve(other, forest_filter, catalog="c.duckdb"),
        lf.solve(other, forest_filter, method="determinant"),
    )
    np.testing.assert_allclose(got.distribution, expected.distribution, rtol=1e-10)


def test_a_catalog_that_does_not_fit_says_why(example):
    lf.build(example("therapy"), "c.duckdb")
    with pytest.raises(lf.CatalogError, match="its graph has 4 traits and 8 edges, the model's 4 and 7"):
        lf.solve(example("g4-selection"), catalog="c.duckdb")
    with pytest.raises(lf.CatalogError, match="under no renaming"):
        lf.solve(graph_model(nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)])), catalog="c.duckdb")


@pytest.mark.parametrize(
    ("held", "asked"),
    [
        ({"max_edges": 2}, {}),
        ({"max_edges": 1}, {"max_edges": 2}),
        ({"max_edges": 2}, {"where": "n_edges <= 2"}),
        ({"max_loops": 1}, {"max_edges": 1}),
        ({"roots": ["4"]}, {}),
        ({"max_tagged": {"slow": 0}}, {"max_tagged": {"slow": 1}}),
        ({"max_tagged": {"slow": 0}}, {"without_edges": [("1", "3")]}),
    ],
)
def test_a_partial_catalog_never_gives_a_partial_sum(example, held, asked):
    assert lf.build(example("therapy"), "c.duckdb", lf.Filter(**held)).partial
    with pytest.raises(lf.CatalogError, match="is partial: it holds only forests with"):
        lf.solve(example("therapy"), lf.Filter(**asked), catalog="c.duckdb")
