"""Count the visits of walks that end soon, by following them step by step. This serves chains of any size.

Let v[k] be the chances of being in each state after k steps, and S their sum up to k. The visits are x = v[0] G, where
G sums the powers of the matrix of one step, and S falls short of them by v[k + 1] G. Every v[j] G is at most x, so
S G ≤ (k + 1) x. Hence, once v[k + 1] ≤ ε S in every state, S is within (k + 1) ε of x in every state, however rare.

Each state is counted in units of its likeliest path, so that plain doubles hold every number that matters.
"""

import math

import numpy as np

from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, Integers, LongWide
from loopforest.engine.numbers.wide import times_power_of_two
from loopforest.engine.walks.elimination import OutOfReach, Steps, most_repeats
from loopforest.engine.walks.uphill_chain import Tick

_MAX_ITERATIONS = 4000
_MAX_REMAINDER = 1e-14
# Whether walks end soon enough is judged after each stretch of this many steps.
_STRETCH = 48
# While the scaled visits lie within this factor of 1, all that is dropped or underflows comes to less than 1e-30 of
# any of them: it acts as a further start of at most 1e-70 S at each step, and S G ≤ (k + 1) x.
_MAX_SCALED = 1e40
_NEGLIGIBLE = 1e-160


def times_by_iteration(steps: Steps, rate_error: float, tick: Tick) -> tuple[LongWide, float]:
    """Give the time in each state between leaving state 0 and coming back, and a bound on the error of its logarithm.

    The rates out of state 0 are the chances of the start. Every state can be reached.
    """
    from scipy.sparse import csr_array

    outflows = steps.outflows()
    outflows[:1] = LongWide.of([1])
    onward = steps.only(steps.targets != 0)
    chances = (onward.rates / outflows[onward.sources]).wide()
    scales = _likeliest_exponents(onward, -chances.log10() / math.log10(2))
    scaled = times_power_of_two(chances.mantissas, chances.exponents + scales[onward.sources] - scales[onward.targets])
    if not scaled.max(initial=0) < _MAX_SCALED:
        raise OutOfReach
    matters = scaled > _NEGLIGIBLE
    matrix = csr_array((scaled[matters], (onward.targets[matters], onward.sources[matters])), shape=(steps.n, steps.n))
    units = times_power_of_two(np.ones(steps.n), scales)

    present = (np.arange(steps.n) == 0).astype(np.float64)
    visits = np.zeros(steps.n)
    walking = 1.0
    for count in range(1, _MAX_ITERATIONS + 1):
        visits += present
        present = matrix @ present
        present[present < _NEGLIGIBLE] = 0
        tick(count / _MAX_ITERATIONS)
        if not visits.max() < _MAX_SCALED:
            break
        if (count * present <= _MAX_REMAINDER * visits).all():
            if visits.min() < 1 / _MAX_SCALED:
                break
            error = _error(steps, int(np.diff(matrix.indptr)[1:].max(initial=0)), count, rate_error)
            return LongWide.of(visits, scales) / outflows, error
        if count % _STRETCH == 0:
            walking_before, walking = walking, float(present @ units)
            if walking > walking_before * _MAX_REMAINDER ** (_STRETCH / _MAX_ITERATIONS):
                break
    raise OutOfReach


def _error(steps: Steps, most_terms: int, count: int, rate_error: float) -> float:
    """Add up the errors of `count` steps, of the division by the outflow, and of the remainder."""
    outflow_error = rate_error + (most_repeats(steps.sources[steps.sources != 0]) + 1) * LONG_ROUNDING
    step_error = rate_error + outflow_error + (most_terms + 2) * ROUNDING
    return (count + 1) * step_error + 2 * _MAX_REMAINDER


def _likeliest_exponents(steps: Steps, bits: Doubles) -> Integers:
    """Find about the binary exponent of the likeliest path from state 0 to each state."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    # A length of zero would read as no step.
    lengths = np.maximum(bits, 1e-9)
    places = steps.sources.astype(np.int32), steps.targets.astype(np.int32)
    distances = dijkstra(csr_array((lengths, places), shape=(steps.n, steps.n)), indices=0)
    if not distances.max() < 2.0**58:
        raise OutOfReach
    return np.asarray(-distances.astype(np.int64))
