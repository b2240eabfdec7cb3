"""SQLAlchemy statements as DuckDB's SQL. That is PostgreSQL's, but for the few differences here."""

from functools import cache
from typing import Any

import duckdb
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql.base import PGCompiler, PGDialect, PGTypeCompiler
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.types import UserDefinedType


class Named(UserDefinedType[Any]):
    """A type of DuckDB's that SQLAlchemy lacks."""

    cache_ok = True

    def __init__(self, name: str) -> None:
        self.name = name

    def get_col_spec(self, **options: Any) -> str:
        return self.name


class _TypeCompiler(PGTypeCompiler):
    def visit_float(self, type_: Any, **options: Any) -> str:
        # DuckDB's FLOAT has single precision, in which most weights are zero.
        return "DOUBLE"


class _StatementCompiler(PGCompiler):
    def render_literal_value(self, value: Any, type_: Any) -> str:
        # PostgreSQL's compiler may double a backslash in a string, and DuckDB reads one as itself.
        return SQLCompiler.render_literal_value(self, value, type_)

    def visit_regexp_match_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        # DuckDB's ~ wants the whole text to match.
        flags = binary.modifiers["flags"]
        arguments = [binary.left, binary.right]
        if flags is not None:
            arguments.append(flags)
        return self.process(sa.func.regexp_matches(*arguments), **options)

    def visit_not_regexp_match_op_binary(self, binary: Any, operator: Any, **options: Any) -> str:
        return f"NOT {self.visit_regexp_match_op_binary(binary, operator, **options)}"


class _DuckDBDialect(PGDialect):
    statement_compiler = _StatementCompiler
    type_compiler_cls = _TypeCompiler
    div_is_floordiv = False


@cache
def _dialect() -> _DuckDBDialect:
    dialect = _DuckDBDialect(paramstyle="qmark")  # type: ignore[no-untyped-call]
    with duckdb.connect() as connection:
        words = connection.execute("SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category != 'unreserved'")
        reserved = {word for (word,) in words.fetchall()}
    dialect.identifier_preparer.reserved_words = dialect.identifier_preparer.reserved_words | reserved
    return dialect


def compile_sql(statement: sa.ClauseElement) -> str:
    """Compile a statement to DuckDB's SQL, with its values written in."""
    return str(statement.compile(dialect=_dialect(), compile_kwargs={"literal_binds": True}))
