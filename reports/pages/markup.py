"""HTML from templates that escape everything they are given."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from loopforest.engine.errors import join_names
from loopforest.reports.figures.draw import percent
from loopforest.reports.figures.lettering import short_exponent
from loopforest.reports.figures.plots.charts import WIDEST
from loopforest.reports.figures.style import inline_svg


class Exhibit(NamedTuple):
    """A figure as it stands on a page."""

    svg: Markup
    caption: str
    wide: bool  # too wide for a phone


class Table(NamedTuple):
    """The first `name_columns` hold names, and the others numbers. The `note` says how to read them."""

    header: list[str]
    rows: list[list[str]]
    name_columns: int = 1
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A part of a report. Its `findings` stand at the top of the page, and its `cautions` under the first picture."""

    title: str
    findings: Sequence[str] = ()
    text: str = ""
    pictures: Sequence[Exhibit] = ()
    tables: Sequence[Table] = ()
    cautions: Sequence[str] = ()
    # Those that compute its numbers.
    commands: Sequence[str] = ()


def exhibit(figure: Figure, caption: str) -> Exhibit:
    return Exhibit(inline_svg(figure, caption), caption, figure.get_size_inches()[0] > 1.02 * WIDEST)


def number(value: float, log10: float = math.nan, digits: int = 4) -> str:
    """Write a number, or nothing for NaN. `log10` gives the size of a value that a double cannot hold."""
    if (value == 0 or math.isinf(value)) and math.isfinite(log10):
        return f"{10 ** (log10 % 1):.{digits}g}e{math.floor(log10)}"
    if math.isnan(value):
        return ""
    # Adding zero turns -0 into 0.
    return short_exponent(f"{value + 0.0:.{digits}g}")


def chance(value: float) -> str:
    """Write a share in whole percent, but never as 0% or 100%."""
    if value > 0.995:
        return "over 99%"
    if value < 0.005:
        return "under 1%"
    return f"{value:.0%}"


def share(value: float) -> str:
    """Write a share to three digits, but as 100% only if it is exactly that."""
    return "over 99.9%" if 0.999 < value < 1 else percent(value)


def listed(items: Iterable[str], most: int = 6) -> str:
    """Join items as a sentence does: a, b and c."""
    texts = list(items)
    if not 1 < len(texts) <= most:
        return join_names(texts, most)
    return f"{', '.join(texts[:-1])} and {texts[-1]}"


def capitalized(text: str) -> str:
    """Only for text that starts with a word of ours, since the case of a name matters."""
    return text[:1].upper() + text[1:]


def _with_code(message: str) -> Markup:
    """Escape a message, and set the commands that it quotes in backticks as code."""
    return Markup(re.sub(r"(?<!\S)`([a-z]+(?: [^`]*)?)`", r"<code>\1</code>", str(escape(message))))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, share=share, with_code=_with_code)
    return environment


def render(template: str, **context: object) -> str:
    return _environment().get_template(template).render(context)
