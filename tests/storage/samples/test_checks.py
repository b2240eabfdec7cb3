"""Samples that are altered, cut off or old."""

import gzip
from pathlib import Path

import duckdb
import numpy as np
import oracles
import pytest

import loopforest as lf
from loopforest.engine.sampling.ragged import Ragged
from loopforest.storage.samples import checks

RELEASED = Path(__file__).parents[2] / "released"


@pytest.fixture
def sample():
    path = Path("old.duckdb")
    path.write_bytes(gzip.decompress((RELEASED / "format-2.duckdb.gz").read_bytes()))
    return path


def test_a_sample_of_the_released_format_opens_whole(sample):
    model = lf.load_model(RELEASED / "format-1.toml").at({"mu": 0.05})
    info = lf.info(sample)
    assert (info.model, info.format_version, info.sample.drawn) == (model, 2, {"O'Neil": 20_000, "e": 20_000})
    assert lf.verify(sample).forests == info.forests
    query = "SELECT root, loops, edges, root_component, weight FROM weighted_forests ORDER BY forest_id"
    with duckdb.connect(sample, read_only=True) as connection:
        rows = connection.execute(query).fetchall()
    with pytest.warns(lf.Notice, match="estimate from a sample"):
        assert [tuple(row.values()) for row in lf.sql(sample, query).to_pylist()] == rows
    weigh = oracles.weigher(model)
    exact = {f: weigh(f) for f in oracles.brute_force(model) if f.root == "e" and "β" in f.root_component}
    total, exact_total = sum(row[-1] for row in rows if row[0] == "e"), sum(exact.values())
    for root, loops, edges, component, weight in rows:
        if root == "e":
            forest = lf.Forest(root, tuple(loops), tuple(tuple(edge.values()) for edge in edges), tuple(component))
            assert weight / total == pytest.approx(float(exact[forest] / exact_total), abs=0.015)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("DELETE FROM forest_rows WHERE forest_id = 3", "were recorded"),
        ("INSERT INTO path_rows FROM path_rows LIMIT 1", "were recorded"),
        ("UPDATE forest_rows SET forest_id = 0 WHERE forest_id = 1", "id, names or weight"),
        ("UPDATE forest_rows SET sign = -sign WHERE forest_id = 3", "wrong sign"),
        ("UPDATE forest_rows SET draws = draws + 1 WHERE forest_id = 3", "do not add up"),
        ("UPDATE forest_rows SET draws = draws + if(forest_id = 7, 1, -1) WHERE forest_id IN (7, 8)", "checksum"),
        ("UPDATE forest_rows SET draws = NULL WHERE forest_id = 3", "missing"),
        ("UPDATE forest_rows SET log10_draw_weight = log10_draw_weight + 1e-6", "wrong weight"),
        ("UPDATE forest_rows SET root = 'd' WHERE forest_id = 3", "roots"),
        ("UPDATE forest_rows SET edge_ids = [99]", "the model lacks"),
        ("UPDATE forest_rows SET component = ['e']", "id, names or weight"),
        ("UPDATE forest_rows SET tag_counts = [9]", "id, names or weight"),
        ("UPDATE path_rows SET share = 0.5", "wrong share"),
        ("UPDATE path_rows SET path = ['β', 'd', root]", "edge the model lacks"),
        ("UPDATE path_rows SET path = path[2:]", "from the anchor"),
        ("UPDATE path_rows SET path = []", "empty"),
        ("UPDATE samples SET effective = 1e6", "samples"),
        ("UPDATE traits SET name = 'x' WHERE trait_id = 1", "traits"),
        ("DELETE FROM edges WHERE edge_id = 11", "edges"),
        ("ALTER TABLE forest_rows DROP COLUMN sign", "columns"),
        ("CREATE OR REPLACE VIEW pathways AS SELECT 1 AS share", "view pathways"),
        ("CREATE MACRO pow(x, y) AS 1", "shadows"),
        ("UPDATE loopforest_catalog SET record = replace(record, 'mu = 0.05', 'mu = 0.051')", "checksum"),
        ("UPDATE loopforest_catalog SET record = '{}'", "description"),
        ("UPDATE loopforest_catalog SET format_version = 1", "description"),
    ],
)
def test_verify_finds_an_alteration(sample, change, fault):
    with duckdb.connect(sample) as connection:
        connection.execute(change)
    with pytest.raises(lf.CatalogError, match=f"damaged.*{fault}"):
        lf.verify(sample)


def test_a_truncated_sample(sample, cli):
    sample.write_bytes(sample.read_bytes()[:-100_000])
    for command in (["info", sample], ["verify", sample], ["sql", sample, "FROM forests"]):
        assert "damaged" in cli(*command, code=2).err


def test_just_the_anchors_forests_pass_among_all_sets_of_edges():
    model = oracles.random_model(3, 4)
    root, anchor = model.traits[:2]
    forests = {f.edges: f for f in oracles.brute_force(model) if f.root == root and anchor in f.root_component}
    by_source = np.argsort(model.graph.sources, kind="stable")
    passed = {}
    for members in range(2 ** len(by_source)):
        numbers = by_source[(members >> np.arange(len(by_source))) % 2 == 1]
        try:
            inside = checks._checked_components(model.graph, Ragged(np.array([0, len(numbers)]), numbers), 0, 1)
        except checks._Fault:
            continue
        edges = tuple((model.mutations[number].source, model.mutations[number].target) for number in numbers)
        passed[edges] = {root, *(source for (source, _), leads in zip(edges, inside, strict=True) if leads)}
    assert passed == {edges: set(forest.root_component) for edges, forest in forests.items()}
