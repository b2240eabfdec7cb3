"""Other people's files as they saved them. They are not ours to distribute: LOOPFOREST_DATA names their folder."""

import os
from pathlib import Path

import numpy as np
import pytest

import loopforest as lf

DATA = Path(os.environ.get("LOOPFOREST_DATA") or Path(__file__).parents[1] / "published").absolute()
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="LOOPFOREST_DATA names no folder of the published files")


@pytest.mark.parametrize(
    ("name", "traits", "edges", "conditions"),
    [
        ("mira2015_growth_rates.csv", 16, 64, 15),
        ("growth_rates_pyr.txt", 15, 56, 10),
        ("Guerrero2019_E_coli_WT.csv", 8, 24, 0),
        ("deVisser2009.csv", 32, 160, 0),
        ("Bridgham2009.csv", 9, 24, 0),
        ("daSilva2010_CCR5.csv", 32, 160, 0),
        ("genotype_fitness.txt", 32, 160, 0),
    ],
)
def test_landscapes(name, traits, edges, conditions):
    model = lf.read_landscape(DATA / name, 1e-8)
    assert (len(model.traits), len(model.mutations), len(model.conditions)) == (traits, edges, conditions)
    assert lf.solve(model).mean_fitness == pytest.approx(model.growth_rates().max(), abs=1e-7)


def test_a_workbook_with_a_sheet_a_condition():
    book = DATA / "msx255_SuppData2017_GRME_ABR.xlsx"
    with pytest.raises(lf.ModelError, match=r"cell Q1: the label '0000C'.*'\*C'"):
        lf.read_landscape(book, 1e-8, all_sheets=True)
    with pytest.warns(lf.Notice, match="skipped the sheet 'Key'"):
        model = lf.read_landscape(book, 1e-8, all_sheets=True, ignore_column="*C")
    long = lf.read_landscape(DATA / "mira2017_replicates.csv", 1e-8)
    assert [(name.rpartition(" ")[0], settings) for name, settings in model.condition_settings] == list(
        long.condition_settings
    )


def test_colquhoun_and_hawkes_1982():
    expected = [2.48271431e-05, 0.00186203552, 0.00496542821, 6.20678511e-05, 0.993085641]
    np.testing.assert_allclose(lf.solve(lf.read_matrix(DATA / "ch82_q_matrix.csv")).distribution, expected, rtol=1e-6)


def projected(name, source="columns"):
    return lf.solve(lf.read_matrix(DATA / name, source=source, kind="projection"))


def test_crouse_crowder_and_caswell_1987():
    result = projected("loggerhead.csv")
    values = (result.reproductive_value / result.reproductive_value[0]).round(6).tolist()
    assert round(result.mean_fitness, 6) == 0.945031
    assert values == [1, 1.400668, 5.995523, 115.844511, 568.780852, 507.373040, 587.669314]


def test_brault_and_caswell_1993():
    result = projected("killer_whale.csv")
    assert (round(result.mean_fitness, 4), result.reproductive_value[-1]) == (1.0254, 0)
    assert result.distribution.round(3).tolist() == [0.037, 0.316, 0.323, 0.324]


def test_a_matrix_of_probabilities():
    assert projected("mut_matrix_.001.dat", "rows").distribution.tolist() == [1 / 16] * 16


def test_a_large_landscape():
    model = lf.read_landscape(DATA / "large" / "Wu2016_GB1.csv", 1e-6)
    result = lf.solve(model)
    assert len(model.traits) == 149_361
    assert result.relative_error <= 1e-10
    assert result.distribution.min() > 0
