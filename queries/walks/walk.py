"""`walk`: where a population with rare mutants ends up, by which path, and how soon."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Context
from typing import Any

from flint import arb

from loopforest.engine.errors import notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ROUNDING
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.options import Option
from loopforest.engine.walks.chain import drift_walk, neutral_walk
from loopforest.engine.walks.outcome import WalkOutcome
from loopforest.engine.walks.uphill import uphill_walk
from loopforest.engine.walks.uphill_chain import Tick, UphillChain
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import whole_number
from loopforest.queries.question import TOLERANCE, checked_tolerance
from loopforest.queries.treatments.start import Start, start_shares, trait_numbers
from loopforest.queries.walks import sentences
from loopforest.queries.walks.request import (
    Rule,
    WalkRequest,
    check_uphill_only,
    checked_generation_time,
    checked_population,
    checked_rule,
    listed_names,
)
from loopforest.queries.walks.result import Walk, WalkPath, WalkStage
from loopforest.storage.progress import track_share

_TIME_DIGITS = 60
_ARRAYS = ("ends", "visits", "long_run")
_SINGLE_NUMBERS = ("never", "mean_steps", "mean_time")


def walk(
    model: ModelLike,
    start: Start = None,
    *,
    rule: Rule | None = None,
    population: int | float | str | None = None,
    generation_time: Rate = 1,
    to: str | Iterable[str] = (),
    then: str | Iterable[str] = (),
    steps: int | None = None,
    top: int = 5,
    tolerance: float = TOLERANCE,
    parameters: Mapping[str, Rate] | None = None,
    condition: str | None = None,
) -> Walk:
    """Follow all walks of a population that holds one trait at a time, because its mutants are rare.

    The population moves by substitutions along the model's mutations. These are the adaptive walks of strong
    selection and weak mutation (SSWM), or with `population` an origin–fixation model. The answer is exact, with no
    simulation.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    start : str, mapping or sequence of numbers, optional
        One trait, or the weight of each, by name or in order. By default all traits have equal shares.
    rule : {"proportional", "equal", "greedy", "neutral"}, optional
        The rate of a step, for a mutation of rate M that gains s in growth. The first three step only where s > 0:
        at the rate M·s (the default), at the rate M, or at the rate M to the fittest neighbours alone.
        "neutral" takes every mutation at the rate M, which is first passage in any rate matrix.
    population : int, optional
        In place of a rule, the number N of haploid individuals, such as 1e9. A step then has Kimura's rate
        N·M·(1 − exp(−2s)) / (1 − exp(−2Ns)), so it can also lead downhill.
    generation_time : number, default 1
        With `population`, s is the gain in growth times this.
    to : str or list of str, optional
        The traits at which a walk ends. It also ends where it has no step. With `population` and no `to`, it ends
        at the first trait that has no fitter neighbour.
    then : str or list of str, optional
        Conditions under which the walk goes on, each from where the one before ended. For the uphill rules only.
    steps : int, optional
        End each condition after at most so many steps. For the uphill rules only.
    top : int, default 5
        How many of the likeliest pathways to find.
    tolerance : float, default 1e-10
        The largest relative error of any number.
    parameters : mapping, optional
        Values that hold under every condition, as in `Model.at`.
    condition : str, optional
        The first condition. Unlike one that was set with `Model.at`, it leaves no value behind for those of `then`.

    Returns
    -------
    Walk
        The chance of each end, the visits, the likeliest pathways, and the mean steps and time.

    Raises
    ------
    QueryError
        If options do not go together, or a chain with drift is too large for the tolerance.
    ModelError
        If a trait or a condition is not the model's.

    See Also
    --------
    steer : The best sequence of conditions.
    simulate, solve : For populations in which mutants are plentiful.

    Examples
    --------
    A mutant that gains three times as much is three times as likely to take over first:

    >>> import loopforest as lf
    >>> mutations = [("wild", "low", 1e-9), ("wild", "high", 1e-9), ("low", "wild", 1e-9)]
    >>> model = lf.Model({"wild": 1.0, "low": 1.01, "high": 1.03}, mutations)
    >>> result = lf.walk(model, "wild")
    >>> result.ends.round(6).tolist()
    [0.0, 0.25, 0.75]
    >>> result.pathways[0].path
    ('wild', 'high')

    Drift can take a small population off the lower peak, in time:

    >>> print(f"{lf.walk(model, 'low', population=100, to='high').mean_time:.3g}")
    4.57e+09
    """
    base = as_model(model)
    target_names, later_conditions = listed_names(to, "to"), listed_names(then, "then")
    rule = checked_rule(rule, population)
    size = checked_population(population)
    if later_conditions:
        check_uphill_only(Option("then"), rule, bool(target_names))
    if steps is not None:
        check_uphill_only(Option("steps"), rule, bool(target_names))
    request = WalkRequest(
        model=base.at(parameters, condition),
        rule=rule,
        population=size,
        generation_time=checked_generation_time(generation_time, size),
        start=start_shares(base, start),
        targets=tuple(dict.fromkeys(trait_numbers(base, target_names, str(Option("to"))))),
        steps=None if steps is None else whole_number(steps, "steps", 1),
        top=whole_number(top, "top", 1),
        tolerance=checked_tolerance(tolerance),
    )
    with track_share("Following walks") as tick:
        if later_conditions:
            first = base.current_condition if condition is None else base.condition_named(condition)
            names = [base.condition_named(name) for name in later_conditions]
            result = _walk_in_stages(request, base, parameters, [first, *names], tick)
        else:
            result = _result(request, _outcome(request, tick))
    notify(*result.notices)
    return result


def _outcome(request: WalkRequest, tick: Tick) -> WalkOutcome:
    shared: dict[str, Any] = {
        "start": request.start,
        "targets": request.is_target,
        "top": request.top,
        "tolerance": request.tolerance,
        "tick": tick,
    }
    if request.population is not None:
        # The time is in an exponent, times N, which would magnify the rounding of a fraction such as 1/3 to a double.
        time = request.generation_time
        shared["generation_time"] = Context(prec=_TIME_DIGITS).divide(int(time.p), int(time.q))
        return drift_walk(request.model, population=request.population, **shared)
    if request.rule == "neutral":
        return neutral_walk(request.model, **shared)
    assert request.rule is not None
    return uphill_walk(request.model, rule=request.rule, max_steps=request.steps, **shared)


def _result(request: WalkRequest, outcome: WalkOutcome) -> Walk:
    numbers = {name: getattr(outcome, name) for name in (*_ARRAYS, *_SINGLE_NUMBERS)}
    numbers = {name: values for name, values in numbers.items() if values is not None}
    doubles: dict[str, Any] = dict.fromkeys((*_ARRAYS, *_SINGLE_NUMBERS))
    log10 = dict(doubles)
    for name, values in numbers.items():
        doubles[name], log10[name] = values.doubles(), values.log10()
        if name in _SINGLE_NUMBERS:
            doubles[name], log10[name] = doubles[name].item(), log10[name].item()
    doubles["visits"][outcome.endless] = math.inf
    log10["visits"][outcome.endless] = math.inf
    numbers["visits"] = outcome.visits[~outcome.endless]
    notices = [
        *sentences.outcome_notices(request, outcome),
        *sentences.accuracy_notices(numbers, outcome.relative_error, request.tolerance),
    ]
    return Walk(
        **_as_asked(request),
        **doubles,
        summary=sentences.summary(request, outcome),
        pathways=tuple(_pathway(request, path, chance) for path, chance in outcome.pathways),
        pathways_proven=outcome.pathways_proven,
        accessible_paths=outcome.accessible_paths,
        is_end=outcome.is_end,
        log10=log10,
        relative_error=outcome.relative_error,
        notices=tuple(notices),
        _compute_flows=outcome.flows,
    )


def _pathway(request: WalkRequest, path: Sequence[int], chance: arb) -> WalkPath:
    rounded = Wide.of_ball(chance)
    return WalkPath(tuple(request.names(path)), rounded.doubles().item(), rounded.log10().item())


def _as_asked(request: WalkRequest) -> dict[str, Any]:
    """Give the fields of a `Walk` that repeat the question."""
    return {
        "model": request.model,
        "rule": request.rule,
        "population": request.population,
        "generation_time": to_float(request.generation_time),
        "steps": request.steps,
        "start": request.start.doubles(),
        "targets": tuple(request.names(request.targets)),
    }


def _walk_in_stages(
    request: WalkRequest,
    base: Model,
    parameters: Mapping[str, Rate] | None,
    conditions: Sequence[str | None],
    tick: Tick,
) -> Walk:
    """Walk under each condition in turn. The first is that of the request, and the others are set on `base`."""
    assert request.rule is not None
    ends = request.start
    # The start was rounded once.
    error = ROUNDING
    stages = []
    numbers = {}
    on_plateaus = []
    has_moved = False
    for number, condition in enumerate(conditions):
        chain = UphillChain(request.model if number == 0 else base.at(parameters, condition), request.rule)
        has_moved |= bool(ends.mantissas[~chain.is_end].any())
        ends, stage_error = chain.forward(ends, request.steps, request.tolerance / len(conditions))
        # Ends are sums of the start's shares with no negative factor, so its relative error passes through unchanged.
        error += stage_error * (1 + error)
        stages.append(WalkStage(condition, ends.doubles(), ends.log10()))
        numbers[f"the ends of stage {number + 1}"] = ends
        if ends.mantissas[chain.is_end & chain.has_equal_neighbour].any():
            on_plateaus.append(condition)
        tick((number + 1) / len(conditions))
    notices = [
        *sentences.stage_notices(on_plateaus, has_moved=has_moved),
        *sentences.accuracy_notices(numbers, error, request.tolerance),
    ]
    return Walk(
        **_as_asked(request),
        summary=sentences.stages_summary(request, conditions, ends, error),
        ends=stages[-1].ends,
        stages=tuple(stages),
        log10=dict.fromkeys((*_ARRAYS, *_SINGLE_NUMBERS)) | {"ends": stages[-1].log10_ends, "never": -math.inf},
        relative_error=error,
        notices=tuple(notices),
    )
