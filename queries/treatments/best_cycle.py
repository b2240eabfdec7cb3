"""Rank all cycles of a model's conditions."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from flint import arb, fmpq

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING, Doubles
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.options import Option
from loopforest.engine.serialization import AlreadyJson, Serializable, to_json
from loopforest.engine.time.all_cycles import count_cycles, list_cycles, log_eigenvalues
from loopforest.engine.time.flow import Flow
from loopforest.queries.filters import whole_number
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.queries.tabular import Tables, Tabular
from loopforest.queries.treatments.cycle import check_cycle_size
from loopforest.queries.treatments.phases import read_duration
from loopforest.queries.treatments.rising_precision import first_accurate
from loopforest.storage.progress import track

_MAX_CYCLES = 2_000_000
_MAX_PHASES = 40
# The number of cycles times the cube of the number of traits.
_MAX_WORK = 2e11


@dataclass(frozen=True, eq=False)
class BestCycle(Tabular, Serializable):
    """All cycles of a model's conditions, ranked by their growth rates, as `optimize` gives them with `cycle`.

    A growth rate is the long-run slope of the natural logarithm of the population's size, as in `Cycle`. `to_arrow` and
    `to_pandas` have one table, `by="cycle"`, which is the ranking.

    Attributes
    ----------
    summary : str
        The answer in words.
    cycle : tuple of str
        The conditions of the best cycle, in order. Of cycles that tie, it is the one with the fewest changes.
    growth_rate : float
        Its growth rate, per unit of time.
    ranking : list of dict
        Every `cycle` with its `growth_rate`, the best first.
    best_single : dict
        The best `condition` to hold for ever, with its `growth_rate`.
    duration : float
        How long each phase lasts.
    relative_error : float
        A bound on the rounding error of every growth rate, as a share of its size.
    notices : tuple of str
        What to know before relying on the answer.

    Examples
    --------
    The best cycle of three phases gives more time to the weaker drug, B:

    >>> import loopforest as lf
    >>> growth = {"resists_A": "1 - b", "resists_B": "1 - a"}
    >>> mutations = [("resists_A", "resists_B", 1e-3), ("resists_B", "resists_A", 1e-3)]
    >>> drugs = {"A": {"a": 1.5}, "B": {"b": 1.2}}
    >>> model = lf.Model(growth, mutations, {"a": 0, "b": 0}, drugs)
    >>> best = lf.optimize(model, cycle=3, duration=2)
    >>> for row in best.ranking:
    ...     print(*row["cycle"], round(row["growth_rate"], 3))
    A B B 0.499
    A A B 0.599
    A A A 0.999
    B B B 0.999
    """

    model: Model = field(repr=False)
    duration: float
    maximize: bool
    relative_error: float
    notices: tuple[str, ...]
    orders: Index = field(repr=False)
    rates: Doubles = field(repr=False)

    _json_keys = ("cycle", "growth_rate", "duration", "best_single", "summary", "relative_error", "ranking", "notices")

    def rows(self, chosen: slice | list[int]) -> list[dict[str, Any]]:
        """Give some rows of `ranking`, without making the others."""
        cycles = np.array(self.model.condition_names, dtype=object)[self.orders[chosen]].tolist()
        pairs = zip(cycles, to_json(self.rates[chosen]), strict=True)
        return [{"cycle": cycle, "growth_rate": rate} for cycle, rate in pairs]

    @property
    def cycle(self) -> tuple[str, ...]:
        """The conditions of the best cycle, in order."""
        return tuple(self.rows([0])[0]["cycle"])

    @property
    def growth_rate(self) -> float:
        """The long-run growth rate under the best cycle."""
        return float(self.rates[0])

    @cached_property
    def ranking(self) -> list[dict[str, Any]]:
        """Every `cycle` with its `growth_rate`, the best first."""
        return self.rows(slice(None))

    @property
    def best_single(self) -> dict[str, Any]:
        """The best `condition` to hold for ever, with its `growth_rate`."""
        has_one_condition = (self.orders == self.orders[:, :1]).all(axis=1)
        [row] = self.rows([int(has_one_condition.argmax())])
        return {"condition": row["cycle"][0], "growth_rate": row["growth_rate"]}

    @property
    def summary(self) -> str:
        """The answer in words."""
        single = self.best_single
        single_rate = -math.inf if single["growth_rate"] is None else single["growth_rate"]
        extreme = "highest" if self.maximize else "lowest"
        name, length = self.cycle[0], len(self.cycle)
        if length == 1:
            return f"Of the single conditions, {name} holds growth {extreme}, at {single_rate:.6g}."
        if len(set(self.cycle)) == 1:
            return (
                f"No cycle of {length} phases, each lasting {self.duration:g}, beats {name} alone, "
                f"which holds growth {extreme}, at {single_rate:.6g}."
            )
        return (
            f"Of {len(self.rates):,} cycles, {' then '.join(self.cycle)} holds growth {extreme}, at "
            f"{self.growth_rate:.6g}. The best single condition, {single['condition']}, gives {single_rate:.6g}."
        )

    def _tables(self) -> Tables:
        return {"cycle": lambda: {"cycle": [row["cycle"] for row in self.ranking], "growth_rate": self.rates}}

    def _json_overrides(self) -> Mapping[str, object]:
        return {"ranking": AlreadyJson(self.ranking)}


def best_cycle(model: Model, *, length: int, duration: Rate, maximize: bool, tolerance: float) -> BestCycle:
    """Rank every cycle of `length` conditions, each of which lasts for the duration."""
    check_cycle_size(model)
    length = whole_number(length, "cycle", 1)
    _check_search_size(model, length)
    exact_duration = read_duration(duration, "duration", model)
    cycles = list_cycles(len(model.condition_names), length)
    environments = [model.at(None, name) for name in model.condition_names]
    attempt = partial(_growth_rates, environments, cycles, exact_duration)
    rounded = first_accurate(attempt, tolerance, native_only=True)
    if rounded is None:
        raise QueryError(
            f"Over a duration of {duration} the traits' numbers span too many orders of magnitude for the search. "
            "Shorten it, or compare a few cycles with `cycle`."
        )
    rates = rounded.values["rates"]
    order = _best_first(cycles, rates, maximize=maximize, error=min(rounded.relative_error, tolerance))
    notices = rounded.notices(tolerance)
    notify(*notices)
    return BestCycle(
        model=model,
        duration=to_float(exact_duration),
        maximize=maximize,
        relative_error=rounded.relative_error,
        notices=tuple(notices),
        orders=cycles[order],
        rates=rates[order],
    )


def _check_search_size(model: Model, length: int) -> None:
    conditions, traits = len(model.condition_names), len(model.traits)
    if conditions == 0:
        raise QueryError(
            f"The model has no conditions to cycle through; add [conditions.NAME] tables, or use {Option('vary')}."
        )
    if length > _MAX_PHASES:
        raise QueryError(f"cycle is {length:,}; the search is exhaustive, and takes at most {_MAX_PHASES} phases.")
    count = count_cycles(conditions, length)
    most = min(_MAX_CYCLES, int(_MAX_WORK / traits**3))
    if count > most:
        raise QueryError(
            f"{conditions} conditions make {count:,} cycles of {length}, and on {traits} traits at most "
            f"{most:,} are searched. Lower {Option('cycle')}, or import fewer conditions."
        )


def _growth_rates(
    environments: Sequence[Model], cycles: Index, duration: fmpq, arithmetic: NonnegativeArithmetic
) -> Rounded:
    """Find the growth rate of each cycle, in one kind of number."""
    length = cycles.shape[1]
    matrices = [Flow(environment, arithmetic).propagator(duration) for environment in environments]
    arithmetic.check_roundings(max(matrix.roundings for matrix in matrices))
    log_scales = arithmetic.convert([matrix.power * arb(2).log() - matrix.shift for matrix in matrices])[cycles]
    log_batches, error_batches = [], []
    with track("Ranking cycles", len(cycles)) as advance:
        for logarithms, errors in log_eigenvalues(matrices, cycles, arithmetic):
            log_batches.append(logarithms)
            error_batches.append(errors)
            advance(len(logarithms))
    log_growth = np.concatenate(log_batches) + log_scales.sum(axis=1)
    scale_errors = (length + 1) * 2.0**-arithmetic.bits * np.abs(log_scales).sum(axis=1)
    relative_errors = (np.concatenate(error_batches) + scale_errors) / np.abs(log_growth)
    worst_error = float(relative_errors[np.isfinite(log_growth)].max(initial=0)) + 3 * ROUNDING
    rates = log_growth.astype(np.float64) / to_float(duration * length)
    return Rounded({"rates": rates}, relative_error=min(worst_error, 1.0))


def _best_first(cycles: Index, rates: Doubles, *, maximize: bool, error: float) -> Index:
    """Sort the cycles. Of those that tie with the best within the error, the one with the fewest changes leads."""
    changes = (cycles != np.roll(cycles, 1, axis=1)).sum(axis=1)
    order = np.lexsort((changes, -rates if maximize else rates))
    is_tied = np.isclose(rates[order], rates[order[0]], rtol=2 * error, atol=0)
    tied = order[is_tied]
    order[is_tied] = tied[np.argsort(changes[tied], kind="stable")]
    return order
