import random
import warnings
from collections import defaultdict

import duckdb
import networkx as nx
import oracles
import pytest

import loopforest as lf
from loopforest.queries.pathways import kept
from loopforest.queries.pathways.table import SCHEMA, needs_forests, pathway_table
from loopforest.queries.question import SolverOptions, make_question
from loopforest.queries.sums.catalog_source import Source
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import open_catalog

# It keeps every forest, but makes the shares come from their rows.
BY_ROWS = lf.Filter(where="true")
by_both_methods = pytest.mark.parametrize("forest_filter", [None, BY_ROWS], ids=["minors", "rows"])


def table_of(model, forest_filter=None, catalog=None, **options):
    question = make_question(model, forest_filter, SolverOptions(**options), sparse=True)
    if catalog is None:
        return pathway_table(question, None)
    with open_catalog(catalog) as opened:
        return pathway_table(question, Source(opened, bind(opened.record, model, catalog)))


def shares_of(*arguments, **options):
    rows = table_of(*arguments, **options).to_pylist()
    for row in rows:
        assert (row["anchor"], row["root"], row["n_edges"]) == (row["path"][0], row["path"][-1], len(row["path"]) - 1)
    shares = {tuple(row["path"]): row["share"] for row in rows}
    assert len(shares) == len(rows)
    return shares


def shares_without_notices(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.Notice)
        return shares_of(*arguments, **options)


def shares_by_brute_force(model, anchor, keep=lambda forest: True, mean_fitness=None):
    weigh = oracles.weigher(model, mean_fitness)
    weights, totals = defaultdict(int), defaultdict(int)
    for forest in oracles.brute_force(model):
        if anchor in forest.root_component and keep(forest):
            path = [anchor]
            while path[-1] != forest.root:
                path.append(dict(forest.edges)[path[-1]])
            weights[tuple(path)] += weigh(forest)
            totals[forest.root] += weigh(forest)
    return {path: weight / totals[path[-1]] for path, weight in weights.items()}


def assert_same(shares, exact):
    assert shares.keys() == exact.keys()
    for path, share in shares.items():
        assert share == pytest.approx(float(exact[path]), rel=1e-10, abs=0), path


def assert_as_explained(shares, model, root, anchor=None):
    explanation = lf.explain(model, root, anchor=anchor, top=5)
    explained = {pathway.path: pathway.share for pathway in explanation.pathways}
    heaviest = [path for path in shares if path[-1] == root][:5]
    assert [shares[path] for path in heaviest] == pytest.approx(list(explained.values()), rel=1e-10, abs=0)
    assert_same({path: shares[path] for path in explained}, explained)


@by_both_methods
@pytest.mark.parametrize("seed", range(8))
def test_all_forests_against_brute_force(seed, forest_filter):
    model = oracles.random_model(seed, 3 + seed % 3, low=[-1, -12][seed % 2], density=0.6)
    anchor = model.traits[seed % 3]
    assert_same(shares_of(model, forest_filter, anchor=anchor), shares_by_brute_force(model, anchor))


@pytest.mark.parametrize("seed", range(12))
def test_count_filters_against_brute_force(seed):
    model = oracles.random_model(seed, 4 + seed % 2, low=[-1, -9][seed % 2], density=0.7)
    forest_filter = oracles.random_filter(model, seed, roots=True)
    keep = oracles.passes(model, forest_filter)
    if not any(map(keep, oracles.brute_force(model))):
        with pytest.raises(lf.QueryError, match="keeps no forest"):
            table_of(model, forest_filter)
        return
    exact = shares_by_brute_force(model, model.traits[0], keep)
    assert_same(shares_without_notices(model, forest_filter, anchor=model.traits[0]), exact)


@pytest.mark.parametrize("seed", range(8))
def test_reducible_models_against_brute_force(seed):
    model = oracles.random_model(seed, 5, connected=False, density=0.3)
    shares = shares_without_notices(model)
    anchor = next(iter(shares))[0]
    exact = shares_by_brute_force(model, anchor)
    assert_same(shares, exact)
    assert_same(shares_without_notices(model, BY_ROWS), exact)


def test_conditions_on_rows_and_a_measured_mean_fitness(example):
    model = example("therapy")
    by_weight = lf.Filter(where="weight > 0", not_connected=["2"])
    weigh = oracles.weigher(model)
    exact = shares_by_brute_force(model, "4", lambda forest: weigh(forest) > 0 and "2" not in forest.root_component)
    assert_same(shares_without_notices(model, by_weight), exact)
    assert_same(shares_of(model, mean_fitness="0.25"), shares_by_brute_force(model, "4", mean_fitness="0.25"))


@by_both_methods
@pytest.mark.parametrize("mu", [1e-7, 1e-40])
def test_sums_that_cancel(example, forest_filter, mu):
    model = example("dhfr-3-loci", mu=mu)
    assert_as_explained(shares_of(model, forest_filter, anchor="011"), model, "001", "011")


def test_sums_over_many_batches(example, monkeypatch):
    monkeypatch.setattr(kept, "_BATCH_ROWS", 50)
    model = example("dhfr-3-loci")
    assert_same(shares_of(model, BY_ROWS), shares_of(model))


def test_four_loci_need_no_catalog(example, own_cache):
    model = example("tem-4-loci")
    shares = shares_of(model, lf.Filter(roots=["0000"]))
    assert_as_explained(shares, model, "0000")
    assert not own_cache.exists()


@pytest.mark.parametrize("graph", [nx.cycle_graph(40), nx.ladder_graph(9), nx.lollipop_graph(6, 20)])
def test_long_graphs_against_determinants(graph):
    model = oracles.graph_model(graph, mu=0.3)
    shares = shares_of(model)
    assert_as_explained(shares, model, model.traits[-1])
    assert_as_explained(shares, model, model.traits[1])


@by_both_methods
def test_discrete_time(forest_filter):
    edges = [(source, target, 0.01 * (1 + ord(target) % 3)) for source in "abc" for target in "abc" if source != target]
    model = lf.Model({"a": 1.5, "b": 0.9, "c": 0.05}, edges, time="discrete")
    shares = shares_of(model, forest_filter)
    assert_as_explained(shares, model, "b")
    assert_as_explained(shares, model, "c")


@by_both_methods
def test_edges_of_rate_zero_and_roots_that_die_out(forest_filter):
    edges = [("a", "b", 0.1), ("b", "a", 0.1), ("b", "c", 0.1), ("a", "c", 0), ("c", "d", 0), ("d", "a", 0.1)]
    model = lf.Model({"a": 1, "b": 0.5, "c": 0, "d": 0}, edges)
    with pytest.warns(lf.Notice, match=r"die out.*'a': d"):
        assert shares_of(model, forest_filter) == {("a",): 1, ("a", "b"): 1, ("a", "b", "c"): 1}
    with pytest.raises(lf.QueryError, match="outside the leading class"):
        shares_of(model, forest_filter, anchor="c")
    with pytest.warns(lf.Notice, match="die out"):
        assert table_of(model, lf.Filter(roots=["d"])) == SCHEMA.empty_table()


@by_both_methods
def test_a_single_trait(forest_filter):
    assert shares_of(lf.Model({"x": 1}), forest_filter) == {("x",): 1}


@by_both_methods
def test_weights_and_shares_below_the_range_of_doubles(forest_filter):
    edges = [("a", "b", "1e-400"), ("a", "c", "1e-400"), ("b", "c", "1e-200"), ("c", "b", "1e-350"), ("c", "a", 1)]
    model = lf.Model({"a": 1, "b": 0.5, "c": 0.25}, edges)
    with pytest.warns(lf.Notice, match="outside the range of doubles, 1 in all"):
        shares = shares_of(model, forest_filter)
    assert shares["a", "c", "b"] == 0
    assert shares["a", "b", "c"] == pytest.approx(2e-200, rel=1e-10, abs=0)


@pytest.mark.parametrize(("growth", "mean_fitness"), [(0, 0), ("0.4", "0.3"), ("sqrt(2) + 0.1", "sqrt(2)")])
def test_a_root_whose_kept_weight_is_zero(growth, mean_fitness):
    # The forests of b weigh the rate into it times the sum of the exits of c, which is zero.
    edges = [("a", "b", 1), ("b", "a", 1), ("b", "c", 1), ("c", "a", 0 if growth == 0 else "0.1")]
    model = lf.Model({"a": 5, "b": 0, "c": growth}, edges)
    with pytest.warns(lf.Notice, match=r"no rows for these roots: b.*sum to zero"):
        shares = shares_of(model, lf.Filter(roots=["b", "c"]), mean_fitness=mean_fitness)
    assert shares == {("a", "b", "c"): 1}


def test_a_root_out_of_the_filters_reach(example):
    with pytest.warns(lf.Notice, match="no rows for these roots: 1"):
        assert shares_of(example("therapy"), lf.Filter(max_edges=1)) == {("4",): 1, ("4", "2"): 1, ("4", "3"): 1}


@pytest.mark.parametrize("stored_filter", [lf.Filter(), lf.Filter(max_edges=3), lf.Filter(max_loops=1)])
def test_a_catalog_with_other_names_and_order(stored_filter):
    stored = oracles.random_model(3, 5, density=0.6)
    lf.build(stored, "stored.duckdb", stored_filter)
    generator = random.Random(1)
    growth = {f"x'{trait}é": generator.randrange(100) / 100 for trait in generator.sample(stored.traits, 5)}
    edges = [(f"x'{edge.source}é", f"x'{edge.target}é", edge.rate) for edge in reversed(stored.mutations)]
    model = lf.Model(growth, edges)
    exact = shares_by_brute_force(model, model.traits[1], oracles.passes(model, stored_filter))
    for forest_filter in (None, BY_ROWS):
        assert_same(shares_without_notices(model, forest_filter, "stored.duckdb", anchor=model.traits[1]), exact)


@pytest.mark.parametrize("catalog_format", ["duckdb", "parquet"])
@by_both_methods
def test_a_catalog_of_one_root(example, forest_filter, catalog_format):
    model = example("therapy")
    lf.build(model, "one", lf.Filter(roots=["1"]), format=catalog_format)
    exact = shares_by_brute_force(model, "4", lambda forest: forest.root == "1")
    assert_same(shares_of(model, forest_filter, "one"), exact)


@pytest.mark.parametrize("change", ["pack_0 = 60000", "pack_0 = 0"])
def test_an_altered_forest_is_noticed(example, change):
    model = example("therapy")
    lf.build(model, "altered.duckdb")
    with duckdb.connect("altered.duckdb") as connection:
        connection.execute(f"UPDATE forest_rows SET {change} WHERE root_id = 0")
    with pytest.raises(lf.CatalogError, match="a forest"):
        table_of(model, catalog="altered.duckdb", mean_fitness=1)


def test_only_a_filter_within_a_root_needs_forests(example):
    model = example("therapy")
    for forest_filter in (None, lf.Filter(roots=["1"]), lf.Filter(max_edges=3)):
        assert not needs_forests(make_question(model, forest_filter))
    for forest_filter in (BY_ROWS, lf.Filter(max_edges=2), lf.Filter(max_tagged={"slow": 1})):
        assert needs_forests(make_question(model, forest_filter))


def test_too_many_paths_are_refused(flags):
    with pytest.raises(lf.QueryError, match=r"too many to list.*--sample N"):
        table_of(oracles.graph_model(nx.hypercube_graph(5)))
    with pytest.raises(lf.QueryError, match=r"300 traits.*--sample N"):
        table_of(oracles.graph_model(nx.path_graph(300)))
