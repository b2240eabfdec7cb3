"""`sql`: the user's own query on a catalog, read-only and sealed from other files."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

import duckdb
import pyarrow as pa

from loopforest.engine.errors import ModelError, QueryError, notify
from loopforest.engine.models.expression import Rate
from loopforest.queries.filters import Filter
from loopforest.queries.question import Options, Question, ask
from loopforest.queries.sums.catalog_source import Source
from loopforest.storage.catalogs.binding import bind
from loopforest.storage.catalogs.catalog import open_catalog
from loopforest.storage.connection import Connection, first_lines, stoppable
from loopforest.storage.models.model_files import ModelLike, as_model
from loopforest.storage.sql_text import distinct_names, identifier, literal
from loopforest.storage.text import PathLike

if TYPE_CHECKING:
    from sqlalchemy import ClauseElement

_BATCH_ROWS = 65_536
_PLACE = "The query failed"


def sql(path: PathLike, query: "str | ClauseElement", model: ModelLike | None = None, **options: Any) -> pa.Table:
    """Run a query on a catalog, and return all its rows. The arguments are those of `sql_batches`."""
    return sql_batches(path, query, model, **options).read_all()


def sql_batches(
    path: PathLike,
    query: "str | ClauseElement",
    model: ModelLike | None = None,
    *,
    parameters: Mapping[str, Rate] | None = None,
    condition: str | None = None,
    slow_below: Rate | None = None,
    mean_fitness: Rate | None = None,
) -> pa.RecordBatchReader:
    """Run one SELECT, as text or from SQLAlchemy, on a catalog, and stream its rows.

    `weighted_forests` is bound to `model`, or else to the catalog's own, at `condition` and `parameters`.
    All relations use that model's names and tags.
    """
    text = _text(query)
    with ExitStack() as stack:
        catalog = stack.enter_context(open_catalog(path, frugal=False))
        bound = (catalog.record.model if model is None else as_model(model)).at(parameters, condition)
        question = ask(bound, Filter(slow_below=slow_below), Options(mean_fitness=mean_fitness))
        source = Source(catalog, bind(catalog.record, bound, path))
        notify(*question.selection.notices)
        if shadows := catalog.shadowing_macros():
            notify(f"{path}: {shadows}. It is not used here, but it is in plain DuckDB and in views added to the file.")
        if catalog.record.partial:
            notify(f"{path} is partial: it holds only {source.binding.scope()}, so sums over it leave the others out.")
        with catalog.reading() as connection:
            _define_relations(connection, source, question)
        with catalog.reading(_PLACE) as connection:
            _check_statements(connection, text)
            # On DuckDB 2 only a relation streams; `execute` would hold every row.
            reader = stoppable(connection, lambda: connection.sql(text).to_arrow_reader(_BATCH_ROWS))
        schema = pa.schema(zip(distinct_names(reader.schema.names), reader.schema.types, strict=True))
        return pa.RecordBatchReader.from_batches(schema, _batches(connection, reader, schema, stack.pop_all()))


def _text(query: "str | ClauseElement") -> str:
    if isinstance(query, str):
        return query
    from sqlalchemy import ClauseElement

    from loopforest.storage.dialect import compiled

    if not isinstance(query, ClauseElement):
        raise QueryError(f"query is a {type(query).__name__}; give SQL as text, or a SQLAlchemy select.")
    return compiled(query)


def _define_relations(connection: Connection, source: Source, question: Question) -> None:
    try:
        columns = source.columns(question)
    except ModelError as error:
        # A model without a steady state still has forests to query.
        columns = source.columns(question, weighted=False) | {"weight": f"error({literal(str(error))})::DOUBLE"}
    views = source.public_relations(columns)
    owned = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'main' UNION "
        "SELECT view_name FROM duckdb_views() WHERE database_name = 'stored' AND schema_name = 'main'"
    ).fetchall()
    for name, definition in views.items():
        connection.execute(f"CREATE TEMP VIEW {name} AS {definition}")
    for (name,) in owned:
        # An owner's view may have gone stale. It then fails only the queries that name it.
        with suppress(duckdb.Error):
            connection.execute(f"CREATE TEMP VIEW IF NOT EXISTS {identifier(name)} AS FROM stored.{identifier(name)}")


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
