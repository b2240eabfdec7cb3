import networkx as nx
import oracles
import pytest
import sympy

import loopforest as lf


def value(formula):
    return float(formula.expression.xreplace(formula.values))


@pytest.mark.parametrize("symbols", ["generic", "parameters"])
@pytest.mark.parametrize("form", ["anchored", "theorem"])
@pytest.mark.parametrize("limits", [{}, {"max_tagged": {"slow": 1}}, {"where": "n_loops != 2"}])
def test_numbers_put_in_give_what_solve_does(example, limits, form, symbols):
    model = example("therapy", a=3)
    filter = lf.Filter(**limits)
    result = lf.solve(model, filter, form=form)
    for quantity, arguments, expected in (
        ("distribution", {"trait": "1"}, result.distribution[0]),
        ("reproductive_value", {"trait": "2"}, result.reproductive_value[1]),
        ("response_growth", {"trait": "3"}, result.response_growth[2]),
        ("response_mutation", {"trait": "1", "to": "2"}, result.response_mutation[0]),
        ("response_mutation", {"trait": "1", "to": "4"}, result.response_to_mutation("1", "4")),
        ("response_parameter", {"parameter": "eps"}, result.response_parameter["eps"]),
        ("response_parameter", {"parameter": "a"}, result.response_parameter["a"]),
    ):
        formula = lf.formula(model, quantity, filter, form=form, symbols=symbols, **arguments)
        assert value(formula) == pytest.approx(expected, rel=1e-10, abs=0), quantity


def test_two_traits_by_hand():
    formula = lf.formula(lf.Model({"a": 2, "b": 1}, [("a", "b", 1), ("b", "a", 1)]), "ratio", trait="b")
    assert formula.text == "M_2_1/(λ + M_1_2 - R_2)"
    assert formula.latex == r"\frac{\pi_{\text{b}}}{\pi_{\text{a}}} = \frac{M_{2,1}}{\lambda + M_{1,2} - R_{2}}"
    assert formula.meanings[sympy.Symbol("M_2_1")] == "rate from a to b"


def test_symbols_stay_distinct_past_ten_traits():
    model = oracles.graph_model(nx.complete_graph(12))
    filter = lf.Filter(max_edges=1)
    formula = lf.formula(model, "distribution", filter, trait="10", anchor="0")
    assert {"M_1_11", "M_11_1"} < {str(symbol) for symbol in formula.meanings}
    assert value(formula) == pytest.approx(lf.solve(model, filter, anchor="0").distribution[10], rel=1e-10)


def test_names_stay_text_in_latex():
    name = r"<b>&_$1 β\x{%"
    model = lf.Model(
        {name: "lambda * E", "O'Neil": "k_on^2"},
        [(name, "O'Neil", "mu"), ("O'Neil", name, "λ")],
        dict.fromkeys(["lambda", "E", "k_on", "mu", "λ"], 0.5),
    )
    formula = lf.formula(model, "response_growth", trait=name, symbols="parameters", form="theorem")
    assert r"\text{\textless{}b\textgreater{}\&\_\$1 \ensuremath{\beta}\textbackslash{}x\{\%}" in formula.latex
    assert r"\text{k\_on}" in formula.latex and len(formula.meanings) == 6
    assert value(formula) == pytest.approx(lf.solve(model).response_growth[0], rel=1e-10)


def test_on_the_command_line(cli):
    refusal = cli("formula", "@tem-4-loci", "--trait", "0011", "--max-terms", "30000", code=2)
    assert "such as --max-edges 2" in refusal.err
    assert "takes --trait" in cli("formula", "@therapy", code=2).err
    assert "λ - R_1" in cli("formula", "@therapy", "--trait", "2").out
    assert r"\pi_{\text{2}} &= " in cli("formula", "@therapy", "--trait", "2", "--format", "latex").out
    assert cli("formula", "@therapy", "--trait", "2", "--max-edges", "0", "--json").json["text"] == "0"


@pytest.mark.parametrize("mu", ["1e-8", "1e-50", "1e-150"])
def test_a_formula_has_the_digits_that_it_needs(mu):
    edges = [(a, b, "mu") for a, b in ("ab", "ba", "bc", "cb")]
    model = lf.Model({"a": 1, "b": 0.5, "c": 0.3}, edges, {"mu": mu})
    formula = lf.formula(model, trait="c", form="theorem")
    digits = {sympy.Symbol(name): sympy.Float(entry["digits"]) for name, entry in formula.to_dict()["symbols"].items()}
    for values in (formula.values, digits):
        assert float(formula.expression.xreplace(values)) == pytest.approx(
            lf.solve(model).distribution[2], rel=1e-12, abs=0
        )


def test_z_is_the_weight_of_all_forests(example):
    model = example("therapy")
    formula = lf.formula(model, "Z")
    exact = sum(map(oracles.weigher(model), oracles.brute_force(model)))
    assert float(formula.expression.xreplace(formula.values)) == pytest.approx(float(exact), rel=1e-14)
