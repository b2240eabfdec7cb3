"""Among the columns of numbers, tell growth rates from their errors and from bookkeeping.

The rules are asked in the order of `_RULES`. Each sees the columns that no earlier one has claimed, and gives a role
and its evidence to those it knows. The last takes whatever is left for values.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.columns.contents import Contents
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.quantities import check_are_growth_rates
from loopforest.importers.columns.vocabulary import (
    describes_curve,
    hint,
    is_average,
    is_plain_value,
    names_growth,
    names_value,
    serial_number,
    stem,
    without_replicate,
)
from loopforest.importers.landscapes.grouping import DATE
from loopforest.importers.landscapes.headers import is_numeric
from loopforest.importers.landscapes.loci import bit_of
from loopforest.importers.tables.cells import array_of, string_array
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import ERROR_WORDS, ERRORS, words

_STATISTIC = frozenset(["standard", "st", "95", "90", "99", "low", "high", "min", "l", "u", "bound", "limit", "cl"])
_MAY_BE_VALUES = ("", "value", "condition")
_MAX_COMPARED = 50  # columns that are compared with each other
_MAX_REPLICATES = 12


def error_stem(head: str) -> tuple[str, ...]:
    return stem(head, ERROR_WORDS, _STATISTIC)


def holds_numbers(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if hint(table.heads[column]) == "aside" or any(map(DATE.fullmatch, cells[:5])):
        return False
    return is_numeric(cells) or any(looks_numeric(cell) and not cell.isdecimal() for cell in cells)


@dataclass
class _Columns:
    """The columns of numbers while they get their roles. `of_row` has each row's genotype."""

    table: Table
    genotypes: Genotypes
    of_row: Index
    unclaimed: list[int]
    chosen_values: Sequence[int]
    roles: list[ColumnRole] = field(default_factory=list)

    @cached_property
    def contents(self) -> Contents:
        return Contents(self.table)

    @cached_property
    def bits(self) -> list[int]:
        """The columns of 0 and 1. A head of one letter is no sign of a value here, as W may be a locus."""
        heads = self.table.heads
        unheaded = [c for c in self.unclaimed if hint(heads[c]) != "value" or len(heads[c]) == 1]
        return [c for c in unheaded if bit_of(list(set(self.table.sample(c)))) is not None]

    @property
    def measured(self) -> list[int]:
        return [column for column in self.unclaimed if column not in self.bits]

    @property
    def comparable(self) -> list[int]:
        return self.measured if len(self.unclaimed) <= _MAX_COMPARED else []

    def apply(self, rule: "_Rule") -> None:
        claims = {role.column: role for role in rule(self)}
        self.roles += claims.values()
        self.unclaimed = [column for column in self.unclaimed if column not in claims]

    def with_role(self, role: str) -> list[int]:
        return sorted(claim.column for claim in self.roles if claim.role == role)

    def names(self, columns: Sequence[int]) -> str:
        return join_names((self.table.names[column] for column in columns), 6)

    def is_marked_replicate(self, column: int) -> bool:
        return without_replicate(self.table.heads[column]) is not None

    def may_be_count(self, column: int) -> bool:
        unmarked = not self.is_marked_replicate(column) and not names_value(self.table.heads[column])
        return unmarked and self.contents.is_whole(column)

    def changes(self, origin: int | None = None) -> Index:
        """Count each sampled row's changes from a genotype, or from the reference."""
        return self.genotypes.distances(origin)[self.of_row[self.table.sample_rows]]


_Rule = Callable[[_Columns], Iterator[ColumnRole]]


def number_roles(
    table: Table,
    genotypes: Genotypes,
    of_row: Index,
    free: Sequence[int],
    chosen_values: Sequence[int],
    *,
    transformed: bool,
) -> list[ColumnRole]:
    """Give a role to each of the `free` columns that holds numbers. `of_row` has each row's genotype.

    If the user has named the values, only their errors are left to find. Values that are to be `transformed` need not
    be growth rates. A column that is ignored but might hold values is marked as assumed.
    """
    numeric = [column for column in free if _should_hold_numbers(table.heads[column]) or holds_numbers(table, column)]
    columns = _Columns(table, genotypes, of_row, numeric, chosen_values)
    columns.apply(_headed_as_errors)
    if chosen_values:
        return columns.roles
    for rule in _RULES:
        columns.apply(rule)
    values = columns.with_role("value")
    if not values:
        why = f" Column {columns.names(numeric)} looks like counts or errors." if numeric else ""
        raise ModelError(
            f"{table.place}: no column beside the genotypes holds growth rates.{why} Name them with "
            f"{Option('value_column')}."
        )
    replicates = dict(_unmarked_replicates(columns, values))
    _check_are_conditions(columns, [column for column in values if column not in replicates])
    _check_error_is_no_condition(columns, values)
    if not transformed:
        check_are_growth_rates(columns.contents, values)
    roles = (replicates.get(role.column, role) for role in columns.roles)
    return sorted(roles, key=lambda role: role.column)


def _should_hold_numbers(head: str) -> bool:
    """A column called fitness is the value even if it holds no number, which is then its fault."""
    return hint(head) == "error" or (is_plain_value(head) and len(head) > 1)


def _headed_as_errors(columns: _Columns) -> Iterator[ColumnRole]:
    """SD-Ura is a medium, but sd_AMP an error if AMP has a column."""
    heads = columns.table.heads
    stems = {stem(heads[c]) for c in (*columns.unclaimed, *columns.chosen_values) if hint(heads[c]) != "error"}
    for column in (c for c in columns.unclaimed if hint(heads[c]) == "error"):
        value_stem = error_stem(heads[column])
        head_words = [word for word in words(heads[column]) if not word.isdigit()]
        leading = bool(ERROR_WORDS & set(head_words[:-1])) and not ERRORS["interval"] & set(head_words)
        if not leading or not value_stem or value_stem in stems or head_words[-1] in ERROR_WORDS:
            yield ColumnRole(column, "error", "is headed as an error")


def _statistics_of_a_fit(columns: _Columns) -> Iterator[ColumnRole]:
    """R2 is a replicate if another column is one."""
    lone_mark = sum(map(columns.is_marked_replicate, columns.unclaimed)) == 1
    for column in columns.unclaimed:
        head = columns.table.heads[column]
        if (lone_mark and head.lower() in ("r2", "r^2")) or re.fullmatch(r"df|[tz][ ._](ratio|value)|statistic", head):
            yield ColumnRole(column, "ignored", "is a statistic of a fit")


def _bookkeeping(columns: _Columns) -> Iterator[ColumnRole]:
    table = columns.table
    for column in columns.measured:
        head, kind = table.heads[column], hint(table.heads[column])
        if kind == "value" or not columns.contents.is_whole(column):
            continue
        if kind in ("count", "name", "genotype", "locus", "replicate") and not (
            kind == "replicate" and columns.is_marked_replicate(column)
        ):
            yield ColumnRole(column, "ignored", "is headed as a count or a label, and holds whole numbers")
        elif not head and column == 0:
            yield ColumnRole(column, "ignored", "numbers the rows")  # pandas' index, perhaps after a filter
        elif (head or table.header is not None) and _counts_mutations(columns, column):
            yield ColumnRole(column, "ignored", "counts each genotype's mutations")


def _counts_mutations(columns: _Columns, column: int) -> bool:
    numbers = columns.contents.numbers(column)
    # Mutations may be counted from another wild type than our reference.
    is_zero = array_of(pc.is_in(columns.table.array(column), string_array(["0", "0.0"])))
    origins = (None, *columns.of_row[is_zero][:1].tolist())
    return numbers.max() > 1 and any((numbers == columns.changes(origin)).all() for origin in origins)


def _zeros_and_ones(columns: _Columns) -> Iterator[ColumnRole]:
    """Claim the columns of 0 and 1, but for those that may be values."""
    table, bits = columns.table, columns.bits
    if bits and _spell_loci(columns):
        yield from (ColumnRole(column, "ignored", "repeats a locus of the genotypes") for column in bits)
        return
    headed = any(hint(table.heads[column]) == "value" for column in columns.measured)
    fractions = not all(map(columns.may_be_count, columns.measured))
    for column in bits:
        cells = table.sample(column)
        possible = not headed and hint(table.heads[column]) in _MAY_BE_VALUES
        last_resort = not columns.measured and column == bits[-1]
        # Under some drug nothing may grow, and a control may be 1 throughout.
        flat = fractions and (len(set(cells)) == 1 or "." in "".join(cells))
        if not (possible and (last_resort or flat)):
            yield ColumnRole(column, "ignored", "holds only 0 and 1", assumed=possible)


def _spell_loci(columns: _Columns) -> bool:
    """Whether the columns of 0 and 1 add up to each row's number of mutations."""
    total = np.zeros(1, dtype=int)
    for column in columns.bits:
        cells = columns.table.sample(column)
        bit_of_cell = bit_of(cells) or {}
        total = total + np.array([int(bit_of_cell[cell]) for cell in cells])
    return bool((total == columns.changes()).all())


def _series(columns: _Columns, among: Sequence[int]) -> dict[str, list[int]]:
    """Group the columns whose heads differ only by a serial number, by the rest of their heads."""
    numbered: dict[str, list[tuple[int, int]]] = {}
    for column in among:
        if serial := serial_number(columns.table.heads[column]):
            numbered.setdefault(serial[0], []).append((serial[1], column))
    return {
        rest: [column for _, column in pairs]
        for rest, pairs in numbered.items()
        if len(pairs) > 1 and [number for number, _ in pairs] == list(range(1, len(pairs) + 1))
    }


def _averaged_columns(columns: _Columns, mean: int, series: Sequence[list[int]]) -> list[int]:
    """Find the columns that this is the mean of: a series, or a run just before or after it."""
    comparable = columns.comparable
    before, after = [c for c in comparable if c < mean], [c for c in comparable if c > mean]
    runs = [run for length in range(_MAX_REPLICATES, 1, -1) for run in (before[-length:], after[:length])]
    groups = dict.fromkeys(tuple(group) for group in (*series, *runs) if len(group) > 1)
    return next((list(group) for group in groups if columns.contents.is_mean(mean, group)), [])


def _means_of_replicates(columns: _Columns) -> Iterator[ColumnRole]:
    """Where a column is the mean of others, only it or only they are read."""
    heads = columns.table.heads
    series = list(_series(columns, columns.comparable).values())
    explained = {column for group in series for column in group}
    for mean in columns.comparable:
        if mean in explained or columns.is_marked_replicate(mean):
            continue
        parts = _averaged_columns(columns, mean, series)
        if not parts or any(is_plain_value(heads[column]) for column in parts):
            continue
        if all(map(columns.is_marked_replicate, parts)):
            if hint(heads[mean]) != "value":
                yield ColumnRole(mean, "ignored", f"is the mean of {columns.names(parts)}")
        elif parts in series or columns.contents.are_nearly_equal(parts):
            explained.update(parts)
            yield from _replaced_by_mean(columns, mean, parts)
        elif is_average(heads[mean]):  # among proportional columns, one is often such a mean by chance
            name = columns.table.names[mean]
            raise ModelError(
                f"{columns.table.place}: column {name} is the mean of {columns.names(parts)}. If those are conditions, "
                f"pass {Option('ignore_column', name)}; if they are replicates, {Option('value_column', name)}."
            )


def _replaced_by_mean(columns: _Columns, mean: int, parts: list[int]) -> Iterator[ColumnRole]:
    table = columns.table
    # Without a serial number, they might be conditions that make little difference.
    unnumbered = any(serial_number(table.heads[part]) is None for part in parts)
    for part in parts:
        yield ColumnRole(part, "ignored", f"is a replicate whose mean is in {table.names[mean]}", assumed=unnumbered)
    for column in (c for c in columns.comparable if c != mean and c not in parts):
        if kind := columns.contents.scatter_kind(column, parts):
            evidence = f"is the {kind} of {columns.names(parts)}"
            yield ColumnRole(column, "error", evidence, read_as=f"{table.names[column]} ({kind})")


def _scatter_of_replicates(columns: _Columns) -> Iterator[ColumnRole]:
    """Replicates that are read give their own errors."""
    for parts in _series(columns, columns.comparable).values():
        for column in columns.comparable:
            if column not in parts and (kind := columns.contents.scatter_kind(column, parts)):
                yield ColumnRole(column, "ignored", f"is the {kind} of {columns.names(parts)}")


def _bounds(columns: _Columns) -> Iterator[ColumnRole]:
    """Two columns that follow a third and bracket it are the ends of its interval."""
    names, heads = columns.table.names, columns.table.heads
    unnumbered = [c for c in columns.comparable if serial_number(heads[c]) is None]
    for value, lower, upper in zip(unnumbered, unnumbered[1:], unnumbered[2:], strict=False):
        unknown = all(hint(heads[c]) in ("", "error") for c in (lower, upper))
        if unknown and columns.contents.brackets(value, lower, upper):
            for column, end in ((lower, "lower"), (upper, "upper")):
                evidence = f"seems to be the {end} end of an interval around {names[value]}"
                yield ColumnRole(column, "error", evidence, assumed=True, read_as=f"{names[column]} ({end})")


def _headed_as_values(columns: _Columns) -> Iterator[ColumnRole]:
    """If heads name the values, claim every column. One called fitness wins, whatever stands beside it."""
    heads = columns.table.heads
    headed = [c for c in columns.unclaimed if hint(heads[c]) == "value"]
    plain = _plain_values(columns)
    if not headed:
        return
    unexplained = _fractions_beside(columns, [*headed, *plain])
    if not plain and len(heads[headed[0]]) < 3 and unexplained:
        return  # S and Y may be short for conditions
    values = plain or [c for c in headed if words(heads[c]) != ("median",)] or headed
    for column in columns.unclaimed:
        if column in values:
            yield ColumnRole(column, "value", "is headed as a value", assumed=column not in headed)
        else:
            evidence = f"stands beside {columns.names(values)}"
            yield ColumnRole(column, "ignored", evidence, assumed=column in (*headed, *unexplained))


def _fractions_beside(columns: _Columns, values: list[int]) -> list[int]:
    others = [c for c in columns.unclaimed if c not in values and not columns.is_marked_replicate(c)]
    return [column for column in others if not columns.contents.is_whole(column)]


def _plain_values(columns: _Columns) -> list[int]:
    """Find the columns called fitness or the like. "growth" beside "growth with AMP" is a control, so both count."""
    heads = columns.table.heads
    plain = [c for c in columns.unclaimed if is_plain_value(heads[c])]
    others = [c for c in columns.unclaimed if hint(heads[c]) != "value" and not columns.is_marked_replicate(c)]
    siblings = [c for c in others if any(_extends(heads[c], heads[control]) for control in plain)]
    return sorted({*plain, *siblings})


def _extends(head: str, control: str) -> bool:
    """Whether a head adds a condition to another. fitness1_raw adds the number of a replicate."""
    return set(words(control)) < set(words(head)) and not re.match(rf"{re.escape(control)}[1-9](?![\d.])", head)


def _small_beside_values(columns: _Columns) -> Iterator[ColumnRole]:
    """Growth under a drug can be small too, so errors must come with a count, or follow each of several values."""
    table, contents = columns.table, columns.contents
    counts = [c for c in columns.comparable if columns.may_be_count(c) and contents.largest(c) <= 30]
    fractions = [c for c in columns.comparable if not contents.is_whole(c)]
    pairs = list(zip(fractions[::2], fractions[1::2], strict=False))
    if len(fractions) % 2 or not (len(pairs) > 2 or any(error + 1 in counts for _, error in pairs)):
        return
    unknown = all(not hint(table.heads[error]) and not names_growth(table.heads[error]) for _, error in pairs)
    if unknown and all(contents.is_small_beside(error, value) for value, error in pairs):
        for value, error in pairs:
            evidence = f"is small and positive beside {table.names[value]}, as a standard deviation is"
            yield ColumnRole(error, "error", evidence, assumed=True, read_as=f"{table.names[error]} (sd)")


def _whole_numbers(columns: _Columns) -> Iterator[ColumnRole]:
    """Whole numbers beside fractions are counts, unless they vary and are of the same size."""
    table, contents = columns.table, columns.contents
    whole = list(filter(columns.may_be_count, columns.measured))
    fractions = [c for c in columns.measured if c not in whole]
    largest = max(map(contents.largest, fractions[:_MAX_COMPARED]), default=np.inf) if whole else np.inf
    for column in whole:
        large = contents.largest(column) > 2 * largest
        may_count_rows = fractions or column == 0 or (whole == [column] and table.height > 4)
        if may_count_rows and table.height > 2 and table.counts_rows(column):
            doubtful = bool(fractions) and column > 0 and not large
            yield ColumnRole(column, "ignored", "numbers the rows", assumed=doubtful)
        elif large:
            yield ColumnRole(column, "ignored", "holds large whole numbers, like counts", assumed=column > 0)
        elif fractions and contents.is_constant(column):
            yield ColumnRole(column, "ignored", "holds one whole number throughout", assumed=True)


def _summaries_of_replicates(columns: _Columns) -> Iterator[ColumnRole]:
    heads = columns.table.heads
    replicated = {stem(rest) for column in columns.unclaimed if (rest := without_replicate(heads[column]))}
    for column in columns.measured:
        if not columns.is_marked_replicate(column) and stem(heads[column]) in replicated:
            yield ColumnRole(column, "ignored", "has the head of replicates that are read")


def _remaining_values(columns: _Columns) -> Iterator[ColumnRole]:
    table = columns.table
    comparable = columns.comparable
    like_errors = [after for before, after in pairwise(comparable) if columns.contents.is_small_beside(after, before)]
    for column in columns.unclaimed:
        if column in like_errors:
            yield ColumnRole(column, "value", "is as small as an error, but nothing else says it is one", assumed=True)
        elif names_growth(table.heads[column]):
            yield ColumnRole(column, "value", "is headed as a growth rate or a fitness")
        elif table.header is None and len(columns.unclaimed) == 1:
            yield ColumnRole(column, "value", "is the only column of numbers")
        else:
            yield ColumnRole(column, "value", "holds numbers, and nothing says what they are", assumed=True)


_RULES: tuple[_Rule, ...] = (
    _statistics_of_a_fit,
    _bookkeeping,
    _zeros_and_ones,
    _means_of_replicates,
    _scatter_of_replicates,
    _bounds,
    _headed_as_values,
    _small_beside_values,
    _whole_numbers,
    _summaries_of_replicates,
    _remaining_values,
)


def _unmarked_replicates(columns: _Columns, values: list[int]) -> Iterator[tuple[int, ColumnRole]]:
    """Find nearly equal values under heads that are empty, or that differ only by a serial number."""
    heads = columns.table.heads
    groups = _series(columns, [column for column in values if not columns.is_marked_replicate(column)])
    if len(values) > 1 and not any(heads[column] for column in values):
        groups = {"": values}
    for rest, group in groups.items():
        if columns.contents.are_nearly_equal(group):
            evidence = "nearly equals the columns beside it, as a replicate does"
            for number, column in enumerate(group, start=1):
                yield (
                    column,
                    ColumnRole(column, "value", evidence, assumed=True, read_as=f"{rest} rep {number}".strip()),
                )


def _check_are_conditions(columns: _Columns, values: list[int]) -> None:
    """Ask where several columns of values may be something else than conditions."""
    table = columns.table
    heads = [table.heads[column] for column in values]
    numbered = [head for head in heads if hint(head) == "value" and re.search(r"[a-z][ _.]?\d$", head.lower())]
    pandas = [head for head in heads if re.fullmatch(r".*\D\.\d", head) and head[:-2] in heads]
    if len(numbered) > 1 or pandas:
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} may be replicates or conditions. For replicates, "
            f"end their heads in rep1, rep2 and so on; for conditions, name them with {Option('value_column')}."
        )
    if _count_stems(heads) > 1 and any(map(describes_curve, heads)) and not all(map(_is_doubling_time, heads)):
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} describe a growth curve. "
            f"Name its rate with {Option('value_column')}."
        )


def _is_doubling_time(head: str) -> bool:
    return "doubling" in words(head)


def _count_stems(heads: Sequence[str]) -> int:
    unnumbered = map(without_replicate, heads)
    return len({stem(head if rest is None else rest) for head, rest in zip(heads, unnumbered, strict=True)})


def _check_error_is_no_condition(columns: _Columns, values: list[int]) -> None:
    """Ask about a lone column such as SD, which is also a medium, if it is too large for an error."""
    table, errors = columns.table, columns.with_role("error")
    heads = [table.heads[column] for column in values]
    if len(errors) != 1 or any(hint(head) == "value" for head in heads):
        return
    name = table.heads[errors[0]]
    error_size, value_size = (np.nan_to_num(np.abs(columns.contents.numbers(c))).mean() for c in (errors[0], values[0]))
    if len(name) == 2 and not error_stem(name) and error_size > value_size / (4 if _count_stems(heads) > 1 else 3):
        raise ModelError(
            f"{table.place}: column {name} may hold errors, or be a condition like {heads[0]}. Pass "
            f"{Option('error_column', name)}, or name every condition with {Option('value_column')}."
        )
