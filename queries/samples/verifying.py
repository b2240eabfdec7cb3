"""Check a stored sample. Its signs come from the steady state, so the model is solved again."""

import numpy as np

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Mask
from loopforest.queries.question import SolverOptions, make_question
from loopforest.queries.sums.sparse_method import sparse_state
from loopforest.storage.samples.checks import check_sample
from loopforest.storage.samples.sample import open_sample
from loopforest.storage.text import PathLike


def verify_sample(path: PathLike) -> tuple[int, tuple[str, ...]]:
    """Give the number of the sample's forests, and the checks that it passed. One that fails raises `CatalogError`."""
    with open_sample(path) as sample:
        record = sample.record
        return record.forests, check_sample(sample, _negative_loops(record.model, record.anchor))


def _negative_loops(model: Model, anchor: str) -> Mask:
    """Say of each trait whether it is fitter than the mean."""
    question = make_question(model, options=SolverOptions(anchor=anchor), sparse=True)
    if question.method != "sparse":
        loop_signs, _ = question.exit_weights().signs
        return np.array(loop_signs) < 0
    # SciPy is slow to import.
    from loopforest.engine.sampling.large_models import LargeModel

    return LargeModel(sparse_state(question)).exits.has_negative_loop
