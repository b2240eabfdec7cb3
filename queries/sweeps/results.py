"""What the solvers of a sweep hand on: the results at one point, and at a batch of points."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.analyses.control import Control
from loopforest.queries.sweeps.points import PointColumns

# Any other status is a kind of trouble, a colon, and the reason.
OK = "ok"


@dataclass
class PointResult:
    """The results at a point that was solved alone."""

    values: dict[str, ArrayLike]  # by quantity, and only those that are shown
    relative_error: float
    out_of_range: bool  # whether some value is too small for a double
    truncation_error: float = 0.0
    why_no_direction: str | None = None

    def set_direction(self, control: Control) -> None:
        self.values["direction"] = list(control.direction.values())
        self.values["cosine_to_exact"] = [control.cosine_to_exact]

    def set_no_direction(self, control_count: int, reason: str) -> None:
        self.values["direction"] = np.full(control_count, np.nan)
        self.values["cosine_to_exact"] = [np.nan]
        self.why_no_direction = reason


@dataclass
class BatchResults:
    """The results at a batch of points, filled in as they are solved. NaN stands for a missing number."""

    points: PointColumns
    values: Doubles  # a row for each value of the plan's quantities, and a column for each point
    relative_error: Doubles
    truncation_error: Doubles
    status: NDArray[np.object_]
    out_of_range: int = 0  # how many points have a value that is too small for a double
    notices: set[str] = field(default_factory=set)

    @classmethod
    def unsolved(cls, points: PointColumns, values_per_point: int) -> "BatchResults":
        count = len(next(iter(points.values())))
        return cls(
            points,
            values=np.full((values_per_point, count), np.nan),
            relative_error=np.full(count, np.nan),
            truncation_error=np.full(count, np.nan),
            status=np.full(count, OK, dtype=object),
        )
