"""Fold a catalog once into polynomials in what a sweep varies.

Each exit's weight is a fixed number times a factor that varies: a loop's is its own, and edges share one
where their rates differ only by fixed multiples. Forests with the same powers of the factors fold together.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from functools import reduce
from math import prod
from operator import mul
from typing import Generic

import numpy as np

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.calculus import ONE, factored
from loopforest.engine.models.expression import Node
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import ArbBalls, BallsT
from loopforest.queries.sums.catalog_sums import Groups, Integers, added_up, by_root
from loopforest.queries.sums.forest_matrix import Sums

_MOST_CODES = 1024


@dataclass(frozen=True)
class Factors:
    """The factors are the loops and then `varying`. A column of marks holds the powers of a few, as digits."""

    fixed: tuple[Node, ...]  # for each loop, then each edge
    varying: tuple[Node, ...]
    columns: tuple[tuple[tuple[int, int], ...], ...]  # each factor with its radix
    marks: Integers

    @classmethod
    def of(cls, model: Model, varied: Set[str]) -> "Factors":
        graph = model.graph
        parts = [factored(rate.tree, varied) for rate in model.rates]
        edges: dict[Node, list[int]] = {}
        for edge, (_, varying) in enumerate(parts):
            if varying != ONE:
                edges.setdefault(varying, []).append(edge)
        exits = [[trait] for trait in range(graph.n)] + [[graph.n + edge for edge in own] for own in edges.values()]
        radices = [2] * graph.n + [1 + len({graph.edges[edge][0] for edge in own}) for own in edges.values()]
        columns: list[list[tuple[int, int]]] = [[]]
        marks = np.zeros((graph.n + len(graph.edges), len(radices)), dtype=np.int64)
        for factor, radix in enumerate(radices):
            if prod(size for _, size in columns[-1]) * radix > _MOST_CODES:
                columns.append([])
            marks[exits[factor], len(columns) - 1] = prod(size for _, size in columns[-1])
            columns[-1].append((factor, radix))
        fixed = (ONE,) * graph.n + tuple(part for part, _ in parts)
        return cls(fixed, tuple(edges), tuple(map(tuple, columns)), marks[:, : len(columns)])

    def fixed_weights(self, model: Model) -> ArbBalls:
        values = SettingValues(model.settings)
        return ArbBalls.of([evaluate(node, values) for node in self.fixed])

    def tables(self, values: BallsT) -> list[BallsT]:
        """For each column, the product of powers that each of its codes stands for."""
        tables = []
        for column in self.columns:
            blocks = [values.ones(1, values.shape[-1])]
            for factor, radix in column:
                blocks = [values.joined(blocks)]
                for _ in range(radix - 1):
                    blocks.append(blocks[-1] * values[factor])
            tables.append(values.joined(blocks))
        return tables


@dataclass(frozen=True)
class Folded(Generic[BallsT]):
    """Each piece has a root, the marks of its terms, and a column of coefficients for each term."""

    factors: Factors
    n: int
    pieces: list[tuple[int, Integers, BallsT]]
    rows: int
    forests: int

    @classmethod
    def of(cls, factors: Factors, parts: Iterable[Groups[BallsT]], traits: tuple[int, ...]) -> "Folded[BallsT]":
        pieces, rows, forests = [], 0, 0
        for groups in parts:
            rows, forests = rows + len(groups.roots), forests + groups.forests
            for root, marks, sums in by_root(groups, traits):
                pieces.append((root, marks, sums[:, :, 0].rearranged(np.transpose)))
        return cls(factors, len(traits), pieces, rows, forests)

    @property
    def terms(self) -> int:
        return sum(len(marks) for _, marks, _ in self.pieces)

    @property
    def widest(self) -> int:
        """The most numbers that one point needs at a time."""
        return max(len(marks) for _, marks, _ in self.pieces)

    def sums(self, values: BallsT) -> Sums[BallsT]:
        """`values` has a row for each factor and a column for each point."""
        tables = self.factors.tables(values)
        parts = (
            (root, coefficients @ reduce(mul, (table[codes] for table, codes in zip(tables, marks.T, strict=True))))
            for root, marks, coefficients in self.pieces
        )
        return added_up(parts, values.zeros(self.n, 2 * self.n, values.shape[-1]))
