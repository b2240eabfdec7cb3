"""Growth rates from a table of their own, for an edge list or a matrix."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from loopforest.engine.errors import ModelError, join_names, notify, unknown_name
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.error_columns import ErrorColumns, counts_replicates, error_source, errors_by_name
from loopforest.importers.scales import scaled, unit_exponent
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_number, is_text, looks_numeric
from loopforest.importers.tables.reading import TableOptions, TableSource, read_table
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import error_kind

_RATE = re.compile(r"(growth|fitness|rate|value|r\b|w\b).*", re.IGNORECASE)


class GrowthList(NamedTuple):
    """Growth rates in the order of their table, with their labels and errors if it has any."""

    place: str
    labels: list[str] | None
    rates: list[str]
    errors: Doubles | None = None

    def by_name(self, names: Sequence[str]) -> tuple[dict[str, str], Errors]:
        """Give the rates and their errors under these names."""
        if len(self.rates) != len(names):
            raise ModelError(f"{self.place}: {len(self.rates)} growth rates for {len(names)} traits; give one a trait.")
        if len(set(names)) < len(names):
            twice = Counter(names).most_common(1)[0][0]
            raise ModelError(f"{self.place}: {twice!r} has two growth rates; keep one.")
        errors = {} if self.errors is None else errors_by_name(names, self.errors)
        return dict(zip(names, self.rates, strict=True)), errors

    def by_label(self, traits: Sequence[str]) -> tuple[dict[str, str], Errors]:
        """Give the rates and their errors under the traits that their labels name."""
        if self.labels is None:
            raise ModelError(f"{self.place}: the growth rates have no names; give two columns, trait and growth rate.")
        known = set(traits)
        names = [label if label in known else _trait(label, traits, self.place) for label in self.labels]
        if missing := sorted(known - set(names)):
            raise ModelError(f"{self.place}: no growth rate for {join_names(missing)}; give one for each trait.")
        return self.by_name(names)

    def without_other_traits(self, traits: Sequence[str]) -> "GrowthList":
        if self.labels is None:
            return self
        spellings = set(map(_loose_spelling, traits))
        kept = [row for row, label in enumerate(self.labels) if _loose_spelling(label) in spellings]
        if others := [label for label in self.labels if _loose_spelling(label) not in spellings]:
            notify(f"{self.place}: left out {join_names(others)}, which no remaining mutation involves.")
        errors = None if self.errors is None else self.errors[:, kept]
        return GrowthList(self.place, [self.labels[row] for row in kept], [self.rates[row] for row in kept], errors)


def read_growth(source: TableSource, traits: Sequence[str], place: str, options: TableOptions) -> GrowthList:
    """Read the growth rates that go with the mutations in `place`, which was read with `options`."""
    if source is None:
        notify(f"{place}: no {Option('growth')} was given, so all growth rates are zero.")
        return GrowthList(place, list(traits), ["0"] * len(traits))
    whole = read_table(source, TableOptions(encoding=options.encoding, decimal=options.decimal, can_replace=False))
    return _diagonal(whole, len(traits)) or _read_list(_without_row_numbers(_as_columns(whole, traits), traits), traits)


def _loose_spelling(label: str) -> str:
    """A spreadsheet may have dropped the leading zeros in one of the two files."""
    return label.lstrip("0") if label.isdigit() else label.casefold()


def _trait(label: str, traits: Sequence[str], place: str) -> str:
    alike = [trait for trait in traits if _loose_spelling(trait) == _loose_spelling(label)]
    if len(alike) != 1:
        raise ModelError(f"{place}: no mutation involves the {unknown_name('trait', label, traits)}")
    return alike[0]


def _as_columns(whole: Table, traits: Sequence[str]) -> Table:
    """Give the table with a row for each trait, under its header if it has one."""
    n, height = len(traits), whole.height
    named_across = set(traits) <= set(whole.row(0)) and not set(traits) <= set(whole.cells(0))
    across = height <= 2 and whole.width >= n and (height < n or named_across)
    table = whole.transposed() if across and whole.width > 1 else whole
    return table.with_header(is_text(table.row(0)[-1]) or not table.row(0)[0])


def _without_row_numbers(table: Table, traits: Sequence[str]) -> Table:
    may_be_labels = table.width == 1 or (table.width == 2 and set(table.cells(0)) == set(traits))
    return table.without_columns([0]) if table.is_row_number(0) and not may_be_labels else table


def _read_list(table: Table, traits: Sequence[str]) -> GrowthList:
    columns = [column for column in range(table.width) if not _is_statistic(table, column)] or [0]
    rate_column = _rate_column(table, columns)
    columns.remove(rate_column)
    label_column = max(columns, key=lambda column: len(set(table.cells(column)) & set(traits)), default=None)
    exponent = unit_exponent(table.heads[rate_column], table.place, can_replace=False)
    rates = scaled(table.numbers([rate_column], required=True).to_pylist(), exponent, table.place)
    errors = _errors(table, rate_column, label_column)
    if errors is not None:
        errors[::2] *= 10.0**exponent
    return GrowthList(table.place, None if label_column is None else table.cells(label_column), rates, errors)


def _errors(table: Table, rate_column: int, label_column: int | None) -> Doubles | None:
    others = [column for column in range(table.width) if column not in (rate_column, label_column)]
    spreads = [column for column in others if error_kind(table.heads[column])]
    count = next((column for column in others if counts_replicates(table.heads[column])), None)
    reader = ErrorColumns(table, count_advice="Give the count in a column n, or head standard errors se.")
    errors = reader.read(rate_column, error_source(table, rate_column, dict.fromkeys(spreads)), count)
    notify(*(f"{table.place}: {text}" for text in reader.notices))
    return errors


def _is_statistic(table: Table, column: int) -> bool:
    """Whether a column holds errors or counts of replicates. Labels may stand first under a head such as var or n."""
    head = table.heads[column]
    if column == 0 and not any(is_number(cell) and not cell.isdigit() for cell in table.sample(0)):
        return False
    return bool(error_kind(head)) or (column > 1 and counts_replicates(head))


def _rate_column(table: Table, columns: list[int]) -> int:
    """Find the rates by their head, or as the last of two columns."""
    headed = [c for c in columns if _RATE.fullmatch(table.heads[c]) and any(map(looks_numeric, table.sample(c)))]
    if len(headed) != 1 and len(columns) > 2:
        raise ModelError(f"{table.place}: {table.width} columns; give two, the trait and its growth rate.")
    return headed[0] if headed else columns[-1]


def _diagonal(table: Table, n: int) -> GrowthList | None:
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
    return GrowthList(table.place, square.labels, [row[i] for i, row in enumerate(square.cells)])
