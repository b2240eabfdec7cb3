"""How the factor per step responds to each entry of a step's matrix: demographers' sensitivities and elasticities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision
from loopforest.engine.products.landscape import LandscapeProduct, landscape_product
from loopforest.engine.serialization import to_json
from loopforest.queries.tabular import finite_or_null

# A diagonal entry below this share of its growth rate has lost digits in a subtraction, and is computed again.
_CANCELLING = 0.5
# With reproductive values up to the first, what underflows cannot matter to an elasticity above the second.
_LARGEST_PLAIN_VALUE, _SMALLEST_PLAIN_ELASTICITY = 1e20, 1e-200


@dataclass(frozen=True)
class Entries:
    """Entries of the step's matrix that are not zero.

    `values` are the responses to the entries, which demographers call sensitivities.
    """

    sources: Index
    targets: Index
    values: Doubles
    elasticities: Doubles

    def largest(self, count: int) -> "Entries":
        """Keep the entries with the largest elasticities, the largest first."""
        negated = -self.elasticities
        # Of millions of entries, only those that could make the list are sorted. NaN sorts last, here too.
        cutoff = np.partition(negated, count)[count] if count < len(negated) else np.nan
        candidates = np.flatnonzero(~(negated > cutoff))
        kept = candidates[np.argsort(negated[candidates], kind="stable")[:count]]
        return Entries(self.sources[kept], self.targets[kept], self.values[kept], self.elasticities[kept])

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


class _Sizes(NamedTuple):
    """Entries of the step's matrix."""

    sources: Index
    targets: Index
    sizes: Doubles


@dataclass(frozen=True)
class EntryResponses:
    """The response to an entry is the frequency of its source times the reproductive value of its target."""

    model: Model
    mean_fitness: float
    distribution: Doubles
    reproductive_value: Doubles
    log10: Mapping[str, Doubles]

    def all(self) -> Entries:
        """List every entry, in the order of their sources and then of their targets."""
        graph, rates = self.model.graph, self.model.mutation_rates()
        diagonal = self._diagonal(np.bincount(graph.sources, rates, graph.n))
        traits = np.arange(graph.n, dtype=graph.sources.dtype)
        return self._responses(_Sizes(graph.sources, graph.targets, rates), _Sizes(traits, traits, diagonal))

    def largest(self, count: int) -> tuple[Entries, int]:
        """Give the entries with the largest elasticities, and the number of all entries."""
        product = landscape_product(self.model, transposed=True)
        if product is not None and self.reproductive_value.max() <= _LARGEST_PLAIN_VALUE:
            diagonal = self._diagonal(product.outflow())
            if (largest := self._largest_of_landscape(product, diagonal, count)) is not None:
                return largest, int(product.terms.sum() + np.count_nonzero(diagonal))
        entries = self.all()
        return entries.largest(count), len(entries.values)

    def _largest_of_landscape(self, product: LandscapeProduct, diagonal: Doubles, count: int) -> Entries | None:
        """No elasticity exceeds the sum of those with its source, so only a few sources need their entries listed."""
        rates, value = self.model.kind_rates(), self.reproductive_value

        def largest_from(traits: Index) -> Entries:
            indptr, targets, kinds = product.rows(traits)
            mutations = _Sizes(np.repeat(traits, np.diff(indptr)), targets, rates[kinds])
            return self._responses(mutations, _Sizes(traits, traits, diagonal[traits])).largest(count)

        with np.errstate(all="ignore"):
            sums = self.distribution * (product @ value + diagonal * value) / self.mean_fitness
        first_try = largest_from(np.argsort(-sums)[:count]).elasticities
        if not 0 < len(first_try) == count or not first_try[-1] >= _SMALLEST_PLAIN_ELASTICITY:
            return None
        # The half leaves room for rounding.
        return largest_from(np.flatnonzero(sums >= first_try[-1] / 2))

    def _diagonal(self, outflow: NDArray[Any]) -> Doubles:
        growth = self.model.growth_rates()
        diagonal: Doubles = growth - outflow
        with working_precision(LADDER[0]):
            for trait in np.flatnonzero(diagonal < _CANCELLING * growth).tolist():
                diagonal[trait] = to_float(self.model.diagonal_entry(trait))
        return diagonal

    def _responses(self, mutations: _Sizes, diagonal: _Sizes) -> Entries:
        """Merge the entries that are not zero, and compute their responses."""
        sources, targets, sizes = map(np.concatenate, zip(mutations, diagonal, strict=True))
        # A landscape's edges are in order already, and a stable sort only has to merge the diagonal into them.
        order = np.argsort(sources * np.int64(len(self.distribution)) + targets, kind="stable")
        nonzero = order[(sizes != 0)[order]]
        sources, targets, sizes = sources[nonzero], targets[nonzero], sizes[nonzero]
        with np.errstate(all="ignore"):
            values = self.distribution[sources] * self.reproductive_value[targets]
            # A factor may be outside the range of doubles where the product is not.
            lost = np.flatnonzero((values == 0) | ~np.isfinite(values))
            logarithms = self.log10["distribution"][sources[lost]] + self.log10["reproductive_value"][targets[lost]]
            values[lost] = 10**logarithms
            return Entries(sources, targets, values, elasticities=values * (sizes / self.mean_fitness))
