"""How the factor per step responds to each entry of a step's matrix: demographers' sensitivities and elasticities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.queries.keys import json_numbers

_CANCELLING = 0.5


@dataclass(frozen=True)
class Entries:
    """Those of A that are not zero, in the order of their sources and then of their targets."""

    sources: Index
    targets: Index
    values: Doubles
    elasticities: Doubles

    def columns(self, model: Model) -> dict[str, Any]:
        import pyarrow as pa

        names = pa.array(model.traits, pa.string())
        numbers = {"value": self.values, "elasticity": self.elasticities}
        return {"from": names.take(self.sources), "to": names.take(self.targets)} | {
            key: pa.array(own, mask=~np.isfinite(own)) for key, own in numbers.items()
        }

    def rows(self, model: Model) -> list[dict[str, Any]]:
        ends = ([model.traits[trait] for trait in own.tolist()] for own in (self.sources, self.targets))
        rows = zip(*ends, json_numbers(self.values), json_numbers(self.elasticities), strict=True)
        return [dict(zip(("from", "to", "value", "elasticity"), row, strict=True)) for row in rows]


def entries_of(
    model: Model, mean_fitness: float, by_trait: Mapping[str, Doubles], log10: Mapping[str, Doubles]
) -> Entries:
    graph, rates, growth = model.graph, model.mutation_rates(), model.growth_rates()
    diagonal = growth - np.bincount(graph.sources, rates, graph.n)
    with working_precision(LADDER[0]):
        for trait in np.flatnonzero(diagonal < _CANCELLING * growth).tolist():
            diagonal[trait] = to_float(model.diagonal_entry(trait))
    sources, targets = (np.concatenate([own, np.arange(graph.n)]) for own in (graph.sources, graph.targets))
    sizes = np.concatenate([rates, diagonal])
    order = np.lexsort((targets, sources))
    sources, targets, sizes = (own[order[sizes[order] != 0]] for own in (sources, targets, sizes))
    with np.errstate(all="ignore"):
        values = by_trait["distribution"][sources] * by_trait["reproductive_value"][targets]
        # A factor may be outside the range of doubles where the product is not.
        from_logs = 10 ** (log10["distribution"][sources] + log10["reproductive_value"][targets])
        values = np.where((values == 0) | ~np.isfinite(values), from_logs, values)
        return Entries(sources, targets, values, values * (sizes / mean_fitness))
