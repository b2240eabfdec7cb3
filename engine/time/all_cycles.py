"""The growth of every cycle of some environments, many at a time.

A cycle's matrix C is a product of matrices with no negative entry. For any positive vector x, its leading eigenvalue
lies between the least and the largest of (C x)_i / x_i (Collatz and Wielandt). Squaring C again and again gives an x
for which the two close. Where they cannot, as when C is reducible or periodic, the eigenvalue is the limit of the k-th
root of the size of C^k (Gelfand), and the same squares give that.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, OutOfRange, ScaledArray

_CODES_PER_BATCH = 1 << 18
_ENTRIES_PER_BATCH = 1 << 16
# The last power is the 2^72-th, whose root is as good as a long double.
_SQUARINGS_PER_ROUND, _MAX_ROUNDS = 2, 36


def count_cycles(environments: int, length: int) -> int:
    """Count the cycles by Burnside's lemma. The rotations of one cycle count once."""
    return int(sum(environments ** math.gcd(rotation, length) for rotation in range(length)) // length)


def list_cycles(environments: int, length: int) -> Index:
    """Give a row of environments for each cycle: of its rotations, the one that sorts first.

    A sequence is coded as a number with a digit for each phase, in the base `environments`.
    """
    first_place = environments ** (length - 1)
    code_count = environments * first_place
    batches = []
    for start in range(0, code_count, _CODES_PER_BATCH):
        codes = np.arange(start, min(start + _CODES_PER_BATCH, code_count))
        rotated = codes
        for _ in range(length - 1):
            rotated = rotated % first_place * environments + rotated // first_place
            sorts_first = codes <= rotated
            codes, rotated = codes[sorts_first], rotated[sorts_first]
        batches.append(codes)
    places = environments ** np.arange(length)[::-1]
    return np.asarray(np.concatenate(batches)[:, None] // places % environments)


def log_eigenvalues(
    matrices: Sequence[ScaledArray], cycles: Index, arithmetic: NonnegativeArithmetic
) -> Iterator[tuple[Array, Doubles]]:
    """Yield, a batch of cycles at a time, the logarithms of the leading eigenvalues, and their absolute errors.

    Only the `values` of the matrices are multiplied, so the caller adds their scales.
    """
    stack = np.stack([matrix.values for matrix in matrices])
    n, length = stack.shape[1], cycles.shape[1]
    epsilon = 2.0**-arithmetic.bits
    _check_range(stack, length, arithmetic)
    matrix_roundings = np.array([float(matrix.roundings) for matrix in matrices])
    batch_size = max(1, _ENTRIES_PER_BATCH // n**2)
    for start in range(0, len(cycles), batch_size):
        batch = cycles[start : start + batch_size]
        products, log_scales = _multiply_out(stack, batch)
        log_roots = _log_leading_eigenvalues(products, relative_width=8 * n * epsilon)
        from_logarithms = 4 * (np.abs(log_scales) + np.abs(log_roots)).astype(np.float64)
        roundings = matrix_roundings[batch].sum(axis=1) + (length + 12) * n + from_logarithms
        yield log_scales + log_roots, epsilon * roundings


def _check_range(stack: Array, length: int, arithmetic: NonnegativeArithmetic) -> None:
    """Refuse entries so small that products might underflow. Without zeros, a longer product spreads no further."""
    factors = 4 if stack.all() else 2 * length
    smallest_entry = stack[stack > 0].min(initial=1)
    if np.log2(smallest_entry) * factors < np.log2(arithmetic.floor):
        raise OutOfRange


def _multiply_out(stack: Array, cycles: Index) -> tuple[Array, Array]:
    """Give each cycle's matrix, and the logarithm of the factor that was taken out of it."""
    length = cycles.shape[1]
    products = stack[cycles[:, 0]]
    log_scales = np.zeros(len(cycles), stack.dtype)
    for phase in range(1, length):
        products = stack[cycles[:, phase]] @ products
        if phase % 2 == 1 or phase == length - 1:
            log_scales += _rescale(products)
    return products, log_scales


def _rescale(matrices: Array) -> Array:
    """Divide each matrix in place by its largest entry, and return the logarithms of those."""
    sizes = matrices.reshape(len(matrices), -1).max(axis=1)
    matrices *= (1 / np.where(sizes > 0, sizes, 1))[:, None, None]
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(sizes))


def _log_leading_eigenvalues(matrices: Array, relative_width: float) -> Array:
    """Each logarithm is Gelfand's estimate, until the Collatz–Wielandt bounds close to this width."""
    logarithms = np.zeros(len(matrices), matrices.dtype)
    pending = np.arange(len(matrices))
    ones = np.ones((matrices.shape[1], 1), matrices.dtype)
    powers = matrices
    for rounds in range(1, _MAX_ROUNDS + 1):
        for _ in range(_SQUARINGS_PER_ROUND):
            powers = powers @ powers
        logarithms[pending] += _rescale(powers) / 2.0 ** (_SQUARINGS_PER_ROUND * rounds)
        vectors = powers @ (powers @ ones)
        with np.errstate(all="ignore"):
            ratios = (matrices @ vectors / vectors)[:, :, 0]
            low, high = ratios.min(axis=1), ratios.max(axis=1)
            closed = (high <= low * (1 + relative_width)) & (low > 0) & np.isfinite(high)
        if closed.any():
            logarithms[pending[closed]] = np.log(high[closed])
            pending, powers, matrices = pending[~closed], powers[~closed], matrices[~closed]
        if len(pending) == 0:
            break
    return logarithms
