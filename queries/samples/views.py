"""Ready a sample's connection for a user's query."""

from contextlib import suppress
from dataclasses import replace

import duckdb
import numpy as np

from loopforest.engine.models.model import Model
from loopforest.queries.filters import Selection
from loopforest.storage.connection import Connection
from loopforest.storage.rewriting.filtering import rows_passing
from loopforest.storage.rewriting.rewrite import rewrite_query
from loopforest.storage.samples.relations import (
    ALL_TRAITS,
    PATH_TABLE,
    SET_ALL_TRAITS,
    SampleRelations,
    forest_columns,
    pathways_sql,
)
from loopforest.storage.samples.rows import EDGE_SCHEMA, SampleRows
from loopforest.storage.sql_text import identifier, literal


def prepare_query(connection: Connection, model: Model, selection: Selection, text: str) -> str:
    """Define all relations of the sample that is attached as `stored`, and give the quick form of the query.

    The relations hold the forests that pass the selection; `pathways` and `samples` follow only its roots.
    Tables and views that the owner added to the file are visible too. Call this once for a connection.
    The quick form may give another name to a column that the query does not name.
    """
    relations = create_relations(connection, model, selection)
    return rewrite_query(connection, relations, text)


def create_relations(connection: Connection, model: Model, selection: Selection) -> SampleRelations:
    """Define the relations as temporary views, and give those of the forests, which `rewrite_query` takes."""
    n_traits = len(model.traits)
    connection.execute(SET_ALL_TRAITS)
    tag_counts = _define_tags(connection, model, selection)
    relations = SampleRelations(n_traits, forest_columns(n_traits, ALL_TRAITS, tag_counts))
    _create_edges(connection, model)
    of_kept_roots = _root_condition(model, selection)
    _create_view(connection, "pathways", pathways_sql(f"stored.{PATH_TABLE} WHERE {of_kept_roots}"))
    _create_view(connection, "samples", f"FROM stored.samples WHERE {of_kept_roots}")
    _show_stored(connection, but={"edges", "pathways", "samples", *relations.definitions()})
    if selection.clauses:
        relations = replace(relations, rows=rows_passing(connection, relations, selection.condition, selection.where))
    for name, query in relations.definitions().items():
        _create_view(connection, name, query)
    return relations


def _create_view(connection: Connection, name: str, query: str) -> None:
    connection.execute(f"CREATE TEMP VIEW {identifier(name)} AS {query}")


def _show_stored(connection: Connection, but: set[str]) -> None:
    """Make the tables and views of the file visible under their own names."""
    stored_names = connection.execute(
        "SELECT table_name FROM duckdb_tables() WHERE database_name = 'stored' AND schema_name = 'main' UNION "
        "SELECT view_name FROM duckdb_views() WHERE database_name = 'stored' AND schema_name = 'main'"
    ).fetchall()
    for name in {name for (name,) in stored_names} - but:
        # An owner's view may have gone stale. It then fails only the queries that name it.
        with suppress(duckdb.Error):
            _create_view(connection, name, f"FROM stored.{identifier(name)}")


def _root_condition(model: Model, selection: Selection) -> str:
    roots = selection.limits.roots
    if len(roots) == len(model.traits):
        return "true"
    names = ", ".join(literal(model.traits[root]) for root in roots)
    return f"root IN ({names})" if roots else "false"


def _define_tags(connection: Connection, model: Model, selection: Selection) -> dict[str, str]:
    """Give SQL for the count of each tag. A tag's edges are bits of a variable, as there may be millions."""
    tag_counts = {}
    for number, (tag, tagged_edges) in enumerate(selection.tags.items()):
        # A string of bits cannot be empty.
        is_tagged = np.zeros(len(model.edges) + 1, dtype=bool)
        is_tagged[np.fromiter(tagged_edges, dtype=np.intp)] = True
        variable = f"edges_of_tag_{number}"
        connection.execute(f"SET VARIABLE {variable} = ?::BLOB::BIT", [np.packbits(is_tagged).tobytes()])
        has_tag = f"get_bit(getvariable('{variable}'), _edge) = 1"
        tag_counts[tag] = f"len([_edge FOR _edge IN forest_rows.edge_ids IF {has_tag}])::INTEGER"
    return tag_counts


def _create_edges(connection: Connection, model: Model) -> None:
    """Define `edges`. A temporary sample leaves the stored table empty, and the rows then come from the model."""
    if connection.execute("SELECT 1 FROM stored.edges LIMIT 1").fetchall():
        _create_view(connection, "edges", "FROM stored.edges")
    else:
        connection.register("edges", _EdgesOnDemand(model))


class _EdgesOnDemand:
    """The rows of `edges` behind Arrow's protocol. They are made only when a query scans them."""

    def __init__(self, model: Model) -> None:
        self._rows = SampleRows(model)

    def __arrow_c_schema__(self) -> object:
        return EDGE_SCHEMA.__arrow_c_schema__()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.edges().__arrow_c_stream__(requested_schema)
