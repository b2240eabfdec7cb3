"""Mean fitness as a function to be lowered, and the test of whether a point is an optimum of it.

At an optimum the gradient is balanced by the walls that the point touches (the Karush-Kuhn-Tucker conditions). No
double lies exactly there, and where the fittest trait changes, the gradient jumps. So the test takes the gradients at
the point and at close neighbours, and asks whether some average of them is balanced (Goldstein's stationarity). It is
the same test in any units of mean fitness, of the parameters and of the constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import Protocol

import numpy as np

from loopforest.engine.errors import LoopforestError
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.optimum.region import ROUNDING, Region, nearest_sum

# How near the neighbours are, as shares of each parameter's size: what a descent aims for, and what an answer needs.
AIM, PROMISE = 1e-9, 1e-6
# The share of a gradient that may be left unbalanced.
_IMBALANCE = 1e-7


class SteadyState(Protocol):
    """What the search reads from a steady state."""

    @property
    def mean_fitness(self) -> float: ...
    @property
    def relative_error(self) -> float: ...
    @property
    def response_parameter(self) -> dict[str, float]: ...


@dataclass(frozen=True, eq=False)
class Sample:
    """The objective at a point, within `error`. A slope that does not exist is NaN."""

    point: Doubles
    value: float
    error: float
    gradient: Doubles

    def rise_to(self, other: "Sample") -> float:
        """The change in value. Where rounding hides it, the gradients still show it, by the trapezoid rule."""
        change, error = other.value - self.value, self.error + other.error
        by_gradients = np.nan_to_num((self.gradient + other.gradient) @ (other.point - self.point) / 2)
        return float(np.clip(by_gradients, change - error, change + error))


class Objective:
    """Mean fitness, or its negative to maximize. `fault` says why the first invalid model met was invalid."""

    def __init__(self, region: Region, maximize: bool, solve: Callable[[Model], SteadyState]) -> None:
        self.region, self.maximize, self._solve = region, maximize, solve
        self.fault: str | None = None
        self._cached_sample = lru_cache(maxsize=1024)(self._sample)

    def at(self, point: Doubles) -> Sample | None:
        """Sample the objective at a point, or give None if the model is not valid there."""
        return self._cached_sample(tuple(point.tolist())) if np.isfinite(point).all() else None

    def inside(self, point: Doubles) -> Sample | None:
        """Sample as `at` does, but give None also if the point breaks a constraint."""
        return self.at(point) if self.region.contains(point) else None

    def neighbours(self, sample: Sample, share: float, diagonals: bool = False) -> list[Sample]:
        """Sample a step to either side in each parameter, and with `diagonals` in each pair of them."""
        axes = np.diag(self.region.margins(sample.point, share))
        steps = list(axes)
        if diagonals:
            steps += [first + sign * second for first, second in combinations(axes, 2) for sign in (-1, 1)]
        samples = [self.at(self.region.clip(sample.point + sign * step)) for step in steps for sign in (-1, 1)]
        return [neighbour for neighbour in samples if neighbour is not None]

    def is_stationary(self, sample: Sample, share: float, diagonals: bool = False) -> bool:
        """Whether the slopes balance within a share of each parameter's size."""
        gradients = np.array([near.gradient for near in (sample, *self.neighbours(sample, share, diagonals))])
        normals = np.array([wall.normal for wall in self.region.reached_walls(sample.point, share)])
        return _can_balance(gradients, normals.reshape(-1, len(sample.point)))

    def does_as_well(self, sample: Sample, best: Sample) -> bool:
        """Whether the values differ by no more than their errors and the precision of the two points explain."""
        uncertainty = sum(
            side.error + np.nan_to_num(np.abs(side.gradient), posinf=0) @ self.region.margins(side.point, AIM)
            for side in (sample, best)
        )
        return bool(sample.value - best.value <= uncertainty)

    def _sample(self, values: tuple[float, ...]) -> Sample | None:
        point = np.array(values)
        sign = -1 if self.maximize else 1
        try:
            result = self._solve_at(point)
            gradient = self._gradient(result)
            if not np.isfinite(gradient).all():
                # A root at zero or a tie between traits has no slope, but has one just beside it.
                gradient = self._gradient(self._solve_at(self.region.just_inside(point)))
        except LoopforestError as error:
            self.fault = self.fault or str(error)
            return None
        value_error = max(result.relative_error, ROUNDING) * abs(result.mean_fitness)
        return Sample(point, sign * result.mean_fitness, value_error, sign * gradient)

    def _solve_at(self, point: Doubles) -> SteadyState:
        return self._solve(self.region.model_at(point))

    def _gradient(self, result: SteadyState) -> Doubles:
        return np.array([result.response_parameter[name] for name in self.region.names])


def _can_balance(gradients: Doubles, normals: Doubles) -> bool:
    """Whether an average of the gradients is a sum of the normals with no negative weight. Each is a row."""
    if not np.isfinite(gradients).all():
        return False
    steepest = np.abs(gradients).max(axis=0)
    if not steepest.any():
        return True
    # Each parameter is judged against its own slope. One with no slope is judged against the walls that push it.
    sloped = steepest > 0
    strengths = (np.abs(normals[:, sloped]) / steepest[sloped]).max(axis=1, keepdims=True)
    normals = normals / np.where(strengths > 0, strengths, 1)
    pushes = np.abs(normals[strengths[:, 0] > 0]).max(axis=0, initial=0)
    scales = np.where(sloped, steepest, pushes)
    forces = np.vstack([gradients, -normals]) / np.where(scales > 0, scales, 1)
    # The last row makes the weights of the gradients add up to one.
    columns = np.vstack([forces.T, np.arange(len(forces)) < len(gradients)])
    target = np.append(np.zeros(len(steepest)), 1)
    return bool(np.linalg.norm(nearest_sum(columns, target) - target) <= _IMBALANCE)
