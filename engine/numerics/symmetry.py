"""Find traits whose reproductive values are equal by symmetry, which no precision could prove.

Traits are split into blocks until those in one block have the same growth rate and the same edges
into every other block. The left eigenvector is then constant on each block. If the anchor has a block
to itself, so is the anchor's row of W, at any mean fitness and under any count filter.
"""

from collections import Counter
from collections.abc import Hashable, Sequence

from loopforest.engine.models.graph import BasicGraph


def equal_value_blocks(graph: BasicGraph, traits: Sequence[Hashable], edges: Sequence[Hashable]) -> list[int]:
    """Each trait's block, given keys that are equal only for interchangeable traits and edges."""
    blocks = _numbered(traits)
    while True:
        outlooks = []
        for trait, outgoing in enumerate(graph.outgoing):
            exits = [(blocks[graph.edges[edge][1]], edges[edge]) for edge in outgoing]
            leaving = Counter(way for way in exits if way[0] != blocks[trait])
            outlooks.append((blocks[trait], frozenset(leaving.items())))
        finer = _numbered(outlooks)
        if finer == blocks:
            return blocks
        blocks = finer


def _numbered(keys: Sequence[Hashable]) -> list[int]:
    numbers: dict[Hashable, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
