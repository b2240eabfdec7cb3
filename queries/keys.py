"""How values are named in JSON and in columns."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
MOST_JSON_MUTATIONS = 100_000


def json_number(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(value) if math.isfinite(value) else None


def json_numbers(values: Doubles) -> list[float | None]:
    return list(values.tolist() if np.isfinite(values).all() else map(json_number, values.tolist()))


def named_values(model: Model, values: Mapping[str, Doubles]) -> dict[str, Any]:
    """Arrays by trait and by mutation, with their names, for JSON."""
    found: dict[str, Any] = {
        name: dict(zip(model.traits, json_numbers(values[name]), strict=True)) for name in BY_TRAIT if name in values
    }
    found["response_mutation"] = None
    if len(model.edges) <= MOST_JSON_MUTATIONS:
        names, rows = model.traits, zip(model.graph.edges, json_numbers(values["response_mutation"]), strict=True)
        found["response_mutation"] = [{"from": names[s], "to": names[t], "value": value} for (s, t), value in rows]
    return found


def labels(names: Sequence[str]) -> list[str]:
    """DuckDB ignores case in column names, so names that differ only by case also get their number."""
    alike = Counter(name.lower() for name in names)
    return [f"{name}_{number}" if alike[name.lower()] > 1 else name for number, name in enumerate(names)]
