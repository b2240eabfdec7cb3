"""How the exits of a forest become a few small integers.

A trait's exit is a digit: 0 for the root, 1 for its loop, and 2 + k for its k-th outgoing edge
by target. A pack holds the digits of a few consecutive traits, the first being the most significant.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.models.graph import BasicGraph

ROOT, LOOP, FIRST_EDGE = 0, 1, 2
# A table with one entry for each code of a pack should stay in the processor's first cache.
_MAX_CODES = 2048

T = TypeVar("T")


@dataclass(frozen=True)
class Packing:
    """The traits of each pack, for one graph."""

    graph: BasicGraph
    packs: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, graph: BasicGraph) -> "Packing":
        # The last traits change fastest and do not compress, so their pack is filled first.
        packs: list[list[int]] = [[]]
        n_codes = 1
        for trait in reversed(range(graph.n)):
            radix = FIRST_EDGE + len(graph.outgoing[trait])
            if n_codes * radix > _MAX_CODES:
                packs.insert(0, [])
                n_codes = 1
            packs[0].insert(0, trait)
            n_codes *= radix
        return cls(graph, tuple(map(tuple, packs)))

    def radix(self, trait: int) -> int:
        """Count the digits that the trait's exit can be."""
        return FIRST_EDGE + len(self.graph.outgoing[trait])

    @cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """For each trait, its pack and the value of its place in the pack."""
        return {
            trait: (number, prod(map(self.radix, pack[position + 1 :])))
            for number, pack in enumerate(self.packs)
            for position, trait in enumerate(pack)
        }

    def digits(self, codes: Sequence[NDArray[Any]]) -> NDArray[np.int64]:
        """Unpack an array of codes for each pack into a matrix whose rows are forests and columns traits."""
        columns = [codes[pack] // place % self.radix(trait) for trait, (pack, place) in sorted(self.places.items())]
        return np.stack(columns, axis=1).astype(np.int64)

    def by_pack(self, tables: Sequence[NDArray[Any]], combine: Callable[[Any, Any], Any]) -> list[NDArray[Any]]:
        """Turn tables with a row for each digit of a trait into tables with a row for each code of a pack.

        The row of a code combines the rows of its digits.
        """

        def combine_all_pairs(high: NDArray[Any], low: NDArray[Any]) -> NDArray[Any]:
            return np.reshape(combine(high[:, None], low[None, :]), (len(high) * len(low), low.shape[1]))

        with np.errstate(all="ignore"):
            return [reduce(combine_all_pairs, (tables[trait] for trait in pack)) for pack in self.packs]

    def by_exit(self, root: T, loops: Sequence[T], edges: Sequence[T]) -> list[list[T]]:
        """Arrange values of loops and edges as `table[trait][digit]`."""
        return [
            [root, loop, *(edges[edge] for edge in outgoing)]
            for loop, outgoing in zip(loops, self.graph.outgoing, strict=True)
        ]
