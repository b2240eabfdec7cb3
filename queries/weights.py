"""The weights of a model's exits as SQL takes them, and whether their products stay within doubles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from flint import arb

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import Number, to_float
from loopforest.engine.options import Option

# Normal doubles reach this many powers of ten below 1, and above it.
_DECADES_BELOW_ONE = 307
_DECADES_ABOVE_ONE = 308


@dataclass(frozen=True)
class ExitWeights:
    """Weights in three forms, each a list for the loops and a list for the edges. `logs` are log10 of the sizes."""

    doubles: tuple[list[float], list[float]]
    signs: tuple[list[int], list[int]]
    logs: tuple[list[float], list[float]]

    @classmethod
    def of(cls, loops: Sequence[Number], rates: Sequence[Number]) -> "ExitWeights":
        """Round the weights. One that cannot be told from zero becomes zero."""
        return cls(
            doubles=(list(map(_double, loops)), list(map(_double, rates))),
            signs=(list(map(_sign, loops)), list(map(_sign, rates))),
            logs=(list(map(_log10_size, loops)), list(map(_log10_size, rates))),
        )

    def may_leave_doubles(self, graph: BasicGraph, max_edges: int) -> bool:
        """Say whether the weight of a forest with at most `max_edges` edges, or a part of that product, could."""
        return (
            self._decades_from_one(graph, max_edges, direction=-1) > _DECADES_BELOW_ONE
            or self._decades_from_one(graph, max_edges, direction=1) > _DECADES_ABOVE_ONE
        )

    def _decades_from_one(self, graph: BasicGraph, max_edges: int, direction: Literal[-1, 1]) -> float:
        """Bound how many powers of ten a product of exits can lie below 1 (direction -1) or above it (direction 1).

        Every trait but the root takes its loop, except the `max_edges` traits that get furthest by taking an edge.
        Factors that lead back toward 1 are ignored, so that the bound holds for partial products too.
        """

        def decades(log: float) -> float:
            return max(0, direction * log) if math.isfinite(log) else 0

        loops = list(map(decades, self.logs[0]))
        edges = list(map(decades, self.logs[1]))
        gains = []
        for loop, outgoing in zip(loops, graph.outgoing, strict=True):
            furthest_edge = max((edges[edge] for edge in outgoing), default=0)
            gains.append(max(0, furthest_edge - loop))

        def bound_for(root: int) -> float:
            other_gains = sorted(gains[:root] + gains[root + 1 :], reverse=True)
            return sum(loops) - loops[root] + sum(other_gains[:max_edges])

        return max(map(bound_for, range(graph.n)))


def _sign(weight: Number) -> int:
    ball = arb(weight)
    if ball > 0:
        return 1
    if ball < 0:
        return -1
    return 0


def _double(weight: Number) -> float:
    return to_float(weight) if _sign(weight) else 0.0


def _log10_size(weight: Number) -> float:
    return float(abs(arb(weight)).log_base(10)) if _sign(weight) else -math.inf


def out_of_range(reader: str) -> str:
    """Word the notice for a `reader`, such as "The query", that reads weights which doubles may not hold."""
    return (
        f"{reader} reads weight, which at these rates can leave the range of doubles and become 0 or infinite. "
        f"weight_sign and log10_weight do not: `{Option('Filter(where=...)')}` has them, "
        "and so has the relation log_weighted_forests."
    )
