"""Mean fitness around an optimum, over the region that the bounds and constraints allow."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loopforest.engine.errors import join_names, quietly
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.optimum.region import Constraint
from loopforest.queries.sweeps.sweep import sweep
from loopforest.queries.treatments.optimize import Optimum
from loopforest.reports.figures.plots import charts
from loopforest.reports.figures.plots.grids import grid_chart, remove_labels_at
from loopforest.reports.figures.plots.sweep_plots import SweepColumns, highest_lines
from loopforest.reports.figures.style import FAINT, INK, ORANGE, styled

# The points along each axis, by the number of axes. Each costs a solve, so larger models get few.
_POINTS = {1: 201, 2: 41}
_FEW_POINTS = {1: 15, 2: 7}
_MAX_TRAITS_FOR_MANY_POINTS = 64
# The same for the constraints, while the frame closes in on what they allow.
_POINTS_OF_A_ZOOM = 17
_MAX_ZOOMS = 12
# A range below this share of the size of its values is a single value.
_LEAST_WIDTH = 1e-7
_LEAST_ALLOWED_SHARE = 0.05
_MAX_NAMED = 4


@dataclass(frozen=True)
class _Slice:
    """A grid over one or two of the parameters, with all others at their best.

    `shown` numbers the parameters, and `scales` has their values. Arrays over the grid have an axis for each.
    """

    best: Optimum
    shown: list[int]
    scales: list[charts.Scale]

    @classmethod
    def of(cls, best: Optimum, shown: list[int], frame: Doubles, count: int) -> "_Slice":
        """`frame` has a row for each shown parameter, with the ends of its axis."""
        scales = [
            charts.Scale(best.region.names[index], np.linspace(low, high, count), bool(best.region.log[index]))
            for index, (low, high) in zip(shown, frame, strict=True)
        ]
        return cls(best, shown, scales)

    def values(self) -> dict[str, Doubles]:
        """Give the values of the shown parameters themselves, also where an axis has their logarithms."""
        region = self.best.region
        return {
            scale.label: (10**scale.values if scale.logarithmic else scale.values).clip(
                region.low[index], region.high[index]
            )
            for index, scale in zip(self.shown, self.scales, strict=True)
        }

    def rooms(self) -> dict[Constraint, Doubles]:
        """Evaluate each constraint on the shown parameters at every point. A negative room breaks it."""
        region, values = self.best.region, self.values()
        shape = [len(scale.values) for scale in self.scales]
        points = np.tile(_best_point(self.best), (math.prod(shape), 1))
        points[:, self.shown] = list(product(*values.values()))
        return {
            constraint: np.reshape([region.room(constraint, point) for point in points], shape)
            for constraint in region.constraints
            if constraint.room.names & values.keys()
        }

    def solved(self) -> SweepColumns:
        with quietly():
            return SweepColumns.from_table(sweep(self.best.model, self.values(), include="commonest"))


def _best_point(best: Optimum) -> Doubles:
    return np.array([best.parameters[name] for name in best.region.names])


def _on_axes(best: Optimum, point: Doubles, shown: list[int]) -> Doubles:
    """Give the place of a point on the axes of the shown parameters."""
    return np.where(best.region.log, charts.log10(point), point)[shown]


@styled()
def optimum_figure(best: Optimum) -> Figure:
    """Plot mean fitness over one or two parameters, with any others at their best, and star the optimum."""
    shown = _parameters_to_show(best)
    counts = _POINTS if len(best.model.traits) <= _MAX_TRAITS_FOR_MANY_POINTS else _FEW_POINTS
    grid = _Slice.of(best, shown, _frame(best, shown), counts[len(shown)])
    star = _on_axes(best, _best_point(best), shown)
    figure, key = _over_one(grid, star) if len(shown) == 1 else _over_two(grid, star)

    places = [f"{name} = {value:.4g}" for name, value in best.parameters.items()]
    at_star = ", ".join(places[index] for index in shown)
    sentences = [f"Star: the {'highest' if best.maximize else 'lowest'}, {best.mean_fitness:.6g}, at {at_star}."]
    if held := [place for index, place in enumerate(places) if index not in shown]:
        sentences.append(f"Held at the optimum: {join_names(held, _MAX_NAMED)}.")
    return charts.with_note(figure, [*sentences, *key])


def _parameters_to_show(best: Optimum) -> list[int]:
    """Choose the first two parameters, but those at a bound last, since the others may leave them no room."""
    region, point = best.region, _best_point(best)
    is_at_a_bound = np.minimum(point - region.low, region.high - point) <= region.margins(point, 1e-9)
    return sorted(np.argsort(is_at_a_bound, kind="stable")[:2].tolist())


def _frame(best: Optimum, shown: list[int]) -> Doubles:
    """Close in on the points that keep the constraints, and give the two ends of each axis.

    Each zoom lays a grid over the frame, and keeps the cells in which every constraint may hold. A parameter that is
    left with a single value gets the whole of its bounds.
    """
    region = best.region
    bounds = np.column_stack([_on_axes(best, region.low, shown), _on_axes(best, region.high, shown)])
    star = _on_axes(best, _best_point(best), shown)
    frame = bounds
    for _ in range(_MAX_ZOOMS):
        rooms = _Slice.of(best, shown, frame, _POINTS_OF_A_ZOOM).rooms()
        if not rooms:
            return bounds
        widths = np.ptp(frame, axis=1)
        cell_widths = widths / (_POINTS_OF_A_ZOOM - 1)
        cells = np.argwhere(np.all([_may_hold(*item) for item in rooms.items()], axis=0))
        corners = frame[:, 0] + np.vstack([cells, cells + 1]) * cell_widths
        if not len(corners):
            corners = np.array([star - cell_widths, star + cell_widths])
        corners = np.vstack([corners, star]).clip(*bounds.T)
        frame = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
        is_settled = np.ptp(frame, axis=1) > widths / 2
        is_single_value = np.ptp(frame, axis=1) <= _LEAST_WIDTH * np.abs(star)
        if (is_settled | is_single_value).all():
            break
    return np.where((is_settled & ~is_single_value)[:, None], frame, bounds)


def _may_hold(constraint: Constraint, room: Doubles) -> Mask:
    """Mark the cells of a grid in which a constraint holds somewhere, as far as their corners tell."""
    corners = np.array([room[corner] for corner in product([slice(-1), slice(1, None)], repeat=room.ndim)])
    has_room: Mask = corners.max(axis=0) >= 0
    return has_room & (corners.min(axis=0) <= 0) if constraint.equation else has_room


def _is_allowed(rooms: dict[Constraint, Doubles], shape: tuple[int, ...]) -> Mask:
    """Mark the points that keep the inequalities. Hardly a point of a grid meets an equation."""
    allowed = np.ones(shape, dtype=np.bool_)
    for constraint, room in rooms.items():
        if not constraint.equation:
            allowed &= room >= 0
    return allowed


def _constraint_key(rooms: dict[Constraint, Doubles]) -> list[str]:
    broken = [constraint.text for constraint, room in rooms.items() if not constraint.equation and room.min() < 0]
    return [f"Grey: ruled out by {join_names(broken, _MAX_NAMED)}."] if broken else []


def _draw_star(axes: Axes, across: float, up: float, size: float = 14) -> None:
    axes.plot(across, up, "*", color=ORANGE, mec="white", mew=0.8, ms=size, clip_on=False, zorder=5, scalex=False)


def _over_one(grid: _Slice, star: Doubles) -> tuple[Figure, list[str]]:
    # The line then passes through the optimum, even at a sharp corner.
    [x] = grid.scales
    x = x._replace(values=np.union1d(x.values, star))
    grid = replace(grid, scales=[x])
    columns, rooms = grid.solved(), grid.rooms()
    lines = highest_lines(columns.traits, columns.frequencies)
    figure = charts.course_chart(x, charts.Scale(columns.fitness_label, columns.fitness), lines)
    ruled_out = ~_is_allowed(rooms, x.values.shape)
    # The optimum itself may miss a constraint by rounding.
    ruled_out |= x.values == star[0]
    for axes in figure.axes:
        axes.fill_between(x.values, 0, 1, ruled_out, color=FAINT, lw=0, transform=axes.get_xaxis_transform())
    _draw_star(figure.axes[0], star[0], grid.best.mean_fitness)
    equations = [constraint.text for constraint in rooms if constraint.equation]
    key = [f"It must meet {join_names(equations, _MAX_NAMED)}."] if equations else []
    return figure, [*key, *_constraint_key(rooms)]


def _over_two(grid: _Slice, star: Doubles) -> tuple[Figure, list[str]]:
    x, y = grid.scales
    shape = len(x.values), len(y.values)
    columns, rooms = grid.solved(), grid.rooms()
    allowed = _is_allowed(rooms, shape)
    # A thin strip, or a point, says little without its surroundings.
    is_thin = allowed.mean() < _LEAST_ALLOWED_SHARE
    if is_thin:
        allowed[:] = True
    fitness, commonest = columns.fitness.reshape(shape), columns.commonest.reshape(shape)
    figure, key = grid_chart(
        x, y, fitness.T, commonest.T, columns.fitness_label, counted=allowed.T, optimum=grid.best.mean_fitness
    )
    axes = figure.axes[0]
    for constraint, room in rooms.items():
        _draw_constraint(axes, x, y, constraint, room.T, opacity=0.6 if is_thin else 1)
    axes.set(xlim=x.values[[0, -1]], ylim=y.values[[0, -1]])
    _draw_star(axes, *star)
    remove_labels_at(axes, star)
    _draw_star(figure.axes[1], 0.5, grid.best.mean_fitness, size=11)
    equations = [constraint.text for constraint in rooms if constraint.equation]
    line_key = [f"Red line: {join_names(equations, _MAX_NAMED)}."] if equations else []
    return figure, [*line_key, *_constraint_key(rooms), *key]


def _draw_constraint(
    axes: Axes, x: charts.Scale, y: charts.Scale, constraint: Constraint, room: Doubles, opacity: float
) -> None:
    """Draw the line of an equation, or cover what an inequality rules out."""
    # Where the room has no value, the constraint counts as broken.
    room = np.nan_to_num(room, neginf=-np.abs(room[np.isfinite(room)]).max(initial=1))
    if room.min() >= 0:
        return
    if not constraint.equation:
        axes.contourf(x.values, y.values, room, [room.min(), 0], colors=FAINT, alpha=opacity, zorder=3)
    if room.max() > 0:
        colour, width = ("red", 1.4) if constraint.equation else (INK, 0.7)
        axes.contour(x.values, y.values, room, [0], colors=colour, linewidths=width, zorder=2.9)
