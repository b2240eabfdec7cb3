"""Mean fitness, loop weights and both eigenvectors at many points at once, with error bounds.

The unknown is the *excess* e, which is the mean fitness λ less the anchor's growth rate. Then λ − R − M is
B + e, where B holds only mutation rates and differences of growth rates, so a tiny excess keeps its digits.

With the anchor's row and column last, elimination of B + e needs no pivoting and subtracts only on the diagonal,
so rare traits keep their digits too. Back substitution gives a right and a left vector that are 1 at the anchor.
As long as all other pivots are positive, these vectors are not negative, and the last pivot p(e) has the slope
left · right ≥ 1. It is zero at the true excess, so |p(e)| bounds the error of e.

1. `rough_spectrum` chooses an anchor and guesses e, in doubles.
2. Newton's method on p improves e, without bounds.
3. For any vector x that is 1 at the anchor, p(e) = left · (B + e) x. With Newton's vectors this estimates |p(e)|,
   and e is widened by twice that estimate.
4. One elimination in balls encloses the pivots and vectors for every e in that range. If the other pivots are
   positive, and the enclosed left vector confirms that |p(e)| is within the range, the true excess lies in it,
   and the balls hold the true eigenvectors. A point where this fails is marked as not valid.
"""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import BasicGraph, edge_ends
from loopforest.engine.numbers.balls import BallsT, Doubles, FloatBalls, Mask

_NEWTON_STEPS = 2
# A step below this share of the anchor's outflow is lost in the rounding of doubles.
_NEGLIGIBLE_STEP = 2e-15
# Selection clearly dominates where the fittest trait leads all others by this many times the largest outflow.
_CLEAR_LEAD = 30
# Added to the eigenvalue of a matrix scaled to 1, this keeps the inverse finite.
_SHIFT_MARGIN = 1e-13


@dataclass(frozen=True)
class BatchSpectrum(Generic[BallsT]):
    """`right` and `left` are 1 at the anchor. Nothing is known where `valid` is false."""

    excess: BallsT  # mean fitness less the anchor's growth rate
    right: BallsT
    left: BallsT
    valid: Mask


def rough_spectrum(graph: BasicGraph, growth: Doubles, rates: Doubles) -> tuple[NDArray[np.intp], Doubles]:
    """Guess, for each point, the anchor and how far mean fitness exceeds its growth rate."""
    gaps = growth - growth.max(axis=0)
    outflow = np.array([rates[list(outgoing)].sum(axis=0) for outgoing in graph.outgoing])
    anchors = gaps.argmax(axis=0)
    excess = -outflow[anchors, np.arange(len(anchors))]
    # Where selection clearly dominates, that is already near enough for Newton's steps.
    contenders = (gaps >= -_CLEAR_LEAD * outflow.max(axis=0)).sum(axis=0)
    contested = contenders > 1
    anchors[contested], excess[contested] = _guess_by_eigenvalues(
        graph, gaps[:, contested], rates[:, contested], outflow[:, contested]
    )
    return anchors, excess


def _guess_by_eigenvalues(
    graph: BasicGraph, gaps: Doubles, rates: Doubles, outflow: Doubles
) -> tuple[NDArray[np.intp], Doubles]:
    n, points = gaps.shape
    matrix = np.zeros((points, n, n))
    sources, targets = edge_ends(graph.edges)
    matrix[:, targets, sources] = rates.T
    matrix[:, range(n), range(n)] = (gaps - outflow).T
    scale = np.abs(matrix).max(axis=(1, 2)).clip(1e-300)
    matrix /= scale[:, None, None]
    try:
        eigenvalue = np.linalg.eigvals(matrix).real.max(axis=1)
        # Just above the eigenvalue, the inverse's diagonal is proportional to the ancestral shares.
        inverse = np.linalg.inv((eigenvalue + _SHIFT_MARGIN)[:, None, None] * np.eye(n) - matrix)
    except np.linalg.LinAlgError:
        return gaps.argmax(axis=0), np.zeros(points)
    anchors = np.abs(np.diagonal(inverse, axis1=1, axis2=2)).argmax(axis=1)
    return anchors, eigenvalue * scale - gaps[anchors, np.arange(points)]


def batch_spectrum(
    graph: BasicGraph, gaps: BallsT, rates: BallsT, anchor: int, guess: Doubles
) -> BatchSpectrum[BallsT]:
    """Enclose the excess and the eigenvectors. `gaps` are the growth rates less the anchor's; `guess` is near e."""
    kind = type(gaps)
    n = graph.n
    points = len(guess)
    anchor_last = [*range(anchor), *range(anchor + 1, n), anchor]
    position = np.argsort(anchor_last)
    sources, targets = edge_ends(graph.edges)
    base = kind.zeros(n, n, points)
    base[position[targets], position[sources]] = -rates
    for trait, outgoing in enumerate(graph.outgoing):
        base[position[trait], position[trait]] = rates[list(outgoing)].sum() - gaps[trait]

    excess, rough_right, rough_left = _newton(base, guess)
    residual = (base * rough_right[None]).sum(1) + excess * rough_right
    pivot_estimate = (rough_left * residual).abs_upper().sum()
    radius = (pivot_estimate + pivot_estimate).abs_upper()
    excess = excess.widen(radius)

    factors = _lu_factors(base, excess)
    right, left = _null_vectors(factors, kind.ones(n, points))
    pivots_positive = factors[range(n - 1), range(n - 1)].positive().all(axis=0)
    exceeds_radius = ((left * residual).sum().abs_upper() - radius).midpoints().positive()
    valid = pivots_positive & ~exceeds_radius & excess.finite() & left.finite().all(axis=0)

    right, left = right[position], left[position]
    # Where mutation dominates, mean fitness is better known as the mean of the growth rates.
    mean_gap = (right * gaps).sum() / right.sum()
    return BatchSpectrum(excess=excess.tighter(mean_gap), right=right, left=left, valid=valid)


def _newton(base: BallsT, guess: Doubles) -> tuple[BallsT, BallsT, BallsT]:
    """Improve the excess, and give it with its right and left vector, all as balls without a radius.

    The steps need no bounds, so they run on the bare midpoints, which are the first of a ball's arrays.
    """
    kind = type(base)
    midpoints = base.midpoints().arrays[0]
    excess = kind.exactly(guess)
    with np.errstate(all="ignore"):
        for step in range(_NEWTON_STEPS + 1):
            shift = excess.arrays[0]
            factors = _lu_factors(midpoints, shift)
            right, left = _null_vectors(factors, kind.ones(len(base), len(guess)).arrays[0])
            if step == _NEWTON_STEPS:
                break
            change = factors[-1, -1] / (right * left).sum(0)
            if kind is FloatBalls and (np.abs(change) <= _NEGLIGIBLE_STEP * midpoints[-1, -1]).all():
                break
            excess = _from_midpoints(kind, shift - change)
    return excess, _from_midpoints(kind, right), _from_midpoints(kind, left)


def _from_midpoints(kind: type[BallsT], midpoints: NDArray[Any]) -> BallsT:
    zero_radii = kind.zeros(*midpoints.shape).arrays[1:]
    return kind(midpoints, *zero_radii).midpoints()


def _lu_factors(base: Any, shift: Any) -> Any:
    """Factor base + shift into L and U, held in one array of balls or of bare numbers."""
    n = len(base)
    factors = base.copy()
    factors[range(n), range(n)] = factors[range(n), range(n)] + shift
    for step in range(n - 1):
        rest = slice(step + 1, n)
        factors[rest, step] = factors[rest, step] / factors[step, step]
        factors[rest, rest] = factors[rest, rest] - factors[rest, step, None] * factors[None, step, rest]
    return factors


def _null_vectors(factors: Any, ones: Any) -> tuple[Any, Any]:
    """Find the right and the left vector that end in 1, and are null vectors if the last pivot is zero."""
    right, left = ones, ones.copy()
    for step in reversed(range(len(factors) - 1)):
        rest = slice(step + 1, None)
        right[step] = -(factors[step, rest] * right[rest]).sum(0) / factors[step, step]
        left[step] = -(factors[rest, step] * left[rest]).sum(0)
    return right, left
