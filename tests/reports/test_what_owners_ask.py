import html
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
import pytest

import loopforest as lf


def findings(model, **options):
    page = lf.report(model, "report.html", force=True, **options).read_text(encoding="utf-8")
    return [html.unescape(text) for text in re.findall(r"<li>(.*?)</li>", page)], page


def test_a_table_of_drugs_leads_with_the_best_and_how_sure():
    lf.save_model(lf.read_landscape(lf.examples()["tem-replicates"], 1e-8), "five drugs.toml")
    said, page = findings("five drugs.toml")
    assert said[0].startswith("Of the 5 conditions, AMC holds growth lowest")
    assert re.search(r"AMC is lowest in (over )?9\d% of 2,000 draws", said[1])
    assert "<h1>five drugs</h1>" in page and "Routes from 0000 to 1111" in page


def test_a_sweep_names_where_the_commonest_trait_changes():
    model = lf.Model(
        {"wild": "1 - dose", "mutant": 0.3765}, [("wild", "mutant", 1e-9), ("mutant", "wild", 1e-9)], {"dose": 0}
    )
    assert "from wild to mutant at dose = 0.62" in findings(model, vary={"dose": "0:2:4"})[0][1]


def test_responses_are_ranked_by_relative_change(example):
    said, _ = findings(example("therapy"), phases=["1:a=9,b=0", "2:a=0,b=9"], filter=lf.Filter(max_tagged={"slow": 1}))
    assert "5.507, slower than" in said[0]
    assert said[1].startswith("At a = 1, b = 1, eps = 0.001, the population settles")
    assert "keeps 68 of 84 forests" in said[2]
    assert "b is the parameter that matters most" in said[3]


def test_a_report_names_absent_genotypes():
    lf.save_model(lf.read_landscape({"genotype": ["00", "01", "11"], "growth": [1, 1.5, 2.5]}, 1e-6), "m.toml")
    page = findings("m.toml")[1]
    assert "3 of the 4 combinations of its alleles. The others (10) cannot" in page
    assert "The heaviest pathway carries 100%" in page
    assert "combinations" not in findings(oracles.cube([1, 2, 3, 4], 0.1))[1]


def test_a_life_cycle_gets_its_elasticities_and_its_order():
    """The last stage is a dead end, and the third leads back to the first."""
    matrix = np.array([[0, 0, 2.5, 0], [0.5, 0.2, 0, 0], [0, 0.4, 0.6, 0], [0, 0, 0.1, 0.7]])
    model = lf.read_matrix(matrix, kind="projection", source="columns")
    result = lf.solve(model)
    largest = max(row["elasticity"] for row in result.response_entry)
    assert f">{largest:.4g}</td></tr>" in findings(model)[1]
    slopes, peaks = (dots.get_offsets()[:, 0].tolist() for dots in lf.plot(result).axes[0].collections[1:])
    assert (slopes, peaks) == ([0, 1, 3], [2])


@pytest.mark.parametrize("loci", [7, 12])
def test_large_landscapes_get_views_that_scale(loci):
    _, page = findings(oracles.cube(np.random.default_rng(0).random(2**loci).round(4).tolist(), 1e-6))
    assert "by distance from the commonest" in page and "fittest neighbours" in page
    assert len(page) < 1_000_000


def test_the_commonest_trait_is_not_compared_with_itself(cli):
    done = cli("explain", "@tem-4-loci", "--trait", "1111")
    assert "times as frequent" not in done.out and "--anchor '0000'" in done.err


@pytest.mark.parametrize(
    "line",
    [
        "solve",
        "sweep --vary a=0:2:5 -o rows.csv",
        "sweep --vary a=-1:2:4 --vary eps=1e-6:1:3:log",
        "simulate --until 3",
        "cycle --phase 1:a=9 --phase 1:b=9",
        "optimize --vary a=0:2 --starts 1",
        "uncertainty --error a=0.1 --draws 20",
    ],
)
def test_plots(cli, line):
    command, *rest = line.split()
    cli(command, "@therapy", *rest, "--plot", "plot.svg")
    assert "</text>" in Path("plot.svg").read_text(encoding="utf-8")
    assert "--force" in cli(command, "@therapy", *rest, "--plot", "plot.svg", code=2).err


def test_a_plot_shows_the_numbers(example):
    course = lf.simulate(example("therapy"), until=3)
    lines = lf.plot(course).axes[1].lines[:4]
    np.testing.assert_allclose(sum(10 ** line.get_ydata() for line in lines), 1)
    assert len({(line.get_color(), line._dash_pattern[1] and tuple(line._dash_pattern[1])) for line in lines}) == 4


def test_weights_in_symbols(example):
    forest = lf.Forest("4", ("1", "2"), (("3", "4"),), ("3", "4"))
    assert "M₄₃ (λ−R₁) (λ−R₂)" in [
        text.get_text() for text in lf.draw(example("therapy"), [forest], symbols=True).axes[0].texts
    ]


def test_z_is_the_weight_of_all_forests(example):
    model = example("therapy")
    found = lf.formula(model, "Z")
    exact = sum(map(oracles.weigher(model), oracles.brute_force(model)))
    assert float(found.expression.xreplace(found.values)) == pytest.approx(float(exact), rel=1e-14)


@pytest.mark.skipif(not shutil.which("pdflatex") and not os.environ.get("LOOPFOREST_NEEDS_LATEX"), reason="no pdflatex")
def test_formulas_compile_and_fit_the_page(example):
    model, slow = example("therapy"), lf.Filter(max_tagged={"slow": 1})
    formulas = [
        lf.formula(model, "Z"),
        lf.formula(model, trait="1"),
        lf.formula(model, "ratio", trait="1", symbols="parameters"),
        lf.formula(model, "response_growth", slow, trait="3", form="theorem"),
        lf.formula(model, "response_mutation", slow, trait="4", to="2"),
        lf.formula(model, "response_parameter", lf.Filter(max_edges=1), parameter="eps"),
        lf.formula(example("tem-4-loci"), "ratio", lf.Filter(max_edges=1), trait="0111"),
    ]
    body = "\n".join(f"\\[ {own.latex} \\]" for own in formulas)
    Path("all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], capture_output=True, text=True)
    assert (done.returncode, re.findall(r"Overfull \\hbox.*", done.stdout)) == (0, [])


def test_broken_lines_keep_the_value(example):
    found = lf.formula(example("therapy"), trait="1")
    values = {str(symbol): float(value) for symbol, value in found.values.items()}
    sides = []
    for side in re.split(r"\\mathcal\{[ND]\} &=", found.latex)[1:]:
        text = re.sub(r"([RM])_\{(\d),?(\d)?\}", lambda own: "_".join(filter(None, own.groups())), side)
        text = re.sub(r"\\(left|right|bigl|bigr|quad\{\}|end\{aligned\})|\\\\|&", "", text).replace(r"\lambda", "λ")
        sides.append(eval(re.sub(r"(?<=[\w)])\s+(?=[\w(])", "*", text.strip()).replace("\n", " "), {}, values))
    assert sides[0] / sides[1] == pytest.approx(lf.solve(example("therapy")).distribution[0], rel=1e-9)


def test_results_as_tables(example):
    model = example("therapy")
    for result in (lf.solve(model), lf.approx(model, "selection")):
        about = result.to_dict()
        assert result.to_pandas()["distribution"].to_dict() == about["distribution"]
        rows = (
            result.to_arrow("mutation")
            .select(["from", "to", "response_mutation"])
            .rename_columns(["from", "to", "value"])
        )
        assert rows.to_pylist() == about["response_mutation"]
    with pytest.raises(lf.QueryError, match="did you mean 'mutation'"):
        lf.solve(model).to_pandas(by="mutations")


def test_pandas_wherever_a_mapping_goes(example):
    model, doses = example("therapy"), pd.Series({"a": 2.0, "b": 3.0})
    assert model.at(doses) == model.at(doses.to_dict())
    assert lf.Filter(max_tagged=pd.Series({"slow": 1})) == lf.Filter(max_tagged={"slow": 1})
    assert len(lf.sweep(model, pd.Series({"a": "0:1:3", "b": [1, 2]}))) == 6
    frame = pd.DataFrame({"duration": [1, 2], "a": [2.0, 0], "b": [3.0, 1]})
    assert lf.cycle(model, frame).growth_rate == lf.cycle(model, [(1, doses), "2:a=0,b=1"]).growth_rate
    assert lf.uncertainty(model, errors=doses / 100, draws=5).draws == 5
    assert lf.optimize(model, pd.Series({"a": (1, 2)}), starts=1).parameters == {"a": 2}


@pytest.mark.parametrize("options", [{}, {"method": "sparse"}, {"filter": lf.Filter(where="weight <> 0")}])
def test_a_sweep_names_the_commonest_trait(example, options):
    grid = {"a": [0, 9, -1]}
    rows = lf.sweep(example("therapy"), grid, include="commonest", traits=["1"], **options)
    assert rows["commonest"].to_pylist() == ["2", "4", None]
    long = lf.sweep(example("therapy"), grid, include="commonest", long=True, **options).to_pandas()
    assert long[long.quantity == "commonest"].name.tolist()[:2] == ["2", "4"]


def test_a_sweep_fits_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = cli("sweep", "@tem-4-loci", "--vary", "mu=-1,1e-8,0.1").out
    assert max(map(len, shown.splitlines())) <= 80
    assert "commonest" in shown and "distribution_1111" in shown and "invalid" in shown
