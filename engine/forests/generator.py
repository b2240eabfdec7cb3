"""Stream every rooted 0/1 loop forest once, in batches of NumPy arrays.

Traits take their exits one at a time, for a whole batch of partial forests at once. Each trait that
has no exit yet, and the root, carries the set of traits that lead to it, as bits. An edge v -> u
closes a cycle exactly when u is in v's set. Batches are capped and taken depth first, so memory is
constant, and forests come in the order of their root and then of their choices, whatever the cap.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loopforest.engine.errors import CatalogTooLarge
from loopforest.engine.forests.choices import Array, Choice, NextEdge, Partial, TraitExit, with_all_loops
from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.options import Call, Option

MAX_LISTED_TRAITS = 64
# These cap the children of one step, by number and by the size of their sets of members.
_BATCH_CHOICES = 1 << 16
_BATCH_BYTES = 1 << 21
# With fewer edges than one for this many traits, it is quicker to choose edges than each trait's exit.
_TRAITS_PER_EDGE = 3


class Prefix(NamedTuple):
    """The forests with this root whose first traits, in the order of `trait_order`, take these exit digits."""

    root: int
    digits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Batch:
    """Forests with one root. Bit j of `component` is set where trait j leads to the root."""

    root: int
    n_loops: Array
    component: Array
    codes: list[Array]

    def __len__(self) -> int:
        return len(self.n_loops)


def mask_type(n: int) -> np.dtype[Any]:
    """Choose the narrowest integer type with a bit for each trait."""
    if n > MAX_LISTED_TRAITS:
        raise CatalogTooLarge(
            f"The model has {n} traits, and forests are listed for at most {MAX_LISTED_TRAITS}.",
            f"By determinants, `solve` needs no list, but takes count filters only. {sample_in_sql()}",
        )
    return np.min_scalar_type((1 << n) - 1)


def sample_in_sql() -> str:
    """Point from a refusal to list forests to the command that can draw them."""
    return f"{Call('sql', (Option('sample', placeholder='N'),))} draws forests by their weight."


def trait_order(graph: BasicGraph, limits: Limits, root: int) -> list[int]:
    """List the traits other than the root, in the order in which they take their exits."""
    others = [trait for trait in range(graph.n) if trait != root]
    if limits.max_loops >= graph.n - 1:
        return others
    # Once the loops are spent, a trait needs an edge that closes no cycle. Taken farthest first,
    # it always has one: toward the root, and outside the budgets where there is such a way.
    counted = frozenset().union(*(budget.edges for budget in limits.budgets))
    lengths = [graph.n if edge in counted else 1 for edge in range(len(graph.edges))]
    distance = graph.igraph.distances(source=root, weights=lengths or None, mode="in")[0]
    return sorted(others, key=lambda trait: -distance[trait])


def forest_batches(packing: Packing, limits: Limits, prefixes: Iterable[Prefix] | None = None) -> Iterator[Batch]:
    """Yield the forests within the limits, or only those that start with the prefixes."""
    n = packing.graph.n
    masks = mask_type(n)
    if limits.min_loops > limits.max_loops:
        return
    if prefixes is None:
        prefixes = map(Prefix, limits.roots)
    max_edges = n - 1 - limits.min_loops

    @cache
    def exit_step(trait: int, only_digit: int | None) -> TraitExit:
        return TraitExit(packing, limits, masks, trait, only_digit)

    for prefix in prefixes:
        order = trait_order(packing.graph, limits, prefix.root)
        partial = Partial(
            members=np.array([[1 << trait] for trait in [*order, prefix.root]], dtype=masks),
            codes=np.zeros((len(packing.packs), 1), dtype=np.uint16),
            counts=np.zeros((1 + len(limits.budgets), 1), dtype=np.uint8),
        )
        for trait, digit in zip(order, prefix.digits, strict=False):
            partial = exit_step(trait, digit).extend(partial)
        open_traits = order[len(prefix.digits) :]
        steps: list[Choice]
        if max_edges * _TRAITS_PER_EDGE < n:
            partial = with_all_loops(partial, packing, open_traits)
            steps = NextEdge(packing, limits, masks, open_traits).repeated(max_edges)
        else:
            steps = [exit_step(trait, None) for trait in open_traits]
        for finished in _descend(partial, steps):
            yield Batch(prefix.root, finished.counts[0], finished.members[-1], list(finished.codes))


def _descend(partial: Partial, steps: list[Choice]) -> Iterator[Partial]:
    """Take the steps depth first, splitting a batch whose children could exceed the caps."""
    size = partial.members.shape[1]
    if not size:
        return
    if not steps:
        yield partial
        return
    most_children = _BATCH_CHOICES
    # The last choice keeps only the root's set, so its children are small.
    if len(steps) > 1:
        most_children = min(most_children, _BATCH_BYTES * size // partial.members.nbytes)
    most_parents = max(1, most_children // max(1, steps[0].width))
    # Even pieces keep batches large on the way down.
    pieces = math.ceil(size / most_parents)
    for piece in range(pieces):
        columns = slice(size * piece // pieces, size * (piece + 1) // pieces)
        parents = partial if pieces == 1 else Partial(*(array[:, columns] for array in partial))
        yield from _descend(steps[0].extend(parents), steps[1:])
