"""The relations of a sample against those of a full catalog that holds the same forests."""

import math
from collections import Counter
from pathlib import Path

import duckdb
import numpy as np
import pytest
from oracles import random_model

import loopforest as lf
from loopforest import tables
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.queries.filters import resolve_filter
from loopforest.queries.samples.views import create_relations, prepare_query
from loopforest.storage.connection import attach, connect, seal
from loopforest.storage.rewriting.rewrite import rewrite_query
from loopforest.storage.samples.relations import create_statements, view_statements
from loopforest.storage.samples.rows import SampleRows

NAMES = ["it's", 'a "b"; --', "NULL", "é\\"]
RELATIONS = ["traits", "edges", "forests", "forest_edges", "weighted_forests", "log_weighted_forests"]
DRAWS = 3


@pytest.fixture
def model():
    plain = random_model(3, 4)
    names = dict(zip(plain.traits, NAMES, strict=True))
    tags = ["slow", None, "it's odd"]
    edges = [
        (names[edge.source], names[edge.target], str(edge.rate), tags[number % 3])
        for number, edge in enumerate(plain.mutations)
    ]
    model = lf.Model(dict(zip(NAMES, plain.growth_rates().tolist(), strict=True)), edges)
    lf.build(model, "full.duckdb")
    store_every_forest(model, "sample.duckdb")
    return model


def store_every_forest(model, path):
    """Store the forests of the full catalog as a sample, with the same ids and weights."""
    rows = SampleRows(model)
    edge_numbers = {(edge.source, edge.target): number for number, edge in enumerate(model.mutations)}
    with duckdb.connect(path) as connection:
        for statement in create_statements():
            connection.execute(statement)
        connection.from_arrow(rows.traits()).insert_into("traits")
        connection.from_arrow(rows.edges()).insert_into("edges")
        for forest in lf.sql("full.duckdb", "FROM log_weighted_forests").to_pylist():
            edges = forest["edges"]
            batch = ForestBatch(
                offsets=np.array([0, len(edges)]),
                edges=np.array([edge_numbers[edge["source"], edge["target"]] for edge in edges], dtype=int),
                in_component=np.array([edge["source"] in forest["root_component"] for edge in edges], dtype=bool),
                signs=np.array([forest["weight_sign"]]),
                counts=np.array([DRAWS]),
            )
            root = model.traits.index(forest["root"])
            table = rows.forests(root, batch, forest["forest_id"], forest["log10_weight"] - math.log10(DRAWS))
            connection.from_arrow(table).insert_into("forest_rows")
        paths = PathBatch(offsets=np.array([0, 2, 5]), traits=np.array([0, 1, 0, 2, 1]), counts=np.array([3, 1]))
        connection.from_arrow(rows.paths(1, paths, drawn=4)).insert_into("path_rows")
        connection.execute("INSERT INTO samples SELECT name, 4, 4 FROM traits")
        for statement in view_statements(len(model.traits), model.tags):
            connection.execute(statement)


def sealed_connection():
    connection = connect()
    attach(connection, Path("sample.duckdb"))
    seal(connection)
    return connection


def open_sample(model, filter=None, query="SELECT 1"):
    """Give a connection with the relations, and the quick form of the query."""
    connection = sealed_connection()
    return connection, prepare_query(connection, model, resolve_filter(model, filter), query)


def assert_same_table(actual, expected):
    assert actual.schema == expected.schema
    for name in expected.column_names:
        if name in ("weight", "log10_weight"):
            assert actual[name].to_pylist() == pytest.approx(expected[name].to_pylist(), rel=1e-12, abs=0)
        else:
            assert actual[name].to_pylist() == expected[name].to_pylist(), name


def test_the_relations_are_those_of_a_full_catalog(model):
    connection, _ = open_sample(model)
    with duckdb.connect() as plain:
        plain.execute("ATTACH 'sample.duckdb' AS other (READ_ONLY)")
        for relation in RELATIONS:
            expected = lf.sql("full.duckdb", f"FROM {relation} ORDER BY ALL")
            assert_same_table(connection.sql(f"FROM {relation} ORDER BY ALL").to_arrow_table(), expected)
            assert_same_table(plain.sql(f"FROM other.{relation} ORDER BY ALL").to_arrow_table(), expected)


@pytest.mark.parametrize(
    "conditions",
    [
        {"max_loops": 1, "roots": NAMES[:2]},
        {"max_edges": 2, "max_tagged": {"it's odd": 0}},
        {"slow_below": "1/2", "max_tagged": {"slow": 1}},
        {"connected": NAMES[:1], "not_connected": NAMES[1:2]},
        {"with_edges": [(NAMES[0], NAMES[0])], "without_edges": [(NAMES[1], NAMES[1])]},
        {"where": "weight > 0 AND len(loops) = 1 -- a comment"},
        {"where": "forest_id IN (SELECT forest_id FROM forest_edges WHERE is_loop AND source = 'NULL')"},
        {"where": "to_json(weighted_forests)::VARCHAR NOT LIKE '%stored%' AND n_loops = 1"},
    ],
    ids=str,
)
def test_a_filter_keeps_the_same_forests(model, conditions):
    filter = lf.Filter(**conditions)
    connection, _ = open_sample(model, filter)
    for relation in ("weighted_forests", "forest_edges"):
        query = f"FROM {relation} ORDER BY ALL"
        assert_same_table(connection.sql(query).to_arrow_table(), lf.sql("full.duckdb", query, filter=filter))


def test_a_filter_on_an_edge_keeps_the_same_forests(model):
    first, second = ((edge.source, edge.target) for edge in model.mutations[:2])
    filter = lf.Filter(with_edges=[first], without_edges=[second])
    connection, _ = open_sample(model, filter)
    query = "FROM forests ORDER BY ALL"
    assert_same_table(connection.sql(query).to_arrow_table(), lf.sql("full.duckdb", query, filter=filter))


def test_pathways_and_samples_follow_the_roots(model):
    connection, _ = open_sample(model, lf.Filter(roots=NAMES[1]))
    pathways = connection.sql("FROM pathways ORDER BY share DESC")
    assert pathways.fetchall() == [
        (NAMES[0], NAMES[1], NAMES[:2], 1, 0.75),
        (NAMES[0], NAMES[1], [NAMES[0], NAMES[2], NAMES[1]], 2, 0.25),
    ]
    assert pathways.columns == tables.pathways.c.keys()
    assert connection.sql("FROM samples").columns == tables.samples.c.keys()
    assert connection.sql("SELECT root FROM samples").fetchall() == [(NAMES[1],)]
    connection, _ = open_sample(model, lf.Filter(roots=NAMES[0]))
    assert connection.sql("FROM pathways").fetchall() == []


def test_edges_that_are_not_stored_are_made_only_when_read(model, monkeypatch):
    with duckdb.connect("sample.duckdb") as owner:
        owner.execute("DELETE FROM edges")
    with monkeypatch.context() as patch:
        patch.delattr(SampleRows, "edges")
        connection, quick = open_sample(model, query="SELECT max(len(edges)) FROM forests")
        assert connection.sql(quick).fetchall() == [(3,)]
    query = "FROM edges ORDER BY ALL"
    assert_same_table(connection.sql(query).to_arrow_table(), lf.sql("full.duckdb", query))


TESTS = [
    "list_contains(loops, 'it''s')",
    "'NULL' NOT IN loops",
    "ARRAY_HAS(LOOPS, 'nobody')",
    "loops.contains(NULL)",
    "'NULL' = ANY(loops)",
    "NULL = ANY(loops)",
    "list_position(loops, 'NULL') IS NULL",
    "list_position(loops, NULL) IS NOT NULL",
    "list_has_any(loops, ['it''s', 'NULL', 'nobody', NULL])",
    "[] && loops",
    "list_has_any(loops, NULL::VARCHAR[])",
    "list_has_all(loops, ['it''s', 'NULL', 'NULL', NULL])",
    "list_has_all(loops, ['it''s', 'nobody'])",
    "loops @> []",
    "NULL::VARCHAR[] <@ loops",
    "len(loops) = 2",
    "name IN loops",
    "name = ANY(loops)",
    "list_position(loops, name) IS NULL",
    "names[2] IN loops",
]
# Ids beyond the last forest leave no list.
JOINED = "mine LEFT JOIN forests ON forest_id = id"
SHAPES = [
    f"SELECT id, name, {{}} FROM {JOINED}",
    f"SELECT {{}}, count(*) FROM (SELECT loops, name, names FROM {JOINED}) GROUP BY ALL",
    "SELECT id, forest_id FROM mine LEFT JOIN forests ON forest_id = id AND ({})",
]
SHOWING_LOOPS = [
    "FROM weighted_forests ORDER BY weight DESC, forest_id LIMIT 5",
    "WITH c AS (FROM weighted_forests WHERE 'NULL' IN loops) FROM c ORDER BY weight DESC, forest_id LIMIT 5",
    f"SELECT id, loops AS Mine, forests.*, len(loops) FROM {JOINED} ORDER BY id DESC",
    f"SELECT name, loops, name FROM {JOINED} ORDER BY ALL LIMIT 30 OFFSET 2",
    "SELECT loops FROM (FROM forests) ORDER BY 1 DESC, forest_id",
    "WITH c AS (FROM forests) SELECT loops, (SELECT max(len(loops)) FROM c) FROM c ORDER BY forest_id",
]


@pytest.fixture
def with_own_table(model):
    with duckdb.connect("sample.duckdb") as owner:
        owner.execute(
            "CREATE TABLE mine AS SELECT range AS id, ['NULL', 'it''s', 'nobody', NULL, 'null'][range % 5 + 1] "
            "AS name, ['x', name] AS names FROM range((SELECT count(*) + 10 FROM forests))"
        )
    connection = sealed_connection()
    return connection, create_relations(connection, model, resolve_filter(model, None))


def plan_of(connection, query):
    """Write the plan with its expressions, where DuckDB's EXPLAIN would show only their names."""
    [(plan,)] = connection.execute("SELECT json_serialize_plan(?, optimize := true)", [query]).fetchall()
    return plan


@pytest.mark.parametrize("shape", SHAPES)
def test_a_test_on_loops_builds_no_list_and_keeps_its_result(with_own_table, shape):
    connection, relations = with_own_table
    assert "list_filter" in plan_of(connection, shape.format(TESTS[0]))
    for test in TESTS:
        query = shape.format(test)
        quick = rewrite_query(connection, relations, query)
        assert "list_filter" not in plan_of(connection, quick), query
        # DuckDB cannot run a subquery, which ANY is, in the condition of an outer join.
        if "ANY(" not in test or " AND (" not in shape:
            assert Counter(connection.sql(quick).fetchall()) == Counter(connection.sql(query).fetchall()), query


def test_loops_that_are_built_last_come_in_the_same_rows_and_order(with_own_table):
    connection, relations = with_own_table
    for query in SHOWING_LOOPS:
        quick = rewrite_query(connection, relations, query)
        assert quick != query
        assert connection.sql(quick).fetchall() == connection.sql(query).fetchall(), query


def test_a_column_with_a_collation_is_sought_as_written(model):
    with duckdb.connect("sample.duckdb") as owner:
        owner.execute("CREATE TABLE mine AS SELECT 'null' COLLATE NOCASE AS name")
    query = "SELECT count(*) FROM forests, mine WHERE name IN loops"
    _, quick = open_sample(model, query=query)
    assert quick == query
