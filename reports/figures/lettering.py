"""Measure names, break long ones into lines, and find room for them among dots. Lengths are in points."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from loopforest.engine.numerics.balls import Doubles

FONT_SIZE, LINE_HEIGHT = 9, 11
_BREAKS = (r"(?<=[+;:|])|(?<=, )", r"(?<= )", r"(?<=.)(?=.)")
_LONGEST_WORD = 36
_DOT = 4.5
_WAYS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


@lru_cache(maxsize=4096)
def text_width(text: str, size: float = FONT_SIZE) -> float:
    """Of the longest line."""
    font = FontProperties(size=size)
    return max(float(TextToPath().get_text_width_height_descent(line, font, False)[0]) for line in text.split("\n"))


def text_height(text: str) -> float:
    return LINE_HEIGHT * (1 + text.count("\n"))


def wrapped(name: str, width: float) -> str:
    """Broken between mutations if that is enough, else between words. Only very long words are broken."""
    lines = [""]
    for piece in _pieces(name, width, _BREAKS):
        if lines[-1].strip() and text_width((lines[-1] + piece).strip()) > width:
            lines.append("")
        lines[-1] += piece
    return name if len(lines) == 1 else "\n".join(map(str.strip, lines))


def _pieces(text: str, width: float, breaks: Sequence[str]) -> Iterator[str]:
    # A piece that is a little too wide reads better whole.
    word = len(breaks) == 1 and len(text) <= _LONGEST_WORD
    if word or not breaks or text_width(text.strip()) <= 1.25 * width:
        yield text
        return
    for piece in re.split(breaks[0], text):
        yield from _pieces(piece, width, breaks[1:])


def label_offsets(dots: Doubles, named: Sequence[int], sizes: Doubles) -> Doubles:
    """From each `named` dot to the centre of its label, on the side where that hides least. The first choose first."""
    centres, halves = dots, np.full(dots.shape, _DOT)
    found = np.zeros((len(named), 2))
    for number, (dot, half) in enumerate(zip(named, sizes / 2, strict=True)):
        offsets = _WAYS * (half + _DOT * np.where(_WAYS.all(axis=1), 0.75, 1.1)[:, None])
        apart = np.abs(dots[dot] + offsets[:, None] - centres)
        hidden = (half + halves - apart).clip(0).prod(axis=2)
        hidden[:, dot] = 0
        # A label that touches another dot could be taken for its.
        near = (half + halves + _DOT - apart).clip(0).prod(axis=2)
        near[:, dot] = 0
        found[number] = offsets[(10 * hidden + near).sum(axis=1).argmin()]
        centres, halves = np.vstack([centres, dots[dot] + found[number]]), np.vstack([halves, half])
    return found
