"""`solve`: the steady state and its responses, and the `Result` that holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.graph import Index, edge_ends
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.importers.loading import ModelLike
from loopforest.queries.analyses.close_leads import close_lead_notices
from loopforest.queries.analyses.entries import Entries, entries_of
from loopforest.queries.filters import Filter
from loopforest.queries.keys import BY_TRAIT, MOST_JSON_MUTATIONS, json_number, named_values
from loopforest.queries.question import TOLERANCE, Form, Method, Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import with_source
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.queries.sums.printed_sql import printed_sql
from loopforest.queries.sums.ratios import ZERO_Z, Values
from loopforest.queries.sums.sparse_method import parameter_notices, sparse_notices, sparse_state
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sums.summing_method import answer
from loopforest.queries.tabular import Tables, Tabular
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track_share
from loopforest.storage.provenance import versions
from loopforest.storage.text import PathLike

if TYPE_CHECKING:
    from loopforest.engine.sparse.state import SparseState

# Differences from the exact result are reported down to this size, so the exact one is known better.
_EXACT_TOLERANCE = 1e-15
# Two eigenvectors, mean fitness, and the entry with the rounding.
_FACTORS_OF_AN_ELASTICITY = 5
# Far above what rounding at the first precision leaves of an entry that is zero.
_SURELY_POSITIVE = 1e-30


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tabular):
    """A steady state and its responses. Arrays follow `model.traits` and `model.mutations`.

    Every number is within `relative_error` of its own size, but for zeros that hold within `absolute_error`.
    `log10` has the logarithm of each array's sizes, also of those too small for a double.
    By the sparse method, a response to a mutation or a parameter is within that share of the terms that it subtracts.
    """

    model: Model
    filter: Filter
    mean_fitness: float
    distribution: Doubles
    reproductive_value: Doubles
    response_growth: Doubles
    response_parameter: dict[str, float]
    log10: Mapping[str, Doubles]
    method: str
    refined_by: str | None
    form: str
    anchor: str
    forests: int | None
    total_forests: int | None
    relative_error: float
    absolute_error: float
    truncation_errors: dict[str, float]
    notices: tuple[str, ...]
    versions: dict[str, str]
    _question: Question = field(repr=False)
    _by_mutation: "Doubles | SparseState" = field(repr=False)

    @cached_property
    def response_mutation(self) -> Doubles:
        if isinstance(self._by_mutation, np.ndarray):
            return self._by_mutation
        return _frozen(np.concatenate([[], *(part.doubles() for part in self._by_mutation.mutation_responses())]))

    @cached_property
    def entries(self) -> Entries:
        return entries_of(self.model, self.mean_fitness, vars(self), self.log10)

    @property
    def response_entry(self) -> list[dict[str, Any]] | None:
        """In discrete time: `from`, `to`, `value` and `elasticity` for each entry of the step that is not zero."""
        return self.entries.rows(self.model) if self.model.time == "discrete" else None

    def mutation_values(self, edges: Any) -> tuple[Doubles, Doubles]:
        """The responses to some mutations and their logarithms, without the memory for all."""
        if isinstance(self._by_mutation, np.ndarray):
            return self._by_mutation[edges], self.log10["response_mutation"][edges]
        found = self._by_mutation.responses(self.model.graph.sources[edges], self.model.graph.targets[edges])
        return found.doubles(), found.log10()

    def largest_mutations(self, count: int) -> Index:
        if isinstance(self._by_mutation, np.ndarray):
            return np.argsort(-self.log10["response_mutation"], kind="stable")[:count]
        return self._by_mutation.largest_mutations(count)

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
        if not isinstance(self._by_mutation, np.ndarray):
            return float(self._by_mutation.responses(*edge_ends([pair])).doubles()[0])
        state = with_source(self._question, lambda found: SteadyState(self._question, found, [pair]))
        notify(*state.answer.notices)
        return float(state.values["response_mutation"][0])

    def forest_matrix(self) -> Doubles:
        """Lemma 1's matrix W / Z over the kept forests. With no filter, entry [i, j] is π[i] ζ[j]."""

        question = self._with_forests()

        def extract(sums: Sums[ArbBalls]) -> Values[ArbBalls]:
            z = sums.diagonal().sum()
            return Values({"matrix": sums.joined / z}, {ZERO_Z: z[None]})

        found = with_source(question, lambda source: answer(question, source, extract))
        notify(*found.notices)
        return np.array(found.rounded.values["matrix"])

    def sql(self) -> str:
        """One query that gives the sums behind this result on a catalog of the model, in plain DuckDB too."""
        return printed_sql(self._with_forests())

    def _with_forests(self) -> Question:
        if self.method != "sparse":
            return self._question
        return make_question(
            self.model, options=SolverOptions(method="determinant", tolerance=self._question.tolerance)
        )

    def _tables(self) -> Tables:
        from loopforest.queries.analyses.result_tables import mutation_rows, trait_table

        found = {"trait": lambda: trait_table(self), "mutation": lambda: mutation_rows(self).read_all()}
        return found | ({"entry": lambda: self.entries.columns(self.model)} if self.model.time == "discrete" else {})

    def to_dict(self) -> dict[str, Any]:
        """What `loopforest solve --json` prints."""
        discrete = self.model.time == "discrete"
        listed_edges = ["response_mutation"] * (len(self.model.edges) <= MOST_JSON_MUTATIONS)
        return {
            "mean_fitness": self.mean_fitness,
            **named_values(self.model, {name: getattr(self, name) for name in (*BY_TRAIT, *listed_edges)}),
            "response_parameter": {name: json_number(value) for name, value in self.response_parameter.items()},
            **({"response_entry": self.response_entry if listed_edges else None} if discrete else {}),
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


@track_share("Solving")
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
    otherwise takes determinants, or past 256 traits the sparse method.
    `form` and `anchor` matter only under a filter or a measured `mean_fitness`.
    """
    question = make_question(model, filter, SolverOptions.among(locals()), sparse=True)
    discrete = question.model.time == "discrete"
    if discrete:
        question = question.varied(tolerance=max(tolerance / _FACTORS_OF_AN_ELASTICITY, _EXACT_TOLERANCE))
    result = _sparse_result(question) if question.method == "sparse" else result_of(question)
    if discrete:
        error = min(1.0, _FACTORS_OF_AN_ELASTICITY * result.relative_error)
        result = replace(result, relative_error=error, notices=(*result.notices, *_period_notices(result)))
    if close := close_lead_notices(question.model):
        result = replace(result, notices=(*result.notices, *close))
    notify(*result.notices)
    return result


def _period_notices(result: Result) -> list[str]:
    period = _period(result)
    text = f"The population cycles every {period} steps, so it settles at this distribution only if it starts there."
    return [text] if period > 1 else []


def _period(result: Result) -> int:
    """The common divisor of all cycles of the leading class, as the age of a brood that breeds only once."""
    log_shares = result.log10["response_growth"]
    with working_precision(LADDER[0]):
        # Staying put is a cycle of one step. This spares most large models a list of their entries.
        if to_float(result.model.diagonal_entry(int(log_shares.argmax()))) > _SURELY_POSITIVE:
            return 1
    leading, entries = np.isfinite(log_shares), result.entries
    inside = leading[entries.sources] & leading[entries.targets]
    # Before 1.15, SciPy's searches take only 32-bit indices.
    sources, targets = entries.sources[inside].astype(np.int32), entries.targets[inside].astype(np.int32)
    if not inside.any() or (sources == targets).any():
        return 1
    # SciPy is slow to import.
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    steps = csr_array((np.ones(len(sources)), (sources, targets)), shape=(len(leading), len(leading)))
    levels = dijkstra(steps, indices=sources[0])
    reached = np.isfinite(levels[sources])
    lengths = levels[sources[reached]] + 1 - levels[targets[reached]]
    return int(np.gcd.reduce(lengths.astype(np.int64)))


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
        _by_mutation=state.values["response_mutation"],
    )


def _frozen(values: Doubles) -> Doubles:
    values.flags.writeable = False
    return values


class _Logarithms(Mapping[str, Doubles]):
    """Each array is worked out when it is first asked for, as the one by mutation is large."""

    def __init__(self, state: "SparseState") -> None:
        self._state = state
        self._found: dict[str, Doubles] = {}

    def __getitem__(self, name: str) -> Doubles:
        if name not in self._found:
            parts = self._state.mutation_responses() if name == "response_mutation" else [self._state.by_trait[name]]
            self._found[name] = _frozen(np.concatenate([[], *(part.log10() for part in parts)]))
        return self._found[name]

    def __iter__(self) -> Iterator[str]:
        return iter((*BY_TRAIT, "response_mutation"))

    def __len__(self) -> int:
        return len(BY_TRAIT) + 1


def _sparse_result(question: Question) -> Result:
    model, state = question.model, sparse_state(question)
    names = list(model.settings.texts)
    responses = state.parameter_responses(names)
    distribution, value, growth = (_frozen(state.by_trait[name].doubles()) for name in BY_TRAIT)
    notices = [*sparse_notices(question, state), *parameter_notices(question, state, names, responses)]
    absolute_error = max(state.absolute_error, state.bound_on_zeros(responses), state.bound_on_cancelled_mutations())
    del state.system
    return Result(
        model=model,
        filter=question.filter,
        mean_fitness=state.mean_fitness,
        distribution=distribution,
        reproductive_value=value,
        response_growth=growth,
        response_parameter=dict(zip(names, responses.values.tolist(), strict=True)),
        log10=_Logarithms(state),
        method="sparse",
        refined_by=None,
        form=question.form,
        anchor=model.traits[state.anchor],
        forests=None,
        total_forests=None,
        relative_error=state.relative_error,
        absolute_error=absolute_error,
        truncation_errors=dict.fromkeys((*BY_TRAIT, "response_mutation", "response_parameter"), 0.0),
        notices=tuple(notices),
        versions=versions(),
        _question=question,
        _by_mutation=state,
    )
