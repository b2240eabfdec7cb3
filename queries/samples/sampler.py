"""Solve a model for what the drawing of its forests needs."""

import numpy as np

from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import is_zero, with_rising_precision
from loopforest.engine.sampling.sampler import Sampler
from loopforest.engine.sampling.small_models import SmallModel
from loopforest.queries.question import Question, SolverOptions, beyond_precision_error, make_question
from loopforest.queries.sums.sparse_method import sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import anchor_of, reducible_notices

__all__ = ["Sampler", "make_sampler"]


def make_sampler(model: Model, anchor: str | None = None, mean_fitness: Rate | None = None) -> Sampler:
    """Make the sampler for this anchor, or for the one that `solve` takes.

    A measured `mean_fitness` takes the place of the model's own in the loops, in a model of up to 256 traits.
    """
    question = make_question(model, options=SolverOptions(anchor=anchor, mean_fitness=mean_fitness), sparse=True)
    return _large_sampler(question) if question.method == "sparse" else _small_sampler(question)


def _small_sampler(question: Question) -> Sampler:
    solution = with_rising_precision(lambda: (question.spectrum(), anchor_of(question)))
    if solution is None:
        raise beyond_precision_error()
    spectrum, anchor = solution
    names = question.model.traits
    solved = SmallModel(question.model, anchor, question.weights, question.spectrum if question.is_exact else None)
    dying = np.array([is_zero(frequency) for frequency in spectrum.right])
    founding = np.array([not is_zero(value) for value in spectrum.left])
    return Sampler(solved, names, spectrum.anchor, reducible_notices(names, dying, founding))


def _large_sampler(question: Question) -> Sampler:
    # SciPy is slow to import.
    from loopforest.engine.sampling.large_models import LargeModel

    state = sparse_state(question)
    leading_trait = state.anchor
    if question.anchor is not None:
        leading_trait = int(state.by_trait["response_growth"].log10().argmax())
    notices = sparse_notices(question, state, by_trait=False)
    return Sampler(LargeModel(state), question.model.traits, leading_trait, notices)
