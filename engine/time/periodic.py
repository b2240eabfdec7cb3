"""The long run under repeating phases: the leading eigenvalue of one cycle's matrix, and its derivatives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from flint import arb, arb_mat, fmpq

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.balls import ArbBalls
from loopforest.engine.numbers.nonnegative import Digits, Scaled
from loopforest.engine.numbers.precision import LADDER, ZERO_BITS, NeedsPrecision, current_bits, working_precision
from loopforest.engine.numerics.perron import heaviest_ancestor, perron
from loopforest.engine.numerics.spectrum import solve_by_elimination
from loopforest.engine.time.flow import Flow
from loopforest.engine.time.timeline import DiesOut, Timeline

_MOST_LOSS = 100


class Tied(ArithmeticError):
    """Its argument has the classes that tie for the lead."""


@dataclass(frozen=True)
class Periodic:
    """For each phase: the derivatives of the growth rate by its growth rates, its mutation rates and its duration."""

    growth_rate: arb
    distribution: ArbBalls
    founders: list[bool]
    by_growth: list[ArbBalls]
    by_mutation: list[ArbBalls]
    by_duration: list[arb]


def periodic(timeline: Timeline, by_rates: bool) -> Periodic:
    """The derivatives by the rates are most of the work, so they can be left out."""
    digits, period = timeline.digits, timeline.period
    matrices = list(map(Flow.over, timeline.flows, timeline.durations))
    whole = digits.chained(matrices)
    root, right, left = _leading(whole, digits)
    rate = (root.log() - whole.shift) / period
    starts, worths = [digits.of_balls(right)], [digits.of_balls(left)]
    for forward, backward in zip(matrices, reversed(matrices), strict=True):
        starts.append(digits.product(forward, starts[-1]))
        worths.insert(0, digits.product(backward.turned(), worths[0]))
    total = ArbBalls.of([digits.balls(digits.product(worths[0].turned(), starts[0])).values[0, 0] * period])
    shares = ArbBalls.of(right)
    found = Periodic(rate, shares / shares.sum(), [not own.is_zero() for own in left], [], [], [])
    for phase, (flow, duration) in enumerate(zip(timeline.flows, timeline.durations, strict=True)):
        sources, targets, traits = flow.model.graph.sources, flow.model.graph.targets, np.arange(flow.n)
        if by_rates:
            slopes = flow.sensitivity(starts[phase], worths[phase + 1], duration)
            own, onward = (
                digits.balls(Scaled(slopes.values[ends][:, None], slopes.power, roundings=slopes.roundings)) / total
                for ends in ((traits, traits), (sources, targets))
            )
            found.by_growth.append(own)
            found.by_mutation.append(onward - own[sources])
        growth, rates = map(ArbBalls.of, flow.model.evaluated())
        numbers, worth = digits.balls(starts[phase + 1]), digits.balls(worths[phase + 1])
        gain = (growth * numbers * worth).sum() + (rates * numbers[sources] * (worth[targets] - worth[sources])).sum()
        found.by_duration.append((gain / total[0]).values[0] - rate / period)
    return found


def _leading(whole: Scaled, digits: Digits) -> tuple[arb, list[arb], list[arb]]:
    entries, n = digits.balls(whole).values, len(whole.values)
    filled = whole.values > 0
    targets, sources = np.nonzero(filled & ~np.eye(n, dtype=np.bool_))
    graph = BasicGraph(n, sources.astype(np.int32), targets.astype(np.int32))
    top = max(entry.mid() for entry in entries.flat) or arb(1)
    entries = entries / top
    roots = {members: _root(entries[np.ix_(members, members)]) for members in graph.classes}
    best = max(roots, key=lambda members: roots[members][0].mid())
    root, pivot = roots[best][0], best[roots[best][1]]
    if root.is_zero():
        raise DiesOut
    if len(tied := [members for members in roots if members == best or not roots[members][0] < root]) > 1:
        raise Tied(tied) if current_bits() >= ZERO_BITS else NeedsPrecision
    others = [trait for trait in range(n) if trait != pivot]
    vectors = []
    for own, steps in ((entries, graph.steps[:, pivot]), (entries.T, graph.steps[pivot])):
        found = np.full(n, arb(0), dtype=object)
        found[pivot] = arb(1)
        if reached := [trait for trait in others if steps[trait] <= n]:
            found[reached] = _fed(root, own[np.ix_(reached, reached)], own[reached][:, [pivot]])
        vectors.append(found.tolist())
    return root * top, vectors[0], vectors[1]


def _fed(root: arb, among: np.ndarray, inflow: np.ndarray) -> list[arb]:
    """The positive x with root · x = among · x + inflow.

    After long phases the entries span hundreds of decades, and elimination in balls can lose every digit. But x
    rises with each entry and falls with the root, so two systems of exact numbers enclose it.
    """

    def solution(value: arb, end: Callable[[arb], arb]) -> list[arb]:
        matrix, column = (arb_mat([list(map(end, row)) for row in own]) for own in (among, inflow))
        return list(solve_by_elimination(value - matrix, column).entries())

    def within(balls: list[arb], share: arb) -> bool:
        return all(ball > 0 and ball.rad() < share * ball.mid() for ball in balls)

    known = root.rad() / root.mid() + arb(2) ** -current_bits()
    with suppress(NeedsPrecision):
        if within(found := solution(root, arb), _MOST_LOSS * known):
            return found
    for bits in (own for own in LADDER if own >= current_bits()):
        with working_precision(bits), suppress(NeedsPrecision):
            low, high = solution(root.upper(), arb.lower), solution(root.lower(), arb.upper)
            if within([*low, *high], known):
                return list(map(arb.union, low, high))
            if any(ball < 0 for ball in high):
                break  # the root is not known to exceed that of the other traits
    raise NeedsPrecision


def _root(entries: np.ndarray) -> tuple[arb, int]:
    """Of one class, with a trait that has a large ancestral share."""
    if len(entries) == 1:
        return entries[0, 0], 0
    # The eigenvalue is monotone in the entries, so it is known as well as they are.
    spread = max(entry.rad() / entry.lower() for entry in entries.flat if entry > 0)
    scale = max(entry.mid() for entry in entries.flat)
    matrix = (arb_mat(entries.tolist()).mid() / scale).mid()
    found = perron(matrix)
    blur = arb(1, (2 * spread + arb(fmpq(4, 2 ** current_bits()))).upper())
    return found.value * scale * blur, heaviest_ancestor(matrix, found)
