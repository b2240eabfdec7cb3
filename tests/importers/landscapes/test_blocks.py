"""Tables that stand one under another. Their headings may name conditions, so they are never averaged unasked."""

import warnings
from pathlib import Path

import openpyxl
import pytest

import loopforest as lf

A, B, MEAN = [1.1, 0.9, 0.8, 1.3], [0.1, 0.3, 0.7, 0.4], [0.6, 0.6, 0.75, 0.85]
BITS, SETS = ["00", "01", "10", "11"], ["WT", "D87N", "S83L", "S83L+D87N"]


def down(labels, values, delimiter=","):
    return "".join(f"{label}{delimiter}{value}\n" for label, value in zip(labels, values, strict=True))


def across(values):
    return ",".join(map(str, values)) + "\n"


def read(text, **options):
    Path("t.csv").write_text(text)
    return lf.read_landscape("t.csv", 0.05, **options)


def by_condition(model):
    return {name: model.at(condition=name).growth_rates().tolist() for name in model.conditions}


STACKS = {
    "comments": f"genotype,growth\n# AMP\n{down(BITS, A)}# CTX\n{down(BITS, B)}",
    "headers again": f"# Lab 4\n# AMP\ngenotype,growth\n{down(SETS, A)}\n# CTX\ngenotype,growth\n{down(SETS, B)}",
    "a title between": f"# AMP\nTable 2,\ngenotype,growth\n{down(BITS, A)}# CTX\n{down(BITS, B)}",
    "no header": f"## AMP ##\n{down(BITS, A, ' ')}## CTX ##\n{down(BITS, B, ' ')}",
    "NumPy's headers": f"# AMP\n# genotype,growth\n{down(BITS, A)}# CTX\n# genotype,growth\n{down(BITS, B)}",
    "titles": f"AMP,\ngenotype,growth\n{down(SETS, A)},\nCTX,\ngenotype,growth\n{down(SETS, B)}",
    "titles and no header": f"AMP:\n{down(BITS, A)}CTX:\n{down(BITS, B)}",
    "titles under the header": f"genotype,growth\nAMP,\n{down(SETS, A)}CTX,\n{down(SETS, B)}",
    "genotypes across": f"{across(BITS)}# AMP\n{across(A)}{across(A)}# CTX\n{across(B)}{across(B)}",
}


@pytest.mark.parametrize("text", STACKS.values(), ids=STACKS)
def test_headings_are_a_question_with_two_answers(text):
    with pytest.raises(lf.ModelError, match=r"blocks under the headings 'AMP', 'CTX'.*condition_column"):
        read(text)
    assert by_condition(read(text, condition_column="heading")) == {"AMP": A, "CTX": B}
    assert read(text, replicate_column="heading").growth_rates().tolist() == MEAN


def test_titles_on_a_sheet():
    book = openpyxl.Workbook()
    for title, values in (("AMP", A), ("CTX", B)):
        for row in ([title], ["strain", "growth"], *zip(SETS, values, strict=True), []):
            book.active.append(row)
    book.save("t.xlsx")
    with pytest.raises(lf.ModelError, match="blocks under the headings 'AMP', 'CTX'"):
        lf.read_landscape("t.xlsx", 0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert by_condition(lf.read_landscape("t.xlsx", 0.05, condition_column="heading")) == {"AMP": A, "CTX": B}


@pytest.mark.parametrize(
    ("first", "second"),
    [("rep1", "rep2"), ("AMP plate A", "AMP plate B"), ("First run", "Second run"), ("2024-03-01", "2024-03-08")],
)
def test_headings_that_number_replicates_need_no_flag_and_give_no_notice(first, second):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = read(f"genotype,growth\n# {first}\n{down(BITS, A)}# {second}\n{down(BITS, B)}")
    assert model.growth_rates().tolist() == MEAN


@pytest.mark.parametrize(
    ("first", "second"),
    [("day 1", "day 7"), ("plate 1 AMP 4", "plate 2 AMP 8"), ("AMP 4 plate 1", "AMP 8 plate 2"), ("30", "37")],
)
def test_other_numbers_in_headings_may_be_conditions(first, second):
    with pytest.raises(lf.ModelError, match="blocks under the headings"):
        read(f"genotype,growth\n# {first}\n{down(BITS, A)}# {second}\n{down(BITS, B)}")


@pytest.mark.parametrize(
    "text",
    [
        f"# Lab 4\ngenotype,growth\n{down(BITS, A)}# 00,1.7\n{down(BITS, B)}",
        f"genotype,growth\n# few\n{down(BITS[:2] * 2, A[:2] + B[:2])}# many\n{down(BITS[2:] * 2, A[2:] + B[2:])}",
    ],
)
def test_comments_that_sort_nothing_stay_comments(text):
    assert read(text).growth_rates().tolist() == MEAN


def test_headings_that_repeat_a_column_of_conditions_are_no_question():
    rows = [down([f"{drug},{label}" for label in BITS], values) for drug, values in (("AMP", A), ("CTX", B))]
    model = read(f"drug,genotype,growth\n# ampicillin\n{rows[0]}# cefotaxime\n{rows[1]}")
    assert by_condition(model) == {"AMP": A, "CTX": B}


def test_headings_are_crossed_with_columns_of_conditions():
    wide = [down(BITS, [f"{x},{y}" for x, y in zip(*pair, strict=True)]) for pair in ((A, B), (B, A))]
    model = read(
        f"genotype,low,high\n# AMP\n{wide[0]}# CTX\n{wide[1]}", condition_column="heading", value_column=[2, 3]
    )
    assert by_condition(model) == {"AMP low": A, "AMP high": B, "CTX low": B, "CTX high": A}
