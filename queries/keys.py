"""How values are named in JSON and in columns."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from loopforest.engine.models.model import Model
from loopforest.engine.numerics.balls import Doubles

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")


def json_number(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def named_values(model: Model, values: Mapping[str, Doubles]) -> dict[str, Any]:
    """Arrays by trait and by mutation, with their names, for JSON."""
    found: dict[str, Any] = {
        name: dict(zip(model.traits, map(json_number, values[name]), strict=True))
        for name in BY_TRAIT
        if name in values
    }
    found["response_mutation"] = [
        {"from": edge.source, "to": edge.target, "value": json_number(value)}
        for edge, value in zip(model.mutations, values["response_mutation"], strict=True)
    ]
    return found


def labels(names: Sequence[str]) -> list[str]:
    """DuckDB ignores case in column names, so names that differ only by case also get their number."""
    alike = Counter(name.lower() for name in names)
    return [f"{name}_{number}" if alike[name.lower()] > 1 else name for number, name in enumerate(names)]
