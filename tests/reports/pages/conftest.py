import html
import re
from pathlib import Path

import pytest
from markupsafe import Markup
from matplotlib.figure import Figure

import loopforest as lf
from loopforest.reports.figures.plots import landscapes
from loopforest.reports.pages import cycles, markup, truncations, walks


class Page(str):
    """A report's HTML, without the model file at its end."""

    @classmethod
    def read(cls, path="report.html"):
        return cls(html.unescape(Path(path).read_text(encoding="utf-8").partition('<pre id="model">')[0]))

    @property
    def findings(self):
        return re.findall(r"<li>(.*?)</li>", self)

    @property
    def headings(self):
        return re.findall(r"<h2>(.*?)</h2>", self)

    def row(self, name):
        """Give the other cells of the last row that starts with this name."""
        cells = re.findall(rf"<tr><td[^>]*>{re.escape(name)}</td>(.*?)</tr>", self)[-1]
        return re.findall(r"<td[^>]*>(.*?)</td>", cells)


@pytest.fixture
def report(monkeypatch):
    """Write a report's words. Pictures and folded formulas take most of the time, and test_report.py has them."""
    monkeypatch.setattr(markup, "inline_svg", lambda figure, label: Markup(""))
    monkeypatch.setattr(truncations, "MAX_TRAITS", 0)
    monkeypatch.setattr(truncations, "short_formula", lambda explanation: None)
    for module, name in ((landscapes, "landscape"), (walks, "plot"), (cycles, "plot")):
        monkeypatch.setattr(module, name, lambda result: Figure())

    def write(model, **options):
        return Page.read(lf.report(model, "report.html", force=True, **options))

    write.read = Page.read
    return write
