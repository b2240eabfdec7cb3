"""How far a filter or a measured mean fitness moves a sweep's values from the exact ones.

As in `solve`, a value whose exact one is zero has no relative difference, and is left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from loopforest.engine.errors import QueryError
from loopforest.engine.numbers.balls import Doubles, FloatBalls
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.engine.options import Option
from loopforest.queries.analyses.control import Control
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.points import CONDITION, PointColumns

_LARGE_ERROR = 0.01
# A truncation error that is known to this share of itself is not worth a higher precision.
_SHARE_IN_DOUBT = 1e-8


def batch_truncation_errors(values: FloatBalls, exact: FloatBalls, tolerance: float) -> Doubles:
    """Find the largest relative difference of each point (a column), or NaN if `exact` is too rough to tell it."""
    is_zero = ~exact.nonzero()
    with np.errstate(all="ignore"):
        ratios = np.where(is_zero, 1.0, values.mid / exact.mid)
        errors = np.abs(ratios - 1).max(axis=0)
        roughness = np.where(is_zero, 0.0, exact.relative_error())
        error_bounds = (np.abs(ratios) * roughness).max(axis=0)
    has_digits = (is_zero | ((np.abs(exact.mid) >= SMALLEST_NORMAL) & (roughness < 0.5))).all(axis=0)
    is_known = has_digits & (error_bounds <= np.maximum(tolerance, _SHARE_IN_DOUBT * errors))
    return np.where(is_known, errors, np.nan)


def point_truncation_error(plan: SweepPlan, state: SteadyState, control: Control | None) -> float:
    """Find the largest relative difference at one point, or NaN if its exact values are out of reach."""
    if state.question.is_exact:
        return 0.0
    try:
        exact = SteadyState(state.question.unfiltered(), None, plan.pairs, plan.responding)
    except QueryError:
        return math.nan
    errors = [] if control is None else _direction_errors(control, plan.maximize)
    rounded, exact_rounded = state.answer.rounded, exact.answer.rounded
    # Balls keep the ratio of two values that doubles would both give as 0.
    with working_precision(LADDER[0]):
        for name in plan.compared_quantities:
            if name == "direction":
                continue
            values = plan.select_shown(name, rounded.balls[name].midpoints().values[:, 0])
            exact_values = plan.select_shown(name, exact_rounded.balls[name].midpoints().values[:, 0])
            is_nonzero = plan.select_shown(name, exact_rounded.log10[name]) > -math.inf
            for value, exact_value in zip(values[is_nonzero], exact_values[is_nonzero], strict=True):
                # A value with no sure digit is given as 0.
                errors.append(float(abs(value / exact_value - 1)) if value.is_finite() else 1.0)
    return max(errors, default=0.0)


def _direction_errors(control: Control, maximize: bool) -> list[float]:
    """Compare each part of the direction with the exact one, which is the gradient scaled to unit length."""
    length = math.hypot(*control.gradient.values())
    scale = length if maximize else -length
    return [abs(control.direction[name] * scale / slope - 1) for name, slope in control.gradient.items() if slope != 0]


@dataclass
class LargeErrors:
    """Counts the points with a large truncation error as they stream by, and remembers the worst."""

    plan: SweepPlan
    count: int = 0
    largest: float = 0.0
    place: str = ""

    def add(self, points: PointColumns, errors: Doubles) -> None:
        self.count += int((errors > _LARGE_ERROR).sum())
        if not (errors > self.largest).any():
            return
        worst = int(np.nanargmax(errors))
        settings = [f"{name} = {points[name][worst]:.6g}" for name in self.plan.varied]
        if CONDITION in points:
            settings.insert(0, f"condition {self.plan.question.model.condition_names[points[CONDITION][worst]]}")
        self.largest = float(errors[worst])
        self.place = ", ".join(settings)

    def notices(self, total_points: int) -> list[str]:
        if not self.count:
            return []
        question = self.plan.question
        if question.measured_mean_fitness is None:
            cause = "the filter moves"
            remedy = "Loosen the filter, or leave it out for exact values."
        elif question.keeps_all_forests:
            cause = "the measured mean fitness moves"
            remedy = f"Leave out {Option('mean_fitness')} for exact values."
        else:
            cause = "the filter and the measured mean fitness move"
            remedy = "Leave both out for exact values."
        return [
            f"At {self.count:,} of {total_points:,} points {cause} some value by more than {_LARGE_ERROR:.0%} of the "
            f"exact one. The largest truncation_error is {self.largest:.2g}, at {self.place}. {remedy}"
        ]
