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

# Each cut falls within a shard's length, divided by this, of its ideal place.
_SLACK = 32


@dataclass(frozen=True)
class Shard:
    """The forests that start with these prefixes. Their ids count from `first`."""

    prefixes: tuple[Prefix, ...]
    first: int
    forests: int


def plan_shards(graph: BasicGraph, limits: Limits, wanted: int) -> list[Shard]:
    """Plan up to `wanted` shards. One is empty only if there is no forest at all."""
    by_root = count_by_root(graph, limits)
    total = sum(by_root)
    if total == 0:
        return [Shard(prefixes=(), first=0, forests=0)]

    def split(prefix: Prefix, first: int, count: int) -> Iterator[Shard]:
        """Lengthen a prefix until the forests of each piece lie between two ideal cuts, or are few."""
        last = first + count - 1
        between_cuts = first * wanted // total == last * wanted // total
        if between_cuts or count * wanted * _SLACK <= total:
            yield Shard((prefix,), first, count)
            return
        trait = trait_order(graph, limits, prefix.root)[len(prefix.digits)]
        for digit in range(LOOP, FIRST_EDGE + len(graph.outgoing[trait])):
            longer_prefix = Prefix(prefix.root, (*prefix.digits, digit))
            longer_count = _count_with_prefix(graph, limits, longer_prefix)
            if longer_count:
                yield from split(longer_prefix, first, longer_count)
                first += longer_count

    pieces_by_shard: dict[int, list[Shard]] = {}
    for root in limits.roots:
        if by_root[root] == 0:
            continue
        for piece in split(Prefix(root), first=sum(by_root[:root]), count=by_root[root]):
            # A piece goes to the shard in which its middle lies.
            twice_middle = 2 * piece.first + piece.forests - 1
            pieces_by_shard.setdefault(twice_middle * wanted // (2 * total), []).append(piece)
    return [_merge(pieces) for pieces in pieces_by_shard.values()]


def _merge(pieces: list[Shard]) -> Shard:
    """Join consecutive pieces, each with one prefix."""
    prefixes = tuple(piece.prefixes[0] for piece in pieces)
    return Shard(prefixes, first=pieces[0].first, forests=sum(piece.forests for piece in pieces))


def _count_with_prefix(graph: BasicGraph, limits: Limits, prefix: Prefix) -> int:
    """Count the forests that start with the prefix, by giving no weight to the exits that it rules out."""
    loops = [fmpq(1)] * graph.n
    rates = [fmpq(1)] * len(graph.edges)
    for trait, digit in zip(trait_order(graph, limits, prefix.root), prefix.digits, strict=False):
        if digit != LOOP:
            loops[trait] = fmpq(0)
        for edge_digit, edge in enumerate(graph.outgoing[trait], start=FIRST_EDGE):
            if digit != edge_digit:
                rates[edge] = fmpq(0)
    return int(Expansion(graph, loops, rates, limits, exact=True).total()[prefix.root, prefix.root])
