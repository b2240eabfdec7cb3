"""Chances along a sequence of conditions: the stages of a walk, and the sequences that `steer` ranks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from loopforest.engine.errors import counted, join_names
from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.walks.result import Walk
from loopforest.queries.walks.steering import Steering
from loopforest.reports.figures.lettering import FONT_SIZE, text_height, text_width, wrapped
from loopforest.reports.figures.plots.charts import WIDEST, chart
from loopforest.reports.figures.style import BLUE, INK, ORANGE, POINTS_PER_INCH, ShownFigure, styled

_MAX_TRAITS = 16
_MAX_STAGES = 13  # the start included
_MAX_SEQUENCES = 10
_MAX_NAMED_CONDITIONS = 8
_SMALL_SIZE = 8
# In points.
_NAME_WIDTH = 130
_SEQUENCE_WIDTH = 190
_HEADING_WIDTH = 60
_TITLE_WIDTH = 300
_LEAST_CELL_WIDTH = 36


def chance_text(log10_chance: float) -> str:
    """Write a chance as a percentage, or a small one as 3.2e-40. It is never rounded to all or to none."""
    if log10_chance == -math.inf:
        return "0%"
    if log10_chance < -3:
        exponent = math.floor(log10_chance)
        mantissa = round(10 ** (log10_chance - exponent), 1)
        if mantissa == 10:
            mantissa, exponent = 1, exponent + 1
        return f"{mantissa:g}e{exponent}"
    chance = 10**log10_chance
    # Chances that add up to 1 may do so only within a rounding.
    if 0.999 < chance < 1 - 1e-12:
        return ">99.9%"
    return f"{100 * chance:.{3}g}%"


def logarithms(values: Doubles) -> Doubles:
    """Take logarithms, with minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return np.log10(values)


def largest(log_values: Doubles, most: int) -> list[int]:
    """List where the largest values are, in order, leaving out those that are exactly 0."""
    positive = np.flatnonzero(log_values > -np.inf)
    return list(positive[np.argsort(-log_values[positive], kind="stable")[:most]].tolist())


def rule_text(rule: str | None, steps: int | None) -> str:
    if steps is None:
        return f"rule {rule}"
    return f"rule {rule}, at most {counted(steps, 'step')}"


@styled()
def stage_table(walk: Walk) -> Figure:
    """Show the chance of each trait at the start and after each condition, as a shaded table."""
    headings = ["start"]
    for number, stage in enumerate(walk.stages, start=1):
        headings.append(f"{number}. {stage.condition or 'as in the model'}")
    stages = _stages_to_show(len(headings))
    all_chances = [logarithms(walk.start), *(stage.log10_ends for stage in walk.stages)]
    log_chances = np.array([all_chances[stage] for stage in stages])
    traits = _traits_to_show(log_chances)
    names = [wrapped(walk.traits[trait], _NAME_WIDTH) for trait in traits]
    cells = log_chances[:, traits].T
    others = np.delete(log_chances, traits, axis=1)
    if np.isfinite(others).any():
        names.append(f"{np.isfinite(others).any(axis=0).sum():,} others")
        cells = np.vstack([cells, np.logaddexp.reduce(others * math.log(10), axis=1) / math.log(10)])

    title = f"Chance of each trait after each condition\n{rule_text(walk.rule, walk.steps)}"
    if len(stages) < len(headings):
        title += f"\n{len(headings) - len(stages):,} conditions in the middle are left out"
    return _shaded_table(names, [wrapped(headings[stage], _HEADING_WIDTH) for stage in stages], cells, title)


def _stages_to_show(count: int) -> list[int]:
    """Choose all stages, or the first and the last of too many."""
    if count <= _MAX_STAGES:
        return list(range(count))
    at_the_end = _MAX_STAGES // 2
    return [*range(_MAX_STAGES - at_the_end), *range(count - at_the_end, count)]


def _traits_to_show(log_chances: Doubles) -> list[int]:
    """Choose the traits that are ever likeliest, and put them in the order of their final chances."""
    traits = largest(log_chances.max(axis=0), _MAX_TRAITS)
    return sorted(traits, key=lambda trait: tuple(-log_chances[::-1, trait]))


def _shaded_table(names: list[str], headings: list[str], log_chances: Doubles, title: str) -> Figure:
    texts = [[chance_text(cell) if cell > -np.inf else "" for cell in row] for row in log_chances]
    widest_cell = max(text_width(text, _SMALL_SIZE) for row in texts for text in row if text)
    cell_width = 8 + max(_LEAST_CELL_WIDTH, widest_cell, *map(text_width, headings))
    width = 20 + max(map(text_width, names)) + cell_width * len(headings)
    heights = np.array([text_height(name) + 5 for name in names])
    height = 25 + heights.sum() + max(map(text_height, headings)) + 1.2 * text_height(title)
    figure, axes = chart(height / POINTS_PER_INCH, max(width, text_width(title) + 20) / POINTS_PER_INCH)

    borders = np.array([0, *heights.cumsum()])
    rows = borders[1:] - heights / 2
    columns = np.arange(len(headings))
    shades = np.where(log_chances > -np.inf, 10**log_chances, np.nan)
    # The palest shade is still told from the blank of an impossible trait.
    axes.pcolormesh(np.arange(len(headings) + 1) - 0.5, borders, shades, cmap="Blues", vmin=-0.08, vmax=1, ec="white")
    for row, column in np.argwhere(log_chances > -np.inf):
        colour = "white" if shades[row, column] > 0.6 else INK
        axes.text(column, rows[row], texts[row][column], ha="center", va="center", size=_SMALL_SIZE, color=colour)
    axes.set_xticks(columns, headings)
    axes.set_yticks(rows, names)
    axes.invert_yaxis()
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    figure.suptitle(title, size=FONT_SIZE)
    return figure


class _Bar(NamedTuple):
    name: str
    log10_chance: float
    colour: str


@styled()
def steering_chart(steering: Steering) -> Figure:
    """Plot the chance of the goal along the best sequence, above the sequences that come closest to it."""
    panels = {"Along the best sequence": _course_bars(steering), _ranking_title(steering): _ranking_bars(steering)}
    heights = [sum(text_height(bar.name) + 4 for bar in bars) for bars in panels.values()]
    label = f"chance of being at {join_names(steering.goals, 4)}"
    if len(steering.goals) > 1:
        label = f"chance of being at one of {join_names(steering.goals, 4)}"
    label = wrapped(label, _TITLE_WIDTH)
    title = rule_text(steering.rule, steering.steps)
    height = 85 + sum(heights) + sum(map(text_height, [*panels, label]))
    figure = ShownFigure(figsize=(1.15 * WIDEST, height / POINTS_PER_INCH), layout="constrained")
    all_axes = figure.subplots(2, sharex=True, height_ratios=heights)
    for axes, (heading, bars) in zip(all_axes, panels.items(), strict=True):
        _draw_bars(axes, bars)
        axes.set_title(heading, size=FONT_SIZE, loc="right")
    figure.supxlabel(f"{label}\n{title}", size=FONT_SIZE)
    return figure


def _course_bars(steering: Steering) -> list[_Bar]:
    names = ["start", *(f"{number}. {name}" for number, name in enumerate(steering.sequence, start=1))]
    if steering.last is not None:
        names.append(f"last: {steering.last}")
    # Only the final chance is known beyond the range of doubles.
    log_chances = [*logarithms(steering.course[:-1]), steering.log10_chance]
    stages = _stages_to_show(len(names))
    return [_Bar(wrapped(names[stage], _SEQUENCE_WIDTH), log_chances[stage], ORANGE) for stage in stages]


def _ranking_title(steering: Steering) -> str:
    title = "Lowest chances" if steering.minimize else "Highest chances"
    if steering.last is not None:
        title += f", each followed by {steering.last}"
    if steering.ties > 1:
        ties = f"{steering.ties:,}" if steering.ties < 10**12 else "very many"
        title += f"; {ties} tie for the best"
    return wrapped(title, _TITLE_WIDTH)


def _ranking_bars(steering: Steering) -> list[_Bar]:
    return [
        _Bar(_sequence_text(row.sequence), row.log10_chance, ORANGE if rank == 0 else BLUE)
        for rank, row in enumerate(steering.ranking[:_MAX_SEQUENCES])
    ]


def _sequence_text(sequence: Sequence[str]) -> str:
    if len(sequence) > _MAX_NAMED_CONDITIONS:
        half = _MAX_NAMED_CONDITIONS // 2
        sequence = [*sequence[:half], "…", *sequence[-half:]]
    return wrapped(" → ".join(sequence), _SEQUENCE_WIDTH)


def _draw_bars(axes: Axes, bars: list[_Bar]) -> None:
    heights = np.array([text_height(bar.name) + 4 for bar in bars])
    rows = heights.cumsum() - heights / 2
    axes.barh(rows, [10**bar.log10_chance for bar in bars], height=9, color=[bar.colour for bar in bars])
    axes.set(xlim=(0, 1), ylim=(heights.sum(), 0), xticks=[0, 0.5, 1], axisbelow=True)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_yticks(rows, [bar.name for bar in bars])
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    right = axes.secondary_yaxis("right")
    right.set_yticks(rows, [chance_text(bar.log10_chance) for bar in bars])
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)
