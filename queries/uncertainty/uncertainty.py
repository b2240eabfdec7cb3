"""`uncertainty`: how sure the answer is, given the errors of the measurements."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopforest.engine.errors import LoopforestError, QueryError, notify, quietly
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.analyses.solve import solve
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import TOLERANCE, Form, Method, SolverOptions, make_question
from loopforest.queries.sweeps.results import OK
from loopforest.queries.uncertainty.draws import (
    ConditionDeviations,
    Draws,
    draw_deviations,
    drawable_errors,
    solve_draws,
    with_parameters_for,
)
from loopforest.queries.uncertainty.error_notices import (
    check_has_errors,
    fixed_value_notices,
    missing_error_notices,
    two_replicate_notices,
)
from loopforest.queries.uncertainty.leaning import lean_notices, leans_high
from loopforest.queries.uncertainty.result import Uncertainty, interval
from loopforest.queries.uncertainty.rivals import chance_lowest
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track, track_share
from loopforest.storage.text import PathLike

_USUAL_DRAWS = 2000
_MIN_DENSE_DRAWS = 50
_MIN_SPARSE_DRAWS = 20
_MAX_SPARSE_DRAWS = 200
# The work that all draws may take by default. A dense draw costs the cube of its traits, and a sparse one its size.
_DENSE_WORK = 4e8
_SPARSE_WORK = 4e7
_MAX_BYTES = 2_500_000_000
# A status is a Python string, with its place in a list and in a table.
_BYTES_OF_A_STATUS = 80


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
    """Find how sure the steady state is, given the errors of the measurements.

    Each measured value is drawn from its own error, and the model is solved for every draw (Monte Carlo propagation of
    errors). A draw is the value plus its standard error times Student's t, or times a normal variable if the number of
    replicates is unknown. Errors are taken as independent, so what a whole plate or day shares is not modelled.

    Parameters
    ----------
    model : Model or path
        The model, or its file. One that was imported from replicates or with error columns has its errors already.
    filter : Filter, optional
        Sum only the forests that it keeps, which gives an approximation. By default all are kept.
    errors : mapping, optional
        More errors, which hold under every condition. A parameter, or a trait for its growth rate, maps to a standard
        error, or to a mapping with `se` or `sd` and the number of replicates `n`.
    draws : int, optional
        How many draws to solve. The default is 2,000, and fewer from about 60 traits on.
    seed : int, default 0
        Chooses the draws. The same seed gives the same answer.
    level : float, default 0.95
        The share of the draws that an interval holds.
    all_conditions : bool, default False
        Also draw under each of the model's conditions, and find each one's chance of holding growth lowest.
    parameters : mapping, optional
        Values that hold under every condition. A parameter that is set here loses the error that the model gave it.
    method : {"auto", "catalog", "determinant", "sparse"}, default "auto"
        How the forests are summed, as in `solve`.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    anchor : str, optional
        The trait to which the anchored form relates all others, as in `solve`.
    form : {"anchored", "theorem"}, default "anchored"
        Which ratios of forests to take, as in `solve`.
    mean_fitness : number, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    client : distributed.Client, optional
        A Dask cluster that shares the work.

    Returns
    -------
    Uncertainty
        Intervals of mean fitness and of the frequencies, and each trait's chance of being the commonest.

    Raises
    ------
    QueryError
        If there is no error to draw from, no draw is valid, or the draws would not fit in memory.
    ModelError
        If `errors` or `parameters` names something that the model lacks.

    See Also
    --------
    Model.with_errors : Keep errors in a model.

    Examples
    --------
    A mutant was measured to grow 0.017 more slowly than the wild type, with a standard error of 0.02. So there is
    one chance in five that it is really the fitter, and the commonest:

    >>> import loopforest as lf
    >>> mutations = [("wild", "mutant", 1e-6), ("mutant", "wild", 1e-6)]
    >>> model = lf.Model({"wild": 1.0, "mutant": 0.983}, mutations)
    >>> result = lf.uncertainty(model, errors={"mutant": 0.02})
    >>> result.chance_commonest.round(1).tolist()
    [0.8, 0.2]
    """
    options = SolverOptions(
        method=method,
        catalog=catalog,
        anchor=anchor,
        form=form,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
    )
    original = as_model(model)
    loaded = original.at(checked_mapping(parameters, "parameters")).with_errors(errors)
    question = make_question(loaded, filter, options, sparse=True)
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise QueryError(f"level is {level!r}; give a share between 0 and 1, such as 0.95.")
    model_by_condition: dict[str, Model] = {}
    if all_conditions:
        if not loaded.condition_names:
            raise QueryError(f"The model has no conditions to compare; leave out {Option('all_conditions', True)}.")
        model_by_condition = {
            name: original.at(parameters, name).with_errors(errors) for name in loaded.condition_names
        }
    models = [loaded, *model_by_condition.values()]
    check_has_errors(models)
    notices = [*question.selection.notices, *_error_notices(loaded, model_by_condition)]

    count = _checked_draw_count(draws, models)
    if draws is None and count < _USUAL_DRAWS:
        notices.append(
            f"The model is large, so it gets {count:,} draws, and the chances are rough. {Option('draws')} sets more."
        )
    sampler = _Sampler(count, np.random.default_rng(whole_number(seed, "seed")), filter, options)
    shown, by_condition = sampler.draw(loaded, model_by_condition)
    if not shown.valid.any():
        _, _, reason = shown.status[0].partition(": ")
        raise QueryError(f"All {count:,} draws are invalid. The first: {reason}")
    notices += _invalid_draw_notices(shown, by_condition, level)
    notices += lean_notices(shown, by_condition)
    variance_shares = _variance_shares(loaded)
    notify(*notices)
    return Uncertainty(
        model=loaded,
        chance_commonest=shown.chance_commonest(),
        mean_fitness={end: float(value) for end, value in interval(shown.mean_fitness[shown.valid], level).items()},
        distribution=interval(shown.distribution[shown.valid], level),
        leans_high=shown.leans_high,
        variance_shares=variance_shares,
        chance_lowest=chance_lowest(by_condition) if all_conditions else None,
        draws=count,
        invalid=int((~shown.valid).sum()),
        level=float(level),
        seed=seed,
        notices=tuple(notices),
        by_condition=by_condition,
    )


@dataclass(frozen=True)
class _Sampler:
    """Makes `count` draws of a model and of its conditions, and solves them."""

    count: int
    random: np.random.Generator
    filter: Filter | None
    options: SolverOptions

    def draw(self, model: Model, model_by_condition: Mapping[str, Model]) -> tuple[Draws, dict[str | None, Draws]]:
        """Return the draws at the model's own values, and those by condition. With no conditions, None is the key."""
        deviations = draw_deviations(drawable_errors(model.errors), self.count, self.random)
        shown = self._solve(model, deviations)
        condition_deviations = ConditionDeviations(model, deviations, self.count, self.random)
        by_condition: dict[str | None, Draws] = {}
        with track("Drawing under each condition", len(model_by_condition)) as advance:
            for name, other in model_by_condition.items():
                if other.settings == model.settings and other.errors == model.errors:
                    by_condition[name] = shown
                else:
                    by_condition[name] = self._solve(other, condition_deviations.under(name, other))
                advance(1)
        return shown, by_condition or {None: shown}

    def _solve(self, model: Model, deviations: Mapping[str, Doubles]) -> Draws:
        """Solve the draws, and mark them if they lean high."""

        def measured_mean_fitness() -> float:
            return float(solve_draws(model, {}, 1, self.filter, self.options).mean_fitness[0])

        draws = solve_draws(model, deviations, self.count, self.filter, self.options)
        return replace(draws, leans_high=leans_high(draws, measured_mean_fitness))


def _error_notices(model: Model, model_by_condition: Mapping[str, Model]) -> list[str]:
    compared: dict[str | None, Model] = dict(model_by_condition.items())
    if not compared:
        compared = {model.current_condition: model}
    return [
        *fixed_value_notices([model, *model_by_condition.values()]),
        *two_replicate_notices(compared),
        *missing_error_notices(next(iter(compared.values()))),
    ]


def _invalid_draw_notices(shown: Draws, by_condition: Mapping[str | None, Draws], level: float) -> list[str]:
    notices = []
    troubles = [status for draws in by_condition.values() for status in draws.status if status != OK]
    if troubles:
        notices.append(f"{len(troubles):,} draws are invalid, and left out, or inaccurate. The first is {troubles[0]}")
    if any(draws.valid.mean() < level for draws in (shown, *by_condition.values())):
        notices.append(
            "So many draws are left out that the rest lean to one side, and the intervals and chances with them."
        )
    return notices


def _checked_draw_count(draws: int | None, models: list[Model]) -> int:
    count = _default_draw_count(models[0]) if draws is None else whole_number(draws, "draws", 1)
    most = _most_draws(models)
    if count > most:
        raise QueryError(f"draws is {count:,}, and all are kept in memory; ask for at most {most:,}.")
    return count


def _most_draws(models: list[Model]) -> int:
    """Find how many draws fit in memory.

    All are kept, and later copied into a table. Before that, solving and sorting those of a model takes three copies.
    """
    sizes = [8 * (1 + len(model.traits) + len(drawable_errors(model.errors))) + _BYTES_OF_A_STATUS for model in models]
    return _MAX_BYTES // max(2 * sum(sizes), sum(sizes) + 3 * max(sizes))


def _default_draw_count(model: Model) -> int:
    traits = len(model.traits)
    if traits <= MAX_TRAITS:
        fewest, most = _MIN_DENSE_DRAWS, _USUAL_DRAWS
        affordable = _DENSE_WORK / traits**3
    else:
        fewest, most = _MIN_SPARSE_DRAWS, _MAX_SPARSE_DRAWS
        affordable = _SPARSE_WORK / (len(model.edges) + 8 * traits)
    round_count = int(affordable // 10 * 10)
    return min(most, max(fewest, round_count))


def _variance_shares(model: Model) -> dict[str, float]:
    """Find each measurement's share of the variance of mean fitness, the largest first.

    This is to first order, from the exact responses at the measured values.
    """
    errors = drawable_errors(model.errors)
    model, parameter_of = with_parameters_for(model, errors)
    method: Method = "determinant" if len(model.traits) <= MAX_TRAITS else "sparse"
    try:
        with quietly():
            responses = solve(model, method=method).response_parameter
    except LoopforestError:
        return {}
    effects = np.nan_to_num([abs(responses[parameter_of[name]]) * (error.se or 0) for name, error in errors.items()])
    if not effects.any():
        return {}
    # Scaling first keeps the squares of tiny effects from underflowing.
    variances = (effects / effects.max()) ** 2
    shares = dict(zip(errors, (variances / variances.sum()).tolist(), strict=True))
    return dict(sorted(shares.items(), key=lambda item: -item[1]))
