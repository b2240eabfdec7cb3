"""Guess where the population's ancestors sit, and about how far mean fitness is above the largest diagonal entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.sparse.linear import factored, is_narrow
from loopforest.engine.sparse.system import Matrix, System, Work

TINY = 1e-270
# A trait whose gap is this many times the flows cannot hold many ancestors.
_SOFT = 30
_MOST_TIED = 64
_KRYLOV_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Guess:
    """`traits` seem to tie for the lead. `right` and `left` are rough, and 0 where nothing is known."""

    excess: float
    traits: list[int]
    right: Doubles | None = None
    left: Doubles | None = None


def guess(system: System, free: Mask, direct: bool, start: Doubles | None = None) -> Guess:
    """For the free traits alone. `start` is the distribution of a similar model."""
    gaps, chosen = system.gaps, np.flatnonzero(free)
    if direct:
        return _by_bisection(_part(system.right.flows, chosen), gaps[chosen], chosen, system.work)
    least = gaps[chosen].min()
    inflow = system.outflow if system.symmetric else system.right.flows.sum(axis=1)
    reach = _SOFT * max(system.outflow.max(), inflow.max())
    soft = free if gaps[chosen].max() - least <= 4 * reach else free & (gaps - least <= reach)
    members, hard = np.flatnonzero(soft), free & ~soft
    # Through their hard neighbours, soft traits feed themselves and each other.
    passing = np.divide(1, gaps - least, out=np.zeros(system.n), where=hard)
    own, returns = _part(system.right.flows, members), np.zeros(len(members))
    if hard.any():
        into, out = system.right.flows[members], system.left.flows[members]
        returns = (into @ sparse.diags_array(passing)).multiply(out).sum(axis=1)
    classes = _classes(own, system.symmetric)
    alone = np.bincount(classes)[classes] == 1 if classes is not None else np.diff(own.indptr) == 0
    roots = np.where(alone, returns - (gaps[members] - least), -np.inf)
    best = int(roots.argmax())
    tied = np.flatnonzero(roots >= roots[best] - 1e-3 * returns[best]) if alone.any() else members[:0]
    found = Guess(roots[best] - least, members[tied[np.argsort(-roots[tied], kind="stable")]].tolist())
    grouped = ~alone
    if len(tied) > _MOST_TIED:
        grouped[tied], found = True, Guess(found.excess, found.traits[:1])
    if not grouped.any():
        return found
    if classes is not None and classes.max() > 0:
        own = own.tocoo(copy=True)
        own.data *= classes[own.row] == classes[own.col]
        own = own.tocsr()
        own.eliminate_zeros()
    inner = np.flatnonzero(grouped)
    own, members = _part(own, inner), members[inner]
    if len(tied) <= _MOST_TIED and is_narrow(own):
        other = _by_bisection(own, gaps[members] - returns[inner], members, system.work)
    else:
        other = _by_krylov(system, own, members, passing, least, start)
    return other if other.excess >= found.excess or len(tied) > _MOST_TIED else found


def _part(flows: Matrix, chosen: Index) -> Matrix:
    return flows if len(chosen) == flows.shape[0] else flows[chosen][:, chosen]


def _classes(flows: Matrix, symmetric: bool) -> Index | None:
    if symmetric or not flows.nnz:
        return None
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(flows, connection="strong")[1])


def _by_bisection(flows: Matrix, gaps: Doubles, members: Index, work: Work) -> Guess:
    """The root is the least δ at which δ + gaps − flows is an M-matrix."""
    least, negative = gaps.min(), -flows.tocsc()
    low, high = TINY, 2 * float(flows.sum(axis=0).max()) + 2 * TINY

    def factors(excess: float) -> Any:
        return factored(negative + sparse.diags_array(excess + (gaps - least)), work)

    if factors(low) is not None:
        return Guess(-least, members[gaps == least][:_MOST_TIED].tolist())
    while high > low * (1 + 1e-12):
        middle = float(np.sqrt(low) * np.sqrt(high))
        low, high = (middle, high) if factors(middle) is None else (low, middle)
    # So near the root, the inverse's diagonal is proportional to the ancestral shares.
    found, right, left = factors(high * (1 + 1e-11)) or factors(2 * high), np.ones(len(gaps)), np.ones(len(gaps))
    for _ in range(2):
        right, left = found.solve(right * high), found.solve(left * high, "T")
        right, left = right / right.max(), left / left.max()
    shares = right * left
    if not np.isfinite(shares).all() or not shares.max() > 0:
        # The last pivots of traits with large shares are the smallest.
        shares = ((high + (gaps - least))[np.argsort(found.perm_c)] / found.U.diagonal())[found.perm_c]
    return Guess(high - least, [int(members[shares.argmax()])])


def _balance(flows: Matrix) -> Doubles | None:
    """The logarithms of the weights that make the flows symmetric, if there are such: where they are reversible."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    back, n = flows.T.tocsr(), flows.shape[0]
    flows = flows.sorted_indices()
    if not np.array_equal(back.indptr, flows.indptr) or not np.array_equal(back.indices, flows.indices):
        return None
    ratios = sparse.csr_array((np.log(flows.data / back.data) / 2, flows.indices, flows.indptr), shape=flows.shape)
    firsts = np.unique(connected_components(flows, connection="strong")[1], return_index=True)[1]
    arrays = (
        np.ones(flows.nnz + len(firsts)),
        np.concatenate([flows.indices, firsts], dtype=np.int32),
        np.append(flows.indptr, flows.nnz + len(firsts)).astype(np.int32),
    )
    parents = breadth_first_order(sparse.csr_array(arrays, shape=(n + 1, n + 1)), n)[1][:n]
    parents[firsts] = firsts
    logs = np.asarray(ratios[np.arange(n), parents])
    while not np.array_equal(parents, further := parents[parents]):
        logs, parents = logs + logs[parents], further
    errors = np.repeat(logs, np.diff(flows.indptr)) - logs[flows.indices] - ratios.data
    return logs if np.abs(errors).max(initial=0) < 1e-9 else None


def _by_krylov(
    system: System, flows: Matrix, members: Index, passing: Doubles, least: float, start: Doubles | None
) -> Guess:
    """Lanczos' method wherever weights make the flows symmetric, because Arnoldi's is lost where those span decades."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, eigsh

    n, gaps, hard = len(members), system.gaps[members] - least, passing.any()
    sides = [system.right.flows[members], system.left.flows[members]] if hard else []
    logs = np.zeros(n) if system.symmetric else _balance(flows)
    if logs is not None and not system.symmetric:
        flows, *sides = (
            own.sqrt().multiply(other.sqrt()).tocsr()
            for own, other in [(flows, flows.T), *([sides, sides] if hard else [])]
        )

    def leading(own: Matrix, through: list[Matrix]) -> tuple[float, Doubles]:
        def apply(vector: Doubles) -> Doubles:
            system.work.spend(own.nnz + 60 * n + sum(each.nnz + system.n for each in through))
            found = own @ vector - gaps * vector
            if through:
                found += through[0] @ (passing * (through[1].T @ vector))
            return np.asarray(found / unit + vector)

        # In these units the tolerance is a share of the flows, and not of a root that may be near zero.
        unit = float(own.sum(axis=1).max()) or float((through[0] @ (passing * through[1].sum(axis=0))).max())
        first = np.ones(n) if start is None or logs is None or logs.any() else start[members] + 1e-6 * start.max()
        solver, which = (eigs, "LR") if logs is None else (eigsh, "LA")
        try:
            values, vectors = solver(
                LinearOperator((n, n), apply, dtype=np.float64),
                1,
                which=which,
                v0=first,
                tol=_KRYLOV_TOLERANCE,
                maxiter=300,
            )
        except ArpackError:
            return unit, 1 / (unit + gaps)
        vector = np.abs(vectors[:, 0])
        return (values[0].real - 1) * unit, np.where(vector > 1e-7 * vector.max(), vector, 0)

    value, right = leading(flows, sides)
    left = right if logs is not None else leading(flows.T, sides[::-1])[1]
    top = int((right * left).argmax())
    vectors = np.zeros((2, system.n))
    weights = np.exp((0 if logs is None else logs - logs[top]) + np.zeros(n)).clip(1e-100, 1e100)
    vectors[:, members] = right * weights / (right[top] or 1), left / weights / (left[top] or 1)
    return Guess(value - least, [int(members[top])], vectors[0], vectors[1])
