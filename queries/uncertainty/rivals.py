"""Which condition holds growth lowest in each draw, and which measurement that turns on."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.uncertainty.draws import Draws

_BINS = 5
# If one condition wins a larger share of the draws than this, there is nothing left to settle.
_SETTLED = 0.99


class DecidingMeasurement(NamedTuple):
    name: str
    condition: str | None  # None if several conditions share it


def _wins(by_condition: Mapping[str | None, Draws]) -> tuple[Doubles, Mask]:
    """Find which condition is lowest in each draw, and which draws count: those that are valid under all.

    The wins have a row for each condition and a column for each draw that counts. Conditions that tie share a draw.
    """
    mean_fitness = np.stack([draws.mean_fitness for draws in by_condition.values()])
    valid = ~np.isnan(mean_fitness).any(axis=0)
    if not valid.any():
        never_valid = [name for name, draws in by_condition.items() if not draws.valid.any()]
        detail = f", and none under {join_names(never_valid)}" if never_valid else ""
        raise QueryError(f"No draw is valid under all conditions{detail}; check the errors.")
    is_lowest = mean_fitness[:, valid] == mean_fitness[:, valid].min(axis=0)
    return is_lowest / is_lowest.sum(axis=0), np.asarray(valid)


def chance_lowest(by_condition: Mapping[str | None, Draws]) -> dict[str, float]:
    """Find the share of the draws in which each condition has the lowest mean fitness."""
    wins, _ = _wins(by_condition)
    return dict(zip(map(str, by_condition), wins.mean(axis=1).tolist(), strict=True))


def deciding_measurement(by_condition: Mapping[str | None, Draws]) -> DecidingMeasurement | None:
    """Find the measurement whose drawn value says most about whether the favourite condition wins.

    The draws are sorted by a measurement's value into equal bins, and its score is how much the favourite's share of
    wins differs between them. Unlike the responses, this sees a rival trait that leads only in some draws.
    The result is None if chance would explain as much.
    """
    wins, valid = _wins(by_condition)
    favourite_wins = wins[wins.mean(axis=1).argmax()]
    mean, variance = favourite_wins.mean(), favourite_wins.var()
    if mean > _SETTLED or variance == 0 or len(favourite_wins) < _BINS:
        return None
    bins = np.arange(len(favourite_wins)) * _BINS // len(favourite_wins)
    bin_sizes = np.bincount(bins)
    scores = {}
    for condition, draws in by_condition.items():
        for name, values in draws.values.items():
            bin_means = np.bincount(bins, favourite_wins[np.argsort(values[valid])]) / bin_sizes
            scores[DecidingMeasurement(name, condition)] = float(bin_sizes @ (bin_means - mean) ** 2 / variance)
    if not scores:
        return None
    best_score = max(scores.values())
    # For a measurement that does not matter, the score is chi-squared with four degrees of freedom. That passes 20
    # once in 2,000 times, and the second term allows for taking the best of many.
    if best_score < 20 + 2.5 * math.log(len(scores)):
        return None
    best, *tied = (candidate for candidate, score in scores.items() if score == best_score)
    if any(other.name == best.name for other in tied):
        return DecidingMeasurement(best.name, condition=None)
    return best
