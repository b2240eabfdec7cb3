"""Solve (1 − P) u = b roughly, where P = flows / diagonal is one step of the iteration x ← P x.

Both u and b are shares of a `scale`, a vector near the fixed point, so that rare traits count as much as common ones.
Nothing here is proven: the caller checks what it gets by its residual.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.products.halves import EVEN, ODD, Halves
from loopforest.engine.sparse.gradients import Step, conjugate_gradients
from loopforest.engine.sparse.multilevel import Hierarchy, short_run
from loopforest.engine.sparse.system import COST_OF_A_TRAIT, Matrix, Side, Work

Factors = Any  # scipy.sparse.linalg.SuperLU

# Up to this many traits, elimination is cheap even if it fills the matrix.
_MAX_TRAITS_OF_ANY_SHAPE = 400
_MAX_CHEAP_EDGES_PER_TRAIT, _MAX_AFFORDABLE_EDGES = 5, 4e6
_MAX_CHEAP_WORK, _MAX_AFFORDABLE_WORK = 2e8, 2e9
_MAX_FACTOR_ENTRIES = 4e7
# On a chain, SuperLU spends most of its time on each row as such, and little on the entries.
_COST_OF_A_PIVOT = 400
# Two sweeps, or a Krylov method, make progress if they leave less than this share of the residual.
_PROGRESS = 0.4
# If P keeps more than this share of the scale, conjugate gradients are quicker than a series.
_SLOW_SERIES = 0.1


class NotDominant(ArithmeticError):
    """Some trait outside the core seems to grow as fast as the population, or nearly."""


def is_narrow(flows: Matrix | Side, generous: bool = False) -> bool:
    """Whether elimination is cheap, as on a small graph or a chain; or, if `generous`, at least affordable."""
    n = flows.shape[0]
    if n <= _MAX_TRAITS_OF_ANY_SHAPE:
        return True
    most_edges = _MAX_AFFORDABLE_EDGES if generous else _MAX_CHEAP_EDGES_PER_TRAIT * n
    if flows.nnz > most_edges:
        return False
    widths = _band_widths(flows.tocsr())
    most_work = _MAX_AFFORDABLE_WORK if generous else _MAX_CHEAP_WORK
    return bool(widths.sum() <= _MAX_FACTOR_ENTRIES and (widths**2).sum() <= most_work)


def _band_widths(flows: Matrix) -> Doubles:
    """Measure how far each row reaches from the diagonal, in an order of the traits that keeps that short."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    n = flows.shape[0]
    positions = np.argsort(reverse_cuthill_mckee(flows, symmetric_mode=False))
    rows = positions[np.repeat(np.arange(n), np.diff(flows.indptr))]
    columns = positions[flows.indices]
    widths = np.zeros(n)
    np.maximum.at(widths, np.maximum(rows, columns), np.abs(rows - columns))
    return widths


def factorize(matrix: Matrix, work: Work) -> Factors | None:
    """Find the LU factors of an M-matrix, which needs no pivoting. Return None if the matrix is not one."""
    from scipy.sparse.linalg import splu

    try:
        factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True, "Equil": False},
        )
    except RuntimeError:
        work.spend(100 * matrix.nnz)
        return None
    work.spend(_COST_OF_A_PIVOT * matrix.shape[0] + factors.nnz * (30 + factors.nnz / matrix.shape[0]))
    if np.array_equal(factors.perm_r, factors.perm_c) and (factors.U.diagonal() > 0).all():
        return factors
    return None


class Solution(NamedTuple):
    shares: Doubles
    needed_krylov: bool


class Equations:
    """The equations of the `free` traits. They are solved by elimination if `direct`, and otherwise by iteration.

    Given the `ancestry`, the iteration uses aggregation.
    """

    def __init__(
        self,
        flows: Matrix | Side,
        diagonal: Doubles,
        free: Mask,
        work: Work,
        direct: bool,
        *,
        ancestry: Doubles | None = None,
    ) -> None:
        self._flows = flows
        self._diagonal = diagonal
        self._ancestry = ancestry
        self._hierarchy: Hierarchy | None = None
        self._weights = flows.weights if isinstance(flows, Side) else None
        self._free = free
        self._work = work
        self._cost = flows.product_cost if isinstance(flows, Side) else flows.nnz + COST_OF_A_TRAIT * len(free)
        with np.errstate(divide="ignore"):
            self._inverse_diagonal = np.where(free, 1 / diagonal, 0)
        self.factors: Factors | None = None
        if direct:
            step_matrix = sparse.diags_array(self._inverse_diagonal) @ flows.tocsr()
            self.factors = factorize(sparse.eye_array(len(free)) - step_matrix, work)
            if self.factors is None:
                raise NotDominant

    def step(self, values: Doubles) -> Doubles:
        """Apply P. The result is 0 at the traits that are not free."""
        self._work.spend(self._cost)
        result: Doubles = self._flows @ values
        result *= self._inverse_diagonal
        return result

    def relative_step(self, scale: Doubles) -> Step:
        """Make the function that applies P to shares of `scale`."""
        row_weights = np.divide(self._inverse_diagonal, scale, out=np.zeros_like(scale), where=scale > 0)
        return self._weighted_step(row_weights, scale)

    def _weighted_step(self, row_weights: Doubles, column_weights: Doubles) -> Step:
        scratch = np.empty_like(column_weights)

        def step(vector: Doubles) -> Doubles:
            self._work.spend(self._cost)
            result: Doubles = self._flows @ np.multiply(vector, column_weights, out=scratch)
            result *= row_weights
            return result

        return step

    def solve(
        self, scale: Doubles, right_side: Doubles, *, goal: float, sweeps: int, may_stall: bool = False
    ) -> Solution:
        """Find shares of `scale` whose residual is about the share `goal` of the right side.

        Without factors, the series b + P b + P² b + ... is tried first. `sweeps` is about how many of its terms a
        change takes to cross the graph. If that is 0, or the series falls slowly, a Krylov method takes over.
        With `may_stall`, that gets only a short run, and then raises `Stalled`.
        Where the flows are reversible and the series is sure to be slow, conjugate gradients come before both.
        """
        if self.factors is not None:
            self._work.spend(4 * self.factors.nnz)
            values = self.factors.solve(right_side * scale)
            shares = np.divide(values, scale, out=np.zeros_like(scale), where=(scale > 0) & self._free)
            return Solution(shares, needed_krylov=False)
        if self._ancestry is not None:
            scale = np.where(self._free, scale, 0)
            if self._hierarchy is None or not self._hierarchy.suits(scale):
                self._hierarchy = Hierarchy(self._flows.tocsr(), self._diagonal, scale, self._ancestry, self._work)
            return Solution(self._hierarchy.solve_in_shares_of(scale, right_side, goal), needed_krylov=True)
        size = np.abs(right_side).max()
        if self._weights is not None:
            gradient_shares = self._solve_reversible(self._weights, scale, right_side / size, goal, sweeps)
            if gradient_shares is not None:
                return Solution(gradient_shares * size, needed_krylov=True)
        step = self.relative_step(scale)
        term = right_side / size
        series = term.copy()
        earlier_term_size = 1.0
        for sweep in range(10 * sweeps):
            term = step(term)
            series += term
            term_size = max(term.max(), -term.min())
            if term_size <= goal:
                return Solution(series * size, needed_krylov=False)
            # Terms are compared two apart, as they alternate between a landscape's even and odd genotypes.
            if sweep % 2 == 0:
                if sweep >= sweeps and not term_size < _PROGRESS * earlier_term_size:
                    break
                earlier_term_size = term_size
        if may_stall:
            step = short_run(step)
        return Solution(_solve_by_krylov(step, right_side / size, series, goal) * size, needed_krylov=True)

    def _solve_reversible(
        self, weights: Doubles, scale: Doubles, right_side: Doubles, goal: float, sweeps: int
    ) -> Doubles | None:
        """Solve by conjugate gradients, in the units in which P is symmetric. Return None to leave it to the others."""
        root = np.sqrt(self._inverse_diagonal, out=np.zeros_like(scale), where=scale > 0)
        row_weights, column_weights = root * weights, root / weights
        units = np.divide(scale * weights, root, out=np.zeros_like(scale), where=root > 0)
        units /= units.max()
        least_kept_share = _SLOW_SERIES if sweeps > 0 else 0
        halves = self._flows.halves
        if halves is None:
            step = self._weighted_step(row_weights, column_weights)
            solution = conjugate_gradients(step, right_side * units, units, goal, least_kept_share)
        else:
            steps = halves.multipliers(row_weights, column_weights)
            solution = self._solve_by_halves(halves, steps, right_side * units, units, goal, least_kept_share)
        return None if solution is None else np.divide(solution, units, out=solution, where=units > 0)

    def _solve_by_halves(
        self, halves: Halves, steps: list[Step], right_side: Doubles, units: Doubles, goal: float, least_kept: float
    ) -> Doubles | None:
        """Eliminate the odd genotypes, which halves both the length of the vectors and the number of steps."""

        def two_steps(even: Doubles) -> Doubles:
            self._work.spend(self._cost)
            return steps[EVEN](steps[ODD](even))

        right_sides = halves.split(right_side)
        even_side = right_sides[EVEN] + steps[EVEN](right_sides[ODD])
        even = conjugate_gradients(two_steps, even_side, halves.split(units)[EVEN], goal, least_kept**2)
        return None if even is None else halves.join(even, right_sides[ODD] + steps[ODD](even))


def _solve_by_krylov(step: Step, right_side: Doubles, start: Doubles, goal: float) -> Doubles:
    """Solve the equivalent (1 − P^k) u = (1 + P + ... + P^(k−1)) b, where the largest entry of b is 1 in size.

    The square of P folds a landscape's even and odd genotypes together. If that fails, a higher power leaves little
    but the few slow modes of rival peaks.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    if not np.isfinite(right_side).all():
        raise NotDominant
    if not np.isfinite(start).all():
        start = right_side
    n = len(right_side)
    # These solvers go by the sum of squares, and we need the largest entry.
    tolerance = goal * min(float(np.linalg.norm(right_side)), 10)
    for solver, power, most_iterations in ((bicgstab, 2, 300), (gcrotmk, 12, 12)):

        def one_minus_power(shares: Doubles, power: int = power) -> Doubles:
            stepped = shares
            for _ in range(power):
                stepped = step(stepped)
            return shares - stepped

        series = right_side
        for _ in range(power - 1):
            series = right_side + step(series)
        operator = LinearOperator((n, n), one_minus_power, dtype=np.float64)
        shares, _ = solver(operator, series, x0=start, rtol=0, atol=tolerance, maxiter=most_iterations)
        # What is left over alternates in sign, and half a step cancels that.
        shares = (shares + right_side + step(shares)) / 2
        if np.abs(shares - step(shares) - right_side).max() < _PROGRESS:
            return np.asarray(shares)
    raise NotDominant
