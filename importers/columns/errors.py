"""Rules for the columns that hold the errors of values, or count the replicates behind them."""

from collections.abc import Iterator

from loopforest.importers.columns.claims import NumberColumns
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import (
    error_stem,
    hint,
    may_name_condition,
    names_growth,
    serial_number,
    stem,
)
from loopforest.importers.error_columns import counts_replicates
from loopforest.importers.tables.words import ERROR_WORDS, ERRORS, error_kind, words

_MAX_COUNT = 30  # larger numbers are more likely of reads than of replicates


def headed_as_errors(columns: NumberColumns) -> Iterator[ColumnRole]:
    """SD-Ura is a medium, but sd_AMP an error if AMP has a column."""
    heads = columns.table.heads
    stems = {stem(heads[c]) for c in (*columns.unclaimed, *columns.with_role("value")) if hint(heads[c]) != "error"}
    for column in (c for c in columns.unclaimed if hint(heads[c]) == "error"):
        value_stem = error_stem(heads[column])
        head_words = [word for word in words(heads[column]) if not word.isdigit()]
        leading = bool(ERROR_WORDS & set(head_words[:-1])) and not ERRORS["interval"] & set(head_words)
        if not leading or not value_stem or value_stem in stems or head_words[-1] in ERROR_WORDS:
            yield ColumnRole(column, "error", "is headed as an error")


def bounds(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Two columns that follow a third and bracket it are the ends of its interval."""
    names, heads = columns.table.names, columns.table.heads
    unnumbered = [c for c in columns.comparable if serial_number(heads[c]) is None]
    for value, lower, upper in zip(unnumbered, unnumbered[1:], unnumbered[2:], strict=False):
        unknown = all(hint(heads[c]) in ("", "error") for c in (lower, upper))
        if unknown and columns.contents.brackets(value, lower, upper):
            for column, end in ((lower, "lower"), (upper, "upper")):
                evidence = f"seems to be the {end} end of an interval around {names[value]}"
                yield ColumnRole(column, "error", evidence, assumed=True, kind=end)


def small_beside_values(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Claim small columns that alternate with values. Growth under a drug is small too, so more must speak for it."""
    table, contents = columns.table, columns.contents
    counts = [c for c in columns.comparable if columns.may_be_count(c) and contents.largest(c) <= _MAX_COUNT]
    fractions = [c for c in columns.comparable if not contents.is_whole(c)]
    if len(fractions) % 2:
        return
    pairs = list(zip(fractions[::2], fractions[1::2], strict=True))
    is_counted = any(error + 1 in counts for _, error in pairs)
    if not (len(pairs) > 2 or is_counted or (len(pairs) == 1 and _is_lone_error(columns, *pairs[0]))):
        return
    unknown = all(hint(table.heads[c]) in ("", "error") and not names_growth(table.heads[c]) for _, c in pairs)
    if unknown and all(contents.is_small_beside(error, value) for value, error in pairs):
        for value, error in pairs:
            evidence = f"is small and positive beside {table.names[value]}, as an error is"
            kind = "se" if error_kind(table.heads[error]) == "se" else "sd"
            yield ColumnRole(error, "error", evidence, assumed=True, kind=kind)


def _is_lone_error(columns: NumberColumns, value: int, error: int) -> bool:
    """Whether a column is never zero and under a tenth of the only other, with heads unlike a pair of conditions."""
    heads, contents = columns.table.heads, columns.contents
    are_parallel = set(words(heads[value])) & set(words(heads[error]))  # as "rate aerobic" and "rate anaerobic" are
    if are_parallel or may_name_condition(heads[value]) or may_name_condition(heads[error]):
        return False
    is_tiny = contents.largest(error) < 0.1 * contents.largest(value)
    return is_tiny and bool(contents.complete_rows([error]).all()) and not columns.with_role("error")


def counts_after_errors(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Small whole numbers after a value and its error count the replicates, unless another column is headed so."""
    table, contents, errors = columns.table, columns.contents, columns.with_role("error")
    if any(map(counts_replicates, table.heads)):
        return
    for column in columns.measured:
        ends_summary = column > 1 and column - 1 in errors and column + 1 not in errors
        if not ends_summary or hint(table.heads[column]) or contents.is_whole(column - 2):
            continue
        is_small = contents.complete_rows([column]).min(initial=1) >= 1 and 1 < contents.largest(column) <= _MAX_COUNT
        if is_small and columns.may_be_count(column) and not table.counts_rows(column):
            evidence = f"holds small whole numbers after {table.names[column - 1]}, as a count of replicates does"
            yield ColumnRole(column, "ignored", evidence, assumed=True, kind="count")
