"""What to know about a model's errors before trusting the draws from them."""

import re
from collections.abc import Mapping

from loopforest.engine.errors import QueryError, join_names
from loopforest.engine.models.model import Model
from loopforest.queries.uncertainty.draws import measurement, uncertain


def unused_errors(models: list[Model]) -> list[str]:
    """Refuse if there is nothing to draw from."""
    pairs = [pair for model in models for pair in model.errors.items()]
    spreads = dict.fromkeys(name for name, own in pairs if own.sd is not None)
    once = dict.fromkeys(name for name, own in pairs if own.n == 1)
    count = "Import the table again with --replicates N, or give n in the model file."
    if not any(uncertain(model.errors) for model in models):
        add = "Import a table with replicates or error columns, or give --error NAME=SE."
        lack = f"only standard deviations without a count. {count}" if spreads else f"no errors to draw from. {add}"
        raise QueryError(f"The model has {lack}")
    return [
        *[f"These values were measured once or have no error, and are held fixed: {join_names(once, 8)}."] * bool(once),
        *[f"These have a standard deviation but no count, and are held fixed: {join_names(spreads, 8)}. {count}"]
        * bool(spreads),
    ]


def thin_errors(models: Mapping[str | None, Model]) -> list[str]:
    """On errors that make the intervals much wider than they look, and on missing ones that make them narrower."""
    pairs = [
        (model, name, condition)
        for condition, model in models.items()
        for name, own in uncertain(model.errors).items()
        if own.n == 2
    ]
    named = [
        f"{measurement(model, name)}{f' under {condition}' * bool(condition)}" for model, name, condition in pairs[:3]
    ]
    more = f" and {len(pairs) - len(named):,} more" * (len(pairs) > len(named))
    found = [
        f"Only two replicates stand behind {join_names(named)}{more}. Student's t then has very long tails, so such a "
        "value is sometimes drawn far beyond all that were measured, which widens the intervals. Add a third."
    ] * bool(pairs)
    model = next(iter(models.values()))
    erring = model.errors.keys()
    rows = list(zip(model.traits, model.growth.texts, strict=True))
    exact = [trait for trait, text in rows if trait not in erring and erring.isdisjoint(re.findall(r"\w+", text))]
    if exact and any(trait in erring or text in erring for trait, text in rows):
        found.append(
            f"{len(exact):,} of the {len(rows):,} growth rates have no error and are taken as exact, so the answer "
            f"may look surer than it is: {join_names(exact, 4)}."
        )
    return found
