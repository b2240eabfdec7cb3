"""Give each column of values its condition, its errors and its count of replicates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import error_stem, is_average, stem, without_replicate
from loopforest.importers.error_columns import ErrorSource, counts_replicates, error_source
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import words


@dataclass(frozen=True)
class ValueColumn:
    """A column of values and what goes with it. Columns of one `condition` are replicates."""

    column: int
    condition: str
    errors: ErrorSource | None
    count: int | None  # the column that says how many replicates stand behind the errors


def with_companions(
    table: Table, roles: Sequence[ColumnRole], values: Sequence[int], chosen_kind: str | None
) -> Iterator[ValueColumn]:
    """`roles` has the role of every column, and `chosen_kind` is what the user says the errors are."""
    heads = table.heads
    errors = [role.column for role in roles if role.role == "error"]
    ignored = [role for role in roles if role.role == "ignored"]
    for value, condition in zip(values, _conditions(heads, [roles[column] for column in values]), strict=True):
        its_errors = [column for column in errors if _belongs_to(heads, column, value, values)]
        # Those with the value's very stem come first, as sigma does beside sigma1_raw.
        its_errors.sort(key=lambda column: error_stem(heads[column]) != stem(heads[value]))
        source = error_source(table, value, {column: roles[column].kind for column in its_errors}, chosen_kind)
        count = _count_column(heads, ignored, value, values, its_errors) if source else None
        yield ValueColumn(value, condition, source, count)


def _conditions(heads: Sequence[str], values: Sequence[ColumnRole]) -> Iterator[str]:
    """Name the condition of each value by its head, without the number of a replicate."""
    names = [heads[value.column] or f"column{value.column + 1}" for value in values]
    stems = Counter(map(without_replicate, names))
    for value, name in zip(values, names, strict=True):
        rest = without_replicate(name)
        if value.replicate_of is not None:
            yield value.replicate_of or "replicates"
        elif rest is None or (stems[rest] == 1 and "rep" not in name.lower()):  # R1 alone names a condition
            yield name
        else:
            yield rest or "replicates"


def _belongs_to(heads: Sequence[str], column: int, value: int, values: Sequence[int]) -> bool:
    """Whether a column of errors or counts goes with this value. It names the value, or else follows it."""
    named_stem = error_stem(heads[column])
    if named_stem and any(stem(heads[other]) == named_stem for other in values):
        return named_stem == stem(heads[value])
    return value == max((other for other in values if other < column), default=min(values))


def _count_column(
    heads: Sequence[str], ignored: Sequence[ColumnRole], value: int, values: Sequence[int], errors: Sequence[int]
) -> int | None:
    # Beside a fitness, "count" may be of reads. Beside pandas' mean and std it is of replicates.
    summarised = is_average(heads[value]) or any("std" in words(heads[column]) for column in errors)
    marks = [{"n"}, {"count"}, {"size"}] if summarised else [{"n"}]
    value_stem = set(stem(heads[value]))
    counts = []
    for role in ignored:
        head = heads[role.column]
        if value_stem and any(set(stem(head)) == value_stem | mark for mark in marks):
            return role.column
        if role.kind == "count" or counts_replicates(head) or set(words(head)) in marks:
            counts.append(role.column)
    if len(counts) == 1:
        return counts[0]
    return next((column for column in counts if _belongs_to(heads, column, value, values)), None)
