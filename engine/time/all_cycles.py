"""The growth of every cycle of some environments, many at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.nonnegative import Array, Digits, OutOfRange, Scaled

_CODES_A_STEP, _ENTRIES_A_STEP = 1 << 18, 1 << 16
_SQUARINGS_A_LOOK, _MOST_LOOKS = 2, 36


def count_cycles(kinds: int, length: int) -> int:
    """Rotations count once."""
    return int(sum(kinds ** math.gcd(turn, length) for turn in range(length)) // length)


def cycles(kinds: int, length: int) -> Index:
    """A row for each, as the first of its rotations."""
    found, top = [], kinds ** (length - 1)
    for start in range(0, kinds * top, _CODES_A_STEP):
        codes = turned = np.arange(start, min(start + _CODES_A_STEP, kinds * top))
        for _ in range(length - 1):
            turned = turned % top * kinds + turned // top
            codes, turned = codes[codes <= turned], turned[codes <= turned]
        found.append(codes)
    return np.asarray(np.concatenate(found)[:, None] // kinds ** np.arange(length)[::-1] % kinds)


def log_roots(matrices: Sequence[Scaled], orders: Index, digits: Digits) -> Iterator[tuple[Array, Doubles]]:
    """For some cycles at a time, the logarithm of the leading eigenvalue of their values' product, and its error."""
    stack = np.stack([each.values for each in matrices])
    n, length, unit = stack.shape[1], orders.shape[1], 2.0**-digits.bits
    if np.log2(stack[stack > 0].min(initial=1)) * (4 if stack.all() else 2 * length) < np.log2(digits.floor):
        raise OutOfRange
    roundings = np.array([float(each.roundings) for each in matrices])
    step = max(1, _ENTRIES_A_STEP // n**2)
    for start in range(0, len(orders), step):
        part = orders[start : start + step]
        whole, logs = stack[part[:, 0]], np.zeros(len(part), digits.kind)
        for place in range(1, length):
            whole = stack[part[:, place]] @ whole
            if place % 2 or place == length - 1:
                logs += _rescale(whole)
        own = _log_root(whole, 8 * n * unit)
        yield (
            logs + own,
            unit
            * (roundings[part].sum(axis=1) + (length + 12) * n + 4 * (np.abs(logs) + np.abs(own)).astype(np.float64)),
        )


def _rescale(matrices: Array) -> Array:
    sizes = matrices.reshape(len(matrices), -1).max(axis=1)
    matrices *= (1 / np.where(sizes > 0, sizes, 1))[:, None, None]
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(sizes))


def _log_root(matrices: Array, width: float) -> Array:
    """Squaring gives a vector whose Collatz–Wielandt bounds close. Where they cannot, the powers' sizes tell."""
    found, left = np.zeros(len(matrices), matrices.dtype), np.arange(len(matrices))
    powers, ones = matrices, np.ones((matrices.shape[1], 1), matrices.dtype)
    for look in range(1, _MOST_LOOKS + 1):
        for _ in range(_SQUARINGS_A_LOOK):
            powers = powers @ powers
        found[left] += _rescale(powers) / 2.0 ** (_SQUARINGS_A_LOOK * look)
        vectors = powers @ (powers @ ones)
        with np.errstate(all="ignore"):
            ratios = (matrices @ vectors / vectors)[:, :, 0]
            low, high = ratios.min(axis=1), ratios.max(axis=1)
            done = (high <= low * (1 + width)) & (low > 0) & np.isfinite(high)
        if done.any():
            found[left[done]] = np.log(high[done])
            left, powers, matrices = left[~done], powers[~done], matrices[~done]
        if not len(left):
            break
    return found
