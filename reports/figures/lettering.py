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
# A label without a line must be so much nearer to its own dot than to any other.
_RIVAL_MARGIN = 4
_POINTS_PER_LINE = 10
_LINE_HALF_SIZE = (1.5, 1.5)
# What a poor place for a label costs, in square points of covered area.
_AMBIGUITY_COST = 40
_CROSSING_COST = 30
_UNREADABLE_COST = 1e4
# A label is tried at each of these distances from the edge of its dot, in each of these directions.
_GAPS = (1.5, 9, 16, 24, 34)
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


def paragraph(sentences: Sequence[str], width: float, size: float) -> str:
    """Fill lines with whole sentences. Only one that is too long for a line is broken, between words."""
    lines: list[str] = []
    for sentence in sentences:
        for piece in [sentence] if text_width(sentence, size) <= width else sentence.split():
            if lines and text_width(f"{lines[-1]} {piece}", size) <= width:
                lines[-1] += f" {piece}"
            else:
                lines.append(wrapped(piece, 0.8 * width) if text_width(piece, size) > width else piece)
    return "\n".join(lines)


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


class LabelRoom:
    """Finds a place for one label after another, among dots and within a `frame` of two corners.

    Each label takes the cheapest of a fixed set of candidates. A candidate pays for the area that it covers, for
    obstacles that its line crosses, for its distance, and for standing without a line where another dot is about as
    near. The obstacles are boxes: all dots, the labels and lines that are already placed, and the points to
    `keep_clear`. A label that covers only those last points can still be read.
    """

    def __init__(self, dots: Doubles, radii: Doubles, frame: Doubles, keep_clear: Doubles) -> None:
        self._dots = dots
        self._radii = radii
        self._frame = frame
        self._centres = np.vstack([dots, keep_clear])
        self._half_sizes = np.vstack([np.column_stack([radii, radii]), np.full(keep_clear.shape, _LINE_HALF_SIZE)])
        self._may_be_covered = np.arange(len(self._centres)) >= len(dots)

    def place(self, dot: int, size: tuple[float, float], *, optional: bool) -> LabelPlace | None:
        """Place the label of a dot. An `optional` one gets None if there is no place where it can be read."""
        half_size = np.array(size) / 2
        # These two, like the arrays below, have a row for each candidate.
        gaps = np.repeat(_GAPS, len(_DIRECTIONS)) + self._radii[dot]
        directions = np.tile(_DIRECTIONS, (len(_GAPS), 1))
        has_line = gaps > gaps[0]
        centre_to_edge = 1 / (np.abs(directions) / half_size).max(axis=1)
        offsets = directions * (centre_to_edge + gaps)[:, None]
        centres = self._dots[dot] + offsets

        is_near = (np.abs(self._centres - self._dots[dot]) < self._half_sizes + size + gaps[-1] + 2).all(axis=1)
        is_near[dot] = False
        obstacles, half_sizes = self._centres[is_near], self._half_sizes[is_near]
        is_solid = ~self._may_be_covered[is_near]
        covered = (half_size + half_sizes + 0.5 - np.abs(centres[:, None] - obstacles)).clip(0).prod(axis=2)

        to_dots = np.linalg.norm((np.abs(centres[:, None] - self._dots) - half_size).clip(0), axis=2)
        has_rival = (np.delete(to_dots, dot, axis=1) < to_dots[:, [dot]] + _RIVAL_MARGIN).any(axis=1)
        ambiguous = has_rival & ~has_line

        # From the edge of the dot to that of the label.
        lengths = np.linspace(self._radii[dot], gaps, _POINTS_PER_LINE)
        line_points = self._dots[dot] + directions * lengths[:, :, None]
        crossed = (np.abs(line_points[:, :, None] - obstacles) < half_sizes).all(axis=3).any(axis=0)
        crossed &= has_line[:, None]

        is_outside = ((centres - half_size < self._frame[0]) | (centres + half_size > self._frame[1])).any(axis=1)
        is_unreadable = ambiguous | is_outside | ((covered > 0) | crossed)[:, is_solid].any(axis=1)
        costs = covered.sum(axis=1) + _AMBIGUITY_COST * ambiguous + _CROSSING_COST * crossed.sum(axis=1) + gaps
        # Even with a line, a label that touches another dot looks like its name.
        costs += _AMBIGUITY_COST * (has_line & (np.delete(to_dots, dot, axis=1) < 2 * _RIVAL_MARGIN).any(axis=1))
        best = int((costs + _UNREADABLE_COST * is_unreadable).argmin())
        if optional and is_unreadable[best]:
            return None
        self._add_obstacles(centres[[best]], half_size)
        if has_line[best]:
            self._add_obstacles(line_points[1:, best], np.full(2, 0.5))
        return LabelPlace(offsets[best], needs_line=bool(has_line[best]))

    def _add_obstacles(self, centres: Doubles, half_size: Doubles) -> None:
        self._centres = np.vstack([self._centres, centres])
        self._half_sizes = np.vstack([self._half_sizes, np.full(centres.shape, half_size)])
        self._may_be_covered = np.append(self._may_be_covered, np.zeros(len(centres), dtype=np.bool_))
