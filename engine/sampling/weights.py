"""What the sampler needs to know of a model. All sizes are natural logarithms, since they may lie beyond doubles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from loopforest.engine.models.graph import BasicGraph, Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.sampling.choices import Adjacency


@dataclass(frozen=True, eq=False)
class LogExits:
    """The weights of the exits. Edge k has the rate of the kind `kinds[k]`, or without `kinds` of the kind k.

    `log_loops` has the absolute values of the loops, and `log_outflows` each trait's total rate of mutation.
    """

    graph: BasicGraph
    log_kind_rates: Doubles
    kinds: Index | None
    log_outflows: Doubles
    log_loops: Doubles
    has_negative_loop: Mask

    def log_rates(self, edges: Index) -> Doubles:
        return self.log_kind_rates.take(edges if self.kinds is None else self.kinds.take(edges))

    @cached_property
    def outgoing(self) -> Adjacency:
        return Adjacency(self.graph.n, self.graph.sources)

    @cached_property
    def incoming(self) -> Adjacency:
        return Adjacency(self.graph.n, self.graph.targets)


class SolvedModel(Protocol):
    """A model's exits, and the vectors that guide walks. With `absolute`, a vector is solved for absolute loops."""

    exits: LogExits
    anchor: int
    is_reached: Mask  # whether a chain of mutations leads from the anchor to each trait

    def log_right(self, *, absolute: bool) -> Doubles:
        """Give the vector that is 1 at the anchor, and solves the equations of all other traits."""

    def log_left(self, root: int, *, absolute: bool) -> Doubles | None:
        """Give a vector that solves the transposed equations of all traits but the root, if a positive one is known."""
