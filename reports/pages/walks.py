"""Where a finite population ends up on a landscape, beside the steady state of an unlimited one."""

import math

import numpy as np

from loopforest.engine.errors import LoopforestError, counted
from loopforest.queries.analyses.result import Result
from loopforest.queries.walks.result import Walk
from loopforest.queries.walks.walk import walk
from loopforest.reports.figures.plots.landscapes import growth_label
from loopforest.reports.figures.plots.plot import plot
from loopforest.reports.pages.comparisons import has_errors
from loopforest.reports.pages.findings import MAX_IN_A_PICTURE, fittest_but_rarer, leaders
from loopforest.reports.pages.markup import Section, Table, capitalized, exhibit, listed, number, share
from loopforest.reports.pages.repeating import command
from loopforest.reports.pages.subject import Subject

_MAX_ENDS = 8
_ASSUMPTION = "This assumes that mutants are rare, so that they fix one at a time, and that only fitter ones fix"


def walk_sections(subject: Subject, result: Result) -> list[Section]:
    """Follow the walks from the start. The user did not ask for them, so a failure is no error."""
    model, start = subject.model, subject.start
    if len(leaders(model.growth_rates())) == len(model.traits):
        return []
    try:
        walks = walk(model, start, top=1)
    except LoopforestError:
        return []
    title = f"Where a finite population ends up{subject.circumstances()}"
    commands = [command("walk", *subject.flags(), f"--start={start}")]
    caveat = " It takes the measurements as exact; their errors could change the outcome." if has_errors(model) else ""
    if walks.mean_steps == 0:
        return [Section(title, findings=[_staying_text(subject, result, start) + caveat], commands=commands)]

    pictures = []
    if len(model.traits) <= MAX_IN_A_PICTURE:
        pictures.append(exhibit(plot(walks), f"The walks from {start}. The wider an arrow, the more walks take it."))
    return [
        Section(
            title,
            findings=[_ending_text(subject, result, walks, start) + caveat],
            text=f"{_path_text(walks, start)} To start from another genotype, name it with --anchor.",
            pictures=pictures,
            tables=[_end_table(result, walks)],
            cautions=walks.notices,
            commands=commands,
        )
    ]


def _staying_text(subject: Subject, result: Result, start: str) -> str:
    text = subject.sentence(
        f"a finite population that starts as {start} stays there, because no single mutation makes it fitter."
    )
    rivals = [result.traits[trait] for trait in (*leaders(result.distribution), *fittest_but_rarer(result))]
    if others := [name for name in rivals if name != start]:
        text += f" So it does not reach {listed(others, 4)}."
    return f"{text} {_ASSUMPTION}."


def _ending_text(subject: Subject, result: Result, walks: Walk, start: str) -> str:
    commonest = leaders(result.distribution)
    likeliest = leaders(walks.ends)
    names = listed((result.traits[end] for end in likeliest), 4)
    agrees = set(likeliest) <= set(commonest)
    place = f"{names} as well" if agrees else names
    if np.count_nonzero(np.isfinite(walks.log10["ends"])) == 1:
        ending = f"always ends up at {place}"
    else:
        each = " each" if len(likeliest) > 1 else ""
        largest = min(walks.ends.max(), math.nextafter(1, 0))
        ending = f"most often ends up at {place} (a chance of {share(largest)}{each})"
    text = subject.sentence(f"a finite population that starts as {start} {ending}.")
    text += _runner_up_text(walks, likeliest) if agrees else f" {_missed_text(result, walks, commonest)}"
    return f'{text} {_ASSUMPTION}, with chances in proportion to their gain (the rule "proportional" of walk).'


def _runner_up_text(walks: Walk, likeliest: list[int]) -> str:
    others = walks.ends.copy()
    others[likeliest] = 0
    if others.sum() < 0.01:
        return ""
    end = int(others.argmax())
    if np.count_nonzero(others) == 1:
        return f" Otherwise it stops at {walks.traits[end]}."
    return f" The next likeliest end is {walks.traits[end]} ({share(others[end])})."


def _missed_text(result: Result, walks: Walk, commonest: list[int]) -> str:
    """Say how the steady state's commonest genotypes fare. Where mutation is strong, they need not be peaks."""
    goal = f"the steady state's commonest genotype, {result.traits[commonest[0]]}"
    if len(commonest) > 1:
        goal = f"any of the steady state's {len(commonest):,} commonest genotypes"
    if not np.isfinite(walks.log10["ends"][commonest]).any():
        return f"It never ends at {goal}."
    comma = "," if len(commonest) == 1 else ""
    return f"Its chance of ending at {goal}{comma} is {share(float(walks.ends[commonest].sum()))}."


def _path_text(walks: Walk, start: str) -> str:
    assert walks.mean_steps is not None
    ends = int(np.isfinite(walks.log10["ends"]).sum())
    text = (
        f"From {start} the population can reach {counted(ends, 'peak')}. "
        f"The mean number of mutations that fix on the way is {number(walks.mean_steps, digits=3)}."
    )
    if walks.pathways:
        likeliest = walks.pathways[0]
        which = "the likeliest path" if walks.pathways_proven else "the likeliest path that was found"
        text += f" {capitalized(which)} is {' → '.join(likeliest.path)} ({share(likeliest.chance)})."
    return text


def _end_table(result: Result, walks: Walk) -> Table:
    """List the likeliest ends, and the steady state's commonest genotype if a walk can end there."""
    log_ends = walks.log10["ends"]
    ranked = np.argsort(-log_ends, kind="stable")[:_MAX_ENDS].tolist()
    ends = [end for end in dict.fromkeys([*ranked, int(result.distribution.argmax())]) if np.isfinite(log_ends[end])]
    growth = result.model.growth_rates()
    rows = [[result.traits[end], number(growth[end]), share(walks.ends[end])] for end in ends]
    unlisted = int(np.isfinite(log_ends).sum()) - len(ends)
    note = f"The table leaves out {counted(unlisted, 'peak')}." if unlisted else ""
    growth_heading = capitalized(growth_label(result.model))
    return Table(["Peak", growth_heading, "Chance of ending there"], rows, note=note)
