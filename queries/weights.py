"""The weights of a model's exits as SQL takes them, and whether their products stay within doubles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from flint import arb

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import Number, to_float

_LEAST_LOG, _MOST_LOG = -307, 308


@dataclass(frozen=True)
class ExitWeights:
    """Each pair has the loops and then the edges. `logs` are log10 of the sizes."""

    doubles: tuple[list[float], list[float]]
    signs: tuple[list[int], list[int]]
    logs: tuple[list[float], list[float]]

    @classmethod
    def of(cls, loops: Sequence[Number], rates: Sequence[Number]) -> "ExitWeights":
        """A weight that cannot be told from zero is zero."""
        doubles, signs, logs = zip(*map(_parts, (loops, rates)), strict=True)
        return cls((doubles[0], doubles[1]), (signs[0], signs[1]), (logs[0], logs[1]))

    def may_leave_doubles(self, graph: BasicGraph, most_edges: int) -> bool:
        """For a forest with no more edges than that, or for a part of its product."""
        return self._farthest(graph, most_edges, -1) > -_LEAST_LOG or self._farthest(graph, most_edges, 1) > _MOST_LOG

    def _farthest(self, graph: BasicGraph, most_edges: int, way: int) -> float:
        loops, edges = ([max(0, way * log) if math.isfinite(log) else 0 for log in own] for own in self.logs)
        gains = [
            max([0, *(edges[edge] - loop for edge in own)]) for loop, own in zip(loops, graph.outgoing, strict=True)
        ]
        return max(
            sum(loops) - loops[root] + sum(sorted(gains[:root] + gains[root + 1 :], reverse=True)[:most_edges])
            for root in range(graph.n)
        )


def _parts(numbers: Sequence[Number]) -> tuple[list[float], list[int], list[float]]:
    signs = [int(arb(number) > 0) - int(arb(number) < 0) for number in numbers]
    pairs = list(zip(numbers, signs, strict=True))
    logs = [float(abs(arb(number)).log_base(10)) if sign else -math.inf for number, sign in pairs]
    return [to_float(number) if sign else 0.0 for number, sign in pairs], signs, logs


def out_of_range(reader: str) -> str:
    return (
        f"{reader} reads weight, which at these rates can leave the range of doubles and become 0 or infinite. "
        "weight_sign and log10_weight do not: `--where` has them, and so has the relation log_weighted_forests."
    )
