"""The stored rows that pass a filter, whose condition is rewritten like any query."""

from loopforest.storage.catalogs.relations import hidden_name, packed_name
from loopforest.storage.connection import Connection
from loopforest.storage.rewriting.rewrite import reads_columns_by_name, rewrite_query
from loopforest.storage.rewriting.scopes import AnyRelations
from loopforest.storage.sql_text import identifier

# A filter may read any column of this relation.
_FILTERED = "log_weighted_forests"


def rows_passing(connection: Connection, relations: AnyRelations, condition: str, where: str | None) -> str:
    """Write a subquery for the stored rows that meet the condition. `where` is the part of it that a user wrote."""
    prelude = _with_clause(relations, where or "")
    stored = ", ".join(f"{identifier(hidden_name(name))} AS {name}" for name in relations.stored_names)
    query = f"SELECT {stored} FROM {identifier(packed_name(_FILTERED))} AS weighted_forests WHERE {condition}"
    if where is None and "list_contains" not in condition:
        return f"({prelude} {query})"
    if where is None or reads_columns_by_name(connection, query):
        return f"({prelude} {rewrite_query(connection, relations, query, prelude)})"
    # A condition on a whole row must not see the stored columns.
    kept_ids = f"SELECT forest_id FROM {_FILTERED} AS weighted_forests WHERE {condition}"
    return f"({prelude} SELECT * FROM {relations.rows} WHERE forest_id IN ({kept_ids}))"


def _with_clause(relations: AnyRelations, where: str) -> str:
    """Define the relation that a filter runs on, and any other that its `where` names."""
    definitions = relations.definitions()
    needed = {name for name in definitions if name in where.lower()} | {_FILTERED}
    needed |= set(map(packed_name, needed))
    return "WITH " + ", ".join(
        f"{identifier(name)} AS NOT MATERIALIZED ({query})" for name, query in definitions.items() if name in needed
    )
