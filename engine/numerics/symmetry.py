"""Find traits whose reproductive values are equal by symmetry, which no precision could prove.

Traits are split into blocks until those in one block have the same growth rate and the same edges
into every other block. The left eigenvector is then constant on each block. If the anchor has a block
to itself, so is the anchor's row of W, at any mean fitness and under any count filter.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

from loopforest.engine.models.graph import BasicGraph


def equal_value_blocks(graph: BasicGraph, traits: Sequence[Hashable], edges: Sequence[Hashable]) -> list[int]:
    """Number each trait's block, given keys that are equal only for interchangeable traits and edges."""
    blocks = _number_distinct(traits)
    while True:
        signatures = []
        for trait, outgoing in enumerate(graph.outgoing):
            exits = [(blocks[graph.edges[edge][1]], edges[edge]) for edge in outgoing]
            leaving = Counter((block, key) for block, key in exits if block != blocks[trait])
            signatures.append((blocks[trait], frozenset(leaving.items())))
        finer_blocks = _number_distinct(signatures)
        if finer_blocks == blocks:
            return blocks
        blocks = finer_blocks


def _number_distinct(keys: Sequence[Hashable]) -> list[int]:
    """Replace each key by a number, counting distinct keys in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
