"""`verify`: check that a catalog holds each of its forests once and unaltered.

Under random weights modulo a prime, the stored forests must add up to what the determinant gives. A missing,
doubled or altered forest changes that polynomial, and escapes with a chance below 1 in 10 million.
"""

import random
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from flint import fmpq

from loopforest.engine.forests.adjugate import Expansion
from loopforest.engine.forests.counts import count_by_loops, count_by_root
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.catalog import Catalog, Columns, open_catalog
from loopforest.storage.catalogs.lookups import Lookups
from loopforest.storage.catalogs.record import DamagedCatalog
from loopforest.storage.catalogs.relations import forest_relations, small_relations
from loopforest.storage.cluster import Client
from loopforest.storage.text import PathLike

_PRIME = 2**31 - 1
_ROWS_COMPARED = 1000


@dataclass(frozen=True)
class Verification:
    """The checks that passed. One that fails raises `CatalogError`."""

    path: Path
    forests: int
    checks: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return {"path": str(self.path), "ok": True, "forests": self.forests, "checks": list(self.checks)}


def verify(path: PathLike, *, client: Client | None = None) -> Verification:
    """Read a whole catalog, and check it against determinants."""
    with open_catalog(path) as catalog:
        record, draw = catalog.record, random.SystemRandom()
        graph = record.model.graph
        roots, loops, rates, (per_loop,) = (
            [draw.randrange(1, _PRIME) for _ in range(count)] for count in (graph.n, graph.n, len(graph.edges), 1)
        )
        found = _grouped(catalog, roots, loops, rates, client)
        checks = {
            "counts by root": _counts(found, "root_id", graph.n) == count_by_root(graph, record.limits),
            "counts by loops": _counts(found, "n_loops", graph.n) == count_by_loops(graph, record.limits),
            "forest ids": sum(map(int, found["ids"])) == record.forests * (record.forests - 1) // 2,
        }
        if all(checks.values()):
            marked = [fmpq(weight * per_loop % _PRIME) for weight in loops]
            true = Expansion(graph, marked, list(map(fmpq, rates)), record.limits, exact=True).total()
            expected = [
                [
                    int(true[root, trait]) * roots[root] * (root in record.limits.roots) % _PRIME
                    for trait in range(graph.n)
                ]
                for root in range(graph.n)
            ]
            checks["sums under random weights"] = _matrix(found, graph.n, per_loop) == expected
        if catalog.manifest is None:
            if shadows := catalog.shadowing_macros():
                raise DamagedCatalog(path, shadows)
            checks["relations for plain DuckDB"] = _relations_hold(catalog)
    if failed := [name for name, passed in checks.items() if not passed]:
        raise DamagedCatalog(path, f"its {' and '.join(failed)} are wrong, so something is missing, doubled or altered")
    return Verification(Path(path), record.forests, tuple(checks))


def _grouped(catalog: Catalog, roots: list[int], loops: list[int], rates: list[int], client: Client | None) -> Columns:
    packing = catalog.record.packing
    exits = [
        np.array([root, *own[1:]])[:, None] for root, own in zip(roots, packing.by_exit(0, loops, rates), strict=True)
    ]
    products = packing.by_pack(exits, lambda high, low: high * low % _PRIME)
    found = Lookups.of({"w": ("BIGINT", [table[:, 0] for table in products])})
    weight = reduce(lambda left, right: f"{left} * {right} % {_PRIME}", found.values["w"])
    rows = f"SELECT root_id, n_loops, component, forest_id, {weight} AS w FROM forest_rows AS kept {found.joins}"
    query = (
        f"SELECT root_id, n_loops, component, count(*) AS forests, (sum(w) % {_PRIME})::BIGINT AS weight, "
        f"sum(forest_id)::VARCHAR AS ids FROM ({rows}) WHERE COLUMNS(*) IS NOT NULL GROUP BY ALL"
    )
    return catalog.columns([*found.setup, query], client=client)


def _counts(found: Columns, key: str, n: int) -> tuple[int, ...]:
    return tuple(int(found["forests"][found[key] == value].sum()) for value in range(n))


def _matrix(found: Columns, n: int, per_loop: int) -> list[list[int]]:
    """W, with a factor for each loop that `n_loops` claims."""
    weights = found["weight"] * np.array([pow(per_loop, k, _PRIME) for k in range(n)])[found["n_loops"]] % _PRIME
    matrix = np.zeros((n, n), dtype=np.int64)
    for trait in range(n):
        inside = found["component"] >> trait & 1 == 1
        np.add.at(matrix[:, trait], found["root_id"][inside], weights[inside])
    return list((matrix % _PRIME).tolist())


def _relations_hold(catalog: Catalog) -> bool:
    """The stored names and views are not what loopforest reads, but they are what plain DuckDB shows."""
    binding = Binding.own(catalog.record)
    samples = {name: (query, "") for name, query in small_relations(binding).items()}
    samples |= {
        name: (query, f"WHERE forest_id < {_ROWS_COMPARED}") for name, query in forest_relations(binding).items()
    }
    with catalog.reading() as connection:
        return all(
            connection.execute(f"FROM stored.{name} {within} ORDER BY ALL").fetchall()
            == connection.execute(f"FROM ({query}) {within} ORDER BY ALL").fetchall()
            for name, (query, within) in samples.items()
        )
