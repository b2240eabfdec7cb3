import itertools
from pathlib import Path

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
import scipy.sparse

import loopforest as lf

GENOTYPES = ["".join(bits) for bits in itertools.product("01", repeat=9)]
WILD = GENOTYPES[0]


def write_table(labels):
    values = np.random.default_rng(1).random((len(labels), 2)).round(5)
    rows = (f"{label},{a},{b}\n" for label, (a, b) in zip(labels, values, strict=True))
    Path("table.csv").write_text("genotype,AMP,CTX\n" + "".join(rows))
    return values


@pytest.fixture
def large(cli):
    write_table(GENOTYPES)
    cli("import", "landscape", "table.csv", "--mutation-rate", "1e-3", "--back-rate", "1e-4", "-o", "large.toml")
    return lf.load_model("large.toml")


@pytest.mark.parametrize(
    "labels",
    [
        GENOTYPES,
        ["".join(letters) for k, letters in enumerate(itertools.product("ACGT", repeat=5)) if k % 7 != 3],
        [":".join(f"A{k + 1}G" for k, bit in enumerate(bits) if bit == "1") or "WT" for bits in GENOTYPES],
    ],
    ids=["bits", "incomplete alleles", "sets"],
)
def test_the_file_states_a_rule_and_keeps_the_model(labels):
    write_table(labels)
    model = lf.read_landscape("table.csv", 1e-6)
    lf.save_model(model, "large.toml")
    again = lf.load_model("large.toml")
    assert "[landscape]" in Path("large.toml").read_text()
    assert again == model
    assert list(again.mutations) == list(model.mutations)
    np.testing.assert_array_equal(again.at(None, "CTX").growth_rates(), model.at(None, "CTX").growth_rates())


def test_edges_are_the_pairs_one_change_apart():
    labels = ["".join(letters) for k, letters in enumerate(itertools.product("ACGT", repeat=5)) if k % 3]
    write_table(labels)
    pairs = {(a, b) for a in labels for b in labels if sum(map(str.__ne__, a, b)) == 1}
    assert {(edge.source, edge.target) for edge in lf.read_landscape("table.csv", 1e-6).mutations} == pairs


def test_a_long_list_of_mutations_is_kept():
    rng = np.random.default_rng(0)
    rates = scipy.sparse.triu(scipy.sparse.random(2000, 2000, 0.06, random_state=rng), 1)
    model = lf.Model.from_arrays(rng.random(2000), rates, source="rows")
    assert len(model.mutations) > 100_000
    lf.save_model(model, "list.toml")
    assert lf.load_model("list.toml") == model
    assert lf.solve(model).to_dict()["response_mutation"] is None


def test_solve_shows_the_top_and_writes_the_whole(cli, large):
    shown = cli("solve", "large.toml", "--top", "3", "-o", "traits.csv", "--mutations", "edges.parquet").out
    assert "The 3 commonest traits of 512" in shown
    result = lf.solve(large)
    assert pyarrow.csv.read_csv("traits.csv")["distribution"].to_pylist() == result.distribution.tolist()
    edges = pyarrow.parquet.read_table("edges.parquet")
    assert edges["response_mutation"].to_pylist() == result.response_mutation.tolist()
    assert "--force" in cli("solve", "large.toml", "-o", "traits.csv", code=2).err


def test_sweeps_agree_with_single_solves(large):
    rows = lf.sweep(large, {"mu": [1e-8, 1e-4, 1e-2]}, traits=[WILD])
    expected = [lf.solve(large.at({"mu": mu})).distribution[0] for mu in rows["mu"].to_pylist()]
    np.testing.assert_allclose(rows[f"distribution_{WILD}"], expected, rtol=2e-10)
    assert sum(name.startswith("distribution_") for name in lf.sweep(large, {"mu": [1e-8]}).column_names) == 20


def test_control_follows_differences(large):
    ends = [lf.solve(large.at({"mu": mu})).mean_fitness for mu in (0.999e-3, 1.001e-3)]
    control = lf.control(large, ["mu"]).to_dict()
    assert control["gradient"]["mu"] == pytest.approx((ends[1] - ends[0]) / 2e-6, rel=1e-6)


def test_pathways_are_those_of_the_piece_that_matters():
    small = {"a": 1, "b": 0.3, "c": 0.6, "d": 0.2}
    edges = [("a", "b", 1e-3), ("a", "c", 2e-3), ("b", "d", 1e-3), ("c", "d", 1e-3), ("d", "a", 1e-3), ("b", "c", 1)]
    padded = lf.Model(small | {f"x{k}": 0 for k in range(300)}, edges + [(f"x{k}", "a", 1) for k in range(300)])
    pathways, exact = (lf.explain(model, "d").pathways for model in (padded, lf.Model(small, edges)))
    assert [way.path for way in pathways] == [way.path for way in exact]
    assert [way.share for way in pathways] == pytest.approx([way.share for way in exact], rel=1e-10)


@pytest.mark.parametrize("command", ["count", "build -o c.duckdb", "formula", "solve --max-edges 2", "draw -o a.svg"])
def test_what_needs_forests_points_to_a_piece(cli, large, command):
    assert "--between A B" in cli(*command.split(), "large.toml", code=2).err


def test_between_keeps_the_shortest_paths():
    values = write_table(GENOTYPES)
    piece = lf.read_landscape("table.csv", 1e-6, between=("100000000", "100000111"))
    assert list(piece.traits) == GENOTYPES[256:264]
    np.testing.assert_array_equal(piece.growth_rates(), values[256:264, 0])
    assert lf.count(piece).forests == 64_800
