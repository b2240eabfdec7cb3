"""Match a catalog's traits to those of a model with the same graph."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from loopforest.engine.errors import CatalogError
from loopforest.engine.forests.isomorphism import canonical, matching
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.models.model import Model
from loopforest.storage.catalogs.record import Record

T = TypeVar("T")


@dataclass(frozen=True)
class Binding:
    """`traits[k]` is the model's number for the catalog's trait k."""

    record: Record
    model: Model
    traits: tuple[int, ...]

    @classmethod
    def own(cls, record: Record) -> "Binding":
        return cls(record, record.model, tuple(range(record.model.graph.n)))

    @cached_property
    def edges(self) -> list[int]:
        """The model's number for each edge of the catalog, or -1."""
        numbers = self.model.graph.edge_numbers
        return [numbers.get((self.traits[s], self.traits[t]), -1) for s, t in self.record.model.graph.edges]

    @property
    def names(self) -> list[str]:
        return [self.model.traits[trait] for trait in self.traits]

    @property
    def limits(self) -> Limits:
        """What the catalog holds, in the model's numbers."""
        own = self.record.limits
        budgets = tuple(Budget(frozenset(self.edges[e] for e in budget.edges), budget.most) for budget in own.budgets)
        return Limits(own.min_loops, own.max_loops, tuple(sorted(self.traits[root] for root in own.roots)), budgets)

    def scope(self) -> str:
        """What the catalog is complete for, in the model's names."""
        return replace(self.record, model=self.model, limits=self.limits).scope()

    def by_exit(self, root: T, loops: Sequence[T], edges: Sequence[T]) -> list[list[T]]:
        """Arrange values of the model's loops and edges as `table[catalog's trait][digit]`."""
        return self.record.packing.by_exit(root, [loops[t] for t in self.traits], [edges[e] for e in self.edges])


def bind(record: Record, model: Model, place: object, needed: Limits | None = None) -> Binding:
    """Refuse unless the graphs match and the catalog holds every forest within `needed`."""
    own, graph = record.model.graph, model.graph
    if (own.n, len(own.edges)) != (graph.n, len(graph.edges)):
        raise CatalogError(
            f"{place} does not fit the model: its graph has {own.n} traits and {len(own.edges)} edges, "
            f"the model's {graph.n} and {len(graph.edges)}. Build a catalog of this model."
        )
    fits = False
    for traits in _matchings(record, model, needed):
        if traits is not None and -1 not in (binding := Binding(record, model, traits)).edges:
            if needed is None or needed.within(binding.limits, graph):
                return binding
            fits = True
    if fits:
        raise CatalogError(
            f"{place} is partial: it holds only {record.scope()}, and this question needs others too. "
            "Filter at least as tightly, or leave out --catalog."
        )
    raise CatalogError(
        f"{place} does not fit the model: both graphs have {graph.n} traits and {len(graph.edges)} edges, "
        "but under no renaming are they joined alike. Build a catalog of this model."
    )


def _matchings(record: Record, model: Model, needed: Limits | None) -> Iterator[tuple[int, ...] | None]:
    """Candidates, the least surprising first."""
    own, graph = record.model, model.graph
    if set(own.traits) == set(model.traits):
        yield tuple(map(model.traits.index, own.traits))
    if record.partial:
        # Counted edges must land on counted edges: the question's, or else those with the same tags.
        tags = {edges: tag for tag, edges in own.tags.items()}
        tagged = (Budget(model.tags.get(tags.get(b.edges, ""), frozenset()), b.most) for b in record.limits.budgets)
        wanted = needed or Limits(0, 0, tuple(range(graph.n)), tuple(tagged))
        roots = wanted.roots if len(record.limits.roots) < graph.n else tuple(range(graph.n))
        stored = canonical(own.graph, record.limits)
        for budgets in itertools.islice(itertools.permutations(wanted.budgets, len(record.limits.budgets)), 120):
            yield matching(stored, canonical(graph, Limits(0, 0, roots, budgets)))
    yield tuple(range(graph.n))
    yield matching(canonical(own.graph), canonical(graph))
