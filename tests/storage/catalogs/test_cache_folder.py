import os
from pathlib import Path

import duckdb
import numpy as np
import pytest

import loopforest as lf
from loopforest.storage.catalogs import planning


def test_a_cache_on_a_full_disk(example, monkeypatch, own_cache):
    monkeypatch.setattr(
        planning, "free_bytes", lambda path: 0 if os.environ["LOOPFOREST_CACHE"] in str(path) else 2**40
    )
    with pytest.warns(lf.Notice, match="not kept"):
        assert lf.solve(example("therapy")).method == "catalog"


def test_the_cache_is_reused_when_rates_change(example, own_cache):
    lf.solve(example("therapy"))
    [entry] = lf.cache().catalogs
    before = entry.path.stat()
    assert lf.solve(example("therapy", a=3, eps=0.5)).method == "catalog"
    assert (entry.path.stat().st_ino, entry.path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    (own_cache / "notes.duckdb").write_text("not ours")
    assert len(lf.cache(clear=True).catalogs) == 1
    assert [path.name for path in own_cache.iterdir()] == ["notes.duckdb"]


def test_a_partial_cache_entry_serves_only_tighter_questions(example, own_cache):
    model = example("tem-4-loci")
    assert lf.solve(model, lf.Filter(max_edges=2)).method == "catalog"
    assert lf.solve(model, lf.Filter(max_edges=1)).forests == lf.count(model, lf.Filter(max_edges=1)).forests
    assert lf.solve(model).method == lf.solve(model, lf.Filter(max_edges=4)).method == "determinant"
    assert [entry.complete_for for entry in lf.cache().catalogs] == ["forests with at most 2 edges"]


def alter(path, statements):
    with duckdb.connect(path) as connection:
        connection.execute(statements)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(path.read_bytes()[:5000]),
        lambda path: alter(path, "DELETE FROM forest_rows WHERE forest_id = 3"),
        lambda path: alter(path, "UPDATE forest_rows SET component = 15"),
    ],
)
def test_a_damaged_cache_entry_is_rebuilt(example, own_cache, damage):
    expected = lf.solve(example("therapy")).distribution
    [entry] = lf.cache().catalogs
    damage(entry.path)
    with pytest.warns(lf.Notice, match="is damaged"):
        np.testing.assert_allclose(lf.solve(example("therapy")).distribution, expected, rtol=1e-13)
    assert lf.verify(entry.path).forests == 84


@pytest.mark.parametrize("method", ["auto", "catalog"])
def test_an_unwritable_cache_does_not_stop_a_small_solve(example, monkeypatch, method):
    Path("file").touch()
    monkeypatch.setenv("LOOPFOREST_CACHE", "file/cache")
    with pytest.warns(lf.Notice, match="cannot be written"):
        assert lf.solve(example("therapy"), method=method).forests == 84
