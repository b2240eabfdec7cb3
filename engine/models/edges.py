"""A model's mutations, in arrays: listed one by one, or given by the rule of a landscape."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.factored_rates import FactoredRates, ProductTexts
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.rates import Rates, Settings
from loopforest.engine.numbers.balls import Doubles

MAX_MODEL_TRAITS = 2**20
MAX_MUTATIONS = 2**25


def check_model_size(traits: int, mutations: int = 0, subject: str = "The model") -> None:
    for count, most, what in ((traits, MAX_MODEL_TRAITS, "traits"), (mutations, MAX_MUTATIONS, "mutations")):
        if count > most:
            raise ModelError(
                f"{subject} has {count:,} {what}, and a model holds at most {most:,}. Leave out loci or alleles."
            )


@dataclass(frozen=True)
class Mutation:
    """A mutation: individuals of one trait turn into another at some rate.

    `Model` also takes a plain tuple of the same values, and checks either kind.

    Parameters
    ----------
    source : str
        The trait that the mutation starts from.
    target : str
        The trait that it leads to.
    rate : number or str
        The rate per individual of `source`, which is zero or more. It may be an expression in the model's parameters,
        such as "mu / 10". For a mutation in `Model.mutations`, `str(rate)` is the rate as it was typed, and
        `Model.mutation_rates` gives its value.
    tag : str, optional
        A label for a group of mutations, such as "slow". A `Filter` can limit how many of them a forest has.

    Examples
    --------
    >>> import loopforest as lf
    >>> mutation = lf.Mutation("sensitive", "resistant", "mu / 10", tag="slow")
    >>> model = lf.Model({"sensitive": 1.0, "resistant": 0.9}, [mutation], {"mu": 1e-8})
    >>> str(model.mutations[0].rate), model.mutation_rates().tolist()
    ('mu / 10', [1e-09])
    """

    source: str
    target: str
    rate: Rate
    tag: str | None = None


class SomeEdges(NamedTuple):
    """Some of a model's mutations, with their rates as doubles."""

    sources: Index
    targets: Index
    rates: Doubles


class Edges(ABC):
    """The mutations of a model. Edge k has the tag `tags[tag_codes[k]]`, or none if there are no codes."""

    tags: Sequence[str | None] = ()
    tag_codes: Index | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def graph(self) -> BasicGraph: ...

    @property
    @abstractmethod
    def rates(self) -> Rates: ...

    @property
    def kinds(self) -> Rates:
        """The texts of `rates`, without the work of listing the edges."""
        return self.rates

    @property
    def known_symmetric(self) -> bool:
        """Whether each edge is sure to have one back at its own rate."""
        return False

    def outflow_bound(self, settings: Settings) -> Doubles | float:
        """Bound each trait's total rate of mutation, up to rounding, if that is quicker than adding up its edges."""
        return math.inf

    def kinds_leaving(self, trait: int) -> Index:
        """Give the kind of rate of each edge that leaves the trait."""
        edges = np.flatnonzero(self.graph.sources == trait)
        return edges if self.rates.codes is None else self.rates.codes[edges]

    def edges_by_tag(self) -> dict[str, frozenset[int]]:
        """Give the numbers of the edges that carry each tag."""
        return {
            tag: frozenset(np.flatnonzero(self.tag_codes == code).tolist())
            for code, tag in enumerate(self.tags)
            if tag is not None
        }

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Edges) or len(self) != len(other):
            return False
        return self is other or (self.graph, self.rates, self.edges_by_tag()) == (
            other.graph,
            other.rates,
            other.edges_by_tag(),
        )

    def __hash__(self) -> int:
        return len(self)


class ListedEdges(Edges):
    """Edges that are stated one by one."""

    def __init__(
        self, graph: BasicGraph, rates: Rates, tags: Sequence[str | None] = (), tag_codes: Index | None = None
    ) -> None:
        self._graph = graph
        self._rates = rates
        self.tags = tags
        self.tag_codes = tag_codes

    def __len__(self) -> int:
        return len(self._graph.sources)

    @property
    def graph(self) -> BasicGraph:
        return self._graph

    @property
    def rates(self) -> Rates:
        return self._rates


class LandscapeEdges(Edges):
    """Join genotypes one change apart. `reference` is the sequence with no change, if the traits' names spell them.

    A change back to the reference takes `back_rate` if there is one, and else its locus's rate or `rate`.
    With `factors`, each rate is multiplied by that of its source.
    """

    def __init__(
        self,
        genotypes: Genotypes,
        reference: str | None,
        rate: str,
        back_rate: str | None,
        locus_rates: Mapping[str, str],
        factors: Sequence[str] | None = None,
    ) -> None:
        self.genotypes = genotypes
        self.reference = reference
        self.rate = rate
        self.back_rate = back_rate
        self.locus_rates = dict(locus_rates)
        self.factors = factors
        # In the order of `Steps.kinds`: for each locus, the rate to another allele and that back to the reference.
        self._rate_by_kind: list[str] = []
        for locus in genotypes.loci:
            forward_rate = locus_rates.get(locus.name, rate)
            self._rate_by_kind += [forward_rate, forward_rate if back_rate is None else back_rate]

    def __len__(self) -> int:
        return self.genotypes.step_count

    @cached_property
    def plain_rates(self) -> Rates:
        """The distinct rates, before they are multiplied by the factors."""
        return Rates(list(dict.fromkeys(self._rate_by_kind)))

    @cached_property
    def code_by_kind(self) -> Index:
        """For each kind of step, the number of its rate among the `plain_rates`."""
        codes = {text: code for code, text in enumerate(self.plain_rates.texts)}
        code_type: Any = np.int8 if len(codes) <= np.iinfo(np.int8).max else np.int32
        return np.array([codes[text] for text in self._rate_by_kind], dtype=code_type)

    @cached_property
    def factor_rates(self) -> Rates | None:
        return None if self.factors is None else Rates(self.factors)

    @cached_property
    def _pairs(self) -> Index:
        """The pairs of a source and one of the `plain_rates` that some edge has, each as one number, in order."""
        occurs = np.zeros((self.genotypes.n, len(self.plain_rates)), dtype=np.bool_)
        for kind, sources in self.genotypes.sources_by_kind():
            occurs[sources, self.code_by_kind[kind]] = True
        return np.flatnonzero(occurs)

    def kinds_with_factors(self, sources: Index, codes: Index) -> Index:
        """Find among the `kinds` the rates of edges with these sources and these of the `plain_rates`."""
        pairs = sources * np.int64(len(self.plain_rates)) + codes
        all_occur = len(self._pairs) == self.genotypes.n * len(self.plain_rates)
        return (pairs if all_occur else np.searchsorted(self._pairs, pairs)).astype(np.int32)

    @cached_property
    def kinds(self) -> Rates:
        if self.factor_rates is None:
            return self.plain_rates
        sources, codes = np.divmod(self._pairs, max(1, len(self.plain_rates)))
        return FactoredRates(ProductTexts(self.factor_rates, sources, self.plain_rates, codes))

    def outflow_bound(self, settings: Settings) -> Doubles | float:
        rates = np.abs(self.plain_rates.doubles(settings))[self.code_by_kind].reshape(-1, 2)
        bound = float(rates.max(axis=1) @ (np.array(self.genotypes.allele_counts) - 1))
        return bound if self.factor_rates is None else bound * np.abs(self.factor_rates.doubles(settings))

    @property
    def known_symmetric(self) -> bool:
        return self.back_rate is None and self.factors is None

    @cached_property
    def _listed(self) -> tuple[BasicGraph, Rates]:
        steps = self.genotypes.steps()
        codes: Index
        if len(self.plain_rates) > 1:
            codes = self.code_by_kind[steps.kinds]
        else:
            codes = np.zeros(len(steps.kinds), dtype=np.int8)
        if self.factors is not None:
            codes = self.kinds_with_factors(steps.sources, codes)
        return BasicGraph(self.genotypes.n, steps.sources, steps.targets), self.kinds.with_codes(codes)

    @property
    def graph(self) -> BasicGraph:
        return self._listed[0]

    @property
    def rates(self) -> Rates:
        return self._listed[1]

    def kinds_leaving(self, trait: int) -> Index:
        sources, codes = self.graph.sources, self.rates.codes
        assert codes is not None
        first, stop = np.searchsorted(sources, np.array([trait, trait + 1], dtype=sources.dtype))
        return codes[first:stop]

    def __getstate__(self) -> dict[str, Any]:
        # The arrays of edges are far larger than the rule that makes them again.
        return {name: value for name, value in vars(self).items() if name != "_listed"}


class Mutations(Sequence[Mutation]):
    """A view of the edges that builds a `Mutation` only when someone asks for one."""

    def __init__(self, traits: Sequence[str], edges: Edges) -> None:
        self._traits = traits
        self._edges = edges

    def __len__(self) -> int:
        return len(self._edges)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[number] for number in range(*index.indices(len(self))))
        edges = self._edges
        source = self._traits[edges.graph.sources[index]]
        target = self._traits[edges.graph.targets[index]]
        tag = None if edges.tag_codes is None else edges.tags[edges.tag_codes[index]]
        return Mutation(source, target, edges.rates[index], tag)

    def __iter__(self) -> Iterator[Mutation]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Mutations) and self._traits == other._traits:
            return self._edges == other._edges
        return isinstance(other, Sequence) and len(self) == len(other) and all(map(Mutation.__eq__, self, other))

    def __hash__(self) -> int:
        return len(self)

    def __repr__(self) -> str:
        return f"<{len(self):,} mutations>"
