import re
from decimal import Decimal

import pytest
import stubborn_models as families
from oracles import assert_honest, eigenproblem

import loopforest as lf
from loopforest.engine.sparse import search, steady

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")


def pair(first, second, rate="0.1", back=None):
    return [(first, second, rate), (second, first, back or rate)]


COPIES = [*pair("a", "b"), *pair("c", "d")]
SMALL_TIES = {
    "copies": lf.Model({"a": 1, "b": 0, "c": 1, "d": 0}, COPIES),
    "copies with a common sink": lf.Model(
        {"a": 1, "b": 0, "c": 1, "d": 0, "e": 0, "f": 0}, [*COPIES, ("b", "e", 1), ("d", "e", 1), ("e", "f", 1)]
    ),
    "one upstream": lf.Model({"a": "1.5", "b": 0, "c": 1, "d": 0}, [*COPIES, ("a", "c", "0.5")]),
    "lone and neutral": lf.Model({"a": 1, "b": 1, "c": 1}, pair("b", "c", back="0.3")),
    "two lone and neutral": lf.Model({"a": 1, "b": 1, "c": 1, "d": 1}, pair("b", "c", back="0.3")),
    "lone upstream": lf.Model({"a": 2, "b": 1, "c": 1}, [*pair("b", "c", back="0.3"), ("a", "b", 1)]),
    "lone downstream": lf.Model({"a": 1, "b": 2, "c": 1}, [*pair("b", "c", back="0.3"), ("b", "a", 1)]),
    "a root that is whole": lf.Model({"a": 2, "b": 3, "c": 0}, pair("b", "c", "2")),
    "three, and one behind": lf.Model(
        dict(zip("abcdefgh", [1, 0, 1, 0, 0, 1, "0.99", 0], strict=True)), [*COPIES, *pair("e", "f"), *pair("g", "h")]
    ),
}


def refusal(model, error=lf.ModelError, **options):
    with pytest.raises(error) as caught:
        lf.solve(model, **options)
    return str(caught.value)


@pytest.mark.parametrize("tolerance", [1e-10, 1e-15])
@pytest.mark.parametrize("name", SMALL_TIES)
def test_a_tie_is_named_as_determinants_name_it(name, tolerance):
    model = SMALL_TIES[name]
    assert refusal(model, method="sparse", tolerance=tolerance) == refusal(model, method="determinant")


@pytest.mark.parametrize("name", SMALL_TIES)
def test_a_tie_is_named_without_lumping_or_elimination(name, route):
    model = SMALL_TIES[name]
    assert refusal(model, method="sparse", tolerance=1e-15) == refusal(model, method="determinant")


@pytest.mark.parametrize("name", families.TIED)
def test_large_classes_that_tie_are_refused(name):
    assert "tie for the lead" in refusal(families.TIED[name](300), tolerance=1e-15)


def test_all_tied_classes_are_counted():
    assert "{11} and 288 more tie" in refusal(lf.Model({str(k): 1 for k in range(300)}, []))


def test_classes_that_nearly_tie_are_told_apart(search_alone, monkeypatch):
    monkeypatch.setattr(steady, "_LONG_WORK", 0)
    monkeypatch.setattr(steady, "_LONG_SWEEPS", 0)
    model = lf.Model({"a": 1, "b": 0, "c": "1 + 1e-30", "d": 0}, COPIES)
    assert_honest(lf.solve(model, method="sparse"), eigenproblem(model), BY_TRAIT)


def with_advice_taken(model, message):
    trait, lead = re.search(r"raising the growth rate of (\S+) by (\S+) is enough", message).groups()
    growth = list(model.growth.texts)
    growth[model.traits.index(trait)] = str(Decimal(growth[model.traits.index(trait)]) + Decimal(lead))
    return lf.Model.of_columns(model.traits, growth, model.edges, model.parameters)


def test_a_refusal_counts_the_peaks_and_its_remedy_works(search_alone, monkeypatch):
    monkeypatch.setattr(search, "_MAX_CORE_TRAITS", 1)
    model = families.ring(300)
    message = refusal(model, lf.QueryError)
    assert "30 peaks of equal or nearly equal fitness, at t0, t10, t20, t30 and 26 more" in message
    assert "between" not in message
    assert lf.solve(with_advice_taken(model, message)).relative_error <= 1e-10


def test_a_refusal_names_slow_mixing_and_its_remedy_works(search_alone, monkeypatch):
    model = families.neutral_loci(512, effect="1e-12")
    monkeypatch.setattr("loopforest.engine.sparse.state.work_limit", lambda model: 1e5)
    message = refusal(model, lf.QueryError)
    assert "rates as low as 1e-10" in message
    assert "between" in message
    monkeypatch.undo()
    assert lf.solve(with_advice_taken(model, message)).relative_error <= 1e-10


def test_the_remedy_for_pathways_between_equal_peaks_works():
    model = families.ring(300)
    with pytest.raises(lf.QueryError, match="30 peaks") as caught:
        lf.explain(model, "t3")
    assert lf.explain(with_advice_taken(model, str(caught.value)), "t3", top=1).pathways[0].share == pytest.approx(1)
