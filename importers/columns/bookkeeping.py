"""Rules for the columns of numbers that measure no growth: counts, labels and the statistics of a fit."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from loopforest.importers.columns.claims import MAX_COMPARED, NumberColumns
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import (
    hint,
)
from loopforest.importers.tables.cells import array_of, string_array

_MAY_BE_VALUES = ("", "value", "condition")


def statistics_of_a_fit(columns: NumberColumns) -> Iterator[ColumnRole]:
    """R2 is a replicate if another column is one."""
    lone_mark = sum(map(columns.is_marked_replicate, columns.unclaimed)) == 1
    for column in columns.unclaimed:
        head = columns.table.heads[column]
        if (lone_mark and head.lower() in ("r2", "r^2")) or re.fullmatch(r"df|[tz][ ._](ratio|value)|statistic", head):
            yield ColumnRole(column, "ignored", "is a statistic of a fit")


def counts_and_labels(columns: NumberColumns) -> Iterator[ColumnRole]:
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


def _counts_mutations(columns: NumberColumns, column: int) -> bool:
    numbers = columns.contents.numbers(column)
    # Mutations may be counted from another wild type than our reference.
    is_zero = array_of(pc.is_in(columns.table.array(column), string_array(["0", "0.0"])))
    origins = (None, *columns.of_row[is_zero][:1].tolist())
    return numbers.max() > 1 and any((numbers == columns.changes(origin)).all() for origin in origins)


def zeros_and_ones(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Claim the columns of 0 and 1, but for those that may be values."""
    table, bits = columns.table, [column for column in columns.unclaimed if column in columns.bits]
    if bits and _spell_loci(columns, bits):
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


def _spell_loci(columns: NumberColumns, bits: list[int]) -> bool:
    """Whether the columns of 0 and 1 add up to each row's number of mutations."""
    digits = [[int(columns.bits[column][cell]) for cell in columns.table.sample(column)] for column in bits]
    return bool((np.sum(digits, axis=0) == columns.changes()).all())


def whole_numbers(columns: NumberColumns) -> Iterator[ColumnRole]:
    """Whole numbers beside fractions are counts, unless they vary and are of the same size."""
    table, contents = columns.table, columns.contents
    whole = list(filter(columns.may_be_count, columns.measured))
    fractions = [c for c in columns.measured if c not in whole]
    largest = max(map(contents.largest, fractions[:MAX_COMPARED]), default=np.inf) if whole else np.inf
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
