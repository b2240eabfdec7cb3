"""Bounds and constraints on parameters, as SciPy's optimisers take them: in a unit box, with exact gradients."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopforest.engine.errors import QueryError, unknown
from loopforest.engine.models.arithmetic import Undefined, evaluate
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.checks import constant_value, mapping
from loopforest.engine.models.expression import Node, Rate, parse
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numerics.balls import Doubles
from loopforest.engine.precision import to_float

Bounds = Mapping[str, str | tuple[Rate, Rate]]
_RELATION = re.compile(r"(<=|>=|==|=|<|>|≤|≥)")
_DECADES, SLACK = 1e3, 1e-9


@dataclass(frozen=True)
class Constraint:
    """It holds where `room` is zero, or if it is no equation, above."""

    text: str
    room: Node
    equation: bool


class Region:
    """Bounds that span decades are spread by their logarithms."""

    def __init__(self, model: Model, vary: Bounds, subject_to: Iterable[str]) -> None:
        given = mapping(vary, "vary")
        self.model, self.names = model, list(given)
        self.low, self.high = np.array([_ends(model, name, own) for name, own in given.items()]).T
        self.log = (self.low > 0) & (self.high > _DECADES * self.low)
        texts = [subject_to] if isinstance(subject_to, str) else subject_to
        self.constraints = [each for text in texts for each in _constraints(model, text)]
        self._units = [1.0] * len(self.constraints)
        for number in range(len(self.constraints)):
            size = float(np.abs(self.gradient(np.full(len(self.names), 0.5), number)).max())
            self._units[number] = size if 0 < size < math.inf else 1.0

    def values(self, point: Doubles) -> Doubles:
        point = point.clip(0, 1)
        with np.errstate(all="ignore"):
            found = np.where(
                self.log, self.low * (self.high / self.low) ** point, self.low + (self.high - self.low) * point
            )
        return np.asarray(np.where(point < 1e-14, self.low, np.where(point > 1 - 1e-14, self.high, found)))

    def parameters(self, point: Doubles) -> dict[str, float]:
        return dict(zip(self.names, self.values(point).tolist(), strict=True))

    def stretch(self, point: Doubles) -> Doubles:
        """The derivative of each parameter by its place in the box."""
        with np.errstate(all="ignore"):
            growth = self.values(point) * np.log(self.high / self.low)
        return np.asarray(np.where(self.log, growth, self.high - self.low))

    def room(self, point: Doubles, number: int) -> float:
        try:
            return to_float(evaluate(self.constraints[number].room, self._settings(point))) / self._units[number]
        except Undefined:
            return -1e6

    def gradient(self, point: Doubles, number: int) -> Doubles:
        inside = point.clip(1e-12, 1 - 1e-12)
        try:
            slopes = [
                to_float(slope(self.constraints[number].room, self._settings(inside), name)) for name in self.names
            ]
        except Undefined:
            return np.zeros(len(point))
        return np.asarray(slopes * self.stretch(inside) / self._units[number])

    def _settings(self, point: Doubles) -> SettingValues:
        return SettingValues(self.model.settings_at(self.parameters(point), None))

    def holds(self, parameters: Mapping[str, float]) -> bool:
        """For inequalities."""
        values = SettingValues(self.model.settings_at(parameters, None))
        try:
            return all(
                to_float(evaluate(own.room, values)) >= -SLACK * unit
                for own, unit in zip(self.constraints, self._units, strict=True)
            )
        except Undefined:
            return False

    def miss(self, point: Doubles) -> float:
        """How far outside the point is."""
        rooms = ((self.room(point, number), own.equation) for number, own in enumerate(self.constraints))
        return max((abs(room) if equation else max(0, -room) for room, equation in rooms), default=0)

    def for_scipy(self) -> dict[str, Any]:
        constraints = [
            {"type": "eq" if own.equation else "ineq", "fun": self.room, "jac": self.gradient, "args": (number,)}
            for number, own in enumerate(self.constraints)
        ]
        return {"bounds": [(0, 1)] * len(self.names), "constraints": constraints}

    def binding(self, point: Doubles) -> list[str]:
        found = [own.text for number, own in enumerate(self.constraints) if abs(self.room(point, number)) < 1e3 * SLACK]
        for name, place, low, high in zip(self.names, point, self.low, self.high, strict=True):
            found += [f"{name} >= {low:g}"] * int(place < 1e3 * SLACK) + [f"{name} <= {high:g}"] * int(
                place > 1 - 1e3 * SLACK
            )
        return list(dict.fromkeys(found))


def _ends(model: Model, name: str, given: Any) -> tuple[float, float]:
    if name not in model.settings.texts:
        raise QueryError(f"vary: {unknown('parameter', name, model.settings.texts)}")
    ends = given.split(":") if isinstance(given, str) else list(given) if isinstance(given, Iterable) else []
    if len(ends) != 2:
        raise QueryError(f"vary gives {name} as {given!r}; give its two bounds, as in {name}=0:9.")
    low, high = (to_float(constant_value(end, f"a bound of {name}")) for end in ends)
    if not low < high:
        raise QueryError(
            f"{name} is to lie between {low:g} and {high:g}, which leaves no room; put the lower bound first."
        )
    return low, high


def _constraints(model: Model, text: str) -> list[Constraint]:
    parts = _RELATION.split(text) if isinstance(text, str) else []
    if len(parts) < 3:
        raise QueryError(f'--subject-to is {text!r}; compare two expressions with <=, >= or =, as in "a + b <= 1".')
    found = []
    for left, relation, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        sides = [parse(side.strip(), f"a side of {text!r}") for side in (left, right)]
        for name in sorted((sides[0].tree.names | sides[1].tree.names) - model.settings.texts.keys()):
            raise QueryError(f"--subject-to is {text!r}: {unknown('parameter', name, model.settings.texts)}")
        more, less = sides if relation[0] in ">≥" else sides[::-1]
        room = parse(f"({more.text}) - ({less.text})", text).tree
        found.append(Constraint(f"{left.strip()} {relation} {right.strip()}", room, relation[0] == "="))
    return found
