"""`uncertainty`: how sure the answer is, given the errors of the measurements."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from loopforest.engine.errors import LoopforestError, QueryError, notify, quietly
from loopforest.engine.models.checks import mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import TOLERANCE, Form, Method, SolverOptions, make_question
from loopforest.queries.sweeps.point_solver import OK
from loopforest.queries.uncertainty.draws import (
    ConditionDeviations,
    Draws,
    deviations,
    solved,
    uncertain,
    with_handles,
)
from loopforest.queries.uncertainty.error_notices import thin_errors, unused_errors
from loopforest.queries.uncertainty.leaning import lean_notices, leans_high
from loopforest.queries.uncertainty.result import Uncertainty, interval
from loopforest.queries.uncertainty.rivals import chance_lowest
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track, track_share
from loopforest.storage.text import PathLike

_USUAL_DRAWS, _FEWEST_DRAWS, _TRAITS_KEPT = 2000, 20, 20
_MOST_BYTES = 2_500_000_000
# A status is a Python string, with its place in a list and in a table.
_BYTES_OF_A_STATUS = 80
_ENDS = ("low", "median", "high")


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
        mean_fitness={key: float(end) for key, end in interval(own.mean_fitness[own.valid], level).items()},
        distribution=interval(own.distribution[own.valid], level),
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
