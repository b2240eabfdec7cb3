"""The steady state of one model and its responses, as balls."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.models.graph import Edge
from loopforest.engine.numbers.balls import ArbBalls, Mask
from loopforest.engine.numbers.precision import fingerprint, is_zero
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.queries.sums.parameter_slopes import chain_rule, slopes_of
from loopforest.queries.sums.ratios import Pairs, Values, ratios
from loopforest.queries.sums.summing_method import Answer, answer


def anchor_of(question: Question) -> int:
    found = question.spectrum()
    if question.anchor is None:
        return found.anchor
    if question.whole:
        check_anchor(question, found.leading)
    return question.anchor


def check_anchor(question: Question, leading: Sequence[int]) -> None:
    if question.anchor is not None and question.anchor not in leading:
        names = question.model.traits
        raise QueryError(
            f"anchor is {names[question.anchor]!r}, which has no ancestral share: it lies outside the leading class. "
            f"Choose from {join_names(names[trait] for trait in leading)}."
        )


def pairs_of(question: Question, pairs: Sequence[Edge], anchor: int) -> Pairs:
    found = question.spectrum()
    return Pairs.of(question, pairs, anchor, list(map(fingerprint, found.growth)), list(map(fingerprint, found.rates)))


class SteadyState:
    """`pairs` are the mutations to respond to. Responses to `parameters` need all the model's."""

    def __init__(
        self, question: Question, source: Source | None, pairs: Sequence[Edge], parameters: Sequence[str] = ()
    ) -> None:
        self.question, self._pairs, self._wanted = question, pairs, parameters
        self.answer: Answer = answer(question, source, self._extract, BY_TRAIT if question.whole else ())
        self.values = self.answer.rounded.values

    def _extract(self, sums: Sums[ArbBalls]) -> Values[ArbBalls]:
        question = self.question
        self.spectrum, self.anchor = question.spectrum(), anchor_of(question)
        values = ratios(sums, question, self.anchor, pairs_of(question, self._pairs, self.anchor))
        slopes = slopes_of(question.model, self._wanted)
        self.parameters = list(slopes)
        named = values.named
        named["response_parameter"] = chain_rule(named["response_growth"], named["response_mutation"], slopes)
        named["mean_fitness"] = ArbBalls.of([question.mean_fitness()])
        return values

    def response_parameter(self) -> dict[str, float]:
        """NaN where a rate has no derivative."""
        found = dict(zip(self.parameters, self.values["response_parameter"].tolist(), strict=True))
        return {name: found.get(name, float("nan")) for name in self._wanted}

    def notices(self) -> list[str]:
        names = self.question.model.traits
        found = [*self.answer.notices, *self.reducible_notices()]
        if negative := [name for name, share in zip(names, self.values["distribution"], strict=True) if share < 0]:
            remedy = "The anchored form rarely does so." if self.question.form == "theorem" else "Keep more forests."
            if self.question.measured is not None:
                remedy = "The given mean fitness may be too far from the model's own."
            found.append(f"These sums give a negative frequency for {join_names(negative)}. {remedy}")
        return found + no_derivative_notices([name for name in self._wanted if name not in self.parameters])

    def reducible_notices(self) -> list[str]:
        dying, barren = (np.array(list(map(is_zero, own))) for own in (self.spectrum.right, self.spectrum.left))
        return reducible_notices(self.question.model.traits, dying, ~barren)

    def distance_from(self, exact: "SteadyState") -> dict[str, float]:
        """For each quantity, the largest relative difference from the numbers of the exact one that are not zero."""
        worst = {}
        for name in (*BY_TRAIT, "response_mutation", "response_parameter"):
            own, true = (state.answer.rounded.balls[name].middle().values[:, 0] for state in (self, exact))
            sure = exact.answer.rounded.log10[name] > -float("inf")
            gaps = [abs((a if a.is_finite() else arb(0)) / b - 1) for a, b in zip(own[sure], true[sure], strict=True)]
            worst[name] = max(map(float, gaps), default=0.0)
        return worst


def no_derivative_notices(parameters: Sequence[str]) -> list[str]:
    text = f"A rate has no derivative by {join_names(parameters)} at these values, so that response is empty."
    return [text] * bool(parameters)


def reducible_notices(names: Sequence[str], dying: Mask, founding: Mask) -> list[str]:
    if founding.all() and not dying.any():
        return []
    founders = join_names(compress(names, founding))
    start = "holds from any start" if founding.all() else f"assumes a start with some of: {founders}"
    fate = f"These traits die out: {join_names(compress(names, dying))}." if dying.any() else "No trait dies out."
    return [f"Not every trait can mutate into every other. {fate} The result {start}."]
