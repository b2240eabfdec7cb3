import io
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pandas
import polars
import pytest
from sample_tables import (
    LANDSCAPE,
    READERS,
    WAYS,
    edges,
    growth,
    saved,
    text,
    workbook,
)

import loopforest as lf


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("kind", READERS)
def test_every_way_of_saving_gives_the_same_model(kind, way):
    rows, read = READERS[kind]
    assert read(saved(WAYS[way](rows), "other.dat")) == read(saved(text(rows)))


@pytest.mark.parametrize("kind", READERS)
def test_frames_and_headers_in_any_case(kind):
    rows, read = READERS[kind]
    expected = read(saved(text(rows)))
    if kind == "bare":
        assert read(np.array(rows)) == read(pandas.DataFrame(rows)) == read(rows) == expected
        return
    frame = pandas.DataFrame(rows[1:], columns=rows[0])
    for source in (
        frame,
        frame.set_index(rows[0][0]),
        frame[::-1][::-1],
        polars.from_pandas(frame),
        saved(frame.to_csv()),
    ):
        if kind != "matrix" or not isinstance(source, str):
            assert read(source) == expected
    shouted = read(saved(text([[name.upper() for name in rows[0]], *rows[1:]])))
    assert (growth(shouted), shouted.mutations) == (growth(expected), expected.mutations)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_model_files_as_saved(encoding, ending):
    original = lf.examples()["therapy"].read_text().replace("Two", "Twó")
    changed = original.replace("[traits]", "[Traits]").replace("from =", "FROM\xa0=").replace("\n", ending)
    assert lf.load_model(saved(changed.encode(encoding))) == lf.load_model(saved(original))


def test_the_bundled_table_is_one_sweep(example):
    model = lf.read_landscape(lf.examples()["mira-2015"], 1e-8)
    assert (growth(model), edges(model)) == (growth(example("tem-4-loci")), edges(example("tem-4-loci")))
    table = lf.sweep(model, all_conditions=True)
    assert table["condition"].to_pylist()[::14] == ["AMP", "FEP"]
    assert table["mean_fitness"][14].as_py() == pytest.approx(3.203 - 4e-8, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("0,1\n1,2\n10,3\n11,4\n", ["00", "01", "10", "11"]),
        ("WT,1\n01,2\n10,3\n11,4\n", ["00", "01", "10", "11"]),
        ("A,W,fitness\n0,0,1\n0,1,2\n1,0,3\n1,1,4\n", ["00", "01", "10", "11"]),
        ("strain,A,B,mean,sd\nwt,0,0,1,.1\nx,0,1,2,.1\ny,1,0,3,.2\nz,1,1,4,.1\n", ["00", "01", "10", "11"]),
        ("drug,00,01,10,11\nAMP,1,2,3,4\nAM,5,6,7,8\n", ["00", "01", "10", "11"]),
        ("00,01,10,11\n1,2,3,4\n", ["00", "01", "10", "11"]),
        ("clone,0,1,10,100,11\n00,1,5,5,5,5\n01,2,6,6,6,6\n10,3,7,7,7,7\n11,4,8,8,8,8\n", ["00", "01", "10", "11"]),
        ("genotype,rep1,rep2\n00,0.5,1.5\n01,2,\n10,3,3\n11,4,4\n", ["00", "01", "10", "11"]),
        ("genotype,drug,w\n00,x,1\n00,y,9\n01,x,2\n01,y,9\n10,x,3\n10,y,9\n11,x,4\n11,y,9\n", ["00", "01", "10", "11"]),
        ("A,B,w\n-,-,1\n-,+,2\n+,-,3\n+,+,4\n", ["00", "01", "10", "11"]),
        ("A,B,w\nFALSE,FALSE,1\nFALSE,TRUE,2\nTRUE,FALSE,3\nTRUE,TRUE,4\n", ["00", "01", "10", "11"]),
        ("X,genotype,amp\n1,11,4\n2,01,2\n3,10,3\n4,00,1\n", ["00", "01", "10", "11"]),
        ("0,1\n00,1\n01,2\n10,3\n11,4\n", ["00", "01", "10", "11"]),
        ('"";"genotype";"w"\n"1";"ab";1,0\n"2";"aB";2\n"3";"Ab";3\n"4";"AB";4\n', ["ab", "aB", "Ab", "AB"]),
        ("ab 1\naB 2\nAb 3\nAB 4\n", ["ab", "aB", "Ab", "AB"]),
        ("site1,site2,w\nN,C,1\nN,R,2\nI,C,3\nI,R,4\n", ["NC", "NR", "IC", "IR"]),
        ("anc,1\nr,2\nt,3\nrt,3.5\ntr,4.5\n", ["anc", "r", "t", "rt"]),
        ("anc,1\nt,2\nw,3\nwt,4\n", ["anc", "t", "w", "wt"]),
        ("Wild type,1\nD87N,2\nS83L,3\nS83L + D87N,4\n", ["Wild type", "D87N", "S83L", "S83L + D87N"]),
        ("wt,1\nD87N,2\nS83L,3\nS83LD87N,4\n", ["wt", "D87N", "S83L", "S83LD87N"]),
        ("wt,1\ngyrA,2\nparC,3\ngyrA parC,4\n", ["wt", "gyrA", "parC", "gyrA parC"]),
    ],
)
def test_two_loci_in_many_layouts(content, names):
    model = lf.read_landscape(saved(content), 0.5)
    assert growth(model) == dict(zip(names, [1, 2, 3, 4], strict=True))
    square = [(names[s], names[t]) for s, t in nx.cycle_graph([0, 1, 3, 2]).to_directed().edges]
    assert edges(model) == dict.fromkeys(square, 0.5)


def test_what_is_left_out_or_averaged_is_named():
    with pytest.warns(lf.Notice) as notices:
        model = lf.read_landscape(saved("genotype,w\n000,1\n000,2\n000,2\n001,NA\n010,3\n110,4\n111,5\n"), 1)
    said = " ".join(str(notice.message) for notice in notices)
    assert "no value: 001" in said and "absent from the table: 011, 100, 101" in said and "3 replicates" in said
    assert str(model.growth[0]) == "5/3"


def test_back_and_locus_rates_and_alleles():
    table = {"wt": 1, "S83L": 2, "S83A": 2, "D87N": 3}
    model = lf.read_landscape(table, 1, back_rate=0, locus_rates={"d87n": 5})
    assert model.parameters == {"mu": 1, "mu_back": 0, "mu_D87": 5}
    forward = {("wt", "S83L"): 1, ("wt", "S83A"): 1, ("S83L", "S83A"): 1, ("S83A", "S83L"): 1, ("wt", "D87N"): 5}
    assert edges(model) == forward | {(mutant, "wt"): 0 for mutant in list(table)[1:]}


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        ("landscape", "genotype\tw\n0\t1,234\n1\t2\n", "may be 1234 or 1.234"),
        ("landscape", "genotype,w\n00,1\n01,oops\n11,3\n", "line 3, column w: 'oops' is not a number"),
        ("landscape", "genotype,w\nanc,inf\na,1\nb,3\n", "line 2, column w: 'inf' is not a number"),
        ("landscape", "genotype,w\n,1\na,2\nab,3\n", "can be called anc"),
        ("landscape", "name,w\ncat,1\nhorse,2\nmouse,3\n", "one change apart"),
        ("landscape", "genotype,w\n", "no row under it"),
        ("landscape", "genotype,w\n0,1,5\n1,2\n", "3 cells where the first row has 2"),
        ("landscape", "genotype,a,b\n0,1,5,2,5\n1,2,5,3,5\n", "decimal comma"),
        ("landscape --value-column fitnes", "genotype,fitness\n0,1\n1,2\n", "did you mean 'fitness'"),
        ("landscape --locus-rate 3=1", "00,1\n01,2\n", "unknown locus '3'"),
        ("landscape --back-rate -1", "00,1\n01,2\n", "--back-rate is -1"),
        ("edges", "from,to,rate\na,b,1\na,b,2\n", "line 3 is a duplicate of line 2"),
        ("edges", "from,to,rate\na,b,-1\n", "line 2: the rate is -1"),
        ("edges", "from,to,rate\na,b,1/0\n", "divides by zero"),
        ("edges", "from,to,rate\nжилищ,b,1\n".encode("cp1251"), "--encoding"),
        ("edges", b"PK\x03\x04junk", "not a readable workbook"),
        ("edges", "", "holds no table"),
        ("matrix", "0,1\n2,0\n", "--from rows"),
        ("matrix", "-1,1,0\n0,-1,1\n1,0,-1\n", "--from rows"),
        ("matrix --from columns", "-1,1\n2,-2\n", "you may mean --from rows"),
        ("matrix --from rows", "0.9,0.1\n0.2,0.8\n", "--kind projection"),
        ("matrix --from rows", "0,-1\n2,0\n", "row 1, column 2 is -1"),
        ("matrix --from rows", "0,1,0.5\n0,0,0.5\n", "must be square"),
        ("matrix --from rows", ",a,b\na,0,1\nc,1,0\n", "give both the same labels"),
    ],
)
def test_a_bad_table_gets_a_message_and_no_file(cli, arguments, content, message):
    rate = ["--mutation-rate", "1"] if arguments.startswith("landscape") else []
    assert message in cli("import", *arguments.split(), saved(content), *rate, "-o", "m.toml", code=2).err
    assert not Path("m.toml").exists()


@pytest.mark.usefixtures("flags")
def test_options_settle_what_is_in_doubt():
    table = saved("genotype\tw\n0\t1,234\n1\t2\n")
    assert [lf.read_landscape(table, 1, decimal=mark).growth_rates()[0] for mark in ".,"] == [1234, 1.234]
    assert lf.read_edges(saved("жилищ,b,1\n".encode("cp1251")), encoding="cp1251").traits == ("жилищ", "b")
    book = openpyxl.load_workbook(io.BytesIO(workbook(LANDSCAPE)))
    book.copy_worksheet(book.active)["B2"] = 7
    book.save("two.xlsx")
    with pytest.raises(lf.ModelError, match="--sheet"):
        lf.read_landscape("two.xlsx", 1)
    assert lf.read_landscape("two.xlsx", 1, sheet="sheet copy", value_column="céfo").growth_rates()[0] == 7


def test_pandas_objects_go_by_their_labels():
    rates, by_name = pandas.DataFrame([[1, -2], [-1, 2]], ["a", "b"], ["b", "a"]), pandas.Series({"b": 3, "a": 1})
    model = lf.Model.from_arrays(by_name, rates, source="columns")
    assert (growth(model), edges(model)) == ({"a": 1, "b": 3}, {("a", "b"): 2, ("b", "a"): 1})
    born = lf.Model.from_birth_death(by_name, by_name[::-1] / 2, [[0.9, 0.1], [0, 1]], source="rows", traits="ab")
    assert (growth(born), edges(born)) == ({"a": 0.5, "b": 1.5}, {("a", "b"): 0.1})
    with pytest.raises(lf.ModelError, match="rates is labelled a, b, but the traits are b, c"):
        lf.Model.from_arrays(by_name.rename({"a": "c"}), rates, source="columns")
    assert growth(lf.Model(pandas.Series({"x": "a + b"}), parameters=by_name).at(by_name * 2)) == {"x": 8}
    for start in (by_name, [3, 1]):
        assert lf.simulate(model, start, times=[0]).distribution.tolist() == [[0.75, 0.25]]


def test_replicates_numbered_as_floats():
    table = saved("genotype,replicate,growth rate\n0,1.0,1\n0,2.0,2\n1,1.0,3\n1,2.0,5\n")
    assert growth(lf.read_landscape(table, 1)) == {"0": 1.5, "1": 4}
