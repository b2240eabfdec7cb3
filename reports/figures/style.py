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
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from loopforest.engine.errors import quietly
from loopforest.engine.numbers.precision import working_precision
from loopforest.reports.figures.fonts import fallback_for, notify_of_missing
from loopforest.storage.progress import track_share
from loopforest.storage.staging import format_of, staged_file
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
_MAX_PIXELS = 40e6
_MAX_PIXELS_PER_SIDE = 30_000
_DPI = 200
POINTS_PER_INCH = 72
# On a web page, a figure shrinks to no less than this share of its width.
_MIN_SCALE = 0.72
_settings_lock = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Apply our Matplotlib settings. They belong to the whole process, so threads take turns."""
    with working_precision(None), _without_glyph_warnings(), matplotlib.rc_context(_STYLE):
        yield


@contextmanager
def _without_glyph_warnings() -> Iterator[None]:
    """Silence Matplotlib's warning for each letter that it lacks, since a figure gives one notice for all."""
    with _settings_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support .* natively")
        yield


def forget_other_threads() -> None:
    """Replace the lock after a fork, since the thread that held it does not live on in the child."""
    global _settings_lock
    _settings_lock = threading.RLock()


class ShownFigure(Figure):
    """A figure that finds fonts for its names whenever it is measured or drawn, by us or later by its user."""

    _gave_notice = False

    def draw(self, renderer: RendererBase) -> None:
        missing = self._choose_fonts()
        if missing and not self._gave_notice:
            self._gave_notice = True
            notify_of_missing(missing)
        with _without_glyph_warnings():
            super().draw(renderer)

    def draw_without_rendering(self) -> None:
        """This only lays the figure out, perhaps before it has all its names, so the notice waits."""
        gave_notice = self._gave_notice
        with quietly():
            super().draw_without_rendering()
        self._gave_notice = gave_notice

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Any:
        self._choose_fonts()
        with _without_glyph_warnings():
            return super().get_tightbbox(*args, **kwargs)

    def tight_layout(self, **kwargs: Any) -> None:
        self._choose_fonts()
        with _without_glyph_warnings():
            super().tight_layout(**kwargs)

    def _choose_fonts(self) -> tuple[str, ...]:
        """Give the texts fonts that have their letters, and return the letters that no font has."""
        texts = self.findobj(Text)
        fallback = fallback_for("".join(text.get_text() for text in texts))
        if fallback.families:
            # Empty texts too, since ticks get their labels only as they are drawn.
            for text in texts:
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *fallback.families])))
        return fallback.missing

    def _repr_png_(self) -> bytes:
        """Jupyter draws a plain figure only once pyplot has been used."""
        data = io.BytesIO()
        with styled():
            self.savefig(data, format="png", dpi=110)
        return data.getvalue()


def _write(figure: Figure, file: IO[bytes], file_format: str) -> None:
    """Write a figure without a date, so that the same figure gives the same bytes."""
    width, height = figure.get_size_inches()
    undated = {"svg": dict.fromkeys(["Date", "Creator", "Format", "Type"]), "pdf": {"CreationDate": None}}
    dpi = min(_DPI, (_MAX_PIXELS / (width * height)) ** 0.5, _MAX_PIXELS_PER_SIDE / max(width, height))
    with styled():
        figure.savefig(file, format=file_format, dpi=dpi, metadata=undated.get(file_format))


@track_share("Drawing")
def save_figure(figure: Figure, path: PathLike, force: bool) -> None:
    file_format = format_of(path, FORMATS)
    with staged_file(path, force) as draft, draft.open("wb") as file:
        _write(figure, file, file_format)


def inline_svg(figure: Figure, label: str) -> Markup:
    """Write a figure for a web page. It shrinks with the window, but only while its text can be read."""
    data = io.BytesIO()
    # The reader's browser sets the text, in fonts of its own.
    with quietly():
        _write(figure, data, "svg")
    body = data.getvalue().decode()
    body = re.sub(r'<g id="[^"]*"', "<g", body[body.index("<svg ") + len("<svg ") :])
    least_width = figure.get_size_inches()[0] * POINTS_PER_INCH * _MIN_SCALE
    opening = Markup('<svg role="img" aria-label="{}" style="--least:{:.0f}pt;{}" ')
    return opening.format(label, least_width, "max-width:100%;height:auto;min-width:var(--least)") + Markup(body)
