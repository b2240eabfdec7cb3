from pathlib import Path

import pytest

import loopforest as lf

NICHOL = ("steer", "mira.toml", "--goal", "1111", "--length", 1, "--rule", "equal", "--last", "AMP", "--minimize")


@pytest.fixture(autouse=True)
def mira(isolated):
    lf.save_model(lf.read_landscape(lf.examples()["mira-2015"], 1e-8), "mira.toml")


def test_the_answer_comes_before_the_ranking(cli):
    lines = cli(*NICHOL, "--top", 2).out.splitlines()
    assert lines[0] == (
        "Of 15 sequences, CPR, followed by AMP, gives the lowest chance of ending at 1111. That chance is 0.246528."
    )
    assert lines[4].split() == ["0.2465277778", "CPR"]
    assert len(lines) == 6


def test_json_and_files_hold_the_ranking(cli):
    answer = cli(*NICHOL, "--json").json
    assert (answer["sequence"], answer["last"], answer["ties"]) == (["CPR"], "AMP", 1)
    assert answer["chance"] == answer["ranking"][0]["chance"] == pytest.approx(71 / 288, rel=1e-13)
    cli(*NICHOL, "-o", "ranking.csv")
    lines = Path("ranking.csv").read_text().splitlines()
    assert (lines[0].replace('"', ""), len(lines)) == ("condition_1,chance,log10_chance", 11)
    assert "--force" in cli(*NICHOL, "-o", "ranking.csv", code=2).err


def test_a_setting_applies_where_no_condition_overrides_it(cli):
    conditions = {"low": {"dose": 1}, "high": {"dose": 3}}
    model = lf.Model(
        {"wild": "4 - dose", "mutant": "4 - cost"}, [("wild", "mutant", 1)], {"dose": 0, "cost": 2}, conditions
    )
    lf.save_model(model, "doses.toml")
    question = ("steer", "doses.toml", "--goal", "mutant", "--length", 1, "--start", "wild", "--json")
    assert cli(*question).json["sequence"] == ["high"]
    assert cli(*question, "--set", "cost=0.5").json["ties"] == 2
    assert "--set dose has no effect" in cli(*question, "--set", "dose=9").err


def test_an_oversized_search_names_the_flag(cli):
    refusal = cli("steer", "mira.toml", "--goal", "0000", "--length", 10**9, code=2).err
    assert "--length is 1,000,000,000" in refusal
    assert "The longest that fits is --length " in refusal
