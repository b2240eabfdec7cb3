"""When the commonest trait changes.

The population is looked at 64 times a step, and later, when the quick changes are over, at gaps of a 64th of the
time since its phase began. A change is then narrowed down on the step's series.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from loopforest.engine.models.graph import Index
from loopforest.engine.numerics.balls import Doubles
from loopforest.engine.precision import to_float
from loopforest.engine.time.digits import Digits, Scaled
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.timeline import Timeline, check_alive

MOST_TAKEOVERS = 1000
# A lead that rounding could give is a tie.
_CLEAR = 1 + 1e-9
_LOOKS, _DISCRETE_LOOKS, _MOST_RIVALS = 64, 1024, 256


@dataclass(frozen=True)
class Change:
    """`produced` is how many of the trait had arisen by mutation by then, for each individual of a steady number."""

    time: float
    trait: int
    produced: float


class Watch:
    """`tick` is told each time that is reached."""

    def __init__(self, start: Scaled, digits: Digits, tick: Callable[[float], None]) -> None:
        self.digits, self.tick, shares = digits, tick, digits.shares(start)
        self.leaders: Index = np.flatnonzero(shares * _CLEAR >= shares.max())
        self.produced = np.zeros(len(shares))
        self.changes: tuple[Change, ...] = ()
        self._inflows: dict[int, Any] = {}

    @property
    def full(self) -> bool:
        return len(self.changes) > MOST_TAKEOVERS

    def through(self, timeline: Timeline, state: Scaled, start: fmpq, stop: fmpq) -> Scaled:
        for flow, begins, duration in timeline.stretches(start, stop):
            done, looks = fmpq(0), _DISCRETE_LOOKS if flow.discrete else _LOOKS
            while done < duration and not (self.full and flow.dense):
                steps = int((min(done / looks, duration - done) / flow.step).floor()) * flow.dense
                length = flow.step * 2 ** (steps.bit_length() - 1) if steps else min(flow.step, duration - done)
                if steps:
                    state = self._leap(flow, state, begins + done, steps.bit_length() - 1)
                else:
                    state = self._step(flow, state, begins + done, length)
                done += length
                self.tick(to_float(begins + done))
        return state

    def follow(self, timeline: Timeline, state: Scaled, stop: fmpq) -> None:
        """From time 0. Cycles are skipped, ever more of them, for as long as nothing changes."""
        period, done, skip = timeline.period, 0, 0
        cycles = int((stop / period).floor())
        while done < cycles and not self.full:
            skip, trial = min(skip, cycles - done - 1), copy.copy(self)
            begins = (done + skip) * period
            later = trial.through(timeline, check_alive(timeline.repeated(state, skip)), begins, begins + period)
            changed = trial.changes != self.changes
            if changed and skip:
                skip //= 2
                continue
            self.produced = self.produced + (trial.produced - self.produced) * (skip + 1)
            self.leaders, self.changes, state, done = trial.leaders, trial.changes, later, done + skip + 1
            skip = 0 if changed else min(2 * skip + 1, done // _LOOKS)
        self.through(timeline, state, cycles * period, stop)

    def _overtaken(self, sizes: Doubles, rows: Index | None = None, margin: float = _CLEAR) -> Any:
        leading = self.leaders if rows is None else np.isin(rows, self.leaders)
        return sizes.max(axis=-1) > sizes[..., leading].max(axis=-1, initial=0) * margin

    def _leap(self, flow: Flow, state: Scaled, time: fmpq, level: int) -> Scaled:
        later = check_alive(self.digits.product(flow.power(level), state))
        if not self._overtaken(after := self.digits.shares(later)):
            self._settle(flow, self.digits.shares(state), after, to_float(flow.step * 2**level))
            return later
        if not level:
            return self._step(flow, state, time, flow.step)
        middle = self._leap(flow, state, time, level - 1)
        return middle if self.full else self._leap(flow, middle, time + flow.step * 2 ** (level - 1), level - 1)

    def _step(self, flow: Flow, state: Scaled, time: fmpq, duration: fmpq) -> Scaled:
        before, length = self.digits.shares(state), to_float(duration)
        rows = np.union1d(_largest(before), self.leaders[:_MOST_RIVALS])
        later, terms = flow.series(state, duration, rows)
        after = self.digits.shares(check_alive(later))
        if flow.discrete:
            if self._overtaken(after):
                self._record(after, np.arange(flow.n), to_float(time + 1), self._made(flow, before, after, 1))
        elif not self.full:
            if after.argmax() not in rows:
                rows = np.union1d(rows, _largest(after))
                terms = flow.series(state, duration, rows)[1]
            series = (np.hstack(terms) / state.values.sum()).astype(np.float64).T
            for share, sizes in self._crossings(series, rows):
                between = before ** (1 - share) * after**share
                self._record(
                    sizes, rows, to_float(time) + share * length, self._made(flow, before, between, share * length)
                )
        self._settle(flow, before, after, length)
        return later

    def _crossings(self, series: Doubles, rows: Index) -> Any:
        """Yield shares of the step, each with the sizes a moment later. The caller moves the lead between them."""

        def sizes_at(share: Any) -> Doubles:
            return np.asarray(np.power.outer(share, np.arange(len(series))) @ series)

        looks = np.linspace(0, 1, _LOOKS + 1)
        sampled, low = sizes_at(looks), 0.0
        if len(self.leaders) == 1 and not self._overtaken(sampled, rows).any():
            return
        for look, sizes in zip(looks[1:], sampled[1:], strict=True):
            while self._overtaken(sizes, rows) and not self.full:
                high, leading = look, np.isin(rows, self.leaders)
                for _ in range(48):
                    at = sizes_at(middle := (low + high) / 2)
                    low, high = (low, middle) if at.max() > at[leading].max(initial=0) * (1 + 1e-13) else (middle, high)
                yield high, sizes_at(min(look, high + 1e-7 * look))
                low = high
            if len(self.leaders) <= _MOST_RIVALS:
                self.leaders = rows[np.isin(rows, self.leaders) & (sizes * _CLEAR >= sizes.max())]
            low = look

    def _record(self, sizes: Doubles, rows: Index, time: float, made: Doubles) -> None:
        others = np.where(np.isin(rows, self.leaders), 0, sizes)
        self.leaders = rows[others * _CLEAR >= others.max()]
        trait = int(self.leaders[0])
        if not self.full:
            self.changes += (Change(time, trait, float(self.produced[trait] + made[trait])),)

    def _settle(self, flow: Flow, before: Doubles, after: Doubles, length: float) -> None:
        own = after[self.leaders]
        self.leaders = self.leaders[own * _CLEAR >= own.max()] if len(own) else np.array([after.argmax()])
        self.produced = self.produced + self._made(flow, before, after, length)

    def _made(self, flow: Flow, before: Doubles, after: Doubles, length: float) -> Doubles:
        """Mutants of each trait, if each frequency moves exponentially between the two."""
        model = flow.model
        if id(flow) not in self._inflows:
            self._inflows[id(flow)] = model.mutation_rates(), model.growth_rates()
        rates, growth = self._inflows[id(flow)]
        with np.errstate(all="ignore"):
            change = np.log(after / before)
            mean = np.where(
                np.isfinite(change) & (np.abs(change) > 1e-3), (after - before) / change, (after + before) / 2
            )
            if flow.discrete:
                mean = before if length == 1 else mean
                mean = mean / (mean @ growth)
            return np.asarray(np.bincount(model.graph.targets, rates * mean[model.graph.sources], flow.n) * length)


def _largest(shares: Doubles) -> Index:
    return np.argpartition(-shares, min(_MOST_RIVALS, len(shares)) - 1)[:_MOST_RIVALS]
