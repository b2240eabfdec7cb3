"""How values are named in JSON and in columns."""

from collections import Counter
from collections.abc import Mapping, Sequence

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.serialization import AlreadyJson, Labelled, to_json

BY_TRAIT = ("distribution", "reproductive_value", "response_growth")
MAX_JSON_MUTATIONS = 100_000
# In the metadata of rows that come from a sample, this holds the notices that say so.
SAMPLE_KEY = b"loopforest.sample"


def named_values(model: Model, arrays: Mapping[str, Doubles]) -> dict[str, object]:
    """Label arrays by trait and by mutation, for `to_json`. Too many mutations to list give None."""
    labelled: dict[str, object] = {name: Labelled(model.traits, arrays[name]) for name in BY_TRAIT if name in arrays}
    labelled["response_mutation"] = None
    if len(model.edges) <= MAX_JSON_MUTATIONS:
        names = model.traits
        responses = zip(model.graph.edges, to_json(arrays["response_mutation"]), strict=True)
        labelled["response_mutation"] = AlreadyJson(
            [{"from": names[source], "to": names[target], "value": value} for (source, target), value in responses]
        )
    return labelled


def column_labels(names: Sequence[str]) -> list[str]:
    """Make column names. DuckDB ignores their case, so names that differ only by case also get their number."""
    spellings = Counter(name.lower() for name in names)
    return [f"{name}_{number}" if spellings[name.lower()] > 1 else name for number, name in enumerate(names)]
