"""Measure names, break long ones into lines, and find room for them among dots. Lengths are in points."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.fonts import fallback_for

FONT_SIZE, LINE_HEIGHT = 9, 11
_BREAKS = (r"(?<=[+;:|→])|(?<=, )", r"(?<= )", r"(?<=.)(?=.)")
_LONGEST_WORD = 36
_DOT = 4.5
_GAPS = (5.5, 15, 25, 36)
_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 70, 110, 290, 250, 20, 160, 340, 200])
_WAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@lru_cache(maxsize=4096)
def text_width(text: str, size: float = FONT_SIZE) -> float:
    """Of the longest line."""
    font = FontProperties(size=size)
    font.set_family([*font.get_family(), *fallback_for(text).families])
    return max(float(TextToPath().get_text_width_height_descent(line, font, False)[0]) for line in text.split("\n"))


def text_height(text: str) -> float:
    return LINE_HEIGHT * (1 + text.count("\n"))


def short_exponent(number: str) -> str:
    """1e-8 for 1e-08, and 1e8 for 1e+08."""
    return re.sub(r"e\+?(-?)0*", r"e\1", number)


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


def label_places(dots: Doubles, named: Sequence[int], sizes: Doubles) -> list[tuple[Doubles, bool]]:
    """For each `named` dot, the way to its label's centre, and whether that is so far that a line must join them.

    A label stands beside its dot only if no other is about as near. The first choose first.
    """
    centres, halves, found = dots, np.full(dots.shape, _DOT), []
    for dot, half in zip(named, sizes / 2, strict=True):
        # From the centre of a label to its edge, each way.
        reach = 1 / (np.abs(_WAYS) / half).max(axis=1)
        offsets = np.vstack([_WAYS * (reach + gap)[:, None] for gap in _GAPS])
        gaps = np.repeat(_GAPS, len(_WAYS))
        apart = np.abs(dots[dot] + offsets[:, None] - centres)
        hidden = (half + halves + 1 - apart).clip(0).prod(axis=2)
        hidden[:, dot] = 0
        nearness = np.linalg.norm((apart[:, : len(dots)] - half).clip(0), axis=2)
        doubtful = (np.delete(nearness, dot, axis=1) < nearness[:, [dot]] + _DOT).any(axis=1) & (gaps == _GAPS[0])
        lines = dots[dot] + np.tile(_WAYS, (len(_GAPS), 1)) * gaps[:, None] * np.linspace(0.4, 1, 4)[:, None, None]
        crossed = (np.abs(lines[:, :, None] - centres) < halves).all(axis=3).any(axis=0)
        crossed[:, dot] = False
        best = int((hidden.sum(axis=1) + 40 * doubtful + 30 * crossed.sum(axis=1) + gaps / 2).argmin())
        found.append((offsets[best], bool(gaps[best] > _GAPS[0])))
        taken = [dots[dot] + offsets[best], *lines[1:, best][: 3 * found[-1][1]]]
        centres, halves = np.vstack([centres, *taken]), np.vstack([halves, half, *[(1.5, 1.5)] * (len(taken) - 1)])
    return found
