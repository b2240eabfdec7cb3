"""Get W by the chosen method, and more precisely where doubles are not enough."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from loopforest.engine.forests.counts import count_forests
from loopforest.engine.numbers.balls import ArbBalls
from loopforest.engine.numbers.precision import LADDER
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.catalog_sums import MAX_PRECISE_ROWS, Scan, add_up_groups
from loopforest.queries.sums.forest_matrix import ForestSums, determinant_sums
from loopforest.queries.sums.precision_ladder import Rounded, refine
from loopforest.queries.sums.ratios import Values
from loopforest.storage.catalogs.record import DamagedCatalog


@dataclass(frozen=True)
class Answer:
    """Rounded results, with how they were obtained and from how many forests."""

    rounded: Rounded
    method: str
    refined_by: str | None  # how the catalog's sums were done again
    forests: int
    notices: tuple[str, ...]


class _Attempts:
    """Successive attempts at W, each more precise than the one before.

    A catalog is first summed in doubles. If that is not enough, determinants take over, or, where the filter needs
    the rows, the rows are multiplied out at the working precision.
    """

    def __init__(self, question: Question, source: Source | None) -> None:
        self.question = question
        self.source = source
        self.forests = count_forests(question.model.graph, question.selection.limits)
        self.scan: Scan | None = None
        self.refined_by: str | None = None

    def can_improve(self) -> bool:
        return self.scan is None or not self.question.selection.needs_rows or self.forests <= MAX_PRECISE_ROWS

    def sums(self) -> ForestSums[ArbBalls]:
        question, source = self.question, self.source
        if source is None:
            return determinant_sums(question)
        loops, rates = question.weights()
        weights = ArbBalls.of([*loops, *rates])
        if self.scan is None:
            self.scan = Scan.of(source, question)
            groups = self.scan.in_doubles(weights.floats())
            self.forests = groups.forests
            sums = add_up_groups([groups], source.binding.traits, type(groups.weights)).arbs()
            if question.is_exact:
                _check_against_eigenvectors(sums, question, source)
            return sums
        if question.selection.needs_rows:
            self.refined_by = "rows"
            return add_up_groups(self.scan.at_working_precision(weights), source.binding.traits, ArbBalls)
        self.refined_by = "determinant"
        return determinant_sums(question)


def answer(
    question: Question,
    source: Source | None,
    extract: Callable[[ForestSums[ArbBalls]], Values[ArbBalls]],
    never_zero: Collection[str] = (),
) -> Answer:
    """Compute W, and `extract` results from it, as precisely as the question's tolerance needs."""
    attempts = _Attempts(question, source)
    # The pass in doubles takes a rung of its own, so that the next attempt still starts at the lowest precision.
    ladder = LADDER if source is None else (LADDER[0], *LADDER)
    rounded = refine(question, lambda: extract(attempts.sums()), never_zero, attempts.can_improve, ladder)
    notices = rounded.notices(question.tolerance)
    if rounded.relative_error > question.tolerance and not attempts.can_improve():
        notices[-1] += (
            f" At most {MAX_PRECISE_ROWS:,} forests are summed again in higher precision, and the filter keeps "
            f"{attempts.forests:,}. Count filters alone have no such limit."
        )
    return Answer(
        rounded=rounded,
        method="determinant" if source is None else "catalog",
        refined_by=attempts.refined_by,
        forests=attempts.forests,
        notices=(*question.selection.notices, *question.weight_notices(), *notices),
    )


def _check_against_eigenvectors(sums: ForestSums[ArbBalls], question: Question, source: Source) -> None:
    """The eigenvectors come free with the loop weights, and expose a forest that was altered."""
    anchor = question.spectrum().anchor
    expected = determinant_sums(question).connected
    # Each matrix has its own scale, so they are compared by cross-multiplying.
    gap = sums.connected * expected[anchor, anchor] - expected * sums.connected[anchor, anchor]
    if np.any(gap.positive() | (-gap).positive()):
        raise DamagedCatalog(source.catalog.path, "its sums disagree with the model's eigenvectors")
