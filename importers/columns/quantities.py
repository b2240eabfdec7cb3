"""Ask where the heads or the contents say that a table's values are no growth rates.

Each rule gives its doubt and a remedy as one text, or None.
"""

import re
from collections.abc import Container, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.options import Option
from loopforest.importers.columns.contents import Contents
from loopforest.importers.columns.vocabulary import is_bare, is_relative, names_growth, names_value
from loopforest.importers.scales import scale_in, transform_question
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import all_words, scale_notices, words

# Such a head has been turned into a rate already, as in "OD slope" and "1/doubling time".
_DERIVED = re.compile(r"(?i)(?<![a-z])(rate|slope|fitness|log|ln|inverse|per)(?![a-z])|1 ?/|/ ?(h|min|d)|-1|⁻¹")
_TIME_UNIT = re.compile(
    r"(?i)[(\[] ?(h|hrs?|hours?|mins?|minutes?)(?P<each> ?(/|per) ?(doubling|generation|division))? ?[)\]]$"
)
_TIME_POINT = re.compile(r"(?i)(t|time|od|day)?[ _=]*(\d+(?:[.,]\d+)?)[ _]*(h|hrs?|min|d)?")
_TIME_WORD = re.compile(r"(?i)(?<![a-z])(s|sec|second|min|minute|h|hr|hour|d|day|gen|generation)s?(?![a-z])")
_MIN_READS = 5000


class _Values(NamedTuple):
    """Columns of values, and for each the head or the text that says what it holds."""

    contents: Contents
    columns: Sequence[int]
    heads: list[str]


def check_are_growth_rates(contents: Contents, columns: Sequence[int]) -> None:
    """Raise the question of the first rule that doubts these columns of values."""
    table = contents.table
    names = [table.names[column] for column in columns]
    rules = (_birth_and_death, _lag_times, _doubling_times, _costs, _resistances, _curves, _densities, _counts)
    for heads, rule in product(_descriptions(contents, columns), rules):
        if doubt := rule(_Values(contents, columns, heads)):
            subject = f"column {names[0]} seems" if len(names) == 1 else f"the columns {join_names(names, 6)} seem"
            confirm = Option("value_column", names[0]) if len(names) == 1 else Option("value_column")
            raise ModelError(
                f"{table.place}: {subject} to hold {doubt} To take the numbers for growth rates as they stand, "
                f"name them with {confirm}."
            )


def _descriptions(contents: Contents, columns: Sequence[int]) -> Iterator[list[str]]:
    """Give the heads, the units that follow them, and for a bare "value" the titles and constant texts."""
    table = contents.table
    heads = [table.heads[column] for column in columns]
    yield heads
    if (units := _unit_column(table, columns)) is not None:
        yield [f"({unit})" for unit in sorted(set(table.sample(units)))]
    if len(heads) == 1 and is_bare(heads[0]):
        yield from ([text] for text in contents.constant_texts)
        yield from ([title] for title in _titles(contents) if not _says(title, "growth"))


def _unit_column(table: Table, columns: Sequence[int]) -> int | None:
    following = max(columns) + 1
    return following if following < table.width and _says(table.heads[following], "units?") else None


def check_one_unit(table: Table, columns: Sequence[int], chosen: Container[int]) -> None:
    """Ask where the column after the values gives them in different units of time, unless its role was `chosen`."""
    column = _unit_column(table, columns)
    if column is None or column in chosen:
        return
    units = {
        match[1][0].lower(): cell for cell in table.distinct_cells(column)[0] if (match := _TIME_WORD.search(cell))
    }
    if len(units) > 1:
        name = table.names[column]
        raise ModelError(
            f"{table.place}: column {name} gives the values in different units ({join_names(units.values())}). "
            f"Convert them to one unit, or pass {Option('ignore_column', name)} to take them as they stand."
        )


def _titles(contents: Contents) -> list[str]:
    return [" ".join(row.cells) for row in contents.table.headings]


def _says(head: str, pattern: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", " ".join(all_words(head))))


def _all_measure(values: _Values, pattern: str) -> bool:
    return all(_says(head, pattern) and not _DERIVED.search(head) for head in values.heads)


def transform_option(formula: str) -> Option:
    # In double quotes, it can be typed in any shell and in Python.
    return Option("transform", placeholder=f'"{formula}"')


def _birth_and_death(values: _Values) -> str | None:
    births = any(_says(head, "births?|division|fecundity") for head in values.heads)
    if births and len(values.heads) > 1 and any(_says(head, "deaths?|mortality") for head in values.heads):
        return "births and deaths, not conditions. Add a column headed growth rate, with birth less death."
    return None


def _lag_times(values: _Values) -> str | None:
    if _all_measure(values, "lag"):
        return "lag times, which do not say how fast a genotype grows. Add a column headed growth rate."
    return None


def _has_unit_of_time(head: str) -> bool:
    unit = _TIME_UNIT.search(head)
    return unit is not None and (bool(unit["each"]) or not _DERIVED.search(head))


def _title_says_time(values: _Values) -> bool:
    """Whether a title names doubling times, and neither it nor a head names a rate."""
    titles = _titles(values.contents)
    names_rate = any(names_growth(text) or _DERIVED.search(text) for text in (*titles, *values.heads))
    return not names_rate and any(_says(title, "(doubling|generation) times?") for title in titles)


def _doubling_times(values: _Values) -> str | None:
    timed = all(map(_has_unit_of_time, values.heads))
    named = _all_measure(values, "(doubling|generation|division|gen) ?times?|doubling|t gen|td")
    if timed or named or _title_says_time(values):
        return (
            "times, by which the slowest genotype would win. "
            f"For doubling or generation times, pass {transform_option('log(2)/value')}."
        )
    return None


def _costs(values: _Values) -> str | None:
    heads = values.heads
    if not all(_says(head, "costs?|burden|defect") for head in heads):
        return None
    in_percent = "%" in heads[0] or max(map(values.contents.largest, values.columns)) > 2
    remedy = transform_option("1-value/100" if in_percent else "1-value")
    return f"costs, by which the least fit genotype would win. For growth relative to the wild type's, pass {remedy}."


def _resistances(values: _Values) -> str | None:
    # 0.5 x MIC is a dose under which growth was measured.
    doses = any(_says(head, r"(\d+|x|sub|half) mic|xmic|mic (x )?\d") for head in values.heads)
    if not doses and _all_measure(values, "mics?|[ie]c (50|90)"):
        return (
            "inhibitory concentrations, which are no growth rates. "
            f"To let growth rise with their logarithm, pass {transform_option('log(value)')}."
        )
    return None


def _curves(values: _Values) -> str | None:
    points = [point for head in values.heads if (point := _TIME_POINT.fullmatch(head))]
    if len(points) < max(3, len(values.columns)):
        return None
    steps = np.diff([float(point[2].replace(",", ".")) for point in points])
    # Doses of a nutrient also raise growth, but seldom come in even steps.
    are_times = all(point[1] or point[3] for point in points) or np.allclose(steps, steps[0], rtol=0.1)
    if are_times and steps.min() > 0 and values.contents.rise_from_one_start(values.columns):
        return "growth curves, as every genotype rises with time. Fit a rate to each curve, and import those."
    return None


def _densities(values: _Values) -> str | None:
    if _all_measure(values, "od|optical density|absorbance"):
        return (
            "optical densities, which are no growth rates. If all cultures grew exponentially from one density for "
            f"one unit of time, pass {transform_option('log(value)')}."
        )
    return None


def _counts(values: _Values) -> str | None:
    if not all(map(values.contents.is_whole, values.columns)) or any(map(_DERIVED.search, values.heads)):
        return None
    named = any(_says(head, "input|cfu|colonies") for head in values.heads)
    numbers = values.contents.complete_rows(values.columns)
    large = len(values.columns) > 1 and numbers.size > 0 and numbers.max() >= max(_MIN_READS, 10 * numbers.min())
    if named or large:
        return "counts. Add a column headed fitness, with the logarithm of each count after selection over that before."
    return None


def check_scales(place: str, heads: Sequence[str]) -> list[str]:
    """Ask about a factor in the heads of the values. Where it may be a dose, as in a dilution series, give notices."""
    scales = list(map(scale_in, heads))
    if scales[0] is not None and len(set(scales)) == 1:
        raise ModelError(transform_question(place, heads[0], scales[0]))
    is_series = len(set(map(words, heads))) == 1
    for head, scale in zip(heads, scales, strict=True):
        if scale is not None and names_value(head) and not is_series:
            raise ModelError(
                f"{place}: the head {head!r} puts a factor on its numbers that other columns lack. "
                f"Write them in full and take it out of the head, or import that column alone with "
                f"{Option('value_column', head)}. {Option('transform', 'value')} keeps all as they stand."
            )
    return scale_notices(heads)


def relative_fitness_notices(heads: Sequence[str]) -> list[str]:
    if not all(map(is_relative, heads)):
        return []
    return [
        "the values are headed as relative fitness, and are taken as growth rates as they stand. If they are "
        f"factors per generation, pass {Option('per_generation', True)}, "
        f"or {transform_option('log(value)')} for continuous time."
    ]
