import oracles
import pytest
from filtered_solving import solve_and_check
from oracles import random_filter, random_model

import loopforest as lf


@pytest.mark.parametrize("method", ["catalog", "determinant"])
@pytest.mark.parametrize("seed", range(60))
def test_count_filters_equal_brute_force(seed, method):
    model = random_model(seed, low=-8, high=2, connected=seed % 5 > 0)
    forest_filter = random_filter(model, seed, roots=True)
    options = [{}, {"anchor": model.traits[0], "mean_fitness": "0.25"}, {"mean_fitness": "-3"}][seed % 3]
    if seed % 5 == 0:
        options = {**options, "mean_fitness": "0.5"}
    solve_and_check(
        model, forest_filter, oracles.passes(model, forest_filter), method, ["anchored", "theorem"][seed % 2], **options
    )


@pytest.mark.parametrize("form", ["anchored", "theorem"])
@pytest.mark.parametrize(
    ("conditions", "keep"),
    [
        ({"where": "n_loops <= 2 -- a comment"}, lambda f: len(f.loops) <= 2),
        (
            {"where": "n_loops - 2 < 0 OR root = '4'", "max_edges": 2},
            lambda f: len(f.loops) == 1 or (f.root == "4" and f.loops),
        ),
        ({"n_loops": 1}, lambda f: len(f.loops) == 1),
        ({"roots": ["3", "4"]}, lambda f: f.root in "34"),
        ({"connected": "4"}, lambda f: "4" in f.root_component),
        ({"not_connected": ["1"]}, lambda f: "1" not in f.root_component),
        ({"with_edges": [("1", "2")]}, lambda f: ("1", "2") in f.edges),
        ({"with_edges": [("1", "1")]}, lambda f: "1" in f.loops),
        ({"without_edges": [("4", "2"), ("3", "3")]}, lambda f: ("4", "2") not in f.edges and "3" not in f.loops),
        ({"without_edges": [("4", "2")]}, lambda f: ("4", "2") not in f.edges),
        ({"slow_below": 2e-6, "max_tagged": {"slow": 0}}, lambda f: not {("3", "2"), ("4", "3")} & set(f.edges)),
        (
            {"where": "forest_id NOT IN (SELECT forest_id FROM forest_edges WHERE source = '2' AND target = '1')"},
            lambda f: ("2", "1") not in f.edges,
        ),
    ],
)
def test_families_and_free_conditions(example, conditions, keep, form):
    solve_and_check(
        example("g4-selection", eps=1e-6), lf.Filter(**conditions), lambda f: bool(keep(f)), "catalog", form
    )


def test_a_condition_on_weight(example):
    model = example("therapy")
    weigh = oracles.weigher(model)
    # Some forests weigh exactly 1e-5, and would fall on either side by the order in which a catalog multiplies.
    assert solve_and_check(
        model, lf.Filter(where="abs(weight) > 1.01e-5"), lambda f: abs(weigh(f)) > 1.01e-5, "auto", "anchored"
    )


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"where": "false"}, "keeps no forest"),
        ({"max_loops": 0, "max_edges": 1}, "keeps no forest"),
        ({"roots": ["1"], "max_edges": 0}, "denominator is zero"),
        ({"max_tagged": {"slwo": 1}}, "unknown tag 'slwo'; did you mean 'slow'"),
        ({"max_loops": -1}, "whole number"),
        ({"max_loops": 1.5}, "whole number"),
        ({"where": "n_lops < 2"}, "where is 'n_lops < 2'.*n_loops"),
        ({"where": "true) OR (true"}, "one SQL condition"),
        ({"where": "true; SELECT 1"}, "one SQL condition"),
        ({"where": "(SELECT count(*) FROM read_csv('mine.csv')) > 0"}, "disabled"),
        ({"with_edges": [("1", "4")]}, "no mutation 1 -> 4"),
    ],
)
def test_filters_that_cannot_work(example, conditions, message):
    with pytest.raises(lf.QueryError, match=message):
        lf.solve(example("therapy"), lf.Filter(**conditions))


@pytest.mark.usefixtures("flags")
def test_where_on_a_large_model_names_a_filter_that_fits(example):
    with pytest.raises(lf.CatalogError, match=r"It would fit with --max-edges 6 \([\d,]+ forests\) or --max-loops 0"):
        lf.solve(example("tem-4-loci"), lf.Filter(where="n_loops > 3"))
    with pytest.raises(lf.QueryError, match="count filters only"):
        lf.solve(example("therapy"), lf.Filter(where="n_loops > 1"), method="determinant")
