"""Keep the rows of a table that pass a condition in SQL. DuckDB sees a typed copy, so the cells stay as they are."""

import re

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names, unknown_name
from loopforest.engine.numbers.balls import Mask
from loopforest.engine.options import Option
from loopforest.importers.tables.cells import array_of
from loopforest.importers.tables.exact_text import to_doubles
from loopforest.importers.tables.numbers import is_missing, is_number, shapes
from loopforest.importers.tables.table import Table
from loopforest.storage.connection import connect, interruptible, seal, short_message
from loopforest.storage.sql_text import distinct_names, identifier

# Digits with a leading zero, or too many for a double, name something.
_LABEL = re.compile(r"0\d+|\d{16,}")
_EXAMPLE = """as in strain <> 'blank' AND "read count" > 10, with text in single quotes and a head in double ones"""


def passing_rows(table: Table, condition: str) -> Mask:
    """Say which rows pass the condition, which names the table's columns by their heads."""
    place = f"{table.place}: {Option('where', condition)}"
    if not isinstance(condition, str) or not condition.strip():
        raise ModelError(f"{place} is no condition. Write one {_EXAMPLE}.")
    names = distinct_names(table.names)
    try:
        passes = _evaluate_typed(table, names, condition)
    except duckdb.Error as error:
        raise ModelError(f"{place}: {_fault(error, names)}") from None
    if not passes.any():
        first_row = join_names((f"{name} = {cell!r}" for name, cell in zip(names, table.row(0), strict=True)), 6)
        raise ModelError(f"{place} keeps none of the {table.height:,} rows. The first has {first_row}. Loosen it.")
    return passes


def _evaluate_typed(table: Table, names: list[str], condition: str) -> Mask:
    texts = {name: table.array(column) for column, name in enumerate(names)}
    typed = {
        name: _typed_column(table, column)
        for column, name in enumerate(names)
        if identifier(name)[1:-1].casefold() in condition.casefold()
    }
    try:
        return _evaluate(texts | typed, condition)
    except duckdb.ConversionException:
        # A word among numbers may be just what the condition looks for, as in dose <> 'blank'.
        return _evaluate(texts | {name: values for name, values in typed.items() if not values.null_count}, condition)


def _typed_column(table: Table, column: int) -> pa.Array:
    """Give a column as truth values, as doubles with null for each cell that is no number, or else as its text."""
    texts = table.array(column)
    distinct, codes = shapes(texts)
    if {shape.lower() for shape in distinct if not is_missing(shape)} in ({"true"}, {"false"}, {"true", "false"}):
        return pc.equal(pc.utf8_lower(texts), "true")
    numeric = np.array(list(map(is_number, distinct)))[codes]
    filled = ~np.array(list(map(is_missing, distinct)))[codes]
    if 2 * numeric.sum() <= filled.sum() or any(map(_LABEL.fullmatch, distinct)):
        return texts
    numbers = table.with_columns([column]).with_text(~numeric, "").numbers([0])
    return pa.array(to_doubles(numbers, table.place), from_pandas=True)


def _evaluate(columns: dict[str, pa.Array], condition: str) -> Mask:
    height = len(next(iter(columns.values())))
    row_number = distinct_names([*columns, "row number"])[-1]
    # The line ends keep a comment in the condition from hiding the bracket.
    query = f"SELECT {identifier(row_number)} FROM cells WHERE (\n{condition}\n)"
    with connect(threads=1, frugal=False) as connection, interruptible():
        seal(connection)
        if len(connection.extract_statements(query)) != 1:
            raise duckdb.ParserException("it holds more than one statement")
        connection.register("cells", pa.table(columns | {row_number: np.arange(height)}))
        kept = connection.sql(query).to_arrow_table().column(0).combine_chunks()
    return np.isin(np.arange(height), array_of(kept))


def _fault(error: Exception, names: list[str]) -> str:
    message = short_message(error)
    if unknown := re.search(r'Referenced column "?(.+?)"? (was )?not found', message):
        return f"{unknown_name('column', unknown[1], names)} Write the condition {_EXAMPLE}."
    return f"{message}. Write the condition {_EXAMPLE}."
