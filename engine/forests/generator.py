"""Stream every rooted 0/1 loop forest once, in batches of NumPy arrays.

Traits take their exits one at a time, for a whole batch of partial forests at once. Each trait that
has no exit yet, and the root, carries the set of traits that lead to it, as bits. An edge v -> u
closes a cycle exactly when u is in v's set. Batches are capped and taken depth first, so memory is
constant, and forests come in the order of their root and then of their choices, whatever the cap.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from loopforest.engine.errors import CatalogError
from loopforest.engine.forests.choices import Array, Choice, NextEdge, Partial, TraitExit, all_loops
from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import Packing
from loopforest.engine.models.graph import BasicGraph

MAX_LISTED_TRAITS = 64
_BATCH_CHOICES = 1 << 16
_BATCH_BYTES = 1 << 21
# With fewer edges than one for this many traits, it is quicker to choose edges than each trait's exit.
_TRAITS_AN_EDGE = 3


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
    """The narrowest integer type with a bit for each trait."""
    if n > MAX_LISTED_TRAITS:
        raise CatalogError(
            f"The model has {n} traits, and forests are listed for at most {MAX_LISTED_TRAITS}; "
            "use --method determinant, with count filters only."
        )
    return np.min_scalar_type((1 << n) - 1)


def trait_order(graph: BasicGraph, limits: Limits, root: int) -> list[int]:
    """The order in which traits take their exits."""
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
    n, masks = packing.graph.n, mask_type(packing.graph.n)
    if limits.min_loops > limits.max_loops:
        return
    max_edges = n - 1 - limits.min_loops
    step = cache(lambda trait, only: TraitExit(packing, limits, masks, trait, only))
    for prefix in map(Prefix, limits.roots) if prefixes is None else prefixes:
        order = trait_order(packing.graph, limits, prefix.root)
        partial = Partial(
            np.array([[1 << trait] for trait in [*order, prefix.root]], dtype=masks),
            np.zeros((len(packing.packs), 1), dtype=np.uint16),
            np.zeros((1 + len(limits.budgets), 1), dtype=np.uint8),
        )
        for trait, digit in zip(order, prefix.digits, strict=False):
            partial = step(trait, digit).extend(partial)
        free = order[len(prefix.digits) :]
        steps: list[Choice]
        if max_edges * _TRAITS_AN_EDGE < n:
            partial = all_loops(partial, packing, free)
            steps = NextEdge.series(packing, limits, masks, free, max_edges)
        else:
            steps = [step(trait, None) for trait in free]
        for done in _descend(partial, steps):
            yield Batch(prefix.root, done.counts[0], done.members[-1], list(done.codes))


def _descend(partial: Partial, steps: list[Choice]) -> Iterator[Partial]:
    size = partial.members.shape[1]
    if not size:
        return
    if not steps:
        yield partial
        return
    # The last choice keeps only the root's set, so its children are small.
    children = _BATCH_CHOICES if len(steps) == 1 else min(_BATCH_CHOICES, _BATCH_BYTES * size // partial.members.nbytes)
    # Even pieces keep batches large on the way down.
    pieces = -(-size // max(1, children // max(1, steps[0].width)))
    for piece in range(pieces):
        part = slice(size * piece // pieces, size * (piece + 1) // pieces)
        parents = partial if pieces == 1 else Partial(*(array[:, part] for array in partial))
        yield from _descend(steps[0].extend(parents), steps[1:])
