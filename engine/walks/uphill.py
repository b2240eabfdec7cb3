"""All adaptive walks from a start, by a rule that takes only steps to fitter traits.

For an edge with the rate M and the gain in growth s > 0, a step has the rate M·s by the rule `proportional`, and M by
`equal`. By `greedy` it has the rate M if no neighbour is fitter than its target. `uphill_chain.py` has the method.
"""

import math
from functools import partial

import numpy as np

from loopforest.engine.errors import join_names
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.wide import Wide, times_power_of_two
from loopforest.engine.options import Option
from loopforest.engine.walks.outcome import WalkOutcome
from loopforest.engine.walks.uphill_chain import StepChances, Tick, UphillChain, no_tick
from loopforest.engine.walks.uphill_numbers import Numbers
from loopforest.engine.walks.uphill_paths import Pathway, count_paths, likeliest_paths

_MAX_PLATEAUS_NAMED = 5


def uphill_walk(
    model: Model,
    *,
    rule: str,
    start: Wide,
    targets: Mask | None,
    max_steps: int | None,
    top: int,
    tolerance: float,
    tick: Tick = no_tick,
) -> WalkOutcome:
    """Follow all walks until they reach a target, have no step, or have taken `max_steps`.

    The error bound allows for two roundings in each share of `start`.
    """
    chain = UphillChain(model, rule, stops=targets)
    starts = np.flatnonzero(start.mantissas)

    def attempt(chances: StepChances) -> WalkOutcome:
        arithmetic = chances.arithmetic
        shares = arithmetic.of_wide(start)
        passage = chain.passage(chances, shares, max_steps, tick)
        ends = arithmetic.to_wide(passage.ends)
        notices = _plateau_notices(chain, ends)
        pathways: tuple[Pathway, ...] = ()
        can_rank = passage.movers_by_time is not None or not chain.cuts_short(max_steps)
        if can_rank:
            pathways = likeliest_paths(chain, chances, shares, targets, passage.movers_by_time, top)
        elif top:
            notices.append(
                f"No paths are listed, because the walks are too many to rank when they stop after {max_steps:,} "
                f"steps. Lower {Option('steps')}, or leave it out."
            )
        return WalkOutcome(
            ends=ends,
            visits=arithmetic.to_wide(passage.ends + passage.departures),
            endless=np.zeros(chain.n, dtype=bool),
            never=Wide.of(np.zeros(1)),
            mean_steps=_total(arithmetic.to_wide(passage.departures)),
            mean_time=None,
            is_end=chain.is_end,
            pathways=pathways,
            pathways_proven=can_rank,
            accessible_paths=count_paths(chain, int(starts[0]), targets, max_steps) if len(starts) == 1 else None,
            long_run=None,
            relative_error=chances.relative_error,
            flows=partial(_flows, chain, chances, passage.departures),
            notices=tuple(notices),
        )

    return chain.with_chances(attempt, tolerance)


def _total(values: Wide) -> Wide:
    """Add numbers that are not negative, with one rounding."""
    largest = values.exponents.max()
    terms = times_power_of_two(values.mantissas, values.exponents - largest)
    return Wide.of(np.array([math.fsum(terms[terms > 0].tolist())]), largest)


def _flows(chain: UphillChain, chances: StepChances, departures: Numbers) -> Doubles:
    """Give the chance that a walk takes each edge of the model. One below the range of doubles becomes 0."""
    flows = np.zeros(len(chain.model.edges))
    with chances.arithmetic.in_use(), np.errstate(under="ignore"):
        for block in chain.blocks:
            flows[chain.edges[block]] = chances.values[block] * departures.take(chain.sources[block])
    flows[flows < np.finfo(np.float64).smallest_normal] = 0
    return flows


def _plateau_notices(chain: UphillChain, ends: Wide) -> list[str]:
    """Name the ends that walks reach and that have a neighbour of equal growth, the likeliest first."""
    plateaus = np.flatnonzero(chain.is_end & chain.has_equal_neighbour & (ends.mantissas > 0))
    if not len(plateaus):
        return []
    plateaus = plateaus[np.argsort(-ends[plateaus].log10(), kind="stable")]
    names = join_names((chain.model.traits[trait] for trait in plateaus.tolist()), _MAX_PLATEAUS_NAMED)
    if len(plateaus) == 1:
        finding = f"Walks end at {names}, which has a neighbour of equal growth."
    else:
        finding = f"Walks end at {len(plateaus):,} traits that have a neighbour of equal growth: {names}."
    return [
        f"{finding} An uphill walk takes no step between equals, so it stops on a plateau, and each trait there counts "
        "as a peak of its own."
    ]
