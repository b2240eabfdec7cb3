"""The heaviest forests in which the anchor leads to the root, without listing the others.

Costs are minus the logarithms of the weights' sizes. Traits choose their exits along the anchor's path
first. The bound on a partial choice is the cheapest forest that completes it (Chu, Liu and Edmonds),
plus the least that joining the anchor's path to the root can add.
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


def heaviest_forests(
    graph: BasicGraph, loops: Sequence[Number], rates: Sequence[Number], anchor: int, root: int, top: int, limit: int
) -> tuple[list[dict[int, int]], bool]:
    """Forests as each trait's target (itself for a loop), and whether they are proven to be the heaviest."""
    costs: Costs = {}
    for trait in range(graph.n):
        exits = [(_LOOP, loops[trait]), *((graph.edges[edge][1], rates[edge]) for edge in graph.outgoing[trait])]
        sizes = [(target, abs(arb(weight))) for target, weight in exits]
        costs[trait] = {target: round(-float(size.mid().log()) * _COST_UNIT) for target, size in sizes if size > 0}
    del costs[root]

    def end(trait: int, chosen: dict[int, int]) -> int:
        while trait in chosen:
            trait = chosen[trait]
        return trait

    def expand(step: Step) -> Iterator[Step]:
        chosen: dict[int, int] = step.payload
        tip = end(anchor, chosen)
        trait = tip if tip != root else next(trait for trait in costs if trait not in chosen)
        allowed = {
            own: {chosen[own]: exits[chosen[own]]} if own in chosen else dict(exits) for own, exits in costs.items()
        }
        allowed[trait] = {
            target: cost
            for target, cost in costs[trait].items()
            if end(target, chosen) != trait and not (trait == tip and target == _LOOP)
        }
        least = _reduce(allowed, root)
        if least is None:
            return
        detours = _distances(allowed, root, {*chosen, trait}) if trait == tip else None
        for target, extra in allowed[trait].items():
            longer = {**chosen, trait: target}
            if detours is not None and target not in detours:
                continue
            bound = max(step.cost, least + extra + (detours[target] if detours else 0))
            if complete := len(longer) == len(costs):
                bound = sum(costs[own][way] for own, way in longer.items())
            yield Step(bound, (*step.choices, target), complete, longer)

    steps, proven = best_first(Step(float("-inf"), (), not costs, {}), expand, top, limit)
    return [{own: own if way == _LOOP else way for own, way in step.payload.items()} for step in steps], proven


def _reduce(costs: Costs, root: int) -> int | None:
    """The cost of the cheapest forest, or None if there is none. Leaves in `costs` the least that each exit adds."""
    total, settled = 0, {root, _LOOP}
    for start in costs:
        chain = [] if start in settled else [{start}]
        while chain:
            group = chain[-1]
            leaving = [(cost, own, to) for own in group for to, cost in costs[own].items() if to not in group]
            if not leaving:
                return None
            least, _, target = min(leaving)
            total += least
            for _, own, to in leaving:
                costs[own][to] -= least
            if target in settled:
                settled.update(*chain)
                break
            back = next((place for place, earlier in enumerate(chain) if target in earlier), len(chain))
            chain[back:] = [{target}.union(*chain[back:])]
    return total


def _distances(costs: Costs, root: int, avoided: set[int]) -> dict[int, int]:
    """The cheapest way from each trait to the root along edges (Dijkstra)."""
    incoming: dict[int, list[tuple[int, int]]] = {}
    for own in costs.keys() - avoided:
        for target, cost in costs[own].items():
            incoming.setdefault(target, []).append((cost, own))
    found: dict[int, int] = {}
    heap = [(0, root)]
    while heap:
        distance, trait = heapq.heappop(heap)
        if trait not in found:
            found[trait] = distance
            for cost, own in incoming.get(trait, []):
                heapq.heappush(heap, (distance + cost, own))
    return found
