import html
import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from odd_names import ODD, odd_model

import loopforest as lf

DRUGS = {"genotype": ["0", "1"], "AMP": [1, 3], "CTX": [1, 1.5]}


@pytest.mark.parametrize("name", ["one-way", "drugs", "life cycle", "one trait"])
def test_a_report_reproduces_itself(example, cli, name):
    options = {}
    if name == "drugs":
        model = lf.read_landscape(DRUGS, 1e-3)
        options = {"vary": {"mu": [1e-3, 0.1]}, "phases": ["1/2:AMP", "2:CTX,mu=0.01"]}
    elif name == "life cycle":
        model = lf.read_matrix([[0, 2], [0.5, 0.5]], kind="projection", source="columns")
    else:
        model = example(name) if name == "one-way" else lf.Model({"-x": 1})
    page = lf.report(model, "first.html", **options).read_text()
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


@pytest.mark.parametrize("name", ["odd", "therapy", "dhfr-3-loci", "aspergillus-5-loci"])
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
