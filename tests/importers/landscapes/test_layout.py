"""What was decided about a table is shown, counted and can be stated, and what was assumed is said."""

import re
import shlex
from pathlib import Path

import pytest

import loopforest as lf

WIDE = "genotype,AMP,CTX\n00,1.1,0.1\n01,0.9,0.3\n10,0.8,0.7\n11,1.3,0.4\n"
SQUARE = {"00": 1.1, "01": 0.9, "10": 0.8, "11": 1.3}
TABLES = {
    "wide": WIDE,
    "titled": "Growth in two drugs\n" + WIDE + "mean,1.0,0.4\n",
    "no header": WIDE.partition("\n")[2],
    "across": "drug,00,01,10,11\nAMP,1.1,0.9,0.8,1.3\nCTX,0.1,0.3,0.7,0.4\n",
    "loci": "gyrA,parC,fitness,sd,n\n0,0,1.1,0.1,3\n0,1,0.9,0.1,3\n1,0,0.8,0.2,4\n1,1,1.3,0.1,3\n",
    "german": "Genotyp;Mittelwert;Streuung;Anzahl\n00;1,0;0,02;4\n01;0,9;0,04;4\n10;0,8;0,03;4\n11;0,6;0,02;4\n",
    "numbered": "genotype,the drug,k,it's growth\n"
    + "".join(
        f"{label},{drug},{k},{value * scale + k / 100:.3f}\n"
        for drug, scale in (("A", 1), ("B", 0.5))
        for k in (1, 2)
        for label, value in SQUARE.items()
    ),
}


def run_import(cli, text, *flags, code=0):
    Path("my table.csv").write_text(text, encoding="utf-8")
    return cli("import", "landscape", "my table.csv", "--mutation-rate", "1e-6", "-o", "m.toml", *flags, code=code)


def advice(message, flag):
    return [flag, re.search(rf"{flag} '(.*?)'", " ".join(message.split()))[1]]


@pytest.mark.parametrize("name", TABLES)
def test_the_printed_command_gives_the_same_model_and_assumes_nothing(name, cli):
    first = run_import(cli, TABLES[name], "--back-rate", "1e-7", "--locus-rate", "1=1e-5")
    model = Path("m.toml").read_text(encoding="utf-8")
    Path("m.toml").write_text("")
    second = cli(*shlex.split(first.out.splitlines()[-1])[1:])
    assert Path("m.toml").read_text(encoding="utf-8") == model
    assert "assumed" not in second.err and "taken to" not in second.err


@pytest.mark.parametrize("name", TABLES)
def test_the_rows_add_up_to_those_of_the_file(name, cli):
    [line] = re.findall(r"^rows .*", run_import(cli, TABLES[name]).out, re.MULTILINE)
    total, *parts = map(int, re.findall(r"\d+", line))
    assert total == sum(parts) == len(TABLES[name].splitlines())


def test_each_row_left_out_has_its_reason(cli):
    text = "# plate 7\ngenotype,fitness\n000,1.1\n001,0.9\n010,0.8\n011,1.3\n100,0.7\n101,NA\nblank,0.01\n"
    out = run_import(cli, text, "--where", "genotype <> 'blank'", "--between", "000", "011").out
    for part in ("9: 4 used", "1 with no value", "1 of genotypes left out", "1 in the header", "1 left out by --where"):
        assert part in out


def test_assumed_columns_get_one_notice_whose_flag_confirms_them(cli):
    notice = run_import(cli, WIDE).err
    assert notice.count("assumed") == 1 and "AMP, CTX" in notice
    assert run_import(cli, WIDE, "--force", *advice(notice, "--value-column")).err == ""


def test_a_star_takes_only_the_numbers_that_have_no_other_role():
    table = {"genotype": list(SQUARE), "A": list(SQUARE.values()), "B": [0.1, 0.3, 0.7, 0.4], "C": [2.5, 1.5, 0.5, 0.2]}
    table |= {"reads": [510, 720, 330, 940], "notes": ["", "slow", "", ""]}
    model = lf.read_landscape(table, 1e-6, value_column="*", ignore_column="C")
    assert list(model.condition_names) == ["A", "B"]


def test_rows_that_an_unclaimed_column_tells_apart_are_not_averaged_unasked(cli):
    rows = [
        f"{label},{mark},{value + shift}\n"
        for mark, shift in (("up", 0), ("down", 1))
        for label, value in SQUARE.items()
    ]
    text = "genotype,y,fitness\n" + "".join(rows)
    question = run_import(cli, text, code=2).err
    run_import(cli, text, *advice(question, "--condition-column"))
    assert list(lf.load_model("m.toml").condition_names) == ["up", "down"]
    for flags in (advice(question, "--replicate-column"), ["--ignore-column", "y"]):
        run_import(cli, text, "--force", *flags)
        assert lf.load_model("m.toml").growth_rates() == pytest.approx([1.6, 1.4, 1.3, 1.8])


def test_a_grid_of_two_loci_is_a_question(cli):
    text = "gyrA \\ parC,WT,S80I\nWT,1,0.9\nS83L,0.8,0.6\n"
    assert "two loci" in " ".join(run_import(cli, text, code=2).err.split())
    run_import(cli, text, "--value-column", "WT", "--value-column", "S80I")
    assert list(lf.load_model("m.toml").condition_names) == ["WT", "S80I"]


@pytest.mark.parametrize(
    ("command", "text", "rows"),
    [
        (["edges", "--where", "rate > 0"], "from,to,rate\na,b,1\nb,a,2\nb,c,0\n", "4: 2 used, 1 left out by --where"),
        (["matrix"], "# rates\n,a,b\na,-2,1\nb,2,-1\n", "4: 2 used, 1 in the header, 1 of titles"),
    ],
)
def test_the_other_importers_count_their_rows_too(command, text, rows, cli):
    Path("t.csv").write_text(text, encoding="utf-8")
    assert rows in cli("import", *command, "t.csv", "-o", "m.toml").out


def test_two_strains_of_one_genotype_are_averaged_without_a_question():
    strains = {"606": ("00", 1.0), "628": ("01", 0.75), "640": ("10", 0.5), "710a": ("11", 1.25), "710b": ("11", 1.75)}
    rows = [(strain, *strains[strain], block) for strain in strains for block in (1, 2, 3)]
    table = dict(zip(("strain", "genotype", "fitness", "block"), map(list, zip(*rows, strict=True)), strict=True))
    assert lf.read_landscape(table, 1e-6).growth_rates().tolist() == [1.0, 0.75, 0.5, 1.5]


def test_the_printed_command_states_the_header_under_a_title(cli):
    assert "--header-rows 1" in run_import(cli, TABLES["titled"]).out.splitlines()[-1]
