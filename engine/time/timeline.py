"""Phases that run in order and then repeat."""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

from flint import fmpq

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.nonnegative import Digits, Scaled
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.flow import Flow

Phases = Sequence[tuple[Model, fmpq]]
_MOST_KEPT_ENTRIES = 1 << 22


class DiesOut(ArithmeticError):
    """No individual is left."""


class Timeline:
    def __init__(self, phases: Phases, digits: Digits, flow_of: Callable[[Model, Digits], Flow] = Flow) -> None:
        flows = {id(model): flow_of(model, digits) for model in {id(model): model for model, _ in phases}.values()}
        self.digits, self.flows = digits, [flows[id(model)] for model, _ in phases]
        self.durations = [duration for _, duration in phases]
        self.ends = list(accumulate(self.durations))
        self.period = self.ends[-1]
        self._cycles: list[Scaled] = []
        self._matrices: dict[tuple[int, fmpq], Scaled | None] = {}

    def phase_at(self, time: fmpq) -> int:
        """At a boundary, the one that begins."""
        return bisect_right(self.ends, time - (time / self.period).floor() * self.period)

    def stretches(self, start: fmpq, stop: fmpq) -> Iterator[tuple[Flow, fmpq, fmpq]]:
        """Each with its beginning and its duration."""
        while start < stop:
            phase = self.phase_at(start)
            end = min(stop, (start / self.period).floor() * self.period + self.ends[phase])
            yield self.flows[phase], start, end - start
            start = end

    def spent(self, time: fmpq) -> list[fmpq]:
        """How long each phase has run by then."""
        cycles = (time / self.period).floor()
        rest = time - cycles * self.period
        return [
            cycles * own + min(own, max(fmpq(0), rest - (end - own)))
            for own, end in zip(self.durations, self.ends, strict=True)
        ]

    def least_roundings(self, time: fmpq) -> int:
        return sum(flow.least_roundings(own) for flow, own in zip(self.flows, self.spent(time), strict=True))

    def catch_up(self, time: fmpq) -> float:
        """The logarithm of the largest factor by which the share of any trait's descendants can rise by then."""
        pairs = zip(self.flows, self.spent(time), strict=True)
        return sum((flow.growth_gap * to_float(duration) for flow, duration in pairs if duration), 0.0)

    def repeated(self, state: Scaled, cycles: int) -> Scaled:
        for level in range(cycles.bit_length()):
            if level == len(self._cycles):
                parts = self._cycles[-1:] * 2 or map(Flow.over, self.flows, self.durations)
                self._cycles.append(self.digits.chained(parts))
            if cycles >> level & 1:
                state = self.digits.product(self._cycles[level], state)
        return state

    def carried(self, state: Scaled, start: fmpq, stop: fmpq) -> Scaled:
        first, last = (start / self.period).ceil(), (stop / self.period).floor()
        if last > first + 1:
            state = self.repeated(self.carried(state, start, first * self.period), int(last - first))
            start = last * self.period
        for flow, _, duration in self.stretches(start, stop):
            state = self._along(flow, state, duration)
        return state

    def _along(self, flow: Flow, state: Scaled, duration: fmpq) -> Scaled:
        """A duration that comes again gets a matrix of its own."""
        key = id(flow), duration
        if key not in self._matrices:
            if len(self._matrices) * flow.n**2 < _MOST_KEPT_ENTRIES:
                self._matrices[key] = None
            return flow.carried(state, duration)
        matrix = self._matrices[key] = self._matrices[key] or flow.over(duration)
        return self.digits.product(matrix, state)


def check_alive(state: Scaled) -> Scaled:
    if not state.values.sum() > 0:
        raise DiesOut
    return state
