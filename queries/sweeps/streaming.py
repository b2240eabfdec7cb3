"""Run a sweep: plan it, cut its points into batches, and stream their rows."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.engine.options import Option
from loopforest.queries.analyses.control import checked_controls
from loopforest.queries.filters import whole_number
from loopforest.queries.question import Question, check_choice
from loopforest.queries.sums.catalog_source import Source, with_source
from loopforest.queries.sweeps.arrow_rows import SweepTable
from loopforest.queries.sweeps.plan import SweepPlan, choose_route
from loopforest.queries.sweeps.point_solver import PointSolver
from loopforest.queries.sweeps.points import PointColumns, Points
from loopforest.queries.sweeps.results import OK, BatchResults
from loopforest.queries.sweeps.sparse_points import commonest_traits
from loopforest.queries.sweeps.truncation import LargeErrors
from loopforest.storage.catalogs.planning import size_text
from loopforest.storage.cluster import run_tasks
from loopforest.storage.models.model_files import model_text
from loopforest.storage.progress import track
from loopforest.storage.provenance import versions
from loopforest.storage.results.sweep_files import DESCRIPTION, SWEEP_FORMAT

MAX_POINTS = 100_000_000
_OPTIONAL_QUANTITIES = ("reproductive_value", "response_mutation", "response_parameter", "commonest")
_TRAITS_SHOWN_OF_A_LARGE_MODEL = 20
# Slow sweeps are cut into at least this many batches, so that progress shows and every worker has some.
_MIN_BATCHES = 16
_VALUES_PER_BATCH = 500_000
_SINGLE_POINTS_PER_BATCH = 64


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """What a sweep reports. All but `compare_with_exact` are arguments of `sweep_batches`, not yet checked."""

    parameters: Mapping[str, Rate] = field(default_factory=dict)
    include: Iterable[str] = ()
    traits: Iterable[str] | None = None
    controls: Iterable[str] = ()
    maximize: bool = False
    long: bool = False
    max_points: int = MAX_POINTS
    compare_with_exact: bool = True  # whether an approximate sweep gets the column truncation_error


def stream_sweep(question: Question, points: Points, options: SweepOptions) -> pa.RecordBatchReader:
    """Plan the sweep at once, and solve its points as their rows are read."""
    plan = _checked_plan(question, points, options)
    notify(*question.selection.notices)
    if question.method == "auto" and question.catalog is None and question.is_exact:
        notify("With no filter, the sweep needs no catalog of forests, so it uses the determinant method.")
        plan = replace(plan, question=question.with_changes(method="determinant"))

    with ExitStack() as open_catalog:
        plan, source = _open_route(plan, points, open_catalog)
        rows = points.count * plan.values_per_point if options.long else points.count
        metadata = {DESCRIPTION: json.dumps(_description(plan, source, points.count, rows))}
        table = SweepTable(plan, has_conditions=points.has_conditions, long=options.long, metadata=metadata)
        results = _solve_batches(plan, source, points)
        # From here on, the stream closes the catalog.
        batches = _record_batches(results, table, _SweepNotices(plan, points.count), open_catalog.pop_all())
    return pa.RecordBatchReader.from_batches(table.schema, batches)


def _checked_plan(question: Question, points: Points, options: SweepOptions) -> SweepPlan:
    is_approximate = bool(question.filter.to_dict()) or question.measured_mean_fitness is not None
    plan = SweepPlan(
        question=question,
        parameters=options.parameters,
        varied=tuple(points.names),
        include=_checked_quantities(options.include),
        controls=checked_controls(question.model, options.controls),
        maximize=options.maximize,
        reports_truncation=is_approximate and options.compare_with_exact,
    )
    if points.count > whole_number(options.max_points, "max_points"):
        size = 8 * points.count * (plan.values_per_point + len(points.axes))
        raise QueryError(
            f"The sweep has {points.count:,} points, about {size_text(size)} of results, and {Option('max_points')} is "
            f"{options.max_points:,}. Use a coarser grid, or raise it."
        )
    return replace(plan, traits=_shown_traits(plan, points, options.traits))


def _checked_quantities(include: Iterable[str]) -> tuple[str, ...]:
    if isinstance(include, str):
        include = [include]
    names = [name.replace("-", "_") for name in include]
    for name in names:
        check_choice(name, "quantity to include", _OPTIONAL_QUANTITIES)
    return tuple(name for name in _OPTIONAL_QUANTITIES if name in names)


def _shown_traits(plan: SweepPlan, points: Points, names: Iterable[str] | None) -> tuple[int, ...] | None:
    """Choose the traits that get columns. None stands for all."""
    model = plan.question.model
    if isinstance(names, str):
        names = [names]
    if names is not None:
        return tuple(dict.fromkeys(model.trait_number(name, "traits") for name in names))
    if len(model.traits) <= MAX_TRAITS:
        return None
    return commonest_traits(plan, points, _TRAITS_SHOWN_OF_A_LARGE_MODEL)


def _open_route(plan: SweepPlan, points: Points, open_catalog: ExitStack) -> tuple[SweepPlan, Source | None]:
    """Choose the route, and leave the catalog open if there is one."""
    if plan.question.method == "sparse":
        return replace(plan, route="sparse"), None

    def route_with(source: Source | None) -> tuple[SweepPlan, Source | None]:
        return choose_route(plan, source, points.has_conditions), source

    return with_source(plan.question, route_with, keep_open=open_catalog)


def _description(plan: SweepPlan, source: Source | None, point_count: int, row_count: int) -> dict[str, Any]:
    """Say how the sweep was made. This travels in the schema, and is saved with the rows."""
    question = plan.question
    if source is not None:
        method = "catalog"
    elif plan.route == "sparse":
        method = "sparse"
    else:
        method = "determinant"
    return {
        "format_version": SWEEP_FORMAT,
        "model": model_text(question.model),
        "filter": question.filter.to_dict(),
        "options": {
            "parameters": {name: str(value) for name, value in plan.parameters.items()},
            "varied": list(plan.varied),
            "form": question.form,
            "anchor": None if question.anchor is None else question.model.traits[question.anchor],
            "mean_fitness": None if question.measured_mean_fitness is None else question.measured_mean_fitness.text,
            "tolerance": question.tolerance,
            "maximize": plan.maximize,
            "route": plan.route,
            "folded_rows": None if plan.folded is None else plan.folded.rows,
        },
        "method": method,
        "points": point_count,
        "rows": row_count,
        "versions": versions(),
    }


def _solve_batches(plan: SweepPlan, source: Source | None, points: Points) -> Iterator[BatchResults]:
    # A scan is itself spread over the cluster. Other routes spread the points.
    scans_catalog = source is not None and plan.route in ("single", "scans")
    client = None if scans_catalog else plan.question.client
    size = _points_per_batch(plan)
    if client is not None or plan.route == "single":
        size = min(size, math.ceil(points.count / _MIN_BATCHES))
    batches = (points.between(start, min(start + size, points.count)) for start in range(0, points.count, size))
    if client is None:
        return map(PointSolver(plan, source).evaluate, batches)
    catalog = None if source is None else source.catalog.path.absolute()
    return run_tasks(client, partial(_solve_on_worker, plan, catalog), batches)


def _points_per_batch(plan: SweepPlan) -> int:
    if plan.route == "sparse":
        # A worker gets a run of points, so that each can start from its neighbour.
        return 1 if plan.question.client is None else _SINGLE_POINTS_PER_BATCH
    # The work of a point grows as the cube of the traits, and a batch should not take long either.
    cost_of_point = max(plan.values_per_point, len(plan.question.model.traits) ** 3 // 100)
    size = max(1, _VALUES_PER_BATCH // cost_of_point)
    if plan.route in ("single", "scans"):
        return min(size, _SINGLE_POINTS_PER_BATCH)
    return size


def _solve_on_worker(plan: SweepPlan, catalog: Path | None, points: PointColumns) -> BatchResults:
    if catalog is None:
        return PointSolver(plan, None).evaluate(points)
    return with_source(
        plan.question.with_changes(catalog=catalog), lambda source: PointSolver(plan, source).evaluate(points)
    )


class _SweepNotices:
    """Tallies the troubles of the points as they stream by, so that each kind is told once, at the end."""

    def __init__(self, plan: SweepPlan, point_count: int) -> None:
        self.point_count = point_count
        self._count_by_status: Counter[str] = Counter()
        self._first_reason: dict[str, str] = {}
        self._out_of_range = 0
        self._notices: set[str] = set()
        self._large_errors = LargeErrors(plan)

    def add(self, results: BatchResults) -> None:
        for status in results.status[results.status != OK]:
            kind, _, reason = status.partition(": ")
            self._count_by_status[kind] += 1
            self._first_reason.setdefault(kind, reason)
        self._out_of_range += results.out_of_range
        self._notices |= results.notices
        self._large_errors.add(results.points, results.truncation_error)

    def texts(self) -> Iterator[str]:
        for kind, count in self._count_by_status.items():
            reason = self._first_reason[kind]
            yield f"{count:,} of {self.point_count:,} points have the status '{kind}'. The first: {reason}"
        yield from self._notices
        yield from self._large_errors.notices(self.point_count)
        if self._out_of_range:
            yield (
                f"At {self._out_of_range:,} points some values are below 2.2e-308 and are given as 0; "
                "`solve` has their log10."
            )


def _record_batches(
    batches: Iterator[BatchResults], table: SweepTable, notices: _SweepNotices, open_catalog: ExitStack
) -> Iterator[pa.RecordBatch]:
    with open_catalog, track("Sweeping", notices.point_count) as advance:
        for results in batches:
            notices.add(results)
            yield table.record_batch(results)
            advance(len(results.status))
    notify(*notices.texts())
