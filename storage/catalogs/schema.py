"""The catalog's schema in SQLAlchemy Core."""

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql
from sqlalchemy.schema import CreateTable

from loopforest.engine.forests.packing import Packing
from loopforest.storage.catalogs.columns import stored_columns
from loopforest.storage.dialect import Named, compile_sql

_UNSIGNED_BY_BYTES = {1: Named("UTINYINT"), 2: Named("USMALLINT"), 4: Named("UINTEGER"), 8: Named("UBIGINT")}

metadata = sa.MetaData()

loopforest_catalog = sa.Table(
    "loopforest_catalog", metadata, sa.Column("format_version", sa.Integer), sa.Column("record", sa.String)
)
traits = sa.Table("traits", metadata, sa.Column("trait_id", sa.Integer), sa.Column("name", sa.String))
edges = sa.Table(
    "edges",
    metadata,
    sa.Column("edge_id", sa.Integer),
    *(sa.Column(name, sa.String) for name in ("source", "target", "tag")),
)
forests = sa.Table(
    "forests",
    metadata,
    sa.Column("forest_id", sa.BigInteger),
    sa.Column("root", sa.String),
    sa.Column("n_loops", sa.Integer),
    sa.Column("n_edges", sa.Integer),
    sa.Column("loops", postgresql.ARRAY(sa.String)),
    sa.Column("edges", postgresql.ARRAY(Named("STRUCT(source VARCHAR, target VARCHAR)"))),
    sa.Column("root_component", postgresql.ARRAY(sa.String)),
)
forest_edges = sa.Table(
    "forest_edges",
    metadata,
    sa.Column("forest_id", sa.BigInteger),
    sa.Column("source", sa.String),
    sa.Column("target", sa.String),
    sa.Column("is_loop", sa.Boolean),
)
weighted_forests = forests.to_metadata(metadata, name="weighted_forests")
weighted_forests.append_column(sa.Column("weight", sa.Double))
pathways = sa.Table(
    "pathways",
    metadata,
    sa.Column("anchor", sa.String),
    sa.Column("root", sa.String),
    sa.Column("path", postgresql.ARRAY(sa.String)),
    sa.Column("n_edges", sa.Integer),
    sa.Column("share", sa.Double),
)
samples = sa.Table(
    "samples",
    metadata,
    sa.Column("root", sa.String),
    sa.Column("drawn", sa.BigInteger),
    sa.Column("effective", sa.Double),
)


def forest_rows(packing: Packing) -> sa.Table:
    """Define the table of stored rows. There is no primary key, because its index would have to fit in memory."""
    table = sa.Table("forest_rows", sa.MetaData())
    for name, dtype in stored_columns(packing).items():
        sql_type = _UNSIGNED_BY_BYTES[dtype.itemsize] if dtype.kind == "u" else sa.BigInteger
        table.append_column(sa.Column(name, sql_type))
    return table


def create_statement(table: sa.Table) -> str:
    return compile_sql(CreateTable(table))
