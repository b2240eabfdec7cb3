"""Samples as `build` stores them, and as they are drawn for one query."""

import os
from collections import Counter
from pathlib import Path

import duckdb
import numpy as np
import oracles
import pytest

import loopforest as lf
from loopforest.queries.samples.drawing import SampleRequest, draw_sample
from loopforest.queries.samples.sampler import make_sampler
from loopforest.storage.samples import merging, writer

ONE_WAY = lf.Model({"wild": 1, "single": 1.2, "double": 0.7}, [("wild", "single", 0.001), ("single", "double", 0.01)])


def plain_rows(path, query):
    with duckdb.connect(path, read_only=True) as connection:
        return connection.execute(query).fetchall()


def drawn_rows(model, request, table, *, forests=True, paths=True):
    with draw_sample(model, request, forests=forests, paths=paths) as sample:
        return sample.connection.execute(f"FROM stored.{table}").fetchall()


def test_equal_forests_are_one_row_across_batches(example, monkeypatch):
    monkeypatch.setattr(merging, "_MAX_BATCH_ROWS", 50)
    model = example("dhfr-3-loci", mu=0.01)
    sampler = make_sampler(model)
    expected = Counter()
    for root in ("001", "011"):
        batches = list(sampler.forests(model.traits.index(root), 3000, 5))
        assert len(batches) > 1
        for batch in batches:
            for edges, count in zip(np.split(batch.edges, batch.offsets[1:-1]), batch.counts, strict=True):
                expected[root, tuple(edges.tolist())] += count
    lf.build(model, "s.duckdb", lf.Filter(roots=["011", "001", "011"]), sample=3000, seed=5)
    rows = plain_rows("s.duckdb", "SELECT forest_id, root, edge_ids, draws FROM forest_rows")
    assert [row[0] for row in rows] == list(range(len(expected)))
    assert {(root, tuple(edges)): draws for _, root, edges, draws in rows} == expected
    assert lf.verify("s.duckdb").forests == len(expected)


def test_a_seed_gives_one_sample_whatever_else_is_drawn(example):
    model = example("dhfr-3-loci", mu=0.01)
    lf.build(model, "s.duckdb", sample=2000, seed=3)
    request = SampleRequest(2000, seed=3)
    assert drawn_rows(model, request, "forest_rows", paths=False) == plain_rows("s.duckdb", "FROM forest_rows")
    of_one_root = drawn_rows(model, SampleRequest(2000, 3, ("011",)), "path_rows", forests=False)
    assert of_one_root == plain_rows("s.duckdb", "FROM path_rows WHERE root = '011'")
    assert of_one_root != drawn_rows(model, SampleRequest(2000, 4, ("011",)), "path_rows", forests=False)


@pytest.mark.parametrize("anchor_number", [0, 1])
def test_weights_in_plain_duckdb_give_the_distribution(anchor_number):
    model = oracles.random_model(3, 4)
    anchor = model.traits[anchor_number]
    sample = lf.build(model, "s.duckdb", sample=50_000, anchor=anchor).sample
    column = oracles.forest_matrix(model)[:, anchor_number]
    totals = dict(plain_rows("s.duckdb", "SELECT root, fsum(weight) FROM weighted_forests GROUP BY root"))
    errors = {root: (1 / sample.effective[root] - 1 / sample.size) ** 0.5 for root in model.traits}
    for root, exact in zip(model.traits, column, strict=True):
        tolerance = 4 * (errors[root] + errors[anchor]) + 1e-9
        assert totals[root] / totals[anchor] == pytest.approx(float(exact / column[anchor_number]), rel=tolerance)


def test_a_root_that_dies_out_has_no_rows():
    with pytest.warns(lf.Notice) as notices:
        info = lf.build(ONE_WAY, "s.duckdb", sample=100)
    assert any("from the anchor single to wild" in str(notice.message) for notice in notices)
    assert info.sample.drawn == {"wild": 0, "single": 100, "double": 100}
    assert plain_rows("s.duckdb", "FROM samples WHERE root = 'wild'") == [("wild", 0, 0)]
    assert lf.verify("s.duckdb").is_sample
    with pytest.raises(lf.CatalogError, match="nothing to draw"):
        lf.build(ONE_WAY, "t.duckdb", lf.Filter(roots=["wild"]), sample=100)


def test_a_model_of_one_trait():
    assert lf.build(lf.Model({"only": 1}), "s.duckdb", sample=10).forests == 1
    assert lf.verify("s.duckdb").forests == 1


def test_a_large_model_needs_its_roots():
    steps = [(str(k), str(k + 1)) for k in range(299)]
    model = lf.Model(
        {str(k): -k / 10 for k in range(300)}, [(*ends, 1e-3) for step in steps for ends in (step, step[::-1])]
    )
    with pytest.raises(lf.QueryError, match=r"300 traits.*roots"):
        lf.build(model, "s.duckdb", sample=100)
    info = lf.build(model, "s.duckdb", lf.Filter(roots=["280"]), sample=100)
    assert lf.verify("s.duckdb").forests == info.forests
    assert plain_rows("s.duckdb", "SELECT n_edges, share FROM pathways") == [(280, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sample 0", "1 or more"),
        ("--sample 2.5", "whole number"),
        ("--sample 1e30", "could never be drawn"),
        ("--sample 1e9", "4,000,000,000 forests, more than --max-forests"),
        ("--sample 100 --root 1 --max-forests 99", "--sample is 100, more than --max-forests 99"),
        ("--sample 100 --root nobody", "unknown trait"),
        ("--sample 100 --anchor nobody", "unknown trait"),
        ("--sample 100 --max-edges 2", "no filter but --root"),
        ("--sample 100 --format parquet", "leave out --format parquet"),
        ("--sample 100 --shards 2", "leave out --shards"),
        ("--seed 1", "--seed goes with --sample"),
        ("--anchor 1", "--anchor goes with --sample"),
    ],
)
def test_refusals_write_nothing(cli, arguments, message):
    assert message in cli("build", "@therapy", "-o", "s.duckdb", *arguments.split(), code=2).err
    assert not os.listdir()


def test_a_sample_that_will_not_fit_is_refused_early_and_harms_nothing(example, monkeypatch):
    Path("s.duckdb").write_text("mine")
    monkeypatch.setattr(writer, "free_bytes", lambda path: 10**6)
    with pytest.raises(lf.CatalogError, match=r"1,000,000,000 forests would take about .* 1 MB free"):
        lf.build(example("therapy"), "s.duckdb", lf.Filter(roots=["1"]), sample=10**9, force=True)
    assert (os.listdir(), Path("s.duckdb").read_text()) == (["s.duckdb"], "mine")


def test_info_says_that_it_is_a_sample(cli):
    full = cli("build", "@therapy", "-o", "c.duckdb", "--json").json
    built = cli("build", "@therapy", "-o", "s.duckdb", "--sample", "1e3", "--root", "1", "--seed", "2", "--json").json
    assert cli("info", "s.duckdb", "--json").json == built
    assert built.keys() == {*full, "sample"}
    assert (full["format_version"], built["format_version"], built["partial"]) == (1, 2, True)
    assert (built["sample"]["seed"], built["sample"]["drawn"]) == (2, {"1": 1000})
    assert "a sample of 1,000 draws for the root 1" in cli("info", "s.duckdb").out


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--vary", "a=1,2"]])
def test_exact_commands_refuse_a_sample(cli, command):
    cli("build", "@therapy", "-o", "s.duckdb", "--sample", "100")
    assert "s.duckdb is a sample" in cli(*command, "@therapy", "--catalog", "s.duckdb", code=2).err
