"""Best-first search with a limit on its work."""

import heapq
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Step(NamedTuple):
    """`cost` is exact where the choices are `complete`, and otherwise no more than that of any completion."""

    cost: float
    choices: tuple[int, ...]
    complete: bool
    payload: Any = None


def best_first(start: Step, expand: Callable[[Step], Iterable[Step]], top: int, limit: int) -> tuple[list[Step], bool]:
    """The cheapest complete steps, and whether they are proven to be.

    Past the limit, the most promising open steps are completed greedily, for at most as much work again.
    """
    heap: list[tuple[float, int, tuple[int, ...], Step]] = []
    found: list[Step] = []

    def push(steps: Iterable[Step]) -> None:
        for step in steps:
            # Among equals the deepest goes first, so that a million ties cost one descent.
            heapq.heappush(heap, (step.cost, -len(step.choices), step.choices, step))

    push([start])
    work, proven = 0, True
    while heap and len(found) < top and (work < 2 * limit or not found):
        step = heapq.heappop(heap)[-1]
        while not step.complete:
            work += 1
            children = sorted(expand(step), key=lambda child: child[:2])
            if work <= limit or not children:
                push(children)
                break
            proven = False
            step = children[0]
            push(children[1:])
        else:
            found.append(step)
    return sorted(found, key=lambda step: step[:2]), proven and (len(found) == top or not heap)
