"""The generator's steps. Each extends a batch of partial forests by one choice, keeping their order.

In a partial forest, some traits have an exit and the rest are still open. Each open trait, and the root, carries
its *members*: itself and the traits that lead to it, as bits. An edge v -> u closes a cycle exactly when u is a
member of v. Otherwise v's members join the set that holds u. If no set holds u, then u leads to a loop, and v's
members can never be part of a cycle or reach the root, so they are dropped.

A step tests all pairs of a partial forest and a choice at once, against cycles and against the limits. It keeps
the allowed pairs in the order of the forest and then of the choice. Each forest arises from exactly one sequence
of choices, so it is listed once.

There are two kinds of step. `TraitExit` takes the next trait and tries each of its exits. `NextEdge` starts from
the forest of loops alone and chooses which trait takes the next edge, which is quicker where edges are few.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import FIRST_EDGE, LOOP, Packing

Array = NDArray[Any]
# One broadcast is quicker for fewer partial forests than this, and a pass for each exit for more.
_FEW_FORESTS = 256
# No open trait has so high a row, as there are at most 64 traits.
_PAST_ALL_ROWS = np.uint8(255)


class Partial(NamedTuple):
    """Partial forests, one in each column. `members` has a row for each trait still to choose, then the root."""

    members: Array
    codes: Array  # the exits so far, with a row for each pack
    counts: Array  # loops, then the edges taken from each budget


class Choice(Protocol):
    """A step that gives each partial forest at most `width` children."""

    width: int

    def extend(self, partial: Partial) -> Partial: ...


def _allowed_pairs(allowed: Array) -> tuple[Array, Array]:
    """List the row (a partial forest) and the column (a choice) of each true entry, row by row."""
    width = allowed.shape[1]
    positions = allowed.ravel().nonzero()[0]
    parent = positions // max(1, width)
    return parent, positions - parent * width


def _bits_where(condition: Array, bits: Any) -> Any:
    """Give the bits where the condition holds and 0 elsewhere. A product does so without `np.where`'s branches."""
    return condition * bits


class TraitExit:
    """The choice of one trait's exit. With `only_digit`, no other exit is offered."""

    def __init__(
        self, packing: Packing, limits: Limits, mask_type: np.dtype[Any], trait: int, only_digit: int | None
    ) -> None:
        graph = packing.graph
        # The edge of each exit, by its digit. The loop has none.
        exits: dict[int, int | None] = {LOOP: None} if limits.max_loops > 0 else {}
        exits.update(enumerate(graph.outgoing[trait], start=FIRST_EDGE))
        if only_digit is not None:
            exits = {digit: edge for digit, edge in exits.items() if digit == only_digit}
        edges = list(exits.values())

        self.limits = limits
        self.n_exits = graph.n - 1
        self.width = len(exits)
        self.pack, place_value = packing.places[trait]
        self.code_changes = np.array([digit * place_value for digit in exits], dtype=np.uint16)
        self.target_bits = np.array([0 if edge is None else 1 << graph.edges[edge][1] for edge in edges], mask_type)
        count_changes = [[edge is None for edge in edges]]
        for budget in limits.budgets:
            count_changes.append([edge in budget.edges for edge in edges])
        self.count_changes = np.array(count_changes, dtype=np.uint8)
        self.changes_counts = any(map(any, count_changes))
        self.may_loop = None in edges

    def _forbidden_targets(self, partial: Partial) -> Array:
        """Find, as bits for each partial forest, the targets that would close a cycle or break a limit."""
        forbidden: Array = partial.members[0]
        later_traits = len(partial.members) - 2
        for row, budget in enumerate(self.limits.budgets, start=1):
            may_run_out = budget.most < self.n_exits - later_traits
            if may_run_out and self.count_changes[row].any():
                counted_targets = np.bitwise_or.reduce(_bits_where(self.count_changes[row], self.target_bits))
                forbidden = forbidden | _bits_where(partial.counts[row] >= budget.most, counted_targets)
        loops_needed = self.limits.min_loops - later_traits
        if loops_needed > 0:
            all_targets = np.bitwise_or.reduce(self.target_bits)
            forbidden = forbidden | _bits_where(partial.counts[0] < loops_needed, all_targets)
        return forbidden

    def _allowed_exits(self, partial: Partial) -> Array:
        forbidden = self._forbidden_targets(partial)
        allowed: Array
        if len(forbidden) < _FEW_FORESTS:
            allowed = np.logical_not(forbidden[:, None] & self.target_bits)
        else:
            allowed = np.empty((len(forbidden), self.width), dtype=np.bool_)
            for column, target in enumerate(self.target_bits):
                np.logical_not(forbidden & target, out=allowed[:, column])
        if self.may_loop:
            allowed[:, 0] = partial.counts[0] < self.limits.max_loops
        return allowed

    def extend(self, partial: Partial) -> Partial:
        parent, choice = _allowed_pairs(self._allowed_exits(partial))

        members = partial.members.take(parent, axis=1)
        source_members, other_members = members[0], members[1:]
        other_members |= _bits_where((other_members & self.target_bits.take(choice)) != 0, source_members)
        codes = partial.codes.take(parent, axis=1)
        codes[self.pack] += self.code_changes.take(choice)
        counts = partial.counts.take(parent, axis=1)
        if self.changes_counts:
            counts += self.count_changes.take(choice, axis=1)
        return Partial(other_members, codes, counts)


def with_all_loops(partial: Partial, packing: Packing, open_traits: Sequence[int]) -> Partial:
    """Give each open trait its loop, as `NextEdge` needs.

    The counts gain a last row, which holds the first row of `members` whose trait may still take an edge.
    """
    codes = partial.codes.copy()
    for trait in open_traits:
        pack, place_value = packing.places[trait]
        codes[pack] += LOOP * place_value
    counts = np.vstack([partial.counts, np.zeros_like(partial.counts[:1])])
    counts[0] += len(open_traits)
    return Partial(partial.members, codes, counts)


class NextEdge:
    """The choice of the next trait that swaps its loop for an edge, or of none.

    Where few edges are allowed, this skips the long runs of loops. Later traits come first, which
    gives the forests in the same order as `TraitExit`.
    """

    # The last step keeps only what a finished forest needs: the root's members and the number of loops.
    is_last = False

    def __init__(self, packing: Packing, limits: Limits, mask_type: np.dtype[Any], open_traits: Sequence[int]) -> None:
        graph = packing.graph
        self.limits = limits
        self.width = 1 + sum(len(graph.outgoing[trait]) for trait in open_traits)
        # Choice 0 changes nothing. It has the root's row, which bars all later edges.
        self.source_rows = np.full(self.width, len(open_traits), dtype=np.uint8)
        self.target_bits = np.zeros(self.width, dtype=mask_type)
        self.code_changes = np.zeros((len(packing.packs), self.width), dtype=np.uint16)
        self.budget_changes = np.zeros((len(limits.budgets), self.width), dtype=np.uint8)
        choice = 0
        for row, trait in reversed(list(enumerate(open_traits))):
            pack, place_value = packing.places[trait]
            for digit, edge in enumerate(graph.outgoing[trait], start=FIRST_EDGE):
                choice += 1
                self.source_rows[choice] = row
                self.target_bits[choice] = 1 << graph.edges[edge][1]
                self.code_changes[pack, choice] = (digit - LOOP) * place_value
                self.budget_changes[:, choice] = [edge in budget.edges for budget in limits.budgets]

    def repeated(self, count: int) -> list[Choice]:
        """Make the steps that choose up to `count` edges."""
        last_step = copy.copy(self)
        last_step.is_last = True
        return [last_step if later_steps == 0 else self for later_steps in reversed(range(count))]

    def _allowed_edges(self, partial: Partial, source_members: Array) -> Array:
        loops = partial.counts[0]
        # A forest with no loop to spare takes no further edge.
        first_row = partial.counts[-1] | _bits_where(loops <= self.limits.min_loops, _PAST_ALL_ROWS)
        allowed: Array = ((source_members & self.target_bits) == 0) & (first_row[:, None] <= self.source_rows)
        for spent, changes, budget in zip(partial.counts[1:-1], self.budget_changes, self.limits.budgets, strict=True):
            allowed &= spent[:, None] + changes <= budget.most
        allowed[:, 0] = loops <= self.limits.max_loops
        return allowed

    def extend(self, partial: Partial) -> Partial:
        source_members = np.ascontiguousarray(partial.members.T).take(self.source_rows, axis=1)
        parent, choice = _allowed_pairs(self._allowed_edges(partial, source_members))

        if self.is_last:
            members = partial.members[-1:].take(parent, axis=1)
            counts = partial.counts[:1].take(parent, axis=1)
        else:
            members = partial.members.take(parent, axis=1)
            counts = partial.counts.take(parent, axis=1)
            counts[1:-1] += self.budget_changes.take(choice, axis=1)
            counts[-1] = self.source_rows.take(choice) + 1
        counts[0] -= choice > 0
        joining = source_members.ravel().take(parent * self.width + choice)
        members |= _bits_where((members & self.target_bits.take(choice)) != 0, joining)
        codes = partial.codes.take(parent, axis=1) + self.code_changes.take(choice, axis=1)
        return Partial(members, codes, counts)
