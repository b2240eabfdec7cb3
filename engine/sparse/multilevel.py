"""Solve (1 − P) u = b roughly where many modes are slow, by multilevel aggregation.

A step of P evens out u among traits that strong links join, but hardly moves it between such groups. So each trait is
merged with the one that it is most strongly linked to. The groups have equations of the same form, which are merged in
turn, until few enough are left to eliminate. One cycle through these levels is the preconditioner of GMRES. See Notay,
"An aggregation-based algebraic multigrid method" (2010).

As in `linear`, u and b are shares of a scale, so a group moves as a whole when all its shares change alike. Its
equation is the mean of its traits' equations, weighted by how often lineages pass through each. Both the scale and the
weights come from the eigenvectors, which `estimate_eigenvectors` finds with the same solver.

Nothing here is proven: the caller checks what it gets by its residual.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.sparse.gradients import Step
from loopforest.engine.sparse.system import COST_OF_A_TRAIT, Eigenvectors, Matrix, System, Work

_SHORT_RUN = 600
_MAX_COARSEST_TRAITS = 200
# A whole step would leave the modes that alternate between neighbours as they are.
_DAMPING = 0.7
# A level is visited twice if it is this many times cheaper than the last that was. Merged traits move too little,
# and two visits can make up for that by overshooting, since the second takes back what was too much.
_SAVING_PER_REVISIT, _OVERSHOOT = 3, 1.4
# Links within this share of each other are chosen among at random, or a smooth gradient would merge whole chains.
_JITTER = 0.3
_SWEEPS_PER_MERGE, _SWEEPS_PER_SOLVE = 40, 8000
_MAX_KRYLOV_VECTORS, _MAX_RESTARTS = 30, 6
# The rounding of shares leaves a residual of about this share of the largest.
_NOISE = 1e-15
_SMALLEST_WEIGHT = 1e-280
# If lineages leave a group less often than this per step, a column through it could not be certified.
_RAREST_ESCAPE = 1e-12

_SMALLEST_ENTRY = 1e-140
_MAX_INVERSE_ITERATIONS, _POSITIVE_SWEEPS = 60, 6
# An inverse iteration leaves this share of its residual, so the shift goes only so much of the way that it could.
_INVERSE_GOAL, _SAFE_SHARE = 0.01, 0.97
# Doubles cannot resolve a shift that is nearer to the root than this share of the diagonal.
_NEAREST_SHIFT = 1e-13


def is_affordable(system: System) -> bool:
    """Whether a solve by aggregation is likely to end within the limit of work."""
    return system.work.done + _SWEEPS_PER_SOLVE * system.right.cost < system.work.limit


def short_run(step: Step) -> Step:
    """Wrap the product of a Krylov method, so that it raises `Stalled` once aggregation is likely to be quicker."""
    products = count()

    def counted_step(vector: Doubles) -> Doubles:
        if next(products) >= _SHORT_RUN:
            raise Stalled
        return step(vector)

    return counted_step


class Stalled(ArithmeticError):
    """A short run of a Krylov method was not enough, so there seem to be many slow modes."""


class _Level(NamedTuple):
    """P, and the weight of each equation. The `losses`, 1 − P 1, spare groups from subtracting their inner links."""

    step: Matrix
    losses: Doubles
    weights: Doubles


class _Transfer(NamedTuple):
    """The matrix that takes one level's residuals to the next, and the one that brings shares back."""

    restriction: Matrix
    membership: Matrix


def _cost(step: Matrix) -> int:
    return int(step.nnz + COST_OF_A_TRAIT * step.shape[0])


def _rows(matrix: Matrix) -> Index:
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))


def _scaled(matrix: Matrix, row_factors: Doubles, column_factors: Doubles | None = None) -> Matrix:
    data = matrix.data if column_factors is None else matrix.data * column_factors[matrix.indices]
    data = data * np.repeat(row_factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _merge_along_strongest_links(step: Matrix, weights: Doubles) -> Matrix:
    """Make the matrix with a 1 for each trait and its group. A trait with no link is in no group."""
    from scipy.sparse.csgraph import connected_components

    n = len(weights)
    traffic = _scaled(step, weights)
    links = traffic + traffic.T
    rows = _rows(links)
    offsets = np.random.default_rng(0).integers(256, size=n, dtype=np.uint8)
    # The sum wraps around, and is the same from both ends of a link.
    strengths = links.data * (1 + _JITTER / 256 * (offsets[rows] + offsets[links.indices]))
    linked = np.flatnonzero(np.diff(links.indptr)).astype(np.int32)
    if not len(linked):
        return sparse.csr_array((n, 0))
    strongest = np.zeros(n)
    strongest[linked] = np.maximum.reduceat(strengths, links.indptr[linked])
    chosen = np.flatnonzero(strengths == strongest[rows])
    partners = np.arange(n, dtype=np.int32)
    partners[rows[chosen]] = links.indices[chosen]
    choices = sparse.csr_array((np.ones(n), partners, np.arange(n + 1, dtype=np.int32)), shape=(n, n))
    _, groups = np.unique(connected_components(choices, directed=False)[1][linked], return_inverse=True)
    return sparse.csr_array((np.ones(len(linked)), (linked, groups.astype(np.int32))), shape=(n, groups.max() + 1))


def _finest_level(flows: Matrix, diagonal: Doubles, scale: Doubles, ancestry: Doubles) -> _Level:
    step = _scaled(flows, np.divide(1, diagonal * scale, out=np.zeros_like(scale), where=scale > 0), scale)
    weights = ancestry * diagonal
    return _Level(step, 1 - step @ np.ones(len(scale)), (weights / weights.max()).clip(_SMALLEST_WEIGHT))


def _coarsen(level: _Level, work: Work) -> tuple[_Level, _Transfer]:
    work.spend(_SWEEPS_PER_MERGE * _cost(level.step))
    membership = _merge_along_strongest_links(level.step, level.weights)
    weights = membership.T @ level.weights
    mean = _scaled(membership.T.tocsr(), 1 / weights, level.weights)
    between = mean @ (level.step @ membership)
    between.data[between.indices == _rows(between)] = 0
    between.eliminate_zeros()
    inflow = between @ np.ones(len(weights))
    # A poor scale can make a group seem to gain more than it loses.
    diagonal = np.maximum(np.abs(inflow + mean @ level.losses), np.maximum(inflow / 4, _NOISE))
    coarse = _Level(_scaled(between, 1 / diagonal), 1 - inflow / diagonal, (weights * diagonal).clip(_SMALLEST_WEIGHT))
    return coarse, _Transfer(_scaled(mean, 1 / diagonal), membership)


class Hierarchy:
    """The levels for P = flows / diagonal, on shares of `scale`. Traits at which the scale is 0 are left out.

    `ancestry` is about the product of both eigenvectors.
    """

    def __init__(self, flows: Matrix, diagonal: Doubles, scale: Doubles, ancestry: Doubles, work: Work) -> None:
        self._work = work
        self._scale = scale
        level = _finest_level(flows, diagonal, scale, ancestry)
        self._steps = [level.step]
        self._transfers: list[_Transfer] = []
        while len(level.weights) > _MAX_COARSEST_TRAITS:
            level, transfer = _coarsen(level, work)
            self._steps.append(level.step)
            self._transfers.append(transfer)
        self._coarsest_inverse = np.linalg.inv((1 + _NOISE) * np.eye(len(level.weights)) - level.step.toarray())

        self._revisited_depths: set[int] = set()
        revisited_cost = _cost(self._steps[0])
        self._cost_of_a_cycle = 4 * revisited_cost
        for depth, cost in enumerate(map(_cost, self._steps[1:-1]), start=1):
            if _SAVING_PER_REVISIT * cost <= revisited_cost:
                self._revisited_depths.add(depth)
                revisited_cost = cost
            self._cost_of_a_cycle += 4 * cost * 2 ** len(self._revisited_depths)

    def suits(self, scale: Doubles) -> bool:
        """Whether this scale is near enough to the one that the levels were made for."""
        return bool((np.abs(scale - self._scale) <= self._scale / 10).all())

    def solve_in_shares_of(self, scale: Doubles, right_side: Doubles, goal: float) -> Doubles:
        """Solve for a scale that `suits` the levels."""
        ratios = np.divide(scale, self._scale, out=np.ones_like(scale), where=scale > 0)
        return self.solve(right_side * ratios, goal) / ratios

    def solve(self, right_side: Doubles, goal: float) -> Doubles:
        """Find shares whose residual is the share `goal` of the right side, or as near to that as GMRES gets."""
        size = np.abs(right_side).max()
        right_side = right_side / size
        # The first cycle may leave far more residual than it found, which GMRES would have to cancel.
        shares = self._cycle(0, right_side)
        previous_size = np.inf
        for _ in range(_MAX_RESTARTS):
            residual = right_side - shares + self._steps[0] @ shares
            residual_size = np.abs(residual).max()
            reachable = max(goal, _NOISE * np.abs(shares).max())
            if not 2 * reachable < residual_size < previous_size / 2:
                break
            shares += self._gmres(residual, reachable)
            previous_size = residual_size
        return np.asarray(shares * size)

    def _gmres(self, right_side: Doubles, goal: float) -> Doubles:
        """Run GMRES until the largest residual meets the goal. SciPy's would go by the sum of squares."""
        basis, directions = np.empty((2, _MAX_KRYLOV_VECTORS + 1, len(right_side)))
        hessenberg = np.zeros((_MAX_KRYLOV_VECTORS + 1, _MAX_KRYLOV_VECTORS))
        target = np.zeros(_MAX_KRYLOV_VECTORS + 1)
        target[0] = np.linalg.norm(right_side)
        basis[0] = right_side / target[0]
        shares = np.zeros(len(right_side))
        for k in range(1, _MAX_KRYLOV_VECTORS + 1):
            self._work.spend(self._cost_of_a_cycle + 3 * k * len(shares))
            direction = directions[k - 1] = self._cycle(0, basis[k - 1])
            image = direction - self._steps[0] @ direction
            for _ in range(2):
                overlaps = basis[:k] @ image
                image -= overlaps @ basis[:k]
                hessenberg[:k, k - 1] += overlaps
            norm = hessenberg[k, k - 1] = np.linalg.norm(image)
            if not np.isfinite(norm):
                break
            basis[k] = image / (norm or 1)
            # Unlike singular values, this is indifferent to the columns' sizes, which span many decades.
            orthogonal, triangular = np.linalg.qr(hessenberg[: k + 1, :k])
            if not triangular[-1, -1]:
                break
            lengths = np.linalg.solve(triangular, target[0] * orthogonal[0])
            shares = lengths @ directions[:k]
            residual = (target[: k + 1] - hessenberg[: k + 1, :k] @ lengths) @ basis[: k + 1]
            if np.abs(residual).max() <= max(goal, _NOISE * np.abs(shares).max()):
                break
        return shares

    def _cycle(self, depth: int, right_side: Doubles) -> Doubles:
        if depth == len(self._transfers):
            return np.asarray(self._coarsest_inverse @ right_side)
        step = self._steps[depth]
        restriction, membership = self._transfers[depth]
        shares = _DAMPING * right_side
        coarse_side = restriction @ (right_side - shares + step @ shares)
        coarse = self._cycle(depth + 1, coarse_side)
        if depth + 1 in self._revisited_depths:
            coarse *= _OVERSHOOT
            coarse_residual = coarse_side - coarse + self._steps[depth + 1] @ coarse
            coarse += _OVERSHOOT * self._cycle(depth + 1, coarse_residual)
        shares += membership @ coarse
        for _ in range(2):
            shares += _DAMPING * (right_side - shares + step @ shares)
        return shares


def find_islands(flows: Matrix, gaps: Doubles, estimate: Eigenvectors, work: Work) -> Index:
    """Find the heaviest ancestor of each group that lineages leave too seldom for doubles to notice."""
    level = _finest_level(flows, estimate.excess + gaps, estimate.right, estimate.ancestry)
    trait_weights = total_weights = level.weights
    leaders = np.arange(len(gaps))
    islands = []
    while len(leaders):
        is_open = level.weights > _RAREST_ESCAPE * total_weights
        islands.append(leaders[~is_open])
        # An island takes no further part, so what it exchanges with the others is lost to them.
        kept = is_open.astype(np.float64)
        open_step = _scaled(level.step, kept, kept).copy()
        open_step.eliminate_zeros()
        level, transfer = _coarsen(_Level(open_step, level.losses + level.step @ ~is_open, level.weights), work)
        members = transfer.membership.tocoo()
        lightest_first = np.argsort(trait_weights[leaders[members.row]], kind="stable")
        group_leaders = np.zeros(len(level.weights), dtype=np.int64)
        group_leaders[members.col[lightest_first]] = leaders[members.row[lightest_first]]
        leaders, total_weights = group_leaders, transfer.membership.T @ total_weights
    return np.concatenate(islands)


def start_of_column(flows: Matrix, vector: Doubles, free: Mask, source: int) -> Doubles:
    """Scale an eigenvector to 1 at the source, and keep the entries that are known and that the source feeds."""
    from scipy.sparse.csgraph import breadth_first_order

    into_free = _scaled(flows, free.astype(np.float64)).T.tocsr()
    into_free.eliminate_zeros()
    fed = breadth_first_order(into_free, source, return_predecessors=False)
    fed = fed[vector[fed] > _SMALLEST_ENTRY]
    start = np.zeros(len(vector))
    start[fed] = vector[fed] / vector[source]
    return start


def estimate_eigenvectors(right_flows: Matrix, left_flows: Matrix, gaps: Doubles, work: Work) -> Eigenvectors:
    """Estimate the leading root of flows − gaps, and both vectors, by Noda's inverse iteration.

    The shift stays above the root, so the vectors stay positive. It comes nearer by a limited factor each time, so
    that the last vectors are a good scale for the next, as ever slower modes come into play.
    """
    sides = [right_flows] if left_flows is right_flows else [right_flows, left_flows]
    vectors = [np.ones(len(gaps)) for _ in sides]
    least_gap = gaps.min()
    gaps = gaps - least_gap
    shift = 2 * max(float(flows.sum(axis=1).max()) for flows in sides)
    for _ in range(_MAX_INVERSE_ITERATIONS):
        diagonal = shift + gaps
        ancestry = vectors[0] * vectors[-1]
        typical_diagonal = ancestry @ diagonal / ancestry.sum()
        goal = max(_INVERSE_GOAL * shift / typical_diagonal, 1e-8)
        distance, spread = 0.0, 1.0
        for side, flows in enumerate(sides):
            vector = vectors[side]
            shares = Hierarchy(flows, diagonal, vector, ancestry, work).solve(shift / diagonal, goal)
            residual = shift / diagonal - shares + flows @ (vector * shares) / (diagonal * vector)
            is_solved = np.abs(residual).max() <= 10 * max(goal, _NOISE * shares.max())
            solution = vector * np.maximum(shares, shift / diagonal)
            for _ in range(_POSITIVE_SWEEPS):
                work.spend(_cost(flows))
                solution = (shift * vector + flows @ solution) / diagonal
            if is_solved:
                # By Collatz and Wielandt, the root is at least this far below the shift.
                distance = max(distance, shift * float((vector / solution).min()))
            vectors[side] = (solution / solution.max()).clip(_SMALLEST_ENTRY)
            changes = vectors[side] / vector
            spread = max(spread, changes.max() / changes.min())
        room = distance - _NEAREST_SHIFT * typical_diagonal
        if room > distance / 2:
            shift -= min(_SAFE_SHARE * distance, room)
        elif not spread > 1.1:
            break
    right, left = vectors[0], vectors[-1]
    root = np.sum(left * (right_flows @ right - gaps * right)) / np.sum(left * right)
    return Eigenvectors(float(root - least_gap), right, left)
