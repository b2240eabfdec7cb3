"""What one source sends to all traits outside a blocked set, with a proven bound on each entry.

Symbols
-------
The traits that are not blocked are free. Over those that the source feeds, D is the diagonal matrix of δ + gaps, F has
the flows among them, and b has the flows from the source. With B = D − F, the true column x* solves B x* = b. An
estimate x > 0 has the relative residuals r = (b + F x) / (D x) − 1, none larger in size than R. Products and quotients
of vectors are taken entry by entry.

Method
------
Sweeps of x ← (b + F x) / D, or one elimination, give every entry about the right size. Where doubles would underflow,
each entry gets its own power of two. Then x is refined: the residuals are computed in the precision that is wanted,
and the correction for them in doubles.

Why the bound holds
-------------------
`certify` finds an amplification u ≥ 0 with B (u x) ≥ D x. No entry of B off the diagonal is positive, so this shows
that B is an M-matrix, whose inverse has no negative entry. Since B (x* − x) = r D x, it follows that

    |x* − x| ≤ R B⁻¹ D x ≤ R u x.

The least such u[i] is the mean number of steps since a lineage at trait i left the source. If δ moves by at most the
share m of each entry of D, the residuals grow by at most m, and B (u x) ≥ (1 − m max u) D x still holds. The relative
error is then at most (R + m) max u / (1 − m max u), which is what `error` returns.
"""

import numpy as np
from flint import arb
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import ROUNDING, Doubles, Mask
from loopforest.engine.numbers.floating import DOUBLE, Array, to_ball
from loopforest.engine.numbers.wide import Wide, times_power_of_two
from loopforest.engine.sparse.linear import Equations, NotDominant
from loopforest.engine.sparse.multilevel import start_of_column
from loopforest.engine.sparse.residuals import Arithmetic
from loopforest.engine.sparse.system import Matrix, Side, Stuck, System

# A bound that is computed in doubles is multiplied by this, to cover its own rounding.
SAFETY_FACTOR = 1.001

# Scaled values are kept in this range, where their sums lose nothing to underflow or overflow.
_SMALLEST_VALUE, _LARGEST_VALUE = 1e-260, 1e30
# A correction must leave an entry positive.
_MAX_NEGATIVE_CHANGE = -0.999
# Above this residual, an estimate is still far from the solution.
_LARGE_RESIDUAL = 1e-3
# Beyond the first amplification, a Krylov method is lost. Beyond the second, doubles could not check it.
_MAX_AMPLIFICATION, _MAX_AGGREGATED_AMPLIFICATION = 1e12, 1e14
# The margins of an amplification are solved for only to within this.
_MARGIN_ERROR = 0.2
_MAX_SWEEPS = 3000
_MAX_SCALINGS = 200
_MAX_CORRECTIONS, _MAX_POOR_CORRECTIONS = 40, 4
_MAX_AMPLIFICATION_TRIALS = 5


class Column:
    """The vector that is 1 at the source, 0 at the other blocked traits, and solves the equations of the free ones.

    Call `settle`, then `certify`, and then `error`. Entry i is `values[i]` × 2^`exponents[i]`.
    """

    def __init__(
        self,
        system: System,
        side: Side,
        blocked: Mask,
        source: int,
        *,
        direct: bool,
        start: Doubles | None = None,
        may_stall: bool = False,
    ) -> None:
        self.system = system
        self.side = side
        self.free = ~blocked
        self.source = source
        self.direct = direct
        self._may_stall = may_stall
        self._ancestry: Doubles | None = None
        if system.eigenvectors is not None and not direct:
            self._ancestry = system.eigenvectors.ancestry
            vector = system.eigenvectors.right if side is system.right else system.eigenvectors.left
            start = start_of_column(side.flows, vector, self.free, source)
        self.values: Array = np.zeros(system.n) if start is None else np.where(blocked, 0, start)
        self.values[source] = 1
        self.exponents: Index | None = None
        self.diagonal: Doubles = np.zeros(0)  # D
        self.residuals: Doubles = np.zeros(0)  # r
        self.residual_bound = np.inf  # R, which includes the rounding of r
        self.amplification: Doubles | None = None  # u
        self._scaled_flows: Matrix | Side = side
        self._cached_equations: Equations | None = None
        self._reached: Mask | None = None
        self._steps_from_source: Doubles | None = None
        self._series_sweeps = 0  # 0 once a plain series has proved too slow

    @property
    def reached(self) -> Mask:
        """The free traits that the source feeds."""
        assert self._reached is not None
        return self._reached

    @property
    def needs_krylov(self) -> bool:
        """Whether each correction takes a Krylov method, and so is costly."""
        return self._series_sweeps == 0 and not self.direct

    def wide(self) -> Wide:
        """Round the whole column to the digits of doubles."""
        return Wide.of(self.doubles(), 0 if self.exponents is None else self.exponents)

    def balls(self, traits: Index) -> list[arb]:
        """Give the estimates for these traits with all their digits. The radii do not include `error`."""
        balls = [to_ball(value) for value in self.values[traits]]
        if self.exponents is None:
            return balls
        return [ball * arb(2) ** power for ball, power in zip(balls, self.exponents[traits].tolist(), strict=True)]

    def settle(self, excess: arb, arithmetic: Arithmetic, allowed_residual: float = 0) -> None:
        """Solve at this δ, until the residuals are down to the arithmetic's rounding or to `allowed_residual`."""
        self.diagonal = float(excess) + self.system.gaps
        if not (self.diagonal[self.free] > 0).all():
            raise NotDominant
        self._cached_equations = None
        if self._reached is None or (self.direct and arithmetic.kind is DOUBLE):
            self._approximate()
        self.values = arithmetic.convert(self.values)
        rounding = np.where(self.reached, arithmetic.rounding_bounds(self.side, self.diagonal), 0)
        self.residuals = self._refine(excess, arithmetic, goal=max(allowed_residual, rounding.max() / 2))
        self.residual_bound = float((np.abs(self.residuals) * (1 + 4 * ROUNDING) + rounding).max())

    def certify(self) -> None:
        """Find an amplification, or check that the last one still holds. Raise `NotDominant` if there seems none."""
        reached = self.reached
        values = np.where(reached, self.doubles(), 0)
        step = self._equations().relative_step(values)
        ones = reached.astype(np.float64)
        rounding = 2 * Arithmetic(self.system).rounding_bounds(self.side, self.diagonal)[reached]
        largest = _MAX_AMPLIFICATION if self._ancestry is None else _MAX_AGGREGATED_AMPLIFICATION
        trial = self._first_trial_amplification()
        for _ in range(_MAX_AMPLIFICATION_TRIALS):
            # The margins are B (u x) / (D x), and should be 1.
            margins = np.zeros(self.system.n)
            if trial is not None:
                stepped = step(trial)
                margins = trial - stepped
                least_margin = (margins[reached] - rounding * (trial + stepped)[reached]).min(initial=1)
                if least_margin > 0.5 and trial.min() >= 0:
                    self.amplification = trial * ((1 + 8 * ROUNDING) / least_margin)
                    return
            shortfalls = ones - margins
            correction = self._solve(values, shortfalls, goal=_MARGIN_ERROR / max(np.abs(shortfalls).max(), 1))
            trial = np.where(reached, correction if trial is None else trial + correction, 0)
            if not -1 < trial.min() <= trial.max() < largest:
                break
            trial = trial.clip(0)
        raise NotDominant

    def error(self, radius: float) -> float:
        """Bound every entry's error as a share of its estimate, for any δ within `radius` of the settled one."""
        assert self.amplification is not None
        if not self.reached.any():
            return 0.0
        amplification = float(self.amplification.max())
        diagonal_change = SAFETY_FACTOR * radius / float(self.diagonal[self.reached].min())
        if not diagonal_change * amplification < 0.5:
            return np.inf
        lost_margin = diagonal_change * amplification
        return SAFETY_FACTOR * (self.residual_bound + diagonal_change) * amplification / (1 - lost_margin)

    def doubles(self) -> Doubles:
        """Round the `values` to doubles."""
        return self.values.astype(np.float64, copy=False)

    def _equations(self) -> Equations:
        if self._cached_equations is None:
            work = self.system.work
            self._cached_equations = Equations(
                self._scaled_flows, self.diagonal, self.free, work, self.direct, ancestry=self._ancestry
            )
        return self._cached_equations

    def _solve(self, scale: Doubles, right_side: Doubles, goal: float) -> Doubles:
        # A column that falls out of the range of doubles is slow because its graph is long. Aggregation is no cure.
        may_stall = self._may_stall and self.exponents is None
        solution = self._equations().solve(
            scale, right_side, goal=goal, sweeps=self._series_sweeps, may_stall=may_stall
        )
        if solution.needed_krylov:
            self._series_sweeps = 0
        return solution.shares

    def _first_trial_amplification(self) -> Doubles | None:
        if not self.reached.any():
            return np.zeros(self.system.n)
        if self.amplification is None and self._steps_from_source is not None:
            # Under weak mutation lineages take the shortest way, and then its length is all but the amplification.
            return np.where(self.reached, self._steps_from_source, 0)
        return self.amplification

    def _refine(self, excess: arb, arithmetic: Arithmetic, goal: float) -> Doubles:
        """Correct the values until their residuals meet the goal, or stall near it. Return those residuals."""
        previous_size = np.inf
        poor_corrections = 0
        for _ in range(_MAX_CORRECTIONS):
            residuals = arithmetic.residuals(self.side, self._scaled_flows, self.exponents, self.values, excess)
            residuals = np.where(self.reached, residuals, 0)
            size = np.abs(residuals).max()
            stalled_near_goal = previous_size / 2 < size < 1e3 * goal
            if size <= goal or stalled_near_goal:
                return residuals
            if not size < previous_size / 2:
                poor_corrections += 1
            if poor_corrections > _MAX_POOR_CORRECTIONS or not np.isfinite(size):
                break
            previous_size = size
            # One solve in doubles gains only so many digits, and fewer while the scale itself is far off.
            # Slow modes hardly show in the residual, so aggregation always aims at all digits.
            best_reduction = 1e-13 if size < _LARGE_RESIDUAL or self._ancestry is not None else 1e-6
            changes = self._solve(self.doubles(), residuals, goal=max(goal / size / 4, best_reduction))
            self.values = arithmetic.apply_changes(self.values, changes.clip(_MAX_NEGATIVE_CHANGE, _LARGEST_VALUE))
            if abs(changes.min() + 1) < 1 + _MAX_NEGATIVE_CHANGE:
                # Entries that are far too large fall only so much at a time, and meanwhile their residuals do not.
                previous_size = np.inf
            if size > _LARGE_RESIDUAL and arithmetic.kind is DOUBLE:
                self._approximate()
        raise NotDominant

    def _approximate(self) -> None:
        """Get near by positive steps alone, scaling until no trait that the source feeds is too small for a double."""
        for _ in range(_MAX_SCALINGS):
            factors = self._equations().factors
            if factors is None:
                self._sweep()
            else:
                at_source = np.zeros(self.system.n)
                at_source[self.source] = 1
                self.values = factors.solve(at_source).clip(0)
            values = self.values
            if not np.isfinite(values).all():
                raise NotDominant
            in_range = (values > _SMALLEST_VALUE) & (values * self.diagonal > _SMALLEST_VALUE) & self.free
            in_range[self.source] = True
            if not self._feeds_others(in_range) and (self.exponents is None or values.max() < _LARGEST_VALUE):
                self.values = np.where(in_range, values, 0)
                self._reached = in_range & self.free
                return
            self._rescale(in_range)
        raise Stuck("its frequencies span too many orders of magnitude")

    def _feeds_others(self, traits: Mask) -> bool:
        """Whether an edge leads from these traits to a free one that is not among them."""
        others = self.free & ~traits
        return bool(others.any() and (self.side @ traits.astype(np.float64))[others].any())

    def _sweep(self) -> None:
        """Repeat x ← (b + F x) / D until it reaches no new trait, and the entries have about their final size."""
        equations = self._equations()
        values = self.values
        is_first_time = self._reached is None
        steps_from_source = np.zeros(len(values))
        most_nonzero = 0
        depth = 0  # the last sweep that reached a new trait
        for sweep in range(_MAX_SWEEPS):
            if is_first_time:
                steps_from_source += values == 0
            stepped = equations.step(values)
            stepped[self.source] = 1
            nonzero = int(np.count_nonzero(stepped))
            if nonzero > most_nonzero:
                most_nonzero = nonzero
                depth = sweep
            previous, values = values, stepped
            if not values.max() < np.inf:
                raise NotDominant
            if sweep > depth and _swept_enough(sweep, depth, values / previous):
                break
        else:
            raise NotDominant
        self.values = values
        if is_first_time:
            self._steps_from_source = steps_from_source
            self._series_sweeps = max(self._series_sweeps, depth + 6, int(np.log2(len(values))) + 6)

    def _rescale(self, in_range: Mask) -> None:
        """Choose exponents that make the entries in range about 1, and should bring the others into range."""
        flows = self.side.flows
        self.system.work.spend(60 * self.side.cost)
        mantissas, shifts = np.frexp(np.where(in_range, self.values, 0))
        old_exponents = 0 if self.exponents is None else self.exponents
        exponents = np.where(in_range, shifts + old_exponents, 0).astype(np.int64)
        rows = np.repeat(np.arange(self.system.n, dtype=np.int32), self.side.terms)
        if (self.free & ~in_range).any():
            estimates = self._heaviest_path_exponents(in_range, exponents, rows)
            newly_fed = np.isfinite(estimates) & ~in_range
            exponents[newly_fed] = np.rint(estimates[newly_fed])
        exponents[self.source] = 0
        mantissas[self.source] = 1
        rates = times_power_of_two(flows.data, exponents[flows.indices] - exponents[rows])
        rates[~(self.free[rows] & np.isfinite(rates))] = 0
        self._scaled_flows = sparse.csr_array((rates, flows.indices, flows.indptr), shape=flows.shape)
        self.values = mantissas
        self.exponents = exponents
        self._cached_equations = None
        self.amplification = None

    def _heaviest_path_exponents(self, in_range: Mask, exponents: Index, rows: Index) -> Doubles:
        """Estimate log2 of each entry that is out of range, from its heaviest path from an entry in range.

        That is a shortest path, where an edge's length is −log2 of its factor. `rows` has the row of each edge.
        """
        from scipy.sparse.csgraph import dijkstra

        n = self.system.n
        flows = self.side.flows
        edges = np.flatnonzero((self.free & ~in_range)[rows] & (self.free | in_range)[flows.indices])
        targets, sources = rows[edges], flows.indices[edges]
        # Lineages that leave a trait and come back add to it. Allowing for them errs towards too much.
        returning = np.minimum(flows.sum(axis=1), self.system.outflow)[targets] / self.diagonal[targets]
        lengths = np.log2(self.diagonal[targets] / (1 + returning.clip(max=1))) - np.log2(flows.data[edges])
        # Dijkstra's method needs positive lengths.
        lengths = lengths.clip(1e-9)
        # One more vertex, n, leads to each trait in range, by as much as that is below the largest.
        top = exponents[in_range].max() + 1
        starts = np.flatnonzero(in_range)
        # Before 1.15, SciPy's searches take only 32-bit indices.
        tails = np.concatenate([sources, np.full(len(starts), n)], dtype=np.int32)
        heads = np.concatenate([targets, starts], dtype=np.int32)
        graph = sparse.csr_array((np.append(lengths, top - exponents[starts]), (tails, heads)), shape=(n + 1, n + 1))
        return np.asarray(top - dijkstra(graph, indices=n)[:n])


def _swept_enough(sweep: int, depth: int, ratios: Doubles) -> bool:
    """Whether to leave the rest to corrections. The longer the sweeps go on past the depth, the less is asked."""
    largest_ratio = max(np.nanmax(ratios), 1 / np.nanmin(ratios))
    if largest_ratio < 1 + 1e-3:
        return True
    if sweep > depth + 4 and largest_ratio < 2:
        return True
    return sweep > 2 * depth + 60
