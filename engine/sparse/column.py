"""What one source sends to all traits outside a blocked set, with a proven bound on each entry.

Outside that set, B = δ + gaps − flows. Any u > 0 with B (u x) ≥ (δ + gaps) x shows that B is an M-matrix, and that a
residual of the share r leaves entry i wrong by at most the share r u[i]. That `amplification` u is the mean number
of steps since a lineage left the source.
"""

import numpy as np
from flint import arb
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import ROUNDING, Doubles, Mask
from loopforest.engine.numbers.wide import Wide, scaled
from loopforest.engine.sparse.linear import Equations, NotDominant
from loopforest.engine.sparse.residuals import Arithmetic, Double, Vector, ball_of
from loopforest.engine.sparse.system import Matrix, Side, Stuck, System

_SMALLEST, _LARGEST = 1e-260, 1e30
_MOST_AMPLIFICATION = 1e12
_MOST_SWEEPS, _MOST_SCALINGS, _MOST_CORRECTIONS = 3000, 200, 40


class Column:
    """The source is 1, and the other blocked traits are 0. Entry i is `values[i]` × 2^`exponents[i]`."""

    def __init__(
        self, system: System, side: Side, blocked: Mask, source: int, direct: bool, start: Doubles | None = None
    ) -> None:
        self.system, self.side, self.free, self.source, self.direct = system, side, ~blocked, source, direct
        self.values: Vector = np.zeros(system.n) if start is None else np.where(blocked, 0, start)
        self.values[source] = 1
        self.exponents: Index | None = None
        self.flows: Matrix = side.flows
        self.residual = np.inf  # a bound, as a share of each entry's own outflow
        self.imbalance = np.zeros(0)  # the residuals themselves
        self.amplification: Doubles | None = None
        self._reached: Mask | None = None
        self._distances: Doubles | None = None
        self._sweeps = 0

    @property
    def reached(self) -> Mask:
        """The free traits that the source feeds."""
        assert self._reached is not None
        return self._reached

    @property
    def slow(self) -> bool:
        """Whether each correction takes a Krylov method."""
        return not self._sweeps and not self.direct

    def doubles(self) -> Doubles:
        return self.values.astype(np.float64, copy=False)

    def wide(self) -> Wide:
        return Wide.of(self.doubles(), 0 if self.exponents is None else self.exponents)

    def balls(self, traits: Index) -> list[arb]:
        found = list(map(ball_of, self.values[traits]))
        if self.exponents is None:
            return found
        return [own * arb(2) ** power for own, power in zip(found, self.exponents[traits].tolist(), strict=True)]

    def settle(self, excess: arb, arithmetic: Arithmetic, loosely: float = 0) -> None:
        """Bring the residual down to the rounding of the arithmetic, or to `loosely`."""
        self.diagonal = float(excess) + self.system.gaps
        if not (self.diagonal[self.free] > 0).all():
            raise NotDominant
        self._equations: Equations | None = None
        if self._reached is None or (self.direct and type(arithmetic) is Double):
            self._reach()
        self.values = arithmetic.lifted(self.values)
        slack = np.where(self.reached, arithmetic.slack(self.side, self.diagonal), 0)
        goal, last, strikes = max(loosely, slack.max() / 2), np.inf, 0
        for _ in range(_MOST_CORRECTIONS):
            residual = np.where(
                self.reached, arithmetic.residual(self.side, self.flows, self.exponents, self.values, excess), 0
            )
            size = np.abs(residual).max()
            if size <= goal or (size > last / 2 and size < 1e3 * goal):
                self.imbalance = residual
                self.residual = float((np.abs(residual) * (1 + 4 * ROUNDING) + slack).max())
                return
            strikes += not size < last / 2
            if strikes > 4 or not np.isfinite(size):
                break
            last = size
            changes, quick = self._solver().solve(
                self.doubles(), residual, max(goal / size / 4, 1e-13 if size < 1e-3 else 1e-6), self._sweeps
            )
            self._sweeps *= quick
            self.values = arithmetic.corrected(self.values, changes.clip(-0.999, _LARGEST))
            if size > 1e-3 and type(arithmetic) is Double:
                self._reach()
        raise NotDominant

    def _solver(self) -> Equations:
        if self._equations is None:
            self._equations = Equations(self.flows, self.diagonal, self.free, self.system.work, self.direct)
        return self._equations

    def _reach(self) -> None:
        """Get near by positive steps alone, scaling until no trait that the source feeds is too small for a double."""
        for _ in range(_MOST_SCALINGS):
            self._spread()
            values = self.values
            if not np.isfinite(values).all():
                raise NotDominant
            sure = (values > _SMALLEST) & (values * self.diagonal > _SMALLEST) & self.free
            sure[self.source] = True
            closed = sure.sum() > self.free.sum() or not (self.side.flows @ sure)[self.free & ~sure].any()
            if closed and (self.exponents is None or values.max() < _LARGEST):
                self.values, self._reached = np.where(sure, values, 0), sure & self.free
                return
            self._rescale(sure)
        raise Stuck("its frequencies span too many orders of magnitude")

    def _spread(self) -> None:
        equations, values = self._solver(), self.values
        if equations.factors is not None:
            unit = np.zeros(len(values))
            unit[self.source] = 1
            self.values = equations.factors.solve(unit).clip(0)
            return
        first, count, depth = self._reached is None, 0, 0
        distances = np.zeros(len(values))
        for sweep in range(_MOST_SWEEPS):
            if first:
                distances += values == 0
            better = equations.step(values)
            better[self.source] = 1
            if (now := int(np.count_nonzero(better))) > count:
                count, depth = now, sweep
            change = np.nanmax(np.maximum(better / values, values / better))
            values = better
            if not values.max() < np.inf:
                raise NotDominant
            if sweep > depth and (change < 1 + 1e-3 or (sweep > depth + 4 and change < 2) or sweep > 2 * depth + 60):
                break
        else:
            raise NotDominant
        self.values = values
        if first:
            # Under weak mutation lineages take the shortest way, and then this is all but the amplification.
            self._distances = distances
            self._sweeps = max(self._sweeps, depth + 6, int(np.log2(len(values))) + 6)

    def _rescale(self, sure: Mask) -> None:
        """Make the sure entries about 1. The others get the size of their heaviest path, which is rather too much."""
        from scipy.sparse.csgraph import dijkstra

        n, flows = self.system.n, self.side.flows
        self.system.work.spend(60 * self.side.cost)
        digits, exponents = np.frexp(np.where(sure, self.values, 0))
        known = np.where(sure, exponents + (0 if self.exponents is None else self.exponents), 0).astype(np.int64)
        rows = np.repeat(np.arange(n, dtype=np.int32), self.side.terms)
        if (self.free & ~sure).any():
            open_ = np.flatnonzero((self.free & ~sure)[rows] & (self.free | sure)[flows.indices])
            targets, sources = rows[open_], flows.indices[open_]
            returning = np.minimum(flows.sum(axis=1), self.system.outflow)[targets] / self.diagonal[targets]
            lengths = (np.log2(self.diagonal[targets] / (1 + returning.clip(max=1))) - np.log2(flows.data[open_])).clip(
                1e-9
            )
            # One more vertex leads to each sure trait, by as much as that is below the largest.
            top, starts = known[sure].max() + 1, np.flatnonzero(sure)
            # Before 1.15, SciPy's searches take only 32-bit indices.
            ends = (
                np.concatenate([sources, np.full(len(starts), n)], dtype=np.int32),
                np.concatenate([targets, starts], dtype=np.int32),
            )
            graph = sparse.csr_array((np.append(lengths, top - known[starts]), ends), shape=(n + 1, n + 1))
            distances = dijkstra(graph, indices=n)[:n]
            fed = np.isfinite(distances) & ~sure
            known[fed] = np.rint(top - distances[fed])
        known[self.source], digits[self.source] = 0, 1
        data = scaled(flows.data, known[flows.indices] - known[rows])
        data[~(self.free[rows] & np.isfinite(data))] = 0
        self.flows = sparse.csr_array((data, flows.indices, flows.indptr), shape=flows.shape)
        self.values, self.exponents, self._equations, self.amplification = digits, known, None, None

    def certify(self) -> None:
        """Find an amplification, or check that the last one still holds."""
        values, equations = np.where(self.reached, self.doubles(), 0), self._solver()
        step, ones = equations.relative(values), self.reached.astype(np.float64)
        slack = 2 * Double(self.system).slack(self.side, self.diagonal)[self.reached]
        found = self.amplification if self.reached.any() else ones
        if found is None and self._distances is not None:
            found = self._distances * ones
        for _ in range(5):
            margins = np.zeros(len(ones))
            if found is not None:
                onward = step(found)
                margins = found - onward
                least = (margins[self.reached] - slack * (found + onward)[self.reached]).min(initial=1)
                if least > 0.5 and found.min() >= 0:
                    self.amplification = found * ((1 + 8 * ROUNDING) / least)
                    return
            more, quick = equations.solve(values, ones - margins, 0.1, self._sweeps)
            self._sweeps *= quick
            found = (more if found is None else found + more) * ones
            if not -1 < found.min() <= found.max() < _MOST_AMPLIFICATION:
                break
            found = found.clip(0)
        raise NotDominant

    def error(self, spread: float) -> float:
        """A bound on every entry's error as a share of its estimate, for any δ within `spread` of the one given."""
        assert self.amplification is not None
        if not self.reached.any():
            return 0.0
        most, moved = float(self.amplification.max()), 1.001 * spread / float(self.diagonal[self.reached].min())
        return 1.001 * (self.residual + moved) * most / (1 - moved * most) if moved * most < 0.5 else np.inf
