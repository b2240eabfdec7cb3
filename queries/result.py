"""What `solve` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopforest.engine.balls import Arbs, Doubles
from loopforest.engine.display import Displayable
from loopforest.engine.errors import QueryError, notify
from loopforest.engine.model import Model
from loopforest.queries.answers import answer
from loopforest.queries.filters import Filter
from loopforest.queries.printed_sql import printed_sql
from loopforest.queries.question import Question
from loopforest.queries.ratios import BY_TRAIT, ZERO_Z, Values
from loopforest.queries.sources import with_source
from loopforest.queries.steady_state import SteadyState
from loopforest.queries.sums import Sums


def json_number(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def named_values(model: Model, values: Mapping[str, Doubles]) -> dict[str, Any]:
    """Arrays by trait and by mutation, with their names, for JSON."""
    found: dict[str, Any] = {
        name: dict(zip(model.traits, map(json_number, values[name]), strict=True))
        for name in BY_TRAIT
        if name in values
    }
    found["response_mutation"] = [
        {"from": edge.source, "to": edge.target, "value": json_number(value)}
        for edge, value in zip(model.mutations, values["response_mutation"], strict=True)
    ]
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayable):
    """A steady state and its responses. Arrays follow `model.traits` and `model.mutations`.

    Every number is within `relative_error` of its own size, but for zeros that hold within `absolute_error`.
    `log10` has the logarithm of each array's sizes, also of those too small for a double.
    """

    model: Model
    filter: Filter
    mean_fitness: float
    distribution: Doubles
    reproductive_value: Doubles
    response_growth: Doubles
    response_mutation: Doubles
    response_parameter: dict[str, float]
    log10: dict[str, Doubles]
    method: str
    refined_by: str | None
    form: str
    anchor: str
    forests: int
    total_forests: int
    relative_error: float
    absolute_error: float
    truncation_errors: dict[str, float]
    notices: tuple[str, ...]
    versions: dict[str, str]
    _question: Question = field(repr=False)

    @property
    def traits(self) -> tuple[str, ...]:
        return self.model.traits

    @property
    def truncation_error(self) -> float:
        """The largest relative difference of any number from the exact one."""
        return max(self.truncation_errors.values())

    def response_to_mutation(self, source: str, target: str) -> float:
        """How mean fitness responds to the rate from one trait to another, whether or not the model has that edge."""
        pair = self.model.trait_number(source, "source"), self.model.trait_number(target, "target")
        if pair[0] == pair[1]:
            raise QueryError(f"source and target are both {source!r}; a mutation joins two traits.")
        state = with_source(self._question, lambda found: SteadyState(self._question, found, [pair]))
        notify(*state.answer.notices)
        return float(state.values["response_mutation"][0])

    def forest_matrix(self) -> Doubles:
        """Lemma 1's matrix W / Z over the kept forests. With no filter, entry [i, j] is π[i] ζ[j]."""

        def extract(sums: Sums[Arbs]) -> Values[Arbs]:
            z = sums.diagonal().sum()
            return Values({"matrix": sums.joined / z}, {ZERO_Z: z[None]})

        found = with_source(self._question, lambda source: answer(self._question, source, extract))
        notify(*found.notices)
        return np.array(found.rounded.values["matrix"])

    def sql(self) -> str:
        """One query that gives the sums behind this result on a catalog of the model, in plain DuckDB too."""
        return printed_sql(self._question)

    def to_dict(self) -> dict[str, Any]:
        """What `loopforest solve --json` prints."""
        return {
            "mean_fitness": self.mean_fitness,
            **named_values(self.model, vars(self)),
            "response_parameter": {name: json_number(value) for name, value in self.response_parameter.items()},
            "method": self.method,
            "refined_by": self.refined_by,
            "form": self.form,
            "anchor": self.anchor,
            "forests": self.forests,
            "total_forests": self.total_forests,
            "relative_error": self.relative_error,
            "absolute_error": self.absolute_error,
            "truncation_error": json_number(self.truncation_error),
            "truncation_errors": {name: json_number(value) for name, value in self.truncation_errors.items()},
            "log10": named_values(self.model, self.log10),
            "name": self.model.name,
            "parameters": self.model.parameters,
            "filter": self.filter.to_dict(),
            "notices": list(self.notices),
            "versions": self.versions,
        }

    def __repr__(self) -> str:
        return (
            f"<Result for {len(self.traits)} traits: mean fitness {self.mean_fitness:.10g}, "
            f"by {self.method}, relative error {self.relative_error:.1e}>"
        )
