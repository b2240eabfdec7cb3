"""The shares of paths among the forests that a filter or a partial catalog keeps.

Method. Each kept forest in which the anchor leads to the root is followed from the anchor, and its weight is added to
that of its path. Loops have either sign, so these sums can cancel. They are taken in balls, first of doubles. The
roots with a share that misses the tolerance are then read again at rising precision.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add, mul
from typing import Any, Generic

import numpy as np
from flint import arb
from numpy.typing import NDArray

from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import ArbBalls, BallsT, Doubles, FloatBalls
from loopforest.engine.numbers.precision import LADDER, current_bits, let_others_work, with_rising_precision
from loopforest.engine.pathways.shares import PathShares
from loopforest.queries.question import Question, beyond_precision_error
from loopforest.queries.sums.catalog_source import Source
from loopforest.queries.sums.precision_ladder import Rounded
from loopforest.storage.catalogs.columns import pack_columns
from loopforest.storage.catalogs.record import DamagedCatalog
from loopforest.storage.connection import run_interruptibly

# The bound on a sum in doubles grows with its terms. With this many, it stays far below the tolerance.
_BATCH_ROWS = 16_384
# A root's weight that cannot be told from zero at this precision is taken for zero, as in `solve`.
_ZERO_WEIGHT_BITS = LADDER[-2]

_Packs = list[NDArray[Any]]


@dataclass(frozen=True)
class _PathSums(Generic[BallsT]):
    """Paths with their weights. A row of `paths` has the model's traits from the anchor on, and repeats the root."""

    paths: Index
    weights: BallsT

    @classmethod
    def merge(cls, parts: Sequence["_PathSums[BallsT]"]) -> "_PathSums[BallsT]":
        """Add up the weights of equal paths."""
        paths = np.concatenate([part.paths for part in parts])
        weights = type(parts[0].weights).concatenate([part.weights for part in parts])
        order = np.lexsort(paths.T[::-1])
        paths = paths[order]
        starts = np.flatnonzero(np.concatenate([[True], (paths[1:] != paths[:-1]).any(axis=1)]))
        return cls(paths[starts], weights[order].run_sums(starts))


@dataclass(frozen=True)
class _RootShares:
    paths: Index
    shares: Doubles
    n_out_of_range: int


def kept_shares(question: Question, source: Source, anchor: int, roots: Collection[int]) -> PathShares:
    """Give the paths of the kept forests with their shares. A root whose forests weigh nothing in sum has none."""
    forests = _KeptForests(question, source, anchor)
    unsettled = set(roots)
    settled: list[_RootShares] = []

    def attempt(kind: type[BallsT]) -> bool:
        """Sum the unsettled roots, settle those whose sums are good enough, and say whether that was all."""
        sums_by_root = forests.sums_by_root(unsettled, kind)
        unsettled.intersection_update(sums_by_root)
        for root, sums in sums_by_root.items():
            total = sums.weights.sum().values[0]
            if _counts_as_zero(total):
                unsettled.remove(root)
            elif root_shares := _shares_within(question.tolerance, sums, total):
                settled.append(root_shares)
                unsettled.remove(root)
        return not unsettled

    with_rising_precision(lambda: attempt(FloatBalls))
    if unsettled and not with_rising_precision(lambda: attempt(ArbBalls), good_enough=bool):
        raise beyond_precision_error()
    return _without_repeated_roots(settled, forests.width)


def _counts_as_zero(total: arb) -> bool:
    if total.is_zero():
        return True
    return current_bits() >= _ZERO_WEIGHT_BITS and total.is_finite() and total.contains(0)


def _shares_within(tolerance: float, sums: _PathSums[ArbBalls], total: arb) -> _RootShares | None:
    """Divide the weights of a root's paths by their total. Give None if a share misses the tolerance."""
    if not abs(total) > 0:
        return None
    if len(sums.paths) == 1:
        return _RootShares(sums.paths, np.ones(1), n_out_of_range=0)
    rounded = Rounded()
    rounded.add("share", sums.weights / ArbBalls.of([total]), never_zero=False)
    if rounded.relative_error > tolerance:
        return None
    return _RootShares(sums.paths, rounded.values["share"], len(rounded.out_of_range))


def _without_repeated_roots(parts: Sequence[_RootShares], width: int) -> PathShares:
    paths = np.concatenate([np.empty((0, width), dtype=np.int8), *(part.paths for part in parts)])
    is_new_trait = np.diff(paths, axis=1, prepend=-1) != 0
    return PathShares(
        offsets=np.concatenate([[0], np.cumsum(is_new_trait.sum(axis=1))]),
        traits=paths[is_new_trait],
        shares=np.concatenate([np.empty(0), *(part.shares for part in parts)]),
        n_out_of_range=sum(part.n_out_of_range for part in parts),
    )


class _KeptForests:
    """The kept forests in which the anchor leads to the root. Traits have the model's numbers, except in SQL."""

    def __init__(self, question: Question, source: Source, anchor: int) -> None:
        self.question = question
        self.source = source
        self.anchor = anchor
        self.binding = source.binding
        self.packing = source.catalog.record.packing
        self.rows = source.kept_rows(question)
        # No path has more traits than this.
        self.width = question.model.graph.n - max(self.binding.limits.min_loops, question.selection.limits.min_loops)
        self.next_traits = self._next_traits_by_code()

    def sums_by_root(self, roots: Collection[int], kind: type[BallsT]) -> dict[int, _PathSums[ArbBalls]]:
        """Weigh the paths to these roots in this kind of ball. Paths over an edge of rate zero are left out."""
        products = self._products_by_code(kind)
        parts: list[_PathSums[BallsT]] = []
        for root_ids, packs in self._batches(roots):
            weights = reduce(mul, (table[codes] for table, codes in zip(products, packs, strict=True)))
            parts.append(_PathSums.merge([_PathSums(self._follow(root_ids, packs), weights)]))
            # Merging whenever the rows have doubled bounds both the memory and the time.
            if sum(len(part.paths) for part in parts[1:]) > len(parts[0].paths) + _BATCH_ROWS:
                parts = [_PathSums.merge(parts)]
            let_others_work()
        if not parts:
            return {}
        sums = _PathSums.merge(parts)
        is_live = self._is_live(sums.paths)
        paths, path_weights = sums.paths[is_live], sums.weights[is_live].arbs()
        ends = paths[:, -1]
        return {root: _PathSums(paths[ends == root], path_weights[ends == root]) for root in set(ends.tolist())}

    def _batches(self, roots: Collection[int]) -> Iterator[tuple[NDArray[Any], _Packs]]:
        """Yield the catalog's numbers of the forests' roots, and their packs."""
        stored_traits = self.binding.traits
        root_ids = ", ".join(str(stored_traits.index(root)) for root in roots)
        query = (
            f"SELECT root_id, {', '.join(pack_columns(self.packing))} FROM {self.rows} "
            f"WHERE root_id IN ({root_ids}) AND (component >> {stored_traits.index(self.anchor)}) & 1 = 1"
        )
        with self.source.reading(self.question) as connection:
            reader = run_interruptibly(connection, lambda: connection.sql(query).to_arrow_reader(_BATCH_ROWS))
            while (batch := run_interruptibly(connection, lambda: next(reader, None))) is not None:
                root_column, *packs = (np.from_dlpack(column) for column in batch.columns)
                if any((codes >= len(table)).any() for table, codes in zip(self.next_traits, packs, strict=True)):
                    raise DamagedCatalog(self.source.catalog.path, "a forest has an exit that the graph lacks")
                yield root_column, packs

    def _products_by_code(self, kind: type[BallsT]) -> list[BallsT]:
        """Give a table for each pack, with the product of its exits' weights for each code."""
        loops, rates = self.question.weights()
        weights = [ArbBalls.of(exits).values for exits in self.binding.by_exit(arb(1), loops, rates)]
        return [kind.of(table[:, 0].tolist()) for table in self.packing.by_pack(weights, mul)]

    def _next_traits_by_code(self) -> list[NDArray[np.int8]]:
        """Give a table for each pack, with a row for each code and a column for each trait of the model.

        It holds the target of the trait's edge, or else the trait itself. Traits of other packs have 0.
        """
        graph = self.question.model.graph
        tables = []
        exits = self.binding.by_exit(0, range(graph.n), graph.targets.tolist())
        for trait, (_, *targets) in zip(self.binding.traits, exits, strict=True):
            table = np.zeros((1 + len(targets), graph.n), dtype=np.int8)
            table[:, trait] = [trait, *targets]
            tables.append(table)
        return self.packing.by_pack(tables, add)

    def _follow(self, root_ids: Index, packs: _Packs) -> Index:
        """Follow each forest's edges from the anchor. The root leads to itself, and so fills the rest of its row."""
        # `take` is several times as quick as indexing by an array.
        by_pack = (table.take(codes, axis=0) for table, codes in zip(self.next_traits, packs, strict=True))
        next_traits = reduce(add, by_pack)
        row_starts = np.arange(len(root_ids)) * next_traits.shape[1]
        paths = np.full((len(root_ids), self.width), self.anchor, dtype=np.int8, order="F")
        for column in range(1, self.width):
            paths[:, column] = next_traits.take(row_starts + paths[:, column - 1])
        if not np.array_equal(paths[:, -1], np.array(self.binding.traits)[root_ids]):
            raise DamagedCatalog(self.source.catalog.path, "a forest's edges do not lead to its root")
        return paths

    def _is_live(self, paths: Index) -> NDArray[np.bool_]:
        """Mark the paths with no edge of rate zero."""
        graph = self.question.spectrum().live_graph
        can_follow = np.eye(graph.n, dtype=np.bool_)
        can_follow[graph.sources, graph.targets] = True
        return np.asarray(can_follow[paths[:, :-1], paths[:, 1:]].all(axis=1))
