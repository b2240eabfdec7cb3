"""Columns of numbers get their roles from their contents, and values that are no growth rates bring a question."""

import ast
import math
import re
import warnings

import numpy as np
import pytest

import loopforest as lf

GENOTYPES = ["00", "01", "10", "11"]
RATES = np.array([1.02, 0.91, 0.78, 0.55])
TRIALS = np.array([[0.99, 0.93, 0.75, 0.56], [1.06, 0.88, 0.78, 0.50], [1.01, 0.92, 0.81, 0.59]])
SMALL = [0.02, 0.05, 0.03, 0.04]


@pytest.fixture
def read(tmp_path):
    """Import columns, given as pairs of a head and numbers, and give the model and its notices."""

    def read_columns(columns, **options):
        lines = [",".join(["genotype", *(head for head, _ in columns)])]
        for row, genotype in enumerate(GENOTYPES):
            lines.append(",".join([genotype, *(f"{numbers[row]:.5g}" for _, numbers in columns)]))
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = lf.read_landscape(path, 0.01, **options)
        return model, " ".join(str(warning.message) for warning in caught)

    return read_columns


def trials(head):
    return [(head.format(number), numbers) for number, numbers in enumerate(TRIALS, start=1)]


def assert_single_landscape(model, rates=RATES):
    assert not model.conditions
    np.testing.assert_allclose(model.growth_rates(), rates, rtol=1e-9)


@pytest.mark.parametrize("head", ["Essai {}", "Messung_{}", "{}回目", "Replicate n°{}"])
def test_numbered_columns_that_nearly_agree_are_averaged(read, head):
    model, _ = read(trials(head))
    assert_single_landscape(model)
    assert model.errors["00"].se == pytest.approx(TRIALS[:, 0].std(ddof=1) / math.sqrt(3))


@pytest.mark.parametrize("head", ["drug {}", "{} mM", "day {}"])
def test_numbered_doses_and_times_stay_conditions(read, head):
    assert len(read(trials(head))[0].conditions) == 3


def test_named_values_stay_conditions(read):
    assert len(read(trials("Essai {}"), value_column="Essai*")[0].conditions) == 3


def test_numbered_columns_that_differ_stay_conditions(read):
    assert len(read([("Milieu 1", RATES), ("Milieu 2", RATES[::-1])])[0].conditions) == 2


def test_a_mean_and_its_standard_error_are_known_by_their_contents(read):
    errors = (TRIALS.std(axis=0, ddof=1) / math.sqrt(3)).round(4)
    model, _ = read([*trials("Koe {}"), ("Keskiarvo", RATES), ("Keskivirhe", errors)])
    assert_single_landscape(model)
    assert model.errors["00"].se == errors[0]


def test_the_scatter_of_replicates_is_no_condition(read):
    percent = 100 * TRIALS.std(axis=0, ddof=1) / RATES
    assert_single_landscape(read([*trials("rep{}"), ("Snitt", RATES), ("VK", percent)])[0])


def test_a_mean_of_unlike_columns_is_a_question(read):
    unlike = [("LB", RATES), ("AMP", RATES[::-1]), ("CTX", RATES / 2)]
    columns = [*unlike, ("mean", np.mean([numbers for _, numbers in unlike], axis=0))]
    with pytest.raises(lf.ModelError, match="mean is the mean of LB, AMP"):
        read(columns)
    assert len(read(columns, ignore_column="mean")[0].conditions) == 3
    assert not read(columns, value_column="mean")[0].conditions


def test_two_columns_that_bracket_a_third_are_its_interval(read):
    model, notices = read([("Wert", RATES), ("unten", RATES - SMALL), ("oben", RATES + SMALL)])
    assert_single_landscape(model)
    assert model.errors["00"].se == pytest.approx(0.02 / 1.959964)
    assert "unten" in notices


def test_a_small_column_with_a_count_is_a_spread(read):
    model, notices = read([("Keskiarvo", RATES), ("Hajonta", SMALL), ("Lukumäärä", [4] * 4)])
    assert_single_landscape(model)
    assert "Hajonta" in notices


@pytest.mark.parametrize(
    "heads", [("LB", "CIP"), ("Kontrolle", "Ampicillin"), ("control", "heat"), ("rate aerobic", "rate anaerobic")]
)
def test_a_small_column_alone_may_be_growth_under_a_drug(read, heads):
    columns = list(zip(heads, (RATES, SMALL), strict=True))
    model, notices = read(columns)
    assert tuple(model.conditions) == heads
    assert f"error_column=['{heads[1]}']" in notices
    assert read(columns, error_column=[heads[1]], error_kind="sd")[0].errors["00"].sd == SMALL[0]


@pytest.mark.parametrize(
    ("value", "error", "kind"),
    [("Wachstum", "Abweichung", "sd"), ("生长速率", "标准差", "sd"), ("Tasa", "Error estándar", "se")],
)
def test_a_tiny_column_under_no_conditions_head_is_an_error(read, value, error, kind):
    columns = [(value, RATES), (error, SMALL)]
    model, notices = read(columns)
    assert_single_landscape(model)
    assert getattr(model.errors["00"], kind) == SMALL[0]
    assert error in notices
    assert len(read(columns, value_column=[value, error])[0].conditions) == 2


@pytest.mark.parametrize("heads", [("Wachstum", "Abweichung"), ("fitness", "sd")])
def test_small_whole_numbers_after_an_error_count_the_replicates(read, heads):
    columns = [(heads[0], RATES), (heads[1], SMALL), ("Anzahl", [4, 3, 4, 5])]
    model, notices = read(columns)
    assert model.errors["01"].se == pytest.approx(SMALL[1] / math.sqrt(3))
    assert "Anzahl" in notices
    assert read(columns, ignore_column="Anzahl")[0].errors["01"].n is None


@pytest.mark.parametrize("head", ["fitness", "growth rate (doublings/h)", "growth in LB"])
def test_a_head_that_says_growth_is_evidence_enough(read, head):
    assert read([(head, RATES)])[1] == ""


@pytest.mark.parametrize("head", ["OD slope", "1/doubling time", "0.5 x MIC", "yield"])
def test_other_heads_bring_a_notice_and_no_question(read, head):
    model, notices = read([(head, RATES)])
    assert_single_landscape(model)
    assert head in notices


@pytest.mark.parametrize(
    ("head", "numbers", "rates"),
    [
        ("doubling time", [20, 25, 30, 40], np.log(2) / [20, 25, 30, 40]),
        ("Verdopplungszeit (min)", [20, 25, 30, 40], np.log(2) / [20, 25, 30, 40]),
        ("fitness cost (%)", [0, 10, 20, 40], [1, 0.9, 0.8, 0.6]),
        ("cost", [0, 0.1, 0.2, 0.4], [1, 0.9, 0.8, 0.6]),
        ("MIC (mg/L)", [0.5, 2, 8, 64], np.log([0.5, 2, 8, 64])),
        ("IC50", [0.5, 2, 8, 64], np.log([0.5, 2, 8, 64])),
        ("OD600", RATES, np.log(RATES)),
    ],
)
def test_the_remedies_for_other_quantities_work(read, head, numbers, rates):
    with pytest.raises(lf.ModelError) as question:
        read([(head, numbers)])
    transform = re.search(r'transform="(.*?)"', str(question.value))[1]
    value_column = ast.literal_eval(re.search(r"value_column=('.*?')", str(question.value))[1])
    assert_single_landscape(read([(head, numbers)], transform=transform)[0], rates)
    assert_single_landscape(read([(head, numbers)], value_column=value_column)[0], numbers)


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ([("lag (h)", RATES)], "lag times"),
        ([("Birth", RATES), ("Death", RATES[::-1] / 2)], "births and deaths"),
        ([("vorher", [9000, 400, 700, 150]), ("nachher", [18000, 3200, 350, 900])], "counts"),
        ([(f"{hours} h", 0.05 * np.exp(RATES * hours)) for hours in (0, 1, 2, 4)], "growth curves"),
    ],
)
def test_quantities_that_no_transform_mends_are_read_once_named(read, columns, doubt):
    with pytest.raises(lf.ModelError, match=doubt):
        read(columns)
    assert read(columns, value_column=[head for head, _ in columns])[0].traits == tuple(GENOTYPES)


def test_a_mid_dose_is_a_condition_and_a_mid_time_is_not(read):
    model, _ = read([("low", RATES), ("mid", [0.6, 0.7, 0.8, 0.75]), ("high", [0.1, 0.3, 0.4, 0.7])])
    assert list(model.conditions) == ["low", "mid", "high"]
    with pytest.raises(lf.ModelError, match="growth curve"):
        read([("k", [0.6, 0.7, 0.8, 0.75]), ("r", RATES), ("t_mid", [5.1, 6.3, 7.4, 9.7])])


def test_the_word_growth_does_not_vouch_for_every_column(read):
    assert "growth inhibition" in read([("growth inhibition", RATES)])[1]
    assert "Fitness Streuung" in read([("Fitness Mittel", RATES), ("Fitness Streuung", SMALL)])[1]


def test_nearly_equal_columns_without_heads_are_averaged(read):
    model, notices = read(trials(""))
    assert_single_landscape(model)
    assert "replicates" in notices
