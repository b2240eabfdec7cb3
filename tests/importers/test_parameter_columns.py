"""Schedules and the points of a sweep, as labs save them."""

import pytest

import loopforest as lf
from loopforest.importers.tables.reading import read_table
from loopforest.queries.sweeps.points import points_of
from loopforest.queries.treatments.phases import check_phases

pytestmark = pytest.mark.filterwarnings("ignore")

MODEL = lf.Model(
    {"a": "1 - dose", "b": "0.5"},
    [("a", "b", "mu"), ("b", "a", "mu_back")],
    parameters={"dose": 0, "mu": 0.1, "mu_back": 0.2},
    conditions={"AMP": {"dose": 1}, "CTX": {"dose": 2}},
)


def phases(table):
    return [phase.text for phase in check_phases(MODEL, None, table)]


def points(table):
    columns = points_of(MODEL, None, read_table(table), all_conditions=False).between(0, 2)
    return {name: values.tolist() for name, values in columns.items()}


def test_a_schedule_with_steps_notes_and_units():
    table = {
        "Step": [1, 2],
        "Drug": ["AMP", "CTX"],
        "Duration [h]": [12, 24],
        "mu (1/h)": [1, 2],
        "Notes": ["AMP", "7"],
    }
    assert phases(table) == ["12:AMP,mu=1", "24:CTX,mu=2"]


def test_an_unknown_drug_is_not_taken_for_the_default():
    with pytest.raises(lf.ModelError, match=r"phase 2.*'none'"):
        phases({"Drug": ["AMP", "none"], "duration": [12, 24]})


def test_points_with_numbers_notes_and_units():
    table = {"Run no.": [1, 2], "dose (µg/ml)": [0.5, 4], "mu (back)": [1, 2], "Comment": ["see", "12"]}
    assert points(table) == {"dose": [0.5, 4], "mu_back": [1, 2]}


@pytest.mark.parametrize("read", [phases, points])
@pytest.mark.parametrize(
    ("head", "message"),
    [("dosee", "did you mean 'dose'"), ("dse (mM)", "unknown"), ("mu (x10^-7)", "scale"), ("mu (log10)", "scale")],
)
def test_a_parameter_is_never_dropped_or_misread(read, head, message):
    with pytest.raises(lf.ModelError, match=message):
        read({head: [1, 2], "duration": [12, 24]})
