"""The steady state of one model and its responses, as balls."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.models.graph import Edge
from loopforest.engine.numbers.balls import ArbBalls, Mask
from loopforest.engine.numbers.precision import fingerprint, is_zero
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.forest_matrix import ForestSums
from loopforest.queries.sums.parameter_slopes import chain_rule, slopes_of
from loopforest.queries.sums.ratios import MutationPairs, Values, ratios
from loopforest.queries.sums.summing_method import Answer, answer


def anchor_of(question: Question) -> int:
    """Give the user's anchor, or else the one that the model's eigenvectors suggest."""
    spectrum = question.spectrum()
    if question.anchor is None:
        return spectrum.anchor
    if question.is_exact:
        check_anchor(question, spectrum.leading)
    return question.anchor


def check_anchor(question: Question, leading: Sequence[int]) -> None:
    """Refuse an anchor outside the leading class, as its row or its column of W is zero."""
    if question.anchor is not None and question.anchor not in leading:
        names = question.model.traits
        raise QueryError(
            f"anchor is {names[question.anchor]!r}, which has no ancestral share: it lies outside the leading class. "
            f"Choose from {join_names(names[trait] for trait in leading)}."
        )


def pairs_of(question: Question, pairs: Sequence[Edge], anchor: int) -> MutationPairs:
    """Prepare the mutations whose responses are wanted, with those marked that a symmetry makes zero."""
    spectrum = question.spectrum()
    growth_keys = list(map(fingerprint, spectrum.growth))
    rate_keys = list(map(fingerprint, spectrum.rates))
    return MutationPairs.of(question, pairs, anchor, growth_keys, rate_keys)


class SteadyState:
    """The solved steady state of a question, from the catalog in `source` or, with None, by determinants.

    `pairs` are the mutations whose responses are wanted. Responses to `parameters` need all of the model's mutations.
    """

    def __init__(
        self, question: Question, source: Source | None, pairs: Sequence[Edge], parameters: Sequence[str] = ()
    ) -> None:
        self.question = question
        self._pairs = pairs
        self._requested_parameters = parameters
        never_zero = BY_TRAIT if question.is_exact else ()
        self.answer: Answer = answer(question, source, self._extract, never_zero)
        self.values = self.answer.rounded.values

    def _extract(self, sums: ForestSums[ArbBalls]) -> Values[ArbBalls]:
        """Compute every quantity from W. This runs at each precision, so the attributes are those of the last."""
        question = self.question
        self.spectrum = question.spectrum()
        self.anchor = anchor_of(question)
        values = ratios(sums, question, self.anchor, pairs_of(question, self._pairs, self.anchor))
        slopes = slopes_of(question.model, self._requested_parameters)
        self.parameters = list(slopes)
        named = values.named
        named["response_parameter"] = chain_rule(named["response_growth"], named["response_mutation"], slopes)
        named["mean_fitness"] = ArbBalls.of([question.mean_fitness()])
        return values

    def response_parameter(self) -> dict[str, float]:
        """Give the response to each requested parameter. It is NaN where a rate has no derivative."""
        responses = dict(zip(self.parameters, self.values["response_parameter"].tolist(), strict=True))
        return {name: responses.get(name, math.nan) for name in self._requested_parameters}

    def notices(self) -> list[str]:
        without_derivative = [name for name in self._requested_parameters if name not in self.parameters]
        return [
            *self.answer.notices,
            *self.reducible_notices(),
            *self._negative_frequency_notices(),
            *no_derivative_notices(without_derivative),
        ]

    def _negative_frequency_notices(self) -> list[str]:
        negative = list(compress(self.question.model.traits, self.values["distribution"] < 0))
        if not negative:
            return []
        if self.question.measured_mean_fitness is not None:
            remedy = "The given mean fitness may be too far from the model's own."
        elif self.question.form == "theorem":
            remedy = "The anchored form rarely does so."
        else:
            remedy = "Keep more forests."
        return [f"These sums give a negative frequency for {join_names(negative)}. {remedy}"]

    def reducible_notices(self) -> list[str]:
        dying = np.array([is_zero(frequency) for frequency in self.spectrum.right])
        founding = np.array([not is_zero(value) for value in self.spectrum.left])
        return reducible_notices(self.question.model.traits, dying, founding)

    def distance_from(self, exact: "SteadyState") -> dict[str, float]:
        """For each quantity, give the largest relative difference from the exact numbers that are not zero."""
        distances = {}
        for name in (*BY_TRAIT, "response_mutation", "response_parameter"):
            nonzero = exact.answer.rounded.log10[name] > -math.inf
            pairs = zip(self._midpoints(name)[nonzero], exact._midpoints(name)[nonzero], strict=True)
            distances[name] = max((_relative_difference(value, truth) for value, truth in pairs), default=0.0)
        return distances

    def _midpoints(self, name: str) -> NDArray[np.object_]:
        return self.answer.rounded.balls[name].midpoints().values[:, 0]


def _relative_difference(value: arb, truth: arb) -> float:
    if not value.is_finite():
        value = arb(0)  # as it is reported
    return float(abs(value / truth - 1))


def no_derivative_notices(parameters: Sequence[str]) -> list[str]:
    if not parameters:
        return []
    return [f"A rate has no derivative by {join_names(parameters)} at these values, so that response is empty."]


def reducible_notices(names: Sequence[str], dying: Mask, founding: Mask) -> list[str]:
    """Warn if some traits are `dying` out, or if only the `founding` ones can start the steady state."""
    if founding.all() and not dying.any():
        return []
    founders = join_names(compress(names, founding))
    start = "holds from any start" if founding.all() else f"assumes a start with some of: {founders}"
    fate = f"These traits die out: {join_names(compress(names, dying))}." if dying.any() else "No trait dies out."
    return [f"Not every trait can mutate into every other. {fate} The result {start}."]
