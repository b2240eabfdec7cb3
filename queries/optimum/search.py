"""The search for the parameters with the least, or the most, mean fitness.

1. Draw random starts within the bounds, and move each inside the constraints (`region.py`).
2. Descend from each to a local optimum (`descent.py`), and keep the best.
3. Look around that one. Try each parameter in every decade of its range, since all starts may have lain on a plateau.
   Descend again from a nudge in each, which leaves a saddle and ends elsewhere in a level valley.
4. Judge the answer where it lies: whether its slopes balance (`objective.py`), which walls it touches, which starts did
   as well, and which parameters can move at no cost.

Only points that keep the constraints, to the rounding of the parameters, are ever compared. The search is local, so it
can miss an optimum that none of these steps comes near.
"""

from dataclasses import dataclass

import numpy as np

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.numbers.balls import Doubles
from loopforest.queries.optimum.descent import descend
from loopforest.queries.optimum.objective import AIM, PROMISE, Objective, Sample
from loopforest.queries.optimum.region import Region
from loopforest.storage.progress import track

_TRIES_PER_START, _MAX_FUTILE_TRIES = 20, 160
_DECADES = 12
_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best point. It is `confirmed` if its slopes balance."""

    point: Doubles
    confirmed: bool
    binding: list[str]
    flat: list[str]
    starts: int
    agreed: int


def search(objective: Objective, starts: int, seed: int) -> Outcome:
    # Slopes overflow and vanish far from the optimum, and each step checks for that where it matters.
    with np.errstate(all="ignore"):
        ends = []
        samples = _random_starts(objective, starts, seed)
        with track("Optimizing", len(samples)) as advance:
            for sample in samples:
                ends.append(descend(objective, sample))
                advance(1)
        best = _best_end(objective, ends)
        further_ends = [descend(objective, sample) for sample in _second_starts(objective, best)]
        best = _snap_to_bounds(objective, _best_end(objective, [best, *further_ends]))
        confirmed = _is_confirmed(objective, best)
        walls = objective.region.reached_walls(best.point, 100 * AIM)
        return Outcome(
            point=best.point,
            confirmed=confirmed,
            binding=list(dict.fromkeys(wall.text for wall in walls)),
            flat=_flat_parameters(objective, best, [*ends, *further_ends]) if confirmed else [],
            starts=len(ends),
            agreed=sum(_agrees(objective, end, best) for end in ends),
        )


def _random_starts(objective: Objective, count: int, seed: int) -> list[Sample]:
    region, random = objective.region, np.random.default_rng(seed)
    samples: list[Sample] = []
    failed = False
    for number in range(max(count * _TRIES_PER_START, _MAX_FUTILE_TRIES)):
        point = region.spread(random.random(len(region.names)))
        if failed and number % 2 == 1:
            # Under generous bounds, all that is valid may lie many decades nearer to zero.
            decades = _DECADES + np.log10(np.abs(point).clip(min=1))
            point = region.clip(point * 10 ** -random.uniform(0, decades))
        sample = _sample_near(objective, point)
        failed = sample is None
        if sample is not None:
            samples.append(sample)
        if len(samples) == count or (not samples and number >= _MAX_FUTILE_TRIES):
            break
    if samples:
        return samples
    if objective.fault:
        raise QueryError(f"No point within the bounds gives a valid model. One of them: {objective.fault}")
    texts = join_names(constraint.text for constraint in region.constraints)
    raise QueryError(f"No point within the bounds was found that keeps {texts}. Widen the bounds, or loosen that.")


def _sample_near(objective: Objective, point: Doubles) -> Sample | None:
    region = objective.region
    for units in (region.sizes(point), region.widths):
        inside = region.move_inside(point, units)
        if inside is not None:
            return objective.at(inside)
    return None


def _second_starts(objective: Objective, best: Sample) -> list[Sample]:
    """A nudge of each parameter, and the best of its decades if that beats `best`."""
    region = objective.region
    samples = []
    for step in np.diag(10 * _NUDGE * _spans(region, best.point)):
        point = best.point + step if (best.point + step <= region.high).all() else best.point - step
        sample = _sample_near(objective, region.clip(point))
        if sample is not None:
            samples.append(sample)
    scanned = (objective.inside(point) for point in _decades(region, best.point))
    better = [sample for sample in scanned if sample is not None and not objective.does_as_well(best, sample)]
    if better:
        samples.append(min(better, key=lambda sample: sample.value))
    return samples


def _spans(region: Region, point: Doubles) -> Doubles:
    """What a move of each parameter is compared with: its size, or its range if that is less.

    A parameter at zero has no size, so it borrows the largest share of its range that any other takes up.
    """
    spans = region.margins(point, 1)
    borrowed = (spans / region.widths).max() * region.widths
    at_zero = (spans < AIM * borrowed) & (region.low <= 0) & (region.high >= 0)
    return np.where(at_zero, _NUDGE * borrowed, spans)


def _decades(region: Region, centre: Doubles) -> list[Doubles]:
    """Points that differ from `centre` in one parameter, which runs from each of its bounds towards zero."""
    points = []
    for axis, bounds in enumerate(zip(region.low, region.high, strict=True)):
        for value in np.unique(np.outer(bounds, np.logspace(0, -_DECADES, _DECADES + 1)).clip(*bounds)):
            point = centre.copy()
            point[axis] = value
            points.append(point)
    return points


def _is_confirmed(objective: Objective, sample: Sample) -> bool:
    return objective.is_stationary(sample, AIM) or objective.is_stationary(sample, PROMISE, diagonals=True)


def _best_end(objective: Objective, ends: list[Sample]) -> Sample:
    """Of the ends that tie for the lowest value, one whose slopes balance comes first."""
    lowest = min(ends, key=lambda end: end.value)
    tied = [end for end in ends if end.value - lowest.value <= end.error + lowest.error]
    return next((end for end in tied if objective.is_stationary(end, AIM)), lowest)


def _snap_to_bounds(objective: Objective, best: Sample) -> Sample:
    """A parameter that has all but reached a bound is put on it, so that no dose reads as 0 and not as 1e-30."""
    region, point = objective.region, best.point
    for bound in (region.low, region.high):
        point = np.where(np.abs(point - bound) <= region.margins(point, AIM), bound, point)
    on_bounds = objective.inside(point)
    return on_bounds if on_bounds is not None and objective.does_as_well(on_bounds, best) else best


def _agrees(objective: Objective, end: Sample, best: Sample) -> bool:
    same_place = (np.abs(end.point - best.point) <= objective.region.margins(best.point, PROMISE)).all()
    return bool(same_place) or objective.does_as_well(end, best)


def _flat_parameters(objective: Objective, best: Sample, ends: list[Sample]) -> list[str]:
    """The parameters that differ in another optimum that is as good, or whose nudge changes no digit of the value."""
    region = objective.region
    least_moves = _NUDGE * _spans(region, best.point)
    is_flat = np.zeros(len(best.point), dtype=bool)
    for end in ends:
        moved = np.abs(end.point - best.point) > least_moves
        if moved.any() and objective.does_as_well(end, best) and _is_confirmed(objective, end):
            is_flat |= moved
    nudges = _NUDGE * np.where(region.log, 10 * best.point, region.widths)
    for axis, step in enumerate(np.diag(nudges)):
        for nudged in (objective.inside(best.point - step), objective.inside(best.point + step)):
            if nudged is not None and nudged.value == best.value:
                is_flat[axis] = True
    return [name for name, flat in zip(region.names, is_flat, strict=True) if flat]
