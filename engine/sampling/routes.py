"""Choose how to draw the paths to a root: by walks backwards, by walks forwards, or stepwise.

All three have the same law. The choice depends only on the model and the root, never on the seed or on what was drawn.
"""

import math
from collections import deque
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.random import Generator

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.sampling.effort import MAX_STEPS_PER_DRAW, Effort, TooSlow
from loopforest.engine.sampling.elimination import log_expected_rewards
from loopforest.engine.sampling.ragged import Ragged
from loopforest.engine.sampling.stepwise import StepwisePaths
from loopforest.engine.sampling.walks import Chain, Walks
from loopforest.engine.sampling.weights import SolvedModel

# Walks backwards that take no more steps than this are not compared with walks forwards.
_MAX_QUICK_STEPS = 50
# Up to this many traits the stepwise draw is cheap, and takes over if a walk from any trait would be long.
_MAX_TINY_TRAITS, _MAX_STEPS_IF_TINY = 32, 200
_MAX_STEPS_IF_SMALL = 3000
_TRIAL_WALKS = 32
# Trials get longer only if neither direction ends, so that a slow one does not hold up a quick one.
_MAX_TRIAL_STEPS = (2000, MAX_STEPS_PER_DRAW / 2)


class PathSource(Protocol):
    batch_size: int
    mean_steps: float  # of the walk for one draw

    def draw(self, count: int, random: Generator) -> tuple[Ragged, Index]:
        """Draw paths, each as its edges from the anchor to the root, and count the draws that gave each."""


class WalkedPaths:
    def __init__(self, walks: Walks, mean_steps: float) -> None:
        self.batch_size = walks.batch_size(mean_steps)
        self.mean_steps = mean_steps
        self._walks = walks

    def draw(self, count: int, random: Generator) -> tuple[Ragged, Index]:
        return self._walks.paths(count, random, Effort.for_draws(count)), np.ones(count, dtype=np.int64)


class Routes:
    """The ways to draw paths by their `absolute` weights, or by their true ones."""

    def __init__(self, solved: SolvedModel, *, absolute: bool) -> None:
        self._solved = solved
        self._absolute = absolute

    @cached_property
    def backward_chain(self) -> Chain:
        return Chain(self._solved.exits, self._solved.log_right(absolute=self._absolute), forwards=False)

    def source_for(self, root: int) -> PathSource:
        """Find the quickest way to draw a root's paths. Raise `TooSlow` if there is none."""
        backwards = Walks(self.backward_chain, root, self._solved.anchor)
        if self.backward_chain.n <= MAX_TRAITS:
            return self._source_in_small_model(backwards)
        return self._source_in_large_model(backwards)

    def _forwards(self, root: int) -> Walks | None:
        log_left = self._solved.log_left(root, absolute=self._absolute)
        if log_left is None:
            return None
        return Walks(Chain(self._solved.exits, log_left, forwards=True), self._solved.anchor, root)

    @cached_property
    def _backward_mean_steps(self) -> Doubles:
        return _exact_mean_steps(self.backward_chain, self._solved.anchor)

    def _source_in_small_model(self, backwards: Walks) -> PathSource:
        root = backwards.start
        walks, steps = backwards, self._backward_mean_steps
        forwards = self._forwards(root) if steps[root] > _MAX_QUICK_STEPS else None
        if forwards is not None:
            forward_steps = _exact_mean_steps(forwards.chain, root)
            if forward_steps[forwards.start] < steps[root]:
                walks, steps = forwards, forward_steps
        if walks.chain.n <= _MAX_TINY_TRAITS:
            is_slow = steps.max() > _MAX_STEPS_IF_TINY
        else:
            is_slow = steps[walks.start] > _MAX_STEPS_IF_SMALL
        return StepwisePaths(walks) if is_slow else WalkedPaths(walks, steps[walks.start])

    def _source_in_large_model(self, backwards: Walks) -> PathSource:
        steps = _trial_mean_steps(backwards, _MAX_QUICK_STEPS)
        if steps <= _MAX_QUICK_STEPS:
            return WalkedPaths(backwards, steps)
        forwards = self._forwards(backwards.start)
        directions = [backwards] if forwards is None else [forwards, backwards]
        for max_steps in _MAX_TRIAL_STEPS:
            quickest = None
            for walks in directions:
                steps = _trial_mean_steps(walks, max_steps)
                if steps <= max_steps:
                    quickest, max_steps = WalkedPaths(walks, steps), steps
            if quickest is not None:
                return quickest
        raise TooSlow


def _exact_mean_steps(chain: Chain, end: int) -> Doubles:
    """Compute the mean length of a walk from each trait to `end`."""
    stops = (np.arange(chain.n) == end) | np.isneginf(chain.log_guide)
    with np.errstate(over="ignore"):
        return np.exp(log_expected_rewards(chain.log_chances, stops[:, None], ~stops)[:, 0])


def _trial_mean_steps(walks: Walks, max_steps: float) -> float:
    """Estimate the mean length of the walks from a few of them. It is infinite if they exceed `max_steps`."""
    effort = Effort(_TRIAL_WALKS * max_steps)
    try:
        deque(walks.steps(_TRIAL_WALKS, np.random.default_rng(0), effort), maxlen=0)
    except TooSlow:
        return math.inf
    return effort.steps / _TRIAL_WALKS
