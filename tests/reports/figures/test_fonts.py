"""Names in any script get a font that has them, or one notice. The tests make their own font, and see no other."""

import io
import warnings
from pathlib import Path

import matplotlib
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

import loopforest as lf
from loopforest.reports.figures import fonts, lettering
from loopforest.reports.figures.style import save_figure

NAMES = ["野生型", "내성", "ไทย"]
MODEL = lf.Model(dict(zip(NAMES, [1, 0.9, 0.5], strict=True)), [(NAMES[k - 1], NAMES[k], 0.01) for k in range(3)])
FIGURES = {
    "drawing": lambda: lf.draw(MODEL),
    "steady state": lambda: lf.plot(lf.solve(MODEL)),
    "legend": lambda: lf.plot(lf.simulate(MODEL, start=NAMES[0], times=[1, 2])),
    "ticks": lambda: lf.plot(lf.uncertainty(MODEL.with_errors({NAMES[0]: 0.01}), draws=100)),
}


def forget_fonts():
    for cached in (fonts._installed_fonts, fonts._family_with, lettering.text_width):
        cached.cache_clear()


@pytest.fixture
def system_fonts(monkeypatch):
    bundled = [font for font in font_manager.fontManager.ttflist if font.fname.startswith(matplotlib.get_data_path())]
    paths = []
    monkeypatch.setattr(font_manager.fontManager, "ttflist", bundled)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: paths)
    forget_fonts()
    yield paths
    forget_fonts()


def font_of_wedges(path, family):
    """Each letter of the names is a wedge, twice as wide as the font's size. Its weight is medium."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((0, 700))
    pen.lineTo((2000, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "wedge"], pen.glyph())
    builder = FontBuilder(1000)
    builder.setupGlyphOrder(list(glyphs))
    builder.setupCharacterMap(dict.fromkeys(map(ord, "".join(NAMES)), "wedge"))
    builder.setupGlyf(glyphs)
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (2000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": family, "styleName": "Medium", "psName": "Wedges"})
    builder.setupOS2(usWeightClass=500)
    builder.setupPost()
    builder.save(path)
    return str(path)


def warnings_of_saving(make):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = make()
        figure.savefig(io.BytesIO(), format="png", dpi=30, bbox_inches="tight")
        save_figure(figure, "figure.pdf", True)
    return figure, [warning for warning in caught if "font" in str(warning.message)]


@pytest.mark.parametrize("name", ["drawing", "steady state"])
def test_without_a_font_there_is_one_notice(name, system_fonts):
    _, caught = warnings_of_saving(FIGURES[name])
    assert [warning.category for warning in caught] == [lf.Notice]
    assert "No installed font has the letters" in str(caught[0].message)
    assert "and 2 more" in str(caught[0].message)


@pytest.mark.parametrize("name", ["drawing", "legend", "ticks"])
def test_a_font_that_matplotlib_has_not_listed_is_used(name, system_fonts, caplog):
    family = f"Wedges for {name}"
    Path("damaged.ttf").write_text("no font")
    system_fonts += [font_of_wedges(Path("wedges.ttf").resolve(), family), str(Path("damaged.ttf").resolve())]
    figure, caught = warnings_of_saving(FIGURES[name])
    assert caught == []
    assert "findfont" not in caplog.text
    labels = [text for text in figure.findobj(matplotlib.text.Text) if NAMES[0] in text.get_text()]
    assert {text.get_fontfamily()[-1] for text in labels} == {family}
    assert lettering.text_width(NAMES[0], 10) == pytest.approx(60, rel=0.01)


def test_a_report_without_a_font_gives_one_notice(system_fonts):
    with pytest.warns(lf.Notice) as caught:
        lf.report(MODEL, "report.html")
    assert [warning.category for warning in caught if "font" in str(warning.message)] == [lf.Notice]
