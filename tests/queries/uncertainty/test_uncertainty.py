from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from oracles import cube
from scipy import stats

import loopforest as lf

GENOTYPES = ["00", "01", "10", "11"]


def replicated(values, **options):
    """`values` has a row a replicate."""
    return lf.read_landscape({"genotype": GENOTYPES * len(values), "growth": np.ravel(values)}, 0.01, **options)


def imported(text, **options):
    Path("t.csv").write_text(text, encoding="utf-8")
    lf.save_model(lf.read_landscape("t.csv", 1e-6, **options), "m.toml", force=True)
    return lf.load_model("m.toml")


def test_replicates_give_their_standard_error():
    values = np.random.default_rng(0).uniform(1, 2, (5, 4)).round(3)
    for options, used in (({}, values), ({"transform": "log(value)"}, np.log(values))):
        errors = replicated(values, **options).errors
        assert [errors[name].se for name in GENOTYPES] == pytest.approx(stats.sem(used), rel=1e-10)
        assert {error.n for error in errors.values()} == {5}


@pytest.mark.parametrize(
    ("heads", "cells", "options", "expected"),
    [
        ("fitness,se", "2.5,0.1", {}, (0.1, None, None)),
        ("fitness,sd", "2.5,0.1", {}, (None, None, 0.1)),
        ("fitness,sd", "2.5,0.1", {"replicates": 4}, (0.05, 4, None)),
        ("n,fitness,variance", "4,2.5,0.01", {}, (0.05, 4, None)),
        ("mean,std,count", "2.5,0.1,4", {}, (0.05, 4, None)),
        ("fitness,sd,count", "2.5,0.1,400", {}, (None, None, 0.1)),
        ("fitness ± se,n", "2.5 ± 0.1,4", {}, (0.1, 4, None)),
        ("fitness,lower,upper", "2.5,2.304,2.696", {}, (0.1, None, None)),
        ("fitness,se", "2.5,0.1", {"transform": "log(value)"}, (0.04, None, None)),
    ],
)
def test_columns_of_errors(heads, cells, options, expected):
    model = imported(f"genotype,{heads}\n" + "".join(f"{name},{cells}\n" for name in GENOTYPES), **options)
    assert [None if part is None else round(part, 4) for part in model.errors["01"]] == list(expected)


def test_errors_follow_their_condition():
    rows = "".join(f"{name},0.02,0.01,1.{k},2.{k}\n" for k, name in enumerate(GENOTYPES))
    model = imported(f"genotype,se_CTX,se_AMP,AMP,CTX\n{rows}")
    assert [model.at(None, name).errors["growth_01"].se for name in ("AMP", "CTX")] == [0.01, 0.02]
    assert "growth_01" not in model.at({"growth_01": 1}).errors
    assert lf.from_igraph(lf.to_igraph(model)).condition_errors == model.condition_errors


def test_a_table_of_growth_rates_keeps_its_errors():
    growth = {"trait": ["a", "b"], "growth": [1.0, 2.0], "sd": [0.2, 0.4], "n": [4, 4]}
    model = lf.read_edges({"from": ["a"], "to": ["b"], "rate": [0.1]}, growth=growth)
    assert model.errors["b"] == (0.2, 4, None)


def test_intervals_cover_the_truth_at_their_rate():
    truth, random = np.array([1, 0.5, 0.4, 0.8]), np.random.default_rng(1)
    exact, covered = lf.solve(cube(truth.tolist(), 0.01)), []
    for seed in range(150):
        spread = lf.uncertainty(replicated(truth + random.normal(0, 0.02, (4, 4))), draws=400, level=0.8, seed=seed)
        covered.append(spread.mean_fitness["low"] <= exact.mean_fitness <= spread.mean_fitness["high"])
    assert stats.binomtest(sum(covered), len(covered), 0.8).pvalue > 0.01


def test_small_errors_follow_the_responses(example):
    model, errors = example("therapy"), {"a": 1e-3, "b": 2e-3, "4": 1e-7, "2": 1e-3}
    result = lf.solve(model)
    spread = lf.uncertainty(model, errors=errors, draws=20_000, level=0.6827)
    responses = result.response_parameter | dict(zip(model.traits, result.response_growth, strict=True))
    parts = {name: (responses[name] * error) ** 2 for name, error in errors.items()}
    assert (spread.mean_fitness["high"] - spread.mean_fitness["low"]) / 2 == pytest.approx(
        sum(parts.values()) ** 0.5, rel=0.03
    )
    assert spread.variance_shares == pytest.approx({name: part / sum(parts.values()) for name, part in parts.items()})


def test_draws_are_seeded_filtered_counted_and_kept(cli, example):
    line = ["uncertainty", "@therapy", "--error", "eps=0.001", "--draws", "200", "--max-tagged", "slow=1", "--json"]
    spread = cli(*line, "-o", "draws.parquet").json
    assert spread == cli(*line).json != cli(*line, "--seed", "1").json
    draws = pyarrow.parquet.read_table("draws.parquet").to_pandas()
    assert spread["invalid"] == (draws.drawn_eps < 0).sum() > 0
    assert any("lean to one side" in text for text in spread["notices"])
    row = draws.dropna().iloc[0]
    alone = lf.solve(example("therapy").at({"eps": float(row.drawn_eps)}), lf.Filter(max_tagged={"slow": 1}))
    assert row.distribution_1 == pytest.approx(alone.distribution[0], rel=1e-10)


def test_the_chances_of_traits_and_conditions():
    model = lf.Model(
        {"x": "g", "y": 1}, [("x", "y", 1e-9), ("y", "x", 1e-9)], {"g": 1.1}, {"A": {"g": 2}, "B": {"g": 2.1}}
    )
    model = model.with_errors({"g": {"se": 0.1, "n": 3}, "y": {"n": 1}})
    model = model.with_errors({"g": 0.06}, "A").with_errors({"g": 0.08}, "B")
    with pytest.warns(lf.Notice, match="measured once"):
        spread = lf.uncertainty(model, draws=10_000, all_conditions=True)
    assert spread.chance_commonest[0] == pytest.approx(stats.t.cdf(1, 2), abs=0.015)
    assert spread.chance_lowest["A"] == pytest.approx(stats.norm.cdf(1), abs=0.015)
    assert any("`uncertainty`" in notice for notice in lf.solve(model).notices)
    assert not lf.solve(model.at(None, "A")).notices


TWO_DRUGS = {"genotype": ["0", "1"], "A": [1.0, 0.2], "B": [1.1, 0.3]}


def test_a_trait_is_drawn_anew_under_each_condition_that_measures_it():
    with pytest.warns(lf.Notice, match="1 of the 2 growth rates have no error"):
        spread = lf.uncertainty(lf.read_landscape(TWO_DRUGS, 1e-9), errors={"0": 0.1}, draws=5000, all_conditions=True)
    assert spread.chance_lowest["A"] == pytest.approx(stats.norm.cdf(0.5**0.5), abs=0.02)
    assert spread.to_pandas(by="condition").chance_lowest.to_dict() == spread.chance_lowest


def test_a_rate_that_conditions_share_is_drawn_once():
    model = lf.Model({"x": "g - dose"}, [], {"g": 1, "dose": 0}, {"A": {"dose": 0.01}, "B": {"dose": 0}})
    assert lf.uncertainty(model, errors={"g": 0.1}, draws=50, all_conditions=True).chance_lowest == {"A": 1, "B": 0}


@pytest.mark.parametrize("growth", ["d", "1*d", "1 * d", "(d)", "d + 0", "sqrt(d^2)"])
def test_a_growth_rate_that_depends_on_the_condition_is_drawn_anew_however_it_is_typed(growth):
    model = lf.Model({"x": growth, "y": 0}, [("x", "y", 1e-9)], {"d": 2}, {"A": {"d": 1}, "B": {"d": 1.1}})
    spread = lf.uncertainty(model, errors={"x": 0.1, "y": 0.01}, draws=4000, all_conditions=True)
    assert spread.chance_lowest["A"] == pytest.approx(stats.norm.cdf(0.5**0.5), abs=0.025)
    np.testing.assert_array_equal(*(draws.values["y"] for draws in spread.by_condition.values()))


@pytest.mark.parametrize(
    ("growth", "mu", "leans"),
    [
        ([1, 1, 1, 1], 1e-6, True),
        ([1, 0.98, 0.2, 0.98], 1e-6, True),
        ([1] * 32, 0.02, True),
        ([1, 0.5, 0.5, 0.5], 1e-6, False),
        ([1, 1, 1, 1], 10, False),
    ],
)
def test_rivals_for_the_lead_are_said_to_lift_mean_fitness(growth, mu, leans):
    model = cube(growth, mu)
    spread = lf.uncertainty(model, errors=dict.fromkeys(model.traits, 0.01), draws=500)
    assert spread.to_dict()["leans_high"] is leans
    assert ("leans high" in spread.summary) is leans
    assert any("probably too high" in notice for notice in spread.notices) is leans


def test_a_report_names_the_conditions_that_lean_high():
    model = lf.read_landscape({"genotype": ["0", "1"], "tied": [1.0, 1.001], "clear": [1.1, 0.3]}, 1e-9)
    page = lf.report(model.with_errors({"0": 0.01, "1": 0.01}), "report.html").read_text(encoding="utf-8")
    assert "Mean fitness is probably overestimated under tied, where" in page
    assert "That interval leans high" in page


def test_draws_that_would_fill_the_memory_are_refused(example):
    with pytest.raises(lf.QueryError, match="30,000,000, and all are kept in memory"):
        lf.uncertainty(example("therapy"), errors={"a": 0.1}, draws=30_000_000)


def test_the_measurement_that_decides_between_conditions_may_be_a_rival():
    """Under A, 1 has no share of the variance at the measured values, yet only it can lose A the lead."""
    model = lf.read_landscape({"genotype": ["0", "1"], "B": [1.1, 0.3], "A": [1.0, 0.9]}, 1e-9)
    model = model.with_errors({"growth_0": 0.01, "growth_1": 0.01}, "B")
    model = model.with_errors({"growth_0": 0.01, "growth_1": {"se": 0.2, "n": 2}}, "A")
    with pytest.warns(lf.Notice, match="two replicates stand behind the growth of 1 under A"):
        said = lf.uncertainty(model.at(None, "B"), all_conditions=True).summary
    assert "measure the growth of 1 under A again. Under B, 0 is the commonest" in said


def test_no_measurement_is_named_where_the_order_is_settled():
    spread = lf.uncertainty(lf.read_landscape(TWO_DRUGS, 1e-9), errors={"0": 0.001, "1": 0.001}, all_conditions=True)
    assert "measure" not in spread.summary


@pytest.mark.parametrize("line", ["solve", "explain --trait 0", "simulate --until 1", "uncertainty --error 0=0.1"])
def test_the_command_line_names_the_condition(cli, line):
    lf.save_model(lf.read_landscape({"genotype": ["0", "1"], "AMP": [1, 2.5], "CTX": [1, 3.5]}, 1e-9), "m.toml")
    command, *rest = line.split()
    assert "AMP" in cli(command, "m.toml", *rest).out
    assert "CTX" in cli(command, "m.toml", *rest, "--condition", "CTX").out


def test_a_condition_is_not_taken_for_one_that_it_includes(cli):
    lf.save_model(
        lf.Model({"x": "-a - b"}, [], {"a": 0, "b": 0}, {"one": {"a": 1}, "both": {"a": 1, "b": 1}}), "m.toml"
    )
    assert "both" in cli("solve", "m.toml", "--condition", "both").out


def test_a_large_landscape():
    model = cube([1, 0.99, *np.random.default_rng(0).uniform(0, 0.5, 8190).round(3).tolist()], 1e-6)
    model = model.with_errors(dict.fromkeys(model.traits, 0.01))
    lf.save_model(model, "large.toml")
    assert lf.load_model("large.toml").errors == model.errors
    spread = lf.uncertainty("large.toml", draws=30)
    values = spread.by_condition[None].values
    assert spread.chance_commonest[0] == pytest.approx((values[model.traits[0]] > values[model.traits[1]]).mean())


def test_nothing_to_draw_from(example):
    with pytest.raises(lf.QueryError, match="no errors to draw from"):
        lf.uncertainty(example("therapy"))
    with pytest.raises(lf.ModelError, match="did you mean 'eps'"):
        lf.uncertainty(example("therapy"), errors={"epss": 1})
