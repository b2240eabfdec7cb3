"""From the states of a population to its frequencies, mean fitness and size, with their error bound."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import ROUNDING, ArbBalls
from loopforest.engine.numbers.floating import Array, to_ball
from loopforest.engine.numbers.nonnegative import ScaledArray
from loopforest.engine.numbers.precision import Number
from loopforest.engine.numbers.wide import SMALLEST_NORMAL
from loopforest.engine.time.timeline import Timeline
from loopforest.engine.time.wide_flow import WideColumn
from loopforest.queries.sums.precision_ladder import Rounded

# NumPy adds in pairs, so no term of a long sum passes through more additions.
_MAX_ADDITIONS = 150


class _Row(NamedTuple):
    shares: Array
    mean_fitness: Number
    log_population: arb


class CourseTable:
    """Collects a row for each time. `population` is the total at time 0.

    `has_wide_underflow` says whether a frequency in a `WideColumn` was too small for a double.
    """

    def __init__(self, timeline: Timeline, population: fmpq) -> None:
        self.timeline = timeline
        self.arithmetic = timeline.arithmetic
        self.has_wide_underflow = False
        self._log_start = arb(population).log()
        self._rows: dict[fmpq, _Row] = {}
        self._most_roundings = 0
        self._underflow_count = 0
        # Where all traits grow alike, the answers are known exactly. They are often 0, which no ball could confirm.
        growth_by_flow = {flow: _common_growth(flow.model) for flow in set(timeline.flows)}
        self._neutral_growth = {flow: growth for flow, growth in growth_by_flow.items() if growth is not None}
        self._is_always_neutral = len(self._neutral_growth) == len(growth_by_flow)

    def add(self, time: fmpq, state: ScaledArray) -> None:
        numbers = state.values[:, 0]
        roundings = state.roundings + min(len(numbers), _MAX_ADDITIONS) + 3
        self._most_roundings = max(self._most_roundings, roundings)
        error = arb(0, self.arithmetic.relative_error(roundings))
        total = to_ball(numbers.sum()) * (1 + error)

        flow = self.timeline.flows[self.timeline.phase_at(time)]
        if flow in self._neutral_growth:
            mean_fitness = self._neutral_growth[flow]
        else:
            mean_fitness = _total_growth(state, flow.growth_rates, error) / total
        if time == 0 or self._is_always_neutral:
            log_population = self._neutral_log_population(time)
        else:
            log_population = total.log() + state.power * arb(2).log() - state.shift
        self._rows[time] = _Row(self._shares(state), mean_fitness, log_population)

    def rounded(self, times: Sequence[fmpq]) -> Rounded:
        """Give the rows of these times, in their order, as doubles."""
        rows = [self._rows[time] for time in times]
        shares = np.stack([row.shares for row in rows])
        # A share has the errors of both a number and the total.
        share_error = 2 * self.arithmetic.relative_error(self._most_roundings)
        rounded = Rounded(out_of_range=["distribution"] * self._underflow_count)
        if self.arithmetic.is_native:
            shares.flags.writeable = False
            rounded.values["distribution"] = shares
            rounded.relative_error = float(share_error) + 2 * ROUNDING
        else:
            rounded.add("distribution", ArbBalls(shares[:, :, None] * arb(1, share_error)), never_zero=True)
        rounded.add("mean_fitness", ArbBalls.of([row.mean_fitness for row in rows]), never_zero=False)
        rounded.add("log_population", ArbBalls.of([row.log_population for row in rows]), never_zero=False)
        return rounded

    def _shares(self, state: ScaledArray) -> Array:
        """Divide by the total. Native shares become doubles, and 0 where they are too small for one."""
        numbers = state.values[:, 0]
        shares = numbers / numbers.sum()
        if not self.arithmetic.is_native:
            return np.asarray(shares)
        is_too_small = shares < SMALLEST_NORMAL
        if isinstance(state, WideColumn):
            self.has_wide_underflow |= bool(state.numbers.mantissas[is_too_small].any())
        else:
            self._underflow_count += int(np.count_nonzero(numbers[is_too_small]))
        return np.where(is_too_small, 0, shares).astype(np.float64)

    def _neutral_log_population(self, time: fmpq) -> arb:
        """Give the logarithm of the total, if all traits have grown alike in every phase so far."""
        logarithm = self._log_start
        for flow, duration in zip(self.timeline.flows, self.timeline.time_in_phases(time), strict=True):
            if duration > 0:
                growth = self._neutral_growth[flow]
                logarithm += arb(growth).log() * duration if flow.is_discrete else arb(growth * duration)
        return logarithm


def _total_growth(state: ScaledArray, growth_rates: Array, error: arb) -> arb:
    """Add up each number times its growth rate. `error` is a ball around 0 that holds each term's relative error."""
    terms = state.values[:, 0] * growth_rates
    total = to_ball(terms.sum()) + error * to_ball(np.abs(terms).sum())
    if isinstance(state, WideColumn):
        # Each number and each term may have lost the smallest double to underflow.
        total += arb(0, arb(2) ** -1073) * to_ball((1 + np.abs(growth_rates)).sum())
    return total


def _common_growth(model: Model) -> Number | None:
    """Give the growth rate if all traits have the same, and otherwise None."""
    doubles = model.growth_rates()
    if (doubles != doubles[0]).any():
        return None
    decimals = model.growth.decimals(model.settings, np.arange(len(doubles)))
    if len(set(decimals)) > 1:
        return None
    return evaluate(model.growth[0].tree, SettingValues(model.settings))
