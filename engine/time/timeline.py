"""Phases that run in order and then repeat."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from flint import fmpq

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, ScaledArray
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.flow import Flow

Phases = Sequence[tuple[Model, fmpq]]
_MAX_CACHED_ENTRIES = 1 << 22


class DiesOut(ArithmeticError):
    """No individual is left."""


class Timeline:
    """The flow and the duration of each phase, from time 0 on. Phases with the same model share one flow."""

    def __init__(
        self,
        phases: Phases,
        arithmetic: NonnegativeArithmetic,
        make_flow: Callable[[Model, NonnegativeArithmetic], Flow] = Flow,
    ) -> None:
        distinct_models = {id(model): model for model, _ in phases}
        flow_by_model = {key: make_flow(model, arithmetic) for key, model in distinct_models.items()}
        self.arithmetic = arithmetic
        self.flows = [flow_by_model[id(model)] for model, _ in phases]
        self.durations = [duration for _, duration in phases]
        self.ends = list(accumulate(self.durations))
        self.period = self.ends[-1]
        self._cycle_powers: list[ScaledArray] = []
        # None marks a flow and a duration that have been met only once.
        self._propagators: dict[tuple[Flow, fmpq], ScaledArray | None] = {}

    def phase_at(self, time: fmpq) -> int:
        """Give the index of the phase that runs at this time. At a boundary it is the one that begins."""
        return bisect_right(self.ends, time - self._start_of_cycle(time))

    def _start_of_cycle(self, time: fmpq) -> fmpq:
        return (time / self.period).floor() * self.period

    def stretches(self, start: fmpq, stop: fmpq) -> Iterator[tuple[Flow, fmpq, fmpq]]:
        """Cut a span of time at the phases' boundaries, and yield each piece's flow, beginning and duration."""
        while start < stop:
            phase = self.phase_at(start)
            end = min(stop, self._start_of_cycle(start) + self.ends[phase])
            yield self.flows[phase], start, end - start
            start = end

    def time_in_phases(self, time: fmpq) -> list[fmpq]:
        """Say how long each phase has run by this time."""
        cycles = (time / self.period).floor()
        into_cycle = time - cycles * self.period
        totals = []
        for duration, end in zip(self.durations, self.ends, strict=True):
            since_beginning = max(fmpq(0), into_cycle - (end - duration))
            totals.append(cycles * duration + min(duration, since_beginning))
        return totals

    def least_roundings(self, time: fmpq) -> int:
        """Estimate the roundings of carrying a population from time 0 to this time."""
        pairs = zip(self.flows, self.time_in_phases(time), strict=True)
        return sum(flow.least_roundings(duration) for flow, duration in pairs)

    def catch_up(self, time: fmpq) -> float:
        """Give the logarithm of the largest factor by which the share of any trait's descendants can rise by then."""
        pairs = zip(self.flows, self.time_in_phases(time), strict=True)
        return sum((flow.growth_gap * to_float(duration) for flow, duration in pairs if duration), 0.0)

    def propagators(self) -> list[ScaledArray]:
        """Give the matrix of each whole phase."""
        return [flow.propagator(duration) for flow, duration in zip(self.flows, self.durations, strict=True)]

    def carry_cycles(self, state: ScaledArray, cycles: int) -> ScaledArray:
        """Carry a population from the start of a cycle through so many whole cycles."""
        for level in range(cycles.bit_length()):
            if cycles >> level & 1:
                state = self.arithmetic.product(self._cycle_power(level), state)
        return state

    def _cycle_power(self, level: int) -> ScaledArray:
        """Give the matrix of 2^`level` cycles."""
        powers = self._cycle_powers
        if not powers:
            # One at a time, since there may be thousands of phases.
            powers.append(self.arithmetic.chain(map(Flow.propagator, self.flows, self.durations)))
        while len(powers) <= level:
            powers.append(self.arithmetic.product(powers[-1], powers[-1]))
        return powers[level]

    def carry(self, state: ScaledArray, start: fmpq, stop: fmpq) -> ScaledArray:
        """Carry a population from one time to a later one."""
        first_cycle, last_cycle = (start / self.period).ceil(), (stop / self.period).floor()
        if last_cycle > first_cycle + 1:
            state = self.carry(state, start, first_cycle * self.period)
            state = self.carry_cycles(state, int(last_cycle - first_cycle))
            start = last_cycle * self.period
        for flow, _, duration in self.stretches(start, stop):
            state = self._carry_within_phase(flow, state, duration)
        return state

    def _carry_within_phase(self, flow: Flow, state: ScaledArray, duration: fmpq) -> ScaledArray:
        """A duration that comes a second time gets a matrix of its own, as long as there is room for one."""
        key = (flow, duration)
        if key not in self._propagators:
            if len(self._propagators) * flow.n**2 < _MAX_CACHED_ENTRIES:
                self._propagators[key] = None
            return flow.carry(state, duration)
        propagator = self._propagators[key]
        if propagator is None:
            propagator = self._propagators[key] = flow.propagator(duration)
        return self.arithmetic.product(propagator, state)


def check_alive(state: ScaledArray) -> ScaledArray:
    """Return the state, or raise `DiesOut` if it holds no individual."""
    if not state.values.sum() > 0:
        raise DiesOut
    return state
