"""Catalogs that are damaged, foreign, altered or old."""

import gzip
import json
from pathlib import Path

import duckdb
import numpy as np
import oracles
import pytest

import loopforest as lf

RELEASED = Path(__file__).parents[2] / "released"


def alter(path, statements):
    with duckdb.connect(path) as connection:
        connection.execute(statements)


@pytest.fixture
def catalog(example):
    return lf.build(example("therapy"), "c.duckdb").path


def refused(cli, path, message):
    for command in (["verify", path], ["solve", "@therapy", "--catalog", path], ["sql", path, "FROM forests"]):
        done = cli(*command, code=2)
        assert message in done.err and not done.out


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM forest_rows WHERE forest_id = 9",
        "INSERT INTO forest_rows FROM forest_rows WHERE forest_id = 9",
        "UPDATE forest_rows SET pack_0 = (SELECT pack_0 FROM forest_rows WHERE forest_id = 4) WHERE forest_id = 3",
        "UPDATE forest_rows SET component = xor(component, 2) WHERE forest_id = 0",
        "UPDATE forest_rows SET pack_0 = 60000 WHERE forest_id = 9",
        "UPDATE forest_rows SET root_id = 77 WHERE forest_id = 9",
        "UPDATE forest_rows SET root_id = 3 - root_id WHERE forest_id IN (0, 63)",
        "UPDATE forest_rows SET component = NULL WHERE forest_id = 9",
    ],
)
def test_a_missing_doubled_or_altered_forest(catalog, cli, change):
    alter(catalog, change)
    assert "damaged" in cli("verify", catalog, code=2).err
    assert "damaged" in cli("solve", "@therapy", "--catalog", catalog, code=2).err


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE forest_rows SET n_loops = 5 - n_loops WHERE forest_id IN (0, 1)",
        "UPDATE forest_rows SET forest_id = 0 WHERE forest_id = 1",
        "UPDATE traits SET name = 'x' WHERE trait_id = 1",
        "CREATE OR REPLACE VIEW forests AS SELECT 1 AS forest_id",
    ],
)
def test_what_only_verify_sees(catalog, change):
    alter(catalog, change)
    with pytest.raises(lf.CatalogError, match="damaged"):
        lf.verify(catalog)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.9])
def test_a_truncated_file(catalog, cli, share):
    data = catalog.read_bytes()
    catalog.write_bytes(data[: int(len(data) * share)])
    refused(cli, catalog, "damaged or not a catalog")


def test_a_missing_or_changed_shard(example, cli):
    lf.build(example("therapy"), "c", format="parquet", shards=3)
    shard = sorted(Path("c").glob("*.parquet"))[1]
    data = bytearray(shard.read_bytes())
    data[40] ^= 1
    shard.write_bytes(data)
    refused(cli, "c", f"{shard.name} does not match its checksum")
    shard.unlink()
    refused(cli, "c", f"{shard.name} is missing")
    Path("c/manifest.json").write_text("[")
    refused(cli, "c", "manifest.json cannot be read")


def test_a_database_that_is_no_catalog(cli):
    alter("mine.duckdb", "CREATE TABLE forests AS SELECT 1 AS x")
    refused(cli, "mine.duckdb", "without a catalog's tables")


def test_a_newer_format(catalog, example, cli):
    alter(catalog, "UPDATE loopforest_catalog SET format_version = 3, record = 'other'")
    lf.build(example("therapy"), "c", format="parquet")
    Path("c/manifest.json").write_text(json.dumps({"format_version": 3}))
    for path in (catalog, "c"):
        refused(cli, path, "catalog format 3 needs a newer release")


def test_a_macro_that_shadows_a_built_in_function(catalog, example, cli):
    expected = lf.solve(example("therapy"), lf.Filter(max_loops=1), catalog=catalog).distribution
    alter(catalog, "CREATE TABLE notes AS SELECT 1; CREATE VIEW trees AS FROM forests; CREATE MACRO twice(x) AS 2 * x")
    assert cli("verify", catalog).err == ""
    alter(catalog, "CREATE MACRO fsum(x) AS max(x); CREATE MACRO abs(x) AS 0")
    got = lf.solve(example("therapy"), lf.Filter(max_loops=1), catalog=catalog).distribution
    np.testing.assert_allclose(got, expected, rtol=1e-13)
    with pytest.warns(lf.Notice, match="shadows the built-in function abs, fsum"):
        assert lf.sql(catalog, "SELECT fsum(n_loops) AS n FROM forests")["n"].to_pylist() == [100]
    assert "DROP MACRO" in cli("verify", catalog, code=2).err


@pytest.mark.parametrize("name", ["format-1.duckdb.gz", "format-1-parquet", "format-1-partial.duckdb.gz"])
def test_catalogs_of_released_formats_open_whole(name):
    path = RELEASED / name
    if name.endswith(".gz"):
        path = Path("old.duckdb")
        path.write_bytes(gzip.decompress((RELEASED / name).read_bytes()))
    model = lf.load_model(RELEASED / "format-1.toml")
    forest_filter = lf.Filter(max_tagged={"slow": 1}) if "partial" in name else lf.Filter()
    keep = oracles.passes(model, forest_filter)
    assert lf.info(path).model == model
    assert lf.verify(path).forests == sum(map(keep, oracles.brute_force(model)))
    result = lf.solve(model, forest_filter, catalog=path)
    oracles.assert_honest(result, oracles.ratios(model, oracles.forest_matrix(model, keep), "anchored", result.anchor))
