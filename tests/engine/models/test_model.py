import dataclasses
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from oracles import value

import loopforest as lf

TWO = 'mutations = [{from = "wild", to = "mutant", rate = RATE}, {from = "mutant", to = "wild", rate = 1}]\n'
TRAITS = "[parameters]\nmu = 0.1\n[traits]\nwild = 1\nmutant = 2\n"


def load(text):
    Path("model.toml").write_text(text, encoding="utf-8")
    return lf.load_model("model.toml")


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("-0.3", r"model.toml: mutations\[0\].rate is -0.3; a mutation rate cannot be negative"),
        ('"mu - 1"', r"which is -0.9 at mu=0.1; a mutation rate cannot be negative"),
        ("nan", "must be a finite number"),
        ("inf", "must be a finite number"),
        ("1e400", "too large"),
        ("1e99999999999", "more than 2000 digits"),
        ("true", "give a number"),
        ("[1]", "give a number"),
        ('"muu"', "unknown parameter 'muu'; did you mean 'mu'"),
        ('"1 / (mu - 0.1)"', "divides by zero at mu=0.1"),
        ('"1 / (sqrt(2)^2 - 2)"', "divides by zero"),
        ('"0 ^ -1"', "divides by zero"),
        ('"9**9**9**9"', "runs away"),
        ('"exp(exp(exp(9)))"', "runs away"),
        ('"log(0)"', "logarithm"),
        ('"sqrt(-mu)"', "square root of a negative"),
        ('"(-2) ^ 0.5"', "not whole"),
        ('"sin(mu)"', "unknown function 'sin'"),
        ('"2 mu"', "'mu' is not expected"),
        ('"(mu"', "ends too early"),
        ('"0,5"', "comma"),
        ("\"__import__('os').system('true')\"", "unknown function"),
        ('"' + "(" * 500 + "1" + ")" * 500 + '"', "operations deep"),
        ('"' + "+".join(["1"] * 5000) + '"', "operations deep"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_rates(rate, message):
    with pytest.raises(lf.ModelError, match=message):
        load(TWO.replace("RATE", rate) + TRAITS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('mutations = [{from = "wilt", to = "mutant", rate = 1}]\n' + TRAITS, r"\[0\].from: .*did you mean 'wild'"),
        ('mutations = [{from = "wild", to = "wild", rate = 1}]\n' + TRAITS, "to itself"),
        ('mutations = [{from = "wild", to = "mutant", rat = 1}]\n' + TRAITS, "unknown key 'rat'; did you mean 'rate'"),
        ('mutations = [{from = "wild", to = "mutant"}]\n' + TRAITS, "has no 'rate'"),
        ('mutations = [{from = "wild", to = "mutant", rate = 1, tag = "Loops"}]\n' + TRAITS, "n_Loops is taken"),
        ("mutations = [" + '{from = "wild", to = "mutant", rate = 1},' * 2 + "]\n" + TRAITS, "duplicate of mutations"),
        ("mutation = []\n" + TRAITS, "did you mean 'mutations'"),
        (TRAITS + "mutations = []\n", "move it above"),
        (TRAITS + "1.5 = 2\n", "in quotes"),
        (TRAITS + "[conditions.hot]\nmuu = 1\n", "conditions.hot: unknown parameter 'muu'"),
        (TRAITS + "[conditions]\nhot = 1\n", "conditions.hot is 1"),
        (TRAITS + "wild = 3\n", "not valid TOML.*line 6"),
        ("[traits]\n", "traits is empty"),
        ("", r"\[traits\] is missing"),
        ('[parameters]\n"a b" = 1\n[traits]\nx = 1\n', "a parameter's name"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(lf.ModelError, match=message):
        load(text)


@pytest.mark.parametrize(
    "text",
    ["-2^2", "2^-1", "2^3^2", "1 - 2 - 3", "8 / 4 / 2", "(-a)**3", "exp(a) * log(a) / log10(a)", "sqrt(a)^a", "+a*-a"],
)
def test_expressions_mean_what_they_do_in_python(text):
    model = lf.Model({"x": text}, parameters={"a": 1.7})
    assert model.growth_rates()[0] == float(value(text, model))


def test_every_name_is_a_parameter():
    names = ["lambda", "E", "I", "beta", "gamma", "N", "S", "pi", "exp", "μ"]
    model = lf.Model({"x": " + ".join(names)}, parameters=dict.fromkeys(names, 2))
    assert lf.solve(model).response_parameter == dict.fromkeys(names, 1.0)


def test_a_saved_model_loads_equal():
    odd = 'O\'Neil "β"\\ <b>\u2028'
    model = lf.Model(
        {odd: "0.12345678901234567890123", "0001": Fraction(2, 3), "1.5": -1e-30, "mutations": 10**30},
        [(odd, "0001", "mu ^ 2", "a tag"), ("0001", "1.5", 0), ("1.5", odd, np.float32(0.1))],
        {"mu": "1/3"},
        {"high dose": {"mu": 2}, "empty": {}},
        name=odd,
    )
    lf.save_model(model, "saved.toml")
    assert lf.load_model("saved.toml") == model == pickle.loads(pickle.dumps(model))
    with pytest.raises(lf.LoopforestError, match="already exists"):
        lf.save_model(model, "saved.toml")


def test_a_model_is_immutable_and_at_makes_another():
    model = lf.Model({"x": "a + b"}, parameters={"a": 1, "b": 2}, conditions={"hot": {"a": 10, "b": 20}})
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.name = "other"
    model.parameters["a"] = 5
    assert model.at({"b": 100}, "hot").growth_rates() == [110]
    assert model.growth_rates() == [3]
    with pytest.raises(lf.ModelError, match="unknown condition 'hott'; did you mean 'hot'"):
        model.at(condition="hott")


def test_from_arrays(example):
    rates = np.array([[-2, 2, 0, 0], [2, -9, 1, 5], [0, 7, -7, 1], [0, 0, 6, -6]])
    expected = lf.solve(example("g4-selection", eps=1)).distribution
    for model in (
        lf.Model.from_arrays(np.diag([1, 3, 4, 7]), rates, source="columns"),
        lf.Model.from_arrays([1, 3, 4, 7], rates.clip(0).T, source="rows", traits="abcd"),
    ):
        np.testing.assert_allclose(lf.solve(model).distribution, expected, rtol=1e-12)
    with pytest.raises(lf.ModelError, match="diagonal must be zero or minus the outflow"):
        lf.Model.from_arrays([1, 3, 4, 7], rates, source="rows")
    with pytest.raises(lf.ModelError, match="shape"):
        lf.Model.from_arrays([1, 3, 4], rates, source="rows")
    with pytest.raises(lf.ModelError, match="finite"):
        lf.Model.from_arrays([1, 2], [[0, np.nan], [1, 0]], source="rows")


def test_births_deaths_and_offspring():
    offspring = np.array([[0.9, 0.25], [0.1, 0.75]])
    model = lf.Model.from_birth_death([2, 0.3], [0.5, 0.1], offspring, source="columns", traits=["a", "b"])
    assert model.growth_rates().tolist() == [1.5, 0.2]
    assert model.mutation_rates().tolist() == [0.2, 0.075]
    with pytest.raises(lf.ModelError, match=r"add up to 1.15, not 1. Check source='rows'"):
        lf.Model.from_birth_death([2, 0.3], [0.5, 0.1], offspring, source="rows")
