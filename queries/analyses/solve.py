"""`solve`: the steady state and its responses, and the `Result` that holds them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopforest.engine.display import Displayable
from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Arbs, Doubles
from loopforest.engine.precision import LADDER, working_precision
from loopforest.queries.filters import Filter
from loopforest.queries.keys import BY_TRAIT, json_number, named_values
from loopforest.queries.question import TOLERANCE, Form, Method, Options, Question, ask
from loopforest.queries.sums.catalog_source import with_source
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.queries.sums.printed_sql import printed_sql
from loopforest.queries.sums.ratios import ZERO_Z, Values
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sums.summing_method import answer
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.models.model_files import ModelLike
from loopforest.storage.provenance import versions
from loopforest.storage.text import PathLike

# Differences from the exact result are reported down to this size, so the exact one is known better.
_EXACT_TOLERANCE = 1e-15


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


def solve(
    model: ModelLike,
    filter: Filter | None = None,
    *,
    method: Method = "auto",
    catalog: PathLike | None = None,
    anchor: str | None = None,
    form: Form = "anchored",
    mean_fitness: Rate | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
    client: Client | None = None,
) -> Result:
    """Find the steady state and how its mean fitness responds to each rate and parameter.

    `method` "auto" uses a catalog that exists, builds one of up to 2 million forests in the cache, and
    otherwise takes determinants. `form` and `anchor` matter only under a filter or a measured `mean_fitness`.
    """
    question = ask(model, filter, Options.among(locals()))
    result = result_of(question)
    notify(*result.notices)
    return result


def result_of(question: Question) -> Result:
    model = question.model
    wanted = model.graph.edges, list(model.parameters)
    state = with_source(question, lambda source: SteadyState(question, source, *wanted))
    exact = state if question.whole else SteadyState(question.exact().varied(tolerance=_EXACT_TOLERANCE), None, *wanted)
    with working_precision(LADDER[0]):
        distance = state.distance_from(exact)
    answer, arrays = state.answer, (*BY_TRAIT, "response_mutation")
    return Result(
        model=model,
        filter=question.filter,
        mean_fitness=float(state.values["mean_fitness"][0]),
        distribution=state.values["distribution"],
        reproductive_value=state.values["reproductive_value"],
        response_growth=state.values["response_growth"],
        response_mutation=state.values["response_mutation"],
        response_parameter=state.response_parameter(),
        log10={name: answer.rounded.log10[name] for name in arrays},
        method=answer.method,
        refined_by=answer.refined_by,
        form=question.form,
        anchor=model.traits[state.anchor],
        forests=answer.forests,
        total_forests=question.total_forests,
        relative_error=answer.rounded.relative_error,
        absolute_error=answer.rounded.absolute_error,
        truncation_errors=distance,
        notices=tuple(state.notices()),
        versions=versions(),
        _question=question,
    )
