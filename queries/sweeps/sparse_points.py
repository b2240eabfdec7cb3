"""Evaluate a sweep's points by the sparse method, each starting from the one before."""

from dataclasses import replace
from itertools import compress

import numpy as np

from loopforest.engine.errors import ModelError, QueryError
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.analyses.control import sparse_control
from loopforest.queries.sums.sparse_method import sparse_state, unsure_responses
from loopforest.queries.sweeps.plan import SweepPlan
from loopforest.queries.sweeps.points import CONDITION, Points
from loopforest.queries.sweeps.results import PointResult


class SparsePoints:
    """Solves one point after another, and keeps the last distribution as the next first guess."""

    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self._last_distribution: Doubles | None = None

    def solve(self, model: Model, notices: set[str]) -> PointResult:
        """Solve the model at one point, and add to `notices` what there is to say about it."""
        plan = self.plan
        question = replace(plan.question, model=model)
        state = sparse_state(question, self._last_distribution)
        self._last_distribution = state.by_trait["distribution"].doubles()

        shown = {name: values[plan.shown_traits] for name, values in state.by_trait.items() if name in plan.quantities}
        if "response_mutation" in plan.quantities:
            edges = plan.shown_edges
            shown["response_mutation"] = state.responses(model.graph.sources[edges], model.graph.targets[edges])
        responses = state.parameter_responses(plan.responding)
        lost, rough = unsure_responses(question, state, responses)
        notices.update(map(_unsure_notice, compress(plan.responding, lost | rough)))

        result = PointResult(
            values={name: values.doubles() for name, values in shown.items()},
            relative_error=state.relative_error,
            out_of_range=any(values.count_out_of_range() for values in shown.values()),
        )
        result.values["commonest"] = [self._last_distribution.argmax()]
        result.values["mean_fitness"] = [state.mean_fitness]
        result.values["response_parameter"] = responses.values
        if plan.controls:
            try:
                result.set_direction(sparse_control(question, state, plan.controls, plan.maximize))
            except QueryError as error:
                result.set_no_direction(len(plan.controls), str(error))
        return result


def _unsure_notice(parameter: str) -> str:
    return (
        f"At some points the response to {parameter} has few sure digits, or none, and is then given as 0. "
        "At such a point, `solve` gives its bound."
    )


def commonest_traits(plan: SweepPlan, points: Points, count: int) -> tuple[int, ...]:
    """Find the commonest traits at the first point, or at the model's own values if that point is invalid."""
    question = plan.question
    first_point = {name: values[0] for name, values in points.between(0, 1).items()}
    condition = None
    if CONDITION in first_point:
        condition = question.model.condition_names[first_point.pop(CONDITION)]
    try:
        model = question.model.at({**plan.parameters, **first_point}, condition)
        state = sparse_state(replace(question, model=model))
    except (ModelError, QueryError):
        state = sparse_state(question)
    commonest_first = np.argsort(-state.by_trait["distribution"].log10(), kind="stable")
    return tuple(commonest_first[:count].tolist())
