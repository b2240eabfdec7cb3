"""`verify`: check that a catalog holds each of its forests once and unaltered.

Under random weights modulo a prime, the stored forests must add up to what the determinant gives. A missing,
doubled or altered forest changes that polynomial, and escapes with a chance below 1 in 10 million.
"""

from __future__ import annotations

import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
from flint import fmpq

from loopforest.engine.forests.adjugate import Expansion
from loopforest.engine.forests.counts import count_by_loops, count_by_root
from loopforest.engine.serialization import Serializable
from loopforest.storage.catalogs.binding import Binding
from loopforest.storage.catalogs.catalog import Catalog, Columns, open_catalog
from loopforest.storage.catalogs.lookups import Lookups
from loopforest.storage.catalogs.record import DamagedCatalog, Record
from loopforest.storage.catalogs.relations import forest_relations, small_relations
from loopforest.storage.cluster import Client
from loopforest.storage.samples.sample import is_sample
from loopforest.storage.text import PathLike

_PRIME = 2**31 - 1
_ROWS_COMPARED = 1000


@dataclass(frozen=True)
class Verification(Serializable):
    """The checks that a catalog passed in `verify`.

    A failed check raises `CatalogError`, so in `to_dict` the key `ok` is always true.

    Attributes
    ----------
    path : pathlib.Path
        The catalog.
    forests : int
        The number of forests that were checked.
    checks : tuple of str
        The names of the checks.

    Examples
    --------
    >>> import loopforest as lf
    >>> catalog = lf.build(lf.examples()["therapy"], "therapy.duckdb")
    >>> print(*lf.verify(catalog.path).checks, sep=", ")
    counts by root, counts by loops, forest ids, sums under random weights, relations for plain DuckDB
    """

    path: Path
    forests: int
    checks: tuple[str, ...]
    is_sample: bool = False

    _json_keys = ("path", "ok", "forests", "checks")

    def _json_overrides(self) -> Mapping[str, object]:
        return {"ok": True}


@dataclass(frozen=True)
class _RandomWeights:
    """Factors modulo the prime: for each trait as the root, for each loop and for each edge.

    Every loop has the further factor `per_loop`. The stored side takes it from `n_loops`, which checks that column.
    """

    roots: list[int]
    loops: list[int]
    edges: list[int]
    per_loop: int

    @classmethod
    def draw(cls, n_traits: int, n_edges: int) -> _RandomWeights:
        generator = random.SystemRandom()

        def factors(count: int) -> list[int]:
            return [generator.randrange(1, _PRIME) for _ in range(count)]

        return cls(factors(n_traits), factors(n_traits), factors(n_edges), generator.randrange(1, _PRIME))


def verify(path: PathLike, *, client: Client | None = None) -> Verification:
    """Check that a catalog holds each of its forests once, and unaltered.

    Use it on a catalog that was copied, or that came from someone else. It reads every forest, and compares their
    counts and their sums under random weights with determinants. A missing, doubled or altered forest escapes with a
    chance below 1 in 10 million.

    A sample is checked row by row, and against its checksum. That cannot show whether the draws were fair.

    Parameters
    ----------
    path : path
        A file or folder that `build` wrote.
    client : distributed.Client, optional
        A Dask cluster to share the reading. A sample does not use it.

    Returns
    -------
    Verification
        The checks that passed.

    Raises
    ------
    CatalogError
        If a check fails, or the catalog cannot be opened.

    See Also
    --------
    info : Describe a catalog without reading its forests.

    Examples
    --------
    >>> import loopforest as lf
    >>> catalog = lf.build(lf.examples()["therapy"], "therapy.duckdb")
    >>> lf.verify("therapy.duckdb").forests
    84
    """
    if is_sample(path):
        # The sampler is slow to import, and full catalogs do without it.
        from loopforest.queries.samples.verifying import verify_sample

        forests, checks_passed = verify_sample(path)
        return Verification(Path(path), forests, checks_passed, is_sample=True)
    with open_catalog(path) as catalog:
        record = catalog.record
        graph = record.model.graph
        weights = _RandomWeights.draw(graph.n, len(graph.edges))
        groups = _sum_groups(catalog, weights, client)
        checks = {
            "counts by root": _counts_by(groups, "root_id", graph.n) == count_by_root(graph, record.limits),
            "counts by loops": _counts_by(groups, "n_loops", graph.n) == count_by_loops(graph, record.limits),
            "forest ids": sum(map(int, groups["ids"])) == record.forests * (record.forests - 1) // 2,
        }
        # Only with the right counts are all roots and numbers of loops sure to be valid indices.
        if all(checks.values()):
            stored = _stored_matrix(groups, graph.n, weights.per_loop)
            checks["sums under random weights"] = stored == _expected_matrix(record, weights)
        if catalog.manifest is None:
            shadowing = catalog.shadowing_macros()
            if shadowing:
                raise DamagedCatalog(path, shadowing)
            checks["relations for plain DuckDB"] = _relations_hold(catalog)
    failed = [name for name, passed in checks.items() if not passed]
    if failed:
        raise DamagedCatalog(path, f"its {' and '.join(failed)} are wrong, so something is missing, doubled or altered")
    return Verification(Path(path), record.forests, tuple(checks))


def _sum_groups(catalog: Catalog, weights: _RandomWeights, client: Client | None) -> Columns:
    """Count the stored forests, and sum their weights and their ids, by root, number of loops and root component."""
    packing = catalog.record.packing
    factors_by_trait = []
    for root_factor, by_digit in zip(weights.roots, packing.by_exit(0, weights.loops, weights.edges), strict=True):
        factors_by_trait.append(np.array([root_factor, *by_digit[1:]])[:, None])
    products = packing.by_pack(factors_by_trait, lambda high, low: high * low % _PRIME)
    lookups = Lookups.of({"w": ("BIGINT", [table[:, 0] for table in products])})
    weight = reduce(lambda left, right: f"{left} * {right} % {_PRIME}", lookups.values["w"])
    rows = f"SELECT root_id, n_loops, component, forest_id, {weight} AS w FROM forest_rows AS kept {lookups.joins}"
    query = (
        f"SELECT root_id, n_loops, component, count(*) AS forests, (sum(w) % {_PRIME})::BIGINT AS weight, "
        f"sum(forest_id)::VARCHAR AS ids FROM ({rows}) WHERE COLUMNS(*) IS NOT NULL GROUP BY ALL"
    )
    return catalog.columns([*lookups.setup, query], client=client)


def _counts_by(groups: Columns, column: str, n_traits: int) -> tuple[int, ...]:
    return tuple(int(groups["forests"][groups[column] == value].sum()) for value in range(n_traits))


def _stored_matrix(groups: Columns, n_traits: int, per_loop: int) -> list[list[int]]:
    """Add the groups up to W modulo the prime, with a factor for each loop that `n_loops` claims."""
    powers = np.array([pow(per_loop, n_loops, _PRIME) for n_loops in range(n_traits)])
    weights = groups["weight"] * powers[groups["n_loops"]] % _PRIME
    matrix = np.zeros((n_traits, n_traits), dtype=np.int64)
    for trait in range(n_traits):
        leads_to_root = ((groups["component"] >> trait) & 1) == 1
        np.add.at(matrix[:, trait], groups["root_id"][leads_to_root], weights[leads_to_root])
    return list((matrix % _PRIME).tolist())


def _expected_matrix(record: Record, weights: _RandomWeights) -> list[list[int]]:
    """Compute W modulo the prime from exact determinants. The row of a root that the catalog leaves out is zero."""
    graph = record.model.graph
    loops = [fmpq(weight * weights.per_loop % _PRIME) for weight in weights.loops]
    sums = Expansion(graph, loops, list(map(fmpq, weights.edges)), record.limits, exact=True).total()
    matrix = []
    for root in range(graph.n):
        root_factor = weights.roots[root] if root in record.limits.roots else 0
        matrix.append([int(sums[root, trait]) * root_factor % _PRIME for trait in range(graph.n)])
    return matrix


def _relations_hold(catalog: Catalog) -> bool:
    """Compare the stored names and views with fresh ones. loopforest does not read them, but plain DuckDB does."""
    binding = Binding.of_record(catalog.record)
    with catalog.reading() as connection:

        def agrees(name: str, query: str, where: str = "") -> bool:
            stored_rows = connection.execute(f"FROM stored.{name} {where} ORDER BY ALL").fetchall()
            return stored_rows == connection.execute(f"FROM ({query}) {where} ORDER BY ALL").fetchall()

        if not all(agrees(name, query) for name, query in small_relations(binding).items()):
            return False
        first_forests = f"WHERE forest_id < {_ROWS_COMPARED}"
        return all(agrees(name, query, first_forests) for name, query in forest_relations(binding).items())
