"""What all figures share: colours, plain text, and the way they are saved."""

import io
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from loopforest.engine.precision import working_precision
from loopforest.storage.progress import track_share
from loopforest.storage.staging import format_of, staged
from loopforest.storage.text import PathLike

INK, BLUE, ORANGE, GREY, FAINT = "#1f2933", "#0b5cad", "#c8540a", "#9aa3ad", "#e3e7eb"
FORMATS = ("svg", "pdf", "png")

_STYLE: Any = {
    # Names are text, even with dollar signs in them, and stay text in SVG and PDF.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "svg.hashsalt": "loopforest",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": FAINT,
    "legend.frameon": False,
}
_MOST_PIXELS = 40e6
_turn = [threading.RLock()]


@contextmanager
def styled(measuring: bool = True) -> Iterator[None]:
    """Matplotlib's settings belong to the whole process, so threads take turns."""
    with working_precision(None), _turn[0], matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        if measuring:
            # Measuring a name in a script that the font lacks does no harm.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def forget_other_threads() -> None:
    _turn[0] = threading.RLock()


class ShownFigure(Figure):
    """Jupyter draws a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        with styled():
            self.savefig(data, format="png", dpi=110)
        return data.getvalue()


def _write(figure: Figure, file: IO[bytes], form: str) -> None:
    width, height = figure.get_size_inches()
    undated = {"svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]), "pdf": {"CreationDate": None}}
    dpi = min(200, (_MOST_PIXELS / (width * height)) ** 0.5, 30_000 / max(width, height))
    with styled(measuring=form == "svg"):
        figure.savefig(file, format=form, dpi=dpi, metadata=undated.get(form))


@track_share("Drawing")
def save_figure(figure: Figure, path: PathLike, force: bool) -> None:
    form = format_of(path, FORMATS)
    with staged(path, force) as draft, draft.open("wb") as file:
        _write(figure, file, form)


def inline_svg(figure: Figure, label: str) -> Markup:
    """For a web page. It shrinks with the window, but only while its text can be read."""
    data = io.BytesIO()
    _write(figure, data, "svg")
    body = data.getvalue().decode()
    body = re.sub(r'<g id="[^"]*"', "<g", body[body.index("<svg ") + len("<svg ") :])
    least = figure.get_size_inches()[0] * 72 * 0.72
    opening = Markup('<svg role="img" aria-label="{}" style="--least:{:.0f}pt;{}" ')
    return opening.format(label, least, "max-width:100%;height:auto;min-width:var(--least)") + Markup(body)
