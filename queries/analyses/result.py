"""The `Result` of `solve`, with its JSON form and its tables."""

from __future__ import annotations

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
else:
    # It would import SciPy, which is slow, and `typing.get_type_hints` needs the name.
    SparseState = Any

_ROWS_PER_BATCH = 1 << 18


@dataclass(frozen=True, eq=False)
class ExactValues:
    """The model's exact values, which a `Result` was measured against, under the same names as its own."""

    mean_fitness: float
    distribution: Doubles
    response_growth: Doubles
    response_mutation: Doubles
    log10: Mapping[str, Doubles]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tabular, Serializable):
    """The steady state of a model and the responses of its mean fitness, as `solve` gives them.

    A response is a derivative of mean fitness, which demographers call a sensitivity. Arrays are read-only, and follow
    `model.traits` or `model.mutations`.

    `to_arrow` and `to_pandas` take `by="trait"` (the default), `by="mutation"`, and in discrete time `by="entry"`.

    Attributes
    ----------
    mean_fitness : float
        The long-run growth rate λ, in the unit of the model's rates. In discrete time it is the factor per step.
    distribution : ndarray, shape (traits,)
        Each trait's frequency π, or the stable stage distribution. The frequencies sum to 1.
    reproductive_value : ndarray, shape (traits,)
        What one individual of each trait adds to the far future, ζ. Its mean over the population is 1.
    response_growth : ndarray, shape (traits,)
        The response to each trait's growth rate. It equals ζ·π, the ancestral distribution, and sums to 1.
    response_mutation : ndarray, shape (mutations,)
        The response to each mutation's rate.
    response_parameter : dict of str to float
        The response to each parameter, through every rate that holds it. It is NaN where a rate has no derivative.
    response_entry : list of dict, or None
        In discrete time, a row for each entry of the projection matrix that is not zero: `from`, `to`, its
        sensitivity as `value`, and its `elasticity`. None in continuous time.
    traits : tuple of str
        The names that the arrays by trait follow.
    model : Model
        The model that was solved, with its `name` and `parameters`.
    filter : Filter
        The filter that was applied. It is empty if there was none.
    method : str
        The method that was used: "catalog", "determinant" or "sparse".
    refined_by : str or None
        "determinant" or "rows" if a catalog's sums missed the tolerance, and were done again in that way.
    form : str
        "anchored" or "theorem", as asked for.
    anchor : str
        The trait to which the anchored form relates all others.
    forests, total_forests : int or None
        How many forests were kept, and how many the model has. Both are None by the sparse method.
    relative_error : float
        A bound on the rounding error of every number, as a share of its size. By the sparse method, the error of a
        response to a mutation or a parameter is a share of the terms that it subtracts.
    absolute_error : float
        A bound on the numbers that are given as 0 but not proven to be so. It is 0 if there are none.
    truncation_error : float
        What a filter or a measured mean fitness changes: the largest relative difference of any number from the exact
        one. A value of 0.05 means that some number is 5% off.
    truncation_errors : dict of str to float
        The same for each quantity, such as "distribution".
    log10 : mapping of str to ndarray
        For each of the four arrays, the logarithms of its absolute values. They hold also where a number is too small
        for a double, and is given as 0.
    notices : tuple of str
        What to know before relying on the answer.
    versions : dict of str to str
        The versions of the software that gave the answer.

    Examples
    --------
    Each year, 20% of juveniles stay juveniles and 30% mature. An adult survives with a chance of 80%, and has 0.25
    young. In discrete time, a trait's value is all that one individual becomes in a step:

    >>> import loopforest as lf
    >>> stages = {"juvenile": "0.2 + 0.3", "adult": "0.8 + 0.25"}
    >>> mutations = [("juvenile", "adult", 0.3), ("adult", "juvenile", 0.25)]
    >>> model = lf.Model(stages, mutations, time="discrete")
    >>> result = lf.solve(model)
    >>> round(result.mean_fitness, 3)
    0.906
    >>> result.distribution.round(3).tolist()
    [0.261, 0.739]
    >>> result.reproductive_value.round(3).tolist()
    [0.5, 1.177]

    The population declines by 9% a year. The survival of adults has by far the largest elasticity:

    >>> for entry in result.response_entry:
    ...     print(f"{entry['from']} to {entry['to']}: {entry['elasticity']:.2f}")
    juvenile to juvenile: 0.03
    juvenile to adult: 0.10
    adult to juvenile: 0.10
    adult to adult: 0.77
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
    _by_mutation: Doubles | SparseState = field(repr=False)
    # The sparse method takes no filter, and so has nothing to measure against.
    _exact: ExactValues | None = field(default=None, repr=False)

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
        """The response of mean fitness to the rate of each of `model.mutations`."""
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
        """In discrete time, the sensitivity (`value`) and `elasticity` of each entry `from` one trait `to` another."""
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
        """The names that the arrays by trait follow."""
        return self.model.traits

    @property
    def truncation_error(self) -> float:
        """The largest relative difference of any number from the exact one."""
        return max(self.truncation_errors.values())

    def response_to_mutation(self, source: str, target: str) -> float:
        """Give the response of mean fitness to the rate of one mutation, which the model need not have.

        For a mutation that the model lacks, this says what opening that route would do.

        Parameters
        ----------
        source : str
            The trait that mutates.
        target : str
            The trait that it becomes.

        Returns
        -------
        float
            The derivative of mean fitness by that rate. It is negative if the target has the lower reproductive value.

        Raises
        ------
        ModelError
            If a trait is not the model's.
        QueryError
            If the two traits are the same.

        Examples
        --------
        No mutation leads from the resistant trait 4 straight to the sensitive trait 1. A small rate of it would lower
        mean fitness by nearly that rate:

        >>> import loopforest as lf
        >>> result = lf.solve(lf.examples()["therapy"])
        >>> round(result.response_to_mutation("4", "1"), 3)
        -0.992
        """
        pair = self.model.trait_number(source, "source"), self.model.trait_number(target, "target")
        if pair[0] == pair[1]:
            raise QueryError(f"source and target are both {source!r}; a mutation joins two traits.")
        if not isinstance(self._by_mutation, np.ndarray):
            return float(self._by_mutation.responses(*edge_ends([pair])).doubles()[0])
        state = with_source(self._question, lambda catalog: SteadyState(self._question, catalog, [pair]))
        notify(*state.answer.notices)
        return float(state.values["response_mutation"][0])

    def forest_matrix(self) -> Doubles:
        """Give the matrix W / Z of the paper's Lemma 1, summed over the forests that were kept.

        `W[i, j]` is the total weight of the forests with the root i in which trait j leads to the root, and Z is the
        sum of its diagonal. The matrix is available for up to 256 traits.

        Returns
        -------
        ndarray, shape (traits, traits)
            With no filter, entry `[i, j]` is the frequency of trait i times the reproductive value of trait j.

        Raises
        ------
        QueryError
            If the weights of the kept forests sum to zero.
        ModelError
            If the model has more than 256 traits.

        Examples
        --------
        >>> import loopforest as lf
        >>> import numpy as np
        >>> result = lf.solve(lf.examples()["therapy"])
        >>> products = np.outer(result.distribution, result.reproductive_value)
        >>> np.allclose(result.forest_matrix(), products)
        True
        """
        question = self._question_about_forests()

        def extract(sums: ForestSums[ArbBalls]) -> Values[ArbBalls]:
            z = sums.diagonal().sum()
            return Values({"matrix": sums.connected / z}, {ZERO_Z: z[None]})

        solution = with_source(question, lambda source: answer(question, source, extract))
        notify(*solution.notices)
        return np.array(solution.rounded.values["matrix"])

    def sql(self) -> str:
        """Write the SQL query for the sums of forests behind this result.

        This is what `loopforest solve --show-sql` prints. It runs on a catalog of the model, also in plain DuckDB.

        Returns
        -------
        str
            One query, with the model's rates and the filter written into it.

        Raises
        ------
        ModelError
            If the model has more than 256 traits.

        See Also
        --------
        loopforest.sql : Run a query over a model's forests.

        Examples
        --------
        The query adds up the forests by their root and by the traits that lead to it:

        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
        >>> sums = lf.sql(model, lf.solve(model).sql())
        >>> sums.column_names
        ['root', 'root_component', 'weight', 'absolute_weight', 'forests']
        """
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


def trait_table(result: Result) -> pa.Table:
    """Make the table with a row for each trait."""
    import pyarrow as pa

    columns = {"trait": pa.array(result.traits, pa.string()), "growth": result.model.growth_rates()}
    columns |= {name: getattr(result, name) for name in BY_TRAIT}
    columns |= {f"log10_{name}": finite_or_null(result.log10[name]) for name in BY_TRAIT}
    return pa.table(columns)


def mutation_rows(result: Result) -> pa.RecordBatchReader:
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
