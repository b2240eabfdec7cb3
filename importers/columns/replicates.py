"""Rules for columns of replicates, and for those that hold their mean or their scatter."""

from collections.abc import Iterator, Sequence

from loopforest.engine.errors import ModelError
from loopforest.engine.options import Option
from loopforest.importers.columns.claims import NumberColumns
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import (
    hint,
    is_average,
    is_plain_value,
    serial_number,
    stem,
    without_replicate,
)

_MAX_REPLICATES = 12


def _series(columns: NumberColumns, among: Sequence[int]) -> dict[str, list[int]]:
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


def _averaged_columns(columns: NumberColumns, mean: int, series: Sequence[list[int]]) -> list[int]:
    """Find the columns that this is the mean of: a series, or a run just before or after it."""
    comparable = columns.comparable
    before, after = [c for c in comparable if c < mean], [c for c in comparable if c > mean]
    runs = [run for length in range(_MAX_REPLICATES, 1, -1) for run in (before[-length:], after[:length])]
    groups = dict.fromkeys(tuple(group) for group in (*series, *runs) if len(group) > 1)
    return next((list(group) for group in groups if columns.contents.is_mean(mean, group)), [])


def means_of_replicates(columns: NumberColumns) -> Iterator[ColumnRole]:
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


def _replaced_by_mean(columns: NumberColumns, mean: int, parts: list[int]) -> Iterator[ColumnRole]:
    table = columns.table
    # Without a serial number, they might be conditions that make little difference.
    unnumbered = any(serial_number(table.heads[part]) is None for part in parts)
    for part in parts:
        yield ColumnRole(part, "ignored", f"is a replicate whose mean is in {table.names[mean]}", assumed=unnumbered)
    yield from (role for role in _scatter_of(columns, parts) if role.column != mean)


def _scatter_of(columns: NumberColumns, parts: list[int]) -> Iterator[ColumnRole]:
    for column in columns.comparable:
        if column not in parts and (kind := columns.contents.scatter_kind(column, parts)):
            yield ColumnRole(column, "error", f"is the {kind} of {columns.names(parts)}", kind=kind)


def scatter_of_replicates(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Replicates that are read give their own errors."""
    for parts in _series(columns, columns.comparable).values():
        yield from (ColumnRole(role.column, "ignored", role.evidence) for role in _scatter_of(columns, parts))


def summaries_of_replicates(columns: NumberColumns) -> Iterator[ColumnRole]:
    heads = columns.table.heads
    replicated = {stem(rest) for column in columns.unclaimed if (rest := without_replicate(heads[column]))}
    for column in columns.measured:
        if not columns.is_marked_replicate(column) and stem(heads[column]) in replicated:
            yield ColumnRole(column, "ignored", "has the head of replicates that are read")


def unmarked_replicates(columns: NumberColumns, values: list[int]) -> Iterator[ColumnRole]:
    """Find nearly equal values under heads that are empty, or that differ only by a serial number."""
    heads = columns.table.heads
    groups = _series(columns, [column for column in values if not columns.is_marked_replicate(column)])
    if len(values) > 1 and not any(heads[column] for column in values):
        groups = {"": values}
    evidence = "nearly equals the columns beside it, as a replicate does"
    for rest, group in groups.items():
        if columns.contents.are_nearly_equal(group):
            yield from (ColumnRole(column, "value", evidence, assumed=True, replicate_of=rest) for column in group)
