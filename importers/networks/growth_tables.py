"""Growth rates from a table of their own, for an edge list or a matrix."""

import re
from collections import Counter
from collections.abc import Sequence

from loopforest.engine.errors import ModelError, join_names, match_name, notify, unknown_name
from loopforest.engine.models.measured import Errors
from loopforest.engine.numbers.balls import Doubles
from loopforest.importers.error_columns import ErrorColumns, counts_replicates, measured
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_missing, looks_numeric
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import error_kind

_RATE = re.compile(r"(growth|fitness|rate|value|r\b|w\b).*")


def growth_of(whole: Table, traits: Sequence[str], ordered: bool, named: bool = True) -> tuple[dict[str, str], Errors]:
    """Each trait's rate, in the table's order, and their errors.

    If the traits are `ordered`, a bare vector will do. If they are not `named`, the table's labels name them.
    """
    labels, rates, errors = _labels_and_rates(whole, traits)
    place = whole.place
    if labels is None or (not named and set(labels) != set(traits)):
        if not ordered:
            raise ModelError(f"{place}: the growth rates have no names; give two columns, trait and growth rate.")
        if len(rates) != len(traits):
            raise ModelError(f"{place}: {len(rates)} growth rates for {len(traits)} traits; give one a trait.")
        if labels is not None:
            notify(f"{place}: its labels name the matrix's rows and columns, in their order.")
        found = traits if labels is None else labels
    else:
        known = set(traits)
        found = [label if label in known else _trait(label, traits, place) for label in labels]
        if missing := sorted(known - set(found)):
            raise ModelError(f"{place}: no growth rate for {join_names(missing)}; give one for each trait.")
    if len(set(found)) < len(found):
        twice = Counter(found).most_common(1)[0][0]
        raise ModelError(f"{place}: {twice!r} has two growth rates; keep one.")
    return dict(zip(found, rates, strict=True)), {} if errors is None else measured(found, errors)


def _trait(label: str, traits: Sequence[str], place: str) -> str:
    # A spreadsheet may have dropped the leading zeros in one of the two files.
    alike = [trait for trait in traits if label.isdigit() and trait.lstrip("0") == label.lstrip("0")]
    if (found := match_name(label, traits) or (alike[0] if len(alike) == 1 else None)) is None:
        raise ModelError(f"{place}: no mutation involves the {unknown_name('trait', label, traits)}")
    return found


def _labels_and_rates(whole: Table, traits: Sequence[str]) -> tuple[list[str] | None, list[str], Doubles | None]:
    n, height = len(traits), whole.height
    if min(height, whole.width) >= max(n, 2) and (diagonal := _diagonal(whole, n)) is not None:
        return *diagonal, None
    named_across = set(traits) <= set(whole.row(0)) and not set(traits) <= set(whole.cells(0))
    across = height <= 2 and whole.width >= n and (height < n or named_across)
    table = whole.transposed() if across and whole.width > 1 else whole
    last = table.row(0)[-1]
    table = table.with_header((not looks_numeric(last) and not is_missing(last)) or not table.row(0)[0])
    columns = list(range(table.width))
    if table.width > 2 and table.is_row_number(0):
        columns.pop(0)
    spreads = [column for column in columns[1:] if error_kind(table.heads[column])]
    counts = [column for column in columns[2:] if counts_replicates(table.heads[column])]
    columns = [column for column in columns if column not in (*spreads, *counts)]
    if len(columns) > 2:
        rates = [column for column in columns[1:] if _RATE.fullmatch(table.names[column].lower())]
        if len(rates) != 1:
            raise ModelError(f"{table.place}: {table.width} columns; give two, the trait and its growth rate.")
        columns = [columns[0], rates[0]]
    if len(columns) == 2 and _RATE.fullmatch(table.names[columns[0]].lower()):
        columns.reverse()
    values = table.numbers(columns[-1:], required=True).to_pylist()
    unlabelled = len(columns) == 1 or (table.is_row_number(columns[0]) and set(table.cells(0)) != set(traits))
    reader = ErrorColumns(table, advice="Give the count in a column n.")
    errors = reader.of(columns[-1], spreads, counts[0] if counts else None)
    notify(*(f"{table.place}: {text}" for text in reader.doubts))
    return None if unlabelled else table.cells(columns[0]), values, errors


def _diagonal(table: Table, n: int) -> tuple[list[str] | None, list[str]] | None:
    """The paper's R is a diagonal matrix."""
    try:
        square = read_square(table)
    except ModelError:
        return None
    off = (cell for i, row in enumerate(square.cells) for j, cell in enumerate(row) if i != j)
    if len(square.cells) != n or any(fraction(cell, table.place) for cell in off):
        return None
    return square.labels, [row[i] for i, row in enumerate(square.cells)]
