"""Which condition holds growth lowest in each draw, and which measurement that turns on."""

import math
from collections.abc import Mapping

import numpy as np

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.queries.uncertainty.draws import Draws

_BINS = 5
_SETTLED = 0.99


def _wins(by_condition: Mapping[str | None, Draws]) -> tuple[Doubles, Mask]:
    """A row a condition, over the draws that are valid under all. Those that tie share a draw."""
    fitness = np.stack([own.mean_fitness for own in by_condition.values()])
    if not (valid := ~np.isnan(fitness).any(axis=0)).any():
        never = [name for name, own in by_condition.items() if not own.valid.any()]
        worst = f", and none under {join_names(never)}" * bool(never)
        raise QueryError(f"No draw is valid under all conditions{worst}; check the errors.")
    lowest = fitness[:, valid] == fitness[:, valid].min(axis=0)
    return lowest / lowest.sum(axis=0), np.asarray(valid)


def chance_lowest(by_condition: Mapping[str | None, Draws]) -> dict[str, float]:
    return dict(zip(map(str, by_condition), _wins(by_condition)[0].mean(axis=1).tolist(), strict=True))


def deciding(by_condition: Mapping[str | None, Draws]) -> tuple[str, str | None] | None:
    """The measurement whose drawn value says most about whether the favourite wins, and its condition if it has one.

    Unlike the responses, this sees a rival trait that leads only in some draws. None if chance would explain as much.
    """
    wins, valid = _wins(by_condition)
    won = wins[wins.mean(axis=1).argmax()]
    if won.mean() > _SETTLED or not won.var() or len(won) < _BINS:
        return None
    bins = np.arange(len(won)) * _BINS // len(won)
    sizes, scores = np.bincount(bins), {}
    for condition, own in by_condition.items():
        for name, values in own.values.items():
            means = np.bincount(bins, won[np.argsort(values[valid])]) / sizes
            scores[name, condition] = float(sizes @ (means - won.mean()) ** 2 / won.var())
    # For a measurement that does not matter, the score is chi-squared with four degrees of freedom.
    if not scores or (best := max(scores.values())) < 20 + 2.5 * math.log(len(scores)):
        return None
    (name, condition), *same = (key for key, score in scores.items() if score == best)
    return name, None if any(other == name for other, _ in same) else condition
