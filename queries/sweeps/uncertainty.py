"""`uncertainty`: how sure the answer is, given the errors of the measurements."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from loopforest.engine.errors import LoopforestError, QueryError, notify, quietly
from loopforest.engine.models.checks import mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.keys import json_number, labels
from loopforest.queries.question import TOLERANCE, Form, Method, SolverOptions, make_question
from loopforest.queries.sweeps.draws import (
    ConditionDeviations,
    Draws,
    deviations,
    measurement,
    solved,
    uncertain,
    with_handles,
)
from loopforest.queries.sweeps.error_notices import thin_errors, unused_errors
from loopforest.queries.sweeps.leaning import LEAN, lean_notices, leans_high
from loopforest.queries.sweeps.point_solver import OK
from loopforest.queries.sweeps.rivals import chance_lowest, deciding
from loopforest.queries.tabular import Tables, Tabular, by_trait
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track, track_share
from loopforest.storage.sql_text import distinct_names
from loopforest.storage.text import PathLike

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
                key: json_number(float(end)) for key, end in _interval(own.mean_fitness[own.valid], self.level).items()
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


@track_share("Drawing from the errors")
def uncertainty(
    model: ModelLike,
    filter: Filter | None = None,
    *,
    errors: Mapping[str, Any] | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    all_conditions: bool = False,
    parameters: Mapping[str, Rate] | None = None,
    method: Method = "auto",
    catalog: PathLike | None = None,
    anchor: str | None = None,
    form: Form = "anchored",
    mean_fitness: Rate | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
    client: Client | None = None,
) -> Uncertainty:
    """Draw each measured value from its error, independently, and solve every draw as a sweep does.

    `errors` adds standard errors of parameters or of traits' growth rates. They and `parameters` hold under every
    condition. By default there are 2,000 `draws`, and fewer of a large model.
    """
    options, whole = SolverOptions.among(locals()), as_model(model)
    loaded = whole.at(mapping(parameters, "parameters")).with_errors(errors)
    question = make_question(loaded, filter, options, sparse=True)
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise QueryError(f"level is {level!r}; give a share between 0 and 1, such as 0.95.")
    if all_conditions and not loaded.condition_names:
        raise QueryError("The model has no conditions to compare; leave out --all-conditions.")
    names = loaded.condition_names if all_conditions else []
    models = {name: whole.at(parameters, name).with_errors(errors) for name in names}
    notices = [*question.selection.notices, *unused_errors([loaded, *models.values()])]
    notices += thin_errors(models or {loaded.current_condition: loaded})
    count = _usual_draws(loaded) if draws is None else whole_number(draws, "draws", 1)
    if draws is None and count < _USUAL_DRAWS:
        notices.append(f"The model is large, so it gets {count:,} draws, and the chances are rough. --draws sets more.")
    if count > (most := _most_draws([loaded, *models.values()])):
        raise QueryError(f"draws is {count:,}, and all are kept in memory; ask for at most {most:,}.")

    random = np.random.default_rng(whole_number(seed, "seed"))
    moves = deviations(uncertain(loaded.errors), count, random)
    own, by_condition = _judged(loaded, moves, count, filter, options), dict[str | None, Draws]()
    condition_moves = ConditionDeviations(loaded, moves, count, random)
    with track("Drawing under each condition", len(names)) as advance:
        for name, other in models.items():
            if (other.settings, other.errors) == (loaded.settings, loaded.errors):
                by_condition[name] = own
            else:
                by_condition[name] = _judged(other, condition_moves.under(name, other), count, filter, options)
            advance(1)
    troubled = [status for each in (by_condition or {None: own}).values() for status in each.status if status != OK]
    if not own.valid.any():
        raise QueryError(f"All {count:,} draws are invalid. The first: {own.status[0].partition(': ')[2]}")
    if troubled:
        notices.append(f"{len(troubled):,} draws are invalid, and left out, or inaccurate. The first is {troubled[0]}")
    if any(each.valid.mean() < level for each in (own, *by_condition.values())):
        notices.append(
            "So many draws are left out that the rest lean to one side, and the intervals and chances with them."
        )
    notices += lean_notices(own, by_condition)
    shares = _variance_shares(loaded)
    notify(*notices)
    return Uncertainty(
        model=loaded,
        chance_commonest=own.chance_commonest(),
        mean_fitness={key: float(end) for key, end in _interval(own.mean_fitness[own.valid], level).items()},
        distribution=_interval(own.distribution[own.valid], level),
        leans_high=own.leans_high,
        variance_shares=shares,
        chance_lowest=chance_lowest(by_condition) if names else None,
        draws=count,
        invalid=int((~own.valid).sum()),
        level=float(level),
        seed=seed,
        notices=tuple(notices),
        by_condition=by_condition or {None: own},
    )


def _judged(
    model: Model, moves: Mapping[str, Doubles], count: int, filter: Filter | None, options: SolverOptions
) -> Draws:
    """The solved draws, marked if they lean high."""

    def measured_mean_fitness() -> float:
        return float(solved(model, {}, 1, filter, options).mean_fitness[0])

    draws = solved(model, moves, count, filter, options)
    return replace(draws, leans_high=leans_high(draws, measured_mean_fitness))


def _most_draws(models: list[Model]) -> int:
    """All are kept, and later copied into a table. Before that, solving and sorting a model's takes three copies."""
    sizes = [8 * (1 + len(model.traits) + len(uncertain(model.errors))) + _BYTES_OF_A_STATUS for model in models]
    return _MOST_BYTES // max(2 * sum(sizes), sum(sizes) + 3 * max(sizes))


def _usual_draws(model: Model) -> int:
    n = len(model.traits)
    affordable = 4e8 / n**3 if n <= MAX_TRAITS else min(200, 4e7 / (len(model.edges) + 8 * n))
    return int(min(_USUAL_DRAWS, max(_FEWEST_DRAWS if n > MAX_TRAITS else 50, affordable // 10 * 10)))


def _interval(values: Doubles, level: float) -> dict[str, Any]:
    if not len(values):
        return dict.fromkeys(_ENDS, math.nan)
    # Between two draws, frequencies may be many decades apart, so each end is a draw itself.
    ends = np.quantile(values, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf")
    return dict(zip(_ENDS, ends, strict=True))


def _variance_shares(model: Model) -> dict[str, float]:
    """To first order, from the exact responses at the measured values."""
    errors = uncertain(model.errors)
    handled, handles = with_handles(model, errors)
    try:
        with quietly():
            responses = solve(
                handled, method="determinant" if len(model.traits) <= MAX_TRAITS else "sparse"
            ).response_parameter
    except LoopforestError:
        return {}
    sizes = np.nan_to_num([abs(responses[handles[name]]) * own.se for name, own in errors.items()])
    if not sizes.any():
        return {}
    squares = (sizes / sizes.max()) ** 2
    return dict(sorted(zip(errors, (squares / squares.sum()).tolist(), strict=True), key=lambda pair: -pair[1]))
