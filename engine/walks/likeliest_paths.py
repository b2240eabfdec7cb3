"""Find the likeliest paths of walks that can turn back, once their cycles are erased.

Among the walks whose path begins in a certain way, the next trait is u in proportion to the rate into u, times the
chance of going from u to a goal without touching that beginning (Lawler's Laplacian walk). So one elimination splits
the chance of a beginning among its next traits. That chance bounds the chance of each path which continues it, and a
best-first search meets the likeliest paths first.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from flint import arb

from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, LongWide, pairwise_roundings
from loopforest.engine.numbers.precision import working_precision
from loopforest.engine.searches.best_first import Step, best_first
from loopforest.engine.walks.elimination import Elimination, Steps
from loopforest.engine.walks.uphill_chain import Tick

MAX_PATHWAY_TRAITS = 256

# The search may eliminate about this many traits in all before it turns greedy.
_MAX_ELIMINATED = 24_000
_GOAL, _LOST = 0, 1


@dataclass(frozen=True)
class Pathways:
    """Paths with their chances. `error` bounds the error of a chance's logarithm, for the given rates."""

    paths: tuple[tuple[tuple[int, ...], arb], ...] = ()
    are_proven: bool = False
    error: float = 0.0


def likeliest_paths(steps: Steps, start: LongWide, is_goal: Mask, top: int, tick: Tick) -> Pathways:
    """Find the `top` likeliest paths to a goal. From every trait, the steps lead to some trait that has none."""
    is_moving = np.bincount(steps.sources, minlength=steps.n) > 0
    limit = _MAX_ELIMINATED // max(16, int(is_moving.sum()))

    @cache
    def chances_avoiding(avoided: frozenset[int]) -> tuple[LongWide, float]:
        is_open = is_moving.copy()
        is_open[list(avoided)] = False
        numbers = np.where(is_goal, _GOAL, _LOST)
        count = int(is_open.sum())
        numbers[is_open] = 2 + np.arange(count)
        elimination = Elimination(steps.only(is_open[steps.sources]).renumbered(numbers, count + 2), kept=2)
        tick(min(1, chances_avoiding.cache_info().currsize / limit))
        return elimination.chances()[numbers], elimination.error

    def expand(step: Step) -> Iterator[Step]:
        path = step.choices
        chance, error = step.payload
        if path:
            exits = steps.only((steps.sources == path[-1]) & ~np.isin(steps.targets, path))
            traits = exits.targets
            if len(traits) == 1:
                yield _step((*path, int(traits[0])), chance, error, is_goal)
                return
            onward, onward_error = chances_avoiding(frozenset(path))
            weights = exits.rates * onward[traits]
            chances = chance * weights / weights.total()
        else:
            onward, onward_error = chances_avoiding(frozenset())
            traits = np.arange(steps.n)
            chances = start * onward
        error += 2 * onward_error + (pairwise_roundings(len(traits)) + 4) * LONG_ROUNDING
        for place in np.flatnonzero(chances.is_positive()).tolist():
            yield _step((*path, int(traits[place])), chances[place : place + 1], error, is_goal)

    root = Step(cost=0, choices=(), complete=False, payload=(LongWide.of([1]), 0.0))
    complete, are_proven = best_first(root, expand, top, limit)
    with working_precision(64):
        paths = tuple((step.choices, step.payload[0].wide().ball(0)) for step in complete)
    return Pathways(paths, are_proven, max((step.payload[1] for step in complete), default=0.0))


def _step(path: tuple[int, ...], chance: LongWide, error: float, is_goal: Mask) -> Step:
    # The cost is an integer, as a logarithm in doubles could not tell 1e-1000000000000000 from nearly as much.
    # Dropping the last bits lets chances tie that differ only by rounding.
    leading_bits = round(float(chance.mantissas[0]) * 2**48)
    cost = -(int(chance.exponents[0]) * 2**47 + leading_bits)
    is_complete = bool(is_goal[path[-1]])
    # A complete path goes before a beginning that ties with it, which then need not be followed.
    return Step(2 * cost - 1 if is_complete else 2 * cost, path, is_complete, (chance, error))
