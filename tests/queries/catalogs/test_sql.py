from pathlib import Path

import duckdb
import oracles
import polars
import pytest
import sqlalchemy as sa

import loopforest as lf
from loopforest.tables import forests, weighted_forests


@pytest.fixture
def catalog(example):
    return lf.build(example("therapy"), "c.duckdb").path


def test_weights_and_tags_follow_the_bound_model(catalog, example):
    for options, model in (({}, example("therapy")), ({"parameters": {"a": 7}}, example("therapy", a=7))):
        rows = lf.sql(catalog, "SELECT weight, n_slow FROM weighted_forests ORDER BY forest_id", **options).to_pydict()
        listed, slow = list(lf.forests(model)), {(e.source, e.target) for e in model.mutations if e.tag}
        assert oracles.worst_error(rows["weight"], list(map(oracles.weigher(model), listed))) < 1e-15
        assert rows["n_slow"] == [len(slow & set(forest.edges)) for forest in listed]


def test_another_model_brings_its_own_names(catalog):
    ring = ["w", "x", "z", "y"]
    edges = [(ring[i], ring[(i + step) % 4], 1 + i + step / 10, "my tag") for i in range(4) for step in (1, 3)]
    model = lf.Model({"z": 1, "y": 2, "x": 3, "w": 5}, edges)
    rows = lf.sql(catalog, 'SELECT * FROM weighted_forests WHERE "n_my tag" = n_edges', model).to_pylist()
    got = {
        lf.Forest(
            r["root"], tuple(r["loops"]), tuple(tuple(e.values()) for e in r["edges"]), tuple(r["root_component"])
        ): r
        for r in rows
    }
    assert set(got) == set(oracles.brute_force(model))
    assert oracles.worst_error([r["weight"] for r in got.values()], list(map(oracles.weigher(model), got))) < 1e-15


def test_arrow_pandas_polars_and_sqlalchemy(catalog):
    query = (
        sa.select(forests.c.root, sa.func.count().label("n"))
        .where(forests.c.root.not_in(["1", "it's 100% \\"]), forests.c.n_loops % 2 == 0)
        .group_by(forests.c.root)
    )
    table = lf.sql(catalog, query)
    assert table.to_pandas()["n"].tolist() == polars.from_arrow(table)["n"].to_list() == [10, 10, 10]
    assert lf.sql(catalog, sa.select(weighted_forests).where(sa.column("n_slow") == 0)).num_rows == 24
    assert lf.sql(catalog, sa.select(sa.literal("a\\b'%").label("x"))).to_pylist() == [{"x": "a\\b'%"}]


def test_sqlalchemy_means_what_it_does_elsewhere(catalog):
    cases = [
        (sa.literal(7) / 2, 3.5),
        (sa.literal(7) // 2, 3),
        (sa.cast(sa.literal(1e-200), sa.Float), 1e-200),
        (sa.literal("abc").regexp_match("B", flags="i"), True),
        (~sa.literal("abc").regexp_match("b"), False),
        (sa.func.count().filter(forests.c.loops.contains(["1", "2", "3"])), 1),
    ]
    for expression, expected in cases:
        assert lf.sql(catalog, sa.select(expression.label("pivot"))).to_pylist() == [{"pivot": expected}]


def test_a_huge_result_streams(catalog):
    assert len(lf.sql_batches(catalog, "FROM range(1000000000000)").read_next_batch()) < 100_000


@pytest.mark.parametrize(
    "query",
    [
        "FROM read_csv('mine.csv')",
        "FROM 'mine.csv'",
        "FROM glob('*')",
        "COPY (SELECT 1) TO 'out.csv'",
        "EXPLAIN ANALYZE COPY (SELECT 1) TO 'c.duckdb'",
        "COPY (PIVOT forests ON n_loops USING count(*) GROUP BY root) TO 'out.csv'",
        "CREATE TEMP TABLE t AS PIVOT forests ON n_loops USING count(*) GROUP BY root",
        "PIVOT forests ON n_loops USING count(*) GROUP BY root; SELECT 1",
        "WITH x AS (COPY forests TO 'out.csv') FROM x",
        "WITH x AS (DELETE FROM stored.forest_rows RETURNING *) FROM x",
        "ATTACH 'other.duckdb'",
        "INSTALL httpfs",
        "LOAD httpfs",
        "SET enable_external_access = true",
        "DELETE FROM stored.forest_rows",
        "CREATE TABLE t AS SELECT 1; SELECT 1",
        "SELECT 1; SELECT 2",
        "SELEC 1",
        "",
        "SELECT error('late') FROM range(1000000) WHERE range = 999999",
        "SELECT CASE WHEN range < 3000000 THEN 1 ELSE error('late') END FROM range(3000001)",
    ],
)
def test_queries_only_read_the_catalog(catalog, query):
    Path("mine.csv").write_text("secret\n1\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(lf.QueryError):
        lf.sql(catalog, query)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_pivot_describe_and_the_owners_tables(catalog):
    with duckdb.connect(catalog) as connection:
        connection.execute(
            "CREATE TABLE notes AS SELECT '4' AS root; CREATE VIEW trees AS FROM forests WHERE n_loops = 0"
        )
    assert lf.sql(catalog, "FROM trees JOIN notes USING (root)").num_rows == 4
    assert lf.sql(catalog, "PIVOT (SELECT root, n_loops FROM forests) ON n_loops").shape == (4, 5)
    assert lf.sql(catalog, "PIVOT (SELECT 'é;' AS é, n_loops FROM forests) ON n_loops; -- ;").shape == (1, 5)
    assert lf.sql(catalog, "DESCRIBE weighted_forests")["column_name"].to_pylist()[-2:] == ["weight", "n_slow"]


def test_a_partial_catalog_says_so(example):
    lf.build(example("therapy"), "p.duckdb", lf.Filter(max_edges=1))
    with pytest.warns(lf.Notice, match="partial: it holds only forests with at most 1 edge"):
        assert lf.sql("p.duckdb", "FROM forests").num_rows == 28
