import html
import re

import numpy as np
import oracles
import pytest

import loopforest as lf


def findings(model, **options):
    page = lf.report(model, "report.html", force=True, **options).read_text(encoding="utf-8")
    return [html.unescape(text) for text in re.findall(r"<li>(.*?)</li>", page)], page


def test_a_table_of_drugs_leads_with_the_best_and_how_sure():
    lf.save_model(lf.read_landscape(lf.examples()["tem-replicates"], 1e-8), "five drugs.toml")
    sentences, page = findings("five drugs.toml")
    assert sentences[0].startswith("Of the 5 conditions, AMC holds growth lowest")
    assert re.search(r"AMC is lowest in (over )?9\d% of 2,000 draws", sentences[1])
    assert "<h1>five drugs</h1>" in page and "Routes from 0000 to 1111" in page


def test_a_sweep_names_where_the_commonest_trait_changes():
    model = lf.Model(
        {"wild": "1 - dose", "mutant": 0.3765}, [("wild", "mutant", 1e-9), ("mutant", "wild", 1e-9)], {"dose": 0}
    )
    assert "from wild to mutant at dose = 0.62" in findings(model, vary={"dose": "0:2:4"})[0][1]


def test_responses_are_ranked_by_relative_change(example):
    sentences, _ = findings(
        example("therapy"), phases=["1:a=9,b=0", "2:a=0,b=9"], filter=lf.Filter(max_tagged={"slow": 1})
    )
    assert "5.507, slower than" in sentences[0]
    assert sentences[1].startswith("At a = 1, b = 1, eps = 0.001, the population settles")
    assert "keeps 68 of 84 forests" in sentences[2]
    assert "b is the parameter that matters most" in sentences[3]


def test_a_report_names_absent_genotypes():
    lf.save_model(lf.read_landscape({"genotype": ["00", "01", "11"], "growth": [1, 1.5, 2.5]}, 1e-6), "m.toml")
    page = findings("m.toml")[1]
    assert "3 of the 4 combinations of its alleles. The others (10) cannot" in page
    assert "The heaviest pathway carries 100%" in page
    assert "combinations" not in findings(oracles.cube([1, 2, 3, 4], 0.1))[1]


def test_a_life_cycle_gets_its_elasticities_and_its_order():
    """The last stage is a dead end, and the third leads back to the first."""
    matrix = np.array([[0, 0, 2.5, 0], [0.5, 0.2, 0, 0], [0, 0.4, 0.6, 0], [0, 0, 0.1, 0.7]])
    model = lf.read_matrix(matrix, kind="projection", source="columns")
    result = lf.solve(model)
    largest = max(row["elasticity"] for row in result.response_entry)
    assert f">{largest:.4g}</td></tr>" in findings(model)[1]
    slopes, peaks = (dots.get_offsets()[:, 0].tolist() for dots in lf.plot(result).axes[0].collections[1:])
    assert (slopes, peaks) == ([0, 1, 3], [2])


@pytest.mark.parametrize("loci", [7, 12])
def test_large_landscapes_get_views_that_scale(loci):
    _, page = findings(oracles.cube(np.random.default_rng(0).random(2**loci).round(4).tolist(), 1e-6))
    assert "by distance from the commonest" in page and "fittest neighbours" in page
    assert len(page) < 1_000_000


def test_the_commonest_trait_is_not_compared_with_itself(cli):
    output = cli("explain", "@tem-4-loci", "--trait", "1111")
    assert "times as frequent" not in output.out and "--anchor '0000'" in output.err
