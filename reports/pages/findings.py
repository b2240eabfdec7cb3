"""A result in plain words, and as ranked tables."""

import math

import numpy as np

from loopforest.engine.errors import listed
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.explain import Explanation
from loopforest.queries.analyses.phases import ASSUMPTION
from loopforest.queries.analyses.solve import Result
from loopforest.reports.figures.draw import percent
from loopforest.reports.pages.markup import number

_MOST_RANKED = 10


def shown(result: Result, name: str, place: int, digits: int = 6) -> str:
    return number(getattr(result, name)[place], result.log10[name][place], digits)


def rarest(result: Result) -> int:
    """Of the traits that do not die out."""
    sizes = result.log10["distribution"]
    return int(np.where(np.isfinite(sizes), sizes, np.inf).argmin())


def free_parameters(model: Model) -> dict[str, float]:
    """Without those that are just a trait's growth rate, which the traits' tables show."""
    plain = {rate.tree.name for rate in model.growth}
    return {name: value for name, value in model.parameters.items() if name not in plain}


def current_condition(model: Model) -> str | None:
    return next((name for name, own in model.condition_settings if own and set(own) <= set(model.settings)), None)


def _leaders(result: Result, name: str) -> tuple[str, str]:
    """The traits with the largest value, and that value as a share."""
    values = getattr(result, name)
    top = float(values.max())
    tied = [trait for trait, value in zip(result.traits, values, strict=True) if math.isclose(value, top, rel_tol=1e-9)]
    share = "over 99.9%" if 0.999 < top < 1 or (top == 1 and np.count_nonzero(values) > 1) else percent(top)
    return listed(tied, 4), share + " each" * (len(tied) > 1)


def findings(result: Result, why: Explanation) -> list[str]:
    model, rare = result.model, rarest(result)
    condition = current_condition(model)
    found = [
        "In the steady state{} the population has a mean fitness of {:.8g}. The most frequent trait: {} ({}).".format(
            f" under {condition}," if condition else "", result.mean_fitness, *_leaders(result, "distribution")
        )
    ]
    if len(model.traits) > 1:
        found.append(
            f"The rarest trait is {model.traits[rare]}, at a frequency of {shown(result, 'distribution', rare, 3)}."
        )
        found.append(
            "The growth rate of trait {} matters most to mean fitness: that is where ancestral lineages spend {} of "
            "their time.".format(*_leaders(result, "response_growth"))
        )
    if why.trait != why.anchor:
        best = why.pathways[0]
        found.append(
            f"The heaviest pathway{'' if why.pathways_proven else ' found'} from {why.anchor} to {why.trait} is "
            f"{' → '.join(best.path)}, with {percent(best.share)} of the weight."
        )
    free = free_parameters(model)
    responses = {k: v for k, v in result.response_parameter.items() if v and math.isfinite(v) and k in free}
    if responses:
        name = max(responses, key=lambda each: abs(responses[each]))
        found.append(
            f"{'Of the parameters, ' + name + ' acts most strongly per unit. ' if len(responses) > 1 else ''}"
            f"Raising {name} {'raises' if responses[name] > 0 else 'lowers'} mean fitness, at "
            f"{abs(responses[name]):.3g} per unit."
        )
    return [*found, ASSUMPTION, *result.notices]


def trait_rows(result: Result) -> list[list[str]]:
    """The most frequent first."""
    growth = result.model.growth_rates()
    names = ("distribution", "response_growth", "reproductive_value")
    return [
        [result.traits[trait], number(growth[trait]), *(shown(result, name, trait) for name in names)]
        for trait in np.argsort(-result.log10["distribution"], kind="stable")[:MAX_TRAITS].tolist()
    ]


def ranked(result: Result) -> dict[str, list[list[str]]]:
    """The largest responses of each kind."""
    model, rates, parameters = result.model, result.model.mutation_rates(), result.model.parameters

    def largest(name: str) -> list[int]:
        return list(np.argsort(-result.log10[name], kind="stable")[:_MOST_RANKED])

    by_size = sorted(result.response_parameter.items(), key=lambda item: -abs(np.nan_to_num(item[1])))
    edges = [f"{edge.source} → {edge.target}" for edge in model.mutations]
    return {
        "growth": [[model.traits[t], shown(result, "response_growth", t)] for t in largest("response_growth")],
        "mutation": [
            [edges[e], number(rates[e]), shown(result, "response_mutation", e)] for e in largest("response_mutation")
        ],
        "parameter": [[name, number(parameters[name]), number(value)] for name, value in by_size[:_MOST_RANKED]],
    }
