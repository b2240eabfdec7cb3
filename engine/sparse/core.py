"""The small eigenproblem that is left when all traits outside the core are eliminated, and the proof around it.

Symbols
-------
Each trait j of the core has a right column X_j and a left column Y_j, which depend on δ. The flow C[i, j] is what X_j
sends into trait i of the core, directly or through traits outside it. G is the diagonal matrix of the core's gaps.

Method
------
At the true δ, the leading eigenvalue of C − G is δ itself. Its right and left eigenvectors are the weights with which
the columns add up to the vectors of the whole model. `newton_step` moves δ towards that point.

Why the bound holds
-------------------
Let x be the estimate of the right vector, which is 1 at the anchor, and r = F x − (δ + gaps) x its residual. Let y(t)
be 1 at the anchor, and solve the left equation of every other trait at δ + t. It exists and has no negative entry,
because the columns and `_anchored_vector` each show their part of those equations to be an M-matrix. What is left
over in the anchor's own equation is

    f(t) = y(t) · (r − t x).

It falls with t, and is zero at the true δ. So if y(t) · |r| < ε y(t) · x for all t within ε, then f(−ε) > 0 > f(ε), and
the true δ is within ε. `enclosure` looks for such a radius ε. It then solves for the weights in balls that cover every
δ within ε and the errors of the columns. Neither weights nor columns are negative, so their relative errors bound that
of every entry of the sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.precision import NeedsPrecision, current_bits
from loopforest.engine.numbers.wide import SUM_ROUNDING, Wide
from loopforest.engine.numerics.perron import heaviest_ancestor, perron
from loopforest.engine.numerics.spectrum import solve_by_elimination
from loopforest.engine.sparse.column import SAFETY_FACTOR, Column
from loopforest.engine.sparse.system import SUBNORMAL_ERROR, System

_DOT_ROUNDING = SUM_ROUNDING + 8 * ROUNDING
# A shift that keeps a matrix regular is this many bits above the rounding, and at least a number below all doubles.
_SHIFT_BITS, _MIN_SHIFT = 64, "1e-330"
# A trait belongs in the core if its ancestral share is at least 2 to this power times the anchor's.
_RIVAL_EXPONENT = 4
# A wider radius widens the errors that it must cover, so each trial is somewhat wider than the last one needed.
_MAX_RADIUS_TRIALS, _RADIUS_GROWTH = 4, 1.25
_LARGEST_RADIUS = 1e300
_LARGEST_USEFUL_ERROR = 0.1


@dataclass(frozen=True)
class Enclosure:
    """A ball for δ, and both vectors. They are 1 at the anchor, and each entry is within the share `error`."""

    excess: arb
    right: Wide
    left: Wide
    error: float


@dataclass(frozen=True)
class Steady:
    """A proven steady state, the trait at which its vectors are 1, and whether it was found by elimination."""

    enclosure: Enclosure
    anchor: int
    direct: bool


class CoreClass(NamedTuple):
    """A strongly connected class of the core, with its leading eigenvalue. Traits go by their position in the core."""

    root: arb
    members: tuple[int, ...]
    heaviest_ancestor: int


class NewtonStep(NamedTuple):
    """The change of δ, and any trait outside the core with a far larger ancestral share than the anchor's."""

    change: arb
    missing_trait: int | None


class Core:
    """The core's eigenproblem at one δ, from columns that are settled there. It works at the working precision.

    `classes` has the fastest class first, and `anchor` is a position in `traits`.
    """

    def __init__(
        self, system: System, traits: list[int], excess: arb, right_columns: list[Column], left_columns: list[Column]
    ) -> None:
        self.system = system
        self.traits = traits
        self.excess = excess
        self._size = len(traits)
        self._right_columns = right_columns
        self._left_columns = left_columns
        self._gaps = self._gap_matrix()
        self._flows = self._flow_matrix()
        self.classes = self._classes_by_root()
        self.anchor = self.classes[0].heaviest_ancestor

    @cached_property
    def _right_vectors(self) -> list[Wide]:
        return [column.wide() for column in self._right_columns]

    @cached_property
    def _left_vectors(self) -> list[Wide]:
        if self._left_columns is self._right_columns:
            return self._right_vectors
        return [column.wide() for column in self._left_columns]

    def newton_step(self) -> NewtonStep:
        if (step := self._newton_step_in_doubles()) is not None:
            return step
        root = self.classes[0].root
        # The weights are taken just above the root, so that a tie leaves the matrix regular.
        scale = abs(root) + abs(self.excess) + self._gaps[self.anchor, self.anchor]
        shift = scale * arb(2) ** (_SHIFT_BITS - current_bits()) + arb(_MIN_SHIFT)
        matrix = (self._gaps + root + shift - self._flows).mid()
        right_weights = _midpoints(self._anchored_vector(matrix))
        left_weights = _midpoints(self._anchored_vector(matrix.transpose()))
        left = self._weighted_sum(self._left_vectors, left_weights)
        ancestral_shares = self._weighted_sum(self._right_vectors, right_weights) * left
        imbalance = (root - self.excess) * _dot(right_weights, left_weights)
        if self._size == 1:
            # With the column's own residuals this is Rayleigh's quotient, which is right to second order.
            [column] = self._right_columns
            imbalance += ancestral_shares.dot(Wide.of(column.residuals * column.diagonal))
        return NewtonStep((imbalance / ancestral_shares.total()).mid(), self._missing_trait(ancestral_shares))

    def _newton_step_in_doubles(self) -> NewtonStep | None:
        """Take the same step more quickly, if the anchor is the whole core, has no rival, and nothing is scaled."""
        right, left = self._right_columns[0], self._left_columns[0]
        if self._size > 1 or right.exponents is not None or left.exponents is not None:
            return None
        ancestral_shares = right.doubles() * left.doubles()
        if not ancestral_shares.max() < 2**_RIVAL_EXPONENT:
            return None
        imbalance = self.classes[0].root - self.excess + float(ancestral_shares @ (right.residuals * right.diagonal))
        return NewtonStep((imbalance / float(ancestral_shares.sum())).mid(), missing_trait=None)

    def enclosure(self) -> Enclosure | None:
        """Prove a bound from certified columns. Return None if their errors leave the weights in doubt."""
        try:
            return self._search_radius()
        except NeedsPrecision:
            return None

    def _gap_matrix(self) -> arb_mat:
        gaps = arb_mat(self._size, self._size)
        for i, gap in enumerate(self.system.exact_gaps(np.array(self.traits))):
            gaps[i, i] = arb(str(gap))
        return gaps

    def _flow_matrix(self) -> arb_mat:
        indptr, sources, kinds = self.system.right.rows(np.array(self.traits))
        flows = arb_mat(self._size, self._size)
        for i in range(self._size):
            edges = slice(indptr[i], indptr[i + 1])
            rates = self.system.rate_balls(kinds[edges])
            self.system.work.spend(500 * self._size * len(rates))
            for j, column in enumerate(self._right_columns):
                flows[i, j] = _dot(rates, column.balls(sources[edges]))
        return flows

    def _classes_by_root(self) -> list[CoreClass]:
        matrix = (self._flows - self._gaps).mid()
        if self._size == 1:
            return [self._solve_class(matrix, (0,))]
        positions = range(self._size)
        edges = [(j, i) for i in positions for j in positions if i != j and not self._flows[i, j].is_zero()]
        classes = [self._solve_class(matrix, members) for members in BasicGraph.of(self._size, edges).classes]
        return sorted(classes, key=lambda core_class: -core_class.root)

    def _solve_class(self, matrix: arb_mat, members: tuple[int, ...]) -> CoreClass:
        if len(members) == 1:
            [member] = members
            return CoreClass(matrix[member, member], members, member)
        self.system.work.spend(3000 * len(members) ** 3)
        block = _submatrix(matrix, members)
        root = perron(block)
        return CoreClass(root.value.mid(), members, members[heaviest_ancestor(block, root)])

    def _missing_trait(self, ancestral_shares: Wide) -> int | None:
        # A mantissa is below 1, so this sum is ordered as the shares are.
        heaviest = int((ancestral_shares.exponents + ancestral_shares.mantissas).argmax())
        if ancestral_shares.exponents[heaviest] > _RIVAL_EXPONENT and heaviest not in self.traits:
            return heaviest
        return None

    def _anchored_vector(self, matrix: arb_mat) -> list[arb]:
        """Find the vector that is 1 at the anchor, and that every other row of the matrix takes to zero.

        Raise `NeedsPrecision` unless the matrix without the anchor is shown to be an M-matrix.
        """
        others = [i for i in range(self._size) if i != self.anchor]
        if not others:
            return [arb(1)]
        # A positive solution for the second right side, of ones, is what shows it.
        right_sides = arb_mat([[-matrix[i, self.anchor], 1] for i in others])
        solutions = solve_by_elimination(_submatrix(matrix, others), right_sides)
        if not all(solutions[row, 1] > 0 for row in range(len(others))):
            raise NeedsPrecision
        vector = [solutions[row, 0] for row in range(len(others))]
        vector.insert(self.anchor, arb(1))
        return vector

    def _weighted_sum(self, vectors: list[Wide], weights: list[arb]) -> Wide:
        """Add the columns with the midpoints of these weights, of which the anchor's is 1."""
        total = vectors[self.anchor]
        for position, (vector, weight) in enumerate(zip(vectors, weights, strict=True)):
            if position != self.anchor and not weight.is_zero():
                total = total + vector * Wide.of_ball(weight)
        return total

    def _products_with_left_columns(self) -> tuple[list[arb], list[arb]]:
        """For each left column Y_j, bound Y_j · |r| from above, and enclose Y_j · x."""
        matrix = self._gaps + self.excess - self._flows
        weights = _midpoints(self._anchored_vector(matrix.mid()))
        core_residuals = (matrix * arb_mat(self._size, 1, weights)).entries()
        right = self._weighted_sum(self._right_vectors, weights)
        # Outside the core, residuals are shares of (δ + gaps) x, which we take a little too large.
        column = self._right_columns[0]
        outflow = right * Wide.of(np.where(column.free, column.diagonal + self.system.gap_errors, 0))
        sum_rounding = 2 * self._size * ROUNDING
        residual_bound = max(column.residual_bound for column in self._right_columns)
        residual_bound *= 1 + sum_rounding + _DOT_ROUNDING
        with_residual = [
            abs(core_residual) + residual_bound * left.dot(outflow)
            for core_residual, left in zip(core_residuals, self._left_vectors, strict=True)
        ]
        with_right = [left.dot(right) * _one_within(sum_rounding + _DOT_ROUNDING) for left in self._left_vectors]
        return with_residual, with_right

    def _search_radius(self) -> Enclosure | None:
        """Look for an ε with y · |r| < ε y · x throughout, and enclose the vectors with it."""
        with_residual, with_right = self._products_with_left_columns()
        radius = 0.0
        for _ in range(_MAX_RADIUS_TRIALS):
            matrix = self._gaps + (self.excess + arb(0, radius)) - self._flows_within(radius)
            left_weights = self._anchored_vector(matrix.transpose())
            left_error = max(column.error(radius) for column in self._left_columns) + 2 * ROUNDING
            widened_weights = [weight * _one_within(left_error) for weight in left_weights]
            needed_radius = _dot(widened_weights, with_residual) / _dot(widened_weights, with_right)
            if needed_radius < radius or needed_radius.is_zero():
                return self._enclose_vectors(radius, self._anchored_vector(matrix), left_weights, left_error)
            if not needed_radius < _LARGEST_RADIUS:
                return None
            radius = max(_RADIUS_GROWTH * float(needed_radius.upper()), SUBNORMAL_ERROR)
        return None

    def _flows_within(self, radius: float) -> arb_mat:
        """Enclose the true C for every δ within the radius. A zero stays exact, as no path leads there."""
        flows = arb_mat(self._size, self._size)
        for j, column in enumerate(self._right_columns):
            factor = _one_within(column.error(radius))
            for i in range(self._size):
                if not self._flows[i, j].is_zero():
                    flows[i, j] = self._flows[i, j] * factor
        return flows

    def _enclose_vectors(
        self, radius: float, right_weights: list[arb], left_weights: list[arb], left_error: float
    ) -> Enclosure | None:
        weights = [weight for weight in (*right_weights, *left_weights) if not weight.is_zero()]
        if not all(weight > 0 for weight in weights):
            return None
        weight_error = max(float(weight.rad() / weight.mid()) for weight in weights)
        column_error = max(left_error, *(column.error(radius) for column in self._right_columns))
        column_error += (self._size + 3) * ROUNDING
        error = SAFETY_FACTOR * (weight_error + column_error + weight_error * column_error)
        if not error < _LARGEST_USEFUL_ERROR:
            return None
        return Enclosure(
            excess=self.excess + arb(0, radius),
            right=self._weighted_sum(self._right_vectors, right_weights),
            left=self._weighted_sum(self._left_vectors, left_weights),
            error=error,
        )


def _submatrix(matrix: arb_mat, positions: Sequence[int]) -> arb_mat:
    return arb_mat(len(positions), len(positions), [matrix[row, column] for row in positions for column in positions])


def _one_within(error: float) -> arb:
    return arb(1, error) if error < np.inf else arb(1, arb.pos_inf())


def _midpoints(balls: list[arb]) -> list[arb]:
    return [ball.mid() for ball in balls]


def _dot(first: list[arb], second: list[arb]) -> arb:
    return sum(map(arb.__mul__, first, second), arb(0))
