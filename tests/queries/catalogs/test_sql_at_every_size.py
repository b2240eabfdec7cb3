"""`sql` on models too large to list, its offers of a sample, and its notices about names."""

import json
import re
import shlex
import warnings
from pathlib import Path

import duckdb
import pyarrow.parquet
import pytest

import loopforest as lf
from loopforest.storage.catalogs import planning

MEAN_EDGES = "SELECT fsum(weight * n_edges) / fsum(weight) AS x FROM weighted_forests"
THROUGH_2 = "SELECT fsum(share) AS x FROM pathways WHERE root = '1' AND '2' IN path"


def save_chain(n):
    growth = {f"t{k}": 1 if k == 0 else 0 for k in range(n)}
    steps = [(f"t{k}", f"t{k + 1}", "1e-4") for k in range(n - 1)]
    lf.save_model(lf.Model(growth, steps + [(b, a, rate) for a, b, rate in steps]), "chain.toml")
    return "chain.toml"


def value(cli, *arguments):
    return cli("sql", *arguments, "--json").json[0]["x"]


@pytest.mark.parametrize("n", [30, 100, 300])
def test_traits_and_edges_need_no_forests(cli, own_cache, n):
    model = save_chain(n)
    assert value(cli, model, "SELECT count(*) AS x, 'forests' AS forests FROM traits") == n
    assert value(cli, model, "SELECT count(*) AS x FROM edges JOIN traits ON source = name") == 2 * (n - 1)
    assert value(cli, model, "SELECT 7 AS x", "--max-edges", 1) == 7
    assert not own_cache.exists()


def test_traits_and_edges_are_the_same_with_and_without_a_catalog(example):
    model = example("therapy")
    lf.build(model, "c")
    for relation in ("traits", "edges"):
        assert lf.sql(model, f"FROM {relation}") == lf.sql("c", f"FROM {relation}")


def test_unfiltered_pathways_need_no_catalog(cli, own_cache, example):
    expected = sum(p.share for p in lf.explain(example("therapy"), "1").pathways if "2" in p.path)
    lf.cache(clear=True)
    assert value(cli, "@therapy", THROUGH_2, "--root", 1) == pytest.approx(expected, rel=1e-12)
    assert lf.cache().catalogs == ()


@pytest.mark.parametrize("n", [30, 100, 300])
@pytest.mark.parametrize(
    "command",
    [
        ["sql", MEAN_EDGES],
        ["build", "-o", "s.duckdb"],
        ["draw", "--sql", "FROM forests LIMIT 1", "-o", "f.svg"],
    ],
    ids=lambda command: command[0],
)
def test_the_advice_of_a_refusal_for_size_works(cli, n, command):
    arguments = [command[0], save_chain(n), *command[1:]]
    refusal = cli(*arguments, code=2).err
    assert "--method" not in refusal
    if command[0] == "draw" and n > 256:
        assert "--sample" not in refusal
        return
    advice = re.search(r"add (--sample.*)\.$", refusal).group(1).replace(" and ", " ")
    assert ("--root" in advice) == (n > 256)
    cli(*arguments, *shlex.split(advice.replace("TRAIT", "t2")), *(["--root", "t2"] if n <= 256 else []))


def test_a_full_disk_and_filtered_pathways_get_an_offer(cli, own_cache, monkeypatch):
    refusal = cli("sql", "@tem-4-loci", "FROM pathways", "--max-loops", 9, code=2).err
    assert "--sample 10000, and keep no filter but --root" in refusal
    monkeypatch.setattr(planning, "free_bytes", lambda path: 0)
    assert "add --sample 10000." in cli("sql", "@therapy", "FROM forests", code=2).err


def test_an_offer_names_the_options_that_a_sample_would_refuse(cli):
    query = ["sql", save_chain(300), MEAN_EDGES, "--mean-fitness", 2]
    assert "and leave out --mean-fitness." in cli(*query, code=2).err
    assert "takes no --mean-fitness" in cli(*query, "--sample", 9, "--root", "t1", code=2).err
    assert "and leave out --format" in cli("build", "chain.toml", "-o", "c", "--format", "parquet", code=2).err


def test_names_of_no_trait_get_a_notice(cli):
    assert "unknown trait '11'; did you mean" in cli("sql", "@dhfr-3-loci", "FROM traits WHERE name = '11'").err
    assert "unknown trait '5'" in cli("sql", "@therapy", "FROM forests WHERE '5' IN loops").err
    assert "unknown trait '5'" in cli("sql", "@therapy", "FROM forests", "--where", "root <> '5'").err
    assert "unknown trait '5'" in cli("solve", "@therapy", "--where", "root <> '5'").err
    assert "unknown trait '5'" in cli("sql", "@therapy", "FROM pathways WHERE path[2] = '5'", "--sample", 9).err
    assert cli("sql", "@therapy", "FROM forests WHERE root = '1'").err == ""


@pytest.mark.parametrize("name", ["pathways", "samples"])
def test_an_owners_table_keeps_its_name(cli, name):
    cli("build", "@therapy", "-o", "c.duckdb")
    with duckdb.connect("c.duckdb") as connection:
        connection.execute(f"CREATE TABLE {name} AS SELECT 'mine' AS root")
    result = cli("sql", "c.duckdb", f"FROM {name} WHERE root = 'mine'", "--json")
    assert (result.json, result.err) == ([{"root": "mine"}], "")


def test_pathways_are_listed_among_the_relations(cli):
    assert {"name": "pathways"} in cli("sql", "@therapy", "SHOW TABLES", "--json").json


def test_a_sample_estimates_the_exact_answer_under_a_filter(cli):
    query = f"{MEAN_EDGES} WHERE root = '1' AND '4' IN root_component"
    for options in ([], ["--max-tagged", "slow=1"], ["--where", "'2' IN loops OR n_loops = 0"]):
        exact = value(cli, "@therapy", query, *options)
        assert value(cli, "@therapy", query, *options, "--sample", "4e4") == pytest.approx(exact, abs=0.02)


def test_a_stored_sample_has_the_rows_of_a_new_one_with_its_seed(cli):
    options = ["--sample", 500, "--seed", 3, "--root", 1, "--anchor", 4]
    cli("build", "@therapy", "-o", "s.duckdb", *options)
    for query in (MEAN_EDGES, THROUGH_2, "SELECT sum(effective) AS x FROM samples"):
        assert value(cli, "s.duckdb", query) == pytest.approx(value(cli, "@therapy", query, *options), rel=1e-12)
    assert value(cli, "s.duckdb", THROUGH_2) != value(cli, "@therapy", THROUGH_2, "--sample", 500)
    cli("sql", "s.duckdb", MEAN_EDGES, "--model", "@therapy", "--anchor", 4, "--root", 1)
    assert "not drawn for the root 2" in cli("sql", "s.duckdb", "FROM forests WHERE root = '2'").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "a=3.5"], "other rates"),
        (["--model", "@g4-mutation"], "drawn"),
        (["--mean-fitness", 9], "mean fitness"),
        (["--anchor", 2], "anchor 4"),
        (["--root", 2], "root 2"),
        (["--sample", 10], "Leave out --sample"),
        (["--seed", 1], "Leave out --seed"),
        (["--max-loops", 1], "no filter but --root"),
    ],
)
def test_what_a_stored_sample_refuses(cli, options, message):
    cli("build", "@therapy", "-o", "s.duckdb", "--sample", 50, "--root", 1)
    assert message in cli("sql", "s.duckdb", THROUGH_2, *options, code=2).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sql", "@therapy", "FROM forests", "--seed", 1], "--seed goes with --sample"),
        (["sql", "@therapy", "FROM forests", "--sample", 0], "1 or more"),
        (["sql", "@therapy", "FROM forest"], "did you mean 'forests'?"),
        (["sql", "@therapy", "FROM samples"], "describes a sample"),
        (["sql", "@therapy", "FROM pathways", "--sample", 9, "--max-edges", 2], "no filter but --root"),
        (["draw", "@therapy", "--sample", 9, "-o", "f.svg"], "go with --sql"),
    ],
)
def test_options_that_do_not_go_together(cli, arguments, message):
    assert message in cli(*arguments, code=2).err


def test_a_sample_never_passes_for_an_exact_result(cli, example):
    result = cli("sql", "@therapy", THROUGH_2, "--sample", 100, "--json")
    assert "estimate" in result.err and list(json.loads(result.out)[0]) == ["x"]
    cli("sql", "@therapy", MEAN_EDGES, "--sample", 100, "-o", "rows.parquet")
    assert b"estimate" in pyarrow.parquet.read_schema("rows.parquet").metadata[b"loopforest.sample"]
    cli("build", "@therapy", "-o", "s.duckdb", "--sample", 50)
    assert "sample" in cli("sql", "s.duckdb", "SELECT count(*) FROM stored.forests").err
    assert (
        "sample" in cli("draw", "@therapy", "--sql", "FROM forests LIMIT 2", "--catalog", "s.duckdb", "-o", "f.svg").err
    )
    assert Path("f.svg").exists()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.Notice)
        figure = lf.draw(example("therapy"), lf.sql("s.duckdb", "FROM forests LIMIT 2"))
    captions = [text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))]
    assert any("random sample" in " ".join(caption.split()) for caption in captions)
