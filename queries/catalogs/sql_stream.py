"""Check a user's query, and stream its rows from a connection that has the relations."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import duckdb
import pyarrow as pa

from loopforest.engine.errors import QueryError
from loopforest.storage.connection import Connection, connect, interruptible, run_interruptibly, seal, short_message
from loopforest.storage.rewriting.user_query import UserQuery
from loopforest.storage.sql_text import distinct_names

if TYPE_CHECKING:
    from sqlalchemy import ClauseElement

QUERY_FAILED = "The query failed"
_BATCH_ROWS = 65_536


def checked_query(query: "str | ClauseElement") -> UserQuery:
    """Parse the query, and refuse anything but one SELECT before any work is done for it."""
    text = _query_text(query)
    with connect(threads=1) as connection, blaming_the_query():
        seal(connection)
        _check_statements(connection, text)
        return UserQuery.parse(connection, text)


@contextmanager
def blaming_the_query() -> Iterator[None]:
    """Report DuckDB's errors as the user's, on a connection that reads no file."""
    try:
        with interruptible():
            yield
    except duckdb.Error as error:
        raise QueryError(f"{QUERY_FAILED}: {short_message(error)}.") from None


def _query_text(query: "str | ClauseElement") -> str:
    if isinstance(query, str):
        return query
    from sqlalchemy import ClauseElement

    from loopforest.storage.dialect import compile_sql

    if not isinstance(query, ClauseElement):
        raise QueryError(f"query is a {type(query).__name__}; give SQL as text, or a SQLAlchemy select.")
    return compile_sql(query)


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


def shadowing_notice(shown_name: str, shadowing: str) -> str:
    return f"{shown_name}: {shadowing}. It is not used here, but it is in plain DuckDB and in views added to the file."


def start_query(connection: Connection, text: str, fast_text: str) -> pa.RecordBatchReader:
    """Start `fast_text`, which has the same rows as the user's `text`."""
    # DuckDB names a column for its expression, so the names must come from the query as the user wrote it.
    original_names = [] if fast_text == text else connection.sql(text).columns
    # On DuckDB 2 only a relation streams; `execute` would hold every row.
    reader = run_interruptibly(connection, lambda: connection.sql(fast_text).to_arrow_reader(_BATCH_ROWS))
    schema = pa.schema(zip(distinct_names(original_names or reader.schema.names), reader.schema.types, strict=True))
    return pa.RecordBatchReader.from_batches(schema, _batches(connection, reader, schema))


def _batches(connection: Connection, reader: pa.RecordBatchReader, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """Yield the reader's batches under the names of `schema`."""
    try:
        while (batch := run_interruptibly(connection, lambda: next(reader, None))) is not None:
            yield pa.record_batch(batch.columns, schema=schema)
    except (OSError, pa.ArrowException, duckdb.Error) as error:
        raise QueryError(f"{QUERY_FAILED}: {short_message(error)}.") from None


def closing_after(rows: pa.RecordBatchReader, stack: ExitStack) -> pa.RecordBatchReader:
    """Take over the `stack`, so that what the rows come from stays open until the last of them."""
    taken_over = stack.pop_all()

    def batches() -> Iterator[pa.RecordBatch]:
        with taken_over:
            yield from rows

    return pa.RecordBatchReader.from_batches(rows.schema, batches())
