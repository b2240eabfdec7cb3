"""Measure names, break long ones into lines, and find room for them among dots. Lengths are in points."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.fonts import fallback_for

FONT_SIZE = 9
LINE_HEIGHT = 11
# Where a name may break, best first: between mutations, between words, between letters.
_BREAKS = (r"(?<=[+;:|→])|(?<=, )", r"(?<= )", r"(?<=.)(?=.)")
_LONGEST_WORD = 36
_DOT_RADIUS = 4.5
_LINE_HALF_SIZE = (1.5, 1.5)
# What a poor place for a label costs, in square points of covered area.
_AMBIGUITY_COST = 40
_CROSSING_COST = 30
# A label is tried at each of these distances from its dot, in each of these directions.
_GAPS = (5.5, 15, 25, 36)
_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 70, 110, 290, 250, 20, 160, 340, 200])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


@lru_cache(maxsize=4096)
def text_width(text: str, size: float = FONT_SIZE) -> float:
    """Measure the longest line of a text."""
    font = FontProperties(size=size)
    font.set_family([*font.get_family(), *fallback_for(text).families])
    return max(float(TextToPath().get_text_width_height_descent(line, font, False)[0]) for line in text.split("\n"))


def text_height(text: str) -> float:
    return LINE_HEIGHT * (1 + text.count("\n"))


def short_exponent(number: str) -> str:
    """Write 1e-8 for 1e-08, and 1e8 for 1e+08."""
    return re.sub(r"e\+?(-?)0*", r"e\1", number)


def wrapped(name: str, width: float) -> str:
    """Break a name between mutations if that is enough, else between words. Only very long words are broken."""
    lines = [""]
    for piece in _pieces(name, width, _BREAKS):
        if lines[-1].strip() and text_width((lines[-1] + piece).strip()) > width:
            lines.append("")
        lines[-1] += piece
    return name if len(lines) == 1 else "\n".join(map(str.strip, lines))


def _pieces(text: str, width: float, breaks: Sequence[str]) -> Iterator[str]:
    # A piece that is a little too wide reads better whole.
    is_short_word = len(breaks) == 1 and len(text) <= _LONGEST_WORD
    if is_short_word or not breaks or text_width(text.strip()) <= 1.25 * width:
        yield text
        return
    for piece in re.split(breaks[0], text):
        yield from _pieces(piece, width, breaks[1:])


class LabelPlace(NamedTuple):
    offset: Doubles  # from the dot to the centre of its label
    needs_line: bool  # whether the label is so far away that a line must join them


def label_places(dots: Doubles, named: Sequence[int], sizes: Doubles, keep_clear: Doubles) -> list[LabelPlace]:
    """Find a place for the label of each `named` dot.

    The labels choose in turn, each the cheapest of a fixed set of candidates. A candidate pays for the area that it
    covers, for obstacles that its line crosses, for its distance, and for standing without a line where another dot is
    about as near. The obstacles are boxes: all dots, the points to `keep_clear`, and the labels and lines that are
    already placed.
    """
    centres = np.vstack([dots, keep_clear])
    half_sizes = np.vstack([np.full(dots.shape, _DOT_RADIUS), np.full(keep_clear.shape, _LINE_HALF_SIZE)])
    # These two, like the arrays in the loop, have a row for each candidate.
    gaps = np.repeat(_GAPS, len(_DIRECTIONS))
    directions = np.tile(_DIRECTIONS, (len(_GAPS), 1))
    places = []
    for dot, half_size in zip(named, sizes / 2, strict=True):
        centre_to_edge = 1 / (np.abs(directions) / half_size).max(axis=1)
        offsets = directions * (centre_to_edge + gaps)[:, None]
        separations = np.abs(dots[dot] + offsets[:, None] - centres)
        covered = (half_size + half_sizes + 1 - separations).clip(0).prod(axis=2)
        covered[:, dot] = 0

        to_dots = np.linalg.norm((separations[:, : len(dots)] - half_size).clip(0), axis=2)
        has_rival = (np.delete(to_dots, dot, axis=1) < to_dots[:, [dot]] + _DOT_RADIUS).any(axis=1)
        ambiguous = has_rival & (gaps == _GAPS[0])

        line_points = dots[dot] + directions * gaps[:, None] * np.linspace(0.4, 1, 4)[:, None, None]
        crossed = (np.abs(line_points[:, :, None] - centres) < half_sizes).all(axis=3).any(axis=0)
        crossed[:, dot] = False

        costs = covered.sum(axis=1) + _AMBIGUITY_COST * ambiguous + _CROSSING_COST * crossed.sum(axis=1) + gaps / 2
        best = int(costs.argmin())
        place = LabelPlace(offsets[best], needs_line=bool(gaps[best] > _GAPS[0]))
        places.append(place)

        centres = np.vstack([centres, dots[dot] + place.offset])
        half_sizes = np.vstack([half_sizes, half_size])
        if place.needs_line:
            points = line_points[1:, best]
            centres = np.vstack([centres, points])
            half_sizes = np.vstack([half_sizes, np.full(points.shape, _LINE_HALF_SIZE)])
    return places
