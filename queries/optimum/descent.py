"""From one start down to a local optimum.

SciPy's SLSQP is quick where the problem is well scaled, but the scales at a start can be many decades from those at
the optimum. So it runs in rounds, each in units measured where the last one ended. Between rounds, each parameter
slides alone by bisection on the sign of its slope, which needs no scale. A round that gains nothing is tried again
within a shorter reach. The descent ends when the point is stationary, or when no reach gains anything.
"""

import math
from typing import Any

import numpy as np

from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.optimum.objective import AIM, Objective, Sample
from loopforest.queries.optimum.region import Constraint, Region

# How far a round may move each parameter, as a multiple of its size.
_REACHES = (math.inf, 0.5, 1e-2, 1e-4, 1e-6)
_MAX_ROUNDS, _MAX_STEPS, _MAX_HALVINGS = 30, 60, 60
# SLSQP needs finite numbers. In the units of a round, this is far worse than anything it aims at.
_HUGE = 1e10


def descend(objective: Objective, start: Sample) -> Sample:
    """Descend from a start that keeps the constraints, to an end that keeps them too."""
    current = start
    failures = 0
    for number in range(_MAX_ROUNDS):
        if failures == len(_REACHES) or objective.is_stationary(current, AIM):
            break
        before = current
        current = _round(objective, current, _REACHES[number % len(_REACHES)])
        # Two rounds usually suffice, and cost less than a slide.
        if number > 0 and not objective.is_stationary(current, AIM):
            for axis in range(len(current.point)):
                current = _slide(objective, current, axis)
        moved = np.abs(current.point - before.point) > objective.region.margins(before.point, AIM)
        failures = 0 if moved.any() else failures + 1
    return current


def _round(objective: Objective, start: Sample, reach: float) -> Sample:
    """Run SLSQP once. It works on the step from `start`, and on the rise in value from there."""
    from scipy.optimize import minimize

    region = objective.region
    radii = reach * region.sizes(start.point)
    low, high = region.clip(start.point - radii), region.clip(start.point + radii)
    gain, units = _scales(objective, start, low, high)
    if not (0 < gain < math.inf and (units > 0).all()):
        return start
    frame = _Frame(region, start.point, units)
    visited = [start]

    def rise(step: Doubles) -> tuple[float, Doubles]:
        sample = objective.at(frame.point(step))
        if sample is None:
            return _HUGE, np.zeros(len(step))
        visited.append(sample)
        return min(start.rise_to(sample) / gain, _HUGE), _finite(sample.gradient * units / gain)

    last_step = minimize(
        rise,
        np.zeros(len(units)),
        jac=True,
        method="SLSQP",
        bounds=list(zip(_finite((low - start.point) / units), _finite((high - start.point) / units), strict=True)),
        constraints=[frame.for_scipy(constraint) for constraint in region.constraints],
        options={"maxiter": _MAX_STEPS, "ftol": 1e-15},
    ).x
    # SLSQP may end outside the constraints, or at a worse point than one that it passed.
    last_point = region.move_inside(frame.point(last_step), units)
    last = None if last_point is None else objective.at(last_point)
    best = next(sample for sample in sorted(visited, key=start.rise_to) if region.contains(sample.point))
    if last is not None and last.value <= best.value + best.error + last.error:
        return last
    return best


def _scales(objective: Objective, start: Sample, low: Doubles, high: Doubles) -> tuple[float, Doubles]:
    """The most that one parameter promises to gain, and for each the step that changes the value by about that."""
    slopes, curvatures = np.abs(start.gradient), np.zeros(len(low))
    for neighbour in objective.neighbours(start, AIM):
        step = np.abs(neighbour.point - start.point)
        moved = step > 0
        curvatures[moved] = np.fmax(curvatures, np.abs(neighbour.gradient - start.gradient) / step)[moved]
    room_downhill = np.where(start.gradient > 0, start.point - low, high - start.point)
    gain = float((slopes * np.fmin(slopes / curvatures, room_downhill)).max())
    return gain, np.fmin(high - low, np.fmin(gain / slopes, np.sqrt(gain / curvatures)))


class _Frame:
    """Coordinates in which a point is a step from `origin`, counted in `units`."""

    def __init__(self, region: Region, origin: Doubles, units: Doubles) -> None:
        self.region, self.origin, self.units = region, origin, units

    def point(self, step: Doubles) -> Doubles:
        """A step that ends on a bound but for rounding ends exactly there."""
        move = np.nan_to_num(step) * self.units
        point = self.origin + move
        for bound in (self.region.low, self.region.high):
            point = np.where(np.abs(point - bound) <= 1e-14 * np.abs(move), bound, point)
        return self.region.clip(point)

    def for_scipy(self, constraint: Constraint) -> dict[str, Any]:
        region = self.region
        steepness = np.abs(region.normal(constraint, self.origin) * self.units).max()
        scale = max(steepness, abs(region.room(constraint, self.origin))) or 1.0
        return {
            "type": "eq" if constraint.equation else "ineq",
            "fun": lambda step: _finite(region.room(constraint, self.point(step)) / scale),
            "jac": lambda step: _finite(region.normal(constraint, self.point(step)) * self.units / scale),
        }


def _finite(numbers: Doubles | float) -> Doubles:
    return np.asarray(np.nan_to_num(numbers).clip(-_HUGE, _HUGE))


def _slide(objective: Objective, start: Sample, axis: int) -> Sample:
    """Move one parameter downhill, until its slope turns or the region ends."""
    region, uphill = objective.region, np.sign(start.gradient[axis])
    if not abs(uphill) > 0:
        return start
    margin = region.margins(start.point, AIM)[axis]
    limit = region.low[axis] if uphill > 0 else region.high[axis]

    def still_downhill(value: float) -> Sample | None:
        point = start.point.copy()
        point[axis] = value
        sample = objective.inside(point)
        if sample is None or sample.gradient[axis] * uphill < 0 or start.rise_to(sample) > 0:
            return None
        return sample

    at_bound = still_downhill(limit)
    if at_bound is not None:
        return at_bound
    best = still_downhill(start.point[axis] - uphill * margin)
    if best is None:
        return start
    for _ in range(_MAX_HALVINGS):
        if abs(limit - best.point[axis]) <= region.margins(best.point, AIM / 10)[axis]:
            break
        middle = _halfway(best.point[axis], limit, region.least_sizes[axis])
        sample = still_downhill(middle)
        if sample is None:
            limit = middle
        else:
            best = sample
    return best


def _halfway(first: float, second: float, least_size: float) -> float:
    """Find the middle, in decades while the two are far apart. Unlike a logarithm, asinh passes through zero."""
    if abs(first - second) <= min(abs(first), abs(second)):
        return (first + second) / 2
    multiples = np.nan_to_num(np.array([first, second]) / least_size)  # These can overflow.
    return float(least_size * np.sinh(np.arcsinh(multiples).mean()))
