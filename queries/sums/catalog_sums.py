"""Sum the weights of a catalog's forests in SQL, and add those sums up to the matrix W.

Symbols. Each trait but the root has one exit, a loop or an edge, and a forest's weight w is the product of its
exits' weights. W[i, j] sums w over the forests rooted at i in which j leads to i. There are n traits, and u is
`ROUNDING`, the relative error of one operation on doubles. A point is one set of rates; a sweep has many.

Method. A catalog stores the exits of several traits as the digits of one integer, a pack. Each pack column is joined
to a small table of partial products, so a forest costs one multiplication a pack. SQL sums w and |w| for each group
of forests with the same root and root component. W[i, j] is then the sum of the groups of root i whose component
holds j.

Each trait's weights, with the 1 that stands for being the root, are first scaled by a power of two so that its exits
are below 1. Every forest has one factor from each trait, so that multiplies all of W by one positive number, which
cancels in every result.

Error bound. Say that the factors of trait t are known to a relative error e[t]. To first order, a group's sum errs by
at most

    (e[1] + ... + e[n] + (n + 8) u) * (sum of |w|)  +  (number of forests) * floor.

The n roundings are those of a product, and the 8 those of the compensated sum. The floor covers what has no small
relative error: weights that are hardly told from zero, and products that underflow. Their absolute errors add up,
because the other exits are below 1 and cannot magnify them. Only the root's factor can, so the floor is multiplied
by that. A margin of 0.1% covers the terms of higher order. Where loop weights have both signs, the sum can be far
smaller than the sum of |w|. The bound then shows it, and the caller sums again at a higher precision.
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
from loopforest.queries.sums.forest_matrix import ForestSums
from loopforest.storage.catalogs.columns import pack_columns
from loopforest.storage.catalogs.lookups import Lookups
from loopforest.storage.catalogs.record import DamagedCatalog

MAX_PRECISE_ROWS = 10_000_000
_PRECISE_ROWS_PER_STEP = 100_000
# DuckDB's fsum is Kahan's sum, which errs by two roundings; the rest is for merging its threads' parts.
_SUM_ROUNDINGS = 8
# A weight with a larger relative error than this is counted by its absolute error instead.
_ROUGH = 1e-6
_HIGHER_ORDER_MARGIN = 1.001
# Scaling by no more than this power of two keeps the root's factor within the range of doubles.
_MAX_SCALING_EXPONENT = 1000
# Below these sizes, a scaled weight or a product of weights is taken to have underflowed. Both err on the safe side.
_TINY_WEIGHT = 1e-300
_TINY_PRODUCT = 1e-290
_NUMBERS_PER_STEP = 2_000_000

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
    """A pass over the forests of a catalog that a question keeps. `rows` is SQL for those.

    `marks` has a row of whole numbers for each loop, then each edge, of the model. A forest's marks are the sum of
    its exits' rows, and forests with different marks fall into different groups. Sweeps use that to count how often
    a varied rate is a factor of a weight.
    """

    source: Source
    question: Question
    rows: str
    marks: Integers

    @classmethod
    def of(cls, source: Source, question: Question, marks: Integers | None = None, weighted: bool = True) -> "Scan":
        if marks is None:
            graph = question.model.graph
            marks = np.zeros((graph.n + len(graph.edges), 0), dtype=np.int64)
        return cls(source, question, source.kept_rows(question, weighted), marks)

    def in_doubles(self, weights: FloatBalls) -> Groups[FloatBalls]:
        """Sum each group in SQL. `weights` has a row for each loop, then each edge, and a column for each point."""
        with_root = FloatBalls.concatenate([weights, FloatBalls.ones(1, 1)])
        factors = [_scale_below_one(with_root[rows]) for rows in self._rows_by_exit()]
        products = self.source.catalog.record.packing.by_pack([table.mid for table in factors], mul)
        points = range(weights.shape[-1])
        sums = [f"fsum(w{point}) AS total{point}, sum(abs(w{point})) AS size{point}" for point in points]
        setup, rows = self._weighted_rows(products)
        group_by = self._group_columns()
        query = f"SELECT {group_by}, count(w0) AS forests, {', '.join(sums)} FROM ({rows}) GROUP BY {group_by}"
        columns = self.source.run(self.question, [*setup, query])

        totals = np.stack([columns[f"total{point}"] for point in points], axis=1)
        absolute_totals = np.stack([columns[f"size{point}"] for point in points], axis=1)
        roots = columns["root_id"].astype(np.int64)
        counts = columns["forests"]
        n_forests = int(counts.sum())
        self._check_count(n_forests)
        if roots.max() >= len(factors):
            raise DamagedCatalog(self.source.catalog.path, "a forest's root is no trait")
        relative_error, floor_by_root = _error_of_a_product(factors)
        with np.errstate(all="ignore"):
            errors = absolute_totals * relative_error + counts[:, None] * floor_by_root[roots]
        # On a cluster, a group comes from several workers.
        keys = np.column_stack([roots, columns["component"].astype(np.int64), self._marks_in(columns)])
        return _merge_groups(keys, FloatBalls(totals, errors), n_forests)

    def at_working_precision(self, weights: ArbBalls) -> Iterator[Groups[ArbBalls]]:
        """Yield the same sums at the working precision, multiplied row by row. A group may come in several parts."""
        packing = self.source.catalog.record.packing
        with_root = ArbBalls.concatenate([weights, ArbBalls.ones(1, 1)])
        product_tables = packing.by_pack([with_root.values[rows] for rows in self._rows_by_exit()], mul)
        mark_tables = self._marks_by_pack()
        pack_names = pack_columns(packing)
        columns = self.source.run(
            self.question, [f"SELECT root_id, component, {', '.join(pack_names)} FROM {self.rows}"]
        )
        roots, components = columns["root_id"], columns["component"]
        self._check_count(len(roots))
        order = np.lexsort((components, roots))
        for start in range(0, len(order), _PRECISE_ROWS_PER_STEP):
            batch = order[start : start + _PRECISE_ROWS_PER_STEP]
            packs = [columns[name][batch] for name in pack_names]
            marks = reduce(add, (table[pack] for table, pack in zip(mark_tables, packs, strict=True)))
            products = reduce(mul, (table[pack] for table, pack in zip(product_tables, packs, strict=True)))
            keys = np.column_stack([roots[batch], components[batch].astype(np.int64), marks])
            yield _merge_groups(keys, ArbBalls(products), len(batch))

    def estimated_groups(self) -> int:
        """Estimate how many groups there are, without summing any weight."""
        no_products = [np.zeros((len(table), 0)) for table in self._marks_by_pack()]
        setup, rows = self._weighted_rows(no_products)
        query = f"SELECT approx_count_distinct(hash({self._group_columns()})) AS n FROM ({rows})"
        groups_by_part = self.source.run(self.question, [*setup, query])["n"]
        # A cluster gives a count for each part of the catalog. Parts with the same root hold much the same groups.
        return int(groups_by_part.max()) * min(len(groups_by_part), self.question.model.graph.n)

    def _rows_by_exit(self) -> list[list[int]]:
        """Give the row of the weights for each trait of the catalog and each digit that it can have.

        The digit of the root gets the row after the last.
        """
        n_traits = self.question.model.graph.n
        n_exits = len(self.marks)
        return self.source.binding.by_exit(n_exits, range(n_traits), range(n_traits, n_exits))

    def _marks_by_pack(self) -> list[Integers]:
        """Give a table for each pack, with the summed marks for each value that the pack can have."""
        with_root = np.vstack([self.marks, np.zeros_like(self.marks[:1])])
        return self.source.catalog.record.packing.by_pack([with_root[rows] for rows in self._rows_by_exit()], add)

    def _mark_names(self) -> list[str]:
        return [f"mark{column}" for column in range(self.marks.shape[1])]

    def _group_columns(self) -> str:
        return ", ".join(["root_id", "component", *self._mark_names()])

    def _marks_in(self, columns: dict[str, Any]) -> Integers:
        """Gather a query's columns of marks into a matrix, which has a row for each group even without marks."""
        marks = [columns[name] for name in self._mark_names()]
        return np.array(marks, dtype=np.int64).reshape(len(marks), len(columns["root_id"])).T

    def _weighted_rows(self, products: Sequence[Doubles]) -> tuple[list[str], str]:
        """Give SQL that makes the small tables, and SQL for the kept rows with their marks and weights."""
        mark_tables = self._marks_by_pack()
        weight_columns = {}
        for point in range(products[0].shape[1]):
            weight_columns[f"w{point}"] = ("DOUBLE", [table[:, point] for table in products])
        mark_columns = {}
        for number, name in enumerate(self._mark_names()):
            mark_columns[name] = ("USMALLINT", [table[:, number] for table in mark_tables])
        lookups = Lookups.of(weight_columns | mark_columns)
        selected = []
        for name, terms in lookups.values.items():
            operator = " * " if name in weight_columns else " + "
            selected.append(f"{operator.join(terms)} AS {name}")
        rows = f"SELECT root_id, component, {', '.join(selected)} FROM {self.rows} AS kept {lookups.joins}"
        return lookups.setup, rows

    def _check_count(self, n_read: int) -> None:
        """Under count filters the number of forests is known beforehand, so any other number shows damage."""
        selection = self.question.selection
        if selection.needs_rows:
            if not n_read:
                raise empty_filter()
            return
        expected = count_forests(self.question.model.graph, selection.limits)
        if n_read != expected:
            raise DamagedCatalog(self.source.catalog.path, f"{n_read:,} forests were read where {expected:,} belong")


def _sort_into_runs(keys: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give an order that brings equal rows together, and where each run of them starts in it."""
    order = np.lexsort(keys.T[::-1])
    differs_from_previous = np.diff(keys[order], axis=0).any(axis=1)
    return order, np.flatnonzero(np.concatenate([[True], differs_from_previous]))


def _merge_groups(keys: Integers, weights: BallsT, forests: int) -> Groups[BallsT]:
    """Add up the rows with the same root, component and marks, which are the columns of `keys`."""
    order, starts = _sort_into_runs(keys)
    distinct_keys = keys[order[starts]]
    return Groups(
        roots=distinct_keys[:, 0],
        components=distinct_keys[:, 1].astype(np.uint64),
        marks=distinct_keys[:, 2:],
        weights=weights[order].run_sums(starts),
        forests=forests,
    )


def _scale_below_one(factors: FloatBalls) -> FloatBalls:
    """Scale one trait's factors by a power of two, so that its exits are below 1. The root's factor comes first."""
    with np.errstate(all="ignore"):
        largest_exit = (np.abs(factors.mid[1:]) + factors.rad[1:]).max(axis=0)
        exponent = np.frexp(largest_exit)[1].clip(-_MAX_SCALING_EXPONENT, _MAX_SCALING_EXPONENT)
        midpoints = np.ldexp(factors.mid, -exponent)
        radii = np.ldexp(factors.rad, -exponent)
        may_underflow = factors.nonzero() & (np.abs(midpoints) < _TINY_WEIGHT)
        return FloatBalls(midpoints, radii + np.where(may_underflow, UNDERFLOW, 0.0))


def _error_of_a_product(factors_by_trait: Sequence[FloatBalls]) -> tuple[Doubles, Doubles]:
    """Give the two parts of the module's error bound: the relative error, and the floor for each root."""
    n_traits = len(factors_by_trait)
    n_points = factors_by_trait[0].shape[-1]
    relative_error = np.full(n_points, ROUNDING * (n_traits + _SUM_ROUNDINGS))
    floor = np.zeros(n_points)
    smallest_product = np.ones(n_points)
    with np.errstate(all="ignore"):
        for factors in factors_by_trait:
            errors = factors.relative_error()
            is_rough = ~(errors < _ROUGH)  # so that NaN is rough too
            relative_error = relative_error + np.where(is_rough, 0, errors).max(axis=0)
            floor = floor + np.where(is_rough, factors.rad, 0).max(axis=0)
            smallest_product = smallest_product * np.where(factors.mid == 0, 1, np.abs(factors.mid)).min(axis=0)
        floor = floor + np.where(smallest_product < _TINY_PRODUCT, n_traits * UNDERFLOW, 0.0)
        root_factors = np.maximum([factors.mid[0] for factors in factors_by_trait], 1)
        return _HIGHER_ORDER_MARGIN * relative_error, _HIGHER_ORDER_MARGIN * floor * root_factors


def sums_by_root(groups: Groups[BallsT], traits: tuple[int, ...]) -> Iterator[tuple[int, Integers, BallsT]]:
    """Yield a root in the model's numbering, the distinct marks of some of its groups, and their sums.

    `traits` has the model's number for each trait of the catalog. For each row of marks, the first n sums are over
    the forests in which each trait leads to the root, and the next n over the others. Summing those apart spares a
    subtraction that would cancel.
    """
    bit_of_trait = np.argsort(traits).astype(np.uint64)
    step = max(1, _NUMBERS_PER_STEP // (2 * len(traits) * groups.weights.shape[-1]))
    for root in sorted(set(groups.roots.tolist())):
        rows: NDArray[np.intp] = np.flatnonzero(groups.roots == root)
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            order, starts = _sort_into_runs(np.column_stack([groups.roots[batch], groups.marks[batch]]))
            batch = batch[order]
            leads_to_root = ((groups.components[batch, None] >> bit_of_trait) & np.uint64(1)).astype(np.bool_)
            terms = groups.weights[batch, None].with_zeros(np.hstack([~leads_to_root, leads_to_root]))
            yield traits[root], groups.marks[batch[starts]], terms.run_sums(starts)


def add_up_roots(parts: Iterable[tuple[int, BallsT]], totals: BallsT) -> ForestSums[BallsT]:
    """Add each root's 2 n sums to its row of `totals`, which starts as zeros, and split that into its two halves."""
    for root, sums in parts:
        totals[root] = totals[root] + sums
    n_traits = len(totals)
    return ForestSums(connected=totals[:, :n_traits], disconnected=totals[:, n_traits:])


def add_up_groups(
    parts: Iterable[Groups[BallsT]], traits: tuple[int, ...], kind: type[BallsT], points: int = 1
) -> ForestSums[BallsT]:
    """Add up groups without marks to W."""

    def parts_by_root() -> Iterator[tuple[int, BallsT]]:
        for groups in parts:
            for root, _, sums in sums_by_root(groups, traits):
                yield root, sums[0]

    return add_up_roots(parts_by_root(), kind.zeros(len(traits), 2 * len(traits), points))
