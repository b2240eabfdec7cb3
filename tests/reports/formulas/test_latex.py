import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import loopforest as lf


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
    body = "\n".join(f"\\[ {formula.latex} \\]" for formula in formulas)
    Path("all.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{amsmath}}\\begin{{document}}\n{body}\n\\end{{document}}"
    )
    process = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], capture_output=True, text=True)
    assert (process.returncode, re.findall(r"Overfull \\hbox.*", process.stdout)) == (0, [])


def test_broken_lines_keep_the_value(example):
    formula = lf.formula(example("therapy"), trait="1")
    values = {str(symbol): float(value) for symbol, value in formula.values.items()}
    sides = []
    for side in re.split(r"\\mathcal\{[ND]\} &=", formula.latex)[1:]:
        text = re.sub(r"([RM])_\{(\d),?(\d)?\}", lambda match: "_".join(filter(None, match.groups())), side)
        text = re.sub(r"\\(left|right|bigl|bigr|quad\{\}|end\{aligned\})|\\\\|&", "", text).replace(r"\lambda", "λ")
        sides.append(eval(re.sub(r"(?<=[\w)])\s+(?=[\w(])", "*", text.strip()).replace("\n", " "), {}, values))
    assert sides[0] / sides[1] == pytest.approx(lf.solve(example("therapy")).distribution[0], rel=1e-9)
