import re

import numpy as np
import oracles
import pytest

import loopforest as lf

# The genotypes 00, 01, 10 and 11. Growth is lowest under "CTX", and 01 is then the fittest.
DRUGS = {"genotype": ["00", "01", "10", "11"], "AMP": [1, 2.5, 2.2, 4], "CTX": [1, 1.5, 1.2, 0.5], "FEP": [2, 1, 1, 3]}


def test_a_table_of_drugs_leads_with_the_best_and_how_sure(report):
    lf.save_model(lf.read_landscape(lf.examples()["tem-replicates"], 1e-8), "five drugs.toml")
    page = report("five drugs.toml")
    assert page.findings[0].startswith("Of the 5 conditions, AMC holds growth lowest")
    assert re.search(r"AMC is lowest in (over )?9\d% of 2,000 draws", page.findings[0])
    assert page.findings[1].startswith("Under AMC,")
    assert "<h1>five drugs</h1>" in page and "Routes from 0000 to 1101 under AMC" in page


def test_the_condition_that_was_asked_for_is_followed(report, cli):
    model = lf.read_landscape(DRUGS, 1e-6)
    page = report(model.at(condition="FEP"))
    assert page.findings[0].startswith("Under FEP,") and "Mean fitness is then 3." in page.findings[0]
    assert "CTX holds growth lowest" in page.findings[-1]
    assert "Steady state under AMP" in report(model.at(condition="AMP").at({"mu": 1e-7})).headings
    lf.save_model(model, "m.toml")
    cli("report", "m.toml", "--condition", "AMP", "-o", "report.html", "--force")
    page = report.read()
    assert "Steady state under AMP" in page.headings and "report model.toml --condition=AMP" in page


def test_values_that_were_set_are_followed(report):
    page = report(lf.read_landscape(DRUGS, 1e-6).at({"growth_11": 7}))
    assert "Steady state at the model's own values" in page.headings and "Mean fitness is then 7." in page


def test_a_sweep_is_made_under_the_condition_that_the_findings_name(report):
    page = report(lf.read_landscape(DRUGS, 1e-6), vary={"mu": [1e-9, 1e-8]})
    assert page.findings[0] == "In the sweep of mu under CTX, mean fitness stays at 1.5."
    assert "sweep model.toml --condition=CTX --vary" in page


def test_a_sweep_names_where_the_commonest_trait_changes(report):
    model = lf.Model(
        {"wild": "1 - dose", "mutant": 0.3765}, [("wild", "mutant", 1e-9), ("mutant", "wild", 1e-9)], {"dose": 0}
    )
    assert "from wild to mutant at dose = 0.62" in report(model, vary={"dose": "0:2:4"}).findings[1]


def test_a_sweep_names_where_growth_turns_to_decline(report):
    edges = [("wild", "mutant", 1e-9), ("mutant", "wild", 1e-9)]
    model = lf.Model({"wild": "1 - dose", "mutant": "0.5 - dose / 7.3"}, edges, {"dose": 5})
    sweep_finding, _, steady_finding, *_ = report(model, vary={"dose": "0:10:4"}).findings
    assert sweep_finding.endswith("As dose rises, it falls below 0 at dose = 3.65.")
    assert "So the population shrinks" in steady_finding
    assert "shrinks" not in report(model.at({"dose": 3.65001})).findings[0]


def test_a_plateau_is_named_and_a_steady_trend_is_not(report):
    edges = [("wild", "mutant", 1e-9), ("mutant", "wild", 1e-9)]
    model = lf.Model({"wild": "2 - dose", "mutant": 1}, edges, {"dose": 0})
    finding = report(model, vary={"dose": [0, 2, 3, 4]}).findings[0]
    assert finding.endswith("At 75% of the points it lies on a plateau, at 1.")
    assert "plateau" not in report(model, vary={"dose": [0, 0.2, 0.4, 0.6]}).findings[0]


def test_only_a_parameter_that_matters_is_a_finding(report):
    edges = [("wild", "mutant", "mu"), ("mutant", "wild", "mu")]
    model = lf.Model({"wild": "3 - 0.5 * dose", "mutant": 1}, edges, {"dose": 2, "mu": 1e-8})
    assert report(model).findings[-1].startswith("A 1% rise in dose lowers mean fitness by 0.01.")
    assert report(model.at({"dose": -2})).findings[-1].startswith("A 1% rise in dose lowers mean fitness by 0.01.")
    assert len(report(model.at({"dose": 0})).findings) == 1


def test_a_large_mutation_load_and_a_rare_fittest_trait_are_findings(report):
    model = lf.Model({"sharp": 2, "flat": 1.5}, [("sharp", "flat", 1), ("flat", "sharp", 0.01)])
    values, vectors = np.linalg.eig([[1, 0.01], [1, 1.49]])
    sharp, flat = vectors[:, values.argmax()]
    [finding] = report(model).findings
    assert f"That is {2 - values.max():.2g} below the growth of the fittest, sharp" in finding
    assert f"faster than sharp, and yet its frequency is only {sharp / (sharp + flat):.4g}." in finding


def test_a_filter_says_what_it_keeps(report, example):
    assert "keeps 68 of 84 forests" in report(example("therapy"), filter=lf.Filter(max_tagged={"slow": 1})).findings[1]


def test_a_report_names_absent_genotypes(report):
    lf.save_model(lf.read_landscape({"genotype": ["00", "01", "11"], "growth": [1, 1.5, 2.5]}, 1e-6), "m.toml")
    page = report("m.toml")
    assert "3 of the 4 combinations of its alleles. It lacks 10. A genotype that is not in the model cannot" in page
    assert "The heaviest pathway carries 100%" in page
    assert "combinations" not in report(oracles.cube([1, 2, 3, 4], 0.1))


def test_notices_suit_the_page_and_its_commands(report):
    model = lf.Model({"a": 1, "b": 1.001, "c": 0}, [("a", "b", 1e-6), ("b", "c", 1e-6), ("c", "a", 1e-6)])
    with pytest.warns(lf.Notice, match="could swap them"):
        page = report(model.with_errors({"a": 0.01, "b": 0.01, "c": {"sd": 0.1}}))
    assert "could swap them" not in page
    assert "with --replicates N," in page
    with pytest.raises(lf.QueryError, match="replicates=N"):
        lf.uncertainty(model.with_errors({"c": {"sd": 0.1}}))


@pytest.mark.parametrize("loci", [7, 12])
def test_large_landscapes_get_views_that_scale(loci):
    growth = np.random.default_rng(0).random(2**loci).round(4).tolist()
    # With the wild type on top, no time goes into routes.
    page = lf.report(oracles.cube([2, *growth[1:]] if loci == 7 else growth, 1e-6), "report.html").read_text("utf-8")
    assert "by distance from the commonest" in page and "fittest neighbours" in page
    assert "finite population" in page and len(page) < 1_000_000


def test_the_commonest_trait_is_not_compared_with_itself(cli):
    output = cli("explain", "@tem-4-loci", "--trait", "1111")
    assert "times as frequent" not in output.out and "--anchor '0000'" in output.err
