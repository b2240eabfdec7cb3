import subprocess
import sys
from pathlib import Path

import pytest

import loopforest as lf

HEAVY = {
    "numpy",
    "igraph",
    "duckdb",
    "pyarrow",
    "sqlalchemy",
    "flint",
    "sympy",
    "scipy",
    "matplotlib",
    "pandas",
    "dask",
}


def imported(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "loopforest", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


@pytest.mark.parametrize("arguments", [["--help"], ["solve", "--help"], ["examples"]])
def test_help_imports_nothing_heavy(arguments):
    assert not imported(*arguments) & HEAVY


def test_solve_prints_the_documented_keys(cli):
    document = cli("solve", "@g4-selection", "--set", "eps=1e-6", "--json").json
    assert document["distribution"]["1"] == pytest.approx(4.2e-13, rel=0.01, abs=0)
    assert document["response_mutation"][0].keys() == {"from", "to", "value"}
    assert (document["method"], document["form"], document["anchor"], document["forests"]) == (
        "catalog",
        "anchored",
        "4",
        64,
    )
    assert {"reproductive_value", "response_growth", "response_parameter", "truncation_error"} < document.keys()


def test_tables_keep_whole_numbers(cli):
    assert f"{lf.solve(lf.examples()['dhfr-3-loci']).distribution[3]:.10g}" in cli("solve", "@dhfr-3-loci").out
    assert "2,935,361,197,145,908,125,000,000 forests" in cli("count", "@aspergillus-5-loci").out


def test_notices_go_to_standard_error(cli):
    done = cli("solve", "@one-way", "--json")
    assert done.err == f"Notice: {done.json['notices'][0]}\n"


def test_build_info_and_cache(cli, own_cache):
    cli("build", "@therapy", "-o", "c.duckdb", "--max-tagged", "slow=1")
    assert "partial: only forests with at most 1 of the edges tagged slow" in cli("info", "c.duckdb").out
    assert cli("info", "c.duckdb", "--json").json["forests"] == 68
    cli("solve", "@therapy")
    assert "Two-drug" in cli("cache").out
    assert "Removed 1 catalog " in cli("cache", "clear").out
    assert cli("cache", "--json").json["catalogs"] == []


def test_examples_are_copied_but_never_over_a_users_file(cli):
    assert "therapy" in cli("examples").out
    cli("examples", "therapy")
    cli("examples", "therapy")
    Path("therapy.toml").write_text("mine")
    assert "--force" in cli("examples", "-o", ".", code=2).err
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "missing.toml"], "missing.toml: no such file"),
        (["solve", "."], "cannot be read"),
        (["solve", "@therapy", "--set", "epz=1"], "did you mean 'eps'"),
        (["solve", "@therapy", "--set", "a=1,b=2"], "repeat --set"),
        (["solve", "@therapy", "--set", "eps"], "NAME=VALUE"),
        (["solve", "@therapy", "--set", "eps=abc"], "must be a number"),
        (["solve", "@therapy", "--set", "eps=-1"], "cannot be negative"),
        (["solve", "@therapy", "--set", "a=-1"], "divides by zero at a=-1"),
        (["solve", "@therapy", "--anchor", "5"], "anchor: unknown trait '5'"),
        (["solve", "@therapy", "--tolerance", "0"], "at least 1e-15"),
        (["solve", "@therapy", "--tolerance", "nan"], "at least 1e-15"),
        (["solve", "@therapy", "--mean-fitness", "nan"], "finite"),
        (["solve", "@therapy", "--max-tagged", "slow=x"], "whole number"),
        (["solve", "@therapy", "--catalog", "missing"], "no such catalog"),
        (["count", "@therapy", "--where", "true"], "count filters only"),
        (["build", "@therapy", "-o", "c", "--max-forests", "10"], "84 forests"),
        (["build", "@therapy", "-o", "."], "is a folder"),
        (["info", "@therapy"], "not a catalog"),
        (["examples", "terapy"], "did you mean 'therapy'"),
    ],
)
def test_a_mistake_gets_one_line(cli, arguments, message):
    done = cli(*arguments, code=2)
    assert message in done.err
    assert (done.out, done.err.count("\n")) == ("", 1)


def test_a_users_own_modules_do_not_get_in_the_way():
    for name in ("storage", "queries", "engine", "reports", "app"):
        Path(f"{name}.py").write_text("raise SystemExit('the wrong module')")
    command = [sys.executable, "-m", "loopforest", "solve", lf.examples()["therapy"]]
    assert "mean fitness" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_an_option_given_twice_gets_a_notice(cli):
    done = cli("solve", "@therapy", "--anchor", "1", "--set", "a=1", "--anchor=2", "--set", "b=1", "--json", "--json")
    assert done.err == "Notice: --anchor takes one value and is given 2 times; the last one, 2, holds.\n"
    assert done.json["anchor"] == "2"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("name", ["therapy", "aspergillus-5-loci"])
def test_a_full_disk_under_standard_output(name):
    with open("/dev/full", "w") as full:
        line = [sys.executable, "-m", "loopforest", "solve", lf.examples()[name], "--json"]
        done = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n"), "No space left" in done.stderr) == (2, 1, True)
