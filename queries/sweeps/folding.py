"""Fold a catalog once into polynomials in what a sweep varies, so that no point has to read the catalog.

Symbols. Each trait of a forest but its root takes one *exit*: its loop, or one of its edges. The weight of exit j is
written as c_j x_f(j). The number c_j is the same at every point. The *factor* x_f is not. Each loop is a factor of its
own, with c_j = 1, because loop weights move with mean fitness. Edges share a factor where their rates differ only by
fixed multiples, such as 2 mu and mu / 3, and an edge whose rate does not vary has none.

Method. A forest weighs the product of its exits' weights, which is

    (the product of its c_j) × (the product over f of x_f ** p_f),

where p_f counts its exits with factor f. Forests with the same powers p differ only in the first product. One scan of
the catalog adds those up, by root and by whether each trait leads to the root. That gives the coefficients of each sum
of W as a polynomial in the factors, and a point then costs one evaluation of the polynomials.

The scan gets the powers by addition. They are the digits of a few whole numbers, the *marks*. The mark of an exit is
the place value of its factor's digit, and that of a forest is the sum over its exits. A trait takes only one exit, so
p_f is at most the number of traits that have an exit with factor f. The digit's radix is one more, so no sum carries.

Why it holds. The terms of each sum are only regrouped, and none is dropped, so the polynomial equals the sum over the
forests. Coefficients and factors are balls, so the result bounds its own rounding error. The same forests must pass
the filter at every point, which is why `plan` does not fold under a filter that reads weights.
"""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from loopforest.engine.models.arithmetic import evaluate
from loopforest.engine.models.calculus import ONE, split_factors
from loopforest.engine.models.expression import Node
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import ArbBalls, BallsT
from loopforest.queries.sums.catalog_sums import Groups, Integers, add_up_roots, sums_by_root
from loopforest.queries.sums.forest_matrix import ForestSums

# Each point tabulates a product for every value of a mark, so a mark holds only a few digits.
_MAX_VALUES_OF_A_MARK = 1024


class Digit(NamedTuple):
    """The part of a mark that holds the power of one factor."""

    factor: int
    radix: int


@dataclass(frozen=True)
class Factors:
    """How the weight of each exit splits into a fixed number and a factor.

    Exits are numbered with the loops first and then the edges, and factors with the loops first and then `varying`.
    """

    fixed: tuple[Node, ...]  # c_j, for each exit
    varying: tuple[Node, ...]  # the factors of the edges
    digits: tuple[tuple[Digit, ...], ...]  # those of each mark, the lowest first
    marks: Integers  # a row for each exit, and a column for each mark

    @classmethod
    def of(cls, model: Model, varied: Set[str]) -> "Factors":
        """Split the model's rates, given the names of the parameters that vary."""
        graph = model.graph
        fixed = [ONE] * graph.n
        edges_by_factor: dict[Node, list[int]] = {}
        for edge, rate in enumerate(model.rates):
            fixed_part, varying_part = split_factors(rate.tree, varied)
            fixed.append(fixed_part)
            if varying_part != ONE:
                edges_by_factor.setdefault(varying_part, []).append(edge)

        exits_by_factor = [[trait] for trait in range(graph.n)]
        radices = [2] * graph.n
        for edges in edges_by_factor.values():
            exits_by_factor.append([graph.n + edge for edge in edges])
            sources = {graph.edges[edge][0] for edge in edges}
            radices.append(1 + len(sources))

        digits = _packed_digits(radices)
        marks = np.zeros((len(fixed), len(digits)), dtype=np.int64)
        for column, digits_of_mark in enumerate(digits):
            place_value = 1
            for digit in digits_of_mark:
                marks[exits_by_factor[digit.factor], column] = place_value
                place_value *= digit.radix
        return cls(fixed=tuple(fixed), varying=tuple(edges_by_factor), digits=digits, marks=marks)

    def fixed_weights(self, model: Model) -> ArbBalls:
        """Evaluate c_j for each exit, at the working precision."""
        values = SettingValues(model.settings)
        return ArbBalls.of([evaluate(node, values) for node in self.fixed])

    def power_tables(self, factor_values: BallsT) -> list[BallsT]:
        """Make a table for each mark, whose row m is the product of powers that the value m stands for."""
        tables = []
        for digits_of_mark in self.digits:
            table = factor_values.ones(1, factor_values.shape[-1])
            for digit in digits_of_mark:
                blocks = [table]
                for _ in range(digit.radix - 1):
                    blocks.append(blocks[-1] * factor_values[digit.factor])
                table = factor_values.concatenate(blocks)
            tables.append(table)
        return tables


def _packed_digits(radices: list[int]) -> tuple[tuple[Digit, ...], ...]:
    """Give each factor a digit, and start a new mark whenever one is full."""
    marks: list[list[Digit]] = [[]]
    values_of_mark = 1
    for factor, radix in enumerate(radices):
        if values_of_mark * radix > _MAX_VALUES_OF_A_MARK:
            marks.append([])
            values_of_mark = 1
        marks[-1].append(Digit(factor, radix))
        values_of_mark *= radix
    return tuple(map(tuple, marks))


@dataclass(frozen=True)
class Terms(Generic[BallsT]):
    """Some terms of the polynomials of one root."""

    root: int
    marks: Integers  # a row for each term
    coefficients: BallsT  # a row for each of the root's 2 n sums, and a column for each term

    def evaluate(self, power_tables: list[BallsT]) -> BallsT:
        """Add up the terms. The result has a row for each sum and a column for each point."""
        monomials = power_tables[0][self.marks[:, 0]]
        for column in range(1, len(power_tables)):
            monomials = monomials * power_tables[column][self.marks[:, column]]
        return self.coefficients @ monomials


@dataclass(frozen=True)
class Folded(Generic[BallsT]):
    """The sums of W, as polynomials in the factors."""

    factors: Factors
    trait_count: int
    pieces: list[Terms[BallsT]]
    rows: int  # how many the scan returned
    forests: int

    @classmethod
    def of(cls, factors: Factors, scanned: Iterable[Groups[BallsT]], traits: tuple[int, ...]) -> "Folded[BallsT]":
        """Collect the groups of a scan. `traits` has the model's number for each of the catalog's traits."""
        pieces = []
        rows = forests = 0
        for groups in scanned:
            rows += len(groups.roots)
            forests += groups.forests
            for root, marks, sums in sums_by_root(groups, traits):
                pieces.append(Terms(root, marks, coefficients=sums[:, :, 0].rearrange(np.transpose)))
        return cls(factors, trait_count=len(traits), pieces=pieces, rows=rows, forests=forests)

    @property
    def term_count(self) -> int:
        return sum(len(piece.marks) for piece in self.pieces)

    @property
    def largest_piece(self) -> int:
        """The most terms that one point needs in memory at a time."""
        return max(len(piece.marks) for piece in self.pieces)

    def sums(self, factor_values: BallsT) -> ForestSums[BallsT]:
        """Evaluate W. `factor_values` has a row for each factor and a column for each point."""
        tables = self.factors.power_tables(factor_values)
        zeros = factor_values.zeros(self.trait_count, 2 * self.trait_count, factor_values.shape[-1])
        return add_up_roots(((piece.root, piece.evaluate(tables)) for piece in self.pieces), zeros)
