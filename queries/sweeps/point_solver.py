"""Evaluate a sweep's points: in doubles, then those that miss the tolerance in higher precision, then singly."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, QueryError
from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls, BallsT, Doubles, FloatBalls
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numerics.batch_rates import BatchRates
from loopforest.queries.analyses.control import control_of
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.catalog_sums import MAX_PRECISE_ROWS, Scan, collect
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.queries.sums.precision_ladder import SMALLEST
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sweeps.batch_solver import BatchSolver, Summer
from loopforest.queries.sweeps.folding import Folded
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.points import CONDITION
from loopforest.queries.sweeps.sparse_points import SparsePoints
from loopforest.queries.sweeps.truncation import point_truncation_error

OK = "ok"

# Arrays of this many numbers stay in the processor's cache.
_NUMBERS_A_STEP = 1 << 16
_POINTS_A_SCAN = 16
# Beyond these sizes, FLINT's own matrix routines on single points beat arrays of its balls.
_MOST_PRECISE_TRAITS, _MOST_PRECISE_TERMS = 16, 5000
_ROWS_AS_DEAR_AS_A_POINT = 2000

Index = NDArray[np.intp]


@dataclass
class Evaluated:
    """`values` has a row for each value of the plan's quantities and a column a point. NaN stands for none."""

    points: Mapping[str, NDArray[Any]]
    values: Doubles
    relative_error: Doubles
    truncation_error: Doubles
    status: NDArray[np.object_]
    out_of_range: int = 0
    notices: set[str] = field(default_factory=set)


class PointSolver:
    def __init__(self, plan: SweepPlan, source: Source | None) -> None:
        self.plan, self.source = plan, source
        self._solvers: dict[str | None, BatchSolver] = {}
        self._missed, self._sparse = 0, SparsePoints(plan)

    def evaluate(self, points: Mapping[str, NDArray[Any]]) -> Evaluated:
        count = len(next(iter(points.values())))
        rows = sum(self.plan.quantities.values())
        found = Evaluated(
            points,
            values=np.full((rows, count), np.nan),
            relative_error=np.full(count, np.nan),
            truncation_error=np.full(count, np.nan),
            status=np.full(count, OK, dtype=object),
        )
        if CONDITION not in points:
            self._settle(found, np.arange(count), None)
        else:
            names = self.plan.question.model.condition_names
            for number in np.unique(points[CONDITION]):
                self._settle(found, np.flatnonzero(points[CONDITION] == number), names[number])
        return found

    def _settle(self, found: Evaluated, index: Index, condition: str | None) -> None:
        plan = self.plan
        if plan.route not in ("single", "sparse"):
            with working_precision(LADDER[0]), suppress(Undefined):
                if condition not in self._solvers:
                    self._solvers[condition] = BatchSolver(plan, condition)
                solver = self._solvers[condition]
                summer = (
                    self._scanned if plan.route == "scans" else None if plan.folded is None else _summer(plan.folded)
                )
                missed = self._batches(found, index, solver, FloatBalls, summer)
                self._missed += len(missed)
                if len(missed) and self._worth_precise_batches():
                    precise = None if plan.question.whole else _summer(self._precise_fold)
                    self._batches(found, missed, solver, ArbBalls, precise)
        for point in index[np.isnan(found.relative_error[index])].tolist():
            self._single(found, point, condition)

    def _batches(
        self, found: Evaluated, index: Index, solver: BatchSolver, kind: type[BallsT], summer: Summer[BallsT] | None
    ) -> Index:
        """Fill in the points that meet the tolerance, and return those that came out less accurate."""
        plan = self.plan
        step = max(1, _NUMBERS_A_STEP // plan.question.model.graph.n**2)
        if plan.route == "scans":
            step = _POINTS_A_SCAN
        elif plan.folded is not None:
            step = max(1, min(step, 8 * _NUMBERS_A_STEP // plan.folded.widest))
        missed = [index[:0]]
        for start in range(0, len(index), step):
            part = index[start : start + step]
            at = BatchRates(kind, solver.fixed, {name: found.points[name][part] for name in plan.varied})
            for batch in solver.evaluate(at, summer):
                chosen, values = batch.points, batch.values
                errors = values.relative_error().max(axis=0) + ROUNDING
                normal = ((np.abs(values.mid) >= SMALLEST) | (values.mid == 0)).all(axis=0)
                good = batch.valid & normal & (errors <= plan.question.tolerance)
                found.values[:, part[chosen[good]]] = values.mid[:, good] + 0.0
                found.relative_error[part[chosen[good]]] = errors[good]
                found.truncation_error[part[chosen[good]]] = batch.truncation_error[good]
                missed.append(part[chosen[~good]])
        return np.concatenate(missed)

    def _worth_precise_batches(self) -> bool:
        question, folded = self.plan.question, self.plan.folded
        small = question.model.graph.n <= _MOST_PRECISE_TRAITS
        if question.whole or folded is None:
            return small and question.whole
        if question.selection.needs_rows:
            return folded.forests <= MAX_PRECISE_ROWS
        affordable = min(MAX_PRECISE_ROWS, self._missed * _ROWS_AS_DEAR_AS_A_POINT)
        return small and folded.terms <= _MOST_PRECISE_TERMS and folded.forests <= affordable

    @cached_property
    def _precise_fold(self) -> Folded[ArbBalls]:
        assert self.source is not None and self.plan.folded is not None
        question, factors = self.plan.question, self.plan.folded.factors
        scan = Scan.of(self.source, question, factors.marks, weighted=False)
        return Folded.of(factors, scan.precisely(factors.fixed_weights(question.model)), self.source.binding.traits)

    def _scanned(self, at: BatchRates[FloatBalls], loops: FloatBalls) -> Sums[FloatBalls]:
        assert self.source is not None
        question = self.plan.question
        weights = FloatBalls.joined([loops, at.rows([rate.tree for rate in question.model.rates])])
        groups = Scan.of(self.source, question, weighted=False).in_doubles(weights)
        return collect([groups], self.source.binding.traits, FloatBalls, at.points)

    def _single(self, found: Evaluated, point: int, condition: str | None) -> None:
        plan = self.plan
        settings = {**plan.parameters, **{name: float(found.points[name][point]) for name in plan.varied}}
        solver = self._sparse.values if plan.route == "sparse" else self._values
        try:
            model = plan.question.model.at(settings, condition)
            values, worst, out_of_range, no_direction = solver(model, found.notices)
        except (ModelError, QueryError) as error:
            found.status[point] = f"invalid: {error}"
            return
        if no_direction is not None:
            values |= {"direction": np.full(len(plan.controls), np.nan), "cosine_to_exact": [np.nan]}
            found.status[point] = f"no direction: {no_direction}"
        if worst > plan.question.tolerance:
            found.status[point] = "inaccurate: the tolerance is not met; see relative_error."
        found.values[:, point] = np.concatenate([values[name] for name in plan.quantities])
        found.relative_error[point] = worst
        found.truncation_error[point] = values.get("truncation_error", 0.0)
        found.out_of_range += out_of_range

    def _values(self, model: Model, notices: set[str]) -> tuple[dict[str, Any], float, bool, str | None]:
        """As `SparsePoints.values`. The values include the truncation error, if the plan reports it."""
        plan, question = self.plan, replace(self.plan.question, model=model)
        source = self.source if question.selection.needs_rows else None
        state = SteadyState(question, source, plan.pairs, plan.responding)
        notices.update(question.weight_notices())
        values = {name: plan.shown(name, own) for name, own in state.values.items() if name in plan.quantities}
        values["response_parameter"] = list(state.response_parameter().values())
        values["commonest"] = [state.values["distribution"].argmax()]
        worst, fault, steered = state.answer.rounded.relative_error, None, None
        if plan.controls:
            try:
                steered = control_of(question, source, plan.controls, plan.maximize)
                values |= {"direction": list(steered.direction.values()), "cosine_to_exact": [steered.cosine_to_exact]}
                worst = max(worst, steered.relative_error)
            except QueryError as error:
                fault = str(error)
        if plan.reports_truncation:
            values["truncation_error"] = point_truncation_error(plan, state, steered)
        return values, worst, bool(state.answer.rounded.out_of_range), fault


def _summer(folded: Folded[BallsT]) -> Summer[BallsT]:
    return lambda at, loops: folded.sums(loops.joined([loops, at.rows(folded.factors.varying)]))
