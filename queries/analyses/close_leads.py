"""Say when the measurements do not settle which trait is the fittest."""

import math

import numpy as np

from loopforest.engine.models.arithmetic import Undefined
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.model import Model
from loopforest.engine.models.rates import SettingValues
from loopforest.engine.numbers.precision import LADDER, to_float, working_precision

# A lead of fewer standard errors than this could well be noise.
_SURE_LEAD = 2


def close_lead_notices(model: Model) -> list[str]:
    """Warn if the fittest trait's lead over the next is within the error of the measurements."""
    if not model.errors or len(model.traits) < 2:
        return []
    growth = model.growth_rates()
    first, second = np.argsort(-growth, kind="stable")[:2].tolist()
    try:
        error = _standard_error_of_lead(model, first, second)
    except Undefined:
        return []
    lead = growth[first] - growth[second]
    if lead < _SURE_LEAD * error:
        return [
            f"The two fittest traits, {model.traits[first]} and {model.traits[second]}, differ by {lead:.3g} with a "
            f"standard error of {error:.3g}, so another measurement could swap them. "
            "`uncertainty` says how sure the answer is."
        ]
    return []


def _standard_error_of_lead(model: Model, first: int, second: int) -> float:
    """Propagate independent errors to the difference of two growth rates, to first order."""
    values = SettingValues(model.settings)
    # An error under a trait's name is that of its growth rate, unless a parameter has the same name.
    slopes = {name: 1.0 for name in (model.traits[first], model.traits[second]) if name not in model.settings.texts}
    first_rate, second_rate = model.growth[first].tree, model.growth[second].tree
    with working_precision(LADDER[0]):
        for name in (first_rate.names | second_rate.names) & model.errors.keys():
            slopes[name] = to_float(slope(first_rate, values, name) - slope(second_rate, values, name))
    terms = [slopes[name] * (model.errors[name].se or 0) for name in slopes if name in model.errors]
    return math.hypot(*terms)
