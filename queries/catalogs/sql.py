"""`sql`: the user's own query, read-only and sealed from other files. This module chooses what answers it."""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import pyarrow as pa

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

if TYPE_CHECKING:
    from sqlalchemy import ClauseElement


def sql(
    path: PathLike | Model,
    query: "str | ClauseElement",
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
    """Run a query on forests or pathways, and return all its rows. The arguments are those of `sql_batches`."""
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
    query: "str | ClauseElement",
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
    """Run one SELECT on forests or pathways, and stream its rows.

    Parameters
    ----------
    path
        A catalog, a stored sample or a model. A model's catalog is built into the cache if the query needs it.
    query
        SQL, as text or from SQLAlchemy.
    model
        The model whose rates, names and tags the relations have, in place of the catalog's own.
    parameters, condition
        Values for the model's parameters, as in `Model.at`.
    slow_below
        Tag as slow the edges under this rate.
    mean_fitness
        A measured mean fitness, in place of the model's own in the weights of loops.
    filter
        The relations hold only the forests that pass.
    max_forests
        Refuse to build a larger catalog than this.
    sample
        Draw this many forests and paths for each root of the model, by their weight, instead of listing all.
    anchor
        The trait at which pathways start. By default it is the one that `solve` takes.
    seed
        The seed of the sample, 0 by default.

    Returns
    -------
    pyarrow.RecordBatchReader
        The rows. If they are from a sample, their schema's metadata say so under "loopforest.sample".

    Examples
    --------
    >>> import loopforest as lf
    >>> query = "SELECT path FROM pathways WHERE root = '1' ORDER BY share DESC LIMIT 1"
    >>> lf.sql_batches(lf.examples()["therapy"], query).read_all().to_pylist()
    [{'path': ['4', '3', '1']}]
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
