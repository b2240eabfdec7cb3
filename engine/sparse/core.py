"""The small eigenproblem that is left when all traits outside the core are eliminated, and the proof around it.

For a given δ the core has the matrix S(δ), less δ, and the true δ makes its leading eigenvalue zero. Let x be our
estimate with the residual r at δ, and y(t) the left vector at δ + t that is 1 at the anchor. Then the anchor's own
equation at δ + t has the sign of y(t) · (r − t x), and falls with t. So where y(t) · |r| < ε y(t) · x for all t
within ε, the true δ is within ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.precision import NeedsPrecision, current_bits
from loopforest.engine.numbers.wide import SUM_ROUNDING, Wide
from loopforest.engine.numerics.perron import heaviest_ancestor, perron
from loopforest.engine.numerics.spectrum import solve_by_elimination
from loopforest.engine.sparse.column import Column
from loopforest.engine.sparse.system import System

_DOT_ROUNDING = SUM_ROUNDING + 8 * ROUNDING


@dataclass(frozen=True)
class Enclosure:
    """`right` and `left` are 1 at the anchor, and each entry is within the share `error` of itself."""

    excess: arb
    right: Wide
    left: Wide
    error: float


def _part(matrix: arb_mat, rows: Sequence[int], columns: Sequence[int]) -> arb_mat:
    return arb_mat(len(rows), len(columns), [matrix[row, column] for row in rows for column in columns])


def _around(share: float) -> arb:
    return arb(1, share) if share < np.inf else arb(1, arb.pos_inf())


class Core:
    """At one δ, from settled columns. Everything here is at the working precision."""

    def __init__(
        self, system: System, traits: list[int], excess: arb, rights: list[Column], lefts: list[Column]
    ) -> None:
        self.system, self.traits, self.excess, self.rights, self.lefts = system, traits, excess, rights, lefts
        k, side = len(traits), system.right
        self.flows, self.gaps = arb_mat(k, k), arb_mat(k, k)
        for i, (trait, gap) in enumerate(zip(traits, system.exact_gaps(np.array(traits)), strict=True)):
            edges = side.row(trait)
            rates = system.exact_rates(side.kinds[edges])
            system.work.spend(500 * k * len(rates))
            self.gaps[i, i] = arb(str(gap))
            for j, column in enumerate(rights):
                self.flows[i, j] = sum(map(arb.__mul__, rates, column.balls(side.flows.indices[edges])), arb(0))
        self._wide_rights = [column.wide() for column in rights]
        self._wide_lefts = self._wide_rights if lefts is rights else [column.wide() for column in lefts]
        self._find_lead()

    def _find_lead(self) -> None:
        """`roots` has each class of the core with its root, the leading one first."""
        k, matrix = len(self.traits), (self.flows - self.gaps).mid()
        edges = [(j, i) for i in range(k) for j in range(k) if i != j and not self.flows[i, j].is_zero()]
        found: list[tuple[arb, tuple[int, ...], int]] = []
        for members in BasicGraph.of(k, edges).classes if k > 1 else [(0,)]:
            if len(members) == 1:
                found.append((matrix[members[0], members[0]], members, members[0]))
                continue
            self.system.work.spend(3000 * len(members) ** 3)
            root = perron(own := _part(matrix, members, members))
            found.append((root.value.mid(), members, members[heaviest_ancestor(own, root)]))
        found.sort(key=lambda each: -each[0])
        self.roots = [(root, members) for root, members, _ in found]
        self.anchor = found[0][2]

    def _anchored(self, matrix: arb_mat) -> list[arb]:
        """The null vector of δ − S, but for the anchor's row. The rest must be shown to be an M-matrix."""
        others = [i for i in range(len(self.traits)) if i != self.anchor]
        if not others:
            return [arb(1)]
        rest = _part(matrix, others, others)
        found = solve_by_elimination(rest, arb_mat([[-matrix[i, self.anchor], 1] for i in others]))
        if not all(found[row, 1] > 0 for row in range(len(others))):
            raise NeedsPrecision
        entries = [found[row, 0] for row in range(len(others))]
        return [*entries[: self.anchor], arb(1), *entries[self.anchor :]]

    def _combined(self, columns: list[Wide], weights: list[arb]) -> Wide:
        total = columns[self.anchor]
        for number, (column, weight) in enumerate(zip(columns, weights, strict=True)):
            if number != self.anchor and not weight.is_zero():
                total = total + column * Wide.of_ball(weight)
        return total

    def newton(self) -> tuple[arb, int | None]:
        """The change of δ, and any trait outside the core with a far larger ancestral share than the anchor's."""
        root = self.roots[0][0]
        # Just above the root, so that a tie leaves the matrix regular.
        shift = (abs(root) + abs(self.excess) + self.gaps[self.anchor, self.anchor]) * arb(2) ** (-_guard_bits()) + arb(
            "1e-330"
        )
        matrix = (self.gaps + root + shift - self.flows).mid()
        weights = [[own.mid() for own in self._anchored(each)] for each in (matrix, matrix.transpose())]
        left = self._combined(self._wide_lefts, weights[1])
        shares = self._combined(self._wide_rights, weights[0]) * left
        # With the columns' own residuals this is Rayleigh's quotient, which is right to second order.
        moved = (root - self.excess) * _dot(*weights)
        if len(self.traits) == 1:
            column = self.rights[0]
            moved += shares.dot(Wide.of(column.imbalance * column.diagonal))
        top = int((shares.exponents + shares.digits).argmax())
        better = top if shares.exponents[top] > 4 and top not in self.traits else None
        return (moved / shares.total()).mid(), better

    def enclosure(self) -> Enclosure | None:
        """None where the errors leave the core's own vectors in doubt."""
        k = len(self.traits)
        try:
            central = self.gaps + self.excess - self.flows
            weights = [own.mid() for own in self._anchored(central.mid())]
            residuals = [abs(own) for own in (central * arb_mat(k, 1, weights)).entries()]
            right = self._combined(self._wide_rights, weights)
            # The columns' residuals are shares of this, which we take a little too large.
            outflow = right * Wide.of(
                np.where(self.rights[0].free, self.rights[0].diagonal + self.system.gap_errors, 0)
            )
            worst = max(column.residual for column in self.rights) * (1 + 2 * k * ROUNDING + _DOT_ROUNDING)
            above = [own + worst * left.dot(outflow) for own, left in zip(residuals, self._wide_lefts, strict=True)]
            below = [left.dot(right) * _around(2 * k * ROUNDING + _DOT_ROUNDING) for left in self._wide_lefts]
            spread = 0.0
            for _ in range(4):
                flows = self._flows_within(spread)
                matrix = self.gaps + (self.excess + arb(0, spread)) - flows
                lefts = self._anchored(matrix.transpose())
                left_error = max(column.error(spread) for column in self.lefts) + 2 * ROUNDING
                loose = [own * _around(left_error) for own in lefts]
                needed = _dot(loose, above) / _dot(loose, below)
                if needed < spread or needed.is_zero():
                    return self._enclosed(spread, self._anchored(matrix), lefts, left_error)
                if not needed < 1e300:
                    return None
                spread = max(1.25 * float(needed.upper()), 1e-320)
        except NeedsPrecision:
            pass
        return None

    def _flows_within(self, spread: float) -> arb_mat:
        k, errors = len(self.traits), [_around(column.error(spread)) for column in self.rights]
        return arb_mat(
            [[own if (own := self.flows[i, j]).is_zero() else own * errors[j] for j in range(k)] for i in range(k)]
        )

    def _enclosed(self, spread: float, rights: list[arb], lefts: list[arb], left_error: float) -> Enclosure | None:
        if not all(own.is_zero() or own > 0 for own in (*rights, *lefts)):
            return None
        of_weights = max(float(own.rad() / own.mid()) for own in (*rights, *lefts) if not own.is_zero())
        of_columns = max(left_error, *(column.error(spread) for column in self.rights)) + (len(rights) + 3) * ROUNDING
        error = 1.001 * (of_weights + of_columns + of_weights * of_columns)
        vectors = self._combined(self._wide_rights, rights), self._combined(self._wide_lefts, lefts)
        return Enclosure(self.excess + arb(0, spread), *vectors, error) if error < 0.1 else None


def _guard_bits() -> int:
    return current_bits() - 64


def _dot(first: list[arb], second: list[arb]) -> arb:
    return sum(map(arb.__mul__, first, second), arb(0))
