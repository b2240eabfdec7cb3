import re

import numpy as np
import pytest

import loopforest as lf

# The last stage is a dead end, and the third leads back to the first.
STAGES = np.array([[0, 0, 0.6, 0], [0.5, 0.2, 0, 0], [0, 0.4, 0.7, 0], [0, 0, 0.1, 0.7]])


def assert_is_no_landscape(page):
    assert re.findall(r"(?i)mutat\w*|peak|fit(?:ness|ter|test)|genotype", page.partition("<body>")[2] or page) == []


def leading(matrix):
    values, vectors = np.linalg.eig(matrix)
    vector = np.abs(vectors[:, values.real.argmax()])
    return values.real.max(), vector / vector.sum()


def test_a_projection_matrix_gets_the_answers_of_demography(report):
    page = report(lf.read_matrix(STAGES, kind="projection", source="columns"))
    (factor, stable), (_, values) = leading(STAGES), leading(STAGES.T)
    elasticities = np.outer(values, stable) / (values @ stable) * STAGES / factor
    assert page.findings[0].startswith(f"The population declines by {100 * (1 - factor):.3g}% per time step")
    assert f"halves every {np.log(0.5) / np.log(factor):.3g} steps" in page.findings[0]
    assert elasticities.max() == elasticities[2, 2]
    assert f"from stage 3 to itself. Its elasticity is {elasticities.max():.2g}," in page.findings[1]
    assert page.row("2 → 3")[:2] == ["0.4", f"{elasticities[2, 1]:.4g}"]
    assert page.row("3") == [f"{stable[2]:.4g}", f"{values[2] / values[0]:.4g}"]
    assert page.findings[3].startswith("Individuals in stage 4 add nothing to long-run growth")
    assert_is_no_landscape(page)


def test_a_brood_that_breeds_once_has_equal_elasticities_and_cycles(report):
    page = report(lf.read_matrix([[0, 8], [0.5, 0]], kind="projection", source="columns"))
    assert "is multiplied by 2 per time step" in page.findings[0]
    assert "most, and equally" in page.findings[1] and "elasticity of 0.5," in page.findings[1]
    assert "cycles every 2 steps" in page


def test_a_life_cycle_keeps_its_words_in_sweeps_and_cycles():
    edges = [("young", "adult", 0.5), ("adult", "young", "f")]
    conditions = {"wet": {"f": 2}, "dry": {"f": 0.1}}
    model = lf.Model({"young": 0.5, "adult": "f + 0.5"}, edges, {"f": 2}, conditions, time="discrete")
    path = lf.report(model, "report.html", vary={"f": [1, 2]}, phases=["1:wet", "1:dry"], trait="adult")
    page = path.read_text(encoding="utf-8").partition('<pre id="model">')[0]
    factor = leading(np.array([[0, 0.1], [0.5, 0.5]]) @ np.array([[0, 2], [0.5, 0.5]]))[0] ** 0.5
    assert f"the population grows by {100 * (factor - 1):.3g}% per" in page
    assert_is_no_landscape(page)


@pytest.mark.parametrize(
    ("matrix", "kind", "stay"),
    [([[-0.1, 0.1], [0.3, -0.3]], "rates", "10 units of time"), ([[0.9, 0.1], [0.3, 0.7]], "projection", "10 steps")],
)
def test_a_markov_chain_has_a_stationary_distribution(report, matrix, kind, stay):
    page = report(lf.read_matrix(matrix, kind=kind, source="rows"))
    assert page.findings == [
        "In the long run the system spends 75% of its time in state 1 and 25% in state 2.",
        f"A stay in state 1 lasts {stay} on average.",
    ]
    assert_is_no_landscape(page)


def test_a_chain_may_end_in_one_state(report):
    page = report(lf.Model({"open": 0, "shut": 0}, [("open", "shut", 2)]))
    assert page.findings[0].startswith("The system ends up in shut, and stays there.")
    assert page.row("shut") == ["1", "for ever"]
    assert_is_no_landscape(page)


def test_notebooks_use_the_same_words():
    stages = lf.read_matrix(STAGES, kind="projection", source="columns")
    chain = lf.read_matrix([[-1, 1], [3, -3]], source="rows")
    pages = [shown._repr_html_() for shown in (stages, lf.solve(stages), chain, lf.solve(chain))]
    for page, words in zip(pages, ["4 stages", "declines by", "2 states", "75% of its time"], strict=True):
        assert words in page
        assert_is_no_landscape(page)
