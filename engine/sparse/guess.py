"""Guess where the population's ancestors sit, and about how far mean fitness is above the largest diagonal entry.

Only traits whose gap is small beside the flows can hold many ancestors. They are the candidates, and the others are
deep. A deep trait counts only as a detour, of one step out of the candidates and one step back. A candidate that is a
class by itself then has its root at once. The rest are solved together: by bisection where elimination is cheap, and
otherwise by a Krylov method. A reversible landscape with many candidates is solved whole, as its product is quicker
than picking them out. A poor guess costs time, but cannot make a bound wrong.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.products.halves import EVEN
from loopforest.engine.sparse.gradients import Step, leading_eigenpair, leading_eigenpair_by_halves
from loopforest.engine.sparse.linear import Factors, factorize, is_narrow
from loopforest.engine.sparse.multilevel import Stalled, estimate_eigenvectors, find_islands, is_affordable, short_run
from loopforest.engine.sparse.system import FEW_ROWS, Matrix, Side, System, Work

# This stands in for an excess of 0, which would leave the top trait's equation singular.
MIN_EXCESS = 1e-270
# A trait whose gap is this many times the flows cannot hold many ancestors.
_DEEP_GAP = 30
# Detours are only estimates, so roots within this share of what returns by them may tie.
_TIE_SHARE = 1e-3
_MAX_TIED = 64
_ROOT_TOLERANCE = 1e-12
# The root of a symmetric matrix is right to the square of its vector's residual, and so to that of a long double.
_SYMMETRIC_TOLERANCE = 1e-10
# Entries of a Krylov method's vector below this share of the largest are noise.
_NOISE = 1e-7
# This is the work for each trait in a step of a Krylov method, beside its product.
_COST_OF_A_GRADIENT, _COST_OF_ARNOLDI = 15, 60


@dataclass(frozen=True)
class Guess:
    """`traits` seem to tie for the lead. The vectors `right` and `left` are rough, and 0 where nothing is known."""

    excess: float
    traits: list[int]
    right: Doubles | None = None
    left: Doubles | None = None


class _Detours(NamedTuple):
    """The ways from some candidates through one deep trait and back.

    Both matrices have a row for each of those candidates, and a column for every trait. `durations` has the time that
    a lineage lasts at each deep trait, and 0 at the others.
    """

    inward: Matrix
    outward: Matrix
    durations: Doubles

    @classmethod
    def of(cls, system: System, candidates: Index, durations: Doubles) -> "_Detours":
        inward = system.right[candidates]
        return cls(inward, inward if system.symmetric else system.left[candidates], durations)

    def returns(self) -> Doubles:
        """Compute the rate at which each candidate feeds itself."""
        return np.asarray((self.inward @ sparse.diags_array(self.durations)).multiply(self.outward).sum(axis=1))

    def inflow(self, vector: Doubles) -> Doubles:
        return np.asarray(self.inward @ (self.durations * (self.outward.T @ vector)))

    def largest_inflow(self) -> float:
        return float((self.inward @ (self.durations * self.outward.sum(axis=0))).max())

    def transposed(self) -> "_Detours":
        return _Detours(self.outward, self.inward, self.durations)

    def symmetrized(self) -> "_Detours":
        mean = _geometric_mean(self.inward, self.outward)
        return _Detours(mean, mean, self.durations)


def guess_peaks(system: System, free: Mask, direct: bool, start: Doubles | None = None) -> Guess:
    """Guess for the free traits alone. `start` is the distribution of a similar model."""
    if not direct:
        try:
            return _guess_among_candidates(system, free, start)
        except Stalled:
            return guess_by_aggregation(system, free)
    traits = np.flatnonzero(free)
    return _guess_by_bisection(_submatrix(system.right, traits), system.gaps[traits], traits, system.work)


def guess_by_aggregation(system: System, free: Mask) -> Guess:
    """Guess for a model with many slow modes, and leave its eigenvectors with the system for the columns to use."""
    if system.eigenvectors is None:
        system.eigenvectors = estimate_eigenvectors(system.right.flows, system.left.flows, system.gaps, system.work)
    estimate = system.eigenvectors
    traits = np.flatnonzero(free)
    right_flows = _submatrix(system.right, traits)
    if not free.all():
        left_flows = right_flows if system.symmetric else _submatrix(system.left, traits)
        estimate = estimate_eigenvectors(right_flows, left_flows, system.gaps[traits], system.work)
    islands = find_islands(right_flows, system.gaps[traits], estimate, system.work)
    return Guess(estimate.excess, traits[islands if len(islands) else [estimate.ancestry.argmax()]].tolist())


def _guess_among_candidates(system: System, free: Mask, start: Doubles | None) -> Guess:
    least_gap = system.gaps[free].min()
    gaps = system.gaps - least_gap
    is_deep = _deep_traits(system, free, gaps)
    candidates = np.flatnonzero(free & ~is_deep)
    if system.right.product is not None and system.right.weights is not None and len(candidates) > FEW_ROWS * system.n:
        return _guess_on_whole_landscape(system, system.right.weights, free, start)
    durations = np.divide(1, gaps, out=np.zeros(system.n), where=is_deep)
    returns = _Detours.of(system, candidates, durations).returns() if is_deep.any() else np.zeros(len(candidates))
    flows, is_alone = _flows_within_classes(_submatrix(system.right, candidates), system.symmetric)

    roots = np.where(is_alone, returns - gaps[candidates], -np.inf)
    best = int(roots.argmax())
    tied = np.flatnonzero(is_alone & (roots >= roots[best] - _TIE_SHARE * returns[best]))
    tied = tied[np.argsort(-roots[tied], kind="stable")]
    single_guess = Guess(roots[best] - least_gap, candidates[tied].tolist())

    is_grouped = ~is_alone
    too_many_tie = len(tied) > _MAX_TIED
    if too_many_tie:
        # The core cannot take them all, but their detours join them into a group.
        is_grouped[tied] = True
    if not is_grouped.any():
        return single_guess
    grouped = np.flatnonzero(is_grouped)
    flows, traits = _submatrix(flows, grouped), candidates[grouped]
    if not too_many_tie and is_narrow(flows):
        group_guess = _guess_by_bisection(flows, system.gaps[traits] - returns[grouped], traits, system.work)
    else:
        detours = _Detours.of(system, traits, durations) if durations.any() else None
        group_guess = _guess_by_krylov(system, flows, traits, detours, least_gap=least_gap, start=start)
    return group_guess if too_many_tie or group_guess.excess >= single_guess.excess else single_guess


def _guess_on_whole_landscape(system: System, weights: Doubles, free: Mask, start: Doubles | None) -> Guess:
    side = system.right
    is_joined = free & (side.terms > 0 if free.all() else side @ free.astype(np.float64) > 0)
    gaps_alone = np.where(free & ~is_joined, system.gaps, np.inf)
    single_guess = Guess(-gaps_alone.min(), np.flatnonzero(gaps_alone == gaps_alone.min())[:_MAX_TIED].tolist())
    if not is_joined.any():
        return single_guess
    unit = system.outflow.max()
    least_gap = system.gaps[is_joined].min()
    gaps = np.where(is_joined, system.gaps - least_gap, 0) / unit
    row_weights = np.where(is_joined, weights / unit, 0)
    cost = side.product_cost + _COST_OF_A_GRADIENT * system.n

    def inflow(vector: Doubles) -> Doubles:
        system.work.spend(cost)
        result = side @ (vector if system.symmetric else vector / weights)
        result *= row_weights
        return result

    first_vector = _first_vector(gaps, None if start is None else start * weights) * is_joined
    halves = side.halves
    root, vector = leading_eigenpair(
        _limited(inflow, system), gaps, first_vector, _SYMMETRIC_TOLERANCE, until_positive=halves is not None
    )
    if halves is not None and root > _SYMMETRIC_TOLERANCE:
        to_even, to_odd = halves.multipliers(row_weights, 1 / weights)

        def counted_to_even(odd: Doubles) -> Doubles:
            system.work.spend(cost)
            return to_even(odd)

        root, even, odd = leading_eigenpair_by_halves(
            _limited(counted_to_even, system),
            to_odd,
            halves.split(gaps),
            root,
            halves.split(vector)[EVEN],
            _SYMMETRIC_TOLERANCE,
        )
        vector = halves.join(even, odd)
    vector = _without_noise(vector)
    peak = int(vector.argmax())
    vector /= vector[peak]
    weights = weights / weights[peak]
    guess = Guess(root * unit - least_gap, [peak], vector / weights, vector * weights)
    return guess if guess.excess >= single_guess.excess else single_guess


def _limited(step: Step, system: System) -> Step:
    """Make a Krylov method stall early, if aggregation could take over."""
    return short_run(step) if is_affordable(system) else step


def _first_vector(gaps: Doubles, start: Doubles | None) -> Doubles:
    """Start from a known vector, but leave no trait out. The `gaps` are in units of the flows."""
    spread = 1 / (1 + gaps)
    return spread if start is None or not start.any() else start / start.max() + 1e-6 * spread


def _without_noise(vector: Doubles) -> Doubles:
    vector = np.abs(vector)
    return np.where(vector > _NOISE * vector.max(), vector, 0)


def _deep_traits(system: System, free: Mask, gaps: Doubles) -> Mask:
    """Mark the free traits that are no candidates. None is left out unless some lie far beyond the threshold."""
    inflow = system.outflow if system.symmetric else system.right @ np.ones(system.n)
    threshold = _DEEP_GAP * max(system.outflow.max(), inflow.max())
    if gaps[free].max() <= 4 * threshold:
        return np.zeros(system.n, dtype=np.bool_)
    return np.asarray(free & (gaps > threshold))


def _submatrix(flows: Matrix | Side, traits: Index) -> Matrix:
    return flows.tocsr() if len(traits) == flows.shape[0] else flows[traits][:, traits]


def _flows_within_classes(flows: Matrix, symmetric: bool) -> tuple[Matrix, Mask]:
    """Drop the edges between strongly connected classes, and mark the traits that are a class by themselves."""
    if symmetric or not flows.nnz:
        return flows, np.diff(flows.indptr) == 0
    from scipy.sparse.csgraph import connected_components

    class_count, classes = connected_components(flows, connection="strong")
    if class_count > 1:
        edges = flows.tocoo(copy=True)
        edges.data[classes[edges.row] != classes[edges.col]] = 0
        flows = edges.tocsr()
        flows.eliminate_zeros()
    return flows, np.bincount(classes)[classes] == 1


def _guess_by_bisection(flows: Matrix, gaps: Doubles, traits: Index, work: Work) -> Guess:
    """Find the root as the least δ at which δ + gaps − flows is an M-matrix."""
    least_gap = gaps.min()
    gaps = gaps - least_gap
    negated_flows = -flows.tocsc()

    def factors_at(excess: float) -> Factors:
        return factorize(negated_flows + sparse.diags_array(excess + gaps), work)

    low = MIN_EXCESS
    high = 2 * float(flows.sum(axis=0).max()) + 2 * MIN_EXCESS
    if factors_at(low) is not None:
        return Guess(-least_gap, traits[gaps == 0][:_MAX_TIED].tolist())
    while high > low * (1 + _ROOT_TOLERANCE):
        middle = float(np.sqrt(low) * np.sqrt(high))
        if factors_at(middle) is None:
            low = middle
        else:
            high = middle
    factors = factors_at(high * (1 + 1e-11))
    if factors is None:
        factors = factors_at(2 * high)
    return Guess(high - least_gap, [int(traits[_heaviest_ancestor(factors, high, gaps)])])


def _heaviest_ancestor(factors: Factors, excess: float, gaps: Doubles) -> int:
    """Find the trait with the largest ancestral share. So near the root, two inverse iterations give both vectors."""
    right = left = np.ones(len(gaps))
    for _ in range(2):
        right, left = factors.solve(right * excess), factors.solve(left * excess, "T")
        right, left = right / right.max(), left / left.max()
    shares = right * left
    if not np.isfinite(shares).all() or not shares.max() > 0:
        # The last pivots of traits with large shares are the smallest.
        shares = ((excess + gaps)[np.argsort(factors.perm_c)] / factors.U.diagonal())[factors.perm_c]
    return int(shares.argmax())


def _symmetrizing_log_weights(flows: Matrix) -> Doubles | None:
    """Find the logarithms of the weights that make the flows symmetric. Only reversible flows have such weights."""
    n = flows.shape[0]
    reverse = flows.T.tocsr()
    flows = flows.sorted_indices()
    if not np.array_equal(reverse.indptr, flows.indptr) or not np.array_equal(reverse.indices, flows.indices):
        return None
    # Along an edge, the logarithm of the weight must change by this much.
    steps = sparse.csr_array((np.log(flows.data / reverse.data) / 2, flows.indices, flows.indptr), shape=flows.shape)
    ancestors = _spanning_forest(flows)
    log_weights = np.asarray(steps[np.arange(n), ancestors])
    # Each round doubles how far towards its root a trait has added up the steps.
    while not np.array_equal(ancestors, ancestors[ancestors]):
        log_weights = log_weights + log_weights[ancestors]
        ancestors = ancestors[ancestors]
    mismatches = np.repeat(log_weights, np.diff(flows.indptr)) - log_weights[flows.indices] - steps.data
    return log_weights if np.abs(mismatches).max(initial=0) < 1e-9 else None


def _spanning_forest(flows: Matrix) -> Index:
    """Give each trait its parent in a tree that spans its class. A root is its own parent."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n = flows.shape[0]
    _, classes = connected_components(flows, connection="strong")
    _, roots = np.unique(classes, return_index=True)
    # One more vertex, n, leads to every root, so that one search covers all classes.
    edge_count = flows.nnz + len(roots)
    indices = np.concatenate([flows.indices, roots], dtype=np.int32)
    indptr = np.append(flows.indptr, edge_count).astype(np.int32)
    _, parents = breadth_first_order(sparse.csr_array((np.ones(edge_count), indices, indptr), shape=(n + 1, n + 1)), n)
    parents[roots] = roots
    return np.asarray(parents[:n])


def _geometric_mean(first: Matrix, second: Matrix) -> Matrix:
    # SciPy would sort the rows in place, and the flows are read-only.
    return first.sorted_indices().sqrt().multiply(second.sorted_indices().sqrt()).tocsr()


def _guess_by_krylov(
    system: System, flows: Matrix, traits: Index, detours: _Detours | None, *, least_gap: float, start: Doubles | None
) -> Guess:
    """Make the flows symmetric wherever weights can, as Arnoldi's method is lost where those span decades."""
    gaps = system.gaps[traits] - least_gap
    log_weights = np.zeros(len(traits)) if system.symmetric else _symmetrizing_log_weights(flows)
    if log_weights is None:
        root, right = _leading_eigenpair(system, flows, gaps, detours, None, symmetric=False)
        left_detours = None if detours is None else detours.transposed()
        _, left = _leading_eigenpair(system, flows.T, gaps, left_detours, None, symmetric=False)
        log_weights = np.zeros(len(traits))
    else:
        if not system.symmetric:
            flows = _geometric_mean(flows, flows.T)
            detours = None if detours is None else detours.symmetrized()
        start = None if start is None or log_weights.any() else start[traits]
        root, right = _leading_eigenpair(system, flows, gaps, detours, start, symmetric=True)
        left = right
    peak = int((right * left).argmax())
    weights = np.exp(log_weights - log_weights[peak]).clip(1e-100, 1e100)
    whole_right, whole_left = np.zeros((2, system.n))
    whole_right[traits] = right * weights / (right[peak] or 1)
    whole_left[traits] = left / weights / (left[peak] or 1)
    return Guess(root - least_gap, [int(traits[peak])], whole_right, whole_left)


def _leading_eigenpair(
    system: System, flows: Matrix, gaps: Doubles, detours: _Detours | None, start: Doubles | None, *, symmetric: bool
) -> tuple[float, Doubles]:
    """Estimate the root and the vector of flows + detours − gaps. If ARPACK fails, fall back on a crude guess."""
    n = len(gaps)
    cost = flows.nnz + (_COST_OF_A_GRADIENT if symmetric else _COST_OF_ARNOLDI) * n
    # In this unit, the tolerance is a share of the flows, and not of a root that may be near zero.
    unit = float(flows.sum(axis=1).max())
    if detours is not None:
        cost += detours.inward.nnz + detours.outward.nnz + 2 * system.n
        if unit == 0:
            unit = detours.largest_inflow()

    def inflow(vector: Doubles) -> Doubles:
        system.work.spend(cost)
        product = flows @ vector
        if detours is not None:
            product += detours.inflow(vector)
        return np.asarray(product / unit)

    gaps = gaps / unit
    step = _limited(inflow, system)
    if symmetric:
        root, vector = leading_eigenpair(step, gaps, _first_vector(gaps, start), _SYMMETRIC_TOLERANCE)
        return root * unit, _without_noise(vector)
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    # ARPACK's tolerance is a share of the root, so that is shifted by 1.
    operator = LinearOperator((n, n), lambda vector: step(vector) + (1 - gaps) * vector, dtype=np.float64)
    try:
        values, vectors = eigs(operator, k=1, which="LR", v0=np.ones(n), tol=_ROOT_TOLERANCE, maxiter=300)
    except ArpackError:
        return unit, 1 / (1 + gaps)
    return (values[0].real - 1) * unit, _without_noise(vectors[:, 0])
