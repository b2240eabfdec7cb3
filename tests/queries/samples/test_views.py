"""The relations of a sample against those of a full catalog that holds the same forests."""

import math
from pathlib import Path

import duckdb
import numpy as np
import pytest
from oracles import random_model

import loopforest as lf
from loopforest.engine.sampling.batches import ForestBatch, PathBatch
from loopforest.queries.filters import resolve_filter
from loopforest.queries.samples.views import prepare_query
from loopforest.storage.connection import attach, connect, seal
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
        for statement in create_statements() + view_statements(len(model.traits), model.tags):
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


def open_sample(model, filter=None, query="SELECT 1"):
    """Give a connection with the relations, and the quick form of the query."""
    connection = connect()
    attach(connection, Path("sample.duckdb"))
    seal(connection)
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
