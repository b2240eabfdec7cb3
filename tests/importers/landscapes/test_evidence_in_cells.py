import math
import warnings

import pytest

import loopforest as lf

GENOTYPES = ["00", "01", "10", "11"]


def test_a_column_of_units_shows_that_the_values_are_times():
    table = {"genotype": GENOTYPES, "value": [32.5, 47.5, 40.5, 28.5], "unit": ["min/doubling"] * 4}
    with pytest.raises(lf.ModelError, match=r"log\(2\)/value"):
        lf.read_landscape(table, 1e-6)
    model = lf.read_landscape(table, 1e-6, transform="log(2)/value")
    assert model.growth_rates() == pytest.approx([math.log(2) / time for time in table["value"]])


@pytest.mark.parametrize(
    ("plates", "is_doubted"), [(("Plate 1", "Plate 2"), False), (("Plate 1 (no drug)", "Plate 2 (cipro)"), True)]
)
def test_plates_that_say_more_than_their_number_get_a_notice(plates, is_doubted):
    table = {
        "plate": [plate for plate in plates for _ in GENOTYPES],
        "genotype": GENOTYPES * 2,
        "growth rate": [1.1, 0.4, 0.9, 1.2, 0.3, 0.5, 0.2, 0.8],
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lf.read_landscape(table, 1e-6)
    assert any("plate" in str(warning.message) for warning in caught) == is_doubted


def test_a_column_of_one_text_says_what_a_bare_value_is():
    table = {"genotype": GENOTYPES, "measure": ["IC50"] * 4, "value": [1.1, 8.4, 3.0, 4.7]}
    with pytest.raises(lf.ModelError, match="inhibitory concentrations"):
        lf.read_landscape(table, 1e-6)
    assert list(lf.read_landscape(table | {"measure": ["growth"] * 4}, 1e-6).growth_rates()) == table["value"]


@pytest.mark.filterwarnings("ignore:.*took for a title")
def test_a_title_shows_that_the_values_are_times(tmp_path):
    path = tmp_path / "times.csv"
    path.write_text("Doubling times in broth\ngenotype,LB\n00,20.5\n01,31.5\n10,25.5\n11,40.5\n", encoding="utf-8")
    with pytest.raises(lf.ModelError, match=r"log\(2\)/value"):
        lf.read_landscape(path, 1e-6)


@pytest.mark.parametrize(
    ("head", "others"), [("value", {"trait": ["yield"] * 4}), ("mean (mg/l)", {}), ("fitness (% loss)", {})]
)
def test_a_value_that_may_be_another_quantity_gets_a_notice(head, others):
    with pytest.warns(UserWarning, match="assumed that column"):
        lf.read_landscape({"genotype": GENOTYPES, head: [1.1, 8.4, 3.0, 4.7], **others}, 1e-6)


def test_a_rate_in_minutes_per_doubling_is_a_time():
    with pytest.raises(lf.ModelError, match=r"log\(2\)/value"):
        lf.read_landscape({"genotype": GENOTYPES, "growth rate (min/doubling)": [32.5, 47.5, 40.5, 28.5]}, 1e-6)


def test_a_comment_says_what_a_bare_mean_is(tmp_path):
    path, rows = tmp_path / "means.csv", "genotype,mean\n00,1.5\n01,2.5\n10,3.5\n11,4.5\n"
    path.write_text(f"# lag time in hours\n{rows}", encoding="utf-8")
    with pytest.raises(lf.ModelError, match="lag times"):
        lf.read_landscape(path, 1e-6)
    path.write_text(f"# growth, from OD readings\n{rows}", encoding="utf-8")
    assert list(lf.read_landscape(path, 1e-6).growth_rates()) == [1.5, 2.5, 3.5, 4.5]


def test_values_may_stand_before_the_columns_of_loci():
    table = {"growth": [0.4, 1.1, 0.9, 0.7], "fks1": [False, False, True, True], "erg3": [False, True, False, True]}
    model = lf.read_landscape(table, 1e-6)
    assert dict(zip(model.traits, model.growth_rates(), strict=True)) == {"00": 0.4, "01": 1.1, "10": 0.9, "11": 0.7}


@pytest.mark.parametrize("value_column", [None, "growth rate"])
def test_values_in_different_units_are_a_question(value_column):
    table = {
        "genotype": GENOTYPES,
        "growth rate": [0.9, 1.1, 0.017, 0.013],
        "unit": ["1/h", "per hour", "1/min", "/min"],
    }
    with pytest.raises(lf.ModelError, match="different units"):
        lf.read_landscape(table, 1e-6, value_column=value_column)
    assert len(lf.read_landscape(table, 1e-6, value_column=value_column, ignore_column="unit").traits) == 4
    assert len(lf.read_landscape(table | {"unit": ["1/h", "h-1", "per hour", "/hr"]}, 1e-6).traits) == 4
