"""A result's values as Arrow tables, by trait or by mutation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from loopforest.queries.keys import BY_TRAIT

if TYPE_CHECKING:
    from loopforest.queries.analyses.solve import Result

_ROWS_A_BATCH = 1 << 18


def _finite(values: np.ndarray) -> pa.Array:
    return pa.array(values, mask=~np.isfinite(values))


def trait_table(result: "Result") -> pa.Table:
    values = {name: getattr(result, name) for name in BY_TRAIT}
    logarithms = {f"log10_{name}": _finite(result.log10[name]) for name in BY_TRAIT}
    return pa.table(
        {"trait": pa.array(result.traits, pa.string()), "growth": result.model.growth_rates()} | values | logarithms
    )


def mutation_rows(result: "Result") -> pa.RecordBatchReader:
    model, names = result.model, pa.array(result.traits, pa.string())
    texts, numbers = ("from", "to"), ("rate", "response_mutation", "log10_response_mutation")
    schema = pa.schema([*((name, pa.string()) for name in texts), *((name, pa.float64()) for name in numbers)])

    def batches() -> Iterator[pa.RecordBatch]:
        rates = model.mutation_rates()
        for start in range(0, len(rates), _ROWS_A_BATCH):
            part = slice(start, start + _ROWS_A_BATCH)
            values, sizes = result.mutation_values(part)
            ends = [names.take(own[part]) for own in (model.graph.sources, model.graph.targets)]
            yield pa.record_batch([*ends, rates[part], values, _finite(sizes)], schema=schema)

    return pa.RecordBatchReader.from_batches(schema, batches())
