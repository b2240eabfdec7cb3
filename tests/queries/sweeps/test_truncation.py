"""The column `truncation_error`, against eigenvectors in high precision."""

import csv
import gzip
import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import duckdb
import mpmath
import oracles
import pyarrow.parquet
import pytest

import loopforest as lf
from loopforest.queries.sweeps import batch_solver, plan, point_solver

ONE_LOOP = lf.Filter(max_loops=1)
RELEASED = Path(oracles.__file__).parent / "released"


def exact_columns(model, controls):
    exact = oracles.eigenproblem(model)
    columns = {"mean_fitness": exact.mean_fitness}
    for name in ("distribution", "response_growth", "reproductive_value"):
        columns |= {f"{name}_{trait}": value for trait, value in zip(model.traits, getattr(exact, name), strict=True)}
    for edge, value in zip(model.mutations, exact.response_mutation, strict=True):
        columns[f"response_mutation_{edge.source}_{edge.target}"] = value
    slopes, step = {}, mpmath.mpf("1e-60")
    for name, value in model.parameters.items():
        moved = oracles.generator_matrix(model, **{name: mpmath.mpf(repr(value)) + step})
        slopes[name] = (oracles.leading_eigenvalue(moved) - exact.mean_fitness) / step
        columns[f"response_parameter_{name}"] = slopes[name]
    for name in controls:
        columns[f"direction_{name}"] = -slopes[name] / mpmath.norm([slopes[control] for control in controls])
    return columns


def checked_sweep(model, vary, forest_filter, **options):
    table = lf.sweep(model, vary, forest_filter, **options)
    assert table.column_names[-2:] == ["status", "truncation_error"]
    assert table["mean_fitness"].null_count < len(table)
    for row in table.to_pylist():
        if row["status"].startswith("invalid"):
            assert row["truncation_error"] is None
            continue
        with mpmath.workdps(150):
            point = model.at({name: row[name] for name in vary}, row.get("condition"))
            controls = options.get("controls", ()) if row["status"] == "ok" else ()
            exact = exact_columns(point, controls)
            errors = [abs(row[name] / value - 1) for name, value in exact.items() if name in row and abs(value) > 1e-55]
        assert row["truncation_error"] == pytest.approx(float(max(errors)), rel=1e-8, abs=2e-10)
    return table


def route(table):
    return json.loads(table.schema.metadata[b"loopforest"])["options"]["route"]


@pytest.fixture
def ring():
    growth = {"x": "2 - dose", "y": "1.5 - dose / 3", "z": "0.25"}
    edges = [("x", "y", "mu"), ("y", "z", "2 * mu"), ("z", "x", "mu / 3"), ("y", "x", "mu / 2")]
    return lf.Model(growth, edges, {"dose": 0.1, "mu": 0.01}, {"low": {"dose": 0.2}, "high": {"dose": 1.7}})


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"traits": ["z"]},
        {"include": ["reproductive_value", "response_mutation", "response_parameter", "commonest"]},
        {"controls": ["dose", "mu"], "traits": ["x"]},
    ],
)
@pytest.mark.parametrize(
    ("forest_filter", "options", "expected_route"),
    [
        (ONE_LOOP, {}, "folded"),
        (ONE_LOOP, {"form": "theorem"}, "folded"),
        (ONE_LOOP, {"anchor": "y", "tolerance": 1e-15}, "folded"),
        (ONE_LOOP, {}, "scans"),
        (ONE_LOOP, {"method": "determinant"}, "single"),
        (lf.Filter(where="n_loops < 2 AND abs(weight) > 1e-40"), {}, "single"),
        (None, {"mean_fitness": 2.5}, "folded"),
        (None, {"mean_fitness": 2.5, "method": "determinant"}, "single"),
        (lf.Filter(max_loops=9), {}, "matrix"),
    ],
)
def test_every_route_with_conditions_and_invalid_points(
    ring, monkeypatch, forest_filter, options, expected_route, columns
):
    if expected_route == "scans":
        monkeypatch.setattr(plan, "_MAX_FOLDED_ROWS", 1)
    table = checked_sweep(ring, {"mu": [-1, 1e-7, 0.3]}, forest_filter, all_conditions=True, **options, **columns)
    assert route(table) == expected_route


@pytest.mark.parametrize("method", ["catalog", "determinant"])
def test_discrete_time(method):
    edges = [("x", "y", "mu"), ("y", "z", "mu"), ("z", "x", "mu / 2")]
    model = lf.Model({"x": 1.2, "y": 0.9, "z": 0.5}, edges, {"mu": 0.1}, time="discrete")
    table = checked_sweep(model, {"mu": [1e-6, 0.2, 5]}, ONE_LOOP, method=method)
    assert table["truncation_error"].null_count == 1


@pytest.mark.parametrize("method", ["catalog", "determinant"])
def test_zeros(method):
    """Nothing reaches `lost`, so it is exactly absent. With no edges kept, `y` is absent only by the filter."""
    edges = [("x", "y", "mu"), ("y", "x", "mu"), ("lost", "x", "mu")]
    model = lf.Model({"x": 2, "y": 1, "lost": 0.5}, edges, {"mu": 0.1})
    table = checked_sweep(model, {"mu": [0, 1e-3]}, lf.Filter(max_edges=0), method=method)
    assert table["truncation_error"].to_pylist() == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_random_models_at_extreme_rates(seed):
    base = oracles.random_model(seed, n=4, low=-4, high=2)
    edges = [(edge.source, edge.target, f"{edge.rate} * scale") for edge in base.mutations]
    model = lf.Model(dict(zip(base.traits, base.growth, strict=True)), edges, {"scale": 1})
    forest_filter = lf.Filter(max_edges=2) if seed % 2 else lf.Filter(max_loops=2)
    checked_sweep(model, {"scale": [1e-3, 1, 1e4]}, forest_filter, include=["response_mutation", "response_parameter"])


def test_a_point_without_a_direction_keeps_its_error(ring):
    model = lf.Model(dict(zip(ring.traits, ring.growth, strict=True)), ring.mutations, ring.parameters | {"idle": 1})
    table = checked_sweep(model, {"mu": [0.1]}, ONE_LOOP, controls=["idle"])
    assert table["status"][0].as_py().startswith("no direction")


def test_a_frequency_below_the_range_of_doubles_still_counts(ring):
    [row] = lf.sweep(ring, {"mu": [1e-200]}, lf.Filter(max_edges=1), traits=["z"]).to_pylist()
    assert (row["distribution_z"], row["truncation_error"]) == (0, 1)


def test_the_error_needs_no_point_to_be_solved_again(example, monkeypatch):
    monkeypatch.delattr(point_solver.PointSolver, "_solve_singly")
    monkeypatch.delattr(point_solver.PointSolver, "_worth_precise_batches")
    table = lf.sweep(example("therapy"), {"a": "0:9:50"}, lf.Filter(max_edges=2))
    assert table["truncation_error"].null_count == 0


def test_uncertainty_does_not_pay_for_it(ring, monkeypatch):
    monkeypatch.delattr(batch_solver.BatchSolver, "_exact_values")
    measured = ring.with_errors({"z": {"se": 0.01, "n": 12}})
    assert lf.uncertainty(measured, ONE_LOOP, draws=200).draws == 200


def test_only_a_large_error_gets_a_notice(ring):
    with pytest.warns(lf.Notice, match=r"At 1 of 2 points the filter moves .* at mu = 0\.3\. Loosen"):
        lf.sweep(ring, {"mu": [1e-9, 0.3]}, lf.Filter(max_edges=1), traits=["x"])
    with pytest.warns(lf.Notice, match="the measured mean fitness moves .* at condition high"):
        lf.sweep(ring, None, all_conditions=True, mean_fitness=1.8, traits=["x"])
    with warnings.catch_warnings():
        warnings.simplefilter("error", lf.Notice)
        lf.sweep(ring, {"mu": [1e-9]}, lf.Filter(max_edges=1), traits=["x"])


def test_every_form_of_output(cli, ring):
    lf.save_model(ring, "ring.toml")
    command = ["sweep", "ring.toml", "--vary", "mu=-1,0.3", "--max-loops", "1"]
    errors = checked_sweep(ring, {"mu": [-1, 0.3]}, ONE_LOOP)["truncation_error"].to_pylist()
    Path("old.duckdb").write_bytes(gzip.decompress((RELEASED / "sweeps-1.duckdb.gz").read_bytes()))
    for target in ("s.csv", "s.parquet", "old.duckdb"):
        cli(*command, "-o", target)
    assert [row["truncation_error"] for row in cli(*command, "--json").json] == errors
    assert {row["truncation_error"] for row in cli(*command, "--json", "--long").json} == set(errors)
    assert pyarrow.parquet.read_table("s.parquet")["truncation_error"].to_pylist() == errors
    header, invalid, valid = csv.reader(Path("s.csv").read_text().splitlines())
    assert (header[-1], invalid[-1], float(valid[-1])) == ("truncation_error", "", errors[1])
    with duckdb.connect("old.duckdb", read_only=True) as connection:
        assert connection.sql("SELECT list(truncation_error) FROM sweep").fetchall() == [(errors,)]
        assert len(connection.sql("FROM old").fetchall()) == 3


@pytest.mark.parametrize(("values", "has_status"), [("0.3", False), ("-1,0.3", True)])
def test_a_narrow_terminal_shows_it(cli, monkeypatch, values, has_status):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(shutil, "get_terminal_size", lambda *_, **__: os.terminal_size((60, 20)))
    out = cli("sweep", "@therapy", "--vary", f"eps={values}", "--max-loops", "1").out
    header = out.splitlines()[0].split()
    assert "columns fit" in out
    assert header[-1] == "truncation_error"
    assert ("status" in header) == has_status


@pytest.mark.parametrize(
    ("vary", "all_conditions"),
    [({"mu": [0.1, 0.2]}, False), ({"mu": [0.1, 0.2], "dose": [0, 1]}, False), ({"mu": [0.1, 0.2]}, True), ({}, True)],
)
def test_each_plot_names_the_filter(ring, vary, all_conditions):
    table = lf.sweep(ring, vary, ONE_LOOP, all_conditions=all_conditions, mean_fitness=2.5)
    largest = max(table["truncation_error"].to_pylist())
    assert lf.plot(table).get_supxlabel().splitlines() == [
        "Filter: max_loops = 1",
        "Measured mean fitness: 2.5",
        f"Largest truncation error (relative): {largest:.2g}",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["@therapy", "--vary", "a=0:9:9000", "--vary", "b=0:9:9000"], "81,000,000 points, and a plot shows at most"),
        (["@tem-4-loci", "--vary", "mu=0:1:4e6"], "choose a few --traits"),
        (["@therapy", "--vary", "a=0:9:9", "--long"], "leave out --long"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_refused_before_the_work(cli, monkeypatch, arguments, message):
    monkeypatch.setattr(point_solver.PointSolver, "evaluate", lambda *_: pytest.fail("A point was solved."))
    assert message in cli("sweep", *arguments, "--plot", "sweep.png", code=2).err
