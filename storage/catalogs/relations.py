"""The SQL that unpacks stored rows into the relations that people query.

Every column is an expression over one stored row, so DuckDB computes only those that a query names.
"""

from collections.abc import Mapping, Sequence

from loopforest.engine.forests.packing import FIRST_EDGE, LOOP
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.columns import pack_column, pack_columns
from loopforest.storage.sql_text import Value, array, identifier, literal, rows

Tags = Mapping[str, frozenset[int]]


def small_relations(binding: Binding) -> dict[str, str]:
    edge_types = {"edge_id": "INTEGER", "source": "VARCHAR", "target": "VARCHAR", "tag": "VARCHAR"}
    return {
        "traits": rows({"trait_id": "INTEGER", "name": "VARCHAR"}, enumerate(binding.model.traits)),
        "edges": rows(edge_types, ((k, e.source, e.target, e.tag) for k, e in enumerate(binding.model.mutations))),
    }


def forest_relations(binding: Binding) -> dict[str, str]:
    """`forests` and `forest_edges`. They hold no lambda, so older DuckDB releases read them too."""
    order = _model_order(binding)
    exits = ", ".join(_exit(binding, trait) for trait in order)
    return {
        "forests": select(forest_columns(binding)),
        "forest_edges": (
            "SELECT forest_id, way.source AS source, way.target AS target, way.source = way.target AS is_loop "
            f"FROM (SELECT forest_id, unnest([{exits}]) AS way FROM forest_rows) WHERE way.target IS NOT NULL"
        ),
    }


def select(columns: Mapping[str, str]) -> str:
    return "SELECT " + ", ".join(f"{sql} AS {identifier(name)}" for name, sql in columns.items()) + " FROM forest_rows"


def forest_columns(binding: Binding) -> dict[str, str]:
    order, names = _model_order(binding), binding.names

    def those(items: Sequence[str], tests: Sequence[str]) -> str:
        return f"list_where([{', '.join(items)}], [{', '.join(tests)}])"

    quoted = [literal(names[trait]) for trait in order]
    digits = [_digit(binding, trait) for trait in order]
    return {
        "forest_id": "forest_id",
        "root": f"{array(names)}[root_id + 1]",
        "n_loops": "forest_rows.n_loops::INTEGER",
        "n_edges": f"{len(names) - 1} - forest_rows.n_loops::INTEGER",
        "loops": those(quoted, [f"{digit} = {LOOP}" for digit in digits]),
        "edges": those([_exit(binding, trait) for trait in order], [f"{digit} >= {FIRST_EDGE}" for digit in digits]),
        "root_component": those(quoted, [f"((component >> {trait}) & 1) = 1" for trait in order]),
    }


def tag_columns(binding: Binding, tags: Tags) -> dict[str, str]:
    graph = binding.model.graph
    return {
        f"n_{tag}": _combined(binding, 0, [0] * graph.n, [int(e in edges) for e in range(len(graph.edges))], "+")
        for tag, edges in tags.items()
    }


def weight_column(binding: Binding, loops: Sequence[float], rates: Sequence[float]) -> str:
    return _combined(binding, 1.0, loops, rates, "*")


def _combined(binding: Binding, root: Value, loops: Sequence[Value], edges: Sequence[Value], op: str) -> str:
    """Add or multiply a value for each exit. DuckDB works out each pack's list once, while it plans the query."""
    table = binding.by_exit(root, loops, edges)
    factors = []
    for column, pack in zip(pack_columns(binding.record.packing), binding.record.packing.packs, strict=True):
        values = array(table[pack[0]])
        for trait in pack[1:]:
            values = f"flatten([[_high {op} _low FOR _low IN {array(table[trait])}] FOR _high IN {values}])"
        factors.append(f"({values})[{column} + 1]")
    return f" {op} ".join(factors)


def _model_order(binding: Binding) -> list[int]:
    return sorted(range(len(binding.traits)), key=binding.traits.__getitem__)


def _digit(binding: Binding, trait: int) -> str:
    packing = binding.record.packing
    pack, place = packing.places[trait]
    return f"({pack_column(pack)} // {place} % {packing.radix(trait)})"


def _exit(binding: Binding, trait: int) -> str:
    """A trait's exit as (source, target). The root's target is NULL."""
    names, graph = binding.names, binding.record.model.graph
    targets = [None, names[trait], *(names[graph.edges[edge][1]] for edge in graph.outgoing[trait])]
    return f"struct_pack(source := {literal(names[trait])}, target := {array(targets)}[{_digit(binding, trait)} + 1])"
