"""The result of `uncertainty`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.keys import json_number, labels
from loopforest.queries.tabular import Tables, Tabular, by_trait
from loopforest.queries.uncertainty.draws import (
    Draws,
    measurement,
)
from loopforest.queries.uncertainty.leaning import LEAN
from loopforest.queries.uncertainty.rivals import deciding
from loopforest.storage.sql_text import distinct_names

_USUAL_DRAWS, _FEWEST_DRAWS, _TRAITS_KEPT = 2000, 20, 20
_MOST_BYTES = 2_500_000_000
# A status is a Python string, with its place in a list and in a table.
_BYTES_OF_A_STATUS = 80
_ENDS = ("low", "median", "high")


def share_text(share: float, decimals: int = 1) -> str:
    """Never rounded to all or to none."""
    least = 10.0 ** -(decimals + 2)
    if 0 < share < least or 1 - least < share < 1 - 1e-12:
        return f"<{least:.{decimals}%}" if share < least else f">{1 - least:.{decimals}%}"
    return f"{share:.{decimals}%}"


@dataclass(frozen=True, eq=False)
class Uncertainty(Tabular):
    """`mean_fitness` and `distribution` map `low`, `median` and `high` to a number and to an array by trait.

    `variance_shares` has each measurement's share of the variance of mean fitness, the largest first.
    `leans_high` says that rivals for the lead lift mean fitness, so that the truth may lie below its interval.
    With all conditions, `chance_lowest` has each one's chance of the least mean fitness.
    """

    model: Model = field(repr=False)
    chance_commonest: Doubles = field(repr=False)
    mean_fitness: dict[str, float]
    distribution: dict[str, Doubles] = field(repr=False)
    leans_high: bool
    variance_shares: dict[str, float] = field(repr=False)
    chance_lowest: dict[str, float] | None = field(repr=False)
    draws: int
    invalid: int
    level: float
    seed: int
    notices: tuple[str, ...]
    by_condition: Mapping[str | None, Draws] = field(repr=False)

    @property
    def traits(self) -> tuple[str, ...]:
        return self.model.traits

    @property
    def conditions(self) -> dict[str, dict[str, Any]] | None:
        """For each: the interval of `mean_fitness`, the likeliest `commonest` trait, and its `chance`."""

        def about(own: Draws) -> dict[str, Any]:
            chances = own.chance_commonest()
            ends = {
                key: json_number(float(end)) for key, end in interval(own.mean_fitness[own.valid], self.level).items()
            }
            return {"mean_fitness": ends, "commonest": self.traits[chances.argmax()], "chance": float(chances.max())}

        return {name: about(own) for name, own in self.by_condition.items() if name is not None} or None

    @property
    def summary(self) -> str:
        best, ends, condition = int(self.chance_commonest.argmax()), self.mean_fitness, self.model.current_condition
        text = (
            f"{f'Under {condition}, ' if condition else ''}{self.traits[best]} is the commonest trait in "
            f"{share_text(self.chance_commonest[best])} of {self.draws - self.invalid:,} draws, and in "
            f"{100 * self.level:g}% of them mean fitness is between {ends['low']:.5g} and {ends['high']:.5g}."
        )
        if self.leans_high:
            text += f" {LEAN}"
        if not (chances := self.chance_lowest):
            return text
        first, *rest = sorted(chances, key=lambda name: -chances[name])
        after = "".join(f", and then {name}, in {share_text(chances[name])}" for name in rest[:1] if chances[name])
        lead = f"Of the conditions, {first} most often holds growth lowest, in {share_text(chances[first])} of draws"
        return " ".join(filter(None, [f"{lead}{after}.", self.advice, text]))

    @cached_property
    def advice(self) -> str:
        """What would best settle which condition is lowest, if that is in doubt."""
        if not self.chance_lowest or (found := deciding(self.by_condition)) is None:
            return ""
        under = "" if found[1] is None else f" under {found[1]}"
        return f"To settle that, measure {measurement(self.model, found[0])}{under} again."

    def _tables(self) -> Tables:
        def by_condition() -> pa.Table:
            chances = self.chance_lowest or {}
            return pa.Table.from_pylist(
                [
                    {"condition": name, "chance_lowest": chances[name], **own.pop("mean_fitness"), **own}
                    for name, own in (self.conditions or {}).items()
                ]
            )

        found = {"trait": lambda: by_trait(self.model, chance_commonest=self.chance_commonest, **self.distribution)}
        return found | ({"condition": by_condition} if self.chance_lowest else {})

    def to_dict(self) -> dict[str, Any]:
        rows = zip(*(self.distribution[key].tolist() for key in _ENDS), strict=True)
        plain = ("variance_shares", "chance_lowest", "conditions", "draws", "invalid", "level", "seed", "summary")
        return {
            "chance_commonest": dict(zip(self.traits, self.chance_commonest.tolist(), strict=True)),
            "mean_fitness": self.mean_fitness,
            "leans_high": self.leans_high,
            "distribution": {
                name: dict(zip(_ENDS, row, strict=True)) for name, row in zip(self.traits, rows, strict=True)
            },
            **{key: getattr(self, key) for key in plain},
            "notices": list(self.notices),
        }

    def draws_table(self) -> pa.Table:
        """A row for each draw. Past 256 traits it has the 20 likeliest, and no drawn values."""
        large = len(self.traits) > MAX_TRAITS
        order = np.lexsort((-self.distribution["high"], -self.chance_commonest))
        shown = order[:_TRAITS_KEPT].tolist() if large else list(range(len(self.traits)))
        drawn = [] if large else list(dict.fromkeys(name for own in self.by_condition.values() for name in own.values))
        heads = ["draw", "mean_fitness", "commonest", "status", *(f"drawn_{name}" for name in drawn)]
        heads += [f"distribution_{label}" for label in labels([self.traits[trait] for trait in shown])]
        tables = []
        for condition, own in self.by_condition.items():
            commonest = pa.array(self.traits).take(pa.array(own.distribution.argmax(axis=1), mask=~own.valid))
            values = [own.values.get(name, np.full(self.draws, np.nan)) for name in drawn]
            numbers = [
                pa.array(each, mask=np.isnan(each))
                for each in (own.mean_fitness, *values, *own.distribution[:, shown].T)
            ]
            table = pa.table(
                [np.arange(self.draws), numbers[0], commonest, own.status, *numbers[1:]], distinct_names(heads)
            )
            tables.append(table if condition is None else table.add_column(0, "condition", [[condition] * self.draws]))
        return pa.concat_tables(tables)


def interval(values: Doubles, level: float) -> dict[str, Any]:
    if not len(values):
        return dict.fromkeys(_ENDS, math.nan)
    # Between two draws, frequencies may be many decades apart, so each end is a draw itself.
    ends = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf")
    return dict(zip(_ENDS, ends, strict=True))
