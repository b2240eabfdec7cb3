"""The tables in which a sample is stored, and the SQL that makes the relations of any catalog out of them.

Under weak mutation nearly every trait of a forest takes its loop, so a row of `forest_rows` lists only the edges:

    forest_id           the forest's number, from 0
    root                the name of the root
    sources, targets    the names of the ends of the edges, in the order of their sources
    edge_ids            the model's numbers for the same edges
    component           the names of the root and of the traits that lead to it, in the model's order
    tag_counts          how many of the edges have each of the model's tags
    sign                +1 or -1
    log10_draw_weight   the size of the weight of one draw, which is the same for all forests of a root
    draws               how many draws gave this forest

A row of `path_rows` has a `root`, a `path` of names from the anchor to the root, and the `draws` that gave it, with
their `share` of the root's draws. `traits`, `edges` and `samples` are stored as people query them.

The loops of a forest are all traits but its root and its sources. That list can be as long as the model, so it is an
expression, which DuckDB works out only for a query that reads it. No SQL here grows with the number of traits.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from loopforest.storage.catalogs.relations import hidden_name, packed_name, select_sql

FOREST_TABLE = "forest_rows"
PATH_TABLE = "path_rows"
TABLES = {
    "traits": {"trait_id": "INTEGER", "name": "VARCHAR"},
    "edges": {"edge_id": "INTEGER", "source": "VARCHAR", "target": "VARCHAR", "tag": "VARCHAR"},
    "samples": {"root": "VARCHAR", "drawn": "BIGINT", "effective": "DOUBLE"},
    FOREST_TABLE: {
        "forest_id": "BIGINT",
        "root": "VARCHAR",
        "sources": "VARCHAR[]",
        "targets": "VARCHAR[]",
        "edge_ids": "INTEGER[]",
        "component": "VARCHAR[]",
        "tag_counts": "INTEGER[]",
        "sign": "TINYINT",
        "log10_draw_weight": "DOUBLE",
        "draws": "BIGINT",
    },
    PATH_TABLE: {"root": "VARCHAR", "path": "VARCHAR[]", "draws": "BIGINT", "share": "DOUBLE"},
}
# The hidden column that lists the traits without a loop.
LOOPLESS = "loopless"
# In `sql` the list of all traits is a variable. A subquery would leave a join in the plan, even where it is not read.
SET_ALL_TRAITS = "SET VARIABLE all_traits = (SELECT list(name ORDER BY trait_id) FROM stored.traits)"
ALL_TRAITS = "getvariable('all_traits')"

_LOOPLESS_SQL = "list_append(forest_rows.sources, forest_rows.root)"
_TRAIT_TYPE = "loopforest_trait"

# The SQL for each column, by name.
Columns = Mapping[str, str]


def create_statements() -> list[str]:
    """Write the statements that create the empty `TABLES` in the database that is in use."""
    statements = []
    for table, types in TABLES.items():
        columns = ", ".join(f"{name} {sql_type}" for name, sql_type in types.items())
        statements.append(f"CREATE TABLE {table} ({columns})")
    return statements


def view_statements(n_traits: int, tags: Iterable[str]) -> list[str]:
    """Write the statements that create the views for plain DuckDB, once `traits` is filled. `tags` are the model's."""
    tag_counts = {tag: f"forest_rows.tag_counts[{position}]" for position, tag in enumerate(tags, start=1)}
    # With the names in a type and not in a subquery, DuckDB builds `loops` after a small ORDER BY ... LIMIT.
    with_lists = forest_columns(n_traits, f"enum_range(NULL::{_TRAIT_TYPE})", tag_counts)
    views = {name: select_sql(columns) for name, columns in with_lists.items()}
    views["forest_edges"] = _forest_edges(FOREST_TABLE, "traits")
    views["pathways"] = pathways_sql(PATH_TABLE)
    statements = [f"CREATE VIEW {name} AS {query}" for name, query in views.items()]
    return [trait_type_statement(_TRAIT_TYPE, "traits"), *statements]


def trait_type_statement(name: str, traits: str) -> str:
    """Write the statement that creates an ENUM of the names in the table `traits`, in the model's order."""
    return f"CREATE TYPE IF NOT EXISTS {name} AS ENUM (SELECT name FROM {traits} ORDER BY trait_id)"


def forest_columns(n_traits: int, all_traits: str, tag_counts: Columns) -> dict[str, Columns]:
    """Give the columns of each relation that has a row a forest.

    `all_traits` is SQL for the list of the traits' names, and `tag_counts` has SQL for the count of each tag.
    """
    n_edges = "len(forest_rows.sources)::INTEGER"
    plain = {
        "forest_id": "forest_rows.forest_id",
        "root": "forest_rows.root",
        "n_loops": f"{n_traits - 1} - {n_edges}",
        "n_edges": n_edges,
        "loops": loops_sql(all_traits, _LOOPLESS_SQL),
        "edges": "list_zip(forest_rows.sources, forest_rows.targets)::STRUCT(source VARCHAR, target VARCHAR)[]",
        "root_component": "forest_rows.component",
    }
    weighted = {**plain, "weight": "forest_rows.sign * forest_rows.draws * pow(10, forest_rows.log10_draw_weight)"}
    weighted |= {f"n_{tag}": sql for tag, sql in tag_counts.items()}
    log_weighted = {
        **weighted,
        "weight_sign": "forest_rows.sign::INTEGER",
        "log10_weight": "log10(forest_rows.draws) + forest_rows.log10_draw_weight",
    }
    return {"forests": plain, "weighted_forests": weighted, "log_weighted_forests": log_weighted}


def loops_sql(all_traits: str, loopless: str) -> str:
    """Write SQL for the list `loops`, from SQL for the lists of all traits and of those without a loop."""
    return f"[_trait FOR _trait IN {all_traits} IF NOT list_contains({loopless}, _trait)]"


def _forest_edges(rows: str, traits: str) -> str:
    """Define `forest_edges` with `is_loop` constant in each branch, so that a filter on it leaves only one."""
    return (
        "SELECT forest_id, unnest(sources) AS source, unnest(targets) AS target, false AS is_loop "
        f"FROM {rows} AS forest_rows UNION ALL "
        f"SELECT forest_id, name, name, true FROM {rows} AS forest_rows, {traits} AS traits "
        f"WHERE NOT list_contains({_LOOPLESS_SQL}, name)"
    )


def pathways_sql(rows: str) -> str:
    """Define `pathways` over these rows of `path_rows`."""
    return f"SELECT path[1] AS anchor, root, path, len(path)::INTEGER - 1 AS n_edges, share FROM {rows}"


@dataclass(frozen=True)
class SampleRelations:
    """The relations of the forests of a sample that is attached as `stored`.

    `with_lists` is what `forest_columns` gives, and `rows` is SQL for the stored rows.
    """

    n_traits: int
    with_lists: Mapping[str, Columns]
    rows: str = f"stored.{FOREST_TABLE}"
    slow_lists: ClassVar[tuple[str, ...]] = ("loops",)

    @property
    def stored_names(self) -> list[str]:
        """The names of the stored columns."""
        return list(TABLES[FOREST_TABLE])

    @property
    def hidden_columns(self) -> dict[str, str]:
        """The SQL for each column that a packed relation adds."""
        columns = {name: f"forest_rows.{name}" for name in self.stored_names} | {LOOPLESS: _LOOPLESS_SQL}
        return {hidden_name(name): sql for name, sql in columns.items()}

    def definitions(self) -> dict[str, str]:
        """Return the query that defines each relation."""
        queries = {"forest_edges": _forest_edges(self.rows, "stored.traits")}
        for name, columns in self.with_lists.items():
            queries[name] = select_sql(columns, self.rows)
            queries[packed_name(name)] = select_sql({**columns, **self.hidden_columns}, self.rows)
        return queries
