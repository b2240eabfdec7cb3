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
    """List the expressions of the growth rates, and then those of the mutation rates."""
    return [rate.tree for rate in (*model.growth, *model.rates)]


def moved_rates(model: Model, parameters: Iterable[str]) -> dict[str, list[int]]:
    """For each parameter, list the places in `rate_trees` of the rates that name it."""
    moved: dict[str, list[int]] = {name: [] for name in parameters}
    for number, tree in enumerate(rate_trees(model)):
        for name in tree.names & moved.keys():
            moved[name].append(number)
    return moved


def slopes_of(model: Model, parameters: Iterable[str]) -> Slopes[ArbBalls]:
    """Differentiate the rates by each parameter, at the working precision.

    A parameter is left out if a rate has no derivative by it here, as sqrt(a) has none at a = 0.
    """
    values = SettingValues(model.settings)
    trees = rate_trees(model)
    slopes = {}
    for name, rates in moved_rates(model, parameters).items():
        distinct_trees = {trees[rate] for rate in rates}
        try:
            slope_of_tree = {tree: slope(tree, values, name) for tree in distinct_trees}
        except Undefined:
            continue
        slopes[name] = rates, ArbBalls.of([slope_of_tree[trees[rate]] for rate in rates])
    return slopes


def chain_rule(growth: BallsT, mutation: BallsT, slopes: Slopes[BallsT]) -> BallsT:
    """Compute the response to each parameter from the responses to the growth and mutation rates."""
    by_rate = growth.concatenate([growth, mutation])
    by_parameter = [(by_rate[rates] * rate_slopes).sum()[None] for rates, rate_slopes in slopes.values()]
    # The empty slice gives the result its shape when there is no parameter.
    return growth.concatenate([by_rate[:0], *by_parameter])
