import csv
import io
from pathlib import Path

import pyarrow.parquet
import pytest

import loopforest as lf


@pytest.fixture
def catalog(example):
    return lf.build(example("therapy"), "c.duckdb").path


def test_output_formats(catalog, cli):
    query = (
        "SELECT root, sum(n_loops) AS n, min(edges) AS e, 'nan'::DOUBLE AS n FROM forests GROUP BY root ORDER BY root"
    )
    assert cli("sql", catalog, query, "--json").json[0] == {"root": "1", "n": 25, "e": [], "n_1": None}
    assert cli("sql", catalog, "FROM forests WHERE false", "--json").json == []
    assert "[2 -> 1, 3 -> 1, 4 -> 2]" in cli("sql", catalog, "SELECT edges FROM forests").out
    cli("sql", catalog, "FROM weighted_forests", "-o", "all.parquet")
    assert pyarrow.parquet.read_table("all.parquet").num_rows == 84
    cli("sql", catalog, "FROM weighted_forests", "-o", "all.csv")
    assert len(Path("all.csv").read_text().splitlines()) == 85
    assert "--force" in cli("sql", catalog, "SELECT 1", "-o", "all.csv", code=2).err


def test_text_is_no_formula_in_a_spreadsheet(catalog, cli):
    out = cli("sql", catalog, """SELECT '=1+1' AS "@x", '-3' AS b, -3 AS c, '+/+' AS d""", "--format", "csv").out
    assert list(csv.reader(io.StringIO(out))) == [["'@x", "b", "c", "d"], ["'=1+1", "-3", "-3", "'+/+"]]
