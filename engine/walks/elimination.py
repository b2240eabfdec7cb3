"""Solve a Markov chain by eliminating its states, with no subtraction (Grassmann, Taksar and Heyman 1985).

To eliminate state k, divide its rates q[k, j] by their sum, which gives the chances p[k, j] of its next step, and add
q[i, k] p[k, j] to every q[i, j] with i ≠ j. The chain that remains is the old one, watched only outside k. So it
has the same times and the same chances of ending, and those of k follow from them as sums of positive terms.

The bound. Each time and each chance is a ratio of two sums over forests, and a forest takes at most one rate out of
each state. If the rates out of m states each change by r roundings, an answer therefore changes by at most 2mr
(O'Cinneide 1993). An elimination in floating point is an exact one, before and after which the rates out of the
states that lead to k are so changed. We count these roundings as we go. For 2,048 states with all rates present they
come to 4e8, which is why the numbers are long doubles.

While the chain is sparse, each round eliminates many states that have few steps and are no neighbours. The dense
rest goes in blocks, so that most of the work is products of matrices.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.long_wide import LONG_ROUNDING, LongWide, pairwise_roundings, pairwise_total
from loopforest.engine.walks.uphill_chain import Tick, no_tick

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_DENSE_TRAITS = 2048

_BLOCK = 64
_ROWS_AT_ONCE = 128
# Up to this many states, plain long doubles are tried first. Beyond, blocks are as quick.
_MAX_PLAIN = 400
# A chain is treated as dense when it has this share of all possible steps, or when it is this small.
_DENSE_SHARE = 0.2
_MAX_ALWAYS_DENSE = 16
# These limit the rounds on a chain that is too large to be treated as dense.
_MAX_STEPS_IN_ROUND = 1_200_000
_MAX_STEPS_IN_ALL_ROUNDS = 20_000_000


class OutOfReach(Exception):
    """The method cannot prove an answer for this chain within its limit on work."""


def most_repeats(numbers: Index) -> int:
    """Count how often the commonest number occurs, which bounds the roundings of a sum by these groups."""
    return int(np.bincount(numbers).max(initial=0))


@dataclass(frozen=True)
class Steps:
    """The steps of a chain on `n` states. Each has a positive rate, and joins two different states."""

    n: int
    sources: Index
    targets: Index
    rates: LongWide

    def only(self, is_kept: Mask) -> "Steps":
        if is_kept.all():
            return self
        return Steps(self.n, self.sources[is_kept], self.targets[is_kept], self.rates[is_kept])

    def renumbered(self, numbers: Index, n: int) -> "Steps":
        """Give the states new numbers. Several may get the same one, if no step joins them."""
        return Steps(n, numbers[self.sources], numbers[self.targets], self.rates)

    def merged(self) -> tuple["Steps", int]:
        """Add up the steps that join the same two states, and count the roundings of a rate."""
        pairs, groups = np.unique(self.sources.astype(np.int64) * self.n + self.targets, return_inverse=True)
        sources, targets = np.divmod(pairs, self.n)
        return Steps(self.n, sources, targets, self.rates.sums_by(groups, len(pairs))), most_repeats(groups)

    def followed_by(self, other: "Steps") -> "Steps":
        sources, targets = np.append(self.sources, other.sources), np.append(self.targets, other.targets)
        return Steps(self.n, sources, targets, LongWide.joined(self.rates, other.rates))

    def outflows(self) -> LongWide:
        return self.rates.sums_by(self.sources, self.n)

    def adjacency(self) -> "csr_array":
        from scipy.sparse import csr_array

        places = self.sources.astype(np.int32), self.targets.astype(np.int32)
        return csr_array((np.ones(len(self.sources)), places), shape=(self.n, self.n))


@dataclass(frozen=True)
class _Round:
    """States that were eliminated together. The rates into and out of each are divided by its outflow."""

    states: Index
    arrivals: Steps
    departures: Steps


class Elimination:
    """A chain from which all states but the first `kept` have been eliminated. Each must lead to a kept one.

    `error` bounds the logarithm of the ratio of any answer to the exact one for the given rates.
    """

    def __init__(self, steps: Steps, kept: int, tick: Tick = no_tick) -> None:
        self._n = steps.n
        self._kept = kept
        self._tick = tick
        self._rounds: list[_Round] = []
        self._is_left = np.ones(steps.n, dtype=bool)
        self._roundings = 0
        steps = self._eliminate_sparse(steps)
        self._core = np.flatnonzero(self._is_left)
        size = len(self._core)
        # Row k comes to hold p[k, :k], and column k the rates q[:k, k]. The diagonal is never read.
        self._matrix = LongWide.zeros((size, size))
        self._outflows = LongWide.zeros(size)
        numbers = np.cumsum(self._is_left) - 1
        self._matrix[numbers[steps.sources], numbers[steps.targets]] = steps.rates
        if size > _MAX_PLAIN or not self._eliminate_plainly():
            for end in range(size, kept, -_BLOCK):
                self._eliminate_block(max(kept, end - _BLOCK), end)
        self.error = self._roundings * LONG_ROUNDING

    def _eliminate_sparse(self, steps: Steps) -> Steps:
        """Eliminate in rounds until the rest is dense, and give its steps."""
        max_dense = MAX_DENSE_TRAITS + self._kept
        if steps.n > max_dense and len(steps.sources) > _MAX_STEPS_IN_ROUND:
            raise OutOfReach
        repeated_sources = len(np.unique(steps.sources))
        steps, roundings = steps.merged()
        self._roundings += 2 * repeated_sources * roundings
        tie_breaks = np.random.default_rng(0).permutation(steps.n)
        work = 0
        while (left := int(self._is_left.sum())) > _MAX_ALWAYS_DENSE:
            work += len(steps.sources)
            is_exhausted = len(steps.sources) > _MAX_STEPS_IN_ROUND or work > _MAX_STEPS_IN_ALL_ROUNDS
            if is_exhausted or len(steps.sources) > _DENSE_SHARE * left**2:
                if left > max_dense:
                    raise OutOfReach
                break
            steps = self._eliminate_round(steps, self._cheapest_states(steps, tie_breaks))
            self._tick(work / _MAX_STEPS_IN_ALL_ROUNDS)
        return steps

    def _cheapest_states(self, steps: Steps, tie_breaks: Index) -> Mask:
        """Choose states whose elimination makes few new steps, and of which no two are neighbours."""
        new_steps = np.bincount(steps.sources, minlength=steps.n) * np.bincount(steps.targets, minlength=steps.n)
        is_chosen = self._is_left.copy()
        is_chosen[: self._kept] = False
        is_chosen &= new_steps <= 2 * new_steps[is_chosen].min() + 4
        is_contested = is_chosen[steps.sources] & is_chosen[steps.targets]
        first, second = steps.sources[is_contested], steps.targets[is_contested]
        costs = new_steps * steps.n + tie_breaks
        is_chosen[np.where(costs[first] > costs[second], first, second)] = False
        # The states that would take the round far past its limit wait for a later one.
        chosen = np.flatnonzero(is_chosen)
        is_chosen[chosen[1:][np.cumsum(new_steps[chosen])[1:] > _MAX_STEPS_IN_ROUND]] = False
        return is_chosen

    def _eliminate_round(self, steps: Steps, is_chosen: Mask) -> Steps:
        """Replace each way through a chosen state by one step. The steps are in the order of their sources."""
        arrives, departs = is_chosen[steps.targets], is_chosen[steps.sources]
        arrivals, departures = steps.only(arrives), steps.only(departs)
        outflows = departures.outflows()
        chances = departures.rates / outflows[departures.sources]

        exits = np.bincount(departures.sources, minlength=steps.n)
        ways_on = exits[arrivals.targets]
        ins = np.repeat(np.arange(len(ways_on)), ways_on)
        outs = np.arange(len(ins)) + np.repeat(np.cumsum(exits)[arrivals.targets] - np.cumsum(ways_on), ways_on)
        shortcuts = Steps(steps.n, arrivals.sources[ins], departures.targets[outs], arrivals.rates[ins] * chances[outs])
        shortcuts = shortcuts.only(shortcuts.sources != shortcuts.targets)
        remaining, merging = steps.only(~arrives & ~departs).followed_by(shortcuts).merged()

        self._rounds.append(
            _Round(
                np.flatnonzero(is_chosen),
                Steps(steps.n, arrivals.sources, arrivals.targets, arrivals.rates / outflows[arrivals.targets]),
                Steps(steps.n, departures.sources, departures.targets, chances),
            )
        )
        self._is_left &= ~is_chosen
        most_exits = int(exits.max())
        self._roundings += 2 * len(np.unique(arrivals.sources)) * (most_exits + 2 + merging)
        # These are for substituting back.
        self._roundings += 2 * most_exits + most_repeats(arrivals.targets) + 2
        return remaining

    def _eliminate_plainly(self) -> bool:
        """Eliminate the dense rest with no wide exponents. If a number leaves the range, change nothing and say so."""
        matrix = self._matrix.longs()
        rates = matrix[self._matrix.is_positive()]
        if not ((rates > np.finfo(np.longdouble).smallest_normal) & np.isfinite(rates)).all():
            return False
        outflows = np.zeros(len(matrix), np.longdouble)
        roundings = 0
        try:
            with np.errstate(all="raise"):
                for state in range(len(matrix) - 1, self._kept - 1, -1):
                    row = matrix[state, :state]
                    outflows[state] = pairwise_total(row)
                    row /= outflows[state]
                    matrix[:state, :state] += np.outer(matrix[:state, state], row)
                    roundings += 2 * (state + 2) * (pairwise_roundings(state) + 3)
        except FloatingPointError:
            return False
        self._matrix, self._outflows = LongWide.of(matrix), LongWide.of(outflows)
        self._roundings += roundings
        return True

    def _eliminate_block(self, first: int, end: int) -> None:
        """Eliminate states `end` − 1 down to `first`. A rate is brought up to date only when it is needed."""
        matrix = self._matrix
        for state in range(end - 1, first - 1, -1):
            here, done, rest = slice(state, state + 1), slice(state + 1, end), slice(state)
            row = matrix[here, rest].plus_product(matrix[here, done], matrix[done, rest])[0]
            matrix[rest, here] = matrix[rest, here].plus_product(matrix[rest, done], matrix[done, here])
            outflow = row.total()
            self._outflows[here] = outflow
            matrix[state, rest] = row / outflow
            updating, dividing = end - state, pairwise_roundings(state) + 1
            self._roundings += 2 * (state + 1) * (updating + dividing) + 2 * dividing
        block, rest = slice(first, end), slice(first)
        for top in range(0, first, _ROWS_AT_ONCE):
            rows = slice(top, min(first, top + _ROWS_AT_ONCE))
            matrix[rows, rest] = matrix[rows, rest].plus_product(matrix[rows, block], matrix[block, rest])
            self._tick(1 - (first / len(self._core)) ** 3)
        self._roundings += 2 * first * (end - first + 1)

    def times(self) -> LongWide:
        """Give the time spent in each state for each unit of time in state 0, which is the only one kept."""
        in_core = LongWide.of(np.arange(len(self._core)) == 0)
        for state in range(1, len(self._core)):
            inflow = (in_core[:state] * self._matrix[:state, state]).total()
            in_core[state : state + 1] = inflow / self._outflows[state : state + 1]
        times = LongWide.zeros(self._n)
        times[self._core] = in_core
        for eliminated in reversed(self._rounds):
            steps = eliminated.arrivals
            inflows = times[steps.sources] * steps.rates
            groups = np.searchsorted(eliminated.states, steps.targets)
            times[eliminated.states] = inflows.sums_by(groups, len(eliminated.states))
        return times

    def chances(self) -> LongWide:
        """Give, from each state, the chance that state 0 is the first of the kept ones to be reached."""
        in_core = LongWide.of(np.arange(len(self._core)) == 0)
        for state in range(self._kept, len(self._core)):
            in_core[state : state + 1] = (self._matrix[state, :state] * in_core[:state]).total()
        chances = LongWide.zeros(self._n)
        chances[self._core] = in_core
        for eliminated in reversed(self._rounds):
            steps = eliminated.departures
            onward = steps.rates * chances[steps.targets]
            groups = np.searchsorted(eliminated.states, steps.sources)
            chances[eliminated.states] = onward.sums_by(groups, len(eliminated.states))
        return chances
