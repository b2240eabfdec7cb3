"""`sweep`: one model at many parameter points."""

from __future__ import annotations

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
    """Solve a model at many parameter values or conditions, and give a table with a row for each point.

    This gives dose–response curves, or shows an error threshold as the mutation rate rises. The points are every
    combination of the conditions, the rows of `points` and the values of `vary`. They change in that order, with the
    last of `vary` fastest. A point that cannot be solved does not stop the sweep: its `status` says why.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    vary : mapping, optional
        For each parameter, a list of values, or "LOW:HIGH:COUNT" for even steps that include both ends.
        "LOW:HIGH:COUNT:log" takes even steps in the logarithm.
    filter : Filter, optional
        Sum only the forests that it keeps, which gives an approximation. By default all are kept.
    points : path, data frame or mapping of columns, optional
        A table with a row for each point. It has a column for each parameter, and perhaps one named `condition`.
    all_conditions : bool, default False
        Solve under each of the model's conditions.
    parameters : mapping, optional
        Values that hold at every point, even where a condition sets them.
    include : list of str, optional
        More columns: any of "reproductive_value", "response_mutation", "response_parameter" and "commonest", which is
        the name of the commonest trait.
    traits : list of str, optional
        The traits that get columns. By default all do, or past 256 traits the 20 commonest at the first point.
    controls : list of str, optional
        Add the direction in these parameters that lowers mean fitness fastest, as `control` gives it.
    maximize : bool, default False
        With `controls`, give the direction that raises mean fitness.
    long : bool, default False
        Give a row for each value, with the columns `quantity`, `name` and `value`.
    method : {"auto", "catalog", "determinant", "sparse"}, default "auto"
        How the forests are summed, as in `solve`.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    anchor : str, optional
        The trait to which the anchored form relates all others, as in `solve`.
    form : {"anchored", "theorem"}, default "anchored"
        Which ratios of forests to take, as in `solve`.
    mean_fitness : number, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    client : distributed.Client, optional
        A Dask cluster that shares the work.
    max_points : int, default 100_000_000
        Refuse a sweep of more points than this.
    sheet : str, optional
        The sheet to read, if `points` is a workbook.
    encoding : str, optional
        The text encoding of the file `points`. By default it is detected.
    decimal : {".", ","}, optional
        Its decimal mark. By default it is detected.
    delimiter : str, optional
        What separates its cells. By default it is detected.

    Returns
    -------
    pyarrow.Table
        The varied parameters, `mean_fitness`, `distribution_<trait>`, `response_growth_<trait>`, `relative_error` and
        `status`, which is "ok" or says what went wrong. Under a filter or a measured mean fitness, the last column is
        `truncation_error`: the largest relative difference of the point's values from the exact ones.

    Raises
    ------
    QueryError
        If the points or the options are not valid, or the table would take more than 4 GB of memory.
    ModelError
        If the model or the table of `points` cannot be read.

    See Also
    --------
    sweep_batches : The same rows as a stream, for sweeps too large for memory.
    save_sweep : Write the rows to a file.
    plot : Draw them.

    Examples
    --------
    The error threshold of a quasispecies: the master sequence is lost once its mutation rate passes its advantage, 0.5.

    >>> import loopforest as lf
    >>> mutations = [("master", "mutants", "u"), ("mutants", "master", 1e-9)]
    >>> model = lf.Model({"master": 1.5, "mutants": 1.0}, mutations, {"u": 0.1})
    >>> for row in lf.sweep(model, {"u": "0.1:0.7:4"}).to_pylist():
    ...     print(row["u"], round(row["distribution_master"], 3))
    0.1 0.8
    0.3 0.4
    0.5 0.0
    0.7 0.0
    """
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
    """Stream the rows of a sweep, solving its points as they are read.

    The rows and the arguments are those of `sweep`, which describes them in full. Memory does not grow with the number
    of rows, so this suits sweeps of millions of points.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    vary : mapping, optional
        For each parameter, a list of values, "LOW:HIGH:COUNT" or "LOW:HIGH:COUNT:log".
    filter : Filter, optional
        Sum only the forests that it keeps, which gives an approximation. By default all are kept.
    points : path, data frame or mapping of columns, optional
        A table with a row for each point.
    all_conditions : bool, default False
        Solve under each of the model's conditions.
    parameters : mapping, optional
        Values that hold at every point, even where a condition sets them.
    include : list of str, optional
        More columns: any of "reproductive_value", "response_mutation", "response_parameter" and "commonest".
    traits : list of str, optional
        The traits that get columns. By default all do, or past 256 traits the 20 commonest at the first point.
    controls : list of str, optional
        Add the direction in these parameters that lowers mean fitness fastest.
    maximize : bool, default False
        With `controls`, give the direction that raises mean fitness.
    long : bool, default False
        Give a row for each value, with the columns `quantity`, `name` and `value`.
    method : {"auto", "catalog", "determinant", "sparse"}, default "auto"
        How the forests are summed, as in `solve`.
    catalog : path, optional
        A catalog of the model's forests, as `build` writes it. By default the cache is used.
    anchor : str, optional
        The trait to which the anchored form relates all others, as in `solve`.
    form : {"anchored", "theorem"}, default "anchored"
        Which ratios of forests to take, as in `solve`.
    mean_fitness : number, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    tolerance : float, default 1e-10
        The largest rounding error of any number, as a share of its size. It can be as low as 1e-15.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    client : distributed.Client, optional
        A Dask cluster that shares the work.
    max_points : int, default 100_000_000
        Refuse a sweep of more points than this.
    sheet, encoding, decimal, delimiter : str, optional
        How to read the file `points`, as in `sweep`.

    Returns
    -------
    pyarrow.RecordBatchReader
        The rows in batches. They can be read once, and by one thread.

    Raises
    ------
    QueryError
        If the points or the options are not valid.
    ModelError
        If the model or the table of `points` cannot be read.

    See Also
    --------
    sweep : All rows in one table.
    save_sweep : Write the stream to a file.

    Examples
    --------
    The lowest growth rate on a grid of two doses, without keeping the rows:

    >>> import loopforest as lf
    >>> path = lf.examples()["therapy"]
    >>> batches = lf.sweep_batches(path, {"a": "0:9:10", "b": "0:9:10"})
    >>> round(min(min(batch["mean_fitness"].to_pylist()) for batch in batches), 4)
    4.9042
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
