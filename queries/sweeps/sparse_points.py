"""Evaluate a sweep's points by the sparse method, each starting from the one before."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from loopforest.engine.errors import ModelError, QueryError
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.analyses.control import sparse_control
from loopforest.queries.sums.sparse_method import sparse_state, unsure_responses
from loopforest.queries.sweeps.plan import SweepPlan


class SparsePoints:
    def __init__(self, plan: SweepPlan) -> None:
        self.plan = plan
        self._last: Doubles | None = None

    def values(self, model: Model, notices: set[str]) -> tuple[dict[str, Any], float, bool, str | None]:
        """The values, their relative error, whether any is out of range, and why there is no direction.

        What there is to say about this point is added to `notices`.
        """
        plan, question = self.plan, replace(self.plan.question, model=model)
        state = sparse_state(question, self._last)
        self._last = state.by_trait["distribution"].doubles()
        shown = {name: own[plan.shown_traits] for name, own in state.by_trait.items() if name in plan.quantities}
        if "response_mutation" in plan.quantities:
            edges = plan.shown_edges
            shown["response_mutation"] = state.responses(model.graph.sources[edges], model.graph.targets[edges])
        values: dict[str, Any] = {name: own.doubles() for name, own in shown.items()}
        responses = state.parameter_responses(plan.responding)
        lost, rough = unsure_responses(question, state, responses)
        notices.update(map(_unsure_notice, compress(plan.responding, lost | rough)))
        values |= {
            "commonest": [self._last.argmax()],
            "mean_fitness": [state.mean_fitness],
            "response_parameter": responses.values,
        }
        error, fault = state.relative_error, None
        if plan.controls:
            try:
                steered = sparse_control(question, state, plan.controls, plan.maximize)
                values |= {"direction": list(steered.direction.values()), "cosine_to_exact": [steered.cosine_to_exact]}
            except QueryError as reason:
                fault = str(reason)
        return values, error, any(own.out_of_range() for own in shown.values()), fault


def _unsure_notice(parameter: str) -> str:
    return (
        f"At some points the response to {parameter} has few sure digits, or none, and is then given as 0. "
        "At such a point, `solve` gives its bound."
    )


def commonest_traits(plan: SweepPlan, first: dict[str, Any], condition: str | None, count: int) -> tuple[int, ...]:
    """At the first point, or if that is invalid at the model's own values."""
    question = plan.question
    try:
        state = sparse_state(replace(question, model=question.model.at({**plan.parameters, **first}, condition)))
    except (ModelError, QueryError):
        state = sparse_state(question)
    return tuple(np.argsort(-state.by_trait["distribution"].log10(), kind="stable")[:count].tolist())
