"""Mean fitness, loop weights and both eigenvectors at many points at once, with error bounds.

With the anchor's row and column last, elimination of λ − R − M needs no pivoting and subtracts only on the
diagonal, so rare traits keep their digits. The last pivot is zero at the mean fitness and rises at least as
fast as λ, so its size bounds the error of λ, provided that all other pivots are positive.
"""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import BasicGraph, edge_ends
from loopforest.engine.numbers.balls import BallsT, Doubles, FloatBalls, Mask

_NEWTON_STEPS = 2
_SETTLED = 2e-15
_CLEAR_LEAD = 30


@dataclass(frozen=True)
class BatchSpectrum(Generic[BallsT]):
    """`right` and `left` are 1 at the anchor. Nothing is known where `valid` is false."""

    excess: BallsT  # mean fitness less the anchor's growth rate
    right: BallsT
    left: BallsT
    valid: Mask


def rough_spectrum(graph: BasicGraph, growth: Doubles, rates: Doubles) -> tuple[NDArray[np.intp], Doubles]:
    """For each point, the likely anchor and about how far mean fitness exceeds its growth rate."""
    shifted = growth - growth.max(axis=0)
    outflow = np.array([rates[list(outgoing)].sum(axis=0) for outgoing in graph.outgoing])
    anchors = shifted.argmax(axis=0)
    excess = -outflow[anchors, np.arange(len(anchors))]
    # Where selection clearly dominates, that is already near enough for Newton's steps.
    hard = (shifted >= -_CLEAR_LEAD * outflow.max(axis=0)).sum(axis=0) > 1
    anchors[hard], excess[hard] = _by_eigenvalues(graph, shifted[:, hard], rates[:, hard], outflow[:, hard])
    return anchors, excess


def _by_eigenvalues(
    graph: BasicGraph, shifted: Doubles, rates: Doubles, outflow: Doubles
) -> tuple[NDArray[np.intp], Doubles]:
    n, points = shifted.shape
    matrix = np.zeros((points, n, n))
    sources, targets = edge_ends(graph.edges)
    matrix[:, targets, sources] = rates.T
    matrix[:, range(n), range(n)] = (shifted - outflow).T
    size = np.abs(matrix).max(axis=(1, 2)).clip(1e-300)
    matrix /= size[:, None, None]
    try:
        value = np.linalg.eigvals(matrix).real.max(axis=1)
        # Just above the eigenvalue, the inverse's diagonal is proportional to the ancestral shares.
        inverse = np.linalg.inv((value + 1e-13)[:, None, None] * np.eye(n) - matrix)
    except np.linalg.LinAlgError:
        return shifted.argmax(axis=0), np.zeros(points)
    anchors = np.abs(np.diagonal(inverse, axis1=1, axis2=2)).argmax(axis=1)
    return anchors, value * size - shifted[anchors, np.arange(points)]


def batch_spectrum(
    graph: BasicGraph, gaps: BallsT, rates: BallsT, anchor: int, guess: Doubles
) -> BatchSpectrum[BallsT]:
    """`gaps` are the growth rates less the anchor's, and `guess` is near the excess."""
    kind, n = type(gaps), graph.n
    place = np.array([n - 1 if trait == anchor else trait - (trait > anchor) for trait in range(n)])
    sources, targets = edge_ends(graph.edges)
    base = kind.zeros(n, n, len(guess))
    base[place[targets], place[sources]] = -rates
    for trait, outgoing in enumerate(graph.outgoing):
        base[place[trait], place[trait]] = rates[list(outgoing)].sum() - gaps[trait]

    excess = kind.exactly(guess)
    plain = base.middle().arrays[0]
    with np.errstate(all="ignore"):
        for step in range(_NEWTON_STEPS + 1):
            # Newton's steps need no bounds, so they run on the bare midpoints.
            now = excess.arrays[0]
            factors = _eliminated(plain, now)
            right, left = _null_vectors(factors, kind.ones(n, len(guess)).arrays[0])
            change = factors[-1, -1] / (right * left).sum(0)
            if step == _NEWTON_STEPS or (kind is FloatBalls and (np.abs(change) <= _SETTLED * plain[-1, -1]).all()):
                break
            excess = kind(now - change, *excess.arrays[1:]).middle()

    # The last pivot is the true left vector times the residual of any right one. So guess its size from
    # Newton's vectors, eliminate once for all λ that near, and check the guess with the left vector found.
    rough_right, rough_left = (kind(v, *kind.zeros(*v.shape).arrays[1:]).middle() for v in (right, left))
    residual = (base * rough_right[None]).sum(1) + excess * rough_right
    pivot = (rough_left * residual).size().sum()
    reach = (pivot + pivot).size()
    excess = excess.widened(reach)
    factors = _eliminated(base, excess)
    right, left = _null_vectors(factors, kind.ones(n, len(guess)))
    valid = factors[range(n - 1), range(n - 1)].positive().all(axis=0) & excess.finite()
    valid &= ~((left * residual).sum().size() - reach).middle().positive() & left.finite().all(axis=0)
    right, left = right[place], left[place]
    # Where mutation dominates, mean fitness is better known as the mean of the growth rates.
    return BatchSpectrum(excess.tighter((right * gaps).sum() / right.sum()), right, left, valid)


def _eliminated(base: Any, shift: Any) -> Any:
    """The LU factors of base + shift, in one array of balls or of bare numbers."""
    factors, n = base.copy(), len(base)
    factors[range(n), range(n)] = factors[range(n), range(n)] + shift
    for step in range(n - 1):
        rest = slice(step + 1, n)
        factors[rest, step] = factors[rest, step] / factors[step, step]
        factors[rest, rest] = factors[rest, rest] - factors[rest, step, None] * factors[None, step, rest]
    return factors


def _null_vectors(factors: Any, ones: Any) -> tuple[Any, Any]:
    right, left = ones, ones.copy()
    for step in reversed(range(len(factors) - 1)):
        rest = slice(step + 1, None)
        right[step] = -(factors[step, rest] * right[rest]).sum(0) / factors[step, step]
        left[step] = -(factors[rest, step] * left[rest]).sum(0)
    return right, left
