"""Match a catalog's traits to those of a model with the same graph."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from loopforest.engine.errors import CatalogError
from loopforest.engine.forests.isomorphism import canonical_form, match_traits
from loopforest.engine.forests.limits import Budget, Limits
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.storage.catalogs.record import Record

T = TypeVar("T")

_NO_EDGE = -1
# All the ways to pair five budgets with five. More would take long, as each needs a canonical form.
_MAX_BUDGET_PAIRINGS = 120


@dataclass(frozen=True)
class Binding:
    """A catalog, read in the names of a model. `traits[k]` is the model's number for the catalog's trait k."""

    record: Record
    model: Model
    traits: tuple[int, ...]

    @classmethod
    def of_record(cls, record: Record) -> "Binding":
        """Bind a catalog to the model from which it was built."""
        return cls(record, record.model, tuple(range(record.model.graph.n)))

    @cached_property
    def edges(self) -> list[int]:
        """The model's number for each edge of the catalog, or `_NO_EDGE` where the model has none."""
        numbers = self.model.graph.edge_numbers
        return [
            numbers.get((self.traits[source], self.traits[target]), _NO_EDGE)
            for source, target in self.record.model.graph.edges
        ]

    @property
    def names(self) -> list[str]:
        """The model's name for each trait of the catalog."""
        return [self.model.traits[trait] for trait in self.traits]

    @property
    def limits(self) -> Limits:
        """The limits of the catalog, in the model's numbers for traits and edges."""
        stored = self.record.limits
        roots = sorted(self.traits[root] for root in stored.roots)
        budgets = []
        for budget in stored.budgets:
            edges = frozenset(self.edges[edge] for edge in budget.edges)
            budgets.append(Budget(edges, budget.most))
        return Limits(stored.min_loops, stored.max_loops, tuple(roots), tuple(budgets))

    def scope(self) -> str:
        """Say in words, and in the model's names, which forests the catalog holds."""
        return replace(self.record, model=self.model, limits=self.limits).scope()

    def by_exit(self, root: T, loops: Sequence[T], edges: Sequence[T]) -> list[list[T]]:
        """Arrange values of the model's loops and edges as `table[catalog's trait][digit]`."""
        loop_values = [loops[trait] for trait in self.traits]
        edge_values = [edges[edge] for edge in self.edges]
        return self.record.packing.by_exit(root, loop_values, edge_values)


def bind(record: Record, model: Model, place: object, needed: Limits | None = None) -> Binding:
    """Bind a catalog to a model. Refuse unless the graphs match and the catalog holds every forest within `needed`."""
    stored_graph = record.model.graph
    graph = model.graph
    if (stored_graph.n, len(stored_graph.edges)) != (graph.n, len(graph.edges)):
        raise CatalogError(
            f"{place} does not fit the model: its graph has {stored_graph.n} traits and {len(stored_graph.edges)} "
            f"edges, the model's {graph.n} and {len(graph.edges)}. Build a catalog of this model."
        )
    graphs_match = False
    for traits in _candidate_matchings(record, model, needed):
        if traits is None:
            continue
        binding = Binding(record, model, traits)
        if _NO_EDGE in binding.edges:
            continue
        if needed is None or needed.within(binding.limits, graph):
            return binding
        graphs_match = True
    if graphs_match:
        raise CatalogError(
            f"{place} is partial: it holds only {record.scope()}, and this question needs others too. "
            f"Filter at least as tightly, or leave out {Option('catalog')}."
        )
    raise CatalogError(
        f"{place} does not fit the model: both graphs have {graph.n} traits and {len(graph.edges)} edges, "
        "but under no renaming are they joined alike. Build a catalog of this model."
    )


def _candidate_matchings(record: Record, model: Model, needed: Limits | None) -> Iterator[tuple[int, ...] | None]:
    """Yield ways to match the traits, the least surprising first: by name, by limits, by order, by shape alone.

    None stands for a search that found no match.
    """
    if set(record.model.traits) == set(model.traits):
        yield tuple(map(model.traits.index, record.model.traits))
    if record.partial:
        yield from _matchings_of_limits(record, model, needed or _limits_by_tag(record, model))
    yield tuple(range(model.graph.n))
    yield match_traits(canonical_form(record.model.graph), canonical_form(model.graph))


def _matchings_of_limits(record: Record, model: Model, wanted: Limits) -> Iterator[tuple[int, ...] | None]:
    """Yield matchings that take the catalog's roots and counted edges to those that are wanted."""
    graph = model.graph
    roots = wanted.roots if len(record.limits.roots) < graph.n else tuple(range(graph.n))
    stored_form = canonical_form(record.model.graph, record.limits)
    pairings = itertools.permutations(wanted.budgets, len(record.limits.budgets))
    for budgets in itertools.islice(pairings, _MAX_BUDGET_PAIRINGS):
        yield match_traits(stored_form, canonical_form(graph, Limits(0, 0, roots, budgets)))


def _limits_by_tag(record: Record, model: Model) -> Limits:
    """Carry the catalog's budgets over to the model's edges with the same tags."""
    tag_of_edges = {edges: tag for tag, edges in record.model.tags.items()}
    budgets = []
    for budget in record.limits.budgets:
        tag = tag_of_edges.get(budget.edges, "")
        budgets.append(Budget(model.tags.get(tag, frozenset()), budget.most))
    return Limits(0, 0, tuple(range(model.graph.n)), tuple(budgets))
