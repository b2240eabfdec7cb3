"""Solve many small Markov chains at once, without a subtraction.

A chain steps from i to j with the chance P[i, j], or else stops, and collects a reward at each visit. The expected
total v solves v = reward + P v. States are eliminated one by one. As Grassmann, Taksar and Heyman (1985) do, each pivot
is the sum of the chances of leaving its state, and not 1 less the chance of staying. So a way out with a chance of
1e-100 keeps all its digits.

The chains differ only in the states at which they stop. All other states are eliminated first, once for all chains.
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
    zero: float
    one: float


_ON_DOUBLES = _Operations(np.add, np.multiply, np.divide, zero=0.0, one=1.0)
_ON_LOGARITHMS = _Operations(np.logaddexp, np.add, np.subtract, zero=-np.inf, one=0.0)


def log_expected_rewards(log_chances: Doubles, stops: Mask, is_rewarded: Mask) -> Doubles:
    """Give the logarithm of the expected number of visits to rewarded states, from each state of each chain.

    All chains have the steps `log_chances[i, j]`, but chain k ends on a visit to a state i with `stops[i, k]`. A state
    at which only some of the chains end must have no reward.
    """
    differs = _differs_between_chains(stops)
    order = np.argsort(~differs, kind="stable")
    always_stops = stops[order, 0] & ~differs[order]
    table = np.empty((len(stops), _STEPS + len(stops), 1))
    table[:, _REWARD, 0] = np.where(is_rewarded[order], 0, -np.inf)
    table[:, _STOP, 0] = np.where(always_stops, 0, -np.inf)
    table[:, _STEPS:, 0] = np.where(always_stops[:, None], -np.inf, log_chances[np.ix_(order, order)])
    # Doubles are many times quicker, and serve unless some number leaves their range.
    try:
        with np.errstate(under="raise", over="raise", divide="ignore"):
            logs = np.log(_solve(np.exp(table), stops[differs], _ON_DOUBLES))
    except FloatingPointError:
        logs = _solve(table, stops[differs], _ON_LOGARITHMS)
    return np.asarray(logs[np.argsort(order)])


def work_of_solving(stops: Mask) -> int:
    """Estimate the number of operations that `log_expected_rewards` takes."""
    n, chains = stops.shape
    differing = int(np.count_nonzero(_differs_between_chains(stops)))
    return int(n**3 + chains * (differing**3 + n**2))


def _differs_between_chains(stops: Mask) -> Mask:
    return np.asarray(stops.any(axis=1) & ~stops.all(axis=1))


def _solve(shared_table: Doubles, stops: Mask, operations: _Operations) -> Doubles:
    """Solve the chains that differ by the `stops` of the first few states."""
    n = len(shared_table)
    differing, chains = stops.shape
    _eliminate(shared_table, differing, operations)
    stopping_row = np.full((_STEPS + differing, 1), operations.zero)
    stopping_row[_STOP] = operations.one
    table = np.where(stops[:, None, :], stopping_row, shared_table[:differing, : _STEPS + differing])
    _eliminate(table, 0, operations)

    totals = np.empty((n, chains))
    for state in range(n):
        row = table[state] if state < differing else shared_table[state]
        onward = operations.multiply(row[_STEPS : _STEPS + state], totals[:state])
        totals[state] = operations.add(row[_REWARD], operations.add.reduce(onward, initial=operations.zero))
    return totals


def _eliminate(table: Doubles, kept: int, operations: _Operations) -> None:
    """Express each state but the first `kept` by the states before it, and take it out of their equations."""
    for state in reversed(range(kept, len(table))):
        width = _STEPS + state
        row = table[state, :width]
        operations.divide(row, operations.add.reduce(row[_STOP:]), out=row)
        earlier_rows = table[:state, :width]
        operations.add(earlier_rows, operations.multiply(table[:state, width, None], row), out=earlier_rows)
