"""The SQL that unpacks stored rows into the relations that people query.

Every column is an expression over one stored row, so DuckDB computes only those that a query names.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from operator import add

import numpy as np

from loopforest.engine.forests.packing import FIRST_EDGE, LOOP
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.columns import pack_column, pack_columns, stored_columns
from loopforest.storage.sql_text import Value, array, identifier, literal, rows

Tags = Mapping[str, frozenset[int]]

LISTS = ("loops", "edges", "root_component")
# A view looks a list up in a table of all that can occur, if that is this small, and smaller than the catalog.
_MOST_MASK_BITS, _MOST_SETS, _FORESTS_A_SET = 20, 70_000, 100


def packed(relation: str) -> str:
    """The name of the relation that has the stored columns too."""
    return f"packed {relation}"


def hidden(column: str) -> str:
    return f"stored {column}"


@dataclass(frozen=True)
class Relations:
    """`with_lists` has the columns of each relation that has a row a forest. `rows` is SQL for the stored rows."""

    binding: Binding
    with_lists: Mapping[str, Mapping[str, str]]
    rows: str = "forest_rows"

    @property
    def stored(self) -> list[str]:
        return list(stored_columns(self.binding.record.packing))

    @cached_property
    def hidden_columns(self) -> dict[str, str]:
        found = {name: f"forest_rows.{name}" for name in self.stored} | _by_trait(self.binding)
        return {hidden(name): sql for name, sql in found.items()}

    def definitions(self) -> dict[str, str]:
        found = {**small_relations(self.binding), "forest_edges": _forest_edges(self.binding, self.rows)}
        for name, columns in self.with_lists.items():
            found |= {
                name: select(columns, self.rows),
                packed(name): select({**columns, **self.hidden_columns}, self.rows),
            }
        return found


def small_relations(binding: Binding) -> dict[str, str]:
    edge_types = {"edge_id": "INTEGER", "source": "VARCHAR", "target": "VARCHAR", "tag": "VARCHAR"}
    return {
        "traits": rows({"trait_id": "INTEGER", "name": "VARCHAR"}, enumerate(binding.model.traits)),
        "edges": rows(edge_types, ((k, e.source, e.target, e.tag) for k, e in enumerate(binding.model.mutations))),
    }


def forest_relations(binding: Binding) -> dict[str, str]:
    """`forests` and `forest_edges` for plain DuckDB. They hold no lambda, so older releases read them too.

    Sets of traits are joined from small tables, so that a filter on one is worked out once a set.
    """
    columns, joins = forest_columns(binding), ""
    n, limits = len(binding.traits), binding.record.limits
    for column, mask, sizes in (
        ("root_component", "component", range(1, n - limits.min_loops + 1)),
        ("loops", _loop_mask(binding) if n <= _MOST_MASK_BITS else "", range(limits.min_loops, limits.max_loops + 1)),
    ):
        sets = sum(comb(n, size) for size in sizes)
        if n <= _MOST_MASK_BITS and 0 < sets <= min(_MOST_SETS, binding.record.forests // _FORESTS_A_SET):
            table = (
                f"SELECT mask, {_list_of(binding, 'root_component', 'mask')} AS traits "
                f"FROM (SELECT DISTINCT range::INTEGER AS mask FROM range({1 << n}) "
                f"WHERE bit_count(range) BETWEEN {sizes[0]} AND {sizes[-1]})"
            )
            joins += f" LEFT JOIN ({table}) AS {column}_sets ON {column}_sets.mask = ({mask})::INTEGER"
            columns[column] = f"{column}_sets.traits"
    return {"forests": select(columns) + joins, "forest_edges": _forest_edges(binding)}


def _loop_mask(binding: Binding) -> str:
    packing = binding.record.packing
    bits = [np.array([[(digit == LOOP) << t] for digit in range(packing.radix(t))]) for t in range(packing.graph.n)]
    tables = zip(packing.by_pack(bits, add), pack_columns(packing), strict=True)
    return " + ".join(f"('{table.ravel().tolist()}'::INTEGER[])[{column}::BIGINT + 1]" for table, column in tables)


def _forest_edges(binding: Binding, rows: str = "forest_rows") -> str:
    """A branch a trait, so that a filter on the source leaves one."""
    return " UNION ALL ".join(
        f"SELECT forest_id, {literal(binding.names[trait])} AS source, {_target(binding, trait)} AS target, "
        f"{_digit(binding, trait)} = {LOOP} AS is_loop FROM {rows} AS forest_rows WHERE root_id <> {trait}"
        for trait in _model_order(binding)
    )


def select(columns: Mapping[str, str], rows: str = "forest_rows") -> str:
    shown = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in columns.items())
    return f"SELECT {shown} FROM {rows} AS forest_rows"


def forest_columns(binding: Binding) -> dict[str, str]:
    order, names = _model_order(binding), binding.names
    exits = (f"struct_pack(source := {literal(names[t])}, target := {_target(binding, t)})" for t in order)
    leaves = (f"{_digit(binding, trait)} >= {FIRST_EDGE}" for trait in order)
    return {
        "forest_id": "forest_id",
        "root": f"{array(names)}[root_id + 1]",
        "n_loops": "forest_rows.n_loops::INTEGER",
        "n_edges": f"{len(names) - 1} - forest_rows.n_loops::INTEGER",
        "loops": _list_of(binding, "loops"),
        "edges": f"list_where([{', '.join(exits)}], [{', '.join(leaves)}])",
        "root_component": _list_of(binding, "root_component"),
    }


def members(binding: Binding, column: str) -> dict[str, tuple[str, int]]:
    """All that one of the `LISTS` can hold, as SQL. A forest has each if one of `_by_trait` has a certain value."""
    names, graph = binding.names, binding.record.model.graph
    if column == "edges":
        return {
            f"{{'source': {literal(names[trait])}, 'target': {literal(names[graph.edges[edge][1]])}}}": (
                f"exit {trait}",
                digit,
            )
            for trait in _model_order(binding)
            for digit, edge in enumerate(graph.outgoing[trait], start=FIRST_EDGE)
        }
    kind, value = ("exit", LOOP) if column == "loops" else ("leads", 1)
    return {literal(names[trait]): (f"{kind} {trait}", value) for trait in _model_order(binding)}


def _by_trait(binding: Binding, component: str = "component") -> dict[str, str]:
    """These are columns, as DuckDB would not move a filter with arithmetic in it ahead of building the lists."""
    traits = range(len(binding.traits))
    exits = {f"exit {trait}": _digit(binding, trait) for trait in traits}
    return exits | {f"leads {trait}": f"(({component} >> {trait}) & 1)" for trait in traits}


def _list_of(binding: Binding, column: str, component: str = "component") -> str:
    found, spelled = members(binding, column), _by_trait(binding, component)
    tests = (f"{spelled[name]} = {value}" for name, value in found.values())
    return f"list_where([{', '.join(found)}], [{', '.join(tests)}])"


def tag_columns(binding: Binding, tags: Tags) -> dict[str, str]:
    graph = binding.model.graph
    return {
        f"n_{tag}": combined(binding, 0, [0] * graph.n, [int(e in edges) for e in range(len(graph.edges))], "+")
        for tag, edges in tags.items()
    }


def combined(binding: Binding, root: Value, loops: Sequence[Value], edges: Sequence[Value], op: str) -> str:
    """Add or multiply a value for each exit. DuckDB works out each pack's list once, while it plans the query."""
    table = binding.by_exit(root, loops, edges)
    factors = []
    for column, pack in zip(pack_columns(binding.record.packing), binding.record.packing.packs, strict=True):
        values = array(table[pack[0]])
        for trait in pack[1:]:
            values = f"flatten([[_high {op} _low FOR _low IN {array(table[trait])}] FOR _high IN {values}])"
        factors.append(f"({values})[{column}::BIGINT + 1]")
    return f" {op} ".join(factors)


def _model_order(binding: Binding) -> list[int]:
    return sorted(range(len(binding.traits)), key=binding.traits.__getitem__)


def _digit(binding: Binding, trait: int) -> str:
    packing = binding.record.packing
    pack, place = packing.places[trait]
    return f"({pack_column(pack)} // {place} % {packing.radix(trait)})"


def _target(binding: Binding, trait: int) -> str:
    """Where a trait's exit leads. For the root it is NULL."""
    names, graph = binding.names, binding.record.model.graph
    targets = [None, names[trait], *(names[graph.edges[edge][1]] for edge in graph.outgoing[trait])]
    return f"{array(targets)}[{_digit(binding, trait)} + 1]"
