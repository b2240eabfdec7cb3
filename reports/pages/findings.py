"""A result in plain words, and as ranked tables."""

import math
from collections.abc import Callable

import numpy as np

from loopforest.engine.errors import join_names
from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.landscapes.labels import read_labels
from loopforest.queries.analyses.solve import Result
from loopforest.queries.uncertainty.draws import measurement, uncertain
from loopforest.queries.uncertainty.leaning import LEAN
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.draw import percent
from loopforest.reports.figures.layout import mutation_counts
from loopforest.reports.pages.markup import chance, count, number

_MOST_RANKED, _MOST_TOLD_APART = 6, 16


def shown(result: Result, name: str, place: int, digits: int = 4) -> str:
    return number(getattr(result, name)[place], result.log10[name][place], digits)


def rarest(result: Result) -> int:
    """Of the traits that do not die out."""
    sizes = result.log10["distribution"]
    return int(np.where(np.isfinite(sizes), sizes, np.inf).argmin())


def free_parameters(model: Model) -> dict[str, float]:
    """Without those that are just a trait's growth rate, which the traits' tables show."""
    plain = set(model.growth.texts)
    return {name: value for name, value in model.parameters.items() if name not in plain}


def _leaders(result: Result, name: str) -> tuple[str, str]:
    """The traits with the largest value, and that value as a share."""
    values = getattr(result, name)
    top = float(values.max())
    tied = [trait for trait, value in zip(result.traits, values, strict=True) if math.isclose(value, top, rel_tol=1e-9)]
    share = "over 99.9%" if 0.999 < top < 1 or (top == 1 and np.count_nonzero(values) > 1) else percent(top)
    return join_names(tied, 4), share + " each" * (len(tied) > 1)


def findings(result: Result, doubts: Uncertainty | None, varied: bool) -> list[str]:
    """Where other findings have `varied` the parameters, these say which values they are about."""
    model, condition = result.model, result.model.current_condition
    word = "a factor per step" if model.time == "discrete" else "a mean fitness"
    leaders, share = _leaders(result, "distribution")
    values = join_names((f"{name} = {number(value)}" for name, value in free_parameters(model).items()), 6) * varied
    where = " and ".join(filter(None, [condition and f"under {condition}", values and f"at {values}"]))
    found = [
        f"{f'{where[0].upper()}{where[1:]}, the' if where else 'The'} population settles at {word} of "
        f"{number(result.mean_fitness)}, and its commonest trait is {leaders} ({share})."
    ]
    if doubts is not None and uncertain(model.errors):
        ends, leads = doubts.mean_fitness, doubts.chance_commonest[result.distribution.argmax()]
        found[0] += (
            f" It is so in {chance(leads)} of the draws from the errors, and 95% of them put mean fitness between "
            f"{number(ends['low'])} and {number(ends['high'])}."
        )
        if doubts.leans_high:
            found[0] += f" {LEAN}"
        for name in list(doubts.variance_shares)[:1]:
            found[0] += f" To narrow that, measure {measurement(model, name)} again."
    if result.filter.to_dict().keys() - {"slow_below"}:
        found.append(
            f"The filter keeps {count(result.forests or 0)} of {count(result.total_forests or 0)} forests, which "
            f"changes a frequency by up to {number(result.truncation_errors['distribution'], digits=2)} of its size."
        )
    if changes := _relative(result):
        name = max(changes, key=lambda each: abs(changes[each]))
        found.append(
            f"{f'There, for its size, {name} is the parameter that matters most. ' * (len(changes) > 1)}Raising {name} "
            f"by 1% {'raises' if changes[name] > 0 else 'lowers'} mean fitness by "
            f"{number(abs(changes[name]) / 100, digits=2)}."
        )
    return found


def absent_genotypes(model: Model) -> list[str]:
    """The import says which it leaves out, but it is the report that gets passed on."""
    n, edges = len(model.traits), model.edges
    reading = read_labels(model.traits, trusting=True) if n <= MAX_TRAITS else None
    if isinstance(edges, LandscapeEdges):
        genotypes = edges.genotypes
    elif reading is not None and mutation_counts(model.traits, model.graph) is not None and not reading.bare_names:
        genotypes = reading.genotypes
    else:
        return []
    named = join_names(reading.absent(), 6) if reading is not None and reading.genotypes.n == n else ""
    text = (
        f"The model has {count(n)} of the {count(genotypes.combinations)} combinations of its alleles. The others"
        f"{f' ({named})' * bool(named)} cannot arise in it, however fit they may be."
    )
    return [text] * (n < genotypes.combinations)


def _relative(result: Result) -> dict[str, float]:
    """θ ∂λ/∂θ."""
    changes = {name: value * result.response_parameter[name] for name, value in free_parameters(result.model).items()}
    return {name: change for name, change in changes.items() if change and math.isfinite(change)}


def trait_rows(result: Result, most: int = MAX_TRAITS) -> list[list[str]]:
    """The most frequent first."""
    growth = result.model.growth_rates()
    order = np.argsort(-result.log10["distribution"], kind="stable")[:most].tolist()
    # Growth rates that differ only in later digits are what sets the frequencies apart.
    top = set(growth[order[:_MOST_TOLD_APART]].tolist())
    digits = next((k for k in range(4, 8) if len({number(own, digits=k) for own in top}) >= 0.9 * len(top)), 8)
    names = ("distribution", "response_growth", "reproductive_value")
    return [
        [result.traits[trait], number(growth[trait], digits=digits), *(shown(result, name, trait) for name in names)]
        for trait in order
    ]


def ranked(result: Result) -> dict[str, list[list[str]]]:
    """For each kind: a name, its value, the response, and their product (for an entry, over mean fitness), by size."""
    model, names, graph = result.model, result.traits, result.model.graph

    def rows(name: Callable[[int], str], values: Doubles, responses: Doubles, unit: float = 1) -> list[list[str]]:
        with np.errstate(all="ignore"):
            order = np.argsort(-np.abs(np.nan_to_num(values * responses)), kind="stable")[:_MOST_RANKED].tolist()
            return [[name(k), *map(number, (values[k], responses[k], values[k] * responses[k] / unit))] for k in order]

    def edge(sources: Index, targets: Index) -> Callable[[int], str]:
        return lambda k: f"{names[sources[k]]} → {names[targets[k]]}"

    free = free_parameters(model)
    by_parameter = np.array([result.response_parameter[name] for name in free])
    found = {"Parameter": rows(list(free).__getitem__, np.array(list(free.values())), by_parameter)}
    if model.time == "discrete":
        own = result.entries
        with np.errstate(all="ignore"):
            entries = own.elasticities * result.mean_fitness / own.values
        return found | {
            "Entry of the step": rows(edge(own.sources, own.targets), entries, own.values, result.mean_fitness)
        }
    edges = result.largest_mutations(10_000)
    ends = edge(graph.sources[edges], graph.targets[edges])
    return found | {
        "Growth of": rows(names.__getitem__, model.growth_rates(), result.response_growth),
        "Mutation": rows(ends, model.mutation_rates()[edges], result.mutation_values(edges)[0]),
    }
