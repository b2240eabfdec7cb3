"""When the commonest trait changes.

The population is looked at 64 times a step, and later, when the quick changes are over, at gaps of a 64th of the
time since its phase began. A change is then narrowed down on the step's series. Whole cycles are skipped only where
`lasting_lead` shows that none of these looks would see a change, until that has cost too many steps.
"""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.nonnegative import Digits, Scaled
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.lasting_lead import cycles_with_same_lead
from loopforest.engine.time.timeline import Timeline, check_alive

MOST_TAKEOVERS = 1000
# A lead that rounding could give is a tie.
_CLEAR = 1 + 1e-9
_LOOKS, _DISCRETE_LOOKS, _MOST_RIVALS = 64, 1024, 256
# Some seconds of work. After so many steps, cycles are skipped without proof.
_MOST_STEPS = 20_000
# It stands in for an endless lead, where the leader is alone.
_LONGEST_LEAD = 1e300


@dataclass(frozen=True)
class Change:
    """`produced` is how many of the trait had arisen by mutation by then, for each individual of a steady number."""

    time: float
    trait: int
    produced: float


class Watch:
    """`tick` is told each time that is reached.

    `leaders` are several only while traits that tied at time 0 still tie. `first_leaders` are those that led up to
    the first change. `incomplete_from` is the time at which cycles were first skipped without proof.
    """

    def __init__(self, start: Scaled, digits: Digits, tick: Callable[[float], None]) -> None:
        self.digits, self.tick, shares = digits, tick, digits.shares(start)
        self.leaders: Index = np.flatnonzero(shares * _CLEAR >= shares.max())
        self.produced = np.zeros(len(shares))
        self.changes: tuple[Change, ...] = ()
        self.first_leaders = self.leaders
        self.incomplete_from: float | None = None
        self._inflows: dict[int, Any] = {}
        self._steps = 0
        self._least_lead = _LONGEST_LEAD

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
                self._steps += 1
                self.tick(to_float(begins + done))
        return state

    def follow(self, timeline: Timeline, state: Scaled, stops: Iterable[fmpq]) -> None:
        """From time 0 to the last of the `stops`, with a look at each of them."""
        period, now = timeline.period, fmpq(0)
        for stop in sorted(stops):
            first, last = int((now / period).ceil()), int((stop / period).floor())
            if first < last:
                state = self.through(timeline, state, now, first * period)
                state, now = self._through_cycles(timeline, state, first, last), last * period
            state, now = self.through(timeline, state, now, stop), stop

    def contradicted_by(self, times: Doubles, distribution: Doubles, error: float) -> Index:
        """The rows of a time course in which the trait that should lead is clearly not the commonest."""
        changes_so_far = np.searchsorted([change.time for change in self.changes], times, side="right")
        leaders = np.array([self.first_leaders[0], *(change.trait for change in self.changes)])[changes_so_far]
        leading_shares = distribution[np.arange(len(times)), leaders]
        is_behind = distribution.max(axis=1) > leading_shares * (_CLEAR**2 + 2 * error)
        return np.flatnonzero(is_behind & (changes_so_far <= MOST_TAKEOVERS))

    def _through_cycles(self, timeline: Timeline, state: Scaled, done: int, last: int) -> Scaled:
        """From the end of `done` cycles to the end of `last`."""
        period, skip, proven = timeline.period, 0, 0
        while done < last and not self.full:
            skip = min(skip, last - done - 1)
            begins = (done + skip) * period
            before = check_alive(timeline.repeated(state, skip))
            trial = copy.copy(self)
            trial._least_lead = _LONGEST_LEAD
            after = trial.through(timeline, before, begins, begins + period)
            has_changed = len(trial.changes) > len(self.changes)
            if skip > proven:
                if has_changed:
                    skip //= 2
                    continue
                if self.incomplete_from is None:
                    self.incomplete_from = to_float((done + proven) * period)
            is_steady = not has_changed and len(trial.leaders) == len(self.leaders)
            self._adopt(trial, skip + 1)
            state, done = after, done + skip + 1
            # One cycle's mutants stand for those of all that were skipped, so a skip stays short beside the past.
            longest = done // _LOOKS if is_steady else 0
            proven = min(longest, cycles_with_same_lead(timeline, before, trial._least_lead)) if longest else 0
            skip = proven if self._steps < _MOST_STEPS else max(proven, min(2 * skip + 1, longest))
        return state

    def _adopt(self, trial: "Watch", cycles: int) -> None:
        """Take over what a copy saw in one cycle, which stands for so many."""
        self.produced = self.produced + (trial.produced - self.produced) * cycles
        self.leaders, self.first_leaders = trial.leaders, trial.first_leaders
        self.changes, self._steps = trial.changes, trial._steps

    def _note_lead(self, sizes: Doubles, is_leader: Any) -> None:
        """Keep the least factor by which ratios would have to move to change `leaders`. `sizes` has a row a look."""
        if not is_leader.any():
            return
        rivals = sizes if len(self.leaders) > 1 else sizes[:, ~is_leader]
        with np.errstate(all="ignore"):
            leads = _CLEAR * sizes[:, is_leader].min(axis=1) / rivals.max(axis=1, initial=0)
        self._least_lead = min(self._least_lead, float(leads.min()))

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
            # Not by BLAS, whose threads cost far more than so small a product on a busy machine.
            return np.asarray(np.einsum("...k,kj->...j", np.power.outer(share, np.arange(len(series))), series))

        looks = np.linspace(0, 1, _LOOKS + 1)
        sampled, low = sizes_at(looks), 0.0
        self._note_lead(sampled, np.isin(rows, self.leaders))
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
            if 1 < len(self.leaders) <= _MOST_RIVALS:
                self.leaders = rows[np.isin(rows, self.leaders) & (sizes * _CLEAR >= sizes.max())]
            low = look

    def _record(self, sizes: Doubles, rows: Index, time: float, made: Doubles) -> None:
        others = np.where(np.isin(rows, self.leaders), 0, sizes)
        # Of traits that arrive together only one is named, so it is a takeover if another pulls ahead later.
        trait = int(rows[others * _CLEAR >= others.max()].min())
        if not self.changes and len(self.leaders):
            self.first_leaders = self.leaders
        self.leaders = np.array([trait])
        if not self.full:
            self.changes += (Change(float(time), trait, float(self.produced[trait] + made[trait])),)

    def _settle(self, flow: Flow, before: Doubles, after: Doubles, length: float) -> None:
        own = after[self.leaders]
        self.leaders = self.leaders[own * _CLEAR >= own.max()] if len(own) else np.array([after.argmax()])
        if not self.changes:
            self.first_leaders = self.leaders
        if flow.dense:
            self._note_lead(after[None, :], np.isin(np.arange(flow.n), self.leaders))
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
