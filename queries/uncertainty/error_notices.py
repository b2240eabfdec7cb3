"""What to know about a model's errors before trusting the draws from them."""

import re
from collections.abc import Mapping

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.queries.uncertainty.draws import describe_measurement, drawable_errors

_MAX_PAIRS_NAMED = 3


def check_has_errors(models: list[Model]) -> None:
    """Refuse if there is nothing to draw from."""
    if any(drawable_errors(model.errors) for model in models):
        return
    if _without_count(models):
        raise QueryError(f"The model has only standard deviations without a count. {_how_to_give_counts()}")
    raise QueryError(
        "The model has no errors to draw from. Import a table with replicates or error columns, "
        f"or give {Option('errors', placeholder='NAME=SE')}."
    )


def fixed_value_notices(models: list[Model]) -> list[str]:
    """Name the measurements whose errors cannot be drawn from."""
    notices = []
    measured_once = dict.fromkeys(name for model in models for name, error in model.errors.items() if error.n == 1)
    if measured_once:
        notices.append(
            f"These values were measured once or have no error, and are held fixed: {join_names(measured_once, 8)}."
        )
    without_count = _without_count(models)
    if without_count:
        notices.append(
            f"These have a standard deviation but no count, and are held fixed: {join_names(without_count, 8)}. "
            f"{_how_to_give_counts()}"
        )
    return notices


def _without_count(models: list[Model]) -> list[str]:
    names = (name for model in models for name, error in model.errors.items() if error.sd is not None)
    return list(dict.fromkeys(names))


def _how_to_give_counts() -> str:
    return f"Import the table again with {Option('replicates', placeholder='N')}, or give n in the model file."


def two_replicate_notices(model_by_condition: Mapping[str | None, Model]) -> list[str]:
    """Warn of errors that make the intervals much wider than they look."""
    pairs = [
        (condition, name)
        for condition, model in model_by_condition.items()
        for name, error in drawable_errors(model.errors).items()
        if error.n == 2
    ]
    if not pairs:
        return []
    examples = []
    for condition, name in pairs[:_MAX_PAIRS_NAMED]:
        text = describe_measurement(model_by_condition[condition], name)
        examples.append(f"{text} under {condition}" if condition else text)
    more = f" and {len(pairs) - len(examples):,} more" if len(pairs) > len(examples) else ""
    return [
        f"Only two replicates stand behind {join_names(examples)}{more}. Student's t then has very long tails, so such "
        "a value is sometimes drawn far beyond all that were measured, which widens the intervals. Add a third."
    ]


def missing_error_notices(model: Model) -> list[str]:
    """Warn if only some growth rates have an error, which makes the intervals too narrow."""
    measured = model.errors.keys()
    growth = dict(zip(model.traits, model.growth.texts, strict=True))
    if not any(trait in measured or text in measured for trait, text in growth.items()):
        return []
    exact = [
        trait
        for trait, text in growth.items()
        if trait not in measured and measured.isdisjoint(re.findall(r"\w+", text))
    ]
    if not exact:
        return []
    return [
        f"{len(exact):,} of the {len(growth):,} growth rates have no error and are taken as exact, so the answer "
        f"may look surer than it is: {join_names(exact, 4)}."
    ]
