"""A vertical axis from which an empty range is mostly cut out, so that the rest has more room."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.reports.figures.style import INK

# As shares of the range of all values, a gap that is worth cutting, and the least that must lie above it.
_LEAST_GAP = 0.35
_LEAST_REST = 0.05
# What is left of the gap, as a share of the range of the values outside it.
_KEPT_GAP = 0.22


def cut_gap_below(axes: Axes, heights: Doubles, matters: Mask) -> None:
    """Shorten the widest gap in the heights, if it is wide and everything that `matters` lies above it."""
    ordered = np.sort(heights)
    if np.count_nonzero(matters) < 2:
        return
    widest = int(np.diff(ordered).argmax())
    bottom, top = ordered[widest : widest + 2]
    gap, span = top - bottom, np.ptp(ordered)
    if gap <= _LEAST_GAP * span or ordered[-1] - top < _LEAST_REST * span or (heights[matters] < top).any():
        return
    # The scale stays even for a little way past the values on either side, so that each side can have a tick.
    margin = _KEPT_GAP * (span - gap) / 3
    low, high = bottom + margin, top - margin
    removed = high - low - margin

    def shorten(values: Doubles) -> Doubles:
        return np.asarray(values - np.interp(values, [low, high], [0, removed]))

    def restore(values: Doubles) -> Doubles:
        return np.asarray(values + np.interp(values, [low, low + margin], [0, removed]))

    axes.set_yscale("function", functions=(shorten, restore))
    ends = ordered[0] - margin, ordered[-1] + margin
    ticks = np.array(MaxNLocator(round(8 * span / (span - gap)), steps=[1, 2, 5, 10]).tick_values(*ends))
    axes.set_yticks(ticks[((ticks <= low) | (ticks >= high)) & (ticks >= ends[0]) & (ticks <= ends[1])])
    middle = (low + high) / 2
    axes.axhspan(low, high, color="#f4f6f8", linewidth=0, zorder=0)
    box = {"facecolor": "white", "edgecolor": "none", "pad": 0}
    axes.figure.text(
        0,
        middle,
        "≈",
        transform=axes.get_yaxis_transform(),
        size=13,
        color=INK,
        bbox=box,
        ha="center",
        va="center",
        in_layout=False,
    )
