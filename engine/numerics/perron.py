"""The leading eigenvalue of one strongly connected class, enclosed at the working precision.

For any positive vector x, the eigenvalue lies between the least and the greatest (A x)[i] / x[i]
(Collatz and Wielandt). Inverse iteration shifted to that upper bound (Noda) closes the gap
quadratically, and does so too when a second eigenvalue is extremely near.
"""

from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from loopforest.engine.numbers.precision import NeedsPrecision, current_bits

_GUARD_BITS = 16
_MOST_STALLS = 4


class Perron(NamedTuple):
    value: arb
    vector: arb_mat  # approximate
    shift: arb  # exact, and just above the value


def perron(matrix: arb_mat) -> Perron:
    n = matrix.nrows()
    vector = arb_mat(n, 1, [1] * n)
    lower, upper = _bounds(matrix, vector)
    size = max(entry.abs_upper() for entry in matrix.entries())
    goal = size * arb(2) ** (_GUARD_BITS - current_bits())
    trial, floor = min(upper, _guess(matrix)), lower
    last_step, stalls = None, 0
    for _ in range(4 * current_bits()):
        shift = (trial + goal).mid()
        better = _inverse_step(matrix, shift, vector)
        if better is None:
            floor, trial = trial, upper
            stalls += floor == upper
        else:
            vector = better
            low, high = _bounds(matrix, vector)
            stalls += not (low > lower or high < upper)
            step = upper - min(upper, high)
            lower, upper = max(lower, low), min(upper, high)
            floor = max(floor, lower)
            # Far from the eigenvalue the bound only creeps, and bisection is quicker.
            creeping = last_step is not None and step > goal and step * 2 > last_step
            trial, last_step = ((floor + upper) / 2).mid() if creeping else upper, step
        if upper - lower < goal or stalls >= _MOST_STALLS:
            break
    return Perron(lower.union(upper), vector, (upper + goal).mid())


def heaviest_ancestor(matrix: arb_mat, found: Perron) -> int:
    """The trait with about the largest product of left and right eigenvector."""
    n = matrix.nrows()
    left = _inverse_step(matrix.transpose(), found.shift, arb_mat(n, 1, [1] * n))
    if left is None:
        raise NeedsPrecision
    return max(range(n), key=lambda trait: (left[trait, 0] * found.vector[trait, 0]).mid())


def _bounds(matrix: arb_mat, vector: arb_mat) -> tuple[arb, arb]:
    ratios = [image / entry for image, entry in zip((matrix * vector).entries(), vector.entries(), strict=True)]
    return min(ratio.lower() for ratio in ratios), max(ratio.upper() for ratio in ratios)


def _guess(matrix: arb_mat) -> arb:
    """A little above the eigenvalue, if doubles are to be believed."""
    n = matrix.nrows()
    top = max(matrix[trait, trait].mid() for trait in range(n))
    doubles = np.array([float(entry) for entry in (matrix - top).entries()]).reshape(n, n)
    try:
        above = float(np.linalg.eigvals(doubles).real.max()) + 1e-14 * float(np.abs(doubles).max())
    except np.linalg.LinAlgError:
        return arb.pos_inf()
    return (top + above).mid()


def _inverse_step(matrix: arb_mat, shift: arb, vector: arb_mat) -> arb_mat | None:
    """The next vector, or None if the shift is not above the eigenvalue."""
    try:
        entries = (shift - matrix).solve(vector, algorithm="approx").mid().entries()
    except ZeroDivisionError:
        return None
    if not all(entry > 0 for entry in entries):
        return None
    largest = max(entries)
    return arb_mat(len(entries), 1, [(entry / largest).mid() for entry in entries])
