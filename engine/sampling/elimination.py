"""Solve many small Markov chains at once, without a subtraction.

A chain steps from i to j with the chance P[i, j], or else stops, and collects a reward at each visit. The expected
total v solves v = reward + P v. States are eliminated one by one. As Grassmann, Taksar and Heyman (1985) do, each pivot
is the sum of the chances of leaving its state, and not 1 less the chance of staying. So a way out with a chance of
1e-100 keeps all its digits.
"""

from typing import NamedTuple

import numpy as np

from loopforest.engine.numbers.balls import Doubles, Mask

# The columns of a table of equations: the reward, the chance of stopping, and then the chances of the steps.
_REWARD, _STOP, _STEPS = 0, 1, 2


class _Operations(NamedTuple):
    add: np.ufunc
    multiply: np.ufunc
    divide: np.ufunc


_ON_DOUBLES = _Operations(np.add, np.multiply, np.divide)
_ON_LOGARITHMS = _Operations(np.logaddexp, np.add, np.subtract)


def log_expected_rewards(log_chances: Doubles, stops: Mask, is_rewarded: Mask) -> Doubles:
    """Give the logarithm of the expected number of visits to rewarded states, from each state of each chain.

    All chains have the steps `log_chances[i, j]`, but chain k ends on a visit to a state i with `stops[i, k]`.
    """
    n, chains = stops.shape
    table = np.empty((n, _STEPS + n, chains))
    table[:, _REWARD] = np.where(is_rewarded, 0, -np.inf)[:, None]
    table[:, _STOP] = np.where(stops, 0, -np.inf)
    table[:, _STEPS:] = np.where(stops[:, None, :], -np.inf, log_chances[:, :, None])
    # Doubles are many times quicker, and serve unless some number leaves their range.
    try:
        with np.errstate(under="raise", over="raise", divide="ignore"):
            return np.asarray(np.log(_solve(np.exp(table), _ON_DOUBLES)))
    except FloatingPointError:
        return _solve(table, _ON_LOGARITHMS)


def _solve(table: Doubles, operations: _Operations) -> Doubles:
    add, multiply, divide = operations
    n = len(table)
    for state in reversed(range(n)):
        width = _STEPS + state
        row = table[state, :width]
        divide(row, add.reduce(row[_STOP:]), out=row)
        earlier_rows = table[:state, :width]
        add(earlier_rows, multiply(table[:state, width, None], row), out=earlier_rows)
    totals = table[:, _REWARD].copy()
    for state in range(n - 1):
        later_totals = totals[state + 1 :]
        add(later_totals, multiply(table[state + 1 :, _STEPS + state], totals[state]), out=later_totals)
    return totals
