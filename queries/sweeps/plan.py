"""What a sweep computes at each point, and by which route."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from loopforest.engine.forests.counts import count_forests
from loopforest.engine.models.expression import Rate
from loopforest.engine.numerics.balls import Floats
from loopforest.engine.precision import LADDER, working_precision
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.catalog_sums import Scan
from loopforest.queries.sweeps.folding import Factors, Folded

_MOST_FOLDED_ROWS = 1_000_000

# "matrix": batched elimination. "folded": polynomials from one scan. "scans": many points a scan.
# "single": each point as `solve` would.
Route = Literal["matrix", "folded", "scans", "single"]


@dataclass(frozen=True)
class SweepPlan:
    """`parameters` stand on top of each condition. `quantities` gives each result's number of values."""

    question: Question
    parameters: Mapping[str, Rate]
    varied: tuple[str, ...]
    quantities: dict[str, int]
    controls: tuple[str, ...]
    maximize: bool
    route: Route = "single"
    folded: Folded[Floats] | None = None

    @property
    def responding(self) -> list[str]:
        """The parameters whose responses are reported."""
        return list(self.question.model.parameters) if "response_parameter" in self.quantities else []

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The mutations whose responses are needed."""
        wanted = self.controls or {"response_mutation", "response_parameter"} & self.quantities.keys()
        return self.question.model.graph.edges if wanted else ()


def routed(plan: SweepPlan, source: Source | None, has_conditions: bool) -> SweepPlan:
    question = plan.question
    if source is None:
        return replace(plan, route="matrix" if question.whole else "single")
    # A condition on weights keeps other forests at each point. COLUMNS and the row as a whole can reach them too.
    if re.search(r"\b(weight|columns|weighted_forests)\b|\*\s*\)", question.selection.where or "", re.IGNORECASE):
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
