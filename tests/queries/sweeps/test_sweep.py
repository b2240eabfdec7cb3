import csv
import json
from pathlib import Path

import numpy as np
import oracles
import pandas
import pyarrow.parquet
import pytest

import loopforest as lf
from loopforest.queries.sweeps import plan, point_solver

ALL = ["reproductive_value", "response_mutation", "response_parameter"]


def route(table):
    return json.loads(table.schema.metadata[b"loopforest"])["options"]


def assert_equals_solve(model, vary, forest_filter=None, controls=(), **options):
    """Each point is within its own relative_error of a solve that is good to the last digit."""
    table = lf.sweep(model, vary, forest_filter, include=ALL, controls=controls, **options)
    same = {key: options[key] for key in ("form", "anchor", "mean_fitness") if key in options}
    for row in table.to_pylist():
        try:
            point = model.at({name: row[name] for name in vary or ()}, row.get("condition"))
            exact = lf.solve(point, forest_filter, tolerance=1e-15, **same)
        except lf.LoopforestError:
            assert (row["status"][:7], row["mean_fitness"], row["relative_error"]) == ("invalid", None, None)
            continue
        expected = {"mean_fitness": exact.mean_fitness}
        for name in ("distribution", "response_growth", "reproductive_value"):
            expected |= {f"{name}_{t}": x for t, x in zip(model.traits, getattr(exact, name), strict=True)}
        pairs = zip(model.mutations, exact.response_mutation, strict=True)
        expected |= {f"response_mutation_{e.source}_{e.target}": x for e, x in pairs}
        expected |= {f"response_parameter_{name}": x for name, x in exact.response_parameter.items() if not np.isnan(x)}
        if controls:
            steered = lf.control(
                point, controls, forest_filter, tolerance=1e-15, mean_fitness=options.get("mean_fitness")
            )
            expected |= {f"direction_{name}": x for name, x in steered.direction.items()}
            expected["cosine_to_exact"] = steered.cosine_to_exact
        assert row["status"] == "ok"
        assert row["relative_error"] <= 1e-10
        got = [row[name] for name in expected]
        np.testing.assert_allclose(got, list(expected.values()), rtol=row["relative_error"] + exact.relative_error)
    return table


@pytest.mark.parametrize(
    ("limits", "options", "expected"),
    [
        ({}, {}, "matrix"),
        ({}, {"method": "catalog"}, "folded"),
        ({}, {"mean_fitness": 9.5}, "folded"),
        ({"max_tagged": {"slow": 1}}, {}, "folded"),
        ({"max_tagged": {"slow": 1}}, {"form": "theorem"}, "folded"),
        ({"max_loops": 1}, {"anchor": "2"}, "folded"),
        ({"max_edges": 2}, {"method": "determinant"}, "single"),
        ({"where": "n_slow + n_loops <= 2"}, {"form": "theorem"}, "folded"),
        ({"where": "abs(weight) > 1e-40"}, {}, "single"),
    ],
)
def test_each_kind_of_sweep_equals_solve(example, limits, options, expected):
    rng = np.random.default_rng(0)
    vary = {"a": rng.uniform(0, 9, 2), "b": [0, 0.3, 8], "eps": [1e-11, 0.02]}
    table = assert_equals_solve(example("therapy"), vary, lf.Filter(**limits), ["a", "eps"], **options)
    assert route(table)["route"] == expected


@pytest.mark.parametrize("seed", range(24))
def test_random_models_at_extreme_rates(seed):
    base = oracles.random_model(seed, low=-6, high=3, connected=seed % 4 > 0)
    shapes = ["{}", "{} * x", "{} * x^2 / (1 + y)", "{} * sqrt(x) * exp(-y)", "{} + x^y", "{} * log10(1 + y)"]
    model = lf.Model(
        {
            t: ["{}", "{} - y", "{} / (1 + x)"][k % 3].format(r)
            for k, (t, r) in enumerate(zip(base.traits, base.growth, strict=True))
        },
        [(e.source, e.target, shapes[(k + seed) % 6].format(e.rate), e.tag) for k, e in enumerate(base.mutations)],
        {"x": 1, "y": 1},
    )
    forest_filter = oracles.random_filter(model, seed) if seed % 2 else None
    if lf.count(model, forest_filter).forests:
        options = {"method": "catalog"} if seed % 3 else {}
        assert (
            len(assert_equals_solve(model, {"x": [0, 1e-9, 0.37, 1e4], "y": [0, 1.5]}, forest_filter, **options)) == 8
        )
    else:
        with pytest.raises(lf.QueryError, match="keeps no forest"):
            lf.sweep(model, {"x": [1]}, forest_filter)


@pytest.mark.parametrize(("name", "varied"), [("twin-peaks", "mu"), ("tem-4-loci", "mu"), ("g4-mutation", "eps")])
def test_hard_models(example, name, varied):
    assert len(assert_equals_solve(example(name), {varied: "1e-12:1:4:log"})) == 4


def test_where_nothing_folds_many_points_share_a_scan(example, monkeypatch):
    monkeypatch.setattr(plan, "_MAX_FOLDED_ROWS", 10)
    table = assert_equals_solve(example("therapy"), {"a": "0:9:20"}, lf.Filter(max_edges=2))
    assert route(table)["route"] == "scans"


def test_growth_rates_alone_fold_into_few_rows(example):
    table = lf.sweep(example("complete-7"), {"dose": [0]}, method="catalog")
    # A root, and for each other trait one of three fates; traits outside the root's component need a loop.
    assert route(table)["folded_rows"] == 7 * (3**6 - 2**6 + 1)


def test_only_points_that_miss_the_tolerance_are_redone(example, monkeypatch):
    tried = []
    batches, single = point_solver.PointSolver._solve_in_steps, point_solver.PointSolver._solve_singly
    monkeypatch.setattr(
        point_solver.PointSolver, "_solve_in_steps", lambda *a: tried.append(a[2].tolist()) or batches(*a)
    )
    monkeypatch.setattr(point_solver.PointSolver, "_solve_singly", lambda *a: tried.append(a[2]) or single(*a))
    assert len(lf.sweep(example("twin-peaks"), {"mu": [0.5, 1e-12, 0.3, 1e-100]})) == 4
    assert tried == [[0, 1, 2, 3], [1, 3], 3]


def test_the_papers_finding(example):
    def cosines(slow):
        forest_filter = lf.Filter(max_tagged={"slow": slow})
        return lf.sweep(example("therapy"), {"a": "0:9:10", "b": "0:9:10"}, forest_filter, controls=["a", "b"])

    assert cosines(0)["cosine_to_exact"].to_numpy().min() < 0.11
    assert cosines(1)["cosine_to_exact"].to_numpy().min() > 0.9999


def test_invalid_points_get_a_status_and_the_sweep_goes_on(example):
    with pytest.warns(lf.Notice, match="4 of 6 points have the status 'invalid'"):
        table = assert_equals_solve(example("therapy"), {"a": [-1, 1], "eps": [-1, 0, 1]})
    status = table["status"].to_pylist()
    assert "divides by zero" in status[1] and "cannot be negative" in status[3] and status[4:] == ["ok", "ok"]


def test_grids_hit_round_values(example):
    table = lf.sweep(example("therapy"), {"eps": "1e-7:1e-3:5:log", "a": "0.1:1.1:11"})
    assert table["a"].to_pylist()[:11] == [k / 10 for k in range(1, 12)]
    assert table["eps"].to_pylist()[::11] == [1e-7, 1e-6, 1e-5, 1e-4, 1e-3]
    traits = [f"{name}_{t}" for name in ("distribution", "response_growth") for t in "1234"]
    assert table.column_names == ["eps", "a", "mean_fitness", *traits, "relative_error", "status"]


def test_slow_edges_are_chosen_once(example):
    model, vary = example("therapy"), {"eps": [1e-3, 10]}
    untagged = lf.Model(
        dict(zip(model.traits, model.growth, strict=True)),
        [(e.source, e.target, e.rate) for e in model.mutations],
        model.parameters,
    )
    got = lf.sweep(untagged, vary, lf.Filter(slow_below=0.01, max_tagged={"slow": 1}))
    assert got.to_pylist() == lf.sweep(model, vary, lf.Filter(max_tagged={"slow": 1})).to_pylist()


@pytest.fixture
def conditions():
    traits = {"Ab": "g", "aB": "1 - status", "=x": "1/3"}
    edges = [("Ab", "aB", "mu"), ("aB", "=x", "2 * mu"), ("=x", "Ab", "mu * g")]
    return lf.Model(
        traits,
        edges,
        {"g": 1, "status": 0, "mu": 0.01},
        {"=low": {"g": "1/3"}, "bad": {"g": -1}, "high": {"g": 2, "mu": 1}},
    )


@pytest.mark.parametrize("forest_filter", [None, lf.Filter(max_edges=1)])
def test_conditions_and_odd_names(conditions, forest_filter):
    table = lf.sweep(conditions, {"status": [0, 0.5]}, forest_filter, all_conditions=True, parameters={"mu": 0.2})
    assert table.column_names[:6] == [
        "condition",
        "status_1",
        "mean_fitness",
        "distribution_Ab_0",
        "distribution_aB_1",
        "distribution_=x",
    ]
    for row in table.to_pylist():
        if row["condition"] == "bad":
            assert "cannot be negative" in row["status"]
        else:
            expected = lf.solve(conditions.at({"status": row["status_1"], "mu": 0.2}, row["condition"]), forest_filter)
            assert row["distribution_aB_1"] == pytest.approx(expected.distribution[1], rel=1e-10, abs=0)


def test_points_from_a_file_or_a_frame(conditions):
    Path("points.csv").write_bytes("My points\r\n\r\nMU; Condition\r\n0,5;high\r\n1e-3 ;=low\r\n".encode("utf-16"))
    frame = pandas.DataFrame({"mu": [0.5, 1e-3], "condition": ["high", "=low"]})
    table = lf.sweep(conditions, points="points.csv")
    assert table.to_pylist() == lf.sweep(conditions, points=frame).to_pylist()
    assert table["mean_fitness"][1].as_py() == pytest.approx(lf.solve(conditions.at({"mu": 1e-3}, "=low")).mean_fitness)
    Path("short.csv").write_text("mu,g\n1,2\n3,4\n4,6\n7\n")
    with pytest.raises(lf.ModelError, match="line 5, column g: a number is missing"):
        lf.sweep(conditions, points="short.csv")
    Path("one.csv").write_text("mu\n0,5\n1,25\n")
    assert lf.sweep(conditions, points="one.csv")["mu"].to_pylist() == [0.5, 1.25]


def test_the_long_form(example):
    wide, long = (lf.sweep(example("therapy"), {"a": [-1, 2]}, long=flag).to_pylist() for flag in (False, True))
    assert len(long) == 18
    for row in long:
        column = "_".join(filter(None, (row["quantity"], row["name"])))
        assert row["value"] == wide[row["a"] > 0][column]


def test_files(cli, conditions):
    lf.save_model(conditions, "m.toml")
    assert cli("sweep", "m.toml", "--all-conditions", "-o", "s.csv", "--json").json["invalid"] == 1
    cli("sweep", "m.toml", "--all-conditions", "-o", "s.parquet")
    rows, expected = (
        list(csv.DictReader(Path("s.csv").read_text().splitlines())),
        pyarrow.parquet.read_table("s.parquet"),
    )
    assert [row["condition"] for row in rows] == ["'=low", "bad", "high"]
    assert [float(row["mean_fitness"]) if row["mean_fitness"] else None for row in rows] == expected[
        "mean_fitness"
    ].to_pylist()
    assert cli("sweep", "m.toml", "--all-conditions", "--json").json == expected.to_pylist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to sweep"),
        (["--vary", "a=0:1:1e9", "--vary", "b=0:1:1e9"], "1,000,000,000,000,000,000 points"),
        (["--vary", "a=0:1:1e300", "--vary", "b=0:1:1e300"], "--max-points"),
        (["--vary", "a=0:1"], "LO:HI:COUNT"),
        (["--vary", "a=0:1:2.5"], "whole COUNT"),
        (["--vary", "a=0:1:5:log"], "cannot reach or cross zero"),
        (["--vary", "a=1,nan"], "finite"),
        (["--vary", "c=1"], "unknown parameter 'c'"),
        (["--vary", "a=1", "--set", "a=2"], "both set and varied"),
        (["--vary", "a=1", "--include", "reproductive"], "did you mean 'reproductive_value'"),
        (["--vary", "a=1", "-o", "out.txt"], ".csv"),
        (["--vary", "a=1", "--where", "nonsense > 1"], "nonsense"),
        (["--vary", "a=1", "--where", "wieght > weight"], "wieght"),
        (["--all-conditions"], "no conditions"),
    ],
)
def test_mistakes(cli, arguments, message):
    assert message in cli("sweep", "@therapy", *arguments, code=2).err


@pytest.mark.parametrize("options", [{}, {"method": "sparse"}, {"filter": lf.Filter(where="weight <> 0")}])
def test_a_sweep_names_the_commonest_trait(example, options):
    grid = {"a": [0, 9, -1]}
    rows = lf.sweep(example("therapy"), grid, include="commonest", traits=["1"], **options)
    assert rows["commonest"].to_pylist() == ["2", "4", None]
    long = lf.sweep(example("therapy"), grid, include="commonest", long=True, **options).to_pandas()
    assert long[long.quantity == "commonest"].name.tolist()[:2] == ["2", "4"]
