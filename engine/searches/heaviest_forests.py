"""Find the heaviest forests in which the anchor leads to the root, without listing the others.

An exit costs minus the logarithm of its weight's size, so the heaviest forest is the cheapest. The search is
best first. Traits choose their exits along the anchor's path until that reaches the root, and then in order.

The bound on a partial choice comes from the algorithm of Chu, Liu and Edmonds, with all loops taken as edges
into the root. Every set of traits without the root must be left by some exit, so the least cost of leaving it can
be charged at once and taken off all exits that leave it. The charges add up to the cost of the cheapest forest,
and no exit is left with a negative *reduced cost*. So any forest costs at least the charges plus the reduced
costs of any of its exits. The bound counts those of the exit just chosen and, while the anchor's path is open,
of the cheapest way on to the root.
"""

import heapq
from collections.abc import Iterator, Sequence

from flint import arb

from loopforest.engine.models.graph import BasicGraph
from loopforest.engine.numbers.precision import Number
from loopforest.engine.searches.best_first import Step, best_first

_LOOP = -1
# Whole costs make equal weights tie exactly, in whatever order they are added.
_COST_UNIT = 2**40

Costs = dict[int, dict[int, int]]  # by trait, then by target or _LOOP
Exits = dict[int, int]  # the target or _LOOP of each trait that has chosen


def heaviest_forests(
    graph: BasicGraph, loops: Sequence[Number], rates: Sequence[Number], anchor: int, root: int, top: int, limit: int
) -> tuple[list[dict[int, int]], bool]:
    """Give forests as each trait's target (itself for a loop), and whether they are proven to be the heaviest."""
    costs = {trait: _exit_costs(graph, loops, rates, trait) for trait in range(graph.n) if trait != root}
    start = Step(cost=float("-inf"), choices=(), complete=not costs, payload={})
    steps, proven = best_first(start, lambda step: _expand(step, costs, anchor, root), top, limit)
    return [_loops_as_targets(step.payload) for step in steps], proven


def _loops_as_targets(exits: Exits) -> dict[int, int]:
    return {trait: trait if target == _LOOP else target for trait, target in exits.items()}


def _exit_costs(graph: BasicGraph, loops: Sequence[Number], rates: Sequence[Number], trait: int) -> dict[int, int]:
    """Give the cost of each exit of the trait whose weight is certainly not zero."""
    weights = {_LOOP: loops[trait]}
    for edge in graph.outgoing[trait]:
        weights[graph.edges[edge][1]] = rates[edge]
    sizes = {target: abs(arb(weight)) for target, weight in weights.items()}
    return {target: round(-float(size.mid().log()) * _COST_UNIT) for target, size in sizes.items() if size > 0}


def _end_of_path(trait: int, chosen: Exits) -> int:
    """Follow the chosen exits to the root, to _LOOP, or to a trait that has not chosen yet."""
    while trait in chosen:
        trait = chosen[trait]
    return trait


def _expand(step: Step, costs: Costs, anchor: int, root: int) -> Iterator[Step]:
    """Yield a step for each exit that the next trait can take."""
    chosen: Exits = step.payload
    tip = _end_of_path(anchor, chosen)
    path_is_open = tip != root
    trait = tip if path_is_open else next(trait for trait in costs if trait not in chosen)

    reduced = _remaining_costs(costs, chosen, trait)
    if path_is_open:
        reduced[trait].pop(_LOOP, None)
    cheapest_forest = _reduce_costs(reduced, root)
    if cheapest_forest is None:
        return
    if path_is_open:
        onward_costs = _distances_to_root(reduced, root, avoided={*chosen, trait})
    else:
        onward_costs = dict.fromkeys(reduced[trait], 0)

    for target, reduced_cost in reduced[trait].items():
        if target not in onward_costs:
            continue
        exits = {**chosen, trait: target}
        complete = len(exits) == len(costs)
        cost: float
        if complete:
            cost = sum(costs[source][exits[source]] for source in exits)
        else:
            cost = max(step.cost, cheapest_forest + reduced_cost + onward_costs[target])
        yield Step(cost, (*step.choices, target), complete, exits)


def _remaining_costs(costs: Costs, chosen: Exits, trait: int) -> Costs:
    """Copy the costs, without the exits that were passed over and those of `trait` that would close a cycle."""
    remaining = {}
    for source, exits in costs.items():
        if source in chosen:
            remaining[source] = {chosen[source]: exits[chosen[source]]}
        elif source == trait:
            remaining[source] = {
                target: cost for target, cost in exits.items() if _end_of_path(target, chosen) != trait
            }
        else:
            remaining[source] = dict(exits)
    return remaining


def _reduce_costs(costs: Costs, root: int) -> int | None:
    """Reduce the costs in place, and return the cost of the cheapest forest, or None if there is no forest."""
    total = 0
    settled = {root, _LOOP}
    for start in costs:
        if start in settled:
            continue
        # The cheapest exit of each group of traits leads into the next group.
        chain = [{start}]
        while True:
            group = chain[-1]
            leaving = [
                (cost, source, target)
                for source in group
                for target, cost in costs[source].items()
                if target not in group
            ]
            if not leaving:
                return None
            charge, _, next_trait = min(leaving)
            total += charge
            for _, source, target in leaving:
                costs[source][target] -= charge
            if next_trait in settled:
                settled.update(*chain)
                break
            _extend_chain(chain, next_trait)
    return total


def _extend_chain(chain: list[set[int]], trait: int) -> None:
    """Add the trait as a new group or, if it closes a cycle of groups, merge those into one."""
    for position, group in enumerate(chain):
        if trait in group:
            chain[position:] = [group.union(*chain[position + 1 :])]
            return
    chain.append({trait})


def _distances_to_root(costs: Costs, root: int, avoided: set[int]) -> dict[int, int]:
    """Find the cost of the cheapest way from each trait to the root along edges (Dijkstra)."""
    incoming: dict[int, list[tuple[int, int]]] = {}
    for source in costs.keys() - avoided:
        for target, cost in costs[source].items():
            incoming.setdefault(target, []).append((cost, source))
    distances: dict[int, int] = {}
    heap = [(0, root)]
    while heap:
        distance, trait = heapq.heappop(heap)
        if trait not in distances:
            distances[trait] = distance
            for cost, source in incoming.get(trait, []):
                heapq.heappush(heap, (distance + cost, source))
    return distances
