"""The `Result` of `solve`, with its JSON form and its tables."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.edges import SomeEdges
from loopforest.engine.models.graph import edge_ends
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls, Doubles
from loopforest.engine.serialization import OMITTED, AlreadyJson, Serializable
from loopforest.queries.analyses.entries import Entries, EntryResponses
from loopforest.queries.filters import Filter
from loopforest.queries.keys import BY_TRAIT, MAX_JSON_MUTATIONS, named_values
from loopforest.queries.question import Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import with_source
from loopforest.queries.sums.forest_matrix import ForestSums
from loopforest.queries.sums.printed_sql import printed_sql
from loopforest.queries.sums.ratios import ZERO_Z, Values
from loopforest.queries.sums.steady_state import SteadyState
from loopforest.queries.sums.summing_method import answer
from loopforest.queries.tabular import Tables, Tabular, finite_or_null

if TYPE_CHECKING:
    import pyarrow as pa

    from loopforest.engine.sparse.state import SparseState

_ROWS_PER_BATCH = 1 << 18


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tabular, Serializable):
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
    # A large model has too many mutations to keep their responses, so its sparse state works them out on demand.
    _by_mutation: "Doubles | SparseState" = field(repr=False)

    _json_keys = (
        "mean_fitness",
        *BY_TRAIT,
        "response_mutation",
        "response_parameter",
        "response_entry",
        "method",
        "refined_by",
        "form",
        "anchor",
        "forests",
        "total_forests",
        "relative_error",
        "absolute_error",
        "truncation_error",
        "truncation_errors",
        "log10",
        "name",
        "parameters",
        "filter",
        "notices",
        "versions",
    )

    @cached_property
    def response_mutation(self) -> Doubles:
        if isinstance(self._by_mutation, np.ndarray):
            return self._by_mutation
        parts = [part.doubles() for part in self._by_mutation.mutation_responses()]
        return read_only(np.concatenate([[], *parts]))

    @cached_property
    def entries(self) -> Entries:
        return self._entry_responses().all()

    def largest_entries(self, count: int) -> tuple[Entries, int]:
        """Give the `count` entries with the largest elasticities, the largest first, and the number of all entries."""
        return self._entry_responses().largest(count)

    def _entry_responses(self) -> EntryResponses:
        return EntryResponses(self.model, self.mean_fitness, self.distribution, self.reproductive_value, self.log10)

    @property
    def response_entry(self) -> list[dict[str, Any]] | None:
        """In discrete time: `from`, `to`, `value` and `elasticity` for each entry of the step that is not zero."""
        return self.entries.rows(self.model) if self.model.time == "discrete" else None

    def mutation_values(self, edges: Any) -> tuple[Doubles, Doubles]:
        """Give the responses to some mutations and their logarithms, without the memory for all."""
        if isinstance(self._by_mutation, np.ndarray):
            return self._by_mutation[edges], self.log10["response_mutation"][edges]
        graph = self.model.graph
        responses = self._by_mutation.responses(graph.sources[edges], graph.targets[edges])
        return responses.doubles(), responses.log10()

    def largest_mutations(self, count: int) -> tuple[SomeEdges, Doubles, Doubles]:
        """Give the `count` mutations with the largest responses in size, those responses, and their logarithms."""
        if isinstance(self._by_mutation, np.ndarray):
            numbers = np.argsort(-self.log10["response_mutation"], kind="stable")[:count]
            return self.model.some_edges(numbers), *self.mutation_values(numbers)
        edges = self._by_mutation.largest_mutations(count)
        responses = self._by_mutation.responses(edges.sources, edges.targets)
        return edges, responses.doubles(), responses.log10()

    @property
    def traits(self) -> tuple[str, ...]:
        return self.model.traits

    @property
    def truncation_error(self) -> float:
        """The largest relative difference of any number from the exact one."""
        return max(self.truncation_errors.values())

    def response_to_mutation(self, source: str, target: str) -> float:
        """Give the response of mean fitness to the rate from one trait to another, with or without an edge."""
        pair = self.model.trait_number(source, "source"), self.model.trait_number(target, "target")
        if pair[0] == pair[1]:
            raise QueryError(f"source and target are both {source!r}; a mutation joins two traits.")
        if not isinstance(self._by_mutation, np.ndarray):
            return float(self._by_mutation.responses(*edge_ends([pair])).doubles()[0])
        state = with_source(self._question, lambda catalog: SteadyState(self._question, catalog, [pair]))
        notify(*state.answer.notices)
        return float(state.values["response_mutation"][0])

    def forest_matrix(self) -> Doubles:
        """Give Lemma 1's matrix W / Z over the kept forests. With no filter, entry [i, j] is π[i] ζ[j]."""
        question = self._question_about_forests()

        def extract(sums: ForestSums[ArbBalls]) -> Values[ArbBalls]:
            z = sums.diagonal().sum()
            return Values({"matrix": sums.connected / z}, {ZERO_Z: z[None]})

        solution = with_source(question, lambda source: answer(question, source, extract))
        notify(*solution.notices)
        return np.array(solution.rounded.values["matrix"])

    def sql(self) -> str:
        """Write one query for the sums behind this result. It runs on a catalog of the model, in plain DuckDB too."""
        return printed_sql(self._question_about_forests())

    def _question_about_forests(self) -> Question:
        """The sparse method has no forests, so its question is asked again of determinants."""
        if self.method != "sparse":
            return self._question
        return make_question(
            self.model, options=SolverOptions(method="determinant", tolerance=self._question.tolerance)
        )

    def _tables(self) -> Tables:
        tables: dict[str, Callable[[], Any]] = {
            "trait": lambda: trait_table(self),
            "mutation": lambda: mutation_rows(self).read_all(),
        }
        if self.model.time == "discrete":
            tables["entry"] = lambda: self.entries.columns(self.model)
        return tables

    def _json_overrides(self) -> Mapping[str, object]:
        arrays = {name: getattr(self, name) for name in BY_TRAIT}
        lists_mutations = len(self.model.edges) <= MAX_JSON_MUTATIONS
        if lists_mutations:
            arrays["response_mutation"] = self.response_mutation
        response_entry: object = OMITTED
        if self.model.time == "discrete":
            response_entry = AlreadyJson(self.entries.rows(self.model)) if lists_mutations else None
        return {
            **named_values(self.model, arrays),
            "response_entry": response_entry,
            "log10": named_values(self.model, self.log10),
            "name": self.model.name,
            "parameters": self.model.parameters,
            "filter": self.filter.to_dict(),
        }

    def __repr__(self) -> str:
        return (
            f"<Result for {len(self.traits)} traits: mean fitness {self.mean_fitness:.10g}, "
            f"by {self.method}, relative error {self.relative_error:.1e}>"
        )


def read_only(values: Doubles) -> Doubles:
    values.flags.writeable = False
    return values


def trait_table(result: Result) -> "pa.Table":
    """Make the table with a row for each trait."""
    import pyarrow as pa

    columns = {"trait": pa.array(result.traits, pa.string()), "growth": result.model.growth_rates()}
    columns |= {name: getattr(result, name) for name in BY_TRAIT}
    columns |= {f"log10_{name}": finite_or_null(result.log10[name]) for name in BY_TRAIT}
    return pa.table(columns)


def mutation_rows(result: Result) -> "pa.RecordBatchReader":
    """Stream a row for each mutation, in batches, as a large model has millions."""
    import pyarrow as pa

    graph = result.model.graph
    names = pa.array(result.traits, pa.string())
    schema = pa.schema(
        [
            ("from", pa.string()),
            ("to", pa.string()),
            ("rate", pa.float64()),
            ("response_mutation", pa.float64()),
            ("log10_response_mutation", pa.float64()),
        ]
    )

    def batches() -> Iterator[pa.RecordBatch]:
        rates = result.model.mutation_rates()
        for start in range(0, len(rates), _ROWS_PER_BATCH):
            edges = slice(start, start + _ROWS_PER_BATCH)
            responses, logarithms = result.mutation_values(edges)
            sources = names.take(graph.sources[edges])
            targets = names.take(graph.targets[edges])
            yield pa.record_batch(
                [sources, targets, rates[edges], responses, finite_or_null(logarithms)], schema=schema
            )

    return pa.RecordBatchReader.from_batches(schema, batches())
