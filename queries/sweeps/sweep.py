"""`sweep`: one model at many parameter points."""

from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa

from loopforest.engine.errors import QueryError
from loopforest.engine.models.checks import checked_mapping
from loopforest.engine.models.expression import Rate
from loopforest.importers.loading import ModelLike, as_model
from loopforest.importers.tables.reading import DecimalMark, TableOptions, TableSource, read_table
from loopforest.queries.filters import Filter
from loopforest.queries.question import TOLERANCE, Form, Method, SolverOptions, make_question
from loopforest.queries.sweeps.points import Vary, points_of
from loopforest.queries.sweeps.streaming import MAX_POINTS, SweepOptions, stream_sweep
from loopforest.storage.catalogs.planning import MAX_FORESTS, size_text
from loopforest.storage.cluster import Client
from loopforest.storage.progress import track_share
from loopforest.storage.results.sweep_files import description_of
from loopforest.storage.text import PathLike

_MAX_BYTES_IN_MEMORY = 4 * 10**9


def sweep(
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
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> pa.Table:
    """Solve a model at many points, and return all rows. The arguments are those of `sweep_batches`."""
    reader = sweep_batches(
        model,
        vary,
        filter,
        points=points,
        all_conditions=all_conditions,
        parameters=parameters,
        include=include,
        traits=traits,
        controls=controls,
        maximize=maximize,
        long=long,
        method=method,
        catalog=catalog,
        anchor=anchor,
        form=form,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
        max_points=max_points,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
    )
    description = description_of(reader.schema)
    size = 8 * description["rows"] * len(reader.schema)
    if size > _MAX_BYTES_IN_MEMORY:
        raise QueryError(
            f"The sweep's {description['points']:,} points would take {size_text(size)} of memory; "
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
    sheet: str | Sequence[str] | None = None,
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
    parameters = checked_mapping(parameters, "parameters")
    loaded = as_model(model).at(parameters)
    table_options = TableOptions(
        sheet=sheet, encoding=encoding, decimal=decimal, delimiter=delimiter, can_replace=False
    )
    table = None if points is None else read_table(points, table_options)
    grid = points_of(loaded, vary, table, all_conditions)
    # The cells take more memory than the numbers in them, and planning may build a catalog.
    del table
    for name in grid.names:
        if name in parameters:
            raise QueryError(f"{name} is both set and varied; keep one of the two.")
    solver_options = SolverOptions(
        method=method,
        catalog=catalog,
        anchor=anchor,
        form=form,
        mean_fitness=mean_fitness,
        tolerance=tolerance,
        max_forests=max_forests,
        client=client,
    )
    sweep_options = SweepOptions(
        parameters=parameters,
        include=include,
        traits=traits,
        controls=controls,
        maximize=maximize,
        long=long,
        max_points=max_points,
    )
    return stream_sweep(make_question(loaded, filter, solver_options, sparse=True), grid, sweep_options)
