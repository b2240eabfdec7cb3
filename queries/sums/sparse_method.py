"""Answer a question by the sparse method, which has no forests to sum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from loopforest.engine.numerics.balls import Doubles
from loopforest.queries.question import Question
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.queries.sums.steady_state import check_anchor, no_derivative_notices, reducible_notices
from loopforest.storage.progress import track_share

if TYPE_CHECKING:
    from loopforest.engine.sparse.state import SparseState


def sparse_state(question: Question, start: Doubles | None = None) -> "SparseState":
    # SciPy is slow to import.
    from loopforest.engine.sparse.state import SparseState

    with track_share("Solving (share of the limit of work)") as tick:
        state = SparseState(question.model, question.tolerance, tick, start)
    if question.anchor is not None:
        check_anchor(question, np.flatnonzero(state.by_trait["response_growth"].digits).tolist())
        state.anchor = question.anchor
    return state


def sparse_notices(
    question: Question, state: "SparseState", undefined: Sequence[str] = (), *, by_trait: bool = True
) -> list[str]:
    """`undefined` parameters have no response. `by_trait` says whether the result shows those values."""
    outside = {name: values.out_of_range() for name, values in state.by_trait.items() if by_trait}
    rounded = Rounded(relative_error=state.relative_error)
    rounded.out_of_range = [name for name, count in outside.items() for _ in range(count)]
    dying, founding = state.by_trait["distribution"].digits == 0, state.by_trait["reproductive_value"].digits != 0
    return [
        *rounded.notices(question.tolerance),
        *reducible_notices(question.model.traits, dying, founding),
        *no_derivative_notices(undefined),
    ]
