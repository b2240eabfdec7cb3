"""`sql`: the user's own query, read-only and sealed from other files. This module chooses what answers it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import cast

import pyarrow as pa
from sqlalchemy import ClauseElement

from loopforest.engine.errors import QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.catalogs.sample_offer import obstacles_to_sample, offering_sample
from loopforest.queries.catalogs.sql_exact import query_catalog, query_model
from loopforest.queries.catalogs.sql_sampled import query_new_sample, query_stored_sample
from loopforest.queries.catalogs.sql_stream import checked_query, closing_after
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import SolverOptions, make_question
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.samples.sample import is_sample, open_sample
from loopforest.storage.text import PathLike, is_duckdb


def sql(
    path: PathLike | Model,
    query: str | ClauseElement,
    model: ModelLike | None = None,
    *,
    parameters: Mapping[str, Rate] | None = None,
    condition: str | None = None,
    slow_below: Rate | None = None,
    mean_fitness: Rate | None = None,
    filter: Filter | None = None,
    max_forests: int = MAX_FORESTS,
    sample: int | None = None,
    anchor: str | None = None,
    seed: int | None = None,
) -> pa.Table:
    """Run a query in SQL on a model's forests or pathways, and return all its rows.

    The query cannot write, or read other files. It can use these relations:

    - `traits` (trait_id, name) and `edges` (edge_id, source, target, tag) are the model's graph.
    - `forests` (forest_id, root, n_loops, n_edges, loops, edges, root_component) has a row for each forest.
    - `weighted_forests` adds `weight`, and for each tag a count of edges such as `n_slow`.
    - `log_weighted_forests` serves where weights are too large or too small for floats.
    - `forest_edges` (forest_id, source, target, is_loop) has a row for each edge or loop of each forest.
    - `pathways` (anchor, root, path, n_edges, share) has a row for each path from the anchor to a trait, the `root`.
      `share` is the part of that trait's frequency that comes by this path.
    - `samples` (root, drawn, effective) describes the draws, and exists only for a sample.

    Parameters
    ----------
    path : path or Model
        What to query: a catalog, a stored sample, a model, or a model file that ends in .toml. A model's catalog is
        built into the cache if the query needs it.
    query : str or SQLAlchemy statement
        One SELECT in DuckDB's SQL. `loopforest.tables` has the tables for SQLAlchemy.
    model : Model or path, optional
        When `path` is a catalog, a model with the same graph. Its rates, names and tags are used in place of those
        that the catalog was built with.
    parameters : mapping, optional
        Other values for the model's parameters, as in `Model.at`.
    condition : str, optional
        One of the model's conditions, as in `Model.at`.
    slow_below : number or str, optional
        Add the tag `slow` to the mutations whose rate is below this. The column `n_slow` counts them.
    mean_fitness : number or str, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    filter : Filter, optional
        The relations hold only the forests that pass it.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    sample : int, optional
        For a model with too many forests to list, draw this many forests and this many paths for each root, by their
        weight. Sums of `weight` and `share` are then estimates. `Filter(roots=...)` chooses the roots.
    anchor : str, optional
        The trait at which pathways start, and which leads to the root in every sampled forest. By default it is the
        trait with the largest ancestral share, as in `solve`.
    seed : int, optional
        The seed of the sample. By default it is 0.

    Returns
    -------
    pyarrow.Table
        The rows, which its methods `to_pylist` and `to_pandas` convert. If they are from a sample, the schema's
        metadata say so under "loopforest.sample".

    Raises
    ------
    QueryError
        If the query is not one SELECT, DuckDB cannot run it, or the arguments do not go together.
    CatalogError
        If the catalog cannot be opened, does not fit the model, or would be too large to build.

    See Also
    --------
    sql_batches : Stream rows that would not fit in memory.
    build : Store a catalog.

    Examples
    --------
    By which routes does the fittest trait of the two-drug model, 4, keep up trait 1?

    >>> import loopforest as lf
    >>> query = "SELECT path, round(share, 2) AS share FROM pathways WHERE root = '1' ORDER BY share DESC"
    >>> lf.sql(lf.examples()["therapy"], query).to_pylist()
    [{'path': ['4', '3', '1'], 'share': 0.51}, {'path': ['4', '2', '1'], 'share': 0.49}]

    A higher dose of drug `b` changes their shares:

    >>> lf.sql(lf.examples()["therapy"], query, parameters={"b": 9}).to_pylist()
    [{'path': ['4', '2', '1'], 'share': 0.72}, {'path': ['4', '3', '1'], 'share': 0.28}]
    """
    reader = sql_batches(
        path,
        query,
        model,
        parameters=parameters,
        condition=condition,
        slow_below=slow_below,
        mean_fitness=mean_fitness,
        filter=filter,
        max_forests=max_forests,
        sample=sample,
        anchor=anchor,
        seed=seed,
    )
    return reader.read_all()


def sql_batches(
    path: PathLike | Model,
    query: str | ClauseElement,
    model: ModelLike | None = None,
    *,
    parameters: Mapping[str, Rate] | None = None,
    condition: str | None = None,
    slow_below: Rate | None = None,
    mean_fitness: Rate | None = None,
    filter: Filter | None = None,
    max_forests: int = MAX_FORESTS,
    sample: int | None = None,
    anchor: str | None = None,
    seed: int | None = None,
) -> pa.RecordBatchReader:
    """Run a query as `sql` does, and stream its rows in batches.

    Use it where the rows would not fit in memory. `sql` lists the relations that a query can use.

    Parameters
    ----------
    path : path or Model
        What to query: a catalog, a stored sample, a model, or a model file that ends in .toml. A model's catalog is
        built into the cache if the query needs it.
    query : str or SQLAlchemy statement
        One SELECT in DuckDB's SQL. `loopforest.tables` has the tables for SQLAlchemy.
    model : Model or path, optional
        When `path` is a catalog, a model with the same graph. Its rates, names and tags are used in place of those
        that the catalog was built with.
    parameters : mapping, optional
        Other values for the model's parameters, as in `Model.at`.
    condition : str, optional
        One of the model's conditions, as in `Model.at`.
    slow_below : number or str, optional
        Add the tag `slow` to the mutations whose rate is below this. The column `n_slow` counts them.
    mean_fitness : number or str, optional
        A measured mean fitness, to use in the weights of loops in place of the model's own.
    filter : Filter, optional
        The relations hold only the forests that pass it.
    max_forests : int, default 1_000_000_000
        Refuse to build a catalog of more forests than this.
    sample : int, optional
        For a model with too many forests to list, draw this many forests and this many paths for each root, by their
        weight. Sums of `weight` and `share` are then estimates. `Filter(roots=...)` chooses the roots.
    anchor : str, optional
        The trait at which pathways start, and which leads to the root in every sampled forest. By default it is the
        trait with the largest ancestral share, as in `solve`.
    seed : int, optional
        The seed of the sample. By default it is 0.

    Returns
    -------
    pyarrow.RecordBatchReader
        An iterator over batches of rows, to be read once and by one thread. If the rows are from a sample, the schema's
        metadata say so under "loopforest.sample".

    Raises
    ------
    QueryError
        If the query is not one SELECT, DuckDB cannot run it, or the arguments do not go together.
    CatalogError
        If the catalog cannot be opened, does not fit the model, or would be too large to build.

    See Also
    --------
    sql : Return all the rows at once.

    Examples
    --------
    Go through the forests a batch at a time, and count those of negative weight:

    >>> import loopforest as lf
    >>> batches = lf.sql_batches(lf.examples()["therapy"], "SELECT weight FROM weighted_forests")
    >>> sum(int((batch["weight"].to_numpy() < 0).sum()) for batch in batches)
    25
    """
    user_query = checked_query(query)
    filter = checked_filter(filter)
    if slow_below is not None:
        filter = replace(filter, slow_below=slow_below)
    options = SolverOptions(method="catalog", anchor=anchor, mean_fitness=mean_fitness, max_forests=max_forests)
    model_comes_first = _is_model(path)
    _check_arguments(model_comes_first, model, sample, seed)

    def model_or(default: ModelLike) -> Model:
        return as_model(default if model is None else model).at(parameters, condition)

    with ExitStack() as stack:
        if model_comes_first and sample is not None:
            rows = query_new_sample(model_or(path), user_query, filter, options, size=sample, seed=seed, stack=stack)
        elif model_comes_first:
            loaded_model = model_or(path)
            takes_filter = "pathways" not in user_query.tables
            obstacles = obstacles_to_sample(loaded_model, options)
            with offering_sample(loaded_model, filter, takes_filter=takes_filter, obstacles=obstacles):
                rows = query_model(loaded_model, user_query, filter, options, stack)
        elif is_sample(cast(PathLike, path)):
            stored = stack.enter_context(open_sample(cast(PathLike, path)))
            rows = query_stored_sample(stored, model_or(stored.record.model), user_query, filter, options)
        else:
            catalog = stack.enter_context(open_catalog(cast(PathLike, path), frugal=False))
            question = make_question(model_or(catalog.record.model), filter, options)
            rows = query_catalog(catalog, question, user_query, shown_name=str(path))
        if anchor is not None and not rows.schema.metadata and "pathways" not in user_query.tables:
            notify(f"{Option('anchor')} changes nothing here: it is for `pathways` and for samples.")
        return closing_after(rows, stack)


def _is_model(path: object) -> bool:
    if not isinstance(path, str | os.PathLike | Model):
        raise QueryError(f"path is a {type(path).__name__}; give the path of a catalog, or a model.")
    return isinstance(path, Model) or (Path(path).suffix.lower() == ".toml" and not is_duckdb(Path(path)))


def _check_arguments(model_comes_first: bool, model: ModelLike | None, sample: int | None, seed: int | None) -> None:
    if model_comes_first and model is not None:
        raise QueryError(f"Two models are given; leave out {Option('model')}, or give a catalog first.")
    if not model_comes_first and (sample is not None or seed is not None):
        option = Option("seed" if sample is None else "sample")
        raise QueryError(
            f"{option} is for drawing a new sample from a model, and a catalog has its forests already. "
            f"Leave out {option}, or give only the model."
        )
    if seed is not None and sample is None:
        raise QueryError(
            f"{Option('seed')} goes with {Option('sample', placeholder='N')}; without a sample the answer is exact. "
            "Add the one, or leave out the other."
        )
