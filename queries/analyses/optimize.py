"""`optimize`: the constant parameters, or the cycle of conditions, that holds growth lowest."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopforest.engine.errors import LoopforestError, QueryError, listed, notify, quietly
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.best_cycle import BestCycle, best_cycle
from loopforest.queries.analyses.region import SLACK, Bounds, Region
from loopforest.queries.analyses.solve import Result, solve
from loopforest.queries.filters import whole_number
from loopforest.queries.question import TOLERANCE, Options, ask
from loopforest.queries.tabular import Tables, Tabular
from loopforest.storage.models.model_files import ModelLike, as_model
from loopforest.storage.progress import track, track_share

# As shares of the range of mean fitness over the starts.
_SAME, _FLAT = 1e-6, 1e-8
_NUDGE, _MOST_STEPS, _TRIES_A_START = 0.01, 200, 20


@dataclass(frozen=True, eq=False)
class Optimum(Tabular):
    """`agreed` of the `starts` ended this well. `flat` names the parameters that can move and change nothing."""

    model: Model = field(repr=False)
    parameters: dict[str, float]
    mean_fitness: float
    maximize: bool
    binding: list[str]
    flat: list[str]
    starts: int
    agreed: int
    relative_error: float
    notices: tuple[str, ...]
    region: Region = field(repr=False)

    @property
    def summary(self) -> str:
        place = ", ".join(f"{name} = {value:.6g}" for name, value in self.parameters.items())
        return " ".join(
            [
                f"Mean fitness is {'highest' if self.maximize else 'lowest'}, {self.mean_fitness:.8g}, at {place}.",
                f"What binds there: {listed(self.binding)}." if self.binding else "No bound or constraint binds.",
                f"All {self.starts} starts agreed."
                if self.agreed == self.starts
                else f"{self.agreed} of {self.starts} starts ended there, and the others at worse values.",
                *[f"The optimum is flat: other values of {listed(self.flat)} do as well."] * bool(self.flat),
            ]
        )

    def _tables(self) -> Tables:
        return {"parameter": lambda: {"parameter": list(self.parameters), "value": list(self.parameters.values())}}

    def to_dict(self) -> dict[str, Any]:
        shown = ("parameters", "mean_fitness", "binding", "flat", "starts", "agreed", "summary", "relative_error")
        return {key: getattr(self, key) for key in shown} | {"notices": list(self.notices)}


@track_share("Optimizing")
def optimize(
    model: ModelLike,
    vary: Bounds | None = None,
    *,
    subject_to: Iterable[str] = (),
    cycle: int | None = None,
    duration: Rate | None = None,
    maximize: bool = False,
    starts: int = 8,
    seed: int = 0,
    tolerance: float = TOLERANCE,
) -> Optimum | BestCycle:
    """Find the parameters with the least mean fitness, or the best `cycle` of so many conditions, each for `duration`.

    `vary` maps parameters to `(low, high)`, and `subject_to` has constraints such as "a + b <= 1".
    These are expected numbers, in a population with no drift and no limit to its size.
    """
    loaded = as_model(model)
    ask(loaded, options=Options(tolerance=tolerance), sparse=True)
    varies = vary is not None and len(vary) > 0
    if cycle is not None and duration is not None and not varies and not subject_to:
        return best_cycle(loaded, cycle, duration, maximize, tolerance)
    if vary is None or not varies or cycle is not None or duration is not None:
        raise QueryError(
            "Give --vary for each parameter, and perhaps --subject-to; or else both --cycle and --duration."
        )
    search = _Search(Region(loaded, vary, subject_to), maximize, tolerance)
    with quietly():
        points = search.starts(whole_number(starts, "starts", 1), whole_number(seed, "seed"))
        ends = []
        with track("Optimizing", len(points)) as advance:
            for point in points:
                ends.append(search.descend(point))
                advance(1)
        value, best = min(ends, key=lambda end: end[0])
        agreed = [point for own, point in ends if own <= value + _SAME]
        flat, result = search.flat(value, best, agreed), search.solved(best)
    notices = list(result.notices)
    if len(agreed) == 1 < len(ends):
        notices.append("Only one start ended at this optimum, so a better one may have been missed; raise --starts.")
    if search.fault is not None:
        notices.append(f"Parts of the region give no valid model and were passed over. One of them: {search.fault}")
    notify(*notices)
    region = search.region
    return Optimum(
        model=result.model,
        parameters=region.parameters(best),
        mean_fitness=result.mean_fitness,
        maximize=maximize,
        binding=region.binding(best),
        flat=flat,
        starts=len(ends),
        agreed=len(agreed),
        relative_error=result.relative_error,
        notices=tuple(notices),
        region=region,
    )


class _Search:
    """The objective is mean fitness less that at the first start, in units of its range over the starts."""

    def __init__(self, region: Region, maximize: bool, tolerance: float) -> None:
        self.region, self.tolerance = region, tolerance
        self.base, self.unit = 0.0, -1.0 if maximize else 1.0
        self.fault: str | None = None

    def solved(self, point: Doubles) -> Result:
        model = self.region.model.at(self.region.parameters(point))
        return solve(
            model, method="determinant" if len(model.traits) <= MAX_TRAITS else "sparse", tolerance=self.tolerance
        )

    def objective(self, point: Doubles) -> tuple[float, Doubles]:
        try:
            result = self.solved(point)
            slopes = np.array([result.response_parameter[name] for name in self.region.names])
            if np.isnan(slopes).any():
                inside = self.solved(point.clip(1e-9, 1 - 1e-9)).response_parameter
                slopes = np.nan_to_num([inside[name] for name in self.region.names])
        except LoopforestError as error:
            self.fault = self.fault or str(error)
            return math.inf, np.zeros(len(point))
        return (result.mean_fitness - self.base) / self.unit, slopes * self.region.stretch(point) / self.unit

    def starts(self, count: int, seed: int) -> list[Doubles]:
        """Random points, each moved to the nearest that keeps the constraints."""
        from scipy.optimize import minimize

        region, random = self.region, np.random.default_rng(seed)
        found: list[tuple[Doubles, float, Doubles]] = []
        for _ in range(count * _TRIES_A_START):
            point = drawn = random.random(len(region.names))
            if region.miss(point) > SLACK:

                def distance(own: Doubles, drawn: Doubles = drawn) -> tuple[float, Doubles]:
                    return float(((own - drawn) ** 2).sum()), 2 * (own - drawn)

                point = minimize(distance, drawn, jac=True, method="SLSQP", tol=1e-13, **region.for_scipy()).x
            if region.miss(point) <= SLACK and math.isfinite((own := self.objective(point))[0]):
                found.append((point, *own))
            if len(found) == count:
                break
        if not found:
            texts = listed(own.text for own in region.constraints)
            raise QueryError(
                f"No point within the bounds gives a valid model. One of them: {self.fault}"
                if self.fault
                else f"No point within the bounds was found that keeps {texts}. Widen the bounds, or loosen that."
            )
        values = [value for _, value, _ in found]
        spread = max(max(values) - min(values), *(float(np.abs(slopes).max()) for _, _, slopes in found))
        self.base, self.unit = values[0] * self.unit, self.unit * (max(spread, 1e-7 * abs(values[0])) or 1)
        return [point for point, _, _ in found]

    def descend(self, start: Doubles) -> tuple[float, Doubles]:
        """The best point within the region that the optimiser saw. At a kink it stops early, so it is run again."""
        from scipy.optimize import minimize

        best = self.objective(start)[0], start

        def watched(point: Doubles) -> tuple[float, Doubles]:
            nonlocal best
            value, slopes = self.objective(point)
            if value < best[0] and self.region.miss(point) <= SLACK / 1000:
                best = value, point.clip(0, 1)
            return min(value, 1e6), slopes

        for _ in range(3):
            before = best[0]
            options = {"maxiter": _MOST_STEPS, "ftol": 1e-14}
            minimize(watched, best[1], jac=True, method="SLSQP", options=options, **self.region.for_scipy())
            if best[0] > before - 1e-12:
                break
        return best

    def flat(self, value: float, best: Doubles, agreed: list[Doubles]) -> list[str]:
        nudged = (best + way * _NUDGE * row for row in np.eye(len(best)) for way in (-1, 1))
        others = [point for point in (*agreed, *nudged) if 0 <= point.min() <= point.max() <= 1]
        alike = [own for own in others if self.region.miss(own) <= SLACK and self.objective(own)[0] <= value + _FLAT]
        moved = np.abs(np.array([best, *alike]) - best).max(axis=0) > _NUDGE / 2
        return [name for name, own in zip(self.region.names, moved, strict=True) if own]
