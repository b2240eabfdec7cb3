"""Ask where the heads or the contents say that a table's values are no growth rates.

Each rule gives its doubt and a remedy as one text, or None.
"""

import re
from collections.abc import Sequence

import numpy as np

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.options import Option
from loopforest.importers.columns.contents import Contents
from loopforest.importers.tables.words import all_words

# Such a head has been turned into a rate already, as in "OD slope" and "1/doubling time".
_DERIVED = re.compile(r"(?i)(?<![a-z])(rate|slope|fitness|log|ln|inverse|per)(?![a-z])|1 ?/|/ ?(h|min|d)|-1|⁻¹")
_TIME_UNIT = re.compile(r"(?i)[(\[] ?(h|hrs?|hours?|mins?|minutes?) ?[)\]]$")
_TIME_CELL = re.compile(r"(?i)(h|hrs?|hours?|mins?|minutes?)( ?(/|per) ?(doubling|generation|division))?")
_TIME_POINT = re.compile(r"(?i)(t|time|od|day)?[ _=]*(\d+(?:[.,]\d+)?)[ _]*(h|hrs?|min|d)?")
_MIN_READS = 5000


def check_are_growth_rates(contents: Contents, values: Sequence[int]) -> None:
    """Raise the question of the first rule that doubts these columns of values."""
    table = contents.table
    names = [table.names[column] for column in values]
    for rule in (_birth_and_death, _lag_times, _doubling_times, _costs, _resistances, _curves, _densities, _counts):
        if doubt := rule(contents, values):
            subject = f"column {names[0]} seems" if len(names) == 1 else f"the columns {join_names(names, 6)} seem"
            confirm = Option("value_column", names[0]) if len(names) == 1 else Option("value_column")
            raise ModelError(
                f"{table.place}: {subject} to hold {doubt} To take the numbers for growth rates as they stand, "
                f"name them with {confirm}."
            )


def _heads(contents: Contents, values: Sequence[int]) -> list[str]:
    return [contents.table.heads[column] for column in values]


def _says(head: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", " ".join(all_words(head))))


def _all_measure(contents: Contents, values: Sequence[int], pattern: str) -> bool:
    return all(_says(head, pattern) and not _DERIVED.search(head) for head in _heads(contents, values))


def _transform(formula: str) -> Option:
    # In double quotes, it can be typed in any shell and in Python.
    return Option("transform", placeholder=f'"{formula}"')


def _birth_and_death(contents: Contents, values: Sequence[int]) -> str | None:
    heads = _heads(contents, values)
    births = any(_says(head, "births?|division|fecundity") for head in heads)
    if births and len(heads) > 1 and any(_says(head, "deaths?|mortality") for head in heads):
        return "births and deaths, not conditions. Add a column headed growth rate, with birth less death."
    return None


def _lag_times(contents: Contents, values: Sequence[int]) -> str | None:
    if _all_measure(contents, values, "lag"):
        return "lag times, which do not say how fast a genotype grows. Add a column headed growth rate."
    return None


def _unit_column_says_time(contents: Contents, values: Sequence[int]) -> bool:
    """Whether a column of units follows the values, and gives each as a time."""
    table, following = contents.table, max(values) + 1
    if following == table.width or not _says(table.heads[following], "units?"):
        return False
    return all(map(_TIME_CELL.fullmatch, table.sample(following)))


def _doubling_times(contents: Contents, values: Sequence[int]) -> str | None:
    timed = all(_TIME_UNIT.search(head) and not _DERIVED.search(head) for head in _heads(contents, values))
    named = _all_measure(contents, values, "(doubling|generation|division|gen) ?times?|doubling|t gen|td")
    if timed or named or _unit_column_says_time(contents, values):
        return (
            "times, by which the slowest genotype would win. "
            f"For doubling or generation times, pass {_transform('log(2)/value')}."
        )
    return None


def _costs(contents: Contents, values: Sequence[int]) -> str | None:
    heads = _heads(contents, values)
    if not all(_says(head, "costs?|burden|defect") for head in heads):
        return None
    in_percent = "%" in heads[0] or max(map(contents.largest, values)) > 2
    remedy = _transform("1-value/100" if in_percent else "1-value")
    return f"costs, by which the least fit genotype would win. For growth relative to the wild type's, pass {remedy}."


def _resistances(contents: Contents, values: Sequence[int]) -> str | None:
    # 0.5 x MIC is a dose under which growth was measured.
    doses = any(_says(head, r"(\d+|x|sub|half) mic|xmic|mic (x )?\d") for head in _heads(contents, values))
    if not doses and _all_measure(contents, values, "mics?|[ie]c (50|90)"):
        return (
            "inhibitory concentrations, which are no growth rates. "
            f"To let growth rise with their logarithm, pass {_transform('log(value)')}."
        )
    return None


def _curves(contents: Contents, values: Sequence[int]) -> str | None:
    points = [point for head in _heads(contents, values) if (point := _TIME_POINT.fullmatch(head))]
    if len(points) < max(3, len(values)):
        return None
    steps = np.diff([float(point[2].replace(",", ".")) for point in points])
    # Doses of a nutrient also raise growth, but seldom come in even steps.
    are_times = all(point[1] or point[3] for point in points) or np.allclose(steps, steps[0], rtol=0.1)
    if are_times and steps.min() > 0 and contents.rise_from_one_start(values):
        return "growth curves, as every genotype rises with time. Fit a rate to each curve, and import those."
    return None


def _densities(contents: Contents, values: Sequence[int]) -> str | None:
    if _all_measure(contents, values, "od|optical density|absorbance"):
        return (
            "optical densities, which are no growth rates. If all cultures grew exponentially from one density for "
            f"one unit of time, pass {_transform('log(value)')}."
        )
    return None


def _counts(contents: Contents, values: Sequence[int]) -> str | None:
    if not all(map(contents.is_whole, values)) or any(map(_DERIVED.search, _heads(contents, values))):
        return None
    named = any(_says(head, "input|cfu|colonies") for head in _heads(contents, values))
    numbers = contents.complete_rows(values)
    large = len(values) > 1 and numbers.size > 0 and numbers.max() >= max(_MIN_READS, 10 * numbers.min())
    if named or large:
        return "counts. Add a column headed fitness, with the logarithm of each count after selection over that before."
    return None
