"""Evaluate a sweep's points: in doubles, then those that miss the tolerance in higher precision, then singly."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, QueryError
from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls, BallsT, FloatBalls
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.engine.numerics.batch_rates import BatchRates
from loopforest.queries.analyses.control import control_of
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.catalog_sums import MAX_PRECISE_ROWS, Scan, add_up_groups
from loopforest.queries.sums.forest_matrix import ForestSums
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sweeps.batch_solver import BatchSolver, SummingMethod
from loopforest.queries.sweeps.folding import Folded
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.points import CONDITION, PointColumns
from loopforest.queries.sweeps.results import BatchResults, PointResult
from loopforest.queries.sweeps.sparse_points import SparsePoints
from loopforest.queries.sweeps.truncation import point_truncation_error

# Arrays of this many numbers stay in the processor's cache.
_NUMBERS_PER_STEP = 1 << 16
_TERMS_PER_STEP = 8 * _NUMBERS_PER_STEP
_POINTS_PER_SCAN = 16
# Beyond these sizes, FLINT's own matrix routines on single points beat arrays of its balls.
_MAX_PRECISE_TRAITS = 16
_MAX_PRECISE_TERMS = 5000
# A precise fold pays once it reads no more rows than this for each point that would otherwise be solved singly.
_ROWS_AS_DEAR_AS_A_POINT = 2000

Index = NDArray[np.intp]


class PointSolver:
    """Solves batches of points by the plan's route, and keeps what later batches can use again."""

    def __init__(self, plan: SweepPlan, source: Source | None) -> None:
        self.plan = plan
        self.source = source
        self._batch_solvers: dict[str | None, BatchSolver] = {}
        self._sparse_points = SparsePoints(plan)
        self._points_missed = 0  # how many have missed the tolerance in doubles so far

    def evaluate(self, points: PointColumns) -> BatchResults:
        results = BatchResults.unsolved(points, self.plan.values_per_point)
        if CONDITION in points:
            names = self.plan.question.model.condition_names
            for number in np.unique(points[CONDITION]):
                self._solve_under(results, np.flatnonzero(points[CONDITION] == number), names[number])
        else:
            self._solve_under(results, np.arange(len(results.status)), None)
        return results

    def _solve_under(self, results: BatchResults, index: Index, condition: str | None) -> None:
        """Fill in the results of the points at `index`, which share a condition."""
        if self.plan.route not in ("single", "sparse"):
            # If a rate is undefined, each point is solved singly, and gets the reason as its status.
            with working_precision(LADDER[0]), suppress(Undefined):
                self._solve_together(results, index, condition)
        unsolved = index[np.isnan(results.relative_error[index])]
        for point in unsolved.tolist():
            self._solve_singly(results, point, condition)

    def _solve_together(self, results: BatchResults, index: Index, condition: str | None) -> None:
        if condition not in self._batch_solvers:
            self._batch_solvers[condition] = BatchSolver(self.plan, condition)
        solver = self._batch_solvers[condition]
        missed = self._solve_in_steps(results, index, solver, FloatBalls, self._summing_in_doubles())
        self._points_missed += len(missed)
        if len(missed) and self._worth_precise_batches():
            summing = None if self.plan.question.is_exact else _summing_by_polynomials(self._precise_fold)
            self._solve_in_steps(results, missed, solver, ArbBalls, summing)

    def _summing_in_doubles(self) -> SummingMethod[FloatBalls] | None:
        if self.plan.route == "scans":
            return self._sums_by_scan
        if self.plan.folded is not None:
            return _summing_by_polynomials(self.plan.folded)
        return None

    def _points_per_step(self) -> int:
        plan = self.plan
        if plan.route == "scans":
            return _POINTS_PER_SCAN
        count = _NUMBERS_PER_STEP // plan.question.model.graph.n**2
        if plan.folded is not None:
            count = min(count, _TERMS_PER_STEP // plan.folded.largest_piece)
        return max(1, count)

    def _solve_in_steps(
        self,
        results: BatchResults,
        index: Index,
        solver: BatchSolver,
        number_type: type[BallsT],
        summing: SummingMethod[BallsT] | None,
    ) -> Index:
        """Fill in the points that meet the tolerance, and return those that came out less accurate."""
        step = self._points_per_step()
        missed = [index[:0]]
        for start in range(0, len(index), step):
            step_index = index[start : start + step]
            varied = {name: results.points[name][step_index] for name in self.plan.varied}
            for batch in solver.evaluate(BatchRates(number_type, solver.fixed, varied), summing):
                points = step_index[batch.points]
                values = batch.values.mid
                errors = batch.values.relative_error().max(axis=0) + ROUNDING
                in_range = ((np.abs(values) >= SMALLEST_NORMAL) | (values == 0)).all(axis=0)
                accurate = batch.valid & in_range & (errors <= self.plan.question.tolerance)
                # Adding zero turns -0.0 into 0.0.
                results.values[:, points[accurate]] = values[:, accurate] + 0.0
                results.relative_error[points[accurate]] = errors[accurate]
                results.truncation_error[points[accurate]] = batch.truncation_error[accurate]
                missed.append(points[~accurate])
        return np.concatenate(missed)

    def _worth_precise_batches(self) -> bool:
        """Tell whether missed points are quicker solved together in higher precision than singly."""
        question = self.plan.question
        folded = self.plan.folded
        is_small = question.model.graph.n <= _MAX_PRECISE_TRAITS
        if question.is_exact:
            return is_small
        if folded is None:
            return False
        if question.selection.needs_rows:
            # Singly, each point would read all these rows again.
            return folded.forests <= MAX_PRECISE_ROWS
        affordable_rows = min(MAX_PRECISE_ROWS, self._points_missed * _ROWS_AS_DEAR_AS_A_POINT)
        return is_small and folded.term_count <= _MAX_PRECISE_TERMS and folded.forests <= affordable_rows

    @cached_property
    def _precise_fold(self) -> Folded[ArbBalls]:
        assert self.source is not None and self.plan.folded is not None
        question = self.plan.question
        factors = self.plan.folded.factors
        scan = Scan.of(self.source, question, factors.marks, weighted=False)
        return Folded.of(
            factors, scan.at_working_precision(factors.fixed_weights(question.model)), self.source.binding.traits
        )

    def _sums_by_scan(self, rates: BatchRates[FloatBalls], loops: FloatBalls) -> ForestSums[FloatBalls]:
        assert self.source is not None
        question = self.plan.question
        weights = FloatBalls.concatenate([loops, rates.rows([rate.tree for rate in question.model.rates])])
        groups = Scan.of(self.source, question, weighted=False).in_doubles(weights)
        return add_up_groups([groups], self.source.binding.traits, FloatBalls, rates.points)

    def _solve_singly(self, results: BatchResults, point: int, condition: str | None) -> None:
        plan = self.plan
        varied = {name: float(results.points[name][point]) for name in plan.varied}
        solve = self._sparse_points.solve if plan.route == "sparse" else self._solve_model
        try:
            result = solve(plan.question.model.at({**plan.parameters, **varied}, condition), results.notices)
        except (ModelError, QueryError) as error:
            results.status[point] = f"invalid: {error}"
            return
        if result.relative_error > plan.question.tolerance:
            results.status[point] = "inaccurate: the tolerance is not met; see relative_error."
        elif result.why_no_direction is not None:
            results.status[point] = f"no direction: {result.why_no_direction}"
        results.values[:, point] = np.concatenate([result.values[name] for name in plan.quantities])
        results.relative_error[point] = result.relative_error
        results.truncation_error[point] = result.truncation_error
        if result.out_of_range:
            results.out_of_range += 1

    def _solve_model(self, model: Model, notices: set[str]) -> PointResult:
        """Solve the model at one point as `solve` would, and add to `notices` what there is to say about it."""
        plan = self.plan
        question = replace(plan.question, model=model)
        source = self.source if question.selection.needs_rows else None
        state = SteadyState(question, source, plan.pairs, plan.responding)
        notices.update(question.weight_notices())
        result = PointResult(
            values={
                name: plan.select_shown(name, values)
                for name, values in state.values.items()
                if name in plan.quantities
            },
            relative_error=state.answer.rounded.relative_error,
            out_of_range=bool(state.answer.rounded.out_of_range),
        )
        result.values["response_parameter"] = list(state.response_parameter().values())
        result.values["commonest"] = [state.values["distribution"].argmax()]
        control = None
        if plan.controls:
            try:
                control = control_of(question, source, plan.controls, plan.maximize)
            except QueryError as error:
                result.set_no_direction(len(plan.controls), str(error))
            else:
                result.set_direction(control)
                result.relative_error = max(result.relative_error, control.relative_error)
        if plan.reports_truncation:
            result.truncation_error = point_truncation_error(plan, state, control)
        return result


def _summing_by_polynomials(folded: Folded[BallsT]) -> SummingMethod[BallsT]:
    def sums(rates: BatchRates[BallsT], loops: BallsT) -> ForestSums[BallsT]:
        return folded.sums(loops.concatenate([loops, rates.rows(folded.factors.varying)]))

    return sums
