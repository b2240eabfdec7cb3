"""Best-first search with a limit on its work.

A step is a sequence of choices. Its cost is exact if the sequence is complete, and otherwise a lower bound on
the cost of every completion. The search always takes the cheapest open step. If that is complete, nothing
still open can lead to a cheaper one, so complete steps are reached in the order of their costs.

Work is counted in steps expanded. Past the limit, the search follows each step that it takes down its cheapest
children to a complete one. That still gives answers, but no proof that they are the cheapest.
"""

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
    """Find the `top` cheapest complete steps, and say whether they are proven to be the cheapest.

    Past the limit, the search goes on greedily for about as much work again, or until it has one answer.
    """
    heap: list[tuple[float, int, tuple[int, ...], Step]] = []

    def push(steps: Iterable[Step]) -> None:
        for step in steps:
            # Among equals the deepest goes first, so that a million ties cost one descent.
            heapq.heappush(heap, (step.cost, -len(step.choices), step.choices, step))

    push([start])
    completed: list[Step] = []
    work = 0
    was_greedy = False
    while heap and len(completed) < top and (work < 2 * limit or not completed):
        step = heapq.heappop(heap)[-1]
        while not step.complete:
            work += 1
            children = sorted(expand(step), key=_cost_then_choices)
            if work <= limit or not children:
                push(children)
                break
            was_greedy = True
            step = children[0]
            push(children[1:])
        if step.complete:
            completed.append(step)
    finished = len(completed) == top or not heap
    return sorted(completed, key=_cost_then_choices), finished and not was_greedy


def _cost_then_choices(step: Step) -> tuple[float, tuple[int, ...]]:
    return step.cost, step.choices
