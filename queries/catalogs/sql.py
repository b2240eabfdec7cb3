"""`sql`: the user's own query on a catalog, read-only and sealed from other files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import duckdb
import pyarrow as pa

from loopforest.engine.errors import ModelError, QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.engine.models.model import Model
from loopforest.importers.loading import ModelLike, as_model
from loopforest.queries.filters import Filter, checked_filter
from loopforest.queries.question import Question, SolverOptions, make_question
from loopforest.queries.sums.catalog_source import LOGGED, Source, with_source
from loopforest.queries.weights import out_of_range
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.catalogs.planning import MAX_FORESTS
from loopforest.storage.catalogs.relations import Relations, packed
from loopforest.storage.connection import Connection, first_lines, stoppable
from loopforest.storage.rewriting.rewrite import rewritten
from loopforest.storage.sql_text import distinct_names, identifier
from loopforest.storage.text import PathLike, is_duckdb

if TYPE_CHECKING:
    from sqlalchemy import ClauseElement

_BATCH_ROWS = 65_536
_LISTING = ("show", "describe", "duckdb_", "information_schema", "pg_", "pragma", "query", "sqlite_")
_PLACE = "The query failed"


def sql(
    path: PathLike | Model, query: "str | ClauseElement", model: ModelLike | None = None, **options: Any
) -> pa.Table:
    """Run a query on a catalog, and return all its rows. The arguments are those of `sql_batches`."""
    return sql_batches(path, query, model, **options).read_all()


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
    text, chosen = _text(query), checked_filter(filter)
    chosen = chosen if slow_below is None else replace(chosen, slow_below=slow_below)
    options = SolverOptions(method="catalog", mean_fitness=mean_fitness, max_forests=max_forests)
    with ExitStack() as stack:
        if _is_model(path):
            if model is not None:
                raise QueryError("Two models are given; leave out --model, or give a catalog first.")
            question = make_question(as_model(path).at(parameters, condition), chosen, options)
            place = with_source(question, lambda source: source.catalog.path if source else Path(), stack)
            catalog = stack.enter_context(open_catalog(place, frugal=False))
        else:
            catalog = stack.enter_context(open_catalog(cast(PathLike, path), frugal=False))
            bound = (catalog.record.model if model is None else as_model(model)).at(parameters, condition)
            question = make_question(bound, chosen, options)
        needed = question.selection.limits if question.selection.clauses else None
        source = Source(catalog, bind(catalog.record, question.model, catalog.path, needed))
        notify(*question.selection.notices)
        if shadows := catalog.shadowing_macros():
            notify(f"{path}: {shadows}. It is not used here, but it is in plain DuckDB and in views added to the file.")
        if catalog.record.partial and needed is None:
            notify(f"{path} is partial: it holds only {source.binding.scope()}, so sums over it leave the others out.")
        with catalog.reading() as connection:
            relations, risky = _define_relations(connection, source, question, text)
        with catalog.reading(_PLACE) as connection:
            _check_statements(connection, text)
            quick = rewritten(connection, relations, text)
            columns = [] if quick == text else connection.sql(text).columns
            # On DuckDB 2 only a relation streams; `execute` would hold every row.
            reader = stoppable(connection, lambda: connection.sql(quick).to_arrow_reader(_BATCH_ROWS))
        names = columns or reader.schema.names
        if risky and _reads_weight(text, names):
            notify(out_of_range("The query"))
        schema = pa.schema(zip(distinct_names(names), reader.schema.types, strict=True))
        return pa.RecordBatchReader.from_batches(schema, _batches(connection, reader, schema, stack.pop_all()))


def _is_model(path: object) -> bool:
    if not isinstance(path, str | os.PathLike | Model):
        raise QueryError(f"path is a {type(path).__name__}; give the path of a catalog, or a model.")
    return isinstance(path, Model) or (Path(path).suffix.lower() == ".toml" and not is_duckdb(Path(path)))


def _reads_weight(text: str, columns: Sequence[str]) -> bool:
    words = {word.lower() for word in (*re.findall(r"\w+", text), *columns)}
    return bool(words & {"weight", "columns", "summarize"} and words & {"weighted_forests", LOGGED})


def _text(query: "str | ClauseElement") -> str:
    if isinstance(query, str):
        return query
    from sqlalchemy import ClauseElement

    from loopforest.storage.dialect import compiled

    if not isinstance(query, ClauseElement):
        raise QueryError(f"query is a {type(query).__name__}; give SQL as text, or a SQLAlchemy select.")
    return compiled(query)


def _define_relations(connection: Connection, source: Source, question: Question, text: str) -> tuple[Relations, bool]:
    """Also gives whether a weight can leave the range of doubles."""
    try:
        relations, risky = source.relations(question), question.weights_may_leave_doubles()
        notify(*question.weight_notices())
    except ModelError as error:
        # A model without a steady state still has forests to query.
        relations, risky = source.relations(question, str(error)), False
    relations = replace(relations, rows=source.kept_rows(question))
    owned = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'main' UNION "
        "SELECT view_name FROM duckdb_views() WHERE database_name = 'stored' AND schema_name = 'main'"
    ).fetchall()
    if any(name.lower() == LOGGED for (name,) in owned):
        relations = replace(relations, with_lists={k: own for k, own in relations.with_lists.items() if k != LOGGED})
    # A view takes milliseconds to define, so only those that the query names are made, unless it may list them.
    words, views = set(re.findall(r"\w+", text.lower())), relations.definitions()
    listing = any(word.startswith(_LISTING) for word in words)
    wanted = {name for name in views if listing or name in words} | set(map(packed, words)) & views.keys()
    for name in wanted:
        connection.execute(f"CREATE TEMP VIEW {identifier(name)} AS {views[name]}")
    for name in {name for (name,) in owned} - views.keys():
        # An owner's view may have gone stale. It then fails only the queries that name it.
        with suppress(duckdb.Error):
            connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {identifier(name)} AS FROM stored.{identifier(name)}")
    return relations, risky


def _check_statements(connection: Connection, text: str) -> None:
    statements = connection.extract_statements(text)
    # DuckDB 1 expands a PIVOT into statements of its own, which have no text. DuckDB 2 calls the whole a MULTI.
    kinds = [each.type.name for each in statements if each.query or each.type.name != "CREATE"]
    if kinds == ["MULTI"]:
        kinds = ["SELECT" if _is_subquery(connection, text) else "a statement that writes"]
    if kinds != ["SELECT"]:
        found = ", ".join(kinds) or "nothing"
        raise QueryError(f"The query holds {found}; catalogs are read-only, so give one SELECT. Save its rows with -o.")


def _is_subquery(connection: Connection, statement: str) -> bool:
    """Whether it could stand in a FROM clause, as COPY and CREATE cannot."""
    code = statement.encode()
    ends = [start for start, kind in duckdb.tokenize(statement) if code[start : start + 1] == b";"]
    with suppress(duckdb.ParserException):
        return len(connection.extract_statements(f"FROM ({code[: min(ends, default=None)].decode()}\n)")) == 1
    return False


def _batches(
    connection: Connection, reader: pa.RecordBatchReader, schema: pa.Schema, stack: ExitStack
) -> Iterator[pa.RecordBatch]:
    with stack:
        try:
            while (batch := stoppable(connection, lambda: next(reader, None))) is not None:
                yield pa.record_batch(batch.columns, schema=schema)
        except (OSError, pa.ArrowException, duckdb.Error) as error:
            raise QueryError(f"{_PLACE}: {first_lines(error)}.") from None
