"""From sums by root and root component to W."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.balls import B
from loopforest.queries.scan import Groups, Integers, runs
from loopforest.queries.sums import Sums

_NUMBERS_A_STEP = 2_000_000


def by_root(groups: Groups[B], traits: tuple[int, ...]) -> Iterator[tuple[int, Integers, B]]:
    """Yield a root in the model's numbering, the distinct marks of some of its groups, and their sums.

    For each marks, the first n sums are over the forests in which each trait leads to the root,
    and the next n over the others. Summing those apart spares a subtraction that would cancel.
    """
    n = len(traits)
    bits = np.argsort(traits).astype(np.uint64)
    step = max(1, _NUMBERS_A_STEP // (2 * n * groups.weights.shape[-1]))
    for root in sorted(set(groups.roots.tolist())):
        rows: NDArray[np.intp] = np.flatnonzero(groups.roots == root)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            order, starts = runs(np.column_stack([groups.roots[part], groups.marks[part]]))
            part = part[order]
            inside = (groups.components[part, None] >> bits & np.uint64(1)).astype(np.bool_)
            spread = groups.weights[part, None].zeroed(np.hstack([~inside, inside]))
            yield traits[root], groups.marks[part[starts]], spread.run_sums(starts)


def added_up(parts: Iterable[tuple[int, B]], empty: B) -> Sums[B]:
    """`empty` is zeros, with a row for each root and 2 n columns."""
    for root, values in parts:
        empty[root] = empty[root] + values
    return Sums(empty[:, : len(empty)], empty[:, len(empty) :])


def collect(parts: Iterable[Groups[B]], traits: tuple[int, ...], kind: type[B], points: int = 1) -> Sums[B]:
    """W from groups without marks."""
    pieces = ((root, values[0]) for groups in parts for root, _, values in by_root(groups, traits))
    return added_up(pieces, kind.zeros(len(traits), 2 * len(traits), points))
