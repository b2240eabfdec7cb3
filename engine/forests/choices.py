"""The generator's steps. Each extends a batch of partial forests by one choice, keeping their order."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import FIRST_EDGE, LOOP, Packing

Array = NDArray[Any]
_FEW = 256


class Partial(NamedTuple):
    """Partial forests, one in each column. `members` has a row for each trait still to choose, then the root."""

    members: Array
    codes: Array
    counts: Array  # loops, then the edges taken from each budget


class Choice(Protocol):
    width: int

    def extend(self, partial: Partial) -> Partial: ...


def _taken(allowed: Array) -> tuple[Array, Array]:
    """For each allowed pair in order, the partial forest and its choice."""
    chosen = allowed.ravel().nonzero()[0]
    parent = chosen // max(1, allowed.shape[1])
    return parent, chosen - parent * allowed.shape[1]


class TraitExit:
    """The choice of one trait's exit, or of `only` one digit."""

    def __init__(self, packing: Packing, limits: Limits, masks: np.dtype[Any], trait: int, only: int | None) -> None:
        graph = packing.graph
        exits = [
            (digit, edge)
            for digit, edge in enumerate([None, *graph.outgoing[trait]], start=LOOP)
            if only in (None, digit) and (edge is not None or limits.max_loops > 0)
        ]
        self.width = len(exits)
        self.pack, place = packing.places[trait]
        self.values = np.array([digit * place for digit, _ in exits], dtype=np.uint16)
        self.targets = np.array([0 if edge is None else 1 << graph.edges[edge][1] for _, edge in exits], dtype=masks)
        spends = [[edge is None for _, edge in exits]]
        spends += [[edge in budget.edges for _, edge in exits] for budget in limits.budgets]
        self.spends = np.array(spends, dtype=np.uint8)
        self.spending = any(map(any, spends))
        self.may_loop = any(spends[0])
        self.limits, self.choosers = limits, graph.n - 1

    def _forbidden(self, partial: Partial) -> Array:
        """For each partial forest, the targets that it cannot take, as bits."""
        forbidden: Array = partial.members[0]
        later = len(partial.members) - 2
        for row, budget in enumerate(self.limits.budgets, start=1):
            if budget.most < self.choosers - later and self.spends[row].any():
                counted = np.bitwise_or.reduce(self.targets * self.spends[row])
                forbidden = forbidden | (partial.counts[row] >= budget.most) * counted
        if (needed := self.limits.min_loops - later) > 0:
            forbidden = forbidden | (partial.counts[0] < needed) * np.bitwise_or.reduce(self.targets)
        return forbidden

    def extend(self, partial: Partial) -> Partial:
        forbidden = self._forbidden(partial)
        # One broadcast is quicker for a few forests, and a pass for each exit for many.
        if len(forbidden) < _FEW:
            allowed = np.logical_not(forbidden[:, None] & self.targets)
        else:
            allowed = np.empty((len(forbidden), self.width), dtype=np.bool_)
            for column, target in enumerate(self.targets):
                np.logical_not(forbidden & target, out=allowed[:, column])
        if self.may_loop:
            allowed[:, 0] = partial.counts[0] < self.limits.max_loops
        parent, choice = _taken(allowed)

        members = partial.members.take(parent, axis=1)
        own, rest = members[0], members[1:]
        rest |= (rest & self.targets.take(choice) != 0) * own
        codes = partial.codes.take(parent, axis=1)
        codes[self.pack] += self.values.take(choice)
        counts = partial.counts.take(parent, axis=1)
        if self.spending:
            counts += self.spends.take(choice, axis=1)
        return Partial(rest, codes, counts)


def all_loops(partial: Partial, packing: Packing, free: Sequence[int]) -> Partial:
    """Give each free trait its loop, as `NextEdge` needs. A last count says which of them may still change."""
    codes, counts = partial.codes.copy(), np.vstack([partial.counts, np.zeros_like(partial.counts[:1])])
    for pack, place in map(packing.places.__getitem__, free):
        codes[pack] += LOOP * place
    counts[0] += len(free)
    return Partial(partial.members, codes, counts)


class NextEdge:
    """The choice of the next trait that swaps its loop for an edge, or of none.

    Where few edges are allowed, this skips the long runs of loops. Later traits come first, which
    gives the forests in the same order as `TraitExit`.
    """

    last = False

    def __init__(self, packing: Packing, limits: Limits, masks: np.dtype[Any], free: Sequence[int]) -> None:
        graph = packing.graph
        exits = [
            (row, free[row], digit, edge)
            for row in reversed(range(len(free)))
            for digit, edge in enumerate(graph.outgoing[free[row]], start=FIRST_EDGE)
        ]
        self.limits, self.width = limits, 1 + len(exits)
        # The first choice changes nothing, and bars all later ones.
        self.rows = np.array([len(free), *(row for row, _, _, _ in exits)], dtype=np.uint8)
        self.targets = np.array([0, *(1 << graph.edges[edge][1] for _, _, _, edge in exits)], dtype=masks)
        self.changes = np.zeros((len(packing.packs), self.width), dtype=np.uint16)
        self.spends = np.zeros((len(limits.budgets), self.width), dtype=np.uint8)
        for choice, (_, trait, digit, edge) in enumerate(exits, start=1):
            pack, place = packing.places[trait]
            self.changes[pack, choice] = (digit - LOOP) * place
            self.spends[:, choice] = [edge in budget.edges for budget in limits.budgets]

    @classmethod
    def series(
        cls, packing: Packing, limits: Limits, masks: np.dtype[Any], free: Sequence[int], count: int
    ) -> list[Choice]:
        step = cls(packing, limits, masks, free)
        final = copy.copy(step)
        final.last = True
        return [final if later == 0 else step for later in reversed(range(count))]

    def extend(self, partial: Partial) -> Partial:
        loops, first = partial.counts[0], partial.counts[-1]
        owns = np.ascontiguousarray(partial.members.T).take(self.rows, axis=1)
        first = first | (loops <= self.limits.min_loops) * np.uint8(255)
        allowed = (owns & self.targets == 0) & (first[:, None] <= self.rows)
        for spent, spends, budget in zip(partial.counts[1:], self.spends, self.limits.budgets, strict=False):
            allowed &= spent[:, None] + spends <= budget.most
        allowed[:, 0] = loops <= self.limits.max_loops
        parent, choice = _taken(allowed)

        members = (partial.members[-1:] if self.last else partial.members).take(parent, axis=1)
        members |= (members & self.targets.take(choice) != 0) * owns.ravel().take(parent * self.width + choice)
        counts = (partial.counts[:1] if self.last else partial.counts).take(parent, axis=1)
        counts[0] -= choice > 0
        if not self.last:
            counts[1:-1] += self.spends.take(choice, axis=1)
            counts[-1] = self.rows.take(choice) + 1
        return Partial(members, partial.codes.take(parent, axis=1) + self.changes.take(choice, axis=1), counts)
