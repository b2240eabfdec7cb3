"""The long run under repeating phases: the leading eigenvalue of one cycle's matrix, and its derivatives.

Symbols. Phase k has the matrix A_k and lasts t_k, and P_k = exp(t_k A_k) carries a population through it. A cycle lasts
T and has the matrix C = P_K ... P_1. Its leading eigenvalue is the root λ, with the right eigenvector x, the numbers at
the start of a cycle, and the left eigenvector v, the worth of an individual of each trait then.

Method. The growth rate is log(λ) / T. The root is the largest of those of the classes of traits that reach one another
in C. With x and v set to 1 at one trait of that class, the pivot, their other entries solve linear systems. Then x is
carried forward and v backward, which gives x_k and v_k at the end of phase k. A change of P_k alone changes log(λ) by
v_k · dP_k x_(k−1) / (v · C x). For a rate, `Flow.sensitivity` gives that, and for the duration dP_k is A_k P_k dt.

Why the bound holds. Every entry of C is known to a relative error, by the count of its roundings. The root rises with
each entry and scales with them all, so it is known to the same relative error. The linear systems are solved in balls.
The vectors are carried by products in which nothing is subtracted, and the last differences are taken in balls again.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq

from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import ArbBalls
from loopforest.engine.numbers.floating import Array
from loopforest.engine.numbers.nonnegative import NonnegativeArithmetic, ScaledArray
from loopforest.engine.numbers.precision import LADDER, ZERO_BITS, NeedsPrecision, current_bits, with_rising_precision
from loopforest.engine.numerics.perron import heaviest_ancestor, perron
from loopforest.engine.numerics.spectrum import solve_by_elimination
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.timeline import DiesOut, Timeline

# Elimination in balls is good enough if it widens the root's relative error by less than this factor.
_MAX_WIDENING = 100


class Tied(ArithmeticError):
    """Several `classes` of traits tie for the lead, so the long run depends on the start."""

    def __init__(self, classes: list[tuple[int, ...]]) -> None:
        super().__init__(classes)
        self.classes = classes


@dataclass(frozen=True)
class LongRun:
    """The growth rate and its derivatives: for each phase, by its growth rates, its mutation rates and its duration.

    `distribution` holds at the start of a cycle. `founders` marks the traits whose descendants reach the leading class.
    """

    growth_rate: arb
    distribution: ArbBalls
    founders: list[bool]
    by_growth: list[ArbBalls]
    by_mutation: list[ArbBalls]
    by_duration: list[arb]


class _Eigensystem(NamedTuple):
    root: arb
    right: list[arb]
    left: list[arb]


class _ClassRoot(NamedTuple):
    """The root of one class, and a trait of it with a large ancestral share."""

    root: arb
    pivot: int


def long_run(timeline: Timeline, *, with_rate_derivatives: bool) -> LongRun:
    """Solve the cycle. The derivatives by the rates are most of the work, so they can be left out."""
    arithmetic, period = timeline.arithmetic, timeline.period
    propagators = timeline.propagators()
    cycle_matrix = arithmetic.chain(propagators)
    root, right, left = _leading_eigensystem(cycle_matrix, arithmetic)
    growth_rate = (root.log() - cycle_matrix.shift) / period

    # Entry k of each list holds where phase k begins, counted from 0, and the last where the cycle ends.
    numbers = [arithmetic.column_from_balls(right)]
    worths = [arithmetic.column_from_balls(left)]
    for forward, backward in zip(propagators, reversed(propagators), strict=True):
        numbers.append(arithmetic.product(forward, numbers[-1]))
        worths.insert(0, arithmetic.product(backward.transposed(), worths[0]))
    total_worth = arithmetic.balls(arithmetic.product(worths[0].transposed(), numbers[0])).values[0, 0]
    denominator = ArbBalls.of([total_worth * period])

    by_growth, by_mutation, by_duration = [], [], []
    for phase, (flow, duration) in enumerate(zip(timeline.flows, timeline.durations, strict=True)):
        if with_rate_derivatives:
            sensitivity = flow.sensitivity(numbers[phase], worths[phase + 1], duration)
            growth_slopes, mutation_slopes = _rate_derivatives(flow, sensitivity, denominator)
            by_growth.append(growth_slopes)
            by_mutation.append(mutation_slopes)
        gain = _gain_of_worth(flow.model, arithmetic.balls(numbers[phase + 1]), arithmetic.balls(worths[phase + 1]))
        # A longer phase also makes the period longer.
        by_duration.append((gain / denominator[0]).values[0] - growth_rate / period)

    right_vector = ArbBalls.of(right)
    return LongRun(
        growth_rate=growth_rate,
        distribution=right_vector / right_vector.sum(),
        founders=[not worth.is_zero() for worth in left],
        by_growth=by_growth,
        by_mutation=by_mutation,
        by_duration=by_duration,
    )


def _rate_derivatives(flow: Flow, sensitivity: ScaledArray, denominator: ArbBalls) -> tuple[ArbBalls, ArbBalls]:
    """Give the derivatives by the growth rates and by the mutation rates, from those by the entries of the matrix."""

    def derivatives_at(rows: Index, columns: Index) -> ArbBalls:
        entries = sensitivity.values[rows, columns][:, None]
        column = ScaledArray(entries, sensitivity.power, roundings=sensitivity.roundings)
        return flow.arithmetic.balls(column) / denominator

    graph, traits = flow.model.graph, np.arange(flow.n)
    by_growth = derivatives_at(traits, traits)
    # A mutation adds to its target what it takes from its source.
    return by_growth, derivatives_at(graph.sources, graph.targets) - by_growth[graph.sources]


def _gain_of_worth(model: Model, numbers: ArbBalls, worths: ArbBalls) -> ArbBalls:
    """Give v · A x, the rate at which growth and mutation add worth."""
    sources, targets = model.graph.sources, model.graph.targets
    growth, rates = map(ArbBalls.of, model.precise_rates())
    from_growth = (growth * numbers * worths).sum()
    from_mutation = (rates * numbers[sources] * (worths[targets] - worths[sources])).sum()
    return from_growth + from_mutation


def _leading_eigensystem(matrix: ScaledArray, arithmetic: NonnegativeArithmetic) -> _Eigensystem:
    """The root leaves out the matrix's factor exp(−shift)."""
    n = len(matrix.values)
    targets, sources = np.nonzero((matrix.values > 0) & ~np.eye(n, dtype=np.bool_))
    graph = BasicGraph(n, sources.astype(np.int32), targets.astype(np.int32))
    entries = arithmetic.balls(matrix).values
    scale = max(entry.mid() for entry in entries.flat) or arb(1)
    entries = entries / scale
    root, pivot = _leading_class(entries, graph)
    return _Eigensystem(
        root=root * scale,
        right=_eigenvector(entries, root, pivot, is_reached=graph.path_lengths[:, pivot] <= n),
        left=_eigenvector(entries.T, root, pivot, is_reached=graph.path_lengths[pivot] <= n),
    )


def _leading_class(entries: Array, graph: BasicGraph) -> _ClassRoot:
    roots = {members: _class_root(entries, members) for members in graph.classes}
    leader = max(roots, key=lambda members: roots[members].root.mid())
    if roots[leader].root.is_zero():
        raise DiesOut
    tied = [members for members in roots if members == leader or not roots[members].root < roots[leader].root]
    if len(tied) == 1:
        return roots[leader]
    if current_bits() < ZERO_BITS:
        raise NeedsPrecision
    raise Tied(tied)


def _class_root(entries: Array, members: tuple[int, ...]) -> _ClassRoot:
    block = entries[np.ix_(members, members)]
    if len(members) == 1:
        return _ClassRoot(block[0, 0], members[0])
    # The eigenvalue is monotone in the entries, so it is known as well as they are.
    entry_error = max(entry.rad() / entry.lower() for entry in block.flat if entry > 0)
    scale = max(entry.mid() for entry in block.flat)
    midpoints = (arb_mat(block.tolist()).mid() / scale).mid()
    eigenpair = perron(midpoints)
    error_factor = arb(1, (2 * entry_error + arb(fmpq(4, 2 ** current_bits()))).upper())
    return _ClassRoot(eigenpair.value * scale * error_factor, members[heaviest_ancestor(midpoints, eigenpair)])


def _eigenvector(entries: Array, root: arb, pivot: int, is_reached: Array) -> list[arb]:
    """The vector is 1 at the pivot, and exactly 0 at the traits that the pivot does not reach."""
    vector = np.full(len(entries), arb(0), dtype=object)
    vector[pivot] = arb(1)
    others = [trait for trait in np.flatnonzero(is_reached).tolist() if trait != pivot]
    if others:
        vector[others] = _solve_for_inflow(root, entries[np.ix_(others, others)], entries[np.ix_(others, [pivot])])
    return list(vector)


def _solve_for_inflow(root: arb, block: Array, inflow: Array) -> list[arb]:
    """Find the positive x with root · x = block · x + inflow.

    After long phases the entries span hundreds of decades, and elimination in balls can lose every digit. But x
    rises with each entry and falls with the root, so two systems of exact numbers enclose it.
    """
    root_error = root.rad() / root.mid() + arb(2) ** -current_bits()

    def solve(value: arb, part_of_ball: Callable[[arb], arb]) -> list[arb]:
        matrix = arb_mat([list(map(part_of_ball, row)) for row in block])
        column = arb_mat([list(map(part_of_ball, row)) for row in inflow])
        return list(solve_by_elimination(value - matrix, column).entries())

    def enclose() -> list[arb] | None:
        low, high = solve(root.upper(), arb.lower), solve(root.lower(), arb.upper)
        if _are_positive_within([*low, *high], root_error):
            return list(map(arb.union, low, high))
        if any(ball < 0 for ball in high):
            # The root is not known to exceed that of the block, and no precision of the elimination mends that.
            return None
        raise NeedsPrecision

    with suppress(NeedsPrecision):
        solution = solve(root, arb)
        if _are_positive_within(solution, _MAX_WIDENING * root_error):
            return solution
    enclosure = with_rising_precision(enclose, ladder=[bits for bits in LADDER if bits >= current_bits()])
    if enclosure is None:
        raise NeedsPrecision
    return enclosure


def _are_positive_within(balls: list[arb], relative_error: arb) -> bool:
    return all(ball > 0 and ball.rad() < relative_error * ball.mid() for ball in balls)
