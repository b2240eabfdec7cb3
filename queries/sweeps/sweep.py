"""`sweep`: one model at many parameter points."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.checks import mapping
from loopforest.engine.models.expression import Rate
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import DecimalMark, TableOptions, TableSource, read_table
from loopforest.queries.analyses.control import checked_controls
from loopforest.queries.filters import Filter, whole_number
from loopforest.queries.question import TOLERANCE, Form, Method, SolverOptions, check_choice, make_question
from loopforest.queries.sums.catalog_source import Source, with_source
from loopforest.queries.sweeps.arrow_rows import SweepTable
from loopforest.queries.sweeps.plan import SweepPlan, routed
from loopforest.queries.sweeps.point_solver import OK, Evaluated, PointSolver
from loopforest.queries.sweeps.points import CONDITION, Points, Vary, points_of
from loopforest.queries.sweeps.sparse_points import commonest_traits
from loopforest.queries.sweeps.truncation import LargeErrors
from loopforest.storage.catalogs.planning import MAX_FORESTS, size_text
from loopforest.storage.cluster import Client, run_tasks
from loopforest.storage.models.model_files import model_text
from loopforest.storage.progress import track, track_share
from loopforest.storage.provenance import versions
from loopforest.storage.results.sweep_files import DESCRIPTION, SWEEP_FORMAT, description_of
from loopforest.storage.text import PathLike

MAX_POINTS = 100_000_000
EXTRAS = ("reproductive_value", "response_mutation", "response_parameter", "commonest")
_MOST_BYTES_IN_MEMORY = 4 * 10**9
_LEAST_TASKS = 16
_TRAITS_SHOWN = 20
_VALUES_A_BATCH = 500_000
_SINGLE_POINTS_A_BATCH = 64


def sweep(model: ModelLike, vary: Vary | None = None, filter: Filter | None = None, **options: Any) -> pa.Table:
    """Solve a model at many points, and return all rows. The arguments are those of `sweep_batches`."""
    reader = sweep_batches(model, vary, filter, **options)
    described = description_of(reader.schema)
    if (size := 8 * described["rows"] * len(reader.schema)) > _MOST_BYTES_IN_MEMORY:
        raise QueryError(
            f"The sweep's {described['points']:,} points would take {size_text(size)} of memory; "
            "stream them with save_sweep(sweep_batches(...), path)."
        )
    return reader.read_all()


@track_share("Planning the sweep")
def sweep_batches(
    model: ModelLike,
    vary: Vary | None = None,
    filter: Filter | None = None,
    *,
    points: TableSource = None,
    all_conditions: bool = False,
    parameters: Mapping[str, Rate] | None = None,
    include: Iterable[str] = (),
    traits: Iterable[str] | None = None,
    controls: Iterable[str] = (),
    maximize: bool = False,
    long: bool = False,
    method: Method = "auto",
    catalog: PathLike | None = None,
    anchor: str | None = None,
    form: Form = "anchored",
    mean_fitness: Rate | None = None,
    tolerance: float = TOLERANCE,
    max_forests: int = MAX_FORESTS,
    client: Client | None = None,
    max_points: int = MAX_POINTS,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> pa.RecordBatchReader:
    """Solve a model at every combination of its conditions, the rows of `points`, and the values in `vary`.

    `vary` maps parameters to lists of values, or to "LO:HI:COUNT" or "LO:HI:COUNT:log". `parameters` hold at
    every point, over any condition. `include` adds "reproductive_value", "response_mutation",
    "response_parameter" or "commonest".
    Only `traits` get columns: by default all, or past 256 the 20 commonest at the first point.
    Under a filter or a measured `mean_fitness`, the last column is `truncation_error`: the largest relative
    difference of the point's values from the exact ones.
    Rows are computed as they are read.
    """
    parameters = mapping(parameters, "parameters")
    loaded = as_model(model).at(parameters)
    table = None if points is None or isinstance(points, Points) else read_table(points, TableOptions.among(locals()))
    grid = points if isinstance(points, Points) else points_of(loaded, vary, table, all_conditions)
    del table
    if both := [name for name in grid.names if name in parameters]:
        raise QueryError(f"{both[0]} is both set and varied; keep one of the two.")
    question = make_question(loaded, filter, SolverOptions.among(locals()), sparse=True)
    plan = SweepPlan(
        question, parameters, tuple(grid.names), _extras(include), checked_controls(loaded, controls), maximize
    )
    if grid.count > whole_number(max_points, "max_points"):
        size = 8 * grid.count * (sum(plan.quantities.values()) + len(grid.axes))
        raise QueryError(
            f"The sweep has {grid.count:,} points, about {size_text(size)} of results, and --max-points is "
            f"{max_points:,}. Use a coarser grid, or raise it."
        )
    is_approximate = bool(question.filter.to_dict()) or question.measured is not None
    # Only `uncertainty` passes ready-made points, and it does not compare its draws with exact values.
    reports_truncation = is_approximate and not isinstance(points, Points)
    plan = replace(plan, traits=_traits(plan, grid, traits), reports_truncation=reports_truncation)
    notify(*question.selection.notices)
    if question.method == "auto" and catalog is None and question.whole:
        notify("No filter applies, so the sweep takes the batched matrix route (method determinant), with no catalog.")
        plan = replace(plan, question=question.varied(method="determinant"))

    with ExitStack() as stack:

        def start(source: Source | None) -> tuple[SweepPlan, Source | None]:
            return routed(plan, source, grid.has_conditions), source

        if question.method == "sparse":
            plan, source = replace(plan, route="sparse"), None
        else:
            plan, source = with_source(plan.question, start, keep_open=stack)
        width = sum(plan.quantities.values())
        described = _description(plan, grid, source is not None, grid.count * (width if long else 1))
        layout = SweepTable(plan, grid.has_conditions, long, {DESCRIPTION: json.dumps(described)})
        batches = _batches(_evaluated(plan, source, grid), grid, layout, stack.pop_all())
    return pa.RecordBatchReader.from_batches(layout.schema, batches)


def _extras(include: Iterable[str]) -> tuple[str, ...]:
    wanted = [name.replace("-", "_") for name in ([include] if isinstance(include, str) else include)]
    for name in wanted:
        check_choice(name, "quantity to include", EXTRAS)
    return tuple(name for name in EXTRAS if name in wanted)


def _traits(plan: SweepPlan, grid: Points, traits: Iterable[str] | None) -> tuple[int, ...] | None:
    model = plan.question.model
    if traits is not None:
        names = [traits] if isinstance(traits, str) else traits
        return tuple(dict.fromkeys(model.trait_number(name, "traits") for name in names))
    if len(model.traits) <= MAX_TRAITS:
        return None
    first = {name: values[0] for name, values in grid.between(0, 1).items()}
    condition = model.condition_names[first.pop(CONDITION)] if CONDITION in first else None
    return commonest_traits(plan, first, condition, _TRAITS_SHOWN)


def _description(plan: SweepPlan, grid: Points, by_catalog: bool, rows: int) -> dict[str, Any]:
    question = plan.question
    return {
        "format_version": SWEEP_FORMAT,
        "model": model_text(question.model),
        "filter": question.filter.to_dict(),
        "options": {
            "parameters": {name: str(value) for name, value in plan.parameters.items()},
            "varied": list(plan.varied),
            "form": question.form,
            "anchor": None if question.anchor is None else question.model.traits[question.anchor],
            "mean_fitness": question.measured and question.measured.text,
            "tolerance": question.tolerance,
            "maximize": plan.maximize,
            "route": plan.route,
            "folded_rows": plan.folded and plan.folded.rows,
        },
        "method": "catalog" if by_catalog else "sparse" if plan.route == "sparse" else "determinant",
        "points": grid.count,
        "rows": rows,
        "versions": versions(),
    }


def _evaluated(plan: SweepPlan, source: Source | None, grid: Points) -> Iterator[Evaluated]:
    size = max(1, _VALUES_A_BATCH // max(sum(plan.quantities.values()), len(plan.question.model.traits) ** 3 // 100))
    if plan.route == "sparse":
        # A worker gets a run of points, so that each can start from its neighbour.
        size = 1 if plan.question.client is None else _SINGLE_POINTS_A_BATCH
    elif plan.route in ("single", "scans"):
        size = min(size, _SINGLE_POINTS_A_BATCH, -(-grid.count // _LEAST_TASKS) if plan.route == "single" else size)
    # A scan is itself spread over the cluster. Other routes spread the points.
    scanning = source is not None and plan.route in ("single", "scans")
    client = None if scanning else plan.question.client
    if client is not None:
        size = min(size, -(-grid.count // _LEAST_TASKS))
    batches = (grid.between(start, min(start + size, grid.count)) for start in range(0, grid.count, size))
    if client is None:
        return map(PointSolver(plan, source).evaluate, batches)
    return run_tasks(
        client, partial(_evaluated_elsewhere, plan, source.catalog.path.absolute() if source else None), batches
    )


def _evaluated_elsewhere(plan: SweepPlan, catalog: Path | None, points: Mapping[str, Any]) -> Evaluated:
    if catalog is None:
        return PointSolver(plan, None).evaluate(points)
    return with_source(plan.question.varied(catalog=catalog), lambda source: PointSolver(plan, source).evaluate(points))


def _batches(
    parts: Iterator[Evaluated], grid: Points, layout: SweepTable, stack: ExitStack
) -> Iterator[pa.RecordBatch]:
    troubles: Counter[str] = Counter()
    first: dict[str, str] = {}
    out_of_range, notices = 0, set[str]()
    large_errors = LargeErrors(layout.plan)
    with stack, track("Sweeping", grid.count) as advance:
        for part in parts:
            for status in part.status[part.status != OK]:
                kind, _, reason = status.partition(": ")
                troubles[kind] += 1
                first.setdefault(kind, reason)
            out_of_range += part.out_of_range
            notices |= part.notices
            large_errors.add(part.points, part.truncation_error)
            yield layout.batch(part)
            advance(len(part.status))
    for kind, count in troubles.items():
        notify(f"{count:,} of {grid.count:,} points have the status '{kind}'. The first: {first[kind]}")
    notify(*notices, *large_errors.notices(grid.count))
    if out_of_range:
        notify(
            f"At {out_of_range:,} points some values are below 2.2e-308 and are given as 0; `solve` has their log10."
        )
