"""For how many cycles a lead is sure to last.

A cycle's matrix C has no negative entry. So if C x ≤ h x in every trait, then m cycles later no number is more than
h^m times what it was, at any moment of the cycle. Likewise, if y ≤ x and C y ≥ l y, none is less than l^m times what
y gives. A lead by a factor F therefore lasts while (h / l)^m < F.

For y we try x itself, and x without its rarest traits, which may be dying out at a steady rate.
"""

import math

import numpy as np

from loopforest.engine.numbers.nonnegative import ScaledArray
from loopforest.engine.time.timeline import Timeline

# The traits that are left out of y add at most this share to the leader's number.
_LEFT_OUT = 1e-12


def cycles_with_same_lead(timeline: Timeline, state: ScaledArray, least_lead: float) -> int:
    """Count the further cycles that cannot change the leader.

    They follow the cycle that begins with `state`, throughout which the leader was ahead by the factor `least_lead`.
    """
    arithmetic, numbers = timeline.arithmetic, state.values[:, 0]
    shares = arithmetic.shares(state)
    is_common = shares > _LEFT_OUT * math.exp(-timeline.catch_up(timeline.period)) / len(shares) ** 2
    is_present = numbers > 0
    x_and_y = arithmetic.zeros(len(numbers), 2)
    x_and_y[:, 0] = numbers
    x_and_y[is_common, 1] = numbers[is_common]
    later = timeline.carry_cycles(ScaledArray(x_and_y), 1)
    has_new_trait = (later.values[~is_present, 0] > 0).any()
    if has_new_trait or not later.values.sum() > 0:
        return 0
    factors = later.values[is_present] / numbers[is_present, None]
    factors = (factors / factors.max()).astype(np.float64)
    highest = factors[:, 0].max()
    lowest = max(factors[:, 0].min(), factors[is_common[is_present], 1].min())
    if not lowest > 0:
        return 0
    rounding = 4 * later.roundings * 2.0 ** -min(arithmetic.bits, 100) + 1e-15
    loss_a_cycle = math.log(highest / lowest) + rounding
    return max(0, math.floor((math.log(least_lead) - 2 * _LEFT_OUT) / loss_a_cycle))
