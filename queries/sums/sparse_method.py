"""Answer a question by the sparse method, which has no forests to sum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from loopforest.engine.errors import join_names
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.question import Question
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.queries.sums.steady_state import check_anchor, no_derivative_notices, reducible_notices
from loopforest.storage.progress import track_share

if TYPE_CHECKING:
    from loopforest.engine.sparse.parameters import ParameterResponses
    from loopforest.engine.sparse.state import SparseState

# A response is bounded by its terms, and most lose a digit or two. One with a larger relative error gets a notice.
_ROUGH = 1e-6


def sparse_state(question: Question, start: Doubles | None = None) -> "SparseState":
    # SciPy is slow to import.
    from loopforest.engine.sparse.state import SparseState

    with track_share("Solving (share of the limit of work)") as tick:
        state = SparseState(question.model, question.tolerance, tick, start)
    if question.anchor is not None:
        check_anchor(question, np.flatnonzero(state.by_trait["response_growth"].digits).tolist())
        state.anchor = question.anchor
    return state


def sparse_notices(question: Question, state: "SparseState", *, by_trait: bool = True) -> list[str]:
    """`by_trait` says whether the result shows the values by trait and by mutation."""
    outside = {}
    if by_trait:
        outside = {name: values.out_of_range() for name, values in state.by_trait.items()}
        outside["response_mutation"] = state.mutations_out_of_range()
    rounded = Rounded(relative_error=state.relative_error)
    rounded.out_of_range = [name for name, count in outside.items() for _ in range(count)]
    dying, founding = state.by_trait["distribution"].digits == 0, state.by_trait["reproductive_value"].digits != 0
    return [
        *rounded.notices(question.tolerance),
        *reducible_notices(question.model.traits, dying, founding),
    ]


def unsure_responses(question: Question, state: "SparseState", responses: "ParameterResponses") -> tuple[Mask, Mask]:
    """Which responses are given as 0 without being so, and which lose most of their digits in a subtraction."""
    values, errors = np.abs(responses.values), state.relative_error * responses.sizes
    lost = (values == 0) & (responses.sizes > 0)
    rough = (values > 0) & (errors > max(_ROUGH, question.tolerance, 2 * state.relative_error) * values)
    return lost, rough


def parameter_notices(
    question: Question, state: "SparseState", names: Sequence[str], responses: "ParameterResponses"
) -> list[str]:
    """On responses that have no value, are given as 0 without being so, or lose most digits in a subtraction."""

    def named(chosen: Mask) -> list[str]:
        return [names[number] for number in np.flatnonzero(chosen).tolist()]

    values, errors = np.abs(responses.values), state.relative_error * responses.sizes
    lost, rough = unsure_responses(question, state, responses)
    notices = no_derivative_notices(named(np.isnan(values)))
    if lost.any():
        notices.append(
            f"The response to {join_names(named(lost), 8)} is too small for the sparse method to tell from 0, and is given "
            f"as 0. Its size is at most about {state.bound_on_zeros(responses):.2g}."
        )
    if rough.any():
        notices.append(
            f"The response to {join_names(named(rough), 8)} is a small difference of large terms, and may be wrong by "
            f"{(errors[rough] / values[rough]).max():.1g} of its size."
        )
    return notices
