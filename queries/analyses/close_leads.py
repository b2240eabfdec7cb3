"""Say when the measurements do not settle which trait is the fittest."""

import math

import numpy as np

from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision


def close_lead_notices(model: Model) -> list[str]:
    if not model.errors or len(model.traits) < 2:
        return []
    growth, values = model.growth_rates(), SettingValues(model.settings)
    pair = np.argsort(-growth, kind="stable")[:2].tolist()
    names, trees = [model.traits[trait] for trait in pair], [model.growth[trait].tree for trait in pair]
    slopes = {name: 1.0 for name in names if name not in model.settings.texts}
    try:
        with working_precision(LADDER[0]):
            for name in (trees[0].names | trees[1].names) & model.errors.keys():
                slopes[name] = to_float(slope(trees[0], values, name) - slope(trees[1], values, name))
    except Undefined:
        return []
    error = math.hypot(*(own * (model.errors[name].se or 0) for name, own in slopes.items() if name in model.errors))
    lead = growth[pair[0]] - growth[pair[1]]
    text = (
        f"The two fittest traits, {names[0]} and {names[1]}, differ by {lead:.3g} with a standard error of "
        f"{error:.3g}, so another measurement could swap them. `uncertainty` says how sure the answer is."
    )
    return [text] * bool(lead < 2 * error)
