"""The chance of a goal for every pair of a first and a second half, and the best of those pairs.

The chance is the scalar product of the two states. The chances are too many to keep, and are computed twice, a block
at a time.

The first round finds the best few. Those fall into tiers: the best chance with all that cannot be told from it, then
the best of the rest, and so on. The second round collects the first pairs of each tier, and counts the sequences of
the best one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.wide import Wide, times_power_of_two
from loopforest.engine.steering.halves import Half
from loopforest.engine.steering.products import RowProducts

_PAIRS_PER_BLOCK = 1 << 17


@dataclass
class Tier:
    """Pairs whose chances tie with `chance`, which is to say that they are no worse than `limit`.

    `pairs` has the first of them in order, as the numbers of their two states.
    """

    chance: Wide
    limit: Wide
    pairs: list[tuple[int, int]] = field(default_factory=list)


class PairChances:
    """The scalar products of each state of one half with each of the other."""

    def __init__(self, first: Half, second: Half) -> None:
        self.first = first
        self.second = second
        self._products = RowProducts(first.states, second.states)
        self.roundings = self._products.roundings

    def blocks(self, tick: Callable[[float], None]) -> Iterator[tuple[int, Wide]]:
        """Yield the chances in order, as flat blocks of whole rows, each with the number of its first pair."""
        rows_per_block = max(1, _PAIRS_PER_BLOCK // len(self.second))
        for row in range(0, len(self.first), rows_per_block):
            tick(row / len(self.first))
            block = self._products.rows(slice(row, row + rows_per_block))
            yield row * len(self.second), Wide(block.mantissas.ravel(), block.exponents.ravel())


@dataclass(frozen=True)
class Preference:
    """Which chances are the better, and by what share two may differ and still tie."""

    minimize: bool
    tie_width: float

    def is_no_worse(self, chances: Wide, limit: Wide) -> Mask:
        """Compare exactly, entry by entry. Either side may have just one."""
        scaled = times_power_of_two(chances.mantissas, chances.exponents - limit.exponents)
        return scaled <= limit.mantissas if self.minimize else scaled >= limit.mantissas

    def best_first(self, chances: Wide) -> Wide:
        rising = np.lexsort((chances.mantissas, chances.exponents))
        return chances[rising if self.minimize else rising[::-1]]

    def worst_tie(self, chance: Wide) -> Wide:
        factor = 1 + self.tie_width if self.minimize else 1 - self.tie_width
        return chance * Wide.of(np.array([factor]))


def best_tiers(chances: PairChances, preference: Preference, top: int, tick: Callable[[float], None]) -> list[Tier]:
    """Find the tiers of the `top` best pairs, with no pairs in them yet."""
    best = Wide.of(np.empty(0))
    for _, block in chances.blocks(tick):
        rivals = block
        if len(best.mantissas) == top:
            # Only what beats the last of the best can change them.
            rivals = block[~preference.is_no_worse(best[-1:], block)]
        joined = Wide(np.append(best.mantissas, rivals.mantissas), np.append(best.exponents, rivals.exponents))
        best = preference.best_first(joined)[:top]
    tiers = []
    while len(best.mantissas):
        tiers.append(Tier(best[:1], preference.worst_tie(best[:1])))
        best = best[~preference.is_no_worse(best, tiers[-1].limit)]
    return tiers


def fill_tiers(
    tiers: list[Tier], chances: PairChances, preference: Preference, top: int, tick: Callable[[float], None]
) -> int:
    """Give each tier its first `top` pairs, and count the sequences of the best tier."""
    first_counts, second_counts = chances.first.counts, chances.second.counts
    if first_counts.sum() * second_counts.sum() <= np.iinfo(np.int64).max:
        first_counts, second_counts = first_counts.astype(np.int64), second_counts.astype(np.int64)
    ties = 0
    for first_pair, block in chances.blocks(tick):
        for tier, places in _places_by_tier(block, tiers, preference):
            firsts, seconds = np.divmod(first_pair + places, len(second_counts))
            room = top - len(tier.pairs)
            tier.pairs += zip(firsts[:room].tolist(), seconds[:room].tolist(), strict=True)
            if tier is tiers[0]:
                ties += int((first_counts[firsts] * second_counts[seconds]).sum())
    return ties


def _places_by_tier(block: Wide, tiers: list[Tier], preference: Preference) -> Iterator[tuple[Tier, Index]]:
    """Sort the places of a block into the tiers, by halving the range of tiers in which they may lie."""
    ranked = np.flatnonzero(preference.is_no_worse(block, tiers[-1].limit))
    stack = [(ranked, 0, len(tiers) - 1)]
    while stack:
        places, best, worst = stack.pop()
        if best == worst:
            yield tiers[best], places
        elif len(places):
            middle = (best + worst) // 2
            is_better = preference.is_no_worse(block[places], tiers[middle].limit)
            stack += [(places[is_better], best, middle), (places[~is_better], middle + 1, worst)]
