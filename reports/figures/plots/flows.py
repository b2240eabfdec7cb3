"""The steps of a walk as arrows, each as wide as its flow: the expected number of times that it is taken."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from loopforest.engine.models.graph import Edge
from loopforest.engine.numbers.balls import Doubles
from loopforest.reports.figures.lettering import short_exponent

FLOW_COLOUR = "#4f8fce"
# In points.
THINNEST = 0.35
_WIDEST = 6.0
_DOT_CLEARANCE = 5.5
# If a step is taken more often than this, widths go by the logarithm, or else the steps taken once would vanish.
_MAX_LINEAR_FLOW = 10
_LEAST_LOGARITHMIC_FLOW = 1e-3
# How far an arrow may bow to its right, as a share of its length, in the order tried. Two opposite steps both keep
# to their right, and so apart.
_BOWS = (0, 0.12, -0.12, 0.24, -0.24)
_BOWS_OF_A_PAIR = (0.1, 0.2, 0.3)
_ROOM_TO_PASS = 9
_POINTS_PER_CURVE = 40


@dataclass(frozen=True)
class WidthScale:
    """Turns flows into widths. The `greatest` finite flow is the widest."""

    greatest: float

    @classmethod
    def of(cls, flows: Doubles) -> "WidthScale":
        greatest = float(flows[np.isfinite(flows)].max(initial=0))
        return cls(greatest or 1.0)

    @property
    def is_logarithmic(self) -> bool:
        return self.greatest > _MAX_LINEAR_FLOW

    def width(self, flow: float) -> float:
        if math.isinf(flow):
            return _WIDEST / 4
        share = flow / self.greatest
        if self.is_logarithmic:
            least = math.log(_LEAST_LOGARITHMIC_FLOW)
            share = (math.log(max(flow, _LEAST_LOGARITHMIC_FLOW)) - least) / (math.log(self.greatest) - least)
        return max(THINNEST, _WIDEST * share)

    def samples(self) -> list[float]:
        """Choose a few round flows for a legend."""
        if self.is_logarithmic:
            power = math.floor(math.log10(self.greatest))
            return sorted({1.0, 10.0 ** (power // 2), 10.0**power})
        rounded = float(f"{self.greatest:.1g}")
        return [rounded / 10, rounded / 2, rounded]


def curve(ends: Doubles, bow: float) -> Doubles:
    """Give points along the parabola that Matplotlib draws between two ends."""
    tail, tip = ends
    along = tip - tail
    progress = np.linspace(0, 1, _POINTS_PER_CURVE)[:, None]
    return np.asarray(tail + progress * along + 2 * progress * (1 - progress) * bow * np.array([along[1], -along[0]]))


def clear_bow(dots: Doubles, step: Edge, *, paired: bool) -> float:
    """Find the least bow with which an arrow misses all other dots, or else the one that stays farthest from them."""
    others = np.delete(dots, step, axis=0)

    def room(bow: float) -> float:
        gaps = np.linalg.norm(curve(dots[list(step)], bow)[:, None] - others, axis=2)
        return float(gaps.min(initial=_ROOM_TO_PASS))

    return max(_BOWS_OF_A_PAIR if paired else _BOWS, key=room)


def draw_step(axes: Axes, ends: Doubles, flow: float, scale: WidthScale, colour: str, bow: float) -> None:
    """Draw an arrow between two points. An infinite flow is dashed."""
    width = scale.width(flow)
    shape = f"simple,head_length={4 + 1.1 * width},head_width={3 + 1.7 * width},tail_width={width}"
    arrow = FancyArrowPatch(
        tuple(ends[0]),
        tuple(ends[1]),
        arrowstyle=shape,
        connectionstyle=f"arc3,rad={bow}",
        shrinkA=_DOT_CLEARANCE,
        shrinkB=_DOT_CLEARANCE,
        color=colour,
        linewidth=0,
        alpha=0.5 if width <= THINNEST else 0.85,
        zorder=2,
        in_layout=False,
    )
    if math.isinf(flow):
        arrow.set_arrowstyle("-|>", head_length=5, head_width=2)
        arrow.set(linewidth=width, linestyle=(0, (2, 1.2)))
    # The dots have set the limits already, which `add_patch` would work out again for each arrow.
    axes.add_artist(arrow)


def width_legend(scale: WidthScale, *, as_chances: bool) -> dict[str, Line2D]:
    entries = {}
    for flow in scale.samples():
        text = f"{100 * flow:.3g}%" if as_chances else f"{flow:.3g}×"
        entries[short_exponent(text)] = Line2D([], [], color=FLOW_COLOUR, lw=scale.width(flow), solid_capstyle="butt")
    return entries


def dashed_sample() -> Line2D:
    return Line2D([], [], color=FLOW_COLOUR, linewidth=_WIDEST / 4, linestyle=(0, (2, 1.2)))
