"""Stream every rooted 0/1 loop forest once, in batches of NumPy arrays.

Traits take their exits one at a time, for a whole batch of partial forests at once. Each trait that
has no exit yet, and the root, carries the set of traits that lead to it, as bits. An edge v -> u
closes a cycle exactly when u is in v's set. Batches are capped and taken depth first, so memory is
constant, and forests come in the order of their root and then of their choices, whatever the cap.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import starmap, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import CatalogError
from loopforest.engine.graph import BasicGraph
from loopforest.engine.limits import Limits
from loopforest.engine.packing import LOOP, Packing

MAX_LISTED_TRAITS = 64
_BATCH_CHOICES = 1 << 16
_BATCH_BYTES = 1 << 21

Array = NDArray[Any]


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


class _Partial(NamedTuple):
    """Partial forests, one in each column. `members` has a row for each trait still to choose, then the root."""

    members: Array
    codes: Array
    counts: Array  # loops, then the edges taken from each budget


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
    masks = mask_type(packing.graph.n)
    if limits.min_loops > limits.max_loops:
        return
    step = cache(lambda trait, only: _Step(packing, limits, trait, only))
    for prefix in map(Prefix, limits.roots) if prefixes is None else prefixes:
        order = trait_order(packing.graph, limits, prefix.root)
        steps = list(starmap(step, zip_longest(order, prefix.digits)))
        start = _Partial(
            np.array([[1 << trait] for trait in [*order, prefix.root]], dtype=masks),
            np.zeros((len(packing.packs), 1), dtype=np.uint16),
            np.zeros((1 + len(limits.budgets), 1), dtype=np.uint8),
        )
        for done in _descend(start, steps):
            yield Batch(prefix.root, done.counts[0], done.members[0], list(done.codes))


def _descend(partial: _Partial, steps: list["_Step"]) -> Iterator[_Partial]:
    if not steps:
        yield partial
        return
    size = partial.members.shape[1]
    most = max(1, min(_BATCH_CHOICES, _BATCH_BYTES * size // partial.members.nbytes) // max(1, steps[0].width))
    # Even pieces keep batches large on the way down.
    pieces = -(-size // most)
    for piece in range(pieces):
        part = slice(size * piece // pieces, size * (piece + 1) // pieces)
        children = steps[0].extend(partial if pieces == 1 else _Partial(*(array[:, part] for array in partial)))
        if children.members.shape[1]:
            yield from _descend(children, steps[1:])


class _Step:
    """The choice of one trait's exit."""

    def __init__(self, packing: Packing, limits: Limits, trait: int, only: int | None) -> None:
        graph = packing.graph
        exits = [
            (digit, edge)
            for digit, edge in enumerate([None, *graph.outgoing[trait]], start=LOOP)
            if only in (None, digit) and (edge is not None or limits.max_loops > 0)
        ]
        self.width = len(exits)
        self.pack, place = packing.places[trait]
        self.values = np.array([digit * place for digit, _ in exits], dtype=np.uint16)
        self.targets = np.array(
            [0 if edge is None else 1 << graph.edges[edge][1] for _, edge in exits], dtype=mask_type(graph.n)
        )
        spends = [[edge is None for _, edge in exits]]
        spends += [[edge in budget.edges for _, edge in exits] for budget in limits.budgets]
        self.spends = np.array(spends, dtype=np.uint8)
        self.spending = any(map(any, spends))
        self.most = [limits.max_loops, *(budget.most for budget in limits.budgets)]
        self.min_loops, self.choosers = limits.min_loops, graph.n - 1

    def _forbidden(self, partial: _Partial) -> Array:
        """For each partial forest, the targets that it cannot take, as bits."""
        forbidden: Array = partial.members[0]
        later = len(partial.members) - 2
        for spent, spends, most in zip(partial.counts[1:], self.spends[1:], self.most[1:], strict=True):
            if most < self.choosers - later and spends.any():
                forbidden = forbidden | (spent >= most) * np.bitwise_or.reduce(self.targets * spends)
        if (needed := self.min_loops - later) > 0:
            forbidden = forbidden | (partial.counts[0] < needed) * np.bitwise_or.reduce(self.targets)
        return forbidden

    def extend(self, partial: _Partial) -> _Partial:
        forbidden = self._forbidden(partial)
        allowed = np.empty((len(forbidden), self.width), dtype=np.bool_)
        for column, target in enumerate(self.targets.tolist()):
            allowed[:, column] = forbidden & target == 0 if target else partial.counts[0] < self.most[0]
        chosen = allowed.ravel().nonzero()[0]
        parent = chosen // self.width
        choice = chosen - parent * self.width

        members = partial.members.take(parent, axis=1)
        own, rest = members[0], members[1:]
        rest |= (rest & self.targets.take(choice) != 0) * own
        codes = partial.codes.take(parent, axis=1)
        codes[self.pack] += self.values.take(choice)
        counts = partial.counts.take(parent, axis=1)
        if self.spending:
            counts += self.spends.take(choice, axis=1)
        return _Partial(rest, codes, counts)
