"""How each rate of one model moves with each parameter."""

from collections.abc import Iterable

from loopforest.engine.arithmetic import Undefined
from loopforest.engine.balls import Arbs
from loopforest.engine.calculus import slope
from loopforest.engine.expression import Node
from loopforest.engine.model import Model, setting_values
from loopforest.queries.ratios import Slopes


def rate_trees(model: Model) -> list[Node]:
    return [rate.tree for rate in model.growth + model.rates]


def moved_rates(model: Model, parameters: Iterable[str]) -> dict[str, list[int]]:
    """For each parameter, the places in `rate_trees` of the rates that name it."""
    moved: dict[str, list[int]] = {name: [] for name in parameters}
    for number, tree in enumerate(rate_trees(model)):
        for name in tree.names & moved.keys():
            moved[name].append(number)
    return moved


def slopes_of(model: Model, parameters: Iterable[str]) -> Slopes[Arbs]:
    """A parameter is left out if a rate has no derivative by it here, as sqrt(a) at a = 0."""
    values, trees = setting_values(model.settings), rate_trees(model)
    found = {}
    for name, rates in moved_rates(model, parameters).items():
        try:
            distinct = {tree: slope(tree, values, name) for tree in {trees[rate] for rate in rates}}
        except Undefined:
            continue
        found[name] = rates, Arbs.of([distinct[trees[rate]] for rate in rates])
    return found
