"""When the commonest trait changes.

Method. The search walks forward, and at each look compares the leader with the other traits. Within a step of the flow,
the number of each trait is a polynomial in the share of the step that has passed, whose coefficients are the terms of
the step's series. It is looked at 64 times, and a change between two looks is narrowed down by bisection. Later, when
the quick changes are over, a small model leaps by powers of the step, each at most a 64th of the time since its phase
began. A leap that ends with another leader is halved, down to one step.

Whole cycles are skipped where `lasting_lead` shows that none of these looks would see a change. Once that has cost too
many steps, they are skipped without proof, and `incomplete_from` says from when.

What holds. The states come from `flow`, in which even the rarest trait keeps its digits, so one that rises from far
below arrives on time. A lead counts only beyond the factor `_CLEAR_LEAD`, so that rounding makes no takeover of a tie.
The times carry no error bound, and a lead that begins and ends between two looks is missed. `contradicted_by` finds
such a lead where a time course shows it.
"""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, ScaledArray
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.lasting_lead import cycles_with_same_lead
from loopforest.engine.time.timeline import Timeline, check_alive

MAX_TAKEOVERS = 1000
# A lead that rounding could give is a tie.
_CLEAR_LEAD = 1 + 1e-9
_LOOKS, _DISCRETE_LOOKS = 64, 1024
# Within a step, only so many of the commonest traits are followed.
_MAX_RIVALS = 256
# So many halvings narrow the gap between two looks to the rounding of a double.
_BISECTIONS = 48
# Some seconds of work. After so many steps, cycles are skipped without proof.
_MAX_STEPS = 20_000
# It stands in for an endless lead, where the leader is alone.
_LONGEST_LEAD = 1e300


@dataclass(frozen=True)
class Change:
    """`mutants` is how many of the trait had arisen by mutation by then, for each individual of a steady number."""

    time: float
    trait: int
    mutants: float


class TakeoverSearch:
    """Carries a population forward, and lists the `changes` of its commonest trait.

    `leaders` are several only while traits that tied at time 0 still tie. `first_leaders` are those that led up to
    the first change. `incomplete_from` is the time at which cycles were first skipped without proof. `mutants` counts,
    for each trait, what `Change.mutants` does. `report_time` is told each time that is reached.
    """

    def __init__(
        self, start: ScaledArray, arithmetic: NonnegativeArithmetic, report_time: Callable[[float], None]
    ) -> None:
        shares = arithmetic.shares(start)
        self.arithmetic = arithmetic
        self.report_time = report_time
        self.leaders: Index = np.flatnonzero(_ties_for_lead(shares))
        self.first_leaders = self.leaders
        self.mutants = np.zeros(len(shares))
        self.changes: tuple[Change, ...] = ()
        self.incomplete_from: float | None = None
        self._steps = 0
        self._least_lead = _LONGEST_LEAD

    @property
    def is_full(self) -> bool:
        """Whether there are more changes than are ever listed."""
        return len(self.changes) > MAX_TAKEOVERS

    def carry(self, timeline: Timeline, state: ScaledArray, start: fmpq, stop: fmpq) -> ScaledArray:
        """Search every phase between two times, and give the state at the second.

        A flow that can leap is followed for its takeovers alone, so it stops short once the list is full.
        """
        for flow, beginning, duration in timeline.stretches(start, stop):
            elapsed = fmpq(0)
            while elapsed < duration and not (self.is_full and flow.can_leap):
                level = _leap_level(flow, elapsed, duration)
                if level is None:
                    length = min(flow.step, duration - elapsed)
                    state = self._step(flow, state, beginning + elapsed, length)
                else:
                    length = flow.step * 2**level
                    state = self._leap(flow, state, beginning + elapsed, level)
                elapsed += length
                self._steps += 1
                self.report_time(to_float(beginning + elapsed))
        return state

    def follow(self, timeline: Timeline, state: ScaledArray, stops: Iterable[fmpq]) -> None:
        """Search from time 0 to the last of the `stops`, with a look at each of them. Cycles may be skipped."""
        period, now = timeline.period, fmpq(0)
        for stop in sorted(stops):
            first_cycle, last_cycle = int((now / period).ceil()), int((stop / period).floor())
            if first_cycle < last_cycle:
                state = self.carry(timeline, state, now, first_cycle * period)
                state = self._carry_cycles(timeline, state, first_cycle, last_cycle)
                now = last_cycle * period
            state = self.carry(timeline, state, now, stop)
            now = stop

    def contradicted_by(self, times: Doubles, distribution: Doubles, error: float) -> Index:
        """Find the rows of a time course in which the trait that should lead is clearly not the commonest."""
        changes_so_far = np.searchsorted([change.time for change in self.changes], times, side="right")
        leaders = np.array([self.first_leaders[0], *(change.trait for change in self.changes)])[changes_so_far]
        leading_shares = distribution[np.arange(len(times)), leaders]
        is_behind = distribution.max(axis=1) > leading_shares * (_CLEAR_LEAD**2 + 2 * error)
        return np.flatnonzero(is_behind & (changes_so_far <= MAX_TAKEOVERS))

    def _carry_cycles(self, timeline: Timeline, state: ScaledArray, done: int, last: int) -> ScaledArray:
        """Go from the end of `done` cycles to the end of `last`, by turns skipping some and searching one."""
        period = timeline.period
        skip = proven_skip = 0
        while done < last and not self.is_full:
            skip = min(skip, last - done - 1)
            beginning = (done + skip) * period
            before = check_alive(timeline.carry_cycles(state, skip))
            # A copy searches the cycle, so that a skip that went too far can be taken back.
            trial = copy.copy(self)
            trial._least_lead = _LONGEST_LEAD
            after = trial.carry(timeline, before, beginning, beginning + period)
            has_changed = len(trial.changes) > len(self.changes)
            if skip > proven_skip:
                if has_changed:
                    skip //= 2
                    continue
                if self.incomplete_from is None:
                    self.incomplete_from = to_float((done + proven_skip) * period)
            is_steady = not has_changed and len(trial.leaders) == len(self.leaders)
            self._adopt(trial, skip + 1)
            state = after
            done += skip + 1
            # One cycle's mutants stand for those of all that were skipped, so a skip stays short beside the past.
            longest_skip = done // _LOOKS if is_steady else 0
            proven_skip = 0
            if longest_skip > 0:
                proven_skip = min(longest_skip, cycles_with_same_lead(timeline, before, trial._least_lead))
            unproven_skip = min(2 * skip + 1, longest_skip) if self._steps >= _MAX_STEPS else 0
            skip = max(proven_skip, unproven_skip)
        return state

    def _adopt(self, trial: "TakeoverSearch", cycles: int) -> None:
        """Take over what a copy saw in one cycle, which stands for so many."""
        self.mutants = self.mutants + (trial.mutants - self.mutants) * cycles
        self.leaders = trial.leaders
        self.first_leaders = trial.first_leaders
        self.changes = trial.changes
        self._steps = trial._steps

    def _note_lead(self, sizes: Doubles, is_leader: NDArray[np.bool_]) -> None:
        """Keep the least factor by which ratios would have to move to change `leaders`. `sizes` has a row a look."""
        if not is_leader.any():
            return
        rivals = sizes if len(self.leaders) > 1 else sizes[:, ~is_leader]
        with np.errstate(all="ignore"):
            leads = _CLEAR_LEAD * sizes[:, is_leader].min(axis=1) / rivals.max(axis=1, initial=0)
        self._least_lead = min(self._least_lead, float(leads.min()))

    def _is_overtaken(self, sizes: Doubles, traits: Index | None = None) -> Any:
        """Say, for each look, whether a trait is clearly ahead of every leader. `sizes` is of these traits, or all."""
        leading = self.leaders if traits is None else np.isin(traits, self.leaders)
        return sizes.max(axis=-1) > sizes[..., leading].max(axis=-1, initial=0) * _CLEAR_LEAD

    def _leap(self, flow: Flow, state: ScaledArray, time: fmpq, level: int) -> ScaledArray:
        """Take 2^`level` steps at once, or in two halves if the leader is another at the end."""
        later = check_alive(self.arithmetic.product(flow.power(level), state))
        after = self.arithmetic.shares(later)
        if not self._is_overtaken(after):
            self._finish_move(flow, self.arithmetic.shares(state), after, to_float(flow.step * 2**level))
            return later
        if level == 0:
            return self._step(flow, state, time, flow.step)
        middle = self._leap(flow, state, time, level - 1)
        if self.is_full:
            return middle
        return self._leap(flow, middle, time + flow.step * 2 ** (level - 1), level - 1)

    def _step(self, flow: Flow, state: ScaledArray, time: fmpq, duration: fmpq) -> ScaledArray:
        """Take at most one step, and record each change within it."""
        before, length = self.arithmetic.shares(state), to_float(duration)
        rivals = np.union1d(_commonest(before), self.leaders[:_MAX_RIVALS])
        later, terms = flow.series(state, duration, kept_rows=rivals)
        after = self.arithmetic.shares(check_alive(later))
        if flow.is_discrete:
            if self._is_overtaken(after):
                self._record(after, np.arange(flow.n), to_float(time + 1), self._new_mutants(flow, before, after, 1))
        elif not self.is_full:
            if after.argmax() not in rivals:
                rivals = np.union1d(rivals, _commonest(after))
                terms = flow.series(state, duration, kept_rows=rivals).terms
            coefficients = (np.hstack(terms) / state.values.sum()).astype(np.float64).T
            for share, sizes in self._crossings(coefficients, rivals):
                between = before ** (1 - share) * after**share
                new_mutants = self._new_mutants(flow, before, between, share * length)
                self._record(sizes, rivals, to_float(time) + share * length, new_mutants)
        self._finish_move(flow, before, after, length)
        return later

    def _crossings(self, coefficients: Doubles, rivals: Index) -> Iterator[tuple[float, Doubles]]:
        """Yield each share of the step at which the leader is passed, with the rivals' sizes a moment later.

        The caller must record the new leader before it asks for the next.
        """
        looks = np.linspace(0, 1, _LOOKS + 1)
        sizes_by_look = _sizes_at(coefficients, looks)
        self._note_lead(sizes_by_look, np.isin(rivals, self.leaders))
        if len(self.leaders) == 1 and not self._is_overtaken(sizes_by_look, rivals).any():
            return
        searched_to = 0.0
        for look, sizes in zip(looks[1:], sizes_by_look[1:], strict=True):
            while self._is_overtaken(sizes, rivals) and not self.is_full:
                crossing = _bisect_crossing(coefficients, np.isin(rivals, self.leaders), searched_to, look)
                yield crossing, _sizes_at(coefficients, min(look, crossing + 1e-7 * look))
                searched_to = crossing
            if 1 < len(self.leaders) <= _MAX_RIVALS:
                self.leaders = rivals[np.isin(rivals, self.leaders) & _ties_for_lead(sizes)]
            searched_to = look

    def _record(self, sizes: Doubles, traits: Index, time: float, new_mutants: Doubles) -> None:
        """Give the lead to the commonest of the traits that do not have it."""
        challengers = np.where(np.isin(traits, self.leaders), 0, sizes)
        # Of traits that arrive together only one is named, so it is a takeover if another pulls ahead later.
        trait = int(traits[_ties_for_lead(challengers)].min())
        if not self.changes and len(self.leaders) > 0:
            self.first_leaders = self.leaders
        self.leaders = np.array([trait])
        if not self.is_full:
            self.changes += (Change(float(time), trait, float(self.mutants[trait] + new_mutants[trait])),)

    def _finish_move(self, flow: Flow, before: Doubles, after: Doubles, length: float) -> None:
        """After a step or a leap, drop the leaders that fell out of a tie, and count the mutants."""
        if len(self.leaders) > 0:
            self.leaders = self.leaders[_ties_for_lead(after[self.leaders])]
        else:
            self.leaders = np.array([after.argmax()])
        if not self.changes:
            self.first_leaders = self.leaders
        if flow.can_leap:
            self._note_lead(after[None, :], np.isin(np.arange(flow.n), self.leaders))
        self.mutants = self.mutants + self._new_mutants(flow, before, after, length)

    def _new_mutants(self, flow: Flow, before: Doubles, after: Doubles, length: float) -> Doubles:
        """Estimate the mutants of each trait, as if each frequency moved exponentially from `before` to `after`."""
        with np.errstate(all="ignore"):
            parents = before if flow.is_discrete and length == 1 else _logarithmic_mean(before, after)
            if flow.is_discrete:
                # A population of steady size keeps only this share of its offspring.
                parents = parents / (parents @ flow.model.growth_rates())
            return flow.inflow(parents) * length


def _leap_level(flow: Flow, elapsed: fmpq, duration: fmpq) -> int | None:
    """Give the level of the longest leap that is allowed so far into a stretch, or None if there is none."""
    if not flow.can_leap:
        return None
    looks = _DISCRETE_LOOKS if flow.is_discrete else _LOOKS
    steps = int((min(elapsed / looks, duration - elapsed) / flow.step).floor())
    return steps.bit_length() - 1 if steps > 0 else None


def _sizes_at(coefficients: Doubles, shares: Doubles | float) -> Doubles:
    """Evaluate each trait's polynomial, which is a column of `coefficients`, at one or several shares of the step."""
    powers = np.power.outer(shares, np.arange(len(coefficients)))
    # Not by BLAS, whose threads cost far more than so small a product on a busy machine.
    return np.asarray(np.einsum("...k,kj->...j", powers, coefficients))


def _bisect_crossing(coefficients: Doubles, is_leader: NDArray[np.bool_], low: float, high: float) -> float:
    """Find the share of the step at which another trait gets ahead of the leaders by more than rounding."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        sizes = _sizes_at(coefficients, middle)
        if sizes.max() > sizes[is_leader].max(initial=0) * (1 + 1e-13):
            high = middle
        else:
            low = middle
    return high


def _logarithmic_mean(before: Doubles, after: Doubles) -> Doubles:
    """Average an exponential between two values. The plain mean stands in where they are close, or one is zero."""
    log_ratio = np.log(after / before)
    is_usable = np.isfinite(log_ratio) & (np.abs(log_ratio) > 1e-3)
    return np.where(is_usable, (after - before) / log_ratio, (after + before) / 2)


def _ties_for_lead(sizes: Doubles) -> NDArray[np.bool_]:
    return np.asarray(sizes * _CLEAR_LEAD >= sizes.max())


def _commonest(shares: Doubles) -> Index:
    return np.argpartition(-shares, min(_MAX_RIVALS, len(shares)) - 1)[:_MAX_RIVALS]
