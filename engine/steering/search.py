"""The best sequences of conditions, found by meeting in the middle.

Under condition c, the uphill walks make a matrix P_c: the chance of ending at each trait, from each trait. With the
start s and the indicator g of the goals, the sequence c_1 ... c_K has the chance

    s P_c1 ... P_cK g  =  (s P_c1 ... P_cm) · (P_cm+1 ... P_cK g).

So C conditions need about C^(K/2) walks forwards and as many backwards, and a scalar product for each pair. Equal
states are merged (halves.py), the half with fewer states grows next, and only the best pairs are kept
(pairs.py).

Every number is a sum of products of numbers that are not negative, each with an exponent of its own. So relative
errors only add up, from one condition to the next, and a chance is 0 only if no walk leads to a goal.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from loopforest.engine.numbers.balls import ROUNDING, Mask
from loopforest.engine.numbers.wide import SUM_ROUNDING, Wide
from loopforest.engine.steering.halves import Conditions, FirstHalf, Half, SecondHalf
from loopforest.engine.steering.pairs import PairChances, Preference, Tier, best_tiers, fill_tiers
from loopforest.engine.steering.size import MAX_LENGTH, SearchCosts, too_long_error
from loopforest.engine.steering.stage import Stage

# So much work is spent on seeing how many states merge, before a search is refused.
_MAX_TRIAL_WORK = 5e8
# Two chances tie if they differ by less than so many times the error of each. It is above 2, with room for rounding.
_TIE_WIDTH_PER_ERROR = 2.5


@dataclass(frozen=True)
class BestSequences:
    """The best sequences, as numbers of conditions, each with its chance in one entry.

    `ties` counts the sequences that cannot be told from the first, itself included. `course` has the chance of a goal
    at the start and after each condition of the first, the fixed last one included.
    """

    ranking: list[tuple[Conditions, Wide]]
    ties: int
    course: list[Wide]
    relative_error: float


def best_sequences(
    stages: Sequence[Stage],
    *,
    start: Wide,
    is_goal: Mask,
    length: int,
    last: int | None,
    minimize: bool,
    top: int,
    tick: Callable[[float], None] = lambda share: None,
) -> BestSequences:
    """Rank all sequences of `length` stages, each followed by the stage `last` if there is one.

    The entries of `start` may each have been rounded once.
    """
    ending = () if last is None else (last,)
    goal = Wide.of(is_goal.astype(np.float64))
    if last is not None:
        goal = stages[last].backwards(goal[None, :])[0]
    first = FirstHalf(start, [stage.forwards for stage in stages])
    second = SecondHalf(goal, [stage.backwards for stage in stages])
    _grow_halves(first, second, length, _costs(stages, traits=len(is_goal)), tick)

    chances = PairChances(first, second)
    error = _relative_error(stages, length + len(ending), chances.roundings)
    preference = Preference(minimize, tie_width=_TIE_WIDTH_PER_ERROR * error)
    tiers = best_tiers(chances, preference, top, lambda share: tick((1 + share) / 3))
    ties = fill_tiers(tiers, chances, preference, top, lambda share: tick((2 + share) / 3))

    ranked = ((sequence, tier.chance) for tier in tiers for sequence in _sequences_of(tier, first, second))
    ranking = list(islice(ranked, top))
    best_sequence, best_chance = ranking[0]
    before_the_end = [stages[condition] for condition in (*best_sequence, *ending)][:-1]
    course = [*_goal_chances(before_the_end, start, is_goal), best_chance]
    # The course takes further walks, which may raise the bound of a stage.
    error = _relative_error(stages, length + len(ending), chances.roundings)
    return BestSequences(
        ranking=ranking,
        ties=ties,
        course=course,
        # A sequence is given the chance of its tier, which is up to the width of a tie from its own.
        relative_error=preference.tie_width + 2 * error,
    )


def _relative_error(stages: Sequence[Stage], count: int, product_roundings: int) -> float:
    """Bound the error after `count` stages, with the rounding of the start and of a scalar product or a sum."""
    stage_error = max(stage.relative_error for stage in stages)
    return math.expm1(count * stage_error + (product_roundings + 1) * ROUNDING + SUM_ROUNDING)


def _costs(stages: Sequence[Stage], traits: int) -> SearchCosts:
    return SearchCosts(
        conditions=len(stages),
        traits=traits,
        work_per_state=sum(stage.work_per_state for stage in stages),
        fixed_work=sum(stage.fixed_work for stage in stages),
    )


def _grow_halves(first: Half, second: Half, length: int, costs: SearchCosts, tick: Callable[[float], None]) -> None:
    """Grow the halves until they have `length` conditions together, or refuse as soon as that may take too long.

    The trial goes the same way for any `length`, so the length that a refusal names is then accepted.
    """
    reached = 0
    trial_work = 0.0
    while reached < min(length, MAX_LENGTH) and costs.further_length(len(first), len(second), most=1):
        smaller = min(first, second, key=len)
        trial_work += costs.growth_work(len(smaller))
        if trial_work > _MAX_TRIAL_WORK:
            break
        smaller.grow()
        reached += 1
    longest = reached + costs.further_length(len(first), len(second), most=min(length, MAX_LENGTH) - reached)
    if length > longest:
        raise too_long_error(length, longest, costs)
    for done in range(reached, length):
        tick(done / length / 3)
        min(first, second, key=len).grow()


def _sequences_of(tier: Tier, first: FirstHalf, second: SecondHalf) -> Iterator[Conditions]:
    """List the sequences of a tier's pairs in the dictionary's order."""
    partners: dict[int, list[int]] = defaultdict(list)
    for first_state, second_state in tier.pairs:
        partners[first_state].append(second_state)
    for front, state in first.sequences(_marked(list(partners), len(first))):
        for back in second.sequences(_marked(partners[state], len(second))):
            yield front + back


def _marked(numbers: list[int], size: int) -> Mask:
    is_marked = np.zeros(size, dtype=np.bool_)
    is_marked[numbers] = True
    return is_marked


def _goal_chances(stages: Sequence[Stage], start: Wide, is_goal: Mask) -> Iterator[Wide]:
    """Yield the chance of being at a goal at the start, and after each stage."""
    state = start
    yield Wide.of_ball(state[is_goal].total())
    for stage in stages:
        state = stage.forwards(state[None, :])[0]
        yield Wide.of_ball(state[is_goal].total())
