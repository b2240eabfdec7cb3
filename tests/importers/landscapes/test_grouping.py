"""Columns that say why a genotype comes again."""

import pytest

import loopforest as lf

pytestmark = pytest.mark.filterwarnings("error")
BITS, A, B = ["00", "01", "10", "11"], [1.1, 0.9, 0.8, 1.3], [0.1, 0.3, 0.7, 0.4]


def read(head, cells, **others):
    return lf.read_landscape({"genotype": BITS * 2, **others, head: cells, "growth": A + B}, 0.05)


def test_a_dose_that_follows_from_the_drug_adds_nothing():
    model = read("dose", [8] * 4 + [0.5] * 4, drug=["AMP"] * 4 + ["CTX"] * 4)
    assert {name: model.at(condition=name).growth_rates().tolist() for name in model.conditions} == {"AMP": A, "CTX": B}


@pytest.mark.parametrize(
    "cells",
    [["2024-03-01"] * 4 + ["2024-03-08"] * 4, ["rep1"] * 4 + ["rep2"] * 4, [f"B{k}" for k in range(2, 10)]],
    ids=["dates", "replicates", "wells"],
)
def test_cells_show_replicates_under_an_unknown_head(cells):
    assert read("Ansatz", cells).growth_rates().tolist() == [0.6, 0.6, 0.75, 0.85]
