"""Solve (1 − P) u = b roughly, where P = flows / diagonal is seen from a vector near its fixed point."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.sparse.system import Matrix, Work

_MOST_FACTOR_ENTRIES, _MOST_FACTOR_WORK = 4e7, 2e9
_SMALL = 400


class NotDominant(ArithmeticError):
    """Some trait outside the core seems to grow as fast as the population, or nearly."""


def is_narrow(flows: Matrix, generous: bool = False) -> bool:
    """Whether elimination is cheap, as on a small graph or a chain; or, if `generous`, at least affordable."""
    n = flows.shape[0]
    if n <= _SMALL:
        return True
    if flows.nnz > (4e6 if generous else 5 * n):
        return False
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place = np.argsort(reverse_cuthill_mckee(flows, symmetric_mode=False))
    first, second = place[np.repeat(np.arange(n), np.diff(flows.indptr))], place[flows.indices]
    widths = np.zeros(n)
    np.maximum.at(widths, np.maximum(first, second), np.abs(first - second))
    return bool(
        widths.sum() <= _MOST_FACTOR_ENTRIES and (widths**2).sum() <= _MOST_FACTOR_WORK / (1 if generous else 10)
    )


def factored(matrix: Matrix, work: Work) -> Any:
    """The LU factors of an M-matrix, which needs no pivoting; or None if the matrix is none."""
    from scipy.sparse.linalg import splu

    try:
        found = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError:
        work.spend(100 * matrix.nnz)
        return None
    work.spend(found.nnz * (30 + found.nnz / matrix.shape[0]))
    return found if np.array_equal(found.perm_r, found.perm_c) and (found.U.diagonal() > 0).all() else None


class Equations:
    """Only the `free` entries are unknown. `depth` is how many steps a change takes to cross the graph."""

    def __init__(self, flows: Matrix, diagonal: Doubles, free: Mask, work: Work, direct: bool) -> None:
        self.flows, self.work, self.free = flows, work, free
        self.cost = flows.nnz + 8 * len(free)
        with np.errstate(divide="ignore"):
            self.inverse = np.where(free, 1 / diagonal, 0)
        self.factors = None
        if direct:
            self.factors = factored(sparse.eye_array(len(free)) - sparse.diags_array(self.inverse) @ flows, work)
            if self.factors is None:
                raise NotDominant

    def step(self, values: Doubles) -> Doubles:
        self.work.spend(self.cost)
        found: Doubles = self.flows @ values
        found *= self.inverse
        return found

    def relative(self, scale: Doubles) -> Callable[[Doubles], Doubles]:
        """P, for shares of `scale`."""
        inverse = np.divide(self.inverse, scale, out=np.zeros_like(scale), where=scale > 0)

        def step(shares: Doubles) -> Doubles:
            self.work.spend(self.cost)
            found: Doubles = self.flows @ (shares * scale)
            found *= inverse
            return found

        return step

    def solve(self, scale: Doubles, right: Doubles, goal: float, sweeps: int) -> tuple[Doubles, bool]:
        """Shares of `scale` whose residual is about `goal` of the right side, and whether `sweeps` were enough."""
        if self.factors is not None:
            self.work.spend(4 * self.factors.nnz)
            found = self.factors.solve(right * scale)
            return np.divide(found, scale, out=np.zeros_like(scale), where=(scale > 0) & self.free), True
        size, step = np.abs(right).max(), self.relative(scale)
        found, term, last = right / size, right / size, 1.0
        for sweep in range(10 * sweeps):
            term = step(term)
            found += term
            if (now := max(term.max(), -term.min())) <= goal:
                return found * size, True
            # Past the depth of the graph, the series is worth going on with only if it falls quickly.
            if sweep >= sweeps and sweep % 2 == 0 and not now < 0.4 * last:
                break
            last = now if sweep % 2 == 0 else last
        return _by_krylov(step, right / size, found, goal) * size, False


def _by_krylov(step: Callable[[Doubles], Doubles], right: Doubles, start: Doubles, goal: float) -> Doubles:
    """With P to a power. Its square folds a landscape's even and odd genotypes together, and a higher power leaves
    little but the few slow modes of rival peaks.
    """
    from scipy.sparse.linalg import LinearOperator, bicgstab, gcrotmk

    if not np.isfinite(right).all():
        raise NotDominant
    if not np.isfinite(start).all():
        start = right
    for solver, power, rounds in ((bicgstab, 2, 300), (gcrotmk, 12, 12)):

        def apply(shares: Doubles, power: int = power) -> Doubles:
            onward = shares
            for _ in range(power):
                onward = step(onward)
            return shares - onward

        series = right
        for _ in range(power - 1):
            series = right + step(series)
        # These solvers go by the sum of squares, and we need the largest entry.
        enough = goal * min(float(np.linalg.norm(right)), 10)
        operator = LinearOperator((len(right), len(right)), apply, dtype=np.float64)
        found = solver(operator, series, x0=start, rtol=0, atol=enough, maxiter=rounds)[0]
        # What is left over alternates in sign, and half a step cancels that.
        found = (found + right + step(found)) / 2
        if np.abs(found - step(found) - right).max() < 0.4:
            return np.asarray(found)
    raise NotDominant
