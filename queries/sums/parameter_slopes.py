"""How each rate of one model moves with each parameter, and so how mean fitness does."""

from collections.abc import Iterable, Mapping

from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.expression import Node
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.balls import ArbBalls, BallsT

# For a parameter: the rates that it moves (growth rates, then mutation rates), and their slopes.
Slopes = Mapping[str, tuple[list[int], BallsT]]


def rate_trees(model: Model) -> list[Node]:
    return [rate.tree for rate in (*model.growth, *model.rates)]


def moved_rates(model: Model, parameters: Iterable[str]) -> dict[str, list[int]]:
    """For each parameter, the places in `rate_trees` of the rates that name it."""
    moved: dict[str, list[int]] = {name: [] for name in parameters}
    for number, tree in enumerate(rate_trees(model)):
        for name in tree.names & moved.keys():
            moved[name].append(number)
    return moved


def slopes_of(model: Model, parameters: Iterable[str]) -> Slopes[ArbBalls]:
    """A parameter is left out if a rate has no derivative by it here, as sqrt(a) at a = 0."""
    values, trees = SettingValues(model.settings), rate_trees(model)
    found = {}
    for name, rates in moved_rates(model, parameters).items():
        try:
            distinct = {tree: slope(tree, values, name) for tree in {trees[rate] for rate in rates}}
        except Undefined:
            continue
        found[name] = rates, ArbBalls.of([distinct[trees[rate]] for rate in rates])
    return found


def chain_rule(growth: BallsT, mutation: BallsT, slopes: Slopes[BallsT]) -> BallsT:
    """The response to each parameter, from those to the growth and mutation rates."""
    responses = growth.joined([growth, mutation])
    parts = [(responses[rates] * slope).sum()[None] for rates, slope in slopes.values()]
    return growth.joined([responses[:0], *parts])
