"""The sections on a life cycle and on a Markov chain, which have neither mutations nor fitness."""

import math
from collections.abc import Sequence

import numpy as np

from loopforest.engine.models.model import Model
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.queries.analyses.entries import Entries
from loopforest.queries.analyses.result import Result
from loopforest.queries.sums.steady_state import reducible_notices
from loopforest.queries.uncertainty.result import Uncertainty
from loopforest.reports.figures.kinds import CHAIN, LIFE_CYCLE, Kind
from loopforest.reports.figures.life_cycle import fits_a_drawing, transitions
from loopforest.reports.figures.plots.charts import dot_chart, finite
from loopforest.reports.figures.plots.matrices import matrix_figure
from loopforest.reports.pages import findings
from loopforest.reports.pages.markup import Exhibit, Section, Table, exhibit, listed, number, share
from loopforest.reports.pages.subject import Subject

_MAX_NAMED = 3
_MAX_RANKED = 16
# A growth factor this near to 1 is within the error of the result.
_STEADY = 1e-10


def change_text(factor: float) -> str:
    """Say what a factor per step does to a population, as in "declines by 5.5% per time step"."""
    if abs(factor - 1) <= _STEADY:
        return "neither grows nor declines"
    if factor >= 2 or factor <= 0.05:
        return f"is multiplied by {number(factor, digits=3)} per time step"
    verb = "grows" if factor > 1 else "declines"
    percent = 100 * abs(factor - 1)
    return f"{verb} by {number(percent, digits=2 if percent < 10 else 3)}% per time step"


def _name(result: Result, trait: int, kind: Kind) -> str:
    return kind.named(result.traits[trait])


def _names(result: Result, traits: Sequence[int] | Mask, kind: Kind) -> str:
    return listed(_name(result, trait, kind) for trait in np.arange(len(result.traits))[traits].tolist())


def _vanishing_and_founding(result: Result) -> tuple[Mask, Mask]:
    return result.log10["distribution"] == -math.inf, result.log10["reproductive_value"] != -math.inf


def reworded_notices(result: Result) -> list[str]:
    """Give the notices of `solve` that speak of mutation, and that these sections put in their own words."""
    return reducible_notices(result.traits, *_vanishing_and_founding(result))


def life_cycle_sections(subject: Subject, result: Result, uncertainty: Uncertainty | None) -> list[Section]:
    largest, total = result.largest_entries(_MAX_RANKED)
    elasticities = Section(
        f"Elasticities{subject.circumstances()}",
        findings=[
            subject.sentence(growth_text(result)),
            _elasticity_text(result, largest),
            *findings.parameter_findings(subject, result),
        ],
        text=findings.size_text(subject) if result.model.parameters else "",
        pictures=[_life_cycle_picture(result, largest)],
        tables=[_elasticity_table(result, largest, total), *findings.parameter_tables(result)],
        cautions=[
            "A time step is the interval that the matrix spans, such as a year between censuses. The projection "
            "assumes that the matrix stays the same, however large or small the population becomes."
        ],
    )
    sentences = [*_stage_sentences(result), *findings.uncertainty_sentences(result, uncertainty, LIFE_CYCLE)]
    stages = Section(
        f"Stable stage distribution and reproductive values{subject.circumstances()}",
        findings=[" ".join(sentences), *_lost_stage_findings(result), *findings.filter_findings(result)],
        tables=[stage_table(result)],
    )
    return [elasticities, stages]


def growth_text(result: Result) -> str:
    factor = result.mean_fitness
    text = f"the population {change_text(factor)} in the long run (growth factor λ = {number(factor)})."
    if 0.5 < factor < 2 and abs(factor - 1) > _STEADY:
        steps = math.log(2) / abs(math.log(factor))
        text += f" At that rate it {'doubles' if factor > 1 else 'halves'} every {number(steps, digits=3)} steps."
    return text


def _elasticity_text(result: Result, largest: Entries) -> str:
    def entry(rank: int) -> str:
        source, target = int(largest.sources[rank]), int(largest.targets[rank])
        goal = "itself" if source == target else _name(result, target, LIFE_CYCLE)
        return f"from {_name(result, source, LIFE_CYCLE)} to {goal}"

    elasticities = np.nan_to_num(largest.elasticities)
    top = number(elasticities[0], digits=2)
    tied = findings.leaders(elasticities)
    if len(tied) > 1:
        which = f"the transitions {listed(map(entry, tied))}"
        if len(tied) > _MAX_NAMED:
            at_least = "at least " if len(tied) == _MAX_RANKED else ""
            which = f"{at_least}{len(tied)} transitions, such as that {entry(0)}"
        return (
            f"Growth depends most, and equally, on {which}. "
            f"Each has an elasticity of {top}, so a 1% rise in one of them raises λ by {top}%."
        )
    text = (
        f"Growth depends most on the transition {entry(0)}. "
        f"Its elasticity is {top}, so a 1% rise in that entry of the matrix raises λ by {top}%."
    )
    ranks = range(1, min(_MAX_NAMED, int(np.count_nonzero(elasticities))))
    if others := [f"{entry(rank)} ({number(elasticities[rank], digits=2)})" for rank in ranks]:
        opening = "Next is the transition" if len(others) == 1 else "Next are the transitions"
        text += f" {opening} {listed(others)}."
    return text


def _entry_names(result: Result, entries: Entries) -> list[str]:
    pairs = zip(entries.sources.tolist(), entries.targets.tolist(), strict=True)
    return [f"{result.traits[source]} → {result.traits[target]}" for source, target in pairs]


def _elasticity_table(result: Result, largest: Entries, total: int) -> Table:
    sizes = transitions(result.model)
    rows = []
    for rank, name in enumerate(_entry_names(result, largest)):
        size = sizes[int(largest.sources[rank]), int(largest.targets[rank])]
        rows.append([name, number(size), number(largest.elasticities[rank]), number(largest.values[rank])])
    note = (
        "An elasticity is the relative change in λ per relative change in an entry of the matrix, and all of them add "
        "up to 1. A sensitivity is the change in λ per unit of change in the entry."
    )
    if total > len(rows):
        note += f" These are the largest {len(rows)} of {total:,}."
    return Table(["Transition", "Entry", "Elasticity", "Sensitivity"], rows, note=note)


def _life_cycle_picture(result: Result, largest: Entries) -> Exhibit:
    if not fits_a_drawing(result.model):
        chart = dot_chart(_entry_names(result, largest), {"": largest.elasticities}, "elasticity")
        return exhibit(chart, "The entries of the matrix with the largest elasticities.")
    caption = "The life cycle. The number on an arrow is what one individual adds to a stage in one time step."
    return exhibit(matrix_figure(result, LIFE_CYCLE), caption)


def _relative_values(result: Result) -> tuple[int, Doubles]:
    """Give the first stage that has a reproductive value, and the logarithms of all relative to it."""
    logarithms = result.log10["reproductive_value"]
    unit = int(np.isfinite(logarithms).argmax())
    return unit, logarithms - logarithms[unit]


def _power_text(logarithm: float, digits: int = 4) -> str:
    with np.errstate(over="ignore"):
        return number(float(np.power(10.0, logarithm)), logarithm, digits)


def _stage_sentences(result: Result) -> list[str]:
    sentences = [f"The stable stage distribution has {_shares_text(result, LIFE_CYCLE, 'of the individuals')}."]
    unit, logarithms = _relative_values(result)
    highest = int(np.nanargmax(logarithms))
    times = _power_text(logarithms[highest], digits=3)
    if times != "1":
        sentences.append(
            f"Reproductive value is highest in {_name(result, highest, LIFE_CYCLE)}, where one individual adds as much "
            f"to the future population as {times} in {_name(result, unit, LIFE_CYCLE)}."
        )
    return sentences


def _lost_stage_findings(result: Result) -> list[str]:
    vanishing, founding = _vanishing_and_founding(result)
    sentences = []
    if not founding.all():
        sentences.append(
            f"Individuals in {_names(result, ~founding, LIFE_CYCLE)} add nothing to long-run growth: their "
            "reproductive value is 0. These results hold only if the population starts with some in another stage."
        )
    if vanishing.any():
        sentences.append(f"The share of the population in {_names(result, vanishing, LIFE_CYCLE)} falls to 0.")
    return sentences


def stage_table(result: Result, most: int = MAX_TRAITS) -> Table:
    """List the stages in the order of the matrix, which is that of life."""
    unit, logarithms = _relative_values(result)
    rows = [
        [result.traits[stage], findings.value_text(result, "distribution", stage), _power_text(logarithms[stage])]
        for stage in sorted(findings.commonest_first(result, most))
    ]
    note = f"Reproductive values are relative to that of {_name(result, unit, LIFE_CYCLE)}."
    note += findings.cut_short_text(result, LIFE_CYCLE, len(rows))
    return Table(["Stage", "Stable share", "Reproductive value"], rows, note=note)


def chain_section(subject: Subject, result: Result, uncertainty: Uncertainty | None) -> Section:
    sentences = [subject.sentence(stationary_text(result)), *findings.uncertainty_sentences(result, uncertainty, CHAIN)]
    vanishing, _ = _vanishing_and_founding(result)
    if vanishing.any():
        sentences.append(f"Sooner or later it leaves {_names(result, vanishing, CHAIN)} for good.")
    return Section(
        f"Stationary distribution{subject.circumstances()}",
        findings=[" ".join(sentences), *_stay_findings(result), *findings.filter_findings(result)],
        text=f"{findings.size_text(subject)} Nothing grows or dies in it, so it is a Markov chain.",
        pictures=[_chain_picture(result)],
        tables=[state_table(result)],
    )


def _shares_text(result: Result, kind: Kind, whole: str) -> str:
    """List the largest shares of a `whole`, as in "90% of its time in A and 10% in B"."""
    frequencies = result.distribution
    tied = findings.leaders(frequencies)
    if len(tied) == len(frequencies) > 1:
        return f"{share(frequencies[0])} {whole} in each of the {len(tied):,} {kind.trait}s"
    if len(tied) > 1:
        return f"{share(frequencies[tied[0]])} {whole} in each of {_names(result, tied, kind)}"
    first, *others = (trait for trait in findings.commonest_first(result, _MAX_NAMED) if frequencies[trait] > 0)
    largest = min(frequencies[first], math.nextafter(1, 0)) if others else frequencies[first]
    parts = [f"{share(frequencies[trait])} in {_name(result, trait, kind)}" for trait in others]
    return listed([f"{share(largest)} {whole} in {_name(result, first, kind)}", *parts])


def stationary_text(result: Result) -> str:
    lasting = np.isfinite(result.log10["distribution"])
    if np.count_nonzero(lasting) == 1:
        return f"the system ends up in {_names(result, lasting, CHAIN)}, and stays there."
    return f"in the long run the system spends {_shares_text(result, CHAIN, 'of its time')}."


def _mean_stays(model: Model) -> Doubles:
    """In either kind of time, the mean stay is one over the rate or the chance of leaving."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / model.outflows()


def _time_unit(model: Model) -> str:
    return "steps" if model.time == "discrete" else "units of time"


def _stay_findings(result: Result) -> list[str]:
    state, *tied = findings.leaders(result.distribution)
    stay = _mean_stays(result.model)[state]
    if tied or math.isinf(stay):
        return []
    length = f"{number(stay, digits=3)} {_time_unit(result.model)}"
    return [f"A stay in {_name(result, state, CHAIN)} lasts {length} on average."]


def _chain_picture(result: Result) -> Exhibit:
    if fits_a_drawing(result.model):
        label = "its probability in one step" if result.model.time == "discrete" else "its rate"
        caption = f"The states, and each transition with {label}."
        return exhibit(matrix_figure(result, CHAIN), caption)
    order = findings.commonest_first(result, _MAX_RANKED)
    logarithms = finite(result.log10["distribution"][order])
    chart = dot_chart([result.traits[state] for state in order], {"": logarithms}, "share of the time", log=True)
    return exhibit(chart, "The commonest states.")


def state_table(result: Result, most: int = MAX_TRAITS) -> Table:
    stays = _mean_stays(result.model)
    rows = []
    for state in findings.commonest_first(result, most):
        stay = "for ever" if math.isinf(stays[state]) else number(stays[state])
        rows.append([result.traits[state], findings.value_text(result, "distribution", state), stay])
    unit = "steps" if result.model.time == "discrete" else "the unit of time that the rates have"
    note = f"Stays are in {unit}.{findings.cut_short_text(result, CHAIN, len(rows))}"
    return Table(["State", "Share of the time", "Mean stay"], rows, note=note)
