"""A model's mutations, in arrays: listed one by one, or given by the rule of a landscape."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopforest.engine.errors import ModelError
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.rates import Rates

MAX_MODEL_TRAITS, MAX_MUTATIONS = 2**20, 2**25


def check_model_size(traits: int, mutations: int = 0, subject: str = "The model") -> None:
    for count, most, what in ((traits, MAX_MODEL_TRAITS, "traits"), (mutations, MAX_MUTATIONS, "mutations")):
        if count > most:
            raise ModelError(
                f"{subject} has {count:,} {what}, and a model holds at most {most:,}. Leave out loci or alleles."
            )


@dataclass(frozen=True)
class Mutation:
    """An edge: individuals of `source` become `target` at `rate`."""

    source: str
    target: str
    rate: Rate
    tag: str | None = None


class Edges(ABC):
    """Edge k has the tag `tags[tag_codes[k]]`, or none if there are no codes."""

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

    def tagged(self) -> dict[str, frozenset[int]]:
        """The numbers of the edges that carry each tag."""
        found = ((tag, np.flatnonzero(self.tag_codes == code)) for code, tag in enumerate(self.tags))
        return {tag: frozenset(numbers.tolist()) for tag, numbers in found if tag is not None}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Edges) or len(self) != len(other):
            return False
        return self is other or (self.graph, self.rates, self.tagged()) == (other.graph, other.rates, other.tagged())

    def __hash__(self) -> int:
        return len(self)


class ListedEdges(Edges):
    def __init__(
        self, graph: BasicGraph, rates: Rates, tags: Sequence[str | None] = (), tag_codes: Index | None = None
    ) -> None:
        self._graph, self._rates, self.tags, self.tag_codes = graph, rates, tags, tag_codes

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
        self.factors = factors
        self.genotypes, self.reference = genotypes, reference
        self.rate, self.back_rate, self.locus_rates = rate, back_rate, dict(locus_rates)
        self._of_kind = [
            back_rate if back and back_rate is not None else locus_rates.get(locus.name, rate)
            for locus in genotypes.loci
            for back in (False, True)
        ]

    def __len__(self) -> int:
        return self.genotypes.step_count

    @cached_property
    def plain_rates(self) -> Rates:
        """Without the factors."""
        return Rates(list(dict.fromkeys(self._of_kind)))

    @property
    def kinds(self) -> Rates:
        return self.plain_rates if self.factors is None else self.rates

    @property
    def known_symmetric(self) -> bool:
        return self.back_rate is None and self.factors is None

    @cached_property
    def _listed(self) -> tuple[BasicGraph, Rates]:
        steps, texts = self.genotypes.steps(), self.plain_rates.texts
        codes = np.array([texts.index(text) for text in self._of_kind], dtype=np.int8 if len(texts) < 128 else np.int32)
        own: Any = codes[steps.kinds] if len(texts) > 1 else np.zeros(len(steps.kinds), dtype=np.int8)
        if self.factors is not None:
            used, own = np.unique(steps.sources.astype(np.int64) * len(texts) + own, return_inverse=True)
            pairs = zip(*(part.tolist() for part in np.divmod(used, len(texts))), strict=True)
            texts = [f"{_operand(self.factors[source])} * {_operand(texts[kind])}" for source, kind in pairs]
        return BasicGraph(self.genotypes.n, steps.sources, steps.targets), Rates(texts, own)

    @property
    def graph(self) -> BasicGraph:
        return self._listed[0]

    @property
    def rates(self) -> Rates:
        return self._listed[1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_listed"}


def _operand(text: str) -> str:
    return text if text.replace(".", "").replace("_", "").isalnum() else f"({text})"


class Mutations(Sequence[Mutation]):
    """Builds a `Mutation` only when someone asks for one."""

    def __init__(self, traits: Sequence[str], edges: Edges) -> None:
        self._traits, self._edges = traits, edges

    def __len__(self) -> int:
        return len(self._edges)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return tuple(self[k] for k in range(*index.indices(len(self))))
        edges, names = self._edges, self._traits
        tag = None if edges.tag_codes is None else edges.tags[edges.tag_codes[index]]
        return Mutation(names[edges.graph.sources[index]], names[edges.graph.targets[index]], edges.rates[index], tag)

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
