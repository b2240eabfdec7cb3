"""The catalog's schema in SQLAlchemy Core."""

import sqlalchemy as sa
from duckdb_sqlalchemy import Dialect, datatypes
from sqlalchemy.dialects import postgresql
from sqlalchemy.schema import CreateTable

from loopforest.engine.forests.generator import mask_type
from loopforest.engine.forests.packing import Packing

_UNSIGNED = {1: datatypes.UTinyInteger, 2: datatypes.USmallInteger, 4: datatypes.UInteger, 8: datatypes.UBigInteger}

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
    sa.Column("edges", postgresql.ARRAY(datatypes.Struct({"source": sa.String, "target": sa.String}))),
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


def forest_rows(packing: Packing) -> sa.Table:
    """The stored rows. There is no primary key, because its index would have to fit in memory."""
    return sa.Table(
        "forest_rows",
        sa.MetaData(),
        sa.Column("forest_id", sa.BigInteger),
        sa.Column("root_id", _UNSIGNED[1]),
        sa.Column("n_loops", _UNSIGNED[1]),
        sa.Column("component", _UNSIGNED[mask_type(packing.graph.n).itemsize]),
        *(sa.Column(f"pack_{number}", _UNSIGNED[2]) for number in range(len(packing.packs))),
    )


def create(table: sa.Table) -> str:
    return compiled(CreateTable(table))


def compiled(statement: sa.ClauseElement) -> str:
    """A statement as DuckDB's SQL, with its values written in."""
    dialect = Dialect(paramstyle="qmark")
    # DuckDB reads a backslash in a string as itself.
    dialect._backslash_escapes = False
    return str(statement.compile(dialect=dialect, compile_kwargs={"literal_binds": True}))
