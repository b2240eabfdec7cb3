"""Conjugate gradients for symmetric matrices: for the leading eigenvector, and for linear equations.

They keep only a few vectors, and change them in place, as a pass over a million entries is not much quicker than a
product with a landscape's matrix. Nothing here is proven.

References
----------
A. V. Knyazev (2001), Toward the optimal preconditioned eigensolver, SIAM J. Sci. Comput. 23, 517-541.
"""

from collections.abc import Callable

import numpy as np

from loopforest.engine.numbers.balls import Doubles

Step = Callable[[Doubles], Doubles]

_MAX_EIGENVECTOR_STEPS, _MAX_LINEAR_STEPS = 3000, 400
# Directions whose Gram matrix has a smaller eigenvalue than this are too nearly dependent to be told apart.
_LEAST_INDEPENDENCE = 1e-10


def leading_eigenpair(
    inflow: Step, gaps: Doubles, start: Doubles, allowed_residual: float, *, until_positive: bool = False
) -> tuple[float, Doubles]:
    """Estimate the largest eigenvalue of `inflow` − `gaps` and its vector, by Knyazev's LOBPCG for one vector.

    Each step takes the best vector in the span of the last one, its residual, and the last change. The residual is
    first divided by the root plus the gaps, so that traits with wide gaps do not slow the iteration. With
    `until_positive`, it stops as soon as the root is larger than the residual.
    """
    vector = start / np.linalg.norm(start)
    image = inflow(vector) - gaps * vector
    change, image_of_change, residual, direction, scratch = np.zeros((5, len(gaps)))
    for _ in range(_MAX_EIGENVECTOR_STEPS):
        square = vector @ vector
        root = float(vector @ image / square)
        np.subtract(image, np.multiply(vector, root, out=residual), out=residual)
        size = np.sqrt(residual @ residual / square)
        if not size > allowed_residual or (until_positive and root > size):
            break
        np.divide(residual, np.add(gaps, max(abs(root), size), out=direction), out=direction)
        image_of_direction = inflow(direction)
        image_of_direction -= np.multiply(gaps, direction, out=scratch)

        # Only the lower triangles are filled. The root is taken off the matrix, so that its small entries keep digits.
        gram, matrix = np.zeros((2, 3, 3))
        gram[:, 0] = square, vector @ direction, vector @ change
        gram[1:, 1] = direction @ direction, direction @ change
        gram[2, 2] = change @ change
        matrix[1:, 1] = direction @ image_of_direction, direction @ image_of_change
        matrix[2, 2] = change @ image_of_change
        matrix -= root * gram
        matrix[:, 0] = 0, residual @ direction, residual @ change
        weights = _best_combination(matrix, gram)
        if weights is None:
            break
        _combine(weights, vector, direction, change)
        _combine(weights, image, image_of_direction, image_of_change)
    return root, vector


def leading_eigenpair_by_halves(
    to_even: Step, to_odd: Step, gaps: Doubles, root: float, start: Doubles, allowed_residual: float
) -> tuple[float, Doubles, Doubles]:
    """Do the same where all flows lead from one half of the traits to the other, in about half as many steps.

    `gaps` has a row for each half. The `root` is a positive estimate, and `start` the even half of its vector. The odd
    half is always what the even one feeds. Each step moves the root to the Rayleigh quotient of both, and then raises
    the share of the even half's outflow that returns to it. Return the root and both halves.
    """
    vector = start.copy()
    image = to_odd(vector)
    change, image_of_change, direction, odd, even_diagonal, odd_diagonal, scratch = np.zeros((7, len(vector)))

    def returning_and_leaving() -> tuple[float, float]:
        """Update the diagonals and the odd half for the root, and leave the even half's outflow in `scratch`."""
        np.add(gaps[0], root, out=even_diagonal)
        np.divide(image, np.add(gaps[1], root, out=odd_diagonal), out=odd)
        return float(image @ odd), float(vector @ np.multiply(vector, even_diagonal, out=scratch))

    for _ in range(_MAX_EIGENVECTOR_STEPS):
        returning, leaving = returning_and_leaving()
        square = vector @ vector + odd @ odd
        root += float(max(returning - leaving, 0) / square)
        returning, leaving = returning_and_leaving()
        share = returning / leaving
        residual = to_even(odd)
        residual -= np.multiply(scratch, share, out=scratch)
        size = np.sqrt(residual @ residual / square) + abs(returning - leaving) / square
        if not size > allowed_residual:
            break
        np.divide(residual, even_diagonal, out=direction)
        image_of_direction = to_odd(direction)

        gram, matrix = np.zeros((2, 3, 3))
        np.multiply(change, even_diagonal, out=scratch)
        gram[:, 0] = leaving, vector @ residual, vector @ scratch
        gram[1:, 1] = direction @ residual, change @ residual
        gram[2, 2] = change @ scratch
        np.divide(image_of_direction, odd_diagonal, out=scratch)
        matrix[1:, 1] = image_of_direction @ scratch, image_of_change @ scratch
        matrix[2, 2] = image_of_change @ np.divide(image_of_change, odd_diagonal, out=scratch)
        matrix -= share * gram
        matrix[:, 0] = 0, gram[1, 1], gram[2, 1]
        weights = _best_combination(matrix, gram)
        if weights is None:
            break
        _combine(weights, vector, direction, change)
        _combine(weights, image, image_of_direction, image_of_change)
    return root, vector, image / odd_diagonal


def _combine(weights: Doubles, vector: Doubles, direction: Doubles, change: Doubles) -> None:
    """Replace the vector by the weighted sum of all three, and the change by that of the last two."""
    change *= weights[2]
    direction *= weights[1]
    change += direction
    vector *= weights[0]
    vector += change


def _best_combination(matrix: Doubles, gram: Doubles) -> Doubles | None:
    """Find the weights with the largest Rayleigh quotient, from lower triangles. The last vector may be left out."""
    for count in (3, 2):
        lengths = np.sqrt(gram.diagonal()[:count])
        if not (np.isfinite(matrix).all() and np.isfinite(gram).all() and lengths.all()):
            continue
        spreads, axes = np.linalg.eigh(gram[:count, :count] / np.outer(lengths, lengths))
        if spreads[0] > _LEAST_INDEPENDENCE:
            basis = axes / np.sqrt(spreads) / lengths[:, None]
            whole = (np.tril(matrix) + np.tril(matrix, -1).T)[:count, :count]
            weights = np.zeros(3)
            weights[:count] = basis @ np.linalg.eigh(basis.T @ whole @ basis)[1][:, -1]
            return weights
    return None


def conjugate_gradients(
    step: Step, right_side: Doubles, scale: Doubles, goal: float, least_kept_share: float
) -> Doubles | None:
    """Solve (1 − P) v = b, until no residual is more than the share `goal` of its entry of `scale`.

    `step` applies the symmetric P, and the `scale` is near its fixed point. Where few lineages pass through the core,
    1 − P takes that vector nearly to zero, so the preconditioner solves for it apart.

    Return None if P keeps less than `least_kept_share` of the scale, which leaves little for this method to gain. Do
    so too if 1 − P proves not to be positive definite, or if the steps run out.
    """
    whole, kept = scale @ scale, scale @ step(scale)
    if not least_kept_share * whole <= kept < whole:
        return None
    energy = whole - kept
    allowed_residuals = goal * scale
    allowed_square = allowed_residuals @ allowed_residuals
    residual = right_side.copy()
    solution, direction, scratch = np.zeros((3, len(scale)))
    last_size = np.inf
    for _ in range(_MAX_LINEAR_STEPS):
        square = residual @ residual
        if square <= allowed_square and (np.abs(residual, out=scratch) <= allowed_residuals).all():
            return np.asarray(solution)
        overlap = scale @ residual
        size = float(square + overlap**2 / energy)
        direction *= size / last_size
        direction += residual
        direction += np.multiply(scale, overlap / energy, out=scratch)
        last_size = size

        image = step(direction)
        np.subtract(direction, image, out=image)
        curvature = direction @ image
        if not curvature > 0:
            break
        image *= size / curvature
        residual -= image
        solution += np.multiply(direction, size / curvature, out=scratch)
    return None
