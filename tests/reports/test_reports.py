import html
import os
import re
import runpy
import shlex
import shutil
import xml.etree.ElementTree as ET
from itertools import combinations, islice
from pathlib import Path

import networkx as nx
import numpy as np
import oracles
import pytest

import loopforest as lf
from loopforest.reports.figures.layout import layout

ODD = ["<b>&_$1 $x$", "O'Neil", "β-lactam", "_</svg><script>alert(1)</script>"]


def odd_model():
    edges = [(ODD[s], ODD[t], "mu", "<i>$a$" if s else "slow") for s, t in nx.cycle_graph(4).to_directed().edges]
    conditions = {"<hr>$\\frac$": {"mu": 1}, "bad": {"mu": -1}}
    return lf.Model(dict(zip(ODD, [1, 2, 3, 5], strict=True)), edges, {"mu": 0.01}, conditions, "</title><u>name")


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def test_a_panel_for_each_forest_with_its_weight(example):
    model = example("therapy")
    chosen = list(islice(lf.forests(model), 5))
    weights = [f"weight {float(weight):.3g}" for weight in map(oracles.weigher(model), chosen)]
    figure = lf.draw(model, chosen)
    assert [text for text in texts(figure) if text.startswith("weight")] == weights
    arrowheads = [len(each.get_paths()) for each in figure.axes[0].collections[2::3]]
    assert arrowheads == [3] * 5


@pytest.mark.parametrize(
    "graph", [nx.path_graph(7), nx.star_graph(9), nx.complete_graph(9), nx.petersen_graph(), nx.empty_graph(3)]
)
def test_labels_never_overlap(graph):
    model = oracles.graph_model(graph)
    found = layout([f"a long name {trait * int(trait)}" for trait in model.traits], model.graph)
    for one, other in combinations(range(len(model.traits)), 2):
        assert (abs(found.centres[one] - found.centres[other]) > found.halves[one] + found.halves[other]).any()


def test_genotypes_stand_in_layers(example):
    model = example("tem-4-loci")
    columns = np.unique(layout(model.traits, model.graph).centres[:, 0], return_inverse=True)[1]
    assert columns.tolist() == [name.count("1") for name in model.traits]


def test_formats_and_names_as_text(cli):
    lf.save_model(odd_model(), "odd.toml")
    for name, start in (("a.png", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        cli("draw", "odd.toml", "--max-loops", "1", "--top", "2", "-o", name)
        assert Path(name).read_bytes().startswith(start)
    assert set(ODD) < {element.text for element in ET.parse("a.svg").iter()}
    assert "use .svg, .pdf, .png" in cli("draw", "odd.toml", "-o", "a.jpg", code=2).err
    assert "no forest" in cli("draw", "odd.toml", "--where", "false", "-o", "b.svg", code=2).err
    assert "Wrote" in cli("draw", "@tem-4-loci", "--trait", "0000", "--pathways", "--top", "2", "-o", "b.svg").out


def test_objects_show_themselves_in_jupyter():
    model = odd_model()
    others = [lf.simulate(model, until=1), lf.cycle(model, ["1:mu=1"]), lf.approx(model, "selection"), lf.count(model)]
    others.append(lf.uncertainty(model, errors={"mu": 1e-3}, draws=10))
    for thing in (model, next(lf.forests(model)), lf.solve(model), lf.explain(model, ODD[0]), *others):
        page = thing._repr_html_()
        assert "&lt;b&gt;&amp;_$1 $x$" in page and "<script>" not in page


@pytest.mark.parametrize("name", ["one-way", "twin-peaks", None])
def test_a_report_reproduces_itself(example, cli, name):
    model = example(name) if name else lf.Model({"-x": 1})
    page = lf.report(model, "first.html", vary={"mu": [1e-3, 0.1]} if name == "twin-peaks" else None).read_text()
    source, commands = (
        html.unescape(re.search(f'<pre id="{key}">(.*?)</pre>', page, re.S)[1]) for key in ("model", "commands")
    )
    Path("model.toml").write_text(source)
    for line in commands.splitlines():
        cli(*shlex.split(line)[1:])
    assert Path("report.html").read_text() == page


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None and not os.environ.get("LOOPFOREST_NEEDS_BROWSER"):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize("name", ["odd", "therapy", "aspergillus-5-loci"])
def test_the_report_opens_offline_and_fits_a_narrow_window(browser, example, name):
    vary = {"odd": {"mu": "1e-6:1:5:log"}, "therapy": {"a": "-1:9:6", "b": "0:9:5"}}.get(name)
    path = lf.report(odd_model() if name == "odd" else example(name), "report.html", vary=vary, top=2).absolute()
    page, requests, complaints = browser.new_page(viewport={"width": 375, "height": 700}), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: complaints.append(message))
    page.goto(path.as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    headings = page.locator("h2").all_text_contents()
    assert (headings[0], headings[-1]) == ("Findings", "Technical details")
    assert page.locator("script, b, u, hr").count() == 0
    if name == "odd":
        assert page.title() == "</title><u>name"
        for selector in ("td", "svg text"):
            assert {*ODD, "<hr>$\\frac$"} < set(page.locator(selector).all_text_contents())


def test_the_papers_figures():
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_figures.py"))
    for axes in (*script["mutation_dominant"]().axes, *script["selection_dominant"]().axes):
        numerical, forests, first_order = (line.get_ydata() for line in axes.lines)
        np.testing.assert_allclose(forests, numerical, rtol=1e-9)
        assert first_order[0] == pytest.approx(forests[0], rel=0.01)
    assert [axes.get_title()[-7:] for axes in script["cosines"](10).axes[:1]] == ["0.09985"]
