"""Cut the stream of forests into runs of about equal length, by exact counts."""

from collections.abc import Iterator
from dataclasses import dataclass

from flint import fmpq

from loopforest.engine.forests.adjugate import Expansion
from loopforest.engine.forests.counts import count_by_root
from loopforest.engine.forests.generator import Prefix, trait_order
from loopforest.engine.forests.limits import Limits
from loopforest.engine.forests.packing import FIRST_EDGE, LOOP
from loopforest.engine.models.graph import BasicGraph

# Each cut falls within this share of a shard's length from its ideal place.
_SLACK = 32


@dataclass(frozen=True)
class Shard:
    """The forests that start with these prefixes. Their ids count from `first`."""

    prefixes: tuple[Prefix, ...]
    first: int
    forests: int


def plan_shards(graph: BasicGraph, limits: Limits, wanted: int) -> list[Shard]:
    """Up to `wanted` shards. One is empty only if there is no forest at all."""
    by_root = count_by_root(graph, limits)
    total = sum(by_root)

    def pieces(prefix: Prefix, first: int, count: int) -> Iterator[Shard]:
        whole = first * wanted // total == (first + count - 1) * wanted // total
        if whole or count * wanted * _SLACK <= total:
            yield Shard((prefix,), first, count)
            return
        trait = trait_order(graph, limits, prefix.root)[len(prefix.digits)]
        for digit in range(LOOP, FIRST_EDGE + len(graph.outgoing[trait])):
            longer = Prefix(prefix.root, (*prefix.digits, digit))
            if part := _count(graph, limits, longer):
                yield from pieces(longer, first, part)
                first += part

    groups: dict[int, list[Shard]] = {}
    for root in limits.roots:
        for piece in pieces(Prefix(root), sum(by_root[:root]), by_root[root]) if by_root[root] else ():
            groups.setdefault((2 * piece.first + piece.forests - 1) * wanted // (2 * total), []).append(piece)
    shards = [
        Shard(tuple(piece.prefixes[0] for piece in group), group[0].first, sum(piece.forests for piece in group))
        for group in groups.values()
    ]
    return shards or [Shard((), 0, 0)]


def _count(graph: BasicGraph, limits: Limits, prefix: Prefix) -> int:
    """Exits that the prefix rules out weigh nothing."""
    loops, rates = [fmpq(1)] * graph.n, [fmpq(1)] * len(graph.edges)
    for trait, digit in zip(trait_order(graph, limits, prefix.root), prefix.digits, strict=False):
        loops[trait] = fmpq(int(digit == LOOP))
        for own, edge in enumerate(graph.outgoing[trait], start=FIRST_EDGE):
            rates[edge] = fmpq(int(digit == own))
    return int(Expansion(graph, loops, rates, limits, exact=True).total()[prefix.root, prefix.root])
