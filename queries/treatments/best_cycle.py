"""Rank all cycles of a model's conditions."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.nonnegative import Digits
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.all_cycles import count_cycles, cycles, log_roots
from loopforest.engine.time.flow import Flow
from loopforest.queries.filters import whole_number
from loopforest.queries.keys import json_number, json_numbers
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.queries.tabular import Tables, Tabular
from loopforest.queries.treatments.cycle import check_cycle_size
from loopforest.queries.treatments.kinds_of_number import first_accurate
from loopforest.queries.treatments.phases import duration_of
from loopforest.storage.progress import track

_MOST_CYCLES, _MOST_WORK, _LONGEST = 2_000_000, 2e11, 40


@dataclass(frozen=True, eq=False)
class BestCycle(Tabular):
    """`ranking` has each `cycle` with its `growth_rate`, the best first. `best_single` is such a row too."""

    model: Model = field(repr=False)
    duration: float
    maximize: bool
    relative_error: float
    notices: tuple[str, ...]
    orders: Index = field(repr=False)
    rates: Doubles = field(repr=False)

    def rows(self, chosen: Any) -> list[dict[str, Any]]:
        names = np.array(self.model.condition_names, dtype=object)[self.orders[chosen]].tolist()
        pairs = zip(names, json_numbers(self.rates[chosen]), strict=True)
        return [{"cycle": own, "growth_rate": rate} for own, rate in pairs]

    @property
    def cycle(self) -> tuple[str, ...]:
        return tuple(self.rows([0])[0]["cycle"])

    @property
    def growth_rate(self) -> float:
        return float(self.rates[0])

    @cached_property
    def ranking(self) -> list[dict[str, Any]]:
        return self.rows(slice(None))

    @property
    def best_single(self) -> dict[str, Any]:
        [row] = self.rows([int((self.orders == self.orders[:, :1]).all(axis=1).argmax())])
        return {"condition": row["cycle"][0], "growth_rate": row["growth_rate"]}

    @property
    def summary(self) -> str:
        single, word = self.best_single, "highest" if self.maximize else "lowest"
        rate = -math.inf if single["growth_rate"] is None else single["growth_rate"]
        if len(set(self.cycle)) == 1:
            return f"No cycle beats {self.cycle[0]} alone, which holds growth {word}, at {rate:.6g}."
        return (
            f"Of {len(self.rates):,} cycles, {' then '.join(self.cycle)} holds growth {word}, at "
            f"{self.growth_rate:.6g}. The best single condition, {single['condition']}, gives {rate:.6g}."
        )

    def _tables(self) -> Tables:
        return {"cycle": lambda: {"cycle": [row["cycle"] for row in self.ranking], "growth_rate": self.rates}}

    def to_dict(self) -> dict[str, Any]:
        shown = ("duration", "best_single", "summary", "relative_error", "ranking")
        best = {"cycle": list(self.cycle), "growth_rate": json_number(self.growth_rate)}
        return best | {key: getattr(self, key) for key in shown} | {"notices": list(self.notices)}


def best_cycle(model: Model, length: int, duration: Rate, maximize: bool, tolerance: float) -> BestCycle:
    check_cycle_size(model)
    names, length = model.condition_names, whole_number(length, "cycle", 1)
    if not names:
        raise QueryError("The model has no conditions to cycle through; add [conditions.NAME] tables, or use --vary.")
    if length > _LONGEST:
        raise QueryError(f"cycle is {length:,}; the search is exhaustive, and takes at most {_LONGEST} phases.")
    count, most = count_cycles(len(names), length), min(_MOST_CYCLES, int(_MOST_WORK / len(model.traits) ** 3))
    if count > most:
        raise QueryError(
            f"{len(names)} conditions make {count:,} cycles of {length}, and on {len(model.traits)} traits at most "
            f"{most:,} are searched. Lower --cycle, or import fewer conditions."
        )
    time, orders = duration_of(duration, "duration", model), cycles(len(names), length)
    models = [model.at(None, name) for name in names]

    def attempt(digits: Digits) -> Rounded:
        matrices = [Flow(own, digits).over(time) for own in models]
        digits.error(max(own.roundings for own in matrices))
        scales = digits.of([own.power * arb(2).log() - own.shift for own in matrices])[orders]
        parts = []
        with track("Ranking cycles", count) as advance:
            for part in log_roots(matrices, orders, digits):
                parts.append(part)
                advance(len(part[0]))
        logs, errors = (np.concatenate(own) for own in zip(*parts, strict=True))
        logs, errors = logs + scales.sum(axis=1), errors + (length + 1) * 2.0**-digits.bits * np.abs(scales).sum(axis=1)
        worst = float((errors / np.abs(logs))[np.isfinite(logs)].max(initial=0)) + 3 * ROUNDING
        return Rounded({"rates": logs.astype(np.float64) / to_float(time * length)}, relative_error=min(worst, 1.0))

    if (found := first_accurate(attempt, tolerance, native_only=True)) is None:
        raise QueryError(
            f"Over a duration of {duration} the traits' numbers span too many orders of magnitude for the search. "
            "Shorten it, or compare a few cycles with `cycle`."
        )
    rates, notices = found.values["rates"], found.notices(tolerance)
    # Where cycles tie, the one with the fewest changes comes first.
    changes = (orders != np.roll(orders, 1, axis=1)).sum(axis=1)
    order = np.lexsort((changes, -rates if maximize else rates))
    tied = np.isclose(rates[order], rates[order[0]], rtol=2 * min(found.relative_error, tolerance), atol=0)
    order[tied] = order[tied][np.argsort(changes[order[tied]], kind="stable")]
    notify(*notices)
    return BestCycle(model, to_float(time), maximize, found.relative_error, tuple(notices), orders[order], rates[order])
