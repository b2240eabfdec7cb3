"""`read_matrix`: a rate matrix or a projection matrix as a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from loopforest.engine.errors import ModelError, notify, unknown_name
from loopforest.engine.models.matrices import DIAGONAL_SLACK, trait_names
from loopforest.engine.models.measurement_errors import Errors
from loopforest.engine.models.model import Model, Time
from loopforest.engine.options import Option
from loopforest.importers.imported import Imported, row_summary
from loopforest.importers.networks.demography import (
    check_is_no_life_table,
    has_leslie_shape,
    leslie_advice,
    notify_of_ages,
)
from loopforest.importers.networks.growth_tables import GrowthList, read_growth
from loopforest.importers.scales import scaled, unit_exponent
from loopforest.importers.tables.exact_text import fraction, fraction_text
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_table
from loopforest.importers.tables.square import Square, read_square
from loopforest.importers.tables.table import HEADER, Columns, Table, as_list
from loopforest.storage.progress import track_share

Matrix = NDArray[Any]  # of fractions, or of their texts
_ROUNDED_PROBABILITIES = 0.021  # how far a few probabilities with two decimals may sum from 1
_DOUBLE_SLACK = 1e-13  # an imbalance below this comes from doubles, and deserves no notice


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
    """Make a model from a matrix of mutation rates, or from a projection matrix such as a Leslie matrix.

    The names of the traits may stand above the matrix, to its left, or both. An empty cell is read as 0.

    Parameters
    ----------
    table : path, data frame or array
        The square matrix, as a file (CSV or other text, xlsx, Parquet or JSON), a data frame, an array or rows.
    source : {"rows", "columns"}, optional
        Whether a row or a column holds what leaves one trait. For a Leslie matrix it is "columns". You may leave it
        out where the matrix shows its direction, as when only its rows, or only its columns, add up to zero.
    kind : {"rates", "projection"}, default "rates"
        "rates" are mutation rates. Each entry on the diagonal is zero, or minus the sum of the rates that leave the
        trait. A "projection" holds offspring or probabilities per step. It is read as R + M in discrete time, so mean
        fitness is the factor by which the population grows in a step. If an entry on its diagonal is negative, time
        stays continuous, with a notice.
    growth : path, data frame, mapping or array, optional
        For "rates", the growth rate of each trait: names with rates, a vector, or a diagonal matrix. By default all
        growth rates are 0.
    ignore_column : str, int or list, optional
        The columns to leave out, by heading, by number from 1 or by a pattern.
    replace : mapping of str to number or str, optional
        What to read in place of certain cells, as in `{"<0.01": 0}`. The replacement "NA" makes a cell empty.
    where : str, optional
        Keep only the rows that pass this condition in SQL. To leave out a trait, use this for its row and
        `ignore_column` for its column.
    name : str, optional
        The model's title.
    sheet : str, optional
        The sheet to read from a workbook.
    encoding : str, optional
        The encoding of a text file. By default UTF-8, UTF-16, UTF-32 and Windows-1252 are recognized.
    decimal : {".", ","}, optional
        The decimal mark, for numbers such as 1,234 that leave it in doubt.
    delimiter : str, optional
        What separates the cells of a text file: one character, "tab" or "space". By default it is detected.

    Returns
    -------
    Model
        The model, with a mutation for each entry off the diagonal that is not zero.

    Raises
    ------
    ModelError
        If the matrix is not square, its direction is in doubt, or an entry does not fit its `kind`.

    See Also
    --------
    Model.from_arrays : For arrays of rates, also sparse ones.
    read_landscape, read_edges

    Examples
    --------
    A Leslie matrix with three age classes has fecundities in its first row, and survival below the diagonal. This
    population grows by 6.2% in each step:

    >>> import loopforest as lf
    >>> leslie = [[0, 1.5, 2], [0.5, 0, 0], [0, 0.4, 0]]
    >>> result = lf.solve(lf.read_matrix(leslie, kind="projection", source="columns"))
    >>> round(result.mean_fitness, 3)
    1.062

    Its stable age distribution is the steady state:

    >>> result.distribution.round(3).tolist()
    [0.607, 0.286, 0.108]
    """
    options = TableOptions(
        sheet=sheet, encoding=encoding, decimal=decimal, delimiter=delimiter, replace=replace, where=where
    )
    return import_matrix(table, source, kind, growth, as_list(ignore_column), options, name).model


@track_share("Importing")
def import_matrix(
    table: TableSource,
    source: str | None,
    kind: str,
    growth: TableSource,
    ignored: Sequence[str | int],
    options: TableOptions,
    name: str = "",
) -> Imported:
    """Do as `read_matrix` does, and also say how the table was understood."""
    _check_choices(source, kind, growth)
    matrix_table = _without_columns(read_table(table, options), ignored)
    place = matrix_table.place
    check_is_no_life_table(matrix_table)
    square = read_square(matrix_table)
    names = square.labels or trait_names(None, len(square.cells))
    exponent = unit_exponent(square.corner, place, can_replace=True)
    texts = np.array([scaled(row, exponent, place) for row in square.cells], dtype=object)
    values = _exact_entries(texts, names, place)

    direction = _direction(square, values, source, kind, place)
    notify_of_ages(matrix_table)
    if (kind, direction) != ("projection", "columns") and has_leslie_shape(values):
        notify(f"{place}: {leslie_advice()}")
    if direction == "columns":
        values, texts = values.T, texts.T

    if kind == "projection":
        rates = _growth_in_projection(values, names, direction, place)
        model = Model(rates, _mutations(values, texts, names), name=name, time=_time(values, names, place))
    else:
        _check_diagonal(values, names, direction, place)
        rates, errors = _growth_by_row(read_growth(growth, names, place, options), names, square.labels is not None)
        model = Model(rates, _mutations(values, texts, list(rates)), name=name).with_errors(errors)

    if square.blanks:
        notify(f"{place}: {square.blanks} empty cells are read as zero.")
    if model.time == "discrete":
        meaning = f"a projection over one time step; transitions start from the {direction}"
    else:
        meaning = f"rates; mutations start from the {direction}"
    rows = Counter({"used": len(names), HEADER: matrix_table.rows_used - len(names)})
    rows.update(matrix_table.skipped_rows)
    return Imported(
        model,
        columns=[(trait, "value") for trait in model.traits],
        facts={"matrix": meaning, "rows": row_summary(rows)},
    )


def _direction(square: Square, values: Matrix, source: str | None, kind: str, place: str) -> str:
    """Say where mutations start, by the user's word, the corner or the sums."""
    if source and square.source not in (None, source):
        notify(
            f"{place}: its corner says that mutations start from the {square.source}, "
            f"but {Option('source', choice=source)} holds."
        )
    if stated := source or square.source:
        return stated
    proven = _proven_direction(values, kind, place)
    notify(f"{place}: mutations start from the {proven}, as their sums of zero show; {Option('source')} settles it.")
    return proven


def _check_choices(source: str | None, kind: str, growth: TableSource) -> None:
    for option, value, choices in (("source", source, ("rows", "columns")), ("kind", kind, ("rates", "projection"))):
        if value is not None and value not in choices:
            raise ModelError(unknown_name(option, value, choices))
    if kind == "projection" and growth is not None:
        raise ModelError(
            f"A projection matrix holds the growth rates itself; leave out {Option('growth')}, "
            f"or use {Option('kind', choice='rates')}."
        )


def _without_columns(table: Table, patterns: Sequence[str | int]) -> Table:
    if not patterns:
        return table
    return table.without_columns(table.with_heads(table.row(0), 0).matching(patterns, Option("ignore_column")))


def _exact_entries(texts: Matrix, names: list[str], place: str) -> Matrix:
    values = np.array([[fraction(cell, place) if cell != "0" else 0 for cell in row] for row in texts], dtype=object)
    for i, j in np.argwhere(values < 0):
        if i != j:
            raise ModelError(
                f"{place}, row {names[i]}, column {names[j]} is {texts[i, j]}; "
                "an entry beside the diagonal cannot be negative. Check its sign."
            )
    return values


def _growth_in_projection(values: Matrix, names: list[str], direction: str, place: str) -> dict[str, str]:
    """Mutation conserves individuals, so in R + M a trait's growth rate is the sum of all that it gives rise to."""
    sums = values.sum(axis=1)
    worst = max(abs(sums - 1))
    if len(set(sums)) > 1 and worst <= _ROUNDED_PROBABILITIES:
        notify(
            f"{place}: its {direction} sum to 1 only within {float(worst):.1g}. If they are rounded probabilities, the "
            "differences act as selection, which outweighs any rate that is smaller. Mend the diagonal so that each "
            "sums to 1."
        )
    return dict(zip(names, map(fraction_text, sums), strict=True))


def _time(projection: Matrix, names: list[str], place: str) -> Time:
    negative = np.flatnonzero(projection.diagonal() < 0)
    if not len(negative):
        return "discrete"
    notify(f"{place}: the diagonal entry of {names[negative[0]]} is negative, so this is R + M in continuous time.")
    return "continuous"


def _mutations(values: Matrix, texts: Matrix, names: list[str]) -> list[tuple[str, str, str]]:
    return [(names[i], names[j], texts[i, j]) for i, j in np.argwhere(values).tolist() if i != j]


def _growth_by_row(growth: GrowthList, names: list[str], is_labelled: bool) -> tuple[dict[str, str], Errors]:
    """Give the growth rates in the matrix's order. A matrix without labels takes those of the growth rates."""
    if growth.labels is not None and (is_labelled or set(growth.labels) == set(names)):
        rates, errors = growth.by_label(names)
        return {name: rates[name] for name in names}, errors
    if growth.labels is None or len(growth.labels) != len(names):
        return growth.by_name(names)
    notify(f"{growth.place}: its labels name the matrix's rows and columns, in their order.")
    return growth.by_name(growth.labels)


def _projection_advice() -> str:
    return f"For offspring or probabilities per step, or for R + M in one, use {Option('kind', choice='projection')}."


def _imbalance(row: Matrix, trait: int) -> float:
    """Measure how far the diagonal is from minus the outflow, as a share of the larger."""
    total = row.sum()
    return float(abs(total) / max(abs(row[trait]), total - row[trait])) if total else 0.0


def _sums_are_zero(values: Matrix) -> bool:
    return all(_imbalance(row, trait) <= DIAGONAL_SLACK for trait, row in enumerate(values))


def _proven_direction(values: Matrix, kind: str, place: str) -> str:
    """Say whether mutations start from the rows or the columns, where sums of zero prove it."""
    rows, columns = _sums_are_zero(values), _sums_are_zero(values.T)
    if rows != columns or (rows and (values == values.T).all()):
        return "rows" if rows else "columns"
    message = (
        f"{place}: nothing shows which way the matrix runs, and the wrong way gives a plausible wrong answer. "
        f"Pass {Option('source', choice='rows')} if a row holds what leaves one trait, "
        f"or {Option('source', choice='columns')} if a column does."
    )
    if has_leslie_shape(values):
        message += f" Also, {leslie_advice()}"
    elif kind == "rates" and not rows:
        if any(values.diagonal()):
            message += " Also, its diagonal is neither zero nor minus the outflow."
        message += f" {_projection_advice()}"
    raise ModelError(message)


def _check_diagonal(values: Matrix, names: list[str], direction: str, place: str) -> None:
    """Require each diagonal entry to be zero or minus the outflow, but for rounding."""
    worst = 0.0
    for trait, row in enumerate(values):
        worst = max(worst, _imbalance(row, trait) if row[trait] else 0)
        if worst > DIAGONAL_SLACK:
            other = "rows" if direction == "columns" else "columns"
            hint = ""
            if _sums_are_zero(values.T):
                hint = f" Its {other} sum to zero, so you may mean {Option('source', choice=other)}."
            raise ModelError(
                f"{place}: the diagonal entry of {names[trait]} is {float(row[trait]):.10g}, which is neither zero nor "
                f"minus its outflow, {float(sum(row) - row[trait]):.10g}.{hint} {_projection_advice()}"
            )
    if worst > _DOUBLE_SLACK:
        notify(f"{place}: the diagonal is off minus the outflow by up to {worst:.0e} of it, taken for rounding.")
