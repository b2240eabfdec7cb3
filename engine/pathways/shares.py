"""The share of every path from the anchor, over all forests and at the model's own mean fitness.

Symbols. For a set S of traits, D(S) is the principal minor of λ − R − M with their rows and columns.

Method. The forests with a given path weigh, together, the product of its rates times D(traits off the path). Divide
that by D(all but the anchor), which all paths share, and it becomes a product with one factor a step:

    rate of the edge into t  ×  D(S without t) / D(S),

where S holds the traits that the path has not visited before t. A minor is the product of those of its strongly
connected classes, so S may be narrowed to the class of t. A share is a path's product over the sum of its root's.

Error bound. The anchor is in the leading class, so every factor is positive, whatever the signs of the loops, and
nothing cancels. Factors are computed in balls until they hold all bits of a double. They are multiplied as `Wide`
numbers, which do not underflow. A path of k edges then errs by 3 k roundings at most, and its share by twice that
and the rounding of one sum. That is below 1e-12 for 256 traits.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import NeedsPrecision, is_zero
from loopforest.engine.numbers.wide import Wide, pairwise_sum, times_power_of_two
from loopforest.engine.numerics.spectrum import Spectrum
from loopforest.engine.pathways.minors import Minors
from loopforest.engine.pathways.steps import Step, StepGraph

_MIN_FACTOR_BITS = 55


@dataclass(frozen=True)
class PathShares:
    """Paths with their shares. Path k has the `traits` from `offsets[k]` up to `offsets[k + 1]`.

    `n_out_of_range` counts the shares that no double holds. Those that are too small are given as 0.
    """

    offsets: Index
    traits: Index
    shares: Doubles
    n_out_of_range: int

    @property
    def roots(self) -> Index:
        return self.traits[self.offsets[1:] - 1]


@dataclass(frozen=True)
class _Level:
    """The paths with one number of edges. Each ends at one of `traits`, and continues a path of the level before."""

    traits: Index
    parents: Index
    weights: Wide


def step_factors(graph: BasicGraph, spectrum: Spectrum, steps: Sequence[Step]) -> Wide:
    """Compute the factor of each step at the working precision, or raise `NeedsPrecision`."""
    rates = {edge: arb(rate) for edge, rate in zip(graph.edges, spectrum.rates, strict=True) if not is_zero(rate)}
    minors = Minors(spectrum, rates)
    mantissas, exponents = [], []
    for source, target, component in steps:
        factor = rates[source, target] * minors.of(component & ~(1 << target)) / minors.of(component)
        if not factor > 0 or factor.rel_accuracy_bits() < _MIN_FACTOR_BITS:
            raise NeedsPrecision
        mantissa, exponent = map(int, factor.mid().man_exp())
        mantissas.append(mantissa / (1 << mantissa.bit_length()))
        exponents.append(exponent + mantissa.bit_length())
    return Wide.of(np.array(mantissas, dtype=np.float64), np.array(exponents, dtype=np.int64))


def path_shares(steps: StepGraph, factors: Wide, roots: Collection[int]) -> PathShares:
    """List the paths that end at the roots, the shortest first. `factors` has one for each step."""
    levels = list(_levels(steps, factors))
    ends = [np.flatnonzero(np.isin(level.traits, list(roots))) for level in levels]
    paths = [_trace_back(levels[: n_edges + 1], rows) for n_edges, rows in enumerate(ends)]
    weights = [level.weights[rows] for level, rows in zip(levels, ends, strict=True)]
    shares = _shares_by_root(
        np.concatenate([matrix[:, -1] for matrix in paths]),
        Wide(
            np.concatenate([part.mantissas for part in weights]), np.concatenate([part.exponents for part in weights])
        ),
    )
    lengths = np.repeat(np.arange(1, len(levels) + 1), list(map(len, ends)))
    return PathShares(
        offsets=np.concatenate([[0], np.cumsum(lengths)]),
        traits=np.concatenate([matrix.ravel() for matrix in paths]),
        shares=shares.doubles(),
        n_out_of_range=shares.count_out_of_range(),
    )


def _levels(steps: StepGraph, factors: Wide) -> Iterator[_Level]:
    """Start with the anchor alone, and continue every path by every move, until none is left."""
    positions: Index = np.zeros(1, dtype=np.intp)
    parents: Index = np.zeros(1, dtype=np.intp)
    weights = Wide.of(np.ones(1))
    while len(positions):
        yield _Level(steps.traits[positions], parents, weights)
        first_moves = steps.offsets[positions]
        n_moves = steps.offsets[positions + 1] - first_moves
        parents = np.repeat(np.arange(len(positions)), n_moves)
        first_children = np.cumsum(n_moves) - n_moves
        moves = first_moves[parents] + np.arange(len(parents)) - first_children[parents]
        positions = steps.arrivals[moves]
        weights = weights[parents] * factors[steps.step_numbers[moves]]


def _trace_back(levels: Sequence[_Level], rows: Index) -> Index:
    """Give the traits of some paths of the last level, with a row for each path."""
    paths = np.empty((len(rows), len(levels)), dtype=np.int16)
    for column in reversed(range(len(levels))):
        paths[:, column] = levels[column].traits[rows]
        rows = levels[column].parents[rows]
    return paths


def _shares_by_root(roots: Index, weights: Wide) -> Wide:
    """Divide each path's weight by the sum of its root's."""
    mantissas, exponents = weights.mantissas.copy(), weights.exponents.copy()
    for root in np.flatnonzero(np.bincount(roots)):
        rows = np.flatnonzero(roots == root)
        exponents[rows] -= exponents[rows].max()
        mantissas[rows] /= pairwise_sum(times_power_of_two(mantissas[rows], exponents[rows]))
    return Wide.of(mantissas, exponents)
