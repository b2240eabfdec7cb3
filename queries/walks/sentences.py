"""The answer of `walk` in words, and its notices."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from loopforest.engine.errors import counted, join_names
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.numbers.wide import Wide
from loopforest.engine.options import Call, Option
from loopforest.engine.walks.outcome import WalkOutcome
from loopforest.engine.walks.uphill_chain import UphillChain
from loopforest.queries.walks.request import WalkRequest

_MAX_NAMED = 4
# With this many new mutants a generation, one often arises before the last is fixed or lost.
_MAX_MUTANTS_PER_GENERATION = 0.1
# Three digits would show a larger chance as 1.
_NEARLY_CERTAIN = 0.9995
# Doubles are trusted to say which growth rate is the largest if it leads by this share.
_CLEAR_LEAD = 1e-12


def summary(request: WalkRequest, outcome: WalkOutcome) -> str:
    """Say where the walks end, and how soon."""
    origin = _origin(request)
    if _all_start_at_ends(request, outcome):
        where = "at a target, or where it has no step to take" if request.targets else "at a peak"
        if not request.targets and request.rule == "neutral":
            where = "where no mutation leads away"
        return f"No walk {origin} takes a step, because each starts {where}."
    if request.targets:
        sentences = [_reaching_targets(request, outcome)]
    elif not outcome.ends.mantissas.any():
        sentences = [f"No walk {origin} ever ends."]
    else:
        sentences = _likeliest_ends(request, outcome)
    if outcome.mean_steps is not None:
        sentences.append(_means(outcome.mean_steps, outcome.mean_time))
    if request.steps is not None:
        sentences.append(f"Walks are stopped after at most {counted(request.steps, 'step')}.")
    return " ".join(sentences)


def stages_summary(request: WalkRequest, conditions: Sequence[str | None], ends: Wide, error: float) -> str:
    """Say where the walks are after the last of several conditions."""
    names = _condition_names(conditions)
    sequence = ", then ".join(names) if len(names) <= 2 * _MAX_NAMED else f"{len(names):,} conditions"
    sentence = f"After {sequence}, {_ending(request, ends, error, all_end=True)}."
    if request.steps is None:
        return sentence
    return f"{sentence} Each condition lasts for at most {counted(request.steps, 'step')}."


def _condition_names(conditions: Sequence[str | None]) -> list[str]:
    return [condition or "the model's own values" for condition in conditions]


def _origin(request: WalkRequest) -> str:
    starts = np.flatnonzero(request.start.mantissas)
    if len(starts) == 1:
        return f"from {request.model.traits[starts[0]]}"
    shares = request.start.doubles()
    if (shares == shares[0]).all():
        return "from a random trait"
    return "from this start"


def _all_start_at_ends(request: WalkRequest, outcome: WalkOutcome) -> bool:
    return bool(outcome.is_end[request.start.mantissas != 0].all())


def _reaching_targets(request: WalkRequest, outcome: WalkOutcome) -> str:
    origin = _origin(request)
    names = request.names(request.targets)
    goal = " or ".join(names) if len(names) <= _MAX_NAMED else f"one of the {len(names):,} targets"
    at_targets = outcome.ends[list(request.targets)]
    reached_count = np.count_nonzero(at_targets.mantissas)
    if reached_count == 0:
        return f"No walk {origin} reaches {goal}."
    all_end = not outcome.never.mantissas.any()
    if all_end and reached_count == np.count_nonzero(outcome.ends.mantissas):
        sentence = f"Every walk {origin} reaches {goal}."
    else:
        sentence = f"A walk {origin} reaches {goal} with a chance of {_chance(Wide.of_ball(at_targets.total()))}."
    if reached_count == 1 and len(names) == 1:
        return sentence
    leaders = _leaders(at_targets, outcome.relative_error)
    if reached_count == 1:
        return f"{sentence} If it reaches one of them, the first is always {names[leaders[0]]}."
    first = _with_chance([names[leader] for leader in leaders], at_targets[leaders[:1]])
    return f"{sentence} The likeliest to be reached first is {first}."


def _likeliest_ends(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    ending = _ending(request, outcome.ends, outcome.relative_error, all_end=not outcome.never.mantissas.any())
    sentences = [f"{ending[0].upper()}{ending[1:]}."]
    fittest = _fittest(request)
    if fittest is None:
        return sentences
    name = request.model.traits[fittest]
    if _leaders(outcome.ends, outcome.relative_error) == [fittest]:
        sentences.append("That is the fittest trait.")
    elif outcome.ends.mantissas[fittest] == 0:
        sentences.append(f"None ends at the fittest trait, {name}.")
    else:
        sentences.append(f"The fittest trait, {name}, has a chance of {_chance(outcome.ends[[fittest]])}.")
    return sentences


def _ending(request: WalkRequest, ends: Wide, error: float, *, all_end: bool) -> str:
    """Make the clause that names the likeliest end."""
    origin = _origin(request)
    leaders = _leaders(ends, error)
    names = request.names(leaders)
    if all_end and np.count_nonzero(ends.mantissas) == 1:
        return f"every walk {origin} ends at {names[0]}"
    likeliest = _with_chance(names, ends[leaders[:1]])
    if all_end:
        return f"a walk {origin} ends most often at {likeliest}"
    return f"not every walk {origin} ends, but the likeliest end is {likeliest}"


def _with_chance(names: Sequence[str], chance: Wide) -> str:
    if len(names) == 1:
        return f"{names[0]}, with a chance of {_chance(chance)}"
    listed = join_names(names, _MAX_NAMED) if len(names) > _MAX_NAMED else " or ".join(names)
    return f"{listed}, with a chance of {_chance(chance)} each"


def _leaders(chances: Wide, error: float) -> list[int]:
    """Find the largest chance, and those that the error does not tell from it."""
    logarithms = chances.log10()
    largest = logarithms.max()
    margin = (error + np.finfo(float).eps) * max(1.0, abs(largest))
    return list(np.flatnonzero(logarithms >= largest - margin).tolist())


def _fittest(request: WalkRequest) -> int | None:
    """Find the one trait that grows fastest, if there is one and the rule looks at growth."""
    if request.rule == "neutral":
        return None
    growth = request.model.growth_rates()
    leaders = np.flatnonzero(growth >= growth.max() - _CLEAR_LEAD * abs(growth.max()))
    return int(leaders[0]) if len(leaders) == 1 else None


def _means(steps: Wide, time: Wide | None) -> str:
    count = _size(steps)
    length = "1 step" if count == "1" else f"{count} steps"
    if time is not None:
        length += f" and a time of {_size(time)}"
    return f"On average a walk takes {length} to its end."


def _chance(chance: Wide) -> str:
    """Write a chance that is known to be below 1."""
    return "over 0.999" if chance.doubles()[0] >= _NEARLY_CERTAIN else _size(chance)


def _size(number: Wide) -> str:
    if number.count_out_of_range():
        return f"10^{number.log10()[0]:.1f}"
    return f"{number.doubles()[0]:.3g}"


def outcome_notices(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    """Say what a reader of the numbers could miss."""
    return [
        *_start_notices(request, outcome),
        *_unreached_notices(request, outcome),
        *_endless_notices(request, outcome),
        *outcome.notices,
        *_drift_plateau_notices(request, outcome),
        *_plentiful_mutant_notices(request),
    ]


def _start_notices(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    is_start = request.start.mantissas != 0
    # A start at every trait includes the ends as a matter of course.
    if is_start.all() and not outcome.is_end.all():
        return []
    names = request.names(np.flatnonzero(is_start & outcome.is_end).tolist())
    if not names:
        return []
    subject = f"The start {names[0]} is already an end"
    if len(names) > 1:
        subject = f"The starts {join_names(names, _MAX_NAMED)} are already ends"
    notice = f"{subject}, so a walk from there takes no step."
    if request.population is not None and not request.targets:
        notice += f" To see how drift leaves a peak, name a target with {Option('to', placeholder='TRAIT')}."
    return [notice]


def _unreached_notices(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    unreached = [target for target in request.targets if outcome.ends.mantissas[target] == 0]
    if not unreached:
        return []
    subject = "The target" if len(unreached) == 1 else "The targets"
    notice = f"{subject} {join_names(request.names(unreached), _MAX_NAMED)} cannot be reached from this start"
    if len(unreached) < len(request.targets):
        notice += " before another target"
    if request.rule not in (None, "neutral"):
        notice += f" by the uphill steps of the rule {request.rule}"
    return [f"{notice}."]


def _endless_notices(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    if not outcome.never.mantissas.any():
        return []
    subject = "The walks never end"
    if outcome.ends.mantissas.any():
        subject = f"Some walks never end (a chance of {_chance(outcome.never)})"
    names = join_names(request.names(np.flatnonzero(outcome.endless).tolist()), _MAX_NAMED)
    return [
        f"{subject}: they move for ever among {names}. So there is no mean time and no mean number of steps. "
        f"To end them there, name such a trait with {Option('to', placeholder='TRAIT')}."
    ]


def _drift_plateau_notices(request: WalkRequest, outcome: WalkOutcome) -> list[str]:
    if request.population is None or request.targets:
        return []
    is_level = UphillChain(request.model, "equal").has_equal_neighbour
    names = request.names(np.flatnonzero(is_level & (outcome.ends.mantissas > 0)).tolist())
    if not names:
        return []
    return [
        f"Some peaks have a neighbour of equal growth: {join_names(names, _MAX_NAMED)}. A walk ends at the first trait "
        "with no fitter neighbour, so each such trait of a plateau counts as a peak of its own. To let drift cross "
        f"a plateau, name a target with {Option('to', placeholder='TRAIT')}."
    ]


def _plentiful_mutant_notices(request: WalkRequest) -> list[str]:
    if request.population is None:
        return []
    model = request.model
    rates = model.outflows()
    if model.time == "discrete":
        factors = model.growth_rates()
        rates = np.divide(rates, factors, out=np.zeros(len(factors)), where=factors > 0)
    trait = int(rates.argmax())
    mutants = float(rates[trait]) * to_float(request.population * request.generation_time)
    if not mutants >= _MAX_MUTANTS_PER_GENERATION:
        return []
    return [
        f"Mutants are not rare: at {model.traits[trait]}, the population size times the total mutation rate is "
        f"{mutants:.3g} a generation. A walk assumes that this is far below 1, so that each mutant is fixed or lost "
        f"before the next arises. {Call('simulate')} may fit such a population better."
    ]


def stage_notices(on_plateaus: Sequence[str | None], *, has_moved: bool) -> list[str]:
    """Say under which conditions walks stop on a plateau, and whether they never leave the start."""
    notices = []
    if not has_moved:
        notices.append("The start is already an end under each of these conditions, so no walk takes a step.")
    if on_plateaus:
        names = join_names(dict.fromkeys(_condition_names(on_plateaus)))
        notices.append(
            f"Under {names}, some walks end at a trait that has a neighbour of equal growth. An uphill walk takes no "
            "step between equals, so it stops on a plateau, and each trait there counts as a peak of its own."
        )
    return notices


def accuracy_notices(numbers: Mapping[str, Wide], relative_error: float, tolerance: float) -> list[str]:
    """Warn of numbers outside the range of doubles, and of a tolerance that is not met."""
    notices = []
    counts = {name: values.count_out_of_range() for name, values in numbers.items()}
    total = sum(counts.values())
    if total:
        names = join_names(name for name, count in counts.items() if count)
        subject = f"1 value of {names} is" if total == 1 else f"{total:,} values of {names} are"
        notices.append(
            f"{subject} outside the range of doubles. Those below 2.2e-308 are given as 0, and those above 1.8e308 "
            "as null (in Python, inf); their size is under log10."
        )
    if relative_error > tolerance:
        digits = max(0, math.floor(-math.log10(min(relative_error, 1.0))))
        notices.append(f"The tolerance {tolerance:g} is not met: {digits} digits hold in the worst number.")
    return notices
