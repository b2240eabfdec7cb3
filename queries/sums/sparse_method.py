"""Answer a question by the sparse method, which has no forests to sum."""

from collections.abc import Sequence
from itertools import compress, repeat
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
_NAMES_SHOWN = 8


def sparse_state(question: Question, start: Doubles | None = None) -> "SparseState":
    """Solve the model, from the distribution `start` if one is known to be close."""
    # SciPy is slow to import.
    from loopforest.engine.sparse.state import SparseState

    with track_share("Solving (share of the limit of work)") as tick:
        state = SparseState(question.model, question.tolerance, tick, start)
    if question.anchor is not None:
        check_anchor(question, np.flatnonzero(state.by_trait["response_growth"].mantissas).tolist())
        state.anchor = question.anchor
    return state


def sparse_notices(question: Question, state: "SparseState", *, by_trait: bool = True) -> list[str]:
    """Warn of a missed tolerance, of numbers outside the range of doubles, and of traits that die out.

    `by_trait` says whether the result shows the values by trait and by mutation.
    """
    rounded = Rounded(relative_error=state.relative_error)
    if by_trait:
        counts = {name: values.count_out_of_range() for name, values in state.by_trait.items()}
        counts["response_mutation"] = state.mutations_out_of_range()
        for name, count in counts.items():
            rounded.out_of_range.extend(repeat(name, count))
    dying = state.by_trait["distribution"].mantissas == 0
    founding = state.by_trait["reproductive_value"].mantissas != 0
    return [*rounded.notices(question.tolerance), *reducible_notices(question.model.traits, dying, founding)]


def unsure_responses(question: Question, state: "SparseState", responses: "ParameterResponses") -> tuple[Mask, Mask]:
    """Mark the responses that are given as 0 without being so, and those that lose most digits in a subtraction."""
    magnitudes = np.abs(responses.values)
    errors = state.relative_error * responses.sizes
    acceptable_error = max(_ROUGH, question.tolerance, 2 * state.relative_error)
    lost = (magnitudes == 0) & (responses.sizes > 0)
    rough = (magnitudes > 0) & (errors > acceptable_error * magnitudes)
    return lost, rough


def parameter_notices(
    question: Question, state: "SparseState", names: Sequence[str], responses: "ParameterResponses"
) -> list[str]:
    """Warn of responses that have no value, are given as 0 without being so, or lose most digits in a subtraction."""
    lost, rough = unsure_responses(question, state, responses)
    notices = no_derivative_notices(list(compress(names, np.isnan(responses.values))))
    if lost.any():
        notices.append(
            f"The response to {join_names(compress(names, lost), _NAMES_SHOWN)} is too small for the sparse method "
            f"to tell from 0, and is given as 0. Its size is at most about {state.bound_on_zeros(responses):.2g}."
        )
    if rough.any():
        relative_errors = state.relative_error * responses.sizes[rough] / np.abs(responses.values[rough])
        notices.append(
            f"The response to {join_names(compress(names, rough), _NAMES_SHOWN)} is a small difference of large "
            f"terms, and may be wrong by {relative_errors.max():.1g} of its size."
        )
    return notices
