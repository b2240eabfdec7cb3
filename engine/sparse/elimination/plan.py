"""The order in which traits are eliminated, and where each product goes. It depends on the graph alone.

Each round takes traits that have few neighbours, and of which no two are neighbours, so that it is a few operations on
whole arrays. On a chain this is cyclic reduction. Eliminating a trait joins all its neighbours to each other, and once
the remaining traits are densely joined they are left to products of matrices.

The entries of the matrix, with those that fill in, lie in one array. A slot is a position in it, and slot i holds the
diagonal entry of trait i. Two neighbours have a slot for each direction, even if an edge runs only one way.
"""

from dataclasses import dataclass

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.sparse.system import Matrix, Stuck

# Beyond these, an elimination would take minutes and gigabytes.
_MAX_LINKS, _MAX_PRODUCTS, _MAX_DENSE_TRAITS = 3_000_000, 12_000_000, 1000
# The rest is dense once an average trait has this share of it as neighbours.
_DENSE_SHARE = 0.35
# A round chooses among this share of the traits, with the fewest neighbours. A smaller one takes more rounds.
_CANDIDATE_SHARE = 0.2
_CHOOSING_PASSES = 3
_COST_OF_PLANNING_A_LINK = 150


class TooWide(Stuck):
    """Elimination would fill in too many entries."""

    def __init__(self) -> None:
        super().__init__("its graph is too wide to be eliminated")


@dataclass(frozen=True)
class Round:
    """Traits that are eliminated together.

    A link joins one of the `traits`, at the position `owners[link]`, to one of its `neighbours`. The links of each
    trait are consecutive, and begin at `indptr`. The flow into the trait has the slot `inward`, and the flow out of it
    `outward`. A product pairs a link that `leaves` a trait with one that `enters` it, and adds to a slot of `targets`.
    """

    traits: Index
    indptr: Index
    owners: Index
    neighbours: Index
    inward: Index
    outward: Index
    leaves: Index
    enters: Index
    targets: Index


class _Links:
    """The entries off the diagonal among the remaining traits, in order of their keys, row × n + column."""

    def __init__(self, n: int) -> None:
        self.n = n
        self.slot_count = n
        self.keys = np.zeros(0, dtype=np.int64)
        self.slots = np.zeros(0, dtype=np.int32)

    def add(self, rows: Index, columns: Index) -> Index:
        """Give the slots of these entries, and make those that are new."""
        is_link = rows != columns
        keys, positions = np.unique(rows[is_link].astype(np.int64) * self.n + columns[is_link], return_inverse=True)
        places = np.searchsorted(self.keys, keys)
        is_new = np.append(self.keys, -1)[places] != keys
        new_slots = self.slot_count + np.arange(np.count_nonzero(is_new))
        self.slot_count += len(new_slots)
        self.keys = np.insert(self.keys, places[is_new], keys[is_new])
        self.slots = np.insert(self.slots, places[is_new], new_slots)
        slots = rows.astype(np.int32)
        slots[is_link] = self.slots[np.searchsorted(self.keys, keys)][positions]
        return slots

    def slots_of(self, rows: Index, columns: Index) -> Index:
        return self.slots[np.searchsorted(self.keys, rows * self.n + columns)]

    def keep(self, is_kept: Mask) -> None:
        self.keys, self.slots = self.keys[is_kept], self.slots[is_kept]


class Plan:
    """The `rounds`, and then the `dense_traits`, of which the `anchor` is the last. It may raise `TooWide`.

    `flow_slots` has the slot of each entry of `flows`, and `dense_slots` is the square matrix of slots of the dense
    traits. Its zeros share the last slot. `cost` is the work that the planning took.
    """

    def __init__(self, flows: Matrix, anchor: int) -> None:
        if flows.nnz > _MAX_LINKS:
            raise TooWide
        self.n = flows.shape[0]
        self.anchor = anchor
        self.rounds: list[Round] = []
        self.product_count = 0
        self.cost = 0.0
        links = _Links(self.n)
        rows = np.repeat(np.arange(self.n), np.diff(flows.indptr))
        self.flow_slots = links.add(np.append(rows, flows.indices), np.append(flows.indices, rows))[: flows.nnz]
        remaining = self._plan_rounds(links)
        if len(remaining) > _MAX_DENSE_TRAITS:
            raise TooWide
        self.dense_traits = np.append(remaining, anchor)
        self.dense_slots = self._square_of_slots(links)
        self.slot_count = links.slot_count + 1

    def _plan_rounds(self, links: _Links) -> Index:
        """Add rounds until the rest is dense, and give its traits without the anchor."""
        remaining = np.delete(np.arange(self.n), self.anchor)
        random = np.random.default_rng(0)
        while len(links.keys) < _DENSE_SHARE * len(remaining) ** 2:
            rows, columns = np.divmod(links.keys, self.n)
            degrees = np.bincount(rows, minlength=self.n)
            most_neighbours = np.quantile(degrees[remaining], _CANDIDATE_SHARE, method="lower")
            # Most of the remaining traits will have at least this many neighbours when their turn comes.
            products_to_come = (len(remaining) - _MAX_DENSE_TRAITS) * most_neighbours**2
            if self.product_count + products_to_come > _MAX_PRODUCTS:
                raise TooWide
            candidates = remaining[degrees[remaining] <= most_neighbours]
            is_chosen = _independent_traits(candidates, degrees + random.random(self.n), rows, columns)
            products = int((degrees[is_chosen] ** 2).sum())
            self.product_count += products
            if self.product_count > _MAX_PRODUCTS:
                raise TooWide
            self.cost += _COST_OF_PLANNING_A_LINK * (len(rows) + 2 * products + self.n / 10)
            self.rounds.append(_eliminate(links, is_chosen, rows, columns))
            remaining = remaining[~is_chosen[remaining]]
        return remaining

    def _square_of_slots(self, links: _Links) -> Index:
        size = len(self.dense_traits)
        positions = np.zeros(self.n, dtype=np.intp)
        positions[self.dense_traits] = np.arange(size)
        rows, columns = np.divmod(links.keys, self.n)
        slots = np.full((size, size), links.slot_count)
        slots[positions[rows], positions[columns]] = links.slots
        np.fill_diagonal(slots, self.dense_traits)
        return slots


def _independent_traits(candidates: Index, ranks: Index, rows: Index, columns: Index) -> Mask:
    """Choose candidates of which no two are neighbours. Of two neighbours, the one of lower rank is preferred."""
    is_open = np.zeros(len(ranks), dtype=np.bool_)
    is_open[candidates] = True
    is_chosen = np.zeros_like(is_open)
    for _ in range(_CHOOSING_PASSES):
        is_contested = is_open[rows] & is_open[columns]
        rows, columns = rows[is_contested], columns[is_contested]
        wins = is_open.copy()
        wins[rows[ranks[rows] >= ranks[columns]]] = False
        is_chosen |= wins
        is_open &= ~wins
        is_open[rows[wins[columns]]] = False
    return is_chosen


def _eliminate(links: _Links, is_chosen: Mask, rows: Index, columns: Index) -> Round:
    """Take the chosen traits out of the links, whose `rows` and `columns` these are, and join their neighbours."""
    traits = np.flatnonzero(is_chosen)
    is_inward = is_chosen[rows]
    neighbours = columns[is_inward]
    inward, outward = links.slots[is_inward], links.slots_of(neighbours, rows[is_inward])
    owners = np.searchsorted(traits, rows[is_inward])
    indptr = np.searchsorted(owners, np.arange(len(traits) + 1))
    partners = np.diff(indptr)[owners]
    leaves = np.repeat(np.arange(len(owners)), partners)
    enters = np.arange(len(leaves)) + np.repeat(indptr[owners + 1] - np.cumsum(partners), partners)
    links.keep(~is_inward & ~is_chosen[columns])
    targets = links.add(neighbours[leaves], neighbours[enters])
    return Round(
        traits, indptr, owners, neighbours, inward, outward, leaves.astype(np.int32), enters.astype(np.int32), targets
    )
