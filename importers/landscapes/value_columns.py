"""Among the columns of numbers, tell growth rates from their errors and from bookkeeping.

The rules are asked in the order of `_RULES`. Each sees the columns that no earlier one has claimed, and gives a role
and its evidence to those it knows. The last takes whatever is left for values.
"""

from collections.abc import Mapping, Sequence

from loopforest.engine.errors import ModelError
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.columns import bookkeeping, errors, replicates, values
from loopforest.importers.columns.claims import NumberColumns, Rule
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.quantities import check_are_growth_rates, check_one_unit
from loopforest.importers.columns.vocabulary import (
    hint,
    is_plain_value,
)
from loopforest.importers.landscapes.grouping import DATE
from loopforest.importers.landscapes.headers import is_numeric
from loopforest.importers.landscapes.loci import bit_of
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table

_RULES: tuple[Rule, ...] = (
    bookkeeping.statistics_of_a_fit,
    bookkeeping.counts_and_labels,
    bookkeeping.zeros_and_ones,
    replicates.means_of_replicates,
    replicates.scatter_of_replicates,
    errors.bounds,
    errors.counts_after_errors,
    values.headed_as_values,
    errors.small_beside_values,
    errors.counts_after_errors,  # again, for the errors that were just found
    bookkeeping.whole_numbers,
    replicates.summaries_of_replicates,
    values.remaining_values,
)


def holds_numbers(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if hint(table.heads[column]) == "aside" or any(map(DATE.fullmatch, cells[:5])):
        return False
    return is_numeric(cells) or any(looks_numeric(cell) and not cell.isdecimal() for cell in cells)


def number_roles(
    table: Table, genotypes: Genotypes, of_row: Index, chosen: Mapping[int, ColumnRole], *, transformed: bool
) -> list[ColumnRole]:
    """Give a role to each column of numbers that has no `chosen` one. `of_row` has each row's genotype.

    If the user has named the values, only their errors are left to find. Values that are to be `transformed` need not
    be growth rates. A column that is ignored but might hold values is marked as assumed.
    """
    free = [column for column in range(table.width) if column not in chosen]
    numeric = [column for column in free if _should_hold_numbers(table.heads[column]) or holds_numbers(table, column)]
    columns = NumberColumns(table, genotypes, of_row, numeric, chosen, _bits(table, numeric))
    columns.apply(errors.headed_as_errors)
    if columns.with_role("value"):
        check_one_unit(table, columns.with_role("value"), chosen)
        columns.apply(errors.counts_after_errors)
        return columns.roles
    for rule in _RULES:
        columns.apply(rule)
    found = columns.with_role("value")
    if not found:
        why = f" Column {columns.names(numeric)} looks like counts or errors." if numeric else ""
        raise ModelError(
            f"{table.place}: no column beside the genotypes holds growth rates.{why} Name them with "
            f"{Option('value_column')}."
        )
    averaged = {role.column: role for role in replicates.unmarked_replicates(columns, found)}
    values.check_are_conditions(columns, [column for column in found if column not in averaged])
    values.check_error_is_no_condition(columns, found)
    check_one_unit(table, found, chosen)
    if not transformed:
        check_are_growth_rates(columns.contents, found)
    return sorted((averaged.get(role.column, role) for role in columns.roles), key=lambda role: role.column)


def _bits(table: Table, columns: Sequence[int]) -> dict[int, dict[str, str]]:
    """Read the columns of 0 and 1. A head of one letter is no sign of a value here, as W may be a locus."""
    unheaded = [c for c in columns if hint(table.heads[c]) != "value" or len(table.heads[c]) == 1]
    return {column: bits for column in unheaded if (bits := bit_of(list(set(table.sample(column)))))}


def _should_hold_numbers(head: str) -> bool:
    """A column called fitness is the value even if it holds no number, which is then its fault."""
    return hint(head) == "error" or (is_plain_value(head) and len(head) > 1)
