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
from loopforest.queries.analyses.result import Result
from loopforest.queries.uncertainty.draws import describe_measurement, drawable_errors
from loopforest.queries.uncertainty.leaning import LEANS_HIGH_SENTENCE
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.draw import percent
from loopforest.reports.figures.layout import mutation_counts
from loopforest.reports.pages.markup import chance, count, number

_MAX_RANKED = 6
_MAX_TOLD_APART = 16
_MAX_EDGES_TO_RANK = 10_000


def _value_text(result: Result, quantity: str, trait: int) -> str:
    return number(getattr(result, quantity)[trait], result.log10[quantity][trait])


def rarest(result: Result) -> int:
    """Give the rarest of the traits that do not die out."""
    log_frequencies = result.log10["distribution"]
    return int(np.where(np.isfinite(log_frequencies), log_frequencies, np.inf).argmin())


def free_parameters(model: Model) -> dict[str, float]:
    """Give the parameters, without those that are just a trait's growth rate, which the traits' tables show."""
    growth_texts = set(model.growth.texts)
    return {name: value for name, value in model.parameters.items() if name not in growth_texts}


def _commonest_text(result: Result) -> str:
    """Name the commonest trait, or those that tie for that, with its share."""
    frequencies = result.distribution
    highest = float(frequencies.max())
    tied = [
        trait
        for trait, frequency in zip(result.traits, frequencies, strict=True)
        if math.isclose(frequency, highest, rel_tol=1e-9)
    ]
    nearly_all = 0.999 < highest < 1 or (highest == 1 and np.count_nonzero(frequencies) > 1)
    share = "over 99.9%" if nearly_all else percent(highest)
    if len(tied) > 1:
        share += " each"
    return f"{join_names(tied, 4)} ({share})"


def findings(result: Result, uncertainty: Uncertainty | None, *, name_parameters: bool) -> list[str]:
    """Put a steady state into words. Where other findings vary the parameters, these should `name_parameters`."""
    paragraphs = [_steady_state_text(result, name_parameters)]
    if uncertainty is not None and drawable_errors(result.model.errors):
        paragraphs[0] += f" {_uncertainty_text(result, uncertainty)}"
    if result.filter.to_dict().keys() - {"slow_below"}:
        paragraphs.append(
            f"The filter keeps {count(result.forests or 0)} of {count(result.total_forests or 0)} forests, which "
            f"changes a frequency by up to {number(result.truncation_errors['distribution'], digits=2)} of its size."
        )
    if responses := _relative_responses(result):
        paragraphs.append(_strongest_response_text(responses))
    return paragraphs


def _steady_state_text(result: Result, name_parameters: bool) -> str:
    model = result.model
    circumstances = []
    if model.current_condition:
        circumstances.append(f"under {model.current_condition}")
    values = join_names((f"{name} = {number(value)}" for name, value in free_parameters(model).items()), 6)
    if name_parameters and values:
        circumstances.append(f"at {values}")
    opening = f"{' and '.join(circumstances)}, the" if circumstances else "the"
    measure = "a factor per step" if model.time == "discrete" else "a mean fitness"
    return (
        f"{opening[0].upper()}{opening[1:]} population settles at {measure} of {number(result.mean_fitness)}, "
        f"and its commonest trait is {_commonest_text(result)}."
    )


def _uncertainty_text(result: Result, uncertainty: Uncertainty) -> str:
    interval = uncertainty.mean_fitness
    chance_commonest = uncertainty.chance_commonest[result.distribution.argmax()]
    text = (
        f"It is so in {chance(chance_commonest)} of the draws from the errors, and 95% of them put mean fitness "
        f"between {number(interval['low'])} and {number(interval['high'])}."
    )
    if uncertainty.leans_high:
        text += f" {LEANS_HIGH_SENTENCE}"
    if uncertainty.variance_shares:
        largest_source = next(iter(uncertainty.variance_shares))
        text += f" To narrow that, measure {describe_measurement(result.model, largest_source)} again."
    return text


def _strongest_response_text(responses: dict[str, float]) -> str:
    name = max(responses, key=lambda parameter: abs(responses[parameter]))
    verb = "raises" if responses[name] > 0 else "lowers"
    text = f"Raising {name} by 1% {verb} mean fitness by {number(abs(responses[name]) / 100, digits=2)}."
    if len(responses) > 1:
        return f"There, for its size, {name} is the parameter that matters most. {text}"
    return text


def absent_genotypes(model: Model) -> list[str]:
    """Warn of genotypes that the model lacks. The import does so too, but it is the report that gets passed on."""
    n = len(model.traits)
    reading = read_labels(model.traits, trusting=True) if n <= MAX_TRAITS else None
    if isinstance(model.edges, LandscapeEdges):
        genotypes = model.edges.genotypes
    elif reading is not None and mutation_counts(model.traits, model.graph) is not None and not reading.bare_names:
        genotypes = reading.genotypes
    else:
        return []
    if n >= genotypes.combinations:
        return []
    names = join_names(reading.absent(), 6) if reading is not None and reading.genotypes.n == n else ""
    others = f"The others ({names})" if names else "The others"
    return [
        f"The model has {count(n)} of the {count(genotypes.combinations)} combinations of its alleles. "
        f"{others} cannot arise in it, however fit they may be."
    ]


def _relative_responses(result: Result) -> dict[str, float]:
    """Give θ ∂λ/∂θ for each parameter θ that changes mean fitness λ."""
    changes = {name: value * result.response_parameter[name] for name, value in free_parameters(result.model).items()}
    return {name: change for name, change in changes.items() if change and math.isfinite(change)}


def trait_rows(result: Result, most: int = MAX_TRAITS) -> list[list[str]]:
    """Make the rows of the table of traits, the most frequent first."""
    growth = result.model.growth_rates()
    order = np.argsort(-result.log10["distribution"], kind="stable")[:most].tolist()
    digits = _digits_for_growth(set(growth[order[:_MAX_TOLD_APART]].tolist()))
    quantities = ("distribution", "response_growth", "reproductive_value")
    rows = []
    for trait in order:
        values = [_value_text(result, quantity, trait) for quantity in quantities]
        rows.append([result.traits[trait], number(growth[trait], digits=digits), *values])
    return rows


def _digits_for_growth(rates: set[float]) -> int:
    """Take enough digits to tell nine rates in ten apart, since later digits may be what sets the frequencies apart."""
    for digits in range(4, 8):
        if len({number(rate, digits=digits) for rate in rates}) >= 0.9 * len(rates):
            return digits
    return 8


def ranked_responses(result: Result) -> dict[str, list[list[str]]]:
    """Make a table for the parameters, and tables for the rates or, in discrete time, for the entries of the step."""
    model = result.model
    traits = result.traits

    def edge_names(sources: Index, targets: Index) -> Callable[[int], str]:
        return lambda edge: f"{traits[sources[edge]]} → {traits[targets[edge]]}"

    parameters = free_parameters(model)
    responses = np.array([result.response_parameter[name] for name in parameters])
    tables = {"Parameter": _ranked_rows(list(parameters).__getitem__, np.array(list(parameters.values())), responses)}
    if model.time == "discrete":
        entries = result.entries
        # The entries hold responses as their `values`, so their sizes are recovered from the elasticities.
        with np.errstate(all="ignore"):
            sizes = entries.elasticities * result.mean_fitness / entries.values
        name_of = edge_names(entries.sources, entries.targets)
        tables["Entry of the step"] = _ranked_rows(name_of, sizes, entries.values, unit=result.mean_fitness)
    else:
        edges, responses, _ = result.largest_mutations(_MAX_EDGES_TO_RANK)
        name_of = edge_names(edges.sources, edges.targets)
        tables["Growth of"] = _ranked_rows(traits.__getitem__, model.growth_rates(), result.response_growth)
        tables["Mutation"] = _ranked_rows(name_of, edges.rates, responses)
    return tables


def _ranked_rows(
    name_of: Callable[[int], str], values: Doubles, responses: Doubles, unit: float = 1
) -> list[list[str]]:
    """Make rows of a name, its value, the response, and their product over `unit`. The largest products come first."""
    with np.errstate(all="ignore"):
        products = values * responses
        order = np.argsort(-np.abs(np.nan_to_num(products)), kind="stable")[:_MAX_RANKED].tolist()
        return [[name_of(k), number(values[k]), number(responses[k]), number(products[k] / unit)] for k in order]
