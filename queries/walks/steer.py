"""`steer`: the sequence of conditions that is likeliest to leave a finite population at a goal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from loopforest.engine.errors import ModelError, QueryError, count_text, join_names, notify
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.options import Option
from loopforest.engine.steering.search import best_sequences
from loopforest.engine.steering.size import check_model_fits
from loopforest.engine.steering.stage import Stage
from loopforest.engine.walks.uphill_chain import UPHILL_RULES
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import whole_number
from loopforest.queries.treatments.start import Start, start_shares, trait_numbers
from loopforest.queries.walks.steering import RankedSequence, Steering
from loopforest.storage.progress import track_share

_MAX_TOP = 10_000


def steer(
    model: ModelLike,
    goal: str | Iterable[str],
    length: int,
    *,
    minimize: bool = False,
    last: str | None = None,
    start: Start = None,
    rule: str = "proportional",
    steps: int | None = None,
    top: int = 10,
) -> Steering:
    """Find the sequence of conditions after which a population is likeliest to be at a goal.

    The population holds one trait at a time, and walks uphill under each condition, as in `walk`. Every sequence of the
    model's conditions is tried, with repeats. With drugs as the conditions, this is evolutionary steering.

    Parameters
    ----------
    model : Model or path
        A model with conditions. Each is applied on top of the model's own parameters.
    goal : str or list of str
        The trait, or the traits, at which the population should be in the end. It does not stop on reaching one.
    length : int
        How many conditions to choose.
    minimize : bool, default False
        Make the goal least likely instead.
    last : str, optional
        A fixed condition that follows the chosen ones.
    start : str, mapping or sequence of numbers, optional
        One trait, or the weight of each, by name or in order. By default all traits have equal shares.
    rule : {"proportional", "equal", "greedy"}, default "proportional"
        How a walk chooses among its uphill steps, as in `walk`.
    steps : int, optional
        End each condition after at most so many steps. By default each goes on to a peak.
    top : int, default 10
        How many sequences to rank, up to 10,000.

    Returns
    -------
    Steering
        The best `sequence`, its `chance`, the `ranking`, and how many sequences tie.

    Raises
    ------
    QueryError
        If the model has no conditions, or the search is too large. The message then gives the length that fits.
    ModelError
        If a trait or a condition is unknown.

    See Also
    --------
    walk : What happens under one given sequence.
    optimize : The best cycle of conditions where mutants are plentiful.

    Examples
    --------
    Only drug B favours both steps from the wild type to the double mutant:

    >>> import loopforest as lf
    >>> drugs = {"A": {"x": 2, "y": 0}, "B": {"x": 2, "y": 3}, "C": {"x": 0, "y": 3}}
    >>> mutations = [("wild", "single", 1e-8), ("single", "double", 1e-8)]
    >>> growth = {"wild": 1, "single": "x", "double": "y"}
    >>> model = lf.Model(growth, mutations, {"x": 0, "y": 0}, drugs)
    >>> best = lf.steer(model, "double", 1, start="wild")
    >>> best.sequence, best.chance
    (('B',), 1.0)
    """
    loaded = as_model(model)
    names = loaded.condition_names
    if not names:
        raise QueryError(
            "The model has no conditions to choose from; add [conditions.NAME] tables to its file, "
            "or import a table with a column for each drug."
        )
    length = whole_number(length, "length", 1)
    if steps is not None:
        steps = whole_number(steps, "steps", 1)
    if whole_number(top, "top", 1) > _MAX_TOP:
        raise QueryError(f"{Option('top')} is {top:,}; at most {_MAX_TOP:,} sequences are ranked.")
    if rule not in UPHILL_RULES:
        raise QueryError(
            f"{Option('rule')} is {rule!r}; steering is uphill, so choose from {join_names(UPHILL_RULES)}."
        )
    if last is not None:
        last = loaded.condition_named(last)
    is_goal = _read_goals(loaded, goal)
    shares = start_shares(loaded, start)
    check_model_fits(loaded)

    with track_share("Steering") as tick:
        stages = [_stage(loaded, name, rule, steps) for name in names]
        best = best_sequences(
            stages,
            start=shares,
            is_goal=is_goal,
            length=length,
            last=None if last is None else names.index(last),
            minimize=minimize,
            top=int(top),
            tick=tick,
        )
    result = Steering(
        model=loaded,
        goals=tuple(loaded.traits[trait] for trait in np.flatnonzero(is_goal)),
        minimize=minimize,
        last=last,
        rule=rule,
        steps=steps,
        ranking=tuple(_ranked([names[number] for number in numbers], chance) for numbers, chance in best.ranking),
        ties=best.ties,
        searched=len(names) ** length,
        course=np.array([_as_double(chance) for chance in best.course]),
        relative_error=best.relative_error,
        notices=(),
    )
    notices = (*_start_notices(shares, is_goal), *_ranking_notices(result), *_plateau_notices(names, stages))
    notify(*notices)
    return replace(result, notices=notices)


def _read_goals(model: Model, goal: str | Iterable[str]) -> Mask:
    goals = list(goal) if isinstance(goal, Iterable) and not isinstance(goal, str) else [goal]
    if not goals:
        raise QueryError(f"{Option('goal')} is empty; name at least one trait.")
    is_goal = np.zeros(len(model.traits), dtype=np.bool_)
    is_goal[trait_numbers(model, goals, "goal")] = True
    return is_goal


def _stage(model: Model, condition: str, rule: str, steps: int | None) -> Stage:
    try:
        under_condition = model.at(None, condition)
    except ModelError as error:
        raise ModelError(f"Under {condition}: {error}") from None
    return Stage(under_condition, rule, steps)


def _ranked(sequence: Iterable[str], chance: Wide) -> RankedSequence:
    return RankedSequence(tuple(sequence), _as_double(chance), min(float(chance.log10()[0]), 0.0))


def _as_double(chance: Wide) -> float:
    # Rounding may take a certainty just past 1.
    return min(float(chance.doubles()[0]), 1.0)


def _start_notices(start: Wide, is_goal: Mask) -> list[str]:
    if start.mantissas[~is_goal].any():
        return []
    return ["The population starts at a goal already, so the chance is that of staying at one or coming back to one."]


def _ranking_notices(result: Steering) -> list[str]:
    notices = []
    if result.ties == result.searched and result.ranking[0].is_impossible:
        notices.append(
            "The goal cannot be reached by any sequence of this length, or the population always leaves it again. "
            "The ranking only follows the order of the model's conditions."
        )
    elif result.ties > 1:
        notices.append(
            f"The best chance is a tie among {count_text(result.ties)} sequences. "
            "They are ranked in the order of the model's conditions."
        )
    if any(row.chance == 0 and not row.is_impossible for row in result.ranking):
        notices.append("Where `chance` is outside the range of doubles it is 0, and `log10_chance` has its size.")
    return notices


def _plateau_notices(conditions: Sequence[str], stages: Sequence[Stage]) -> list[str]:
    with_plateaus = [name for name, stage in zip(conditions, stages, strict=True) if stage.has_plateau]
    if not with_plateaus:
        return []
    return [
        f"Under {join_names(with_plateaus, 4)}, some peaks tie in growth with a neighbour. "
        "Walks take no level step, so they stop on such a plateau."
    ]
