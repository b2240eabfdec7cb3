"""What a sweep computes at each point, and by which route."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from loopforest.engine.forests.counts import count_forests
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import FloatBalls
from loopforest.engine.numbers.precision import LADDER, working_precision
from loopforest.queries.keys import BY_TRAIT
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.catalog_sums import Scan
from loopforest.queries.sweeps.folding import Factors, Folded

_MAX_FOLDED_ROWS = 1_000_000
# COLUMNS(...), * and the row as a whole can reach the weights too.
_READS_WEIGHTS = re.compile(r"\b(weight|weight_sign|log10_weight|columns|weighted_forests)\b|\*\s*\)", re.IGNORECASE)

# "matrix": many points at once, from eigenvectors, with no catalog.
# "folded": many points at once, from polynomials that one scan of the catalog gives.
# "scans": a few points in each scan of the catalog.
# "single": each point as `solve` would.
# "sparse": each point by the sparse method.
Route = Literal["matrix", "folded", "scans", "single", "sparse"]


@dataclass(frozen=True)
class SweepPlan:
    """All that is the same at every point of a sweep. `parameters` override those of any condition."""

    question: Question
    parameters: Mapping[str, Rate]
    varied: tuple[str, ...]
    include: tuple[str, ...]
    controls: tuple[str, ...]
    maximize: bool
    route: Route = "single"
    folded: Folded[FloatBalls] | None = None
    traits: tuple[int, ...] | None = None  # those that get columns, if not all
    reports_truncation: bool = False

    @cached_property
    def shown_traits(self) -> Index:
        return np.arange(len(self.question.model.traits)) if self.traits is None else np.array(self.traits, dtype=int)

    @cached_property
    def shown_edges(self) -> Index:
        """The edges that join two of the traits that are shown."""
        graph = self.question.model.graph
        shown = np.zeros(graph.n, dtype=np.bool_)
        shown[self.shown_traits] = True
        return np.flatnonzero(shown[graph.sources] & shown[graph.targets])

    @cached_property
    def quantities(self) -> dict[str, int]:
        """The quantities that are reported, in the order of their columns, with how many values each has."""
        sizes = {
            name: self._size_of(name) for name in ("mean_fitness", "distribution", "response_growth", *self.include)
        }
        if self.controls:
            sizes["direction"] = len(self.controls)
            sizes["cosine_to_exact"] = 1
        return sizes

    def _size_of(self, quantity: str) -> int:
        if quantity in BY_TRAIT:
            return len(self.shown_traits)
        if quantity == "response_mutation":
            return len(self.shown_edges)
        if quantity == "response_parameter":
            return len(self.responding)
        return 1

    @property
    def values_per_point(self) -> int:
        return sum(self.quantities.values())

    @property
    def compared_quantities(self) -> list[str]:
        """The quantities that the truncation error covers: all but a name, and what is itself a comparison."""
        return [name for name in self.quantities if name not in ("commonest", "cosine_to_exact")]

    def select_shown(self, quantity: str, values: Any) -> Any:
        """Of a quantity's values for the whole model, keep those that get a column."""
        if self.traits is None:
            return values
        if quantity in BY_TRAIT:
            return values[self.shown_traits]
        if quantity == "response_mutation":
            return values[self.shown_edges]
        return values

    @cached_property
    def responding(self) -> list[str]:
        """The parameters whose responses are reported."""
        model = self.question.model
        if "response_parameter" not in self.include:
            return []
        # A parameter that is just the growth rate of a trait goes with that trait.
        hidden = set(model.growth.texts) - {model.growth.texts[trait] for trait in self.shown_traits.tolist()}
        return [name for name in model.settings.texts if name not in hidden]

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The mutations whose responses are needed."""
        if self.controls or "response_mutation" in self.include or "response_parameter" in self.include:
            return self.question.model.graph.edges
        return ()


def choose_route(plan: SweepPlan, source: Source | None, has_conditions: bool) -> SweepPlan:
    """Return the plan with the quickest route that applies, and with the folded catalog if that route needs it."""
    question = plan.question
    if source is None:
        return replace(plan, route="matrix" if question.is_exact else "single")
    if _READS_WEIGHTS.search(question.selection.where or ""):
        # Such a filter keeps other forests at each point. A mistake in it must stop the sweep, not fail each point.
        with source.reading(question) as connection:
            connection.execute(f"DESCRIBE FROM {source.kept_rows(question, weighted=False)}")
        return replace(plan, route="single")

    model = question.model
    varied = set(plan.varied)
    if has_conditions:
        for _, settings in model.condition_settings:
            varied.update(name for name, _ in settings)
    factors = Factors.of(model, varied)
    scan = Scan.of(source, question, factors.marks, weighted=False)
    # The bound is free, and the estimate reads the catalog.
    if _most_groups(question, factors) > _MAX_FOLDED_ROWS and scan.estimated_groups() > _MAX_FOLDED_ROWS:
        return replace(plan, route="scans")
    with working_precision(LADDER[0]):
        groups = scan.in_doubles(factors.fixed_weights(model).floats())
    return replace(plan, route="folded", folded=Folded.of(factors, [groups], source.binding.traits))


def _most_groups(question: Question, factors: Factors) -> int:
    """Bound the rows of a fold. Each has a root, the set of traits that lead to it, and powers of the factors."""
    graph = question.model.graph
    powers = math.prod(digit.radix for digits in factors.digits for digit in digits)
    combinations: int = graph.n * 2 ** (graph.n - 1) * powers
    return min(combinations, count_forests(graph, question.selection.limits))
