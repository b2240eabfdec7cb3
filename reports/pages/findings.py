"""The steady state of a population with mutations, and its responses, in words and in tables."""

import math
from collections.abc import Callable

import numpy as np

from loopforest.engine.errors import count_text, counted, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.landscapes.labels import read_labels
from loopforest.queries.analyses.result import Result
from loopforest.queries.uncertainty.draws import describe_measurement, drawable_errors
from loopforest.queries.uncertainty.leaning import LEANS_HIGH_SENTENCE
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.kinds import LANDSCAPE, LIFE_CYCLE, Kind, genotypes_of
from loopforest.reports.figures.plots import landscapes
from loopforest.reports.pages.markup import (
    Exhibit,
    Section,
    Table,
    capitalized,
    chance,
    exhibit,
    listed,
    number,
    share,
)
from loopforest.reports.pages.subject import Subject, free_parameters

# Past this number of traits, a whole landscape is too crowded to read.
MAX_IN_A_PICTURE = 64
_MAX_RANKED = 6
_MAX_TOLD_APART = 16
_MAX_EDGES_TO_RANK = 10_000
# A mutation load, or a parameter times its response, is a finding from this share of mean fitness on.
_WORTH_SAYING = 0.01
_DECLINE = "So the population shrinks, unless the growth rates are relative to some reference."


def value_text(result: Result, quantity: str, trait: int) -> str:
    return number(getattr(result, quantity)[trait], result.log10[quantity][trait])


def leaders(values: Doubles) -> list[int]:
    """Find the largest value, and those that tie with it."""
    return list(np.flatnonzero(np.isclose(values, values.max(), rtol=1e-9, atol=0)).tolist())


def commonest_text(traits: tuple[str, ...], frequencies: Doubles, kind: Kind) -> str:
    """Make the clause that names the commonest trait, or those that tie for that, with its share."""
    names = [traits[trait] for trait in leaders(frequencies)]
    highest = float(frequencies.max())
    if highest >= 1 and np.count_nonzero(frequencies) > 1:
        highest = math.nextafter(1, 0)
    if len(names) == 1:
        return f"{kind.is_commonest(names[0])} ({share(highest)})"
    return f"the commonest {kind.trait}s are {listed(names, 4)} ({share(highest)} each)"


def steady_state(subject: Subject, result: Result, uncertainty: Uncertainty | None) -> Section:
    model, kind = subject.model, subject.kind
    fitness = number(result.mean_fitness)
    if model.time == "discrete":
        fitness = f"a factor of {fitness} per step"
    commonest = commonest_text(result.traits, result.distribution, kind)
    sentences = [
        subject.sentence(f"an unlimited population reaches a steady state in which {commonest}."),
        f"Mean fitness is then {fitness}.",
        *([_DECLINE] if result.mean_fitness < -_WORTH_SAYING * _fitness_scale(result) else []),
        *_load_sentences(result, kind),
        *_outnumbered_sentences(result, kind),
        *uncertainty_sentences(result, uncertainty, kind),
    ]
    return Section(
        f"Steady state{subject.circumstances()}",
        findings=[" ".join(sentences), *filter_findings(result)],
        text=f"{size_text(subject)} Its steady state is the mutation–selection balance of a population with no drift "
        "and no limit to its size.",
        pictures=_views(result, kind),
        tables=[trait_table(result, kind)],
        cautions=absent_genotypes(model) if kind is LANDSCAPE else [],
    )


def size_text(subject: Subject) -> str:
    model, kind = subject.model, subject.kind
    text = f"The model has {counted(len(model.traits), kind.trait)}"
    # The edges of a life cycle lack its loops, so their number is not that of its transitions.
    if kind is not LIFE_CYCLE:
        text += f" and {counted(len(model.edges), kind.edge)}"
    if values := [f"{name} = {number(value)}" for name, value in free_parameters(model).items()]:
        text += f", with {listed(values, 8)}"
    return f"{text}."


def _fitness_scale(result: Result) -> float:
    """Give the size against which a change of mean fitness is large or small. Mean fitness itself may be near 0."""
    return max(abs(result.mean_fitness), float(np.ptp(result.model.growth_rates())))


def _load_sentences(result: Result, kind: Kind) -> list[str]:
    growth = result.model.growth_rates()
    load = growth.max() - result.mean_fitness
    fittest = leaders(growth)
    # A trait that dies out sets no standard, however fit it is.
    dies_out = not np.isfinite(result.log10["distribution"][fittest]).any()
    if dies_out or len(fittest) == len(growth) or load <= _WORTH_SAYING * _fitness_scale(result):
        return []
    names = listed((kind.named(result.traits[trait]) for trait in fittest), 3)
    return [f"That is {number(load, digits=2)} below the growth of the fittest, {names} (the mutation load)."]


def fittest_but_rarer(result: Result) -> list[int]:
    """Find the traits that grow fastest, and still are not the commonest. The commonest of them comes first."""
    fittest = leaders(result.model.growth_rates())
    if len(fittest) == len(result.traits):
        return []
    rarer = set(fittest) - set(leaders(result.distribution))
    return sorted(rarer, key=lambda trait: (-result.log10["distribution"][trait], trait))


def _outnumbered_sentences(result: Result, kind: Kind) -> list[str]:
    rarer = fittest_but_rarer(result)
    if not rarer:
        return []
    name = kind.named(result.traits[rarer[0]])
    fate = f"its frequency is only {value_text(result, 'distribution', rarer[0])}"
    if result.log10["distribution"][rarer[0]] == -math.inf:
        fate = "it dies out"
    return [f"No {kind.trait} grows faster than {name}, and yet {fate}."]


def uncertainty_sentences(result: Result, uncertainty: Uncertainty | None, kind: Kind) -> list[str]:
    if uncertainty is None or not drawable_errors(result.model.errors):
        return []
    interval = uncertainty.mean_fitness
    commonest = int(result.distribution.argmax())
    sentences = [
        f"When the measurements are redrawn within their errors, {kind.named(result.traits[commonest])} is the "
        f"commonest in {chance(uncertainty.chance_commonest[commonest])} of the draws."
    ]
    low, high = number(interval["low"]), number(interval["high"])
    if low == high:
        return sentences
    sentences.append(f"The 95% interval of {kind.fitness} is {low} to {high}.")
    if uncertainty.leans_high and kind.has_mutations:
        sentences.append(LEANS_HIGH_SENTENCE)
    if uncertainty.variance_shares:
        largest_source = next(iter(uncertainty.variance_shares))
        sentences.append(f"To narrow it, measure {describe_measurement(result.model, largest_source)} again.")
    return sentences


def filter_findings(result: Result) -> list[str]:
    if not result.filter.to_dict().keys() - {"slow_below"}:
        return []
    text = f"The filter keeps {count_text(result.forests or 0)} of {count_text(result.total_forests or 0)} forests"
    if error := result.truncation_errors["distribution"]:
        text += f". The largest relative error that this leaves in a frequency is {number(error, digits=2)}"
    return [f"{text}."]


def _views(result: Result, kind: Kind) -> list[Exhibit]:
    trait = kind.trait
    if len(result.traits) <= MAX_IN_A_PICTURE:
        key = f"Each line is a mutation. Triangles are peaks, with no fitter neighbour; the commonest {trait} is bold."
        return [exhibit(landscapes.landscape(result), key)]
    return [
        exhibit(landscapes.against_growth(result), f"How many {trait}s have each growth rate and frequency."),
        exhibit(landscapes.against_distance(result), f"Frequencies by distance from the commonest {trait}."),
        exhibit(landscapes.top_traits(result, 20), f"The commonest {trait}s, now and among the ancestors."),
        exhibit(landscapes.neighbourhood(result), f"The commonest {trait}, and its fittest neighbours."),
    ]


def absent_genotypes(model: Model) -> list[str]:
    """Warn of genotypes that a landscape lacks. The import does so too, but it is the report that gets passed on."""
    n = len(model.traits)
    genotypes = genotypes_of(model)
    if genotypes is None or n >= genotypes.combinations:
        return []
    reading = read_labels(model.traits, trusting=True) if n <= MAX_TRAITS else None
    names = "" if reading is None else join_names(reading.absent(), 6)
    absent = f" It lacks {names}." if names else ""
    return [
        f"The model has {count_text(n)} of the {count_text(genotypes.combinations)} combinations of its alleles."
        f"{absent} A genotype that is not in the model cannot arise, however fit it may be."
    ]


def commonest_first(result: Result, most: int) -> list[int]:
    return list(np.argsort(-result.log10["distribution"], kind="stable")[:most].tolist())


def trait_table(result: Result, kind: Kind, most: int = MAX_TRAITS) -> Table:
    growth = result.model.growth_rates()
    order = commonest_first(result, most)
    digits = _digits_for_growth(set(growth[order[:_MAX_TOLD_APART]].tolist()))
    quantities = ("distribution", "response_growth", "reproductive_value")
    rows = []
    for trait in order:
        values = [value_text(result, quantity, trait) for quantity in quantities]
        rows.append([result.traits[trait], number(growth[trait], digits=digits), *values])
    note = (
        f"The ancestral share is the part of the past that the ancestors of today's population spent as each "
        f"{kind.trait}. The reproductive value is an individual's contribution to the distant future, where the "
        "population's average is 1."
    )
    growth_label = capitalized(landscapes.growth_label(result.model))
    header = [capitalized(kind.trait), growth_label, "Frequency", "Ancestral share", "Reproductive value"]
    return Table(header, rows, note=note + cut_short_text(result, kind, len(rows)))


def cut_short_text(result: Result, kind: Kind, shown: int) -> str:
    """Add to a table's note that it does not list every trait."""
    total = len(result.traits)
    return f" The table has the {shown} commonest of {total:,} {kind.trait}s." if shown < total else ""


def _digits_for_growth(rates: set[float]) -> int:
    """Take enough digits to tell nine rates in ten apart, since later digits may be what sets the frequencies apart."""
    for digits in range(4, 8):
        if len({number(rate, digits=digits) for rate in rates}) >= 0.9 * len(rates):
            return digits
    return 8


def responses(subject: Subject, result: Result) -> Section:
    """Rank the parameters, and the rates or, in discrete time, the entries of the step."""
    model = result.model
    traits = result.traits

    def edge_names(sources: Index, targets: Index) -> Callable[[int], str]:
        return lambda edge: f"{traits[sources[edge]]} → {traits[targets[edge]]}"

    tables = parameter_tables(result)
    if model.time == "discrete":
        entries, _ = result.largest_entries(_MAX_RANKED)
        # The entries hold responses as their `values`, so their sizes are recovered from the elasticities.
        with np.errstate(all="ignore"):
            sizes = entries.elasticities * result.mean_fitness / entries.values
        name_of = edge_names(entries.sources, entries.targets)
        tables.append(_ranked_table("Parent → offspring", name_of, sizes, entries.values))
    else:
        edges, by_mutation, _ = result.largest_mutations(_MAX_EDGES_TO_RANK)
        tables.append(_ranked_table("Growth of", traits.__getitem__, model.growth_rates(), result.response_growth))
        tables.append(_ranked_table("Mutation", edge_names(edges.sources, edges.targets), edges.rates, by_mutation))
    return Section(
        f"What mean fitness responds to{subject.circumstances()}",
        findings=parameter_findings(subject, result),
        text="A response is the change in mean fitness per unit of change in a value. "
        "The rows are ranked by how much mean fitness would change if each value rose by 1% of its size.",
        tables=[table for table in tables if table.rows],
    )


def parameter_findings(subject: Subject, result: Result) -> list[str]:
    """Name the parameter that matters most, unless none matters."""
    parameters = free_parameters(result.model)
    # A negative value also rises, towards 0.
    changes = {name: abs(value) * result.response_parameter[name] for name, value in parameters.items()}
    changes = {name: change for name, change in changes.items() if math.isfinite(change)}
    name = max(changes, key=lambda parameter: abs(changes[parameter]), default=None)
    if name is None or abs(changes[name]) <= _WORTH_SAYING * _fitness_scale(result):
        return []
    verb = "raises" if changes[name] > 0 else "lowers"
    effect = f"{verb} {subject.kind.fitness} by {number(abs(changes[name]) / 100, digits=2)}"
    text = subject.sentence(f"a 1% rise in {name} {effect}.")
    if len(leaders(np.abs(list(changes.values())))) == 1 < len(changes):
        text += " No other parameter has as much effect."
    return [text]


def parameter_tables(result: Result) -> list[Table]:
    parameters = free_parameters(result.model)
    if not parameters:
        return []
    slopes = np.array([result.response_parameter[name] for name in parameters])
    return [_ranked_table("Parameter", list(parameters).__getitem__, np.array(list(parameters.values())), slopes)]


def _ranked_table(heading: str, name_of: Callable[[int], str], values: Doubles, slopes: Doubles) -> Table:
    with np.errstate(all="ignore"):
        effects = np.abs(values) * slopes / 100
    order = np.argsort(-np.abs(np.nan_to_num(effects)), kind="stable")[:_MAX_RANKED].tolist()
    rows = [[name_of(k), number(values[k]), number(slopes[k]), number(effects[k], digits=3)] for k in order]
    return Table([heading, "Value", "Response", "Effect of +1%"], rows)
