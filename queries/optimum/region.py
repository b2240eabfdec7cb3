"""The bounds and constraints on parameters, and which points keep them.

A point is an array of the varied parameters. Every tolerance is a share of the point's own `sizes`, never of the
bounds, so wide bounds do not loosen it.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopforest.engine.errors import QueryError, unknown_name
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.calculus import derivative
from loopforest.engine.models.checks import checked_mapping, constant_value
from loopforest.engine.models.expression import Node, Rate, parse
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.options import Option

Bounds = Mapping[str, str | tuple[Rate, Rate]]
ROUNDING = 1e-15
_RELATION = re.compile(r"(<=|>=|==|=|<|>|≤|≥)")
# Positive bounds that differ by more than this factor are spread by their logarithms.
_LOG_RATIO = 1e3
_MAX_NEWTON_STEPS = 60
# Zero has no size of its own, so a parameter that can be zero counts as this large, or less in a range below 1.
_SIZE_OF_ZERO = 1e-15


@dataclass(frozen=True)
class Constraint:
    """An equation holds where the expression `room` is zero, and an inequality where it is zero or more."""

    text: str
    room: Node
    equation: bool


@dataclass(frozen=True)
class Wall:
    """A bound or one side of a constraint, seen from a point: the room that is left, and the gradient of that."""

    text: str
    room: float
    normal: Doubles

    def is_reached(self, margins: Doubles) -> bool:
        """Whether moving each parameter by its margin could use up the room."""
        return self.room < math.inf and bool(self.room <= np.abs(self.normal) @ margins)

    def is_crossed(self, margins: Doubles) -> bool:
        """Whether moving each parameter by its margin could not make up for the room that is missing."""
        return self.room == -math.inf or bool(self.room < -np.abs(self.normal) @ margins)


class Region:
    """The points that keep the bounds and the constraints.

    `log` marks the parameters whose bounds span decades, and so are spread by their logarithms.
    """

    def __init__(self, model: Model, vary: Bounds, subject_to: Iterable[str]) -> None:
        bounds_by_name = checked_mapping(vary, "vary")
        self.model, self.names = model, list(bounds_by_name)
        self.low, self.high = np.array([_read_bounds(model, name, bounds) for name, bounds in bounds_by_name.items()]).T
        self.widths = self.high - self.low
        self.log = (self.low > 0) & (self.high > _LOG_RATIO * self.low)
        nearest_zero = np.abs(self.clip(np.zeros(len(self.names))))
        self.least_sizes = np.where(nearest_zero > 0, nearest_zero, _SIZE_OF_ZERO * self.widths.clip(max=1))
        texts = [subject_to] if isinstance(subject_to, str) else subject_to
        self.constraints = [constraint for text in texts for constraint in _read_constraints(model, text)]
        self._derivatives = {
            constraint: [derivative(constraint.room, name) for name in self.names] for constraint in self.constraints
        }

    def parameters(self, point: Doubles) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def model_at(self, point: Doubles) -> Model:
        return self.model.at(self.parameters(point))

    def clip(self, point: Doubles) -> Doubles:
        return np.asarray(point.clip(self.low, self.high))

    def sizes(self, point: Doubles) -> Doubles:
        return np.asarray(np.maximum(np.abs(point), self.least_sizes))

    def margins(self, point: Doubles, share: float) -> Doubles:
        """A share of each parameter's size, or of its range if that is less, but no less than rounding."""
        sizes = self.sizes(point)
        return np.asarray(np.maximum(share * np.minimum(sizes, self.widths), ROUNDING * sizes))

    def spread(self, shares: Doubles) -> Doubles:
        """The point that lies these shares of the way from the lower bounds to the upper ones."""
        point = self.low + self.widths * shares
        point[self.log] = self.low[self.log] ** (1 - shares[self.log]) * self.high[self.log] ** shares[self.log]
        return self.clip(point)

    def room(self, constraint: Constraint, point: Doubles) -> float:
        """Evaluate the constraint's room. One that has no value at the point counts as broken."""
        try:
            return to_float(evaluate(constraint.room, self._settings(point)))
        except Undefined:
            return -math.inf

    def normal(self, constraint: Constraint, point: Doubles) -> Doubles:
        """The gradient of the room, or zero if it has none. A root has no slope at zero, but has one just inside."""
        for place in (point, self.just_inside(point)):
            settings = self._settings(place)
            try:
                normal = np.array([to_float(evaluate(slope, settings)) for slope in self._derivatives[constraint]])
            except Undefined:
                continue
            if np.isfinite(normal).all():
                return normal
        return np.zeros(len(point))

    def shortfall(self, point: Doubles) -> float:
        """Add up by how much the constraints are broken."""
        rooms = [(self.room(constraint, point), constraint.equation) for constraint in self.constraints]
        return sum(abs(room) for room, equation in rooms if equation or room < 0)

    def walls(self, point: Doubles) -> list[Wall]:
        """The constraints, with an equation as two walls that face each other, and then the bounds."""
        walls = []
        for constraint in self.constraints:
            wall = Wall(constraint.text, self.room(constraint, point), self.normal(constraint, point))
            walls.append(wall)
            if constraint.equation:
                walls.append(Wall(wall.text, -wall.room, -wall.normal))
        for name, value, low, high, axis in zip(
            self.names, point, self.low, self.high, np.eye(len(point)), strict=True
        ):
            walls += [Wall(f"{name} >= {low:g}", value - low, axis), Wall(f"{name} <= {high:g}", high - value, -axis)]
        return walls

    def just_inside(self, point: Doubles) -> Doubles:
        """Move each parameter a hair away from its nearer bound."""
        inwards = np.where(point - self.low < self.high - point, 1, -1)
        return self.clip(point + inwards * self.margins(point, 1e-12))

    def contains(self, point: Doubles, share: float = ROUNDING) -> bool:
        if (self.clip(point) == point).all() and self.shortfall(point) == 0:
            return True
        margins = self.margins(point, share)
        return not any(wall.is_crossed(margins) for wall in self.walls(point))

    def holds(self, parameters: Mapping[str, float]) -> bool:
        """Say whether a point of a grid lies in the region. It may carry more rounding than `contains` allows."""
        return self.contains(np.array([parameters[name] for name in self.names]), 1e-9)

    def reached_walls(self, point: Doubles, share: float) -> list[Wall]:
        margins = self.margins(point, share)
        return [wall for wall in self.walls(point) if wall.is_reached(margins)]

    def move_inside(self, point: Doubles, units: Doubles) -> Doubles | None:
        """A point of the region near this one, as measured in `units`, by Newton's method; None if that fails."""
        for _ in range(_MAX_NEWTON_STEPS):
            if self.contains(point):
                return point
            step = _shortest_step_inside(self.walls(point), units)
            if step is None:
                return None
            point = self._after_step(point, step)
        return None

    def _after_step(self, point: Doubles, step: Doubles) -> Doubles:
        """Newton's method creeps down an exponential, so a step that gains little is doubled while that helps."""
        shortfall = self.shortfall(self.clip(point + step))
        if shortfall > self.shortfall(point) / 5:
            while True:
                shortfall_if_doubled = self.shortfall(self.clip(point + 2 * step))
                if not shortfall_if_doubled < shortfall:
                    break
                step = 2 * step
                shortfall = shortfall_if_doubled
        return self.clip(point + step)

    def _settings(self, point: Doubles) -> SettingValues:
        return SettingValues(self.model.settings_at(self.parameters(point), None))


def nearest_sum(columns: Doubles, target: Doubles) -> Doubles:
    """The sum of the columns, with no negative weight, that comes nearest to `target`; zero if none is found."""
    from scipy.optimize import nnls

    try:
        return np.asarray(columns @ nnls(columns, target, maxiter=30 * columns.shape[1])[0])
    except (RuntimeError, ValueError):  # It did not converge, or a number has overflowed.
        return np.zeros(len(target))


def _shortest_step_inside(walls: list[Wall], units: Doubles) -> Doubles | None:
    """With the walls taken as planes, this is Lawson and Hanson's least distance programming."""
    normals = np.array([wall.normal * units for wall in walls])
    steepness = np.abs(normals).max(axis=1)
    shortfalls = -np.array([wall.room for wall in walls]) / steepness
    worst = np.nanmax(shortfalls)
    if not 0 < worst < math.inf:
        return None
    near = shortfalls > -1e6 * worst
    columns = np.vstack([normals[near].T / steepness[near], shortfalls[near] / worst])
    nearest = nearest_sum(columns, np.append(np.zeros(len(units)), 1))
    if not 0 < nearest[-1] < 1 - 1e-12:
        return None
    return np.asarray(nearest[:-1] / (1 - nearest[-1]) * worst * units)


def _read_bounds(model: Model, name: str, bounds: Any) -> tuple[float, float]:
    if name not in model.settings.texts:
        raise QueryError(f"vary: {unknown_name('parameter', name, model.settings.texts)}")
    ends = []
    if isinstance(bounds, str):
        ends = bounds.split(":")
    elif isinstance(bounds, Iterable):
        ends = list(bounds)
    if len(ends) != 2:
        raise QueryError(f"vary gives {name} as {bounds!r}; give its two bounds, as in {name}=0:9.")
    low, high = (to_float(constant_value(end, f"a bound of {name}")) for end in ends)
    if not low < high:
        raise QueryError(
            f"{name} is to lie between {low:g} and {high:g}, which leaves no room; put the lower bound first."
        )
    return low, high


def _read_constraints(model: Model, text: str) -> list[Constraint]:
    """Read a comparison. A chain, such as "a <= b <= c", gives a constraint for each relation in it."""
    option = Option("subject_to")
    parts = _RELATION.split(text) if isinstance(text, str) else []
    if len(parts) < 3:
        raise QueryError(f'{option} is {text!r}; compare two expressions with <=, >= or =, as in "a + b <= 1".')
    constraints = []
    for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        sides = [parse(side.strip(), f"a side of {text!r}") for side in (left, right)]
        unknown = (sides[0].tree.names | sides[1].tree.names) - model.settings.texts.keys()
        if unknown:
            raise QueryError(f"{option} is {text!r}: {unknown_name('parameter', min(unknown), model.settings.texts)}")
        more, less = sides if relation[0] in ">≥" else sides[::-1]
        room = parse(f"({more.text}) - ({less.text})", text).tree
        constraints.append(Constraint(f"{left.strip()} {relation} {right.strip()}", room, relation[0] == "="))
    return constraints
