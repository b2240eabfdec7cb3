import oracles

import loopforest as lf


def test_a_finite_population_may_end_elsewhere_than_the_steady_state(report):
    """From 000 the gains are 0.3 to the peak 001, and 0.1 to 100, which leads only on to 110."""
    page = report(oracles.cube([1, 1.3, 0, 0, 1.1, 0, 2, 0], 1e-8))
    assert "110 is the commonest genotype" in page.findings[0]
    assert "starts as 000 most often ends up at 001 (a chance of 75%)" in page.findings[1]
    assert "commonest genotype, 110, is 25%" in page.findings[1] and "mutants are rare" in page.findings[1]
    assert "The likeliest path is 000 → 001 (75%)" in page


def test_walks_start_at_the_anchor_and_own_up_to_errors(report):
    model = oracles.cube([1, 1.3, 0, 0, 1.1, 0, 2, 0], 1e-8).with_errors({"110": 0.01})
    finding = report(model, anchor="100").findings[1]
    assert "starts as 100 always ends up at 110" in finding and "takes the measurements as exact" in finding


def test_a_peak_beyond_a_valley_is_never_reached(report):
    finding = report(oracles.cube([1, 1.3, 0, 0, 0, 0, 2, 0], 1e-8)).findings[1]
    assert "always ends up at 001. It never ends at the steady state's commonest genotype, 110." in finding


def test_a_start_on_a_peak_stays_there(report):
    page = report(oracles.cube([1, 0.5, 0.5, 2], 1e-8))
    assert "starts as 00 stays there" in page.findings[1] and "does not reach 11" in page.findings[1]
    assert not any("finite" in heading for heading in page.headings)


def test_the_walk_starts_at_the_wild_type_wherever_that_is_listed(report):
    edges = [("1", "0", 1e-8), ("0", "1", 1e-8)]
    assert "starts as 0 always ends up at 1 as well" in report(lf.Model({"1": 2, "0": 1}, edges)).findings[1]


def test_only_a_landscape_with_selection_gets_a_walk(report, example):
    assert "finite population" not in report(example("one-way"))
    assert "finite population" not in report(oracles.cube([1, 1, 1, 1], 1e-3))
