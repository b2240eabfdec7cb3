import pytest
from sample_tables import edges, growth, saved

import loopforest as lf


def test_edges_with_growth_rates():
    saved("rate,to,from\n1,01,00\n2/3,00,01\n", "edges.csv")
    for source in (saved("0,1.5\n1,2\n"), saved("00,01\n1.5,2\n", "across.csv"), {"00": 1.5, "01": 2}):
        model = lf.read_edges("edges.csv", growth=source)
        assert (growth(model), edges(model)) == ({"00": 1.5, "01": 2}, {("00", "01"): 1, ("01", "00"): 2 / 3})


@pytest.mark.parametrize(
    "content",
    [
        '"","from","to","rate"\n"1","a","b",0.2\n"2","b","a",0.1\n',
        '"from" "to" "rate"\n"1" "a" "b" 0.2\n"2" "b" "a" 0.1\n',
        "0,1,2\na,b,0.2\nb,a,0.1\n",
        ",0,1,2\n0,a,b,0.2\n1,b,a,0.1\n",
    ],
)
def test_edges_as_r_and_pandas_write_them(content):
    rates = saved('"","trait","growth"\n"1","a",1\n"2","b",2\n', "growth.csv")
    model = lf.read_edges(saved(content), growth=rates)
    assert (growth(model), edges(model)) == ({"a": 1, "b": 2}, {("a", "b"): 0.2, ("b", "a"): 0.1})


@pytest.mark.parametrize(
    "content",
    [
        "from;to;rate\na;b;0,2\nb;a;0,1\n",
        "a b 0,2\nb a 0,1\n",
        "to_state,from_state,mutation rate\nb,a,0.2\na,b,0.1\n",
        "descendant,ancestor,k (1/s),sd\nb,a,0.2,0.01\na,b,0.1,0.01\n",
        "node1,node2,x\na,b,0.2 ± 0.01\nb,a,0.1\n",
        "x,target,y\na,b,0.2\nb,a,0.1\n",
    ],
)
def test_an_edge_list_never_runs_backwards(content):
    assert edges(lf.read_edges(saved(content))) == {("a", "b"): 0.2, ("b", "a"): 0.1}


@pytest.mark.usefixtures("flags")
def test_edge_lists_in_doubt():
    source = saved("becomes,was,rate\nb,a,0.2\nA,b,0.1\n")
    with pytest.raises(lf.ModelError, match="--from-column 'becomes' or --from-column 'was'"):
        lf.read_edges(source)
    with pytest.warns(lf.Notice, match="a and A differ only by case"):
        assert edges(lf.read_edges(source, from_column="was")) == {("a", "b"): 0.2, ("b", "A"): 0.1}
    with pytest.raises(lf.ModelError, match="rate, back rate all hold rates"):
        lf.read_edges(saved("from,to,rate,back rate\na,b,0.2,0.1\n"))


@pytest.mark.parametrize(
    "content",
    [
        "se,growth rate,trait\n0.1,1,a\n0.2,2,b\n",
        "plate,trait,se,fitness\n7,a,0.1,1\n7,b,0.2,2\n",
        "var,growth,se\na,1,0.1\nb,2,0.2\n",
        "trait,growth rate,se\n,1/h,(h^-1)\na,1,0.1\nb,2,0.2\n",
    ],
)
def test_growth_rates_in_any_order_of_columns_or_under_units(content):
    model = lf.read_edges(saved("from,to,rate\n,,per hour\na,b,0.2\nb,a,0.1\n"), growth=saved(content, "growth.csv"))
    assert (growth(model), model.errors["b"].se) == ({"a": 1, "b": 2}, 0.2)


@pytest.mark.parametrize("unit", ["x10^-7", "log10", "(log)"])
def test_a_scale_under_the_header_is_not_skipped(unit):
    with pytest.raises(lf.ModelError, match="line 2"):
        lf.read_edges(saved(f"from,to,rate\n,,{unit}\na,b,2\nb,a,1\n"))


def test_replace_is_suggested_only_for_the_table_that_it_changes():
    with pytest.raises(lf.ModelError, match="replace"):
        lf.read_edges(saved("from,to,rate\na,b,low\nb,a,1\n"))
    with pytest.raises(lf.ModelError, match=r"'low' is not a number\. Write it as 0\.5, 1e-8 or 2/3\.$"):
        lf.read_edges(saved("from,to,rate\na,b,1\n"), growth=saved("trait,growth\na,1\nb,low\n", "growth.csv"))


def test_full_width_digits():
    source = saved("from,to,rate\na,b,\uff10\uff0e\uff12\uff15\nb,a,1\n")
    assert edges(lf.read_edges(source)) == {("a", "b"): 0.25, ("b", "a"): 1}
