"""`sql`: the user's own query on a catalog, read-only and sealed from other files."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import duckdb
import pyarrow as pa

from loopforest.engine.errors import ModelError, QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import LOG_WEIGHTED_FORESTS, Source, with_source
from loopforest.queries.weights import out_of_range
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import Catalog, open_catalog
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.catalogs.relations import Relations, packed_name
from loopforest.storage.connection import Connection, run_interruptibly, short_message
from loopforest.storage.rewriting.rewrite import rewrite_query
from loopforest.storage.sql_text import distinct_names, identifier
from loopforest.storage.text import PathLike, is_duckdb

if TYPE_CHECKING:
    from sqlalchemy import ClauseElement

_BATCH_ROWS = 65_536
# A query with a word that starts like one of these may list the relations, or reach one without naming it.
_LISTING_PREFIXES = ("show", "describe", "duckdb_", "information_schema", "pg_", "pragma", "query", "sqlite_")
_QUERY_FAILED = "The query failed"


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
) -> pa.Table:
    """Run a query on a catalog, and return all its rows. The arguments are those of `sql_batches`."""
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
) -> pa.RecordBatchReader:
    """Run one SELECT, as text or from SQLAlchemy, on a catalog, and stream its rows.

    `path` may be a model, whose catalog is then built into the cache. The relations hold the forests that pass
    `filter`. `weighted_forests` is bound to `model`, or else to the catalog's own, at `condition` and `parameters`.
    All relations use that model's names and tags.
    """
    text = _query_text(query)
    filter = checked_filter(filter)
    if slow_below is not None:
        filter = replace(filter, slow_below=slow_below)
    options = SolverOptions(method="catalog", mean_fitness=mean_fitness, max_forests=max_forests)
    with ExitStack() as stack:
        if _is_model(path):
            if model is not None:
                raise QueryError(f"Two models are given; leave out {Option('model')}, or give a catalog first.")
            question = make_question(as_model(path).at(parameters, condition), filter, options)
            cached_path = with_source(question, _catalog_path, keep_open=stack)
            catalog = stack.enter_context(open_catalog(cached_path, frugal=False))
        else:
            catalog = stack.enter_context(open_catalog(cast(PathLike, path), frugal=False))
            loaded_model = catalog.record.model if model is None else as_model(model)
            question = make_question(loaded_model.at(parameters, condition), filter, options)
        return _stream_query(_bind_catalog(catalog, question, path), question, text, stack)


def _catalog_path(source: Source | None) -> Path:
    assert source is not None
    return source.catalog.path


def _bind_catalog(catalog: Catalog, question: Question, path: PathLike | Model) -> Source:
    """Match the catalog to the question's model, and warn of what could mislead. Notices name it by `path`."""
    needed_limits = question.selection.limits if question.selection.clauses else None
    source = Source(catalog, bind(catalog.record, question.model, catalog.path, needed_limits))
    notify(*question.selection.notices)
    shadowing = catalog.shadowing_macros()
    if shadowing:
        notify(f"{path}: {shadowing}. It is not used here, but it is in plain DuckDB and in views added to the file.")
    if catalog.record.partial and needed_limits is None:
        notify(f"{path} is partial: it holds only {source.binding.scope()}, so sums over it leave the others out.")
    return source


def _stream_query(source: Source, question: Question, text: str, stack: ExitStack) -> pa.RecordBatchReader:
    """Start the query. The reader takes over the `stack`, so that the catalog stays open until its last row."""
    with source.catalog.reading() as connection:
        relations, weights_may_leave_doubles = _weighted_relations(source, question)
        relations = _create_views(connection, relations, text)
    with source.catalog.reading(_QUERY_FAILED) as connection:
        _check_statements(connection, text)
        fast_text = rewrite_query(connection, relations, text)
        # DuckDB names a column for its expression, so the names must come from the query as the user wrote it.
        original_names = [] if fast_text == text else connection.sql(text).columns
        # On DuckDB 2 only a relation streams; `execute` would hold every row.
        reader = run_interruptibly(connection, lambda: connection.sql(fast_text).to_arrow_reader(_BATCH_ROWS))
    names = original_names or reader.schema.names
    if weights_may_leave_doubles and _reads_weight(text, names):
        notify(out_of_range("The query"))
    schema = pa.schema(zip(distinct_names(names), reader.schema.types, strict=True))
    return pa.RecordBatchReader.from_batches(schema, _batches(connection, reader, schema, stack.pop_all()))


def _is_model(path: object) -> bool:
    if not isinstance(path, str | os.PathLike | Model):
        raise QueryError(f"path is a {type(path).__name__}; give the path of a catalog, or a model.")
    return isinstance(path, Model) or (Path(path).suffix.lower() == ".toml" and not is_duckdb(Path(path)))


def _reads_weight(text: str, columns: Sequence[str]) -> bool:
    """Guess from a query's words and its result's columns whether it reads the column `weight`."""
    words = {word.lower() for word in (*re.findall(r"\w+", text), *columns)}
    return bool(words & {"weight", "columns", "summarize"} and words & {"weighted_forests", LOG_WEIGHTED_FORESTS})


def _query_text(query: "str | ClauseElement") -> str:
    if isinstance(query, str):
        return query
    from sqlalchemy import ClauseElement

    from loopforest.storage.dialect import compile_sql

    if not isinstance(query, ClauseElement):
        raise QueryError(f"query is a {type(query).__name__}; give SQL as text, or a SQLAlchemy select.")
    return compile_sql(query)


def _weighted_relations(source: Source, question: Question) -> tuple[Relations, bool]:
    """Give the relations over the kept forests, and say whether a weight can leave the range of doubles."""
    try:
        relations = source.relations(question)
        may_leave_doubles = question.weights_may_leave_doubles()
        notify(*question.weight_notices())
    except ModelError as error:
        # A model without a steady state still has forests to query.
        relations = source.relations(question, unweighted=str(error))
        may_leave_doubles = False
    return replace(relations, rows=source.kept_rows(question)), may_leave_doubles


def _create_views(connection: Connection, relations: Relations, text: str) -> Relations:
    """Make the relations and the file's own tables and views visible to the query, and give the relations in force."""
    stored_rows = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'main' UNION "
        "SELECT view_name FROM duckdb_views() WHERE database_name = 'stored' AND schema_name = 'main'"
    ).fetchall()
    stored_names = {name for (name,) in stored_rows}
    if any(name.lower() == LOG_WEIGHTED_FORESTS for name in stored_names):
        # No catalog is built with a relation of this name, so it is the owner's, and theirs comes first.
        others = {name: columns for name, columns in relations.with_lists.items() if name != LOG_WEIGHTED_FORESTS}
        relations = replace(relations, with_lists=others)
    definitions = relations.definitions()
    for name in _views_needed(definitions.keys(), text):
        connection.execute(f"CREATE TEMP VIEW {identifier(name)} AS {definitions[name]}")
    for name in stored_names - definitions.keys():
        # An owner's view may have gone stale. It then fails only the queries that name it.
        with suppress(duckdb.Error):
            connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {identifier(name)} AS FROM stored.{identifier(name)}")
    return relations


def _views_needed(views: Iterable[str], text: str) -> set[str]:
    """A view takes milliseconds to define, so only those that the query names are made, unless it may list them."""
    words = set(re.findall(r"\w+", text.lower()))
    if any(word.startswith(_LISTING_PREFIXES) for word in words):
        return set(views)
    return set(views) & (words | set(map(packed_name, words)))


def _check_statements(connection: Connection, text: str) -> None:
    """Refuse anything but one SELECT."""
    statements = connection.extract_statements(text)
    # DuckDB 1 expands a PIVOT into statements of its own, which have no text. DuckDB 2 calls the whole a MULTI.
    kinds = [statement.type.name for statement in statements if statement.query or statement.type.name != "CREATE"]
    if kinds == ["MULTI"]:
        kinds = ["SELECT" if _is_subquery(connection, text) else "a statement that writes"]
    if kinds != ["SELECT"]:
        contents = ", ".join(kinds) or "nothing"
        raise QueryError(
            f"The query holds {contents}; catalogs are read-only, so give one SELECT. Save its rows with -o."
        )


def _is_subquery(connection: Connection, statement: str) -> bool:
    """Say whether the statement could stand in a FROM clause, as COPY and CREATE cannot."""
    # The positions of tokens count bytes.
    encoded = statement.encode()
    semicolons = [start for start, _ in duckdb.tokenize(statement) if encoded[start : start + 1] == b";"]
    body = encoded[: min(semicolons, default=None)].decode()
    try:
        return len(connection.extract_statements(f"FROM ({body}\n)")) == 1
    except duckdb.ParserException:
        return False


def _batches(
    connection: Connection, reader: pa.RecordBatchReader, schema: pa.Schema, stack: ExitStack
) -> Iterator[pa.RecordBatch]:
    """Yield the reader's batches under the names of `schema`, and close the `stack` after the last."""
    with stack:
        try:
            while (batch := run_interruptibly(connection, lambda: next(reader, None))) is not None:
                yield pa.record_batch(batch.columns, schema=schema)
        except (OSError, pa.ArrowException, duckdb.Error) as error:
            raise QueryError(f"{_QUERY_FAILED}: {short_message(error)}.") from None
