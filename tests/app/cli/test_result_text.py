from pathlib import Path

import pytest

from loopforest.cli.result_text import forests_text


def test_a_count_that_is_only_context_is_rounded(cli):
    assert "forests           about 2.94e+24\n" in cli("solve", "@aspergillus-5-loci", "--top", "1").out
    assert forests_text(12_345, 7 * 10**5000) == "12,345 of about 7.00e+5000"


def test_count_rounds_only_what_is_too_long_to_read(cli):
    names = [f"t{number}" for number in range(24)]
    edges = ", ".join(f'{{ from = "{a}", to = "{b}", rate = 1 }}' for a in names for b in names if a != b)
    Path("complete.toml").write_text(f"mutations = [{edges}]\n[traits]\n" + "".join(f"{name} = 1\n" for name in names))
    forests = 2 * 24 * 25**22
    out = cli("count", "complete.toml").out
    assert out.startswith(f"about {forests:.3g} forests; --json has every digit\n")
    assert cli("count", "complete.toml", "--json").json["forests"] == forests


@pytest.mark.parametrize(
    ("fecundity", "factor", "change"),
    [
        ("0.5", "0.75", "declines by 25% a step"),
        ("1.5", "1.25", "grows by 25% a step"),
        ("1", "1", "neither grows nor declines"),
        ("39", "20", "grows to 20 times its size with each step"),
    ],
)
def test_a_projection_matrix_has_a_growth_factor(cli, fecundity, factor, change):
    # Both columns are equal, so the growth factor is their sum.
    births = float(fecundity) / 2
    Path("a.csv").write_text(f"stage,young,old\nyoung,{births},{births}\nold,0.5,0.5\n")
    imported = cli("import", "matrix", "a.csv", "--kind", "projection", "--from", "columns", "-o", "a.toml")
    assert "transitions  2\n" in imported.out
    out = cli("solve", "a.toml").out
    assert out.startswith(f"In the long run the population {change}.\n\ngrowth factor     {factor}\n")
    assert "mean fitness" not in out


def test_a_refusal_rounds_its_count(cli):
    assert "hold about 2.94e+24 forests" in cli("build", "@aspergillus-5-loci", "-o", "c.duckdb", code=2).err
    assert "would sum about " in cli("formula", "@aspergillus-5-loci", "--trait", "00000", code=2).err
