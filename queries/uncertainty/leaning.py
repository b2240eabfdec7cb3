"""Notice when the draws of mean fitness lean high.

The population follows its fittest trait, and the best of several noisy values is too high on average. The measured
values have that lean once, and draws around them have it again, so their interval can lie wholly above the truth.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from loopforest.engine.errors import join_names
from loopforest.queries.uncertainty.draws import TIE, Draws

LEANS_HIGH_SENTENCE = "That interval leans high, because several traits could be the fittest."
# The lead is in doubt if the favourite loses it in this share of the draws.
_CONTESTED = 0.05
# The favourite has clearly lost a draw if it has less than this share of the leader's frequency.
_CLEAR_LOSS = 0.5


def leans_high(draws: Draws, measured_mean_fitness: Callable[[], float]) -> bool:
    """Tell whether traits take turns in the lead, and that lifts mean fitness.

    Under strong mutation the population averages over its traits, and a narrow change of the lead may lift nothing.
    Then the draws must lie above the value at the measurements more often than luck explains.
    """
    valid = draws.valid
    if not valid.any():
        return False
    favourite = draws.distribution[valid, draws.chance_commonest().argmax()]
    share_of_leader = favourite / draws.distribution.max(axis=1)[valid]
    if np.mean(share_of_leader < TIE) < _CONTESTED:
        return False
    if np.mean(share_of_leader < _CLEAR_LOSS) >= _CONTESTED:
        return True
    signs = np.sign(draws.mean_fitness[valid] - measured_mean_fitness())
    # By luck alone, the sum of the signs has a standard deviation of the root of their number.
    return bool(signs.sum() > 3 * math.sqrt(len(signs)))


def leaning_conditions(by_condition: Mapping[str | None, Draws]) -> list[str]:
    return [name for name, draws in by_condition.items() if name is not None and draws.leans_high]


def lean_notices(shown: Draws, by_condition: Mapping[str | None, Draws]) -> list[str]:
    """Say where mean fitness leans high. `shown` are the draws at the model's own values."""
    conditions = leaning_conditions(by_condition)
    if not conditions and not shown.leans_high:
        return []
    where = f" under {join_names(conditions, 6)}" if conditions else ""
    text = (
        f"The errors leave open which trait is the fittest{where}, and the best of several noisy values is "
        "overestimated. So mean fitness is probably too high, and the truth may even lie below its interval."
    )
    if conditions:
        text += " Such a condition's chance of holding growth lowest may be understated."
    return [f"{text} More replicates of the leading traits reduce the lean."]
