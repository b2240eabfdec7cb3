"""The result of `uncertainty`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import join_names
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.serialization import Labelled, Serializable, to_json
from loopforest.queries.keys import column_labels
from loopforest.queries.sweeps.arrow_rows import nullable_doubles
from loopforest.queries.tabular import Tables, Tabular, by_trait
from loopforest.queries.uncertainty.draws import (
    Draws,
    describe_measurement,
)
from loopforest.queries.uncertainty.leaning import LEANS_HIGH_SENTENCE
from loopforest.queries.uncertainty.rivals import deciding_measurement
from loopforest.storage.sql_text import distinct_names

_TRAITS_KEPT_OF_A_LARGE_MODEL = 20
_ENDS = ("low", "median", "high")
_DIGITS_OF_AN_INTERVAL = range(5, 10)


def share_text(share: float, decimals: int = 1) -> str:
    """Write a share as a percentage, which is never rounded to all or to none."""
    least = 10.0 ** -(decimals + 2)
    if 0 < share < least:
        return f"<{least:.{decimals}%}"
    # Shares of tied draws may add up to a rounding less than 1.
    if 1 - least < share < 1 - 1e-12:
        return f">{1 - least:.{decimals}%}"
    return f"{share:.{decimals}%}"


@dataclass(frozen=True, eq=False)
class Uncertainty(Tabular, Serializable):
    """How the steady state varies over draws from the errors of the measurements, as `uncertainty` gives it.

    Only `chance_lowest` and `conditions` compare conditions. The other numbers are for the model as it was given.
    `to_arrow` and `to_pandas` take `by="trait"` (the default), and after `all_conditions=True` also `by="condition"`.

    Attributes
    ----------
    summary : str
        The main findings in words.
    chance_commonest : ndarray, shape (traits,)
        For each of the model's traits, the share of the valid draws in which it is the commonest.
    mean_fitness : dict of str to float
        The `low` end, the `median` and the `high` end of the interval of mean fitness.
    distribution : dict of str to ndarray
        The same three for the frequencies, each with the shape (traits,).
    leans_high : bool
        True if several traits could be the fittest. The best of several noisy values is too high on average, so the
        true mean fitness may then lie below its interval.
    variance_shares : dict of str to float
        Each measurement's share of the variance of mean fitness, to first order, with the largest first. Measuring that
        one again narrows the interval most.
    chance_lowest : dict of str to float, or None
        With `all_conditions`, each condition's chance of having the lowest mean fitness.
    conditions : dict of str to dict, or None
        With `all_conditions`, each condition's interval of `mean_fitness`, the trait that is most often the
        `commonest`, and the `chance` of that.
    draws : int
        How many draws were made.
    invalid : int
        How many of them were left out, as for a negative mutation rate.
    level : float
        The share of the valid draws that an interval holds.
    seed : int
        The seed of the draws.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    Mean fitness hangs on the growth of the wild type, even though that of the mutant is less well known:

    >>> import loopforest as lf
    >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
    >>> result = lf.uncertainty(model, errors={"wild": 0.01, "mutant": 0.02})
    >>> round(result.mean_fitness["low"], 2), round(result.mean_fitness["high"], 2)
    (0.98, 1.02)
    >>> {name: round(share, 3) for name, share in result.variance_shares.items()}
    {'wild': 1.0, 'mutant': 0.0}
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

    _json_keys = (
        "chance_commonest",
        "mean_fitness",
        "leans_high",
        "distribution",
        "variance_shares",
        "chance_lowest",
        "conditions",
        "draws",
        "invalid",
        "level",
        "seed",
        "summary",
        "notices",
    )

    def _json_overrides(self) -> Mapping[str, object]:
        intervals = zip(*(self.distribution[end].tolist() for end in _ENDS), strict=True)
        return {
            "chance_commonest": Labelled(self.traits, self.chance_commonest),
            "distribution": {
                trait: dict(zip(_ENDS, ends, strict=True)) for trait, ends in zip(self.traits, intervals, strict=True)
            },
        }

    @property
    def traits(self) -> tuple[str, ...]:
        """The names that the arrays follow."""
        return self.model.traits

    @property
    def conditions(self) -> dict[str, dict[str, Any]] | None:
        """For each condition: the interval of `mean_fitness`, the likeliest `commonest` trait, and its `chance`."""
        conditions = {}
        for name, draws in self.by_condition.items():
            if name is None:
                continue
            chances = draws.chance_commonest()
            conditions[name] = {
                "mean_fitness": to_json(interval(draws.mean_fitness[draws.valid], self.level)),
                "commonest": self.traits[chances.argmax()],
                "chance": float(chances.max()),
            }
        return conditions or None

    @property
    def summary(self) -> str:
        """The main findings, in a few sentences."""
        sentences = []
        if self.chance_lowest:
            sentences.append(_lowest_condition_sentence(self.chance_lowest))
        if self.advice:
            sentences.append(self.advice)
        sentences.append(self._commonest_trait_sentence())
        if self.leans_high:
            sentences.append(LEANS_HIGH_SENTENCE)
        return " ".join(sentences)

    def _commonest_trait_sentence(self) -> str:
        likeliest = int(self.chance_commonest.argmax())
        condition = self.model.current_condition
        opening = f"Under {condition}, " if condition else ""
        return (
            f"{opening}{self.traits[likeliest]} is the commonest trait in "
            f"{share_text(self.chance_commonest[likeliest])} of {self.draws - self.invalid:,} draws, and in "
            f"{100 * self.level:g}% of them mean fitness is {self._mean_fitness_text()}."
        )

    def _mean_fitness_text(self) -> str:
        """Give the interval with enough digits to tell its ends apart."""
        for digits in _DIGITS_OF_AN_INTERVAL:
            low, high = (f"{self.mean_fitness[end]:.{digits}g}" for end in ("low", "high"))
            if low != high:
                return f"between {low} and {high}"
        return f"{self.mean_fitness['median']:.{_DIGITS_OF_AN_INTERVAL[0]}g}, with hardly any spread"

    @cached_property
    def advice(self) -> str:
        """What would best settle which condition is lowest, if that is in doubt."""
        if not self.chance_lowest:
            return ""
        deciding = deciding_measurement(self.by_condition)
        if deciding is None:
            return ""
        under = "" if deciding.condition is None else f" under {deciding.condition}"
        return f"To settle that, measure {describe_measurement(self.model, deciding.name)}{under} again."

    def _tables(self) -> Tables:
        tables = {"trait": self._trait_table}
        if self.chance_lowest:
            tables["condition"] = self._condition_table
        return tables

    def _trait_table(self) -> pa.Table:
        return pa.table(by_trait(self.model, chance_commonest=self.chance_commonest, **self.distribution))

    def _condition_table(self) -> pa.Table:
        assert self.chance_lowest is not None
        rows = [
            {
                "condition": name,
                "chance_lowest": self.chance_lowest[name],
                **findings["mean_fitness"],
                "commonest": findings["commonest"],
                "chance": findings["chance"],
            }
            for name, findings in (self.conditions or {}).items()
        ]
        return pa.Table.from_pylist(rows)

    def draws_table(self) -> pa.Table:
        """Give a table with a row for each draw, to work out other statistics from.

        This is what `loopforest uncertainty -o` writes. With `all_conditions`, each draw has a row for each condition.

        Returns
        -------
        pyarrow.Table
            The columns are `draw`, `mean_fitness`, `commonest`, `status`, `drawn_<name>` for each measurement, and
            `distribution_<trait>`. With `all_conditions`, `condition` comes first. Past 256 traits the table has no
            drawn values, and only the 20 traits that are likeliest to be the commonest.

        Examples
        --------
        The chance that the mutant makes up more than 1% of the population is about one half:

        >>> import loopforest as lf
        >>> mutations = [("wild", "mutant", 1e-3), ("mutant", "wild", 1e-3)]
        >>> model = lf.Model({"wild": 1.0, "mutant": 0.9}, mutations)
        >>> table = lf.uncertainty(model, errors={"mutant": 0.02}).draws_table()
        >>> print(f"{(table['distribution_mutant'].to_numpy() > 0.01).mean():.1f}")
        0.5
        """
        if len(self.traits) > MAX_TRAITS:
            traits = likeliest_traits(self, _TRAITS_KEPT_OF_A_LARGE_MODEL)
            measurements = []
        else:
            traits = list(range(len(self.traits)))
            measurements = list(dict.fromkeys(name for draws in self.by_condition.values() for name in draws.values))
        headings = ["draw", "mean_fitness", "commonest", "status"]
        headings += [f"drawn_{name}" for name in measurements]
        headings += [f"distribution_{label}" for label in column_labels([self.traits[trait] for trait in traits])]

        tables = []
        for condition, draws in self.by_condition.items():
            commonest = pa.array(self.traits).take(pa.array(draws.distribution.argmax(axis=1), mask=~draws.valid))
            columns = [np.arange(self.draws), nullable_doubles(draws.mean_fitness), commonest, draws.status]
            columns += [nullable_doubles(draws.values.get(name, np.full(self.draws, np.nan))) for name in measurements]
            columns += [nullable_doubles(frequencies) for frequencies in draws.distribution[:, traits].T]
            table = pa.table(columns, distinct_names(headings))
            if condition is not None:
                table = table.add_column(0, "condition", [[condition] * self.draws])
            tables.append(table)
        return pa.concat_tables(tables)


def likeliest_traits(result: Uncertainty, count: int) -> list[int]:
    """Rank the traits by their chance of being commonest, and then by how frequent they may be."""
    order = np.lexsort((-result.distribution["high"], -result.chance_commonest))
    return list(order[:count].tolist())


def _lowest_condition_sentence(chances: dict[str, float]) -> str:
    first, *others = sorted(chances, key=lambda name: -chances[name])
    tied = [name for name in others if chances[name] == chances[first]]
    if tied:
        return (
            f"Of the conditions, {join_names([first, *tied], 6)} hold growth lowest equally often, "
            f"each with a chance of {share_text(chances[first])}."
        )
    text = f"Of the conditions, {first} most often holds growth lowest, in {share_text(chances[first])} of draws"
    if others and chances[others[0]] > 0:
        text += f", and then {others[0]}, in {share_text(chances[others[0]])}"
    return f"{text}."


def interval(values: Doubles, level: float) -> dict[str, Any]:
    """Find the median of the draws (the rows), and the ends between which the share `level` of them lies."""
    if not len(values):
        return dict.fromkeys(_ENDS, math.nan)
    # Between two draws, frequencies may be many decades apart, so each end is a draw itself.
    ends = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf")
    return dict(zip(_ENDS, ends, strict=True))
