"""Standard errors are kept, and a factor in a head is never lost."""

import ast
import re
import warnings

import pytest

import loopforest as lf
from loopforest.importers.scales import scale_in

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def save(tmp_path):
    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def landscape_text(heads, cells):
    return f"genotype,{heads}\n" + "".join(f"{label},{value},{cells}\n" for label, value in [("A", 1.5), ("C", 1.25)])


def suggestions(message):
    """The keyword arguments that a message suggests, in its order."""
    pairs = re.findall(r"""(\w+)=('[^']*'|"[^"]*"|\{[^}]*\})""", str(message))
    return [{name: ast.literal_eval(value)} for name, value in pairs]


def with_notices(read, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read(*args, **options), " ".join(str(notice.message) for notice in caught)


def growth_rates(model):
    return [float(rate.text) for rate in model.growth]


@pytest.mark.parametrize("head", ["Std. Error", "std.error", "StdErr", "std_err", "Standard Error", "SD of the mean"])
def test_standard_errors_by_their_heads(save, head):
    model = lf.read_landscape(save(landscape_text(f"fitness,{head}", 0.04)), 0.01)
    assert model.errors["A"].se == 0.04


def test_the_errors_of_replicates_do_not_stand_for_that_of_their_mean(save):
    table = save("seq,sigma1_uncorr,fitness,sigma\nA,0.09,1.5,0.04\nC,0.08,1.25,0.03\n")
    assert lf.read_landscape(table, 0.01, replicates=4).errors["A"].se == 0.02


def test_errors_on_a_scale_of_their_own_are_left_out(save):
    model, notices = with_notices(lf.read_landscape, save(landscape_text("fitness,se (x10^-3)", 0.4)), 0.01)
    assert not model.errors
    assert "a factor of its own" in notices


@pytest.mark.parametrize(
    ("head", "exponent"),
    [
        ("rate (x10^-7)", -7),
        ("rate ×10⁻⁷", -7),
        ("rate x 10-7", -7),
        ("rate [1e-7 per generation]", -7),
        ("rate (10^-3/h)", -3),
        ("rate*1e9", 9),
        ("fitness (x1000)", 3),
        ("X100", None),
        ("AMP x10", None),
        ("AMP (1e-3 M)", None),
        ("growth (10^5 cells)", None),
        ("rate (1/h)", None),
        ("log10 rate", None),
    ],
)
def test_factors_are_told_from_doses(head, exponent):
    scale = scale_in(head)
    assert (scale and scale.exponent) == exponent


def test_each_answer_about_a_landscape_s_factor_works(save):
    table = save("genotype,growth rate (x10^-3)\nA,3\nC,4.5\n")
    with pytest.raises(lf.ModelError, match="puts a factor") as question:
        lf.read_landscape(table, 0.01)
    answers = [with_notices(lf.read_landscape, table, 0.01, **options) for options in suggestions(question.value)]
    assert [growth_rates(model) for model, _ in answers] == [[0.003, 0.0045], [3000, 4500], [3, 4.5]]
    assert not any(notices for _, notices in answers)


def test_a_dilution_series_is_no_question(save):
    model = lf.read_landscape(save(landscape_text("AMP (10^-3),AMP (10^-4)", 0.5)), 0.01)
    assert len(model.condition_names) == 2


@pytest.mark.parametrize(
    ("read", "text", "options"),
    [
        (lf.read_edges, "from,to,rate (x10^-7)\na,b,3\nb,a,0.5\n", {}),
        (lf.read_matrix, "rate (x10^-7),a,b\na,0,3\nb,0.5,0\n", {"source": "rows"}),
    ],
)
def test_each_answer_about_the_factor_of_mutation_rates_works(save, read, text, options):
    with pytest.raises(lf.ModelError, match="puts a factor") as question:
        read(save(text), **options)
    models = [read(save(text), **options, **answer) for answer in suggestions(question.value)]
    assert [[float(rate.text) for rate in model.edges.rates] for model in models] == [[3e-7, 5e-8], [3e7, 5e6]]


def test_the_answer_about_a_growth_table_s_factor_works(save):
    edges = save("from,to,rate\na,b,3\nb,a,0.5\n")
    text = "trait,growth (x10^-2),se\na,3,0.5\nb,4,0.5\n"
    with pytest.raises(lf.ModelError, match="puts a factor") as question:
        lf.read_edges(edges, growth=save(text, "growth.csv"))
    head = re.search("change the head to '(.*?)'", str(question.value))[1]
    model = lf.read_edges(edges, growth=save(text.replace("growth (x10^-2)", head), "growth.csv"))
    assert growth_rates(model) == [0.03, 0.04]
    assert model.errors["a"].se == 0.005


def test_the_advice_on_a_leslie_matrix_works(save):
    table = save("0,2,4\n0.5,0,0\n0,0.25,0\n")
    with pytest.raises(lf.ModelError, match="Leslie"):
        lf.read_matrix(table)
    _, notices = with_notices(lf.read_matrix, table, source="columns")
    kind, source = suggestions(notices)
    model, notices = with_notices(lf.read_matrix, table, **kind, **source)
    assert (model.time, growth_rates(model), notices) == ("discrete", [0.5, 2.25, 4], "")


def test_a_life_table_is_not_taken_for_a_matrix_in_silence(save):
    rows = "\n0,0.3,0\n1,0.5,1.2\n2,0,3.5\n"
    for heads in ("age,survival,fecundity", "x,l(x),m(x)", "x,l_x,m_x"):
        with pytest.raises(lf.ModelError, match="make a life table"):
            lf.read_matrix(save(heads + rows), kind="projection", source="columns")
    table = save("Alter,Überleben,Nachkommen" + rows)
    assert "life table" in with_notices(lf.read_matrix, table, kind="projection", source="columns")[1]


def test_where_chooses_mutations_and_with_them_traits(save):
    edges = save("from,to,rate,host\na,b,3,mouse\nb,a,0.5,mouse\na,c,1,rat\n")
    growth = save("trait,growth,se\nc,9,0.9\na,1,0.1\nb,2,0.2\n", "growth.csv")
    model, notices = with_notices(lf.read_edges, edges, growth=growth, where="host = 'mouse'")
    assert (growth_rates(model), len(model.edges), model.errors["b"].se) == ([1, 2], 2, 0.2)
    assert "left out c" in notices


def test_where_leaves_out_a_row_of_a_matrix(save):
    table = save("state,a,b,c\na,0,3,1\nc,1,1,0\nb,0.5,0,1\n")
    model = lf.read_matrix(table, source="rows", where="state <> 'c'", ignore_column="c")
    assert [rate.text for rate in model.edges.rates] == ["3", "0.5"]


@pytest.mark.parametrize("count", ['"4"', "4", "[4, 4]"])
def test_gpmap_s_count_of_replicates(save, count):
    columns = '"genotypes": ["A", "C"], "phenotypes": [1.5, 1.25], "stdeviations": [0.04, 0.02]'
    model = lf.read_landscape(save(f'{{"wildtype": "A", {columns}, "n_replicates": {count}}}', "map.json"), 0.01)
    assert (model.errors["A"].se, model.errors["A"].n) == (0.02, 4)


@pytest.mark.parametrize(("kind", "se"), [("sd", 0.02), ("se", 0.04), ("variance", 0.1), ("variance-of-mean", 0.2)])
def test_the_stated_kind_of_errors_holds(save, kind, se):
    model = lf.read_landscape(save(landscape_text("fitness,sigma,n", "0.04,4")), 0.01, error_kind=kind)
    assert model.errors["A"].se == se


@pytest.mark.parametrize(("heads", "se"), [("y,y_var", 0.2), ("fitness,sigma", 0.04)])
def test_the_advice_on_an_unclear_kind_of_errors_works(save, heads, se):
    table = save(landscape_text(heads, 0.04))
    [options] = suggestions(with_notices(lf.read_landscape, table, 0.01)[1])
    model, notices = with_notices(lf.read_landscape, table, 0.01, **options)
    assert (model.errors["A"].se, notices) == (se, "")


def test_a_kind_of_errors_is_checked_and_never_dropped_in_silence(save):
    table = save("genotype,fitness\nA,1.5\nC,1.25\n")
    assert "is not used" in with_notices(lf.read_landscape, table, 0.01, error_kind="se")[1]
    with pytest.raises(lf.ModelError, match="did you mean 'variance'"):
        lf.read_landscape(table, 0.01, error_kind="varianse")
