"""Growth rates from a table of their own, for an edge list or a matrix."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.error_columns import ErrorColumns, counts_replicates, errors_by_name
from loopforest.importers.scales import scaled, unit_exponent
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_missing, looks_numeric
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import error_kind

_RATE = re.compile(r"(growth|fitness|rate|value|r\b|w\b).*")


class _GrowthRows(NamedTuple):
    labels: list[str] | None
    rates: list[str]
    errors: Doubles | None = None


def growth_of(
    whole: Table, traits: Sequence[str], *, ordered: bool, named: bool = True, selected: bool = False
) -> tuple[dict[str, str], Errors]:
    """Give each trait's rate, in the table's order, and their errors.

    If the traits are `ordered`, a bare vector will do. If they are not `named`, the table's labels name them.
    If they are `selected` from a longer list, the table may hold others.
    """
    rows = _diagonal(whole, len(traits)) or _read_list(_as_columns(whole, traits), traits)
    place = whole.place
    labels, rates, errors = _without_other_traits(rows, traits, place) if selected else rows
    if labels is None or (not named and set(labels) != set(traits)):
        if not ordered:
            raise ModelError(f"{place}: the growth rates have no names; give two columns, trait and growth rate.")
        if len(rates) != len(traits):
            raise ModelError(f"{place}: {len(rates)} growth rates for {len(traits)} traits; give one a trait.")
        if labels is not None:
            notify(f"{place}: its labels name the matrix's rows and columns, in their order.")
        names = traits if labels is None else labels
    else:
        names = _match_traits(labels, traits, place)
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise ModelError(f"{place}: {twice!r} has two growth rates; keep one.")
    return dict(zip(names, rates, strict=True)), {} if errors is None else errors_by_name(names, errors)


def _without_other_traits(rows: _GrowthRows, traits: Sequence[str], place: str) -> _GrowthRows:
    if rows.labels is None:
        return rows
    spellings = {trait.casefold().lstrip("0") for trait in traits}
    is_kept = [label.casefold().lstrip("0") in spellings for label in rows.labels]
    if others := [label for label, kept in zip(rows.labels, is_kept, strict=True) if not kept]:
        notify(f"{place}: left out {join_names(others)}, which no remaining mutation involves.")
    errors = None if rows.errors is None else rows.errors[:, is_kept]
    return _GrowthRows(list(compress(rows.labels, is_kept)), list(compress(rows.rates, is_kept)), errors)


def _match_traits(labels: list[str], traits: Sequence[str], place: str) -> list[str]:
    known = set(traits)
    names = [label if label in known else _trait(label, traits, place) for label in labels]
    missing = sorted(known - set(names))
    if missing:
        raise ModelError(f"{place}: no growth rate for {join_names(missing)}; give one for each trait.")
    return names


def _trait(label: str, traits: Sequence[str], place: str) -> str:
    trait = match_name(label, traits)
    if trait:
        return trait
    # A spreadsheet may have dropped the leading zeros in one of the two files.
    alike = [trait for trait in traits if label.isdigit() and trait.lstrip("0") == label.lstrip("0")]
    if len(alike) != 1:
        raise ModelError(f"{place}: no mutation involves the {unknown_name('trait', label, traits)}")
    return alike[0]


def _as_columns(whole: Table, traits: Sequence[str]) -> Table:
    """Give the table with a row for each trait, under its header if it has one."""
    n, height = len(traits), whole.height
    named_across = set(traits) <= set(whole.row(0)) and not set(traits) <= set(whole.cells(0))
    across = height <= 2 and whole.width >= n and (height < n or named_across)
    table = whole.transposed() if across and whole.width > 1 else whole
    last = table.row(0)[-1]
    return table.with_header((not looks_numeric(last) and not is_missing(last)) or not table.row(0)[0])


def _read_list(table: Table, traits: Sequence[str]) -> _GrowthRows:
    columns = list(range(table.width))
    if table.width > 2 and table.is_row_number(0):
        columns.pop(0)
    spreads = [column for column in columns[1:] if error_kind(table.heads[column])]
    counts = [column for column in columns[2:] if counts_replicates(table.heads[column])]
    columns = [column for column in columns if column not in (*spreads, *counts)]
    columns = _label_and_rate_columns(table, columns)
    exponent = unit_exponent(table.heads[columns[-1]], table.place, can_replace=False)
    values = scaled(table.numbers(columns[-1:], required=True).to_pylist(), exponent, table.place)
    unlabelled = len(columns) == 1 or (table.is_row_number(columns[0]) and set(table.cells(0)) != set(traits))
    reader = ErrorColumns(table, count_advice="Give the count in a column n, or head standard errors se.")
    errors = reader.read(columns[-1], spreads, counts[0] if counts else None)
    if errors is not None:
        errors[::2] *= 10.0**exponent
    notify(*(f"{table.place}: {text}" for text in reader.notices))
    return _GrowthRows(None if unlabelled else table.cells(columns[0]), values, errors)


def _label_and_rate_columns(table: Table, columns: list[int]) -> list[int]:
    """Choose the column of labels, if there is one, and then that of the rates."""
    if len(columns) > 2:
        rates = [column for column in columns[1:] if _RATE.fullmatch(table.names[column].lower())]
        if len(rates) != 1:
            raise ModelError(f"{table.place}: {table.width} columns; give two, the trait and its growth rate.")
        columns = [columns[0], rates[0]]
    if len(columns) == 2 and _RATE.fullmatch(table.names[columns[0]].lower()):
        return columns[::-1]
    return columns


def _diagonal(table: Table, n: int) -> _GrowthRows | None:
    """Read the rates from a diagonal matrix, as the paper's R is. Give None for any other table."""
    if min(table.height, table.width) < max(n, 2):
        return None
    try:
        square = read_square(table)
    except ModelError:
        return None
    off_diagonal = (cell for i, row in enumerate(square.cells) for j, cell in enumerate(row) if i != j)
    if len(square.cells) != n or any(fraction(cell, table.place) for cell in off_diagonal):
        return None
    return _GrowthRows(square.labels, [row[i] for i, row in enumerate(square.cells)])
