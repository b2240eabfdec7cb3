"""The `walk` command, and the way to it from a refusal of `solve`."""

import csv
import re
import shlex
from pathlib import Path

import pytest

import loopforest as lf


def test_text_json_and_file_agree(cli):
    arguments = ("walk", "@tem-4-loci", "--start", "0000")
    document = cli(*arguments, "--json").json
    text = cli(*arguments, "-o", "ends.csv").out
    assert text.startswith(document["summary"])
    assert " -> ".join(document["pathways"][0]["path"]) in text
    with Path("ends.csv").open(newline="") as file:
        written = {row["trait"]: float(row["ends"]) for row in csv.DictReader(file) if float(row["ends"])}
    assert written == document["ends"]
    assert "--force" in cli(*arguments, "-o", "ends.csv", code=2).err


def test_sizes_beyond_doubles_are_printed(cli):
    text = cli("walk", "@tem-4-loci", "--start", "0000", "--to", "1111", "--population", "1e9").out
    assert re.search(r"mean time +size 10\^\d{9}", text)


def test_tables_stay_short(cli):
    traits = {"hub": 0} | {f"peak{number}": number + 1 for number in range(500)}
    lf.save_model(lf.Model(traits, [("hub", peak, 1) for peak in list(traits)[1:]]), "star.toml")
    text = cli("walk", "star.toml", "--start", "hub").out
    assert "likeliest ends of 500" in text
    assert len(text.splitlines()) < 70


def test_messages_name_flags(cli):
    error = cli("walk", "@tem-4-loci", "--steps", "1", "--rule", "neutral", code=2).err
    assert "--steps is for the uphill rules" in error
    assert "--rule neutral" in error


@pytest.mark.parametrize("method", ["auto", "catalog", "determinant", "sparse"])
@pytest.mark.parametrize("within", [[], [("a", "a 2", 1), ("a 2", "a", 2), ("b", "b 2", 1), ("b 2", "b", 5)]])
def test_solve_points_to_a_walk_that_works(cli, method, within):
    edges = [("s", "a", 1), ("s", "b", 3), *within]
    lf.save_model(lf.Model({trait: 0 for edge in edges for trait in edge[:2]}, edges), "chain.toml")
    error = cli("solve", "chain.toml", "--method", method, code=2).err
    options = shlex.split(re.search("`walk (.*)`", error)[1].replace("TRAIT", "s"))
    assert cli("walk", "chain.toml", *options, "--json").json["ends"] == pytest.approx({"a": 0.25, "b": 0.75})


def test_tied_classes_that_are_not_absorbing_get_no_such_pointer(cli):
    lf.save_model(lf.Model({"a": 5, "b": 5, "c": 0}, [("a", "c", 1), ("b", "c", 1)]), "peaks.toml")
    error = cli("solve", "peaks.toml", code=2).err
    assert "tie for the lead" in error
    assert "walk" not in error
