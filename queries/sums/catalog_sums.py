"""Sum the weights of a catalog's forests in SQL, by root and root component, and add those up to W.

Each pack column is joined to a small table of partial products, so a forest costs one multiplication a pack.
Every sum comes with a bound on its rounding.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import Any, Generic

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.forests.counts import count_forests
from loopforest.engine.numbers.balls import ROUNDING, UNDERFLOW, ArbBalls, BallsT, Doubles, FloatBalls
from loopforest.queries.question import Question
from loopforest.queries.sums.catalog_source import Source, empty_filter
from loopforest.queries.sums.forest_matrix import Sums
from loopforest.storage.catalogs.columns import pack_columns
from loopforest.storage.catalogs.lookups import Lookups
from loopforest.storage.catalogs.record import DamagedCatalog

MAX_PRECISE_ROWS = 10_000_000
_PRECISE_ROWS_A_STEP = 100_000
# DuckDB's fsum is Kahan's sum, which errs by two roundings; the rest is for merging its threads' parts.
_SUM_ROUNDINGS = 8
_ROUGH = 1e-6
_NUMBERS_A_STEP = 2_000_000

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Groups(Generic[BallsT]):
    """Sums of weights, a row a group. Roots and components are in the catalog's numbering."""

    roots: Integers
    components: NDArray[np.uint64]
    marks: Integers  # a column for each column of marks
    weights: BallsT
    forests: int


@dataclass(frozen=True)
class Scan:
    """The kept forests of a catalog. `marks` has a row for each loop, then each edge, of the model.

    Forests are also grouped by the sums of their exits' marks.
    """

    source: Source
    question: Question
    rows: str
    marks: Integers

    @classmethod
    def of(cls, source: Source, question: Question, marks: Integers | None = None, weighted: bool = True) -> "Scan":
        graph = question.model.graph
        unmarked = np.zeros((graph.n + len(graph.edges), 0), dtype=np.int64)
        return cls(source, question, source.kept_rows(question, weighted), unmarked if marks is None else marks)

    def in_doubles(self, weights: FloatBalls) -> Groups[FloatBalls]:
        """`weights` has a row for each loop, then each edge, and a column a point."""
        exits = self._exits()
        whole = FloatBalls.joined([weights, FloatBalls.ones(1, 1)])
        scaled = [_scaled(whole[rows]) for rows in exits]
        products = self.source.catalog.record.packing.by_pack([table.mid for table in scaled], mul)
        points = range(weights.shape[-1])
        sums = [f"fsum(w{point}) AS total{point}, sum(abs(w{point})) AS size{point}" for point in points]
        tables, rows = self._joined(products)
        keys = ", ".join(["root_id", "component", *self._mark_names()])
        query = f"SELECT {keys}, count(w0) AS forests, {', '.join(sums)} FROM ({rows}) GROUP BY {keys}"
        found = self.source.run(self.question, [*tables, query])
        total, size = (np.stack([found[f"{name}{point}"] for point in points], axis=1) for name in ("total", "size"))
        roots, forests = found["root_id"].astype(np.int64), found["forests"]
        self._check_count(int(forests.sum()))
        if roots.max() >= len(exits):
            raise DamagedCatalog(self.source.catalog.path, "a forest's root is no trait")
        relative, floors = _error_of_a_product(scaled)
        with np.errstate(all="ignore"):
            error = size * relative + forests[:, None] * floors[roots]
        # On a cluster, a group comes from several workers.
        named = np.column_stack([roots, found["component"].astype(np.int64), self._marks(found)])
        return _merged(named, FloatBalls(total, error), int(forests.sum()))

    def precisely(self, weights: ArbBalls) -> Iterator[Groups[ArbBalls]]:
        """The same sums at the working precision, row by row. A group may come in several parts."""
        whole = ArbBalls.joined([weights, ArbBalls.ones(1, 1)])
        products = self.source.catalog.record.packing.by_pack([whole.values[rows] for rows in self._exits()], mul)
        marks = self._pack_marks()
        packs = pack_columns(self.source.catalog.record.packing)
        found = self.source.run(self.question, [f"SELECT root_id, component, {', '.join(packs)} FROM {self.rows}"])
        self._check_count(len(found["root_id"]))
        order = np.lexsort((found["component"], found["root_id"]))
        for start in range(0, len(order), _PRECISE_ROWS_A_STEP):
            part = order[start : start + _PRECISE_ROWS_A_STEP]
            marked = reduce(add, (table[found[pack][part]] for table, pack in zip(marks, packs, strict=True)))
            keys = np.column_stack([found["root_id"][part], found["component"][part].astype(np.int64), marked])
            values = reduce(mul, (table[found[pack][part]] for table, pack in zip(products, packs, strict=True)))
            yield _merged(keys, ArbBalls(values), len(part))

    def estimated_groups(self) -> int:
        tables, rows = self._joined([np.zeros((len(table), 0)) for table in self._pack_marks()])
        keys = ", ".join(["root_id", "component", *self._mark_names()])
        query = f"SELECT approx_count_distinct(hash({keys})) AS n FROM ({rows})"
        parts = self.source.run(self.question, [*tables, query])["n"]
        # Parts with the same root hold much the same groups.
        return int(parts.max()) * min(len(parts), self.question.model.graph.n)

    def _exits(self) -> list[list[int]]:
        """For each trait of the catalog and each digit, a row of the weights. The root's is the row after the last."""
        graph = self.question.model.graph
        return self.source.binding.by_exit(len(self.marks), range(graph.n), range(graph.n, len(self.marks)))

    def _pack_marks(self) -> list[Integers]:
        marks = np.vstack([self.marks, np.zeros_like(self.marks[:1])])
        return self.source.catalog.record.packing.by_pack([marks[rows] for rows in self._exits()], add)

    def _mark_names(self) -> list[str]:
        return [f"mark{column}" for column in range(self.marks.shape[1])]

    def _marks(self, found: dict[str, Any]) -> Integers:
        columns = [found[name] for name in self._mark_names()]
        return np.array(columns, dtype=np.int64).reshape(len(columns), len(found["root_id"])).T

    def _joined(self, products: Sequence[Doubles]) -> tuple[list[str], str]:
        """SQL that makes the small tables, and SQL for the kept rows with their marks and weights."""
        marks = self._pack_marks()
        weights = {f"w{k}": ("DOUBLE", [table[:, k] for table in products]) for k in range(products[0].shape[1])}
        powers = {name: ("USMALLINT", [table[:, k] for table in marks]) for k, name in enumerate(self._mark_names())}
        found = Lookups.of(weights | powers)
        columns = (f"{(' * ' if name in weights else ' + ').join(own)} AS {name}" for name, own in found.values.items())
        return found.setup, f"SELECT root_id, component, {', '.join(columns)} FROM {self.rows} AS kept {found.joins}"

    def _check_count(self, seen: int) -> None:
        selection = self.question.selection
        if selection.needs_rows:
            if not seen:
                raise empty_filter()
        elif seen != (counted := count_forests(self.question.model.graph, selection.limits)):
            raise DamagedCatalog(self.source.catalog.path, f"{seen:,} forests were read where {counted:,} belong")


def _runs(keys: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An order that brings equal rows together, and where each run of them starts in it."""
    order = np.lexsort(keys.T[::-1])
    return order, np.flatnonzero(np.concatenate([[True], np.diff(keys[order], axis=0).any(axis=1)]))


def _merged(keys: Integers, weights: BallsT, forests: int) -> Groups[BallsT]:
    """Add up the rows with the same root, component and marks, which are the columns of `keys`."""
    order, starts = _runs(keys)
    first = keys[order[starts]]
    return Groups(first[:, 0], first[:, 1].astype(np.uint64), first[:, 2:], weights[order].run_sums(starts), forests)


def _scaled(table: FloatBalls) -> FloatBalls:
    """Scale one trait's weights by a power of two, so that its exits are below 1. The root's comes first."""
    with np.errstate(all="ignore"):
        exponent = np.frexp((np.abs(table.mid[1:]) + table.rad[1:]).max(axis=0))[1].clip(-1000, 1000)
        mid = np.ldexp(table.mid, -exponent)
        return FloatBalls(mid, np.ldexp(table.rad, -exponent) + UNDERFLOW * (table.nonzero() & (np.abs(mid) < 1e-300)))


def _error_of_a_product(tables: Sequence[FloatBalls]) -> tuple[Doubles, Doubles]:
    """A forest's weight errs by at most a share of its size, plus a floor that depends on its root."""
    points = tables[0].shape[-1]
    share = np.full(points, ROUNDING * (len(tables) + _SUM_ROUNDINGS))
    floor, least = np.zeros(points), np.ones(points)
    with np.errstate(all="ignore"):
        for table in tables:
            errors = table.relative_error()
            rough = ~(errors < _ROUGH)
            share = share + np.where(rough, 0, errors).max(axis=0)
            floor = floor + np.where(rough, table.rad, 0).max(axis=0)
            least = least * np.where(table.mid == 0, 1, np.abs(table.mid)).min(axis=0)
        floor = floor + len(tables) * UNDERFLOW * (least < 1e-290)
        return 1.001 * share, 1.001 * floor * np.maximum([table.mid[0] for table in tables], 1)


def by_root(groups: Groups[BallsT], traits: tuple[int, ...]) -> Iterator[tuple[int, Integers, BallsT]]:
    """Yield a root in the model's numbering, the distinct marks of some of its groups, and their sums.

    For each marks, the first n sums are over the forests in which each trait leads to the root,
    and the next n over the others. Summing those apart spares a subtraction that would cancel.
    """
    n = len(traits)
    bits = np.argsort(traits).astype(np.uint64)
    step = max(1, _NUMBERS_A_STEP // (2 * n * groups.weights.shape[-1]))
    for root in sorted(set(groups.roots.tolist())):
        rows: NDArray[np.intp] = np.flatnonzero(groups.roots == root)
        for start in range(0, len(rows), step):
            part = rows[start : start + step]
            order, starts = _runs(np.column_stack([groups.roots[part], groups.marks[part]]))
            part = part[order]
            inside = (groups.components[part, None] >> bits & np.uint64(1)).astype(np.bool_)
            spread = groups.weights[part, None].zeroed(np.hstack([~inside, inside]))
            yield traits[root], groups.marks[part[starts]], spread.run_sums(starts)


def added_up(parts: Iterable[tuple[int, BallsT]], empty: BallsT) -> Sums[BallsT]:
    """`empty` is zeros, with a row for each root and 2 n columns."""
    for root, values in parts:
        empty[root] = empty[root] + values
    return Sums(empty[:, : len(empty)], empty[:, len(empty) :])


def collect(
    parts: Iterable[Groups[BallsT]], traits: tuple[int, ...], kind: type[BallsT], points: int = 1
) -> Sums[BallsT]:
    """W from groups without marks."""
    pieces = ((root, values[0]) for groups in parts for root, _, values in by_root(groups, traits))
    return added_up(pieces, kind.zeros(len(traits), 2 * len(traits), points))
