import pytest
from sample_tables import edges, growth, saved

import loopforest as lf


def test_the_papers_own_input(example, cli):
    saved("-2 2 0 0\n2 -9 1 5\n0 7 -7 1\n0 0 6 -6\n", "M.txt")
    expected = example("g4-selection", eps=1)
    vectors = ["1\n3\n4\n7\n", "1,3,4,7\n", "trait,R\n4,7\n1,1\n2,3\n3,4\n", "1,0,0,0\n0,3,0,0\n0,0,4,0\n0,0,0,7\n"]
    for content in vectors:
        assert (
            "from the columns"
            in cli("import", "matrix", "M.txt", "--growth", saved(content), "-o", "m.toml", "--force").err
        )
        assert (growth(lf.load_model("m.toml")), edges(lf.load_model("m.toml"))) == (growth(expected), edges(expected))


def test_a_projection_matrix_keeps_its_eigenvalue():
    model = lf.read_matrix(saved("1/3,2\n2/3,0\n"), source="columns", kind="projection")
    assert lf.solve(model).mean_fitness == pytest.approx(4 / 3, rel=1e-14)


@pytest.mark.parametrize(
    "content", ['"","A1","A2"\n"1",0.2,1.5\n"2",0.4,0.7\n', ",stage,A1,A2\n0,A1,0.2,1.5\n1,A2,0.4,0.7\n"]
)
def test_row_numbers_beside_a_matrix(content):
    model = lf.read_matrix(saved(content), source="rows", kind="projection")
    assert edges(model) == {("A1", "A2"): 1.5, ("A2", "A1"): 0.4}


@pytest.mark.parametrize("content", ["0.5\n0.2 0.7\n1.1 0.3 0.9\n\n0.25 0.25 0.3 0.2\n", "0,1,2\n0,3\n0\n"])
def test_a_triangle_is_no_matrix(content):
    with pytest.raises(lf.ModelError, match="triangle"):
        lf.read_matrix(saved(content), source="rows")


def test_rounded_probabilities_act_as_selection():
    with pytest.warns(lf.Notice, match="sum to 1 only within 0.001.*selection"):
        lf.read_matrix(saved("0.333,0.666\n0.5,0.5\n"), source="rows", kind="projection")
