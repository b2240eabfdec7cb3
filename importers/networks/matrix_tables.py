"""`read_matrix`: a rate matrix or a projection matrix as a model."""

from collections import Counter
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, TypeVar

from loopforest.engine.errors import ModelError, notify, unknown_name
from loopforest.engine.models.matrices import DIAGONAL_SLACK, trait_names
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.models.model import Model, Time
from loopforest.engine.options import Option
from loopforest.importers.imported import Imported, row_summary
from loopforest.importers.networks.demography import (
    age_column_notices,
    check_is_no_life_table,
    has_leslie_shape,
    leslie_advice,
)
from loopforest.importers.networks.growth_tables import growth_of
from loopforest.importers.scales import scaled, unit_exponent
from loopforest.importers.tables.exact_text import fraction, fraction_text
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_table
from loopforest.importers.tables.square import Square, read_square
from loopforest.importers.tables.table import HEADER, Columns, Table, as_list
from loopforest.storage.progress import track_share

Matrix = list[list[Fraction]]
_Cell = TypeVar("_Cell")
_ROUNDED_PROBABILITIES = 0.021  # how far a few probabilities with two decimals may sum from 1
_DOUBLE_SLACK = 1e-13  # an imbalance below this comes from doubles, and deserves no notice


@dataclass(frozen=True)
class _Growth:
    """The growth rates that go with a matrix, by trait, and what to tell the user about them."""

    rates: dict[str, str]
    notices: list[str]
    time: Time = "continuous"
    errors: Errors = field(default_factory=dict)


def read_matrix(
    table: TableSource,
    *,
    source: Literal["rows", "columns"] | None = None,
    kind: Literal["rates", "projection"] = "rates",
    growth: TableSource = None,
    ignore_column: Columns = None,
    replace: Replacements = None,
    where: str | None = None,
    name: str = "",
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Model:
    """Read a square matrix from a path, a data frame or an array.

    `source` says whether mutations start from the rows or the columns; it may be left out where sums of zero
    prove it. For `rates`, growth rates come from the table `growth`, or are zero. A `projection` matrix A is
    read as R + M = A in discrete time, so mean fitness is the factor per step.
    `where` keeps only the rows that pass a condition in SQL; `ignore_column` leaves out their columns.
    """
    return import_matrix(
        table,
        source,
        kind,
        growth,
        name,
        ignore_column=ignore_column,
        replace=replace,
        where=where,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        delimiter=delimiter,
    ).model


@track_share("Importing")
def import_matrix(
    table: TableSource,
    source: str | None,
    kind: str,
    growth: TableSource,
    name: str = "",
    *,
    ignore_column: Columns = None,
    replace: Replacements = None,
    where: str | None = None,
    sheet: Columns = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    delimiter: str | None = None,
) -> Imported:
    """Do as `read_matrix` does, and also say how the table was understood."""
    options = TableOptions(
        sheet=sheet, encoding=encoding, decimal=decimal, delimiter=delimiter, replace=replace, where=where
    )
    _check_choices(source, kind, growth)
    matrix_table = _without_columns(read_table(table, options), as_list(ignore_column))
    place = matrix_table.place
    check_is_no_life_table(matrix_table)
    square = read_square(matrix_table)
    names = square.labels or trait_names(None, len(square.cells))
    exponent = unit_exponent(square.corner, place, can_replace=True)
    texts = [scaled(row, exponent, place) for row in square.cells]
    values = _exact_entries(texts, names, place)

    direction, notices = _direction(square, values, source, kind, place)
    notices += age_column_notices(matrix_table)
    if (kind, direction) != ("projection", "columns") and has_leslie_shape(values):
        notices.append(leslie_advice())
    if direction == "columns":
        values, texts = _transposed(values), _transposed(texts)
    if square.blanks:
        notices.append(f"{square.blanks} empty cells are read as zero.")

    if kind == "projection":
        trait_growth = _growth_in_projection(values, names, direction)
    else:
        notices += _check_diagonal(values, names, direction, place)
        trait_growth = _growth_from_table(growth, options, names, named=square.labels is not None)
    if set(names) != set(trait_growth.rates):
        names = list(trait_growth.rates)
    notify(*(f"{place}: {text}" for text in notices + trait_growth.notices))

    rates = {trait: trait_growth.rates[trait] for trait in names}
    model = Model(rates, _mutations(values, texts, names), name=name, time=trait_growth.time)
    meaning = "a projection, so mean fitness is the factor per step" if trait_growth.time == "discrete" else "rates"
    rows = Counter({"used": len(names), HEADER: matrix_table.rows_used - len(names)})
    rows.update(matrix_table.skipped_rows)
    return Imported(
        model.with_errors(trait_growth.errors),
        columns=[(trait, "value") for trait in names],
        facts={"matrix": f"{meaning}; mutations start from the {direction}", "rows": row_summary(rows)},
    )


def _direction(square: Square, values: Matrix, source: str | None, kind: str, place: str) -> tuple[str, list[str]]:
    """Say where mutations start, by the user's word, the corner or the sums, with any notice about it."""
    if source and square.source not in (None, source):
        notify(
            f"{place}: its corner says that mutations start from the {square.source}, "
            f"but {Option('source', choice=source)} holds."
        )
    if stated := source or square.source:
        return stated, []
    proven = _proven_direction(values, kind, place)
    return proven, [f"mutations start from the {proven}, as their sums of zero show; {Option('source')} settles it."]


def _check_choices(source: str | None, kind: str, growth: TableSource) -> None:
    for option, value, choices in (("source", source, ("rows", "columns")), ("kind", kind, ("rates", "projection"))):
        if value is not None and value not in choices:
            raise ModelError(unknown_name(option, value, choices))
    if kind == "projection" and growth is not None:
        raise ModelError(
            f"A projection matrix holds the growth rates itself; leave out {Option('growth')}, "
            f"or use {Option('kind', choice='rates')}."
        )


def _without_columns(table: Table, patterns: list[str | int]) -> Table:
    if not patterns:
        return table
    ignored = table.with_heads(table.row(0), 0).matching(patterns, Option("ignore_column"))
    return table.with_columns([column for column in range(table.width) if column not in ignored])


def _exact_entries(texts: list[list[str]], names: list[str], place: str) -> Matrix:
    values = [[fraction(cell, place) if cell != "0" else Fraction(0) for cell in row] for row in texts]
    for i, row in enumerate(values):
        for j, entry in enumerate(row):
            if entry < 0 and i != j:
                raise ModelError(
                    f"{place}, row {names[i]}, column {names[j]} is {texts[i][j]}; "
                    "an entry beside the diagonal cannot be negative. Check its sign."
                )
    return values


def _mutations(values: Matrix, texts: list[list[str]], names: list[str]) -> list[tuple[str, str, str]]:
    return [
        (names[source], names[target], texts[source][target])
        for source, row in enumerate(values)
        for target, rate in enumerate(row)
        if rate and source != target
    ]


def _growth_in_projection(values: Matrix, names: list[str], direction: str) -> _Growth:
    """Mutation conserves individuals, so in R + M a trait's growth rate is the sum of all that it gives rise to."""
    sums = [sum(row, Fraction(0)) for row in values]
    rates = dict(zip(names, map(fraction_text, sums), strict=True))
    notices = _rounding_notices(sums, direction)
    negative = [name for trait, name in enumerate(names) if values[trait][trait] < 0]
    if negative:
        notice = f"the diagonal entry of {negative[0]} is negative, so this is R + M in continuous time."
        return _Growth(rates, [notice, *notices])
    return _Growth(rates, notices, time="discrete")


def _growth_from_table(growth: TableSource, options: TableOptions, names: list[str], named: bool) -> _Growth:
    if growth is None:
        return _Growth(dict.fromkeys(names, "0"), [f"no {Option('growth')} was given, so all growth rates are zero."])
    rates, errors = growth_of(read_table(growth, options.for_another_file()), names, ordered=True, named=named)
    return _Growth(rates, [], errors=errors)


def _projection_advice() -> str:
    return f"For offspring or probabilities per step, or for R + M in one, use {Option('kind', choice='projection')}."


def _rounding_notices(sums: list[Fraction], direction: str) -> list[str]:
    worst = max(abs(total - 1) for total in sums)
    if len(set(sums)) == 1 or not 0 < worst <= _ROUNDED_PROBABILITIES:
        return []
    return [
        f"its {direction} sum to 1 only within {float(worst):.1g}. If they are rounded probabilities, the differences "
        "act as selection, which outweighs any rate that is smaller. Mend the diagonal so that each sums to 1."
    ]


def _transposed(values: list[list[_Cell]]) -> list[list[_Cell]]:
    return [list(column) for column in zip(*values, strict=True)]


def _imbalance(row: list[Fraction], trait: int) -> float:
    """Measure how far the diagonal is from minus the outflow, as a share of the larger."""
    total = sum(row, Fraction(0))
    return float(abs(total) / max(abs(row[trait]), total - row[trait])) if total else 0.0


def _sums_are_zero(values: Matrix) -> bool:
    return all(_imbalance(row, trait) <= DIAGONAL_SLACK for trait, row in enumerate(values))


def _proven_direction(values: Matrix, kind: str, place: str) -> str:
    """Say whether mutations start from the rows or the columns, where sums of zero prove it."""
    rows, columns = _sums_are_zero(values), _sums_are_zero(_transposed(values))
    if rows != columns or (rows and values == _transposed(values)):
        return "rows" if rows else "columns"
    message = (
        f"{place}: nothing shows which way the matrix runs, and the wrong way gives a plausible wrong answer. "
        f"Pass {Option('source', choice='rows')} if a row holds what leaves one trait, "
        f"or {Option('source', choice='columns')} if a column does."
    )
    if has_leslie_shape(values):
        message += f" Also, {leslie_advice()}"
    elif kind == "rates" and not rows:
        if any(row[trait] for trait, row in enumerate(values)):
            message += " Also, its diagonal is neither zero nor minus the outflow."
        message += f" {_projection_advice()}"
    raise ModelError(message)


def _check_diagonal(values: Matrix, names: list[str], direction: str, place: str) -> list[str]:
    """Require each diagonal entry to be zero or minus the outflow, and return any notice of rounding."""
    worst = 0.0
    for trait, row in enumerate(values):
        worst = max(worst, _imbalance(row, trait) if row[trait] else 0)
        if worst > DIAGONAL_SLACK:
            other = "rows" if direction == "columns" else "columns"
            hint = ""
            if _sums_are_zero(_transposed(values)):
                hint = f" Its {other} sum to zero, so you may mean {Option('source', choice=other)}."
            raise ModelError(
                f"{place}: the diagonal entry of {names[trait]} is {float(row[trait]):.10g}, which is neither zero nor "
                f"minus its outflow, {float(sum(row) - row[trait]):.10g}.{hint} {_projection_advice()}"
            )
    if worst > _DOUBLE_SLACK:
        return [f"the diagonal is off minus the outflow by up to {worst:.0e} of it, taken for rounding."]
    return []
