"""Enclose the leading eigenvalue of one strongly connected class, at the working precision.

The matrix A is irreducible and has no negative entry off its diagonal. So its leading eigenvalue λ is real, and
for any positive vector x it lies between the least and the greatest (A x)[i] / x[i] (Collatz and Wielandt).
Only these bounds are computed in balls. They hold however x was found, so everything else may be approximate.

The vector is improved by inverse iteration, x ← (s − A)⁻¹ x. The result is positive exactly when the shift s is
above λ, so a step that fails shows that s was too low. With the upper bound as the shift (Noda), the gap closes
quadratically, and does so too when a second eigenvalue is extremely near. Two things shorten the way there:
the first shift comes from doubles, and while the upper bound only creeps, the shift is found by bisection.
"""

from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from loopforest.engine.numbers.precision import NeedsPrecision, current_bits

# The bounds cannot close to the last bit, as they are rounded themselves.
_GUARD_BITS = 16
# After this many steps that gain nothing, the bounds are as tight as the precision allows.
_MAX_STALLS = 4
_MAX_STEPS_PER_BIT = 4
# This share of the largest entry is well above the usual error of an eigenvalue in doubles.
_GUESS_MARGIN = 1e-14


class Perron(NamedTuple):
    """The leading eigenvalue as a ball, with what inverse iteration needs to go on from it."""

    value: arb
    vector: arb_mat  # approximate
    shift: arb  # exact, and just above the value


def perron(matrix: arb_mat) -> Perron:
    """Enclose the leading eigenvalue. The ball always holds it, but may be wide if the precision is too low."""
    vector = _ones(matrix.nrows())
    lower, upper = _collatz_wielandt_bounds(matrix, vector)
    largest_entry = max(entry.abs_upper() for entry in matrix.entries())
    tolerance = largest_entry * arb(2) ** (_GUARD_BITS - current_bits())
    trial = min(upper, _guess_from_doubles(matrix))
    # Failed steps raise this too. They are approximate, so it steers the bisection but proves nothing.
    bisection_floor = lower
    last_gain = None
    stalls = 0
    for _ in range(_MAX_STEPS_PER_BIT * current_bits()):
        next_vector = _inverse_step(matrix, (trial + tolerance).mid(), vector)
        if next_vector is None:
            if trial == upper:
                stalls += 1
            bisection_floor = trial
            trial = upper
        else:
            vector = next_vector
            new_lower, new_upper = _collatz_wielandt_bounds(matrix, vector)
            if not (new_lower > lower or new_upper < upper):
                stalls += 1
            gain = upper - min(upper, new_upper)
            lower = max(lower, new_lower)
            upper = min(upper, new_upper)
            bisection_floor = max(bisection_floor, lower)
            is_creeping = last_gain is not None and gain > tolerance and gain * 2 > last_gain
            trial = ((bisection_floor + upper) / 2).mid() if is_creeping else upper
            last_gain = gain
        if upper - lower < tolerance or stalls >= _MAX_STALLS:
            break
    return Perron(value=lower.union(upper), vector=vector, shift=(upper + tolerance).mid())


def heaviest_ancestor(matrix: arb_mat, root: Perron) -> int:
    """Find the trait with about the largest product of left and right eigenvector."""
    n = matrix.nrows()
    left = _inverse_step(matrix.transpose(), root.shift, _ones(n))
    if left is None:
        raise NeedsPrecision
    return max(range(n), key=lambda trait: (left[trait, 0] * root.vector[trait, 0]).mid())


def _ones(n: int) -> arb_mat:
    return arb_mat(n, 1, [1] * n)


def _collatz_wielandt_bounds(matrix: arb_mat, vector: arb_mat) -> tuple[arb, arb]:
    ratios = [image / entry for image, entry in zip((matrix * vector).entries(), vector.entries(), strict=True)]
    return min(ratio.lower() for ratio in ratios), max(ratio.upper() for ratio in ratios)


def _guess_from_doubles(matrix: arb_mat) -> arb:
    """Give a number a little above the eigenvalue, if doubles are to be believed, or infinity if they fail."""
    n = matrix.nrows()
    largest_diagonal = max(matrix[trait, trait].mid() for trait in range(n))
    doubles = np.array([float(entry) for entry in (matrix - largest_diagonal).entries()]).reshape(n, n)
    try:
        excess = float(np.linalg.eigvals(doubles).real.max()) + _GUESS_MARGIN * float(np.abs(doubles).max())
    except np.linalg.LinAlgError:
        return arb.pos_inf()
    return (largest_diagonal + excess).mid()


def _inverse_step(matrix: arb_mat, shift: arb, vector: arb_mat) -> arb_mat | None:
    """Compute the next vector, or return None if the shift is not above the eigenvalue."""
    try:
        entries = (shift - matrix).solve(vector, algorithm="approx").mid().entries()
    except ZeroDivisionError:
        return None
    if not all(entry > 0 for entry in entries):
        return None
    largest = max(entries)
    return arb_mat(len(entries), 1, [(entry / largest).mid() for entry in entries])
