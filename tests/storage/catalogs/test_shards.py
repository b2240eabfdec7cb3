import json
import os
import socket
import sys
from pathlib import Path

import duckdb
import numpy as np
import oracles
import pytest

import loopforest as lf


def rows(path, relation="forests"):
    return lf.sql(path, f"FROM {relation} ORDER BY ALL").to_pylist()


@pytest.mark.parametrize("seed", range(12))
def test_shards_hold_the_same_forests_with_the_same_ids(seed):
    model = oracles.random_model(seed, connected=seed % 3 > 0)
    forest_filter = oracles.random_filter(model, seed, roots=True) if seed % 2 else None
    lf.build(model, "one.duckdb", forest_filter)
    assert lf.build(model, "x=1 [a]'s*", forest_filter, format="parquet", shards=1 + 3 * seed).format == "parquet"
    assert rows("x=1 [a]'s*") == rows("one.duckdb")
    assert lf.verify("x=1 [a]'s*").forests == lf.verify("one.duckdb").forests == lf.count(model, forest_filter).forests


@pytest.mark.parametrize("forest_filter", [None, lf.Filter(max_edges=3), lf.Filter(max_loops=1, roots="000")])
def test_shards_are_balanced(example, forest_filter):
    total = lf.build(example("dhfr-3-loci"), "c", forest_filter, format="parquet", shards=7).forests
    sizes = [shard["forests"] for shard in json.loads(Path("c/manifest.json").read_text())["shards"]]
    np.testing.assert_allclose(sizes, [total / 7] * 7, rtol=0.05)


def test_every_command_takes_a_folder(cli):
    cli("build", "@therapy", "--format", "parquet", "--shards", "3", "-o", "c")
    for command in (
        ["solve", "--where", "n_slow < 2"],
        ["control", "--controls", "a,b", "--max-loops", "1"],
        ["sweep", "--vary", "a=1,2"],
        ["explain", "--trait", "1", "--response", "growth"],
        ["formula", "--trait", "1"],
        ["draw", "--forests", "-o", "f.svg"],
    ):
        assert cli(command[0], "@therapy", *command[1:], "--catalog", "c", "--json").json
    assert "parquet" in cli("info", "c").out and "sound" in cli("verify", "c").out
    Path("c/secret.csv").write_text("a\n1\n")
    assert "disabled" in cli("sql", "c", "FROM 'c/secret.csv'", code=2).err


def test_plain_duckdb_reads_a_folder(example, monkeypatch):
    expected = rows(lf.build(example("therapy"), "c", format="parquet", shards=3).path, "forest_edges")
    monkeypatch.chdir("c")
    with duckdb.connect() as connection:
        connection.execute(Path("views.sql").read_text())
        assert connection.sql("FROM forest_edges ORDER BY ALL").to_arrow_table().to_pylist() == expected


def test_a_second_run_keeps_finished_shards_and_mends_the_others(example):
    model = example("dhfr-3-loci")
    lf.build(model, "c", format="parquet", shards=5)
    lost, broken, *kept = sorted(Path("c").glob("*.parquet"))
    before = [path.stat().st_mtime_ns for path in kept]
    lost.unlink()
    broken.write_bytes(broken.read_bytes()[:-9])
    with pytest.warns(lf.Notice, match="kept 3 finished shards of 5"):
        lf.build(model, "c", format="parquet")
    assert [path.stat().st_mtime_ns for path in kept] == before
    assert lf.verify("c").forests == 64_800


def test_a_folder_is_not_taken_over(example):
    lf.build(example("therapy"), "c", format="parquet")
    Path("c/notes.txt").write_text("mine")
    for model, forest_filter in ((example("g4-selection"), None), (example("therapy"), lf.Filter(max_loops=1))):
        with pytest.raises(lf.LoopforestError, match="different model or filter"):
            lf.build(model, "c", forest_filter, format="parquet")
    assert lf.build(example("g4-selection"), "c", format="parquet", force=True).forests == lf.verify("c").forests == 64
    assert Path("c/notes.txt").read_text() == "mine"
    Path("mine").mkdir()
    Path("mine/manifest.json").write_text("{}")
    with pytest.raises(lf.LoopforestError, match="not a catalog's"):
        lf.build(example("therapy"), "mine", format="parquet", force=True)
    assert os.listdir("mine") == ["manifest.json"]


@pytest.fixture(scope="module")
def client():
    from loopforest.storage.cluster import cluster_client

    with cluster_client(2, None) as cluster_client:
        yield cluster_client


@pytest.mark.parametrize("form", ["duckdb", "parquet"])
def test_builds_sums_and_sweeps_on_a_cluster(example, client, form):
    model = example("dhfr-3-loci", mu=0.01)
    lf.build(model, "here")
    lf.build(model, "there", format=form, shards=5 if form == "parquet" else None, client=client)
    assert rows("there") == rows("here")
    assert lf.verify("there", client=client).forests == 64_800
    subquery = "n_loops > (SELECT avg(n_loops) FROM forests)"
    for forest_filter in (None, lf.Filter(max_edges=3), lf.Filter(where="n_loops != 3"), lf.Filter(where=subquery)):
        result, expected = (
            lf.solve(model, forest_filter, catalog="there", client=client),
            lf.solve(model, forest_filter, catalog="here"),
        )
        np.testing.assert_allclose(result.distribution, expected.distribution, rtol=1e-10)
        assert result.forests == expected.forests
    for options in ({}, {"filter": lf.Filter(max_edges=3), "catalog": "there", "form": "theorem"}):
        result, expected = (
            lf.sweep(model, {"mu": "1e-6:1:6:log"}, client=runner, **options) for runner in (client, None)
        )
        np.testing.assert_allclose(result["distribution_011"], expected["distribution_011"], rtol=1e-10)
    with pytest.raises(lf.QueryError, match="nonsense"):
        lf.solve(model, lf.Filter(where="nonsense"), catalog="there", client=client)


def test_the_sums_do_run_on_the_workers(client, cli):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    cli("build", "@therapy", "--format", "parquet", "--shards", "3", "-o", "c")
    before = executed()
    assert (
        cli("solve", "@therapy", "--catalog", "c", "--scheduler", client.scheduler.address, "--json").json["forests"]
        == 84
    )
    assert executed() == before + 3


def test_a_local_cluster_listens_on_loopback_only(client):
    import psutil

    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    assert {
        endpoint.laddr.ip
        for process in processes
        for endpoint in process.net_connections()
        if endpoint.status == "LISTEN"
    } == {"127.0.0.1"}


def test_no_scheduler_or_no_dask(cli, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"No Dask scheduler answers at {address}" in cli("solve", "@therapy", "--scheduler", address, code=2).err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in cli("solve", "@therapy", "--workers", "2", code=2).err
