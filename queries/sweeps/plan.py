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

_MOST_FOLDED_ROWS = 1_000_000

# "matrix": batched elimination. "folded": polynomials from one scan. "scans": many points a scan.
# "single": each point as `solve` would. "sparse": the same, by that method.
Route = Literal["matrix", "folded", "scans", "single", "sparse"]


@dataclass(frozen=True)
class SweepPlan:
    """`parameters` stand on top of each condition."""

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
        """Those between the traits that are shown."""
        graph = self.question.model.graph
        shown = np.zeros(graph.n, dtype=np.bool_)
        shown[self.shown_traits] = True
        return np.flatnonzero(shown[graph.sources] & shown[graph.targets])

    @cached_property
    def quantities(self) -> dict[str, int]:
        """Each result's number of values."""
        sizes = dict.fromkeys(BY_TRAIT, len(self.shown_traits)) | {
            "response_parameter": len(self.responding),
            "commonest": 1,
        }
        if "response_mutation" in self.include:
            sizes["response_mutation"] = len(self.shown_edges)
        steered = {"direction": len(self.controls), "cosine_to_exact": 1} if self.controls else {}
        return (
            {"mean_fitness": 1}
            | {name: sizes[name] for name in ("distribution", "response_growth", *self.include)}
            | steered
        )

    @property
    def compared_quantities(self) -> list[str]:
        """Those that the truncation error covers: all but a name, and what is itself a comparison."""
        return [name for name in self.quantities if name not in ("commonest", "cosine_to_exact")]

    def shown(self, name: str, values: Any) -> Any:
        """Of a quantity's values for the whole model."""
        if self.traits is None or name not in (*BY_TRAIT, "response_mutation"):
            return values
        return values[self.shown_edges if name == "response_mutation" else self.shown_traits]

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
        wanted = self.controls or {"response_mutation", "response_parameter"} & set(self.include)
        return self.question.model.graph.edges if wanted else ()


def routed(plan: SweepPlan, source: Source | None, has_conditions: bool) -> SweepPlan:
    question = plan.question
    if source is None:
        return replace(plan, route="matrix" if question.whole else "single")
    # A condition on weights keeps other forests at each point. COLUMNS and the row as a whole can reach them too.
    if re.search(
        r"\b(weight|weight_sign|log10_weight|columns|weighted_forests)\b|\*\s*\)",
        question.selection.where or "",
        re.IGNORECASE,
    ):
        # A mistake in it must stop the sweep, not fail each point.
        with source.reading(question) as connection:
            connection.execute(f"DESCRIBE FROM {source.kept_rows(question, weighted=False)}")
        return plan
    model = question.model
    moved = {name for _, settings in model.condition_settings for name, _ in settings if has_conditions}
    factors = Factors.of(model, {*plan.varied, *moved})
    scan = Scan.of(source, question, factors.marks, weighted=False)
    n = model.graph.n
    possible = n * 2 ** (n - 1) * math.prod(radix for column in factors.columns for _, radix in column)
    possible = min(possible, count_forests(model.graph, question.selection.limits))
    if possible > _MOST_FOLDED_ROWS and scan.estimated_groups() > _MOST_FOLDED_ROWS:
        return replace(plan, route="scans")
    with working_precision(LADDER[0]):
        groups = scan.in_doubles(factors.fixed_weights(model).floats())
    return replace(plan, route="folded", folded=Folded.of(factors, [groups], source.binding.traits))
