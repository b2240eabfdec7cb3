"""The SQL that unpacks stored rows into the relations that people query.

How a row encodes a forest
--------------------------
In a forest each trait is the root, or has one exit: its loop, or one of its outgoing edges. That choice is a digit:

    0       the trait is the root
    1       it has its loop
    2 + k   it has its k-th outgoing edge, counted from 0 in the order of their targets

A trait with d outgoing edges therefore has the radix d + 2. The digits of a few consecutive traits make one number in
mixed radix, the code of a pack, with the first trait the most significant (see `engine.forests.packing`). A trait's
digit is `code // place % radix`, where its place is the product of the radices after it in the pack.

The packs alone determine the forest. The other columns hold what would be slow to derive from them:

    forest_id           the forest's number, from 0
    root_id             the number of the root
    n_loops             the number of loops
    component           a mask whose bit t is set if trait t is the root or its edges lead there
    pack_0, pack_1 ...  the codes

Take the traits a, b and c, with the edges a -> b, b -> a, b -> c and c -> b. Their radices are 3, 4 and 3, so their
places are 12, 3 and 1. The forest with the edge a -> b, the root b and a loop at c has the digits 2, 0 and 1. Its row
has root_id = 1, n_loops = 1, component = 0b011 and pack_0 = 2 * 12 + 0 * 3 + 1 = 25.

Rows number the traits as the catalog does. The relations show the names and the order of the bound model.
Every column is an expression over one stored row, so DuckDB computes only those that a query names.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from operator import add
from typing import ClassVar, NamedTuple

import numpy as np

from loopforest.engine.forests.packing import FIRST_EDGE, LOOP
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.columns import pack_column, pack_columns, stored_columns
from loopforest.storage.sql_text import Value, array, identifier, literal, rows

Tags = Mapping[str, frozenset[int]]

# A view looks a list up in a table of all that can occur, if that is this small, and smaller than the catalog.
_MAX_MASK_BITS = 20
_MAX_SETS = 70_000
_FORESTS_PER_SET = 100


class MemberTest(NamedTuple):
    """A forest's list has a certain member if this one of `_trait_columns` has this value."""

    column: str
    value: int


# A bit is never 2, so this stands in for a member that cannot occur.
NEVER = MemberTest("leads 0", 2)


def packed_name(relation: str) -> str:
    """Return the name of the relation's twin, which has the hidden columns too."""
    return f"packed {relation}"


def hidden_name(column: str) -> str:
    """Return the name under which a packed relation shows a stored column."""
    return f"stored {column}"


@dataclass(frozen=True)
class Relations:
    """The relations that a query on a catalog can name.

    `with_lists` has the SQL for each column of each relation that has a row a forest. `rows` is SQL for the stored
    rows.
    """

    binding: Binding
    with_lists: Mapping[str, Mapping[str, str]]
    rows: str = "forest_rows"
    # The lists that take long to build.
    slow_lists: ClassVar[tuple[str, ...]] = ("loops", "edges", "root_component")

    @property
    def stored_names(self) -> list[str]:
        """The names of the stored columns."""
        return list(stored_columns(self.binding.record.packing))

    @cached_property
    def hidden_columns(self) -> dict[str, str]:
        """The SQL for each column that a packed relation adds."""
        columns = {name: f"forest_rows.{name}" for name in self.stored_names} | _trait_columns(self.binding)
        return {hidden_name(name): sql for name, sql in columns.items()}

    def definitions(self) -> dict[str, str]:
        """Return the query that defines each relation."""
        queries = small_relations(self.binding)
        queries["forest_edges"] = _forest_edges(self.binding, self.rows)
        for name, columns in self.with_lists.items():
            queries[name] = select_sql(columns, self.rows)
            queries[packed_name(name)] = select_sql({**columns, **self.hidden_columns}, self.rows)
        return queries


def small_relations(binding: Binding) -> dict[str, str]:
    """Define `traits` and `edges`, which describe the model."""
    model = binding.model
    edge_types = {"edge_id": "INTEGER", "source": "VARCHAR", "target": "VARCHAR", "tag": "VARCHAR"}
    edge_rows = ((number, edge.source, edge.target, edge.tag) for number, edge in enumerate(model.mutations))
    return {
        "traits": rows({"trait_id": "INTEGER", "name": "VARCHAR"}, enumerate(model.traits)),
        "edges": rows(edge_types, edge_rows),
    }


def forest_relations(binding: Binding) -> dict[str, str]:
    """Define `forests` and `forest_edges` for plain DuckDB. They hold no lambda, so older releases read them too.

    Sets of traits are joined from small tables, so that a filter on one is worked out once a set.
    """
    limits = binding.record.limits
    columns = forest_columns(binding)
    joins = ""
    # A trait with a loop is outside the root's component.
    component_sizes = range(1, len(binding.traits) - limits.min_loops + 1)
    if _has_few_sets(binding, component_sizes):
        joins += _join_sets(binding, "root_component_sets", "component", component_sizes)
        columns["root_component"] = "root_component_sets.traits"
    loop_counts = range(limits.min_loops, limits.max_loops + 1)
    if _has_few_sets(binding, loop_counts):
        joins += _join_sets(binding, "loops_sets", _loop_mask_sql(binding), loop_counts)
        columns["loops"] = "loops_sets.traits"
    return {"forests": select_sql(columns) + joins, "forest_edges": _forest_edges(binding)}


def _has_few_sets(binding: Binding, sizes: range) -> bool:
    """Tell whether the sets of traits with these sizes are few enough for a table of them to pay."""
    n = len(binding.traits)
    sets = sum(comb(n, size) for size in sizes)
    return n <= _MAX_MASK_BITS and 0 < sets <= min(_MAX_SETS, binding.record.forests // _FORESTS_PER_SET)


def _join_sets(binding: Binding, alias: str, mask_sql: str, sizes: range) -> str:
    """Write a join that gives each row the list of the traits in its mask, as the column `traits`."""
    table = (
        f"SELECT mask, {_list_sql(binding, 'root_component', 'mask')} AS traits "
        f"FROM (SELECT DISTINCT range::INTEGER AS mask FROM range({1 << len(binding.traits)}) "
        f"WHERE bit_count(range) BETWEEN {sizes[0]} AND {sizes[-1]})"
    )
    return f" LEFT JOIN ({table}) AS {alias} ON {alias}.mask = ({mask_sql})::INTEGER"


def _loop_mask_sql(binding: Binding) -> str:
    """Write SQL for a mask whose bit t is set if trait t has its loop."""
    packing = binding.record.packing
    bits_by_trait = []
    for trait in range(packing.graph.n):
        bit_by_digit = np.zeros((packing.radix(trait), 1), dtype=np.int64)
        bit_by_digit[LOOP] = 1 << trait
        bits_by_trait.append(bit_by_digit)
    tables = zip(packing.by_pack(bits_by_trait, add), pack_columns(packing), strict=True)
    return " + ".join(f"('{table.ravel().tolist()}'::INTEGER[])[{column}::BIGINT + 1]" for table, column in tables)


def _forest_edges(binding: Binding, rows: str = "forest_rows") -> str:
    """Define `forest_edges` with a branch for each trait, so that a filter on the source leaves only one."""
    return " UNION ALL ".join(
        f"SELECT forest_id, {literal(binding.names[trait])} AS source, {_target_sql(binding, trait)} AS target, "
        f"{_digit_sql(binding, trait)} = {LOOP} AS is_loop FROM {rows} AS forest_rows WHERE root_id <> {trait}"
        for trait in _model_order(binding)
    )


def select_sql(columns: Mapping[str, str], rows: str = "forest_rows") -> str:
    """Write a SELECT of the columns, each given by its name and its SQL, from the stored rows."""
    shown = ", ".join(f"{sql} AS {identifier(name)}" for name, sql in columns.items())
    return f"SELECT {shown} FROM {rows} AS forest_rows"


def forest_columns(binding: Binding) -> dict[str, str]:
    """Return the SQL for each column of `forests`."""
    order = _model_order(binding)
    names = binding.names
    exits = (
        f"struct_pack(source := {literal(names[trait])}, target := {_target_sql(binding, trait)})" for trait in order
    )
    is_edge = (f"{_digit_sql(binding, trait)} >= {FIRST_EDGE}" for trait in order)
    return {
        "forest_id": "forest_id",
        "root": f"{array(names)}[root_id + 1]",
        "n_loops": "forest_rows.n_loops::INTEGER",
        "n_edges": f"{len(names) - 1} - forest_rows.n_loops::INTEGER",
        "loops": _list_sql(binding, "loops"),
        "edges": f"list_where([{', '.join(exits)}], [{', '.join(is_edge)}])",
        "root_component": _list_sql(binding, "root_component"),
    }


def possible_members(binding: Binding, column: str) -> dict[str, MemberTest]:
    """Return all that one of the `slow_lists` can hold, as SQL and in order, each with the test for whether it does."""
    names = binding.names
    order = _model_order(binding)
    if column == "loops":
        return {literal(names[trait]): MemberTest(f"exit {trait}", LOOP) for trait in order}
    if column == "root_component":
        return {literal(names[trait]): MemberTest(f"leads {trait}", 1) for trait in order}
    members = {}
    for trait in order:
        for digit, target in enumerate(_edge_targets(binding, trait), start=FIRST_EDGE):
            struct = f"{{'source': {literal(names[trait])}, 'target': {literal(target)}}}"
            members[struct] = MemberTest(f"exit {trait}", digit)
    return members


def _trait_columns(binding: Binding, component: str = "component") -> dict[str, str]:
    """Return the SQL for each trait's digit, `exit t`, and for its bit of the component, `leads t`.

    These are columns, as DuckDB would not move a filter with arithmetic in it ahead of building the lists.
    """
    traits = range(len(binding.traits))
    exits = {f"exit {trait}": _digit_sql(binding, trait) for trait in traits}
    return exits | {f"leads {trait}": f"(({component} >> {trait}) & 1)" for trait in traits}


def _list_sql(binding: Binding, column: str, component: str = "component") -> str:
    """Write SQL that builds one of the `slow_lists`, by keeping the possible members that pass their tests."""
    members = possible_members(binding, column)
    column_sql = _trait_columns(binding, component)
    tests = (f"{column_sql[test.column]} = {test.value}" for test in members.values())
    return f"list_where([{', '.join(members)}], [{', '.join(tests)}])"


def tag_columns(binding: Binding, tags: Tags) -> dict[str, str]:
    """Return the SQL for each column `n_<tag>`, which counts a forest's edges with that tag."""
    graph = binding.model.graph
    columns = {}
    for tag, tagged_edges in tags.items():
        counts = [int(edge in tagged_edges) for edge in range(len(graph.edges))]
        columns[f"n_{tag}"] = combine_exits_sql(binding, root=0, loops=[0] * graph.n, edges=counts, op="+")
    return columns


def combine_exits_sql(binding: Binding, root: Value, loops: Sequence[Value], edges: Sequence[Value], op: str) -> str:
    """Write SQL that adds or multiplies, as `op` says, the values of a forest's root, loops and edges.

    Each pack gets a list of its partial results by code, which DuckDB works out once, while it plans the query.
    """
    table = binding.by_exit(root, loops, edges)
    factors = []
    for column, pack in zip(pack_columns(binding.record.packing), binding.record.packing.packs, strict=True):
        values = array(table[pack[0]])
        for trait in pack[1:]:
            values = f"flatten([[_high {op} _low FOR _low IN {array(table[trait])}] FOR _high IN {values}])"
        factors.append(f"({values})[{column}::BIGINT + 1]")
    return f" {op} ".join(factors)


def _model_order(binding: Binding) -> list[int]:
    """Return the catalog's numbers for the traits, in the order that the model gives them."""
    return sorted(range(len(binding.traits)), key=binding.traits.__getitem__)


def _digit_sql(binding: Binding, trait: int) -> str:
    packing = binding.record.packing
    pack, place = packing.places[trait]
    return f"({pack_column(pack)} // {place} % {packing.radix(trait)})"


def _target_sql(binding: Binding, trait: int) -> str:
    """Write SQL for the name of the trait to which this one's exit leads. For the root it is NULL."""
    target_by_digit = [None, binding.names[trait], *_edge_targets(binding, trait)]
    return f"{array(target_by_digit)}[{_digit_sql(binding, trait)} + 1]"


def _edge_targets(binding: Binding, trait: int) -> list[str]:
    """Name the targets of a trait's outgoing edges, in the order of their digits."""
    graph = binding.record.model.graph
    targets = (graph.edges[edge][1] for edge in graph.outgoing[trait])
    return [binding.model.traits[binding.traits[target]] for target in targets]
