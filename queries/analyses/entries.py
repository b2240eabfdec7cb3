"""How the factor per step responds to each entry of a step's matrix: demographers' sensitivities and elasticities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.engine.serialization import to_json
from loopforest.queries.tabular import finite_or_null

# A diagonal entry below this share of its growth rate has lost digits in a subtraction, and is computed again.
_CANCELLING = 0.5


@dataclass(frozen=True)
class Entries:
    """The entries of the step's matrix that are not zero, in the order of their sources and then of their targets.

    `values` are the responses to the entries, which demographers call sensitivities.
    """

    sources: Index
    targets: Index
    values: Doubles
    elasticities: Doubles

    def columns(self, model: Model) -> dict[str, Any]:
        import pyarrow as pa

        names = pa.array(model.traits, pa.string())
        return {
            "from": names.take(self.sources),
            "to": names.take(self.targets),
            "value": finite_or_null(self.values),
            "elasticity": finite_or_null(self.elasticities),
        }

    def rows(self, model: Model) -> list[dict[str, Any]]:
        names = model.traits
        rows = zip(
            self.sources.tolist(), self.targets.tolist(), to_json(self.values), to_json(self.elasticities), strict=True
        )
        return [
            {"from": names[source], "to": names[target], "value": value, "elasticity": elasticity}
            for source, target, value, elasticity in rows
        ]


def entries_of(
    model: Model, mean_fitness: float, distribution: Doubles, reproductive_value: Doubles, log10: Mapping[str, Doubles]
) -> Entries:
    """Compute the response to each entry: the frequency of its source times the reproductive value of its target."""
    sources, targets, sizes = _nonzero_entries(model)
    with np.errstate(all="ignore"):
        values = distribution[sources] * reproductive_value[targets]
        # A factor may be outside the range of doubles where the product is not.
        lost = np.flatnonzero((values == 0) | ~np.isfinite(values))
        values[lost] = 10 ** (log10["distribution"][sources[lost]] + log10["reproductive_value"][targets[lost]])
        return Entries(sources, targets, values, elasticities=values * (sizes / mean_fitness))


def _nonzero_entries(model: Model) -> tuple[Index, Index, Doubles]:
    """List the sources, targets and sizes of the entries of the step's matrix, in order."""
    graph = model.graph
    rates = model.mutation_rates()
    growth = model.growth_rates()
    diagonal = growth - np.bincount(graph.sources, rates, graph.n)
    with working_precision(LADDER[0]):
        for trait in np.flatnonzero(diagonal < _CANCELLING * growth).tolist():
            diagonal[trait] = to_float(model.diagonal_entry(trait))
    traits = np.arange(graph.n, dtype=graph.sources.dtype)
    sizes = np.concatenate([rates, diagonal])
    nonzero = sizes != 0
    sources = np.concatenate([graph.sources, traits])[nonzero]
    targets = np.concatenate([graph.targets, traits])[nonzero]
    # A landscape's edges are in order already, and a stable sort only has to merge the diagonal into them.
    order = np.argsort(sources * np.int64(graph.n) + targets, kind="stable")
    return sources[order], targets[order], sizes[nonzero][order]
