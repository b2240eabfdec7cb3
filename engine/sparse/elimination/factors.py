"""Gaussian elimination of B = t + gaps − F along a plan, in doubles or in balls.

The slots hold −B, so that elimination only adds. Taking out trait k, whose pivot is p = B[k, k], adds the flow
F[i, k] F[k, j] / p from each of its neighbours j to each neighbour i. With i = j, that lowers the pivot of i.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from flint import arb

from loopforest.engine.numbers.floating import Array
from loopforest.engine.sparse.elimination.dense import DenseFactors, inverse_pivots
from loopforest.engine.sparse.elimination.matrix import Costs, Entries
from loopforest.engine.sparse.elimination.plan import Plan, Round
from loopforest.engine.sparse.system import row_sums

# A round is done in pieces, to save memory and to let an interrupt through.
_PRODUCTS_AT_ONCE = 50_000
# For a dense rest of m traits, there are about so many times m² operations on entries, and m³ terms of products.
_DENSE_OPERATIONS, _DENSE_TERMS = 8, 0.45


def cost_of_factors(plan: Plan, costs: Costs) -> float:
    """Estimate the work of one elimination, with both vectors."""
    dense = len(plan.dense_traits)
    operations = 2 * plan.product_count + 3 * plan.slot_count + _DENSE_OPERATIONS * dense**2
    return operations * costs.entry + _DENSE_TERMS * dense**3 * costs.term


class Factors:
    """The elimination of all traits but the anchor, whose pivot is the `balance`. It may raise `BelowPole`."""

    def __init__(self, plan: Plan, entries: Entries, excess: arb | float) -> None:
        self.plan = plan
        self._entries = entries
        self._slots: Array = np.full(plan.slot_count, entries.zero)
        self._slots[plan.flow_slots] = entries.flows
        entries.spend(plan.n)
        self._slots[: plan.n] = -excess - entries.gaps
        for step in plan.rounds:
            self._eliminate(step)
        self._dense = DenseFactors(self._slots[plan.dense_slots], entries)
        self.balance = self._dense.last_pivot

    @cached_property
    def right(self) -> Array:
        """The vector x."""
        vector = self._spread(self._dense.right())
        for step in reversed(self.plan.rounds):
            vector[step.traits] = self._sums(step, self._slots[step.inward] * vector[step.neighbours])
        return vector

    @cached_property
    def left(self) -> Array:
        """The vector y."""
        vector = self._spread(self._dense.left())
        for step in reversed(self.plan.rounds):
            onward = self._sums(step, self._slots[step.outward] * vector[step.neighbours])
            vector[step.traits] = onward * self._slots[step.traits]
        return vector

    @cached_property
    def inverse_diagonal(self) -> Array:
        """The diagonal of B⁻¹, for t above δ. Near δ, it is each trait's ancestral share over t − δ.

        The entries of B⁻¹ that have a slot follow from each other in the reverse order of elimination (Takahashi).
        """
        plan, slots = self.plan, self._slots
        inverse: Array = np.full(plan.slot_count, self._entries.zero)
        inverse[plan.dense_slots] = self._dense.inverse()
        for step in reversed(plan.rounds):
            inward, outward = slots[step.inward], slots[step.outward] * slots[step.traits][step.owners]
            for part in self._pieces(step, operations=4):
                leaves, enters, between = step.leaves[part], step.enters[part], inverse[step.targets[part]]
                # A product's slot has the row of the link that leaves, and the column of the one that enters.
                np.add.at(inverse, step.outward[leaves], between * outward[enters])
                np.add.at(inverse, step.inward[enters], inward[leaves] * between)
            inverse[step.traits] = slots[step.traits] + self._sums(step, inward * inverse[step.outward])
        return inverse[: plan.n]

    def _eliminate(self, step: Round) -> None:
        """Leave 1 / p in the slot of each trait, and divide the flows into it by p."""
        slots = self._slots
        self._entries.spend(2 * len(step.traits) + len(step.owners))
        slots[step.traits] = inverse_pivots(slots[step.traits])
        inward = slots[step.inward] = slots[step.inward] * slots[step.traits][step.owners]
        outward = slots[step.outward]
        for part in self._pieces(step, operations=2):
            np.add.at(slots, step.targets[part], outward[step.leaves[part]] * inward[step.enters[part]])

    def _pieces(self, step: Round, operations: int) -> Iterator[slice]:
        """Yield the products of a round in slices, and spend the work of so many operations on each."""
        for start in range(0, len(step.targets), _PRODUCTS_AT_ONCE):
            self._entries.spend(operations * min(_PRODUCTS_AT_ONCE, len(step.targets) - start))
            yield slice(start, start + _PRODUCTS_AT_ONCE)

    def _sums(self, step: Round, terms: Array) -> Array:
        """Add up a term for each link, by trait."""
        self._entries.spend(2 * len(terms))
        sums = row_sums(terms, step.indptr)
        sums[np.diff(step.indptr) == 0] = self._entries.zero
        return sums

    def _spread(self, at_dense_traits: Array) -> Array:
        vector: Array = np.full(self.plan.n, self._entries.zero)
        vector[self.plan.dense_traits] = at_dense_traits
        return vector
