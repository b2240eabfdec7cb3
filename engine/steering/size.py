"""How long a sequence of conditions can be searched, in time and in memory.

Work is counted in units of which a second holds about a billion. Nobody can tell how many states will merge, so the
count assumes that none do from the present length on.
"""

from dataclasses import dataclass

from loopforest.engine.errors import QueryError, TooLarge
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option

MAX_LENGTH = 1000
_MAX_WORK = 6e10
# The numbers in the states of one half, before they are merged. Each takes 16 bytes, and merging makes a copy.
_MAX_VALUES = 1 << 25
# The states of all lengths, each of which is remembered to spell out the best sequences.
_MAX_STATES = 1 << 23
# The mutations of the model times its conditions, since the steps under all of them are held at once.
_MAX_EDGES = 1 << 27
_WORK_PER_MERGED_STATE, _WORK_PER_MERGED_VALUE = 1500, 40
_WORK_PER_PAIR, _WORK_PER_PAIR_AND_TRAIT = 25, 1


class SearchTooLarge(TooLarge, QueryError):
    """There are too many sequences of conditions to search."""


@dataclass(frozen=True)
class SearchCosts:
    """The work of applying every condition once: `work_per_state` for each state, and `fixed_work` besides."""

    conditions: int
    traits: int
    work_per_state: float
    fixed_work: float

    def growth_work(self, states: int) -> float:
        """Estimate the work of lengthening a half that has so many states."""
        merging = self.conditions * (_WORK_PER_MERGED_STATE + self.traits * _WORK_PER_MERGED_VALUE)
        return self.fixed_work + states * (self.work_per_state + merging)

    def further_length(self, first_states: int, second_states: int, most: int) -> int:
        """Count how many conditions, up to `most`, can be added to halves that have so many states."""
        fewer, more = sorted((first_states, second_states))
        work = 0.0
        all_states = 0
        for added in range(most):
            work += self.growth_work(fewer)
            grown = fewer * self.conditions
            all_states += grown
            fewer, more = sorted((grown, more))
            pair_work = fewer * more * (_WORK_PER_PAIR + self.traits * _WORK_PER_PAIR_AND_TRAIT)
            if work + pair_work > _MAX_WORK or grown * self.traits > _MAX_VALUES or all_states > _MAX_STATES:
                return added
        return most


def check_model_fits(model: Model) -> None:
    """Refuse a model with too many conditions for any length, before their steps are worked out."""
    conditions = len(model.condition_names)
    most = min(_MAX_EDGES // max(len(model.edges), 1), _MAX_VALUES // len(model.traits))
    if conditions > most:
        raise SearchTooLarge(
            f"The model has {conditions:,} conditions, and with {len(model.traits):,} traits and {len(model.edges):,} "
            f"mutations at most {most:,} fit in memory, whatever the length. Import fewer conditions."
        )


def too_long_error(length: int, longest: int, costs: SearchCosts) -> SearchTooLarge:
    """Refuse a length, and name the longest that fits."""
    if longest == MAX_LENGTH:
        reason = f"no sequence may have more than {MAX_LENGTH:,} conditions"
    else:
        reason = f"searching {costs.conditions:,} conditions on {costs.traits:,} traits takes too much time or memory"
    remedy = f"The longest that fits is {Option('length', longest)}." if longest else "Import fewer conditions."
    return SearchTooLarge(f"{Option('length')} is {length:,}, and {reason}. {remedy}")
