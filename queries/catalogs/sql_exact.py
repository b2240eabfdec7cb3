"""Exact answers to a user's query: from a catalog, or from the model alone where the query reads no forest."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow as pa

from loopforest.engine.errors import ModelError, QueryError, notify, unknown_name
from loopforest.engine.models.model import Model
from loopforest.engine.options import Option
from loopforest.queries.catalogs.sql_stream import (
    QUERY_FAILED,
    blaming_the_query,
    shadowing_notice,
    start_query,
)
from loopforest.queries.filters import Filter, resolve_filter
from loopforest.queries.pathways.table import SCHEMA, pathway_table
from loopforest.queries.question import Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import LOG_WEIGHTED_FORESTS, Source, with_source
from loopforest.queries.weights import out_of_range
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import Catalog, open_catalog
from loopforest.storage.catalogs.relations import Relations, packed_name
from loopforest.storage.connection import Connection, connect, seal
from loopforest.storage.rewriting.rewrite import rewrite_query
from loopforest.storage.rewriting.user_query import RELATIONS, UserQuery
from loopforest.storage.samples.rows import SampleRows
from loopforest.storage.sql_text import identifier


def query_model(
    model: Model, query: UserQuery, filter: Filter, options: SolverOptions, stack: ExitStack
) -> pa.RecordBatchReader:
    """Answer from the model's catalog in the cache, which is built only if the query needs one."""
    _check_samples_unread(query)
    if not query.may_read_forests:
        return query_without_catalog(model, query, filter, options, stack)
    question = make_question(model, filter, options)
    cached_path = with_source(question, _catalog_path, keep_open=stack)
    catalog = stack.enter_context(open_catalog(cached_path, frugal=False))
    return query_catalog(catalog, question, query, shown_name="The cached catalog")


def _catalog_path(source: Source | None) -> Path:
    assert source is not None
    return source.catalog.path


def query_without_catalog(
    model: Model, query: UserQuery, filter: Filter, options: SolverOptions, stack: ExitStack
) -> pa.RecordBatchReader:
    """Answer a query that reads no relation but `traits`, `edges` and `pathways`."""
    connection = stack.enter_context(connect(frugal=False))
    seal(connection)
    notify(*query.unknown_trait_notices(model.traits))
    if "pathways" in query.tables:
        question = make_question(model, filter, options)
        notify(*question.selection.notices)
        connection.register("pathways", pathway_table(question, None))
    else:
        # The options change nothing here, but a mistake in one is still a mistake.
        notify(*resolve_filter(model, filter).notices)
        make_question(model, None, replace(options, method="sparse", mean_fitness=None), sparse=True)
    if "traits" in query.tables:
        connection.register("traits", SampleRows(model).traits())
    if "edges" in query.tables:
        connection.register("edges", SampleRows(model).edges())
    with blaming_the_query():
        try:
            return start_query(connection, query.text, query.text)
        except duckdb.CatalogException as error:
            # DuckDB could suggest only the few relations that are defined here.
            for name in sorted(query.tables - RELATIONS):
                if f"table with name {name} does not exist" in str(error).lower():
                    raise QueryError(f"{QUERY_FAILED}: {unknown_name('relation', name, sorted(RELATIONS))}") from None
            raise


def query_catalog(catalog: Catalog, question: Question, query: UserQuery, shown_name: str) -> pa.RecordBatchReader:
    """Answer from an open catalog. Notices call it by `shown_name`."""
    source = _bind_catalog(catalog, question, shown_name)
    with catalog.reading() as connection:
        stored_names = _stored_relations(connection)
    # No catalog is built with relations of these names, so they are the owner's, and theirs come first.
    owners_names = {name.lower() for name in stored_names} & {LOG_WEIGHTED_FORESTS, "pathways", "samples"}
    if "samples" not in owners_names:
        _check_samples_unread(query)
    notify(*query.unknown_trait_notices(question.model.traits, RELATIONS - owners_names))
    with catalog.reading() as connection:
        relations, weights_may_leave_doubles = _weighted_relations(source, question)
        ours = {name: columns for name, columns in relations.with_lists.items() if name not in owners_names}
        relations = replace(relations, with_lists=ours)
        definitions = relations.definitions()
        _create_views(connection, definitions, query)
        _show_stored(connection, stored_names - definitions.keys())
        if "pathways" not in owners_names:
            _add_pathways(connection, source, question, query)
    with catalog.reading(QUERY_FAILED) as connection:
        rows = start_query(connection, query.text, rewrite_query(connection, relations, query.text))
    if weights_may_leave_doubles and query.reads_weight(rows.schema.names):
        notify(out_of_range("The query"))
    return rows


def _check_samples_unread(query: UserQuery) -> None:
    if query.names_tables_plainly and "samples" in query.tables:
        raise QueryError(
            "The relation `samples` describes a sample, and this query is exact. "
            f"Give a model with {Option('sample', placeholder='N')}, or a stored sample."
        )


def _bind_catalog(catalog: Catalog, question: Question, shown_name: str) -> Source:
    """Match the catalog to the question's model, and warn of what could mislead."""
    needed_limits = question.selection.limits if question.selection.clauses else None
    source = Source(catalog, bind(catalog.record, question.model, catalog.path, needed_limits))
    notify(*question.selection.notices)
    shadowing = catalog.shadowing_macros()
    if shadowing:
        notify(shadowing_notice(shown_name, shadowing))
    if catalog.record.partial and needed_limits is None:
        notify(
            f"{shown_name} is partial: it holds only {source.binding.scope()}, so sums over it leave the others out."
        )
    return source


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


def _create_views(connection: Connection, definitions: dict[str, str], query: UserQuery) -> None:
    """A view takes milliseconds to define, so only those that the query names are made, unless it may list them."""
    named = query.words | set(map(packed_name, query.words))
    for name, definition in definitions.items():
        if name in named or query.may_list_relations:
            connection.execute(f"CREATE TEMP VIEW {identifier(name)} AS {definition}")


def _stored_relations(connection: Connection) -> set[str]:
    """Name the tables and views of the attached file, which include those that its owner has added."""
    rows = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'main' UNION "
        "SELECT view_name FROM duckdb_views() WHERE database_name = 'stored' AND schema_name = 'main'"
    ).fetchall()
    return {name for (name,) in rows}


def _show_stored(connection: Connection, names: set[str]) -> None:
    """Let a query reach these tables and views of the attached file by their bare names."""
    for name in names:
        # An owner's view may have gone stale. It then fails only the queries that name it.
        with suppress(duckdb.Error):
            connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {identifier(name)} AS FROM stored.{identifier(name)}")


def _add_pathways(connection: Connection, source: Source, question: Question, query: UserQuery) -> None:
    if "pathways" in query.tables:
        connection.register("pathways", pathway_table(question, source))
    elif query.may_list_relations:
        # A list of the relations needs only the columns, and must not fail where the paths are refused.
        columns = connection.from_arrow(SCHEMA.empty_table())
        failure = "error('write the name pathways out in the query')"
        items = [f"{failure}::{kind} AS {name}" for name, kind in zip(columns.columns, columns.types, strict=True)]
        connection.execute(f"CREATE TEMP VIEW pathways AS SELECT {', '.join(items)}")
