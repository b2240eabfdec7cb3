"""Guess the excess and an anchor in doubles. Nothing here is proven."""

from typing import NamedTuple

import numpy as np

from loopforest.engine.sparse.elimination.dense import BelowPole
from loopforest.engine.sparse.elimination.factors import Factors
from loopforest.engine.sparse.elimination.matrix import COSTS_OF_DOUBLES, Entries
from loopforest.engine.sparse.elimination.plan import Plan
from loopforest.engine.sparse.system import System

# Bisection stops when δ is known to this share.
GUESS_ERROR = 2.0**-44
_SMALLEST_EXCESS = 1e-280


class Guess(NamedTuple):
    """An excess a little above δ, and the trait that has the largest ancestral share there."""

    excess: float
    anchor: int


def guess_in_doubles(system: System, plan: Plan) -> Guess:
    """Bisect the logarithm of the excess, by whether all pivots are positive."""
    entries = Entries(system.right.flows.data, system.gaps, 0.0, COSTS_OF_DOUBLES, system.work)
    # No population grows faster than its fittest trait, whose excess is at most its outflow.
    lower, upper = _SMALLEST_EXCESS, 2 * float(system.outflow.max()) + _SMALLEST_EXCESS
    above = None
    while upper > lower * (1 + GUESS_ERROR):
        trial = float(np.sqrt(lower) * np.sqrt(upper))
        factors = _factors_if_above(plan, entries, trial)
        if factors is None:
            lower = trial
        else:
            upper, above = trial, factors
    has_shares = above is not None and np.isfinite(above.inverse_diagonal).all()
    anchor = int(above.inverse_diagonal.argmax()) if above is not None and has_shares else plan.anchor
    return Guess(upper * (1 + GUESS_ERROR), anchor)


def _factors_if_above(plan: Plan, entries: Entries, excess: float) -> Factors | None:
    try:
        factors = Factors(plan, entries, excess)
    except BelowPole:
        return None
    return factors if factors.balance > 0 else None
