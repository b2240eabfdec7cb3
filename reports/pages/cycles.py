"""The section on a cycle of phases: growth in the long run, and when the takeover comes."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from loopforest.engine.errors import LoopforestError, counted
from loopforest.engine.models.model import Model
from loopforest.engine.numbers.precision import to_float
from loopforest.engine.time.takeovers import MAX_TAKEOVERS
from loopforest.queries.treatments.cycle import Cycle, log_growth_rate
from loopforest.queries.treatments.phases import Phase, total_duration
from loopforest.queries.treatments.simulate import TimeCourse, simulate
from loopforest.reports.figures.kinds import CHAIN, Kind
from loopforest.reports.figures.plots.plot import plot
from loopforest.reports.pages.comparisons import MAX_TRAITS_FOR_MANY_SOLVES, has_errors
from loopforest.reports.pages.findings import commonest_text, leaders
from loopforest.reports.pages.markup import Section, Table, capitalized, exhibit, listed, number
from loopforest.reports.pages.matrices import change_text
from loopforest.reports.pages.repeating import command
from loopforest.reports.pages.subject import Subject

_MAX_PHASES_NAMED = 4
# The numbers of cycles to simulate, until the population has settled. Large models stop at the second.
_HORIZONS = (8, 64, 512, 4096)
# It has settled once no frequency is further than this from that of the long run.
_SETTLED = 1e-3


class _Takeover(NamedTuple):
    """What became of one start, and how many cycles it takes to show that."""

    text: str
    cycles: int


def lowest_phase(result: Cycle) -> int | None:
    """Find the phase that would hold growth lowest by itself, among those with a steady state."""
    held = np.array([phase.mean_fitness for phase in result.phases])
    return None if np.isnan(held).all() else int(np.nanargmin(held))


def cycle_section(result: Cycle, phases: Sequence[Phase], subject: Subject) -> Section:
    model, kind, start = result.model, subject.kind, subject.start
    flags = [f"--phase={phase.text}" for phase in phases]
    commands = [command("cycle", *flags)]
    commonest = commonest_text(result.traits, result.distribution, kind)
    long_run = f"In the long run, {commonest} at the start of each cycle."
    if kind is CHAIN:
        return Section("The cycle", findings=[f"The cycle is {_phases_text(result)}. {long_run}"], commands=commands)

    pictures = [exhibit(plot(result), "Long-run growth under the cycle, and under each of its phases held for ever.")]
    if kind.has_mutations and (takeover := _takeover(result, phases, kind, start)):
        long_run += f" {takeover.text}"
        until = str(total_duration(phases) * takeover.cycles)
        commands.append(command("simulate", f"--start={start}", f"--until={until}", *flags))
        course = simulate(model, start, until=until, phases=_texts(phases))
        caption = (
            f"The first {counted(takeover.cycles, 'cycle')}, for a population that starts as {kind.named(start)} alone."
        )
        pictures.append(exhibit(plot(course), caption))
    cautions = list(result.notices)
    if has_errors(model):
        cautions.append("The numbers for the cycle take the measurements as exact, and so have no intervals.")
    return Section(
        "The cycle",
        findings=[_growth_text(result), long_run],
        pictures=pictures,
        tables=[_phase_table(result, kind)],
        cautions=cautions,
        commands=commands,
    )


def _texts(phases: Sequence[Phase]) -> list[str]:
    return [phase.text for phase in phases]


def _phases_text(result: Cycle) -> str:
    steps = [f"{phase.label} for {number(phase.duration)}" for phase in result.phases[:_MAX_PHASES_NAMED]]
    if len(result.phases) > _MAX_PHASES_NAMED:
        steps.append(counted(len(result.phases) - _MAX_PHASES_NAMED, "more phase"))
    return ", then ".join(steps)


def _rate_text(model: Model, rate: float) -> str:
    if model.time == "discrete":
        return change_text(math.exp(rate))
    return f"{'declines' if rate < 0 else 'grows'} at a rate of {number(abs(rate))}"


def _growth_text(result: Cycle) -> str:
    model = result.model
    text = (
        f"Under the cycle ({_phases_text(result)}), the population {_rate_text(model, result.growth_rate)} "
        "in the long run."
    )
    lowest = lowest_phase(result)
    if lowest is None or len({phase.label for phase in result.phases}) == 1:
        return text
    phase = result.phases[lowest]
    held_rate = log_growth_rate(model, phase.mean_fitness)
    if math.isclose(held_rate, result.growth_rate, rel_tol=1e-9):
        return f"{text} It does the same under {phase.label} alone."
    alone = f"under {phase.label} alone it {_rate_text(model, held_rate)}"
    if result.growth_rate > held_rate:
        return f"{text} One phase would hold growth lower than the cycle does: {alone}."
    if any(math.isnan(phase.mean_fitness) for phase in result.phases):
        return f"{text} {capitalized(alone)}."
    return f"{text} Any one of its phases, held for ever, would allow more growth: even {alone}."


def _phase_table(result: Cycle, kind: Kind) -> Table:
    header = ["Phase", "Duration", f"{capitalized(kind.fitness_label)} if held for ever"]
    rows = [[phase.label, number(phase.duration), number(phase.mean_fitness)] for phase in result.phases]
    if result.model.time == "discrete":
        return Table(header, rows)
    for row, phase in zip(rows, result.phases, strict=True):
        row.append("" if phase.response_duration is None else number(phase.response_duration))
    note = "The response is the change in the cycle's growth rate per unit of time added to the phase."
    return Table([*header, "Response to duration"], rows, note=note)


def _takeover(result: Cycle, phases: Sequence[Phase], kind: Kind, start: str) -> _Takeover | None:
    """Simulate ever more cycles, until the population is as in the long run. A failure leaves the sentence out."""
    winner, *tied = leaders(result.distribution)
    if tied:
        return None
    period = total_duration(phases)
    horizons = _HORIZONS if len(result.traits) <= MAX_TRAITS_FOR_MANY_SOLVES else _HORIZONS[:2]
    with suppress(LoopforestError):
        for cycles in horizons:
            course = simulate(result.model, start, times=[str(period * cycles)], phases=_texts(phases))
            has_settled = np.abs(course.distribution[-1] - result.distribution).max() < _SETTLED
            if has_settled:
                break
        return _describe_takeover(course, kind, (start, result.traits[winner]), to_float(period), cycles, has_settled)
    return None


def _describe_takeover(
    course: TimeCourse, kind: Kind, start_and_winner: tuple[str, str], period: float, cycles: int, has_settled: bool
) -> _Takeover | None:
    start, winner = start_and_winner
    changes = [takeover for takeover in course.takeovers if takeover.time > 0]
    opening = f"In an unlimited population that starts as {kind.named(start)} alone,"
    wins = [change.time for change in changes if change.trait == winner]
    in_last_cycle = [change.trait for change in changes if change.time > period * (cycles - 1)]
    is_complete = len(course.takeovers) < MAX_TAKEOVERS
    is_final = has_settled and is_complete and not in_last_cycle

    if winner == start and not changes:
        return _Takeover(f"{opening} no other {kind.trait} ever takes the lead.", 2) if has_settled else None
    if not wins:
        if not is_complete:
            return None
        return _Takeover(f"{opening} {kind.named(winner)} has not taken over after {cycles:,} cycles.", _HORIZONS[0])

    time = wins[-1] if is_final else wins[0]
    cycle = math.ceil(time / period)
    when = f"at time {number(time, digits=3)}, in cycle {cycle:,}"
    if is_final:
        text = f"{opening} {kind.named(winner)} takes over for good {when}."
    else:
        text = (
            f"{opening} {kind.named(winner)} {'first regains' if winner == start else 'first takes'} the lead {when}."
        )
    if has_settled and len(set(in_last_cycle)) > 1:
        rivals = listed(map(kind.named, dict.fromkeys(in_last_cycle)))
        text += f" In the end, {rivals} take turns in the lead within each cycle."
    return _Takeover(text, cycle + 2)
