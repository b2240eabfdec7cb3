"""Tables as labs save them. Each gives the landscape that it means, or a question."""

import gzip
import json
import math
import warnings
from pathlib import Path

import pandas
import pyarrow as pa
import pyarrow.parquet
import pytest

import loopforest as lf

A, B = [1.1, 0.9, 0.8, 1.3], [0.1, 0.3, 0.7, 0.4]
BITS, SETS = ["00", "01", "10", "11"], ["WT", "D87N", "S83L", "S83L+D87N"]


def table(header, *columns, before="", after="", delimiter=","):
    rows = [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]
    Path("t.csv").write_text(before + "\n".join([header, *rows]).lstrip("\n") + "\n" + after, encoding="utf-8")
    return "t.csv"


def read(source, **options):
    """The model, and its notices."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return lf.read_landscape(source, 0.05, **options), " ".join(str(warning.message) for warning in caught)


def assert_square(model, *conditions):
    """Four genotypes in a square, with the first and the last value at opposite corners."""
    growth_rates = [model.at(condition=name).growth_rates() for name in model.conditions] or [model.growth_rates()]
    order = [growth_rates[0].tolist().index(value) for value in conditions[0]]
    assert [rates[order].tolist() for rates in growth_rates] == list(conditions)
    pairs = {
        (order.index(model.traits.index(e.source)), order.index(model.traits.index(e.target))) for e in model.mutations
    }
    assert pairs == {(s, t) for s in range(4) for t in range(4) if s != t and s + t != 3}


@pytest.mark.parametrize(
    "labels",
    [
        ["p.=", "p.Lys5Arg", "p.Ala2Gly", "p.[Ala2Gly;Lys5Arg]"],
        ["c.=", "c.14A>G", "c.5C>G", "c.[5C>G;14A>G]"],
        ["_wt", "p.(Lys5del)", "p.Ala2Ter", "p.[Ala2Ter;Lys5del]"],
        ["WT", "K5R", "A2G", "A2G:K5R"],
        ["", "K5*", "A2G", "A2G K5*"],
        ["", "parC", "gyrA", "gyrA+parC"],
        ["WT", "gyrA D87N", "gyrA S83L", "gyrA S83L D87N"],
        ["WT", "parC_S80I", "gyrA_S83L", "gyrA_S83L + parC_S80I"],
        ["WT", "D87N", "S83L", "s83l+D87N"],
        ["WT", "marR del", "S83L", "S83L + marR del"],
        ["wt", "parC", "gyrA", "gyrAparC"],
        ["wt", "parC", "gyrA", "gyrA and parC"],
        ["wt", "m1", "m2", "m1m2"],
        ["Ala-Gly", "Ala-Ser", "Val-Gly", "Val-Ser"],
        ["wt", "lexA::cat", "recA::kan", "recA::kan lexA::cat"],
        ["0-0", "0-1", "1-0", "1-1"],
        ["0/0", "0/1", "1/0", "1/1"],
        ["0|0", "0|1", "1|0", "1|1"],
        ["AT", "AD", "WT", "WD"],
        ["NA", "ND", "SA", "SD"],
        ["KEAT", "KEAN", "MEAT", "MEAN"],
    ],
    ids=lambda labels: labels[-1],
)
def test_labels(labels):
    assert_square(read(table("variant,growth", labels, A))[0], A)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("p1,p2", "LLRR", "-S-S"),
        ("M69L,E104K", ["-", "-", "M69L", "M69L"], ["-", "E104K", "-", "E104K"]),
        ("gyrA,parC", ["wt", "wt", "mut", "mut"], ["wt", "ΔparC", "wt", "ΔparC"]),
        ("gyrA,parC", ["", "", "x", "x"], ["", "x", "", "x"]),
        ("83,87", ["Ser", "Ser", "Leu", "Leu"], ["Asp", "Asn", "Asp", "Asn"]),
        ("site 1,site 2", ["short", "short", "long", "long"], "1212"),
        ("rep,cap", ["wt", "wt", "K340H", "K340H"], ["wt", "Y444F", "wt", "Y444F"]),
        ("mut1,mut2", ["", "K5R", "A2G", "A2G"], ["", "", "", "K5R"]),
        ("a,b", "1122", "1212"),
    ],
)
def test_a_column_a_locus(header, first, second):
    assert_square(read(table(f"{header},growth", first, second, A))[0], A)


@pytest.mark.parametrize(
    ("head", "cells", "role"),
    [
        ("No.", [1, 2, 3, 4], "ignored"),
        ("Unnamed: 0", [4, 5, 8, 9], "ignored"),
        ("steps", [0, 1, 1, 2], "ignored"),
        ("input_count", [900, 40, 35, 12], "ignored"),
        ("well", ["A1", "A2", "B1", "B2"], "ignored"),
        ("p value", [0.5, 0.01, 0.2, 0.3], "ignored"),
        ("SD (1/h)", [0.02, 0.05, 0.03, 0.04], "error"),
        ("stdeviations", [0.02, 0.05, 0.03, 0.04], "error"),
        ("lower 95% CI(AMP)", [0.9, "", 0.7, 1.2], "error"),
        ("AMP (s.e.m.)", [0.02, 0.05, 0.03, 0.04], "error"),
        ("dose (ug/ml)", [0.5] * 4, "ignored"),
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_bookkeeping_is_no_growth_rate_and_gives_no_notice(cli, head, cells, role, first):
    source = table(f"{head},genotype,AMP", cells, BITS, A) if first else table(f"genotype,AMP,{head}", BITS, A, cells)
    done = cli("import", "landscape", source, "--mutation-rate", "1", "-o", "m.toml", "--json")
    assert {column["name"]: column["role"] for column in done.json["columns"]} == {
        "genotype": "genotype",
        "AMP": "value",
        head: role,
    }
    notices = [line for line in done.err.splitlines() if "assumed that column AMP holds" not in line]
    assert [line for line in notices if role != "error" or "without a count" not in line] == []
    assert_square(lf.load_model("m.toml"), A)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("genotype,AMP,AMP\ndose,0.5,2", ["AMP 0.5", "AMP 2"]),
        (",AMP,\ngenotype,0.5,2", ["AMP 0.5", "AMP 2"]),
        ("genotype,LB,AMP\n,1/h,1/h", ["LB 1/h", "AMP 1/h"]),
        (",LB,AMP\n,mean,mean\ngenotype,,", ["LB", "AMP"]),
        ("genotype,YPD,SD-Ura", ["YPD", "SD-Ura"]),
        ("genotype,root,lower stem", ["root", "lower stem"]),
        ("genotype,growth,growth with AMP", ["growth", "growth with AMP"]),
        ("line,0,10", ["0", "10"]),
    ],
)
@pytest.mark.parametrize("labels", [BITS, SETS])
def test_headers(header, names, labels):
    model = read(table(header, labels, A, B))[0]
    assert list(model.conditions) == names
    assert_square(model, A, B)


@pytest.mark.parametrize(
    ("head", "cells", "names"),
    [
        ("dose (ug/ml)", [0.5] * 4 + [8] * 4, ["0.5", "8"]),
        ("CIP [µM]", [0] * 4 + [8] * 3 + ["8.0"], ["0", "8"]),
        ("Drug", ["No Drug", "no  drug", "no drug", "no drug"] + ["AMP"] * 4, ["no drug", "AMP"]),
        ("treatment", ["none"] * 4 + ["blank"] * 4, ["none", "blank"]),
    ],
)
def test_a_column_of_conditions(head, cells, names):
    model = read(table(f"{head},genotype,growth", cells, BITS * 2, A + B))[0]
    assert list(model.conditions) == names
    assert_square(model, A, B)


def test_several_columns_of_conditions_are_crossed():
    source = table("genotype,drug,dose,w", BITS * 4, ["x"] * 8 + ["y"] * 8, ([1] * 4 + [8] * 4) * 2, A + B + B + A)
    for options in ({}, {"condition_column": ["drug", "dose"]}):
        model = read(source, **options)[0]
        assert list(model.conditions) == ["x 1", "x 8", "y 1", "y 8"]
        assert_square(model, A, B, B, A)


@pytest.mark.usefixtures("flags")
def test_groups_with_an_unknown_head_are_a_question():
    source = table("host,genotype,growth", ["alpha"] * 4 + ["beta"] * 4, BITS * 2, A + B)
    with pytest.raises(lf.ModelError, match=r"--condition-column 'host'.*--replicate-column 'host'"):
        read(source)
    assert_square(read(source, condition_column="host")[0], A, B)
    model, said = read(source, replicate_column="host")
    assert (list(map(str, model.growth)), said) == (["0.6", "0.6", "0.75", "0.85"], "")


@pytest.mark.parametrize(
    ("header", "columns", "message", "options"),
    [
        (
            "genotype,growth,OD",
            [BITS, ["<0.01", *A[1:]], B],
            r"line 2, column growth: '<0.01'",
            {"replace": {"<0.01": 1.1}},
        ),
        ("genotype,growth", [BITS, ["-inf", *A[1:]]], "lethal", {"replace": {"-inf": 1.1}}),
        (
            "genotype,fitness,x",
            [BITS, list("abcd"), A],
            "'a' is not a number",
            {"value_column": "x", "ignore_column": "fitness"},
        ),
        ("sequence,growth", [["WT", "NR", "IC", "IR"], A], "--replace 'WT=NC'", {"replace": {"WT": "NC"}}),
        (
            "sequence,well,growth",
            [["NCS", "NCSL", "NRSI", "NRSL"], ["A1", "A2", "B1", "B2"], A],
            "'NCS' has 3 letters",
            {"replace": {"NCS": "NCSI"}},
        ),
        ("genotype,growth", [["00", "01", "1O", "11"], A], "line 4.*'1O' is no bit string", {"replace": {"1O": "10"}}),
        (
            "genotype,growth",
            [["wt", "parC", "gyrA", "gyra+parC"], A],
            "only in case",
            {"replace": {"gyra+parC": "gyrA+parC"}},
        ),
        (
            "genotype,growth",
            [[*SETS[:2], "vector", *SETS[2:]], [*A[:2], 5, *A[2:]]],
            "'vector' shares no",
            {"replace": {"vector": "NA"}},
        ),
        (
            "genotype,growth",
            [["wt", "gyrA", "parC", "double"], A],
            "'double' shares no",
            {"replace": {"double": "gyrA+parC"}},
        ),
        ("mutant,score", [SETS[1:], A[1:]], None, {"wild_type": 1.1}),
        ("a,b,viable,growth", ["0011", "0101", "1110", A], "viable may be a locus", {"ignore_column": "viable"}),
        (
            "genotype,growth,genotype,w",
            [BITS, A, BITS[::-1], B],
            "both hold genotypes",
            {"genotype_column": 1, "value_column": 2},
        ),
        ("genotype,drug,growth", [BITS, "xxyy", A], "only one row", {"ignore_column": "drug"}),
    ],
)
@pytest.mark.usefixtures("flags")
def test_a_question_and_its_answer(header, columns, message, options):
    source = table(header, *columns)
    if message:
        with pytest.raises(lf.ModelError, match=message):
            read(source)
    assert_square(read(source, **options)[0], A)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",0,1,2,3\ngrowth,1.1,0.9,0.8,1.3\n", "numbered"),
        ("genotype,w\n1,1.1\n2,0.9\n3,0.8\n4,1.3\n", "numbered"),
        ("well,w\nA1,1.1\nA2,0.9\nB1,0.8\nB2,1.3\n", "found no column of genotypes"),
        ("genotype,n,sd\n00,3,0.1\n01,4,0.1\n", "looks like counts or errors"),
        ("00,0,18\n01,0,9\n10,1,25\n11,1,3\n", "decimal comma"),
        ("A,B,w\n,,0.02\n0,0,1.1\n0,1,0.9\n1,0,0.8\n1,1,1.3\n", "line 2, column A"),
        ("genotype,drug,w\n0,x,1\n1,,2\n0,y,3\n1,y,4\n", "line 3, column drug: the cell is empty"),
        ("genotype,w\n00,1\n01,2\nCTX,\n00,3\n01,4\n", "line 4.*'CTX'"),
        (",A,C\nA,1.1,0.9\nC,0.8,1.3\n", "same labels"),
        ("genotype,plate,w\n0,LB,1\n1,LB,2\n0,M9,3\n1,M9,4\n", "sorts the rows into groups"),
        ("genotype,AMP\n00,1\n01,2\ngenotype,CTX\n00,3\n01,4\n", "another table under the first"),
        ("gene,mutation,w\n-,WT,1\ngyrA,S83L,2\nparC,S83L,3\n", "part of the genotype"),
        ("genotype,YPD,YPG,SD\n0,1.1,0.5,0.7\n1,1.2,0.4,0.8\n", "may hold errors, or be a condition"),
        ("genotype,fitness_1,fitness_2\n0,1.1,1.2\n1,1.2,1.3\n", "replicates or conditions"),
    ],
)
def test_refusals(content, message):
    Path("t.csv").write_text(content)
    with pytest.raises(lf.ModelError, match=message):
        read("t.csv")


@pytest.mark.parametrize("labels", [["A2G", "K4R", "A2V", "K4E"], ["GK", "AR", "VK", "AE"]])
@pytest.mark.usefixtures("flags")
def test_mutants_that_only_a_missing_wild_type_would_join(labels):
    if labels[0] == "GK":
        labels = [label + tail for label, tail in zip(labels, "SSSS", strict=True)] + ["AKT"]
    source = table("mutant,DMS_score", labels, [*A, 0.5][: len(labels)])
    with pytest.raises(lf.ModelError, match="--wild-type VALUE"):
        read(source)
    whole, apart = read(source, wild_type="2")[0], read(source, wild_type="none")
    assert (whole.growth_rates()[0], len(whole.mutations)) == (2, 4 + 2 * len(labels))
    assert len(apart[0].mutations) == 4 and "groups that no single change joins" in apart[1]
    with pytest.raises(lf.ModelError, match="leave out --wild-type"):
        read(table("genotype,w", SETS, A), wild_type=1)


def test_rows_under_the_table_are_skipped_with_a_notice():
    model, said = read(table("genotype,growth", SETS, A, after="blank,0.01\nSD,0.11\nMeasured in March, 2024\n"))
    assert_square(model, A)
    assert "line 6 ('blank 0.01'), 7 ('SD 0.11'), 8" in said


def test_a_transform_comes_before_the_mean():
    source = table("genotype,rep1,rep2", BITS, A, B)
    logs = read(source, transform="log(value)")[0].growth_rates()
    assert logs == pytest.approx([math.log(a * b) / 2 for a, b in zip(A, B, strict=True)], rel=1e-14)
    assert list(map(str, read(source, transform="value / 100 - 0.006")[0].growth)) == ["0", "0", "0.0015", "0.0025"]
    with pytest.raises(lf.ModelError, match=r"line 2, column rep2: at 0.1, .* not positive"):
        read(source, transform="log(value - 0.1)")


def test_means_are_exact_whatever_the_numbers():
    source = table("genotype,w", "00011", ["0.1", "1/3", "1e-60", "1e40", "0.1000000000000000000000001"])
    model = read(source)[0]
    assert model == lf.Model(
        {
            "0": "1300000000000000000000000000000000000000000000000000000000003/9" + "0" * 60,
            "1": "1" + "0" * 40 + "1000000000000000000000001/2" + "0" * 25,
        },
        model.mutations,
        {"mu": 0.05},
    )


@pytest.mark.parametrize("heads", ["R1,R2", "Rep I,Rep II", "AMP_rep1,AMP_rep2", "clone 1,clone 2"])
def test_replicates_in_columns(heads):
    assert list(map(str, read(table(f"genotype,{heads}", BITS, A, B))[0].growth)) == ["0.6", "0.6", "0.75", "0.85"]


def test_a_control_of_ones_and_doses_that_count_stay_conditions():
    assert list(read(table("genotype,no drug,AMP", BITS, ["1.00"] * 4, A))[0].conditions) == ["no drug", "AMP"]
    assert_square(read(table("cipro,00,01,10,11", [0, 1], *zip(A, B, strict=True)))[0], A, B)


def test_a_number_is_replaced_only_among_the_values():
    model = read(table("a,b,w", "0011", "0101", [1.1, 0.9, 0, 1.3]), replace={"0": 0.8})[0]
    assert_square(model, A)


@pytest.mark.parametrize(
    ("source", "notice"),
    [
        (lambda: table("genotype,w", BITS, [1, *A[1:]]), "relative fitness"),
        (lambda: table("genotype,x,y", BITS, A, [1.5, "", "", ""]), "most genotypes, 3 of 4, are left out"),
        (lambda: table("genotype,drug,w", BITS * 3, "xxxxyyyyzzzz", A + ["NA"] * 8), "most conditions, 2 of 3"),
        (lambda: table("genotype,tank,growth", BITS * 2, "11112222", A + B), "taken to number replicates"),
        (lambda: table("genotype,growth,lag", BITS, A, B), "not read as growth rates: column lag"),
    ],
)
def test_a_notice_means_doubt(source, notice):
    assert notice in read(source())[1]


def test_other_formats():
    data = {
        "genotypes": ["IC", "NR", "NC", "IR"],
        "phenotypes": [0.8, 0.9, 1.1, 1.3],
        "binary": ["10", "01", "00", "11"],
    }
    Path("t.json").write_text(json.dumps({"wildtype": "NC", "data": data | {"stdeviations": [None] * 4}}))
    pyarrow.parquet.write_table(pa.table({"genotype": BITS, "y": pa.array(A, pa.float32())}), "t.pq")
    pandas.Series(A, BITS, name="AMP").to_frame().to_parquet("frame.parquet")
    Path("t.gz").write_bytes(
        gzip.compress(
            Path(table("genotype;w", BITS, [f"{a} ± 0.1".replace(".", ",") for a in A], delimiter=";")).read_bytes()
        )
    )
    Path("t.fl").write_text("2 2\n0 0 1.1 0.02\n0 1 0.9 0.05\n1 0 0.8 0.03\n1 1 1.3 0.04\n")
    for source in ("t.json", "t.pq", "frame.parquet", "t.gz", "t.fl"):
        assert_square(read(source)[0], A)
    del data["binary"]
    Path("t.json").write_text(json.dumps({"wildtype": "NC", **data}))
    backs = [edge for edge in read("t.json", back_rate=0)[0].mutations if str(edge.rate) == "mu_back"]
    assert sorted(edge.target for edge in backs) == ["IC", "NC", "NC", "NR"]
    columns = pandas.MultiIndex.from_product([["AMP"], [0.5, 2]])
    assert_square(read(pandas.DataFrame(zip(A, B, strict=True), BITS, columns))[0], A, B)


@pytest.mark.parametrize("columns", [["drug", "Replicate"], ["Replicate", "drug"], ["Replicate"]])
def test_replicates_that_pandas_has_pivoted(columns):
    drugs = {"AMP": A, "CTX": B} if "drug" in columns else {"AMP": A}
    rows = [
        (label, drug, number, round(value + step, 2))
        for drug, values in drugs.items()
        for label, value in zip(BITS, values, strict=True)
        for number, step in ((1, -0.05), (2, 0.05))
    ]
    frame = pandas.DataFrame(rows, columns=["genotype", "drug", "Replicate", "growth"])
    model, notices = read(frame.pivot(index="genotype", columns=columns, values="growth"))
    assert_square(model, *drugs.values())
    assert notices.startswith("the table: assumed that the columns") and "in replicates" in notices
    assert {error.n for error in model.errors.values()} == {2}
