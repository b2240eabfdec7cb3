"""The likeliest uphill paths, and the number of all.

A pass from the ends gives each trait the chance of its likeliest way to a goal. The likeliest path with a given
beginning then needs no search: it takes the best step each time. Any other path with that beginning leaves it at some
first *turn*, so the turns split the remaining paths into groups, and the best of each group is known too (Lawler's
method). Listing a path costs one look at the steps from its traits, however many paths tie with it.

With a limit on the steps, the way on depends on the time, and the same holds for pairs of a trait and a time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import nlargest
from typing import Any

import numpy as np
from flint import arb

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.precision import let_others_work, working_precision
from loopforest.engine.walks.uphill_chain import StepChances, UphillChain
from loopforest.engine.walks.uphill_numbers import Numbers

Pathway = tuple[tuple[int, ...], arb]

MAX_COUNTED_PATHS = 2**53


class _Prospects:
    """The chance of the likeliest way to a goal, from each trait, for walks that go on to their ends."""

    def __init__(self, chain: UphillChain, chances: StepChances, at_goals: Numbers) -> None:
        self._best = at_goals.copy()
        for block in reversed(chain.blocks):
            onward = chances.values[block] * self._best.take(chain.targets[block])
            np.maximum.at(self._best, chain.sources[block], onward)

    def at(self, traits: Index, times: Any) -> Numbers:
        return self._best.take(traits)


class _TimedProspects:
    """The same for walks that stop after `max_steps`, at each time when a walk can be at the trait.

    `at_goals` is 1 for a trait where a walk that stops there counts, and else 0.
    """

    def __init__(
        self, chain: UphillChain, chances: StepChances, at_goals: Numbers, movers_by_time: list[Index]
    ) -> None:
        self._n = chain.n
        self._at_goals = at_goals
        best_by_time = []
        best_later, best_now = at_goals.copy(), chances.arithmetic.zeros(chain.n)
        for movers in reversed(movers_by_time):
            best_now[movers] = chances.arithmetic.zeros(len(movers))
            for steps in chain.batches_from(movers):
                onward = chances.values[steps] * best_later.take(chain.targets[steps])
                np.maximum.at(best_now, chain.sources[steps], onward)
            best_later[movers] = best_now[movers]
            best_by_time.append(best_now[movers])
        # A last key beyond all others gives every look-up a place.
        keys = [time * chain.n + movers.astype(np.int64) for time, movers in enumerate(movers_by_time)]
        self._keys = np.concatenate([*keys, [np.iinfo(np.int64).max]])
        self._best = np.concatenate([*reversed(best_by_time), chances.arithmetic.zeros(1)])

    def at(self, traits: Index, times: Any) -> Numbers:
        keys = times * self._n + traits.astype(np.int64)
        places = self._keys.searchsorted(keys)
        return np.where(self._keys[places] == keys, self._best[places], self._at_goals[traits])


@dataclass(frozen=True)
class _Group:
    """The paths that begin with `earlier` and then `trait`. That much has `chance`, and the likeliest has `best`."""

    earlier: Index
    trait: int
    chance: Any
    best: Any


class _Search:
    """Lists paths from the likeliest down."""

    def __init__(
        self, chain: UphillChain, chances: StepChances, prospects: _Prospects | _TimedProspects, max_steps: int
    ) -> None:
        self._chain = chain
        self._chances = chances
        self._prospects = prospects
        self._max_steps = max_steps
        self._best_steps: dict[tuple[int, int], int] = {}

    def likeliest(self, start: Numbers, top: int) -> list[tuple[Any, tuple[int, ...]]]:
        starts = np.flatnonzero(start)
        best = start[starts] * self._prospects.at(starts, 0)
        groups = [_Group(starts[:0], int(starts[k]), start[starts[k]], best[k]) for k in _largest(best, top)]
        paths: list[tuple[Any, tuple[int, ...]]] = []
        while groups:
            let_others_work()
            group, *groups = groups
            steps = self._best_way(group.trait, len(group.earlier))
            path = np.concatenate([group.earlier, [group.trait], self._chain.targets[steps]])
            chances_so_far = np.multiply.accumulate(np.concatenate([[group.chance], self._chances.values[steps]]))
            paths.append((chances_so_far[-1], tuple(path.tolist())))
            missing = top - len(paths)
            groups = nlargest(missing, groups + self._turns(path, steps, chances_so_far, missing), lambda g: g.best)
        return sorted(paths, key=lambda entry: (-entry[0], entry[1]))

    def _best_way(self, trait: int, time: int) -> Index:
        steps = []
        while time < self._max_steps and not self._chain.is_end[trait]:
            steps.append(self._best_step(trait, time))
            trait = int(self._chain.targets[steps[-1]])
            time += 1
        return np.array(steps, dtype=np.int64)

    def _best_step(self, trait: int, time: int) -> int:
        state = (trait, time if isinstance(self._prospects, _TimedProspects) else 0)
        if state not in self._best_steps:
            first = int(self._chain.first_steps[trait])
            steps = slice(first, first + int(self._chain.step_counts[trait]))
            onward = self._chances.values[steps] * self._prospects.at(self._chain.targets[steps], time + 1)
            self._best_steps[state] = first + int(onward.argmax())
        return self._best_steps[state]

    def _turns(self, path: Index, taken: Index, chances_so_far: Numbers, most: int) -> list[_Group]:
        """Give the best groups that leave the path in place of one of the steps `taken`, which are its last."""
        chain = self._chain
        sources = chain.sources[taken]
        steps = chain.steps_from(sources)
        places = np.repeat(np.arange(len(taken)), chain.step_counts[sources])
        is_turn = steps != taken[places]
        steps, places = steps[is_turn], places[is_turn]
        targets, times = chain.targets[steps], places + len(path) - len(taken)
        chances = chances_so_far[places] * self._chances.values[steps]
        best = chances * self._prospects.at(targets, times)
        return [_Group(path[: times[k]], int(targets[k]), chances[k], best[k]) for k in _largest(best, most)]


def _largest(values: Numbers, most: int) -> list[int]:
    """Locate the largest values above zero, from the top down. Of equal ones, the earlier comes first."""
    places = np.flatnonzero(values)
    if len(places) > most > 0:
        least_kept = np.partition(values[places], -most)[-most]
        places = places[values[places] >= least_kept]
    return list(places[np.argsort(-values[places], kind="stable")[:most]].tolist())


def likeliest_paths(
    chain: UphillChain,
    chances: StepChances,
    start: Numbers,
    targets: Mask | None,
    movers_by_time: list[Index] | None,
    top: int,
) -> tuple[Pathway, ...]:
    """List the `top` likeliest paths to the targets, or else to any end, with their chances among all walks.

    `movers_by_time` is that of the `Passage` if a limit cuts walks short, and else None.
    """
    if top == 0:
        return ()
    at_goals = chances.arithmetic.zeros(chain.n)
    if movers_by_time is None:
        at_goals[chain.is_end if targets is None else targets] += 1
        search = _Search(chain, chances, _Prospects(chain, chances, at_goals), chain.depth)
    else:
        at_goals[slice(None) if targets is None else targets] += 1
        timed_prospects = _TimedProspects(chain, chances, at_goals, movers_by_time)
        # No walk steps at the last of these times.
        search = _Search(chain, chances, timed_prospects, len(movers_by_time) - 1)
    paths = search.likeliest(start, top)
    path_chances = chances.arithmetic.to_wide(np.array([chance for chance, _ in paths], chances.arithmetic.dtype))
    with working_precision(128):
        error = arb(1, chances.relative_error)
        return tuple((path, path_chances.ball(number) * error) for number, (_, path) in enumerate(paths))


def count_paths(chain: UphillChain, start: int, targets: Mask | None, max_steps: int | None) -> int | None:
    """Count the paths from one trait to the targets, or else to any end. Past 2^53, give None."""

    def count_in(dtype: Callable[[int], Any]) -> int | float:
        with np.errstate(over="ignore"):
            counts = _paths_that_end(chain, start, max_steps, dtype)
            total: int | float = (counts if targets is None else counts[targets]).sum().item()
        return total

    # Doubles count exactly below 2^53. Whole numbers that wrap around settle whether 2^53 itself was rounded.
    count = count_in(np.float64)
    if count == MAX_COUNTED_PATHS:
        count = count_in(np.uint64)
    return int(count) if count <= MAX_COUNTED_PATHS else None


def _paths_that_end(chain: UphillChain, start: int, max_steps: int | None, dtype: Any) -> Numbers:
    """Count the paths from the start that end at each trait."""
    counts = np.zeros(chain.n, dtype=dtype)
    counts[start] = 1
    if max_steps is not None and chain.cuts_short(max_steps):
        ended = np.zeros_like(counts)
        ones = np.broadcast_to(dtype(1), len(chain.edges))
        for time, (traits, arriving) in enumerate(chain.arrivals(counts, ones, max_steps)):
            stops = chain.is_end[traits] | (time == max_steps)
            ended[traits[stops]] += arriving[stops]
        return ended
    for block in chain.blocks:
        np.add.at(counts, chain.targets[block], counts.take(chain.sources[block]))
    counts[~chain.is_end] = 0
    return counts
