"""`read_matrix`: a rate matrix or a projection matrix as a model."""

from fractions import Fraction
from typing import Any, Literal, TypeVar

from loopforest.engine.errors import ModelError, notify, unknown_name
from loopforest.engine.models.matrices import DIAGONAL_SLACK, trait_names
from loopforest.engine.models.measured import Errors
from loopforest.engine.models.model import Model, Time
from loopforest.importers.imported import Imported
from loopforest.importers.networks.growth_tables import growth_of
from loopforest.importers.tables.exact_text import fraction, fraction_text
from loopforest.importers.tables.reading import DecimalMark, Replacements, TableOptions, TableSource, read_table
from loopforest.importers.tables.square import read_square
from loopforest.importers.tables.table import Columns, several
from loopforest.storage.progress import track_share

Matrix = list[list[Fraction]]
_Cell = TypeVar("_Cell")
_ROUNDED_PROBABILITIES = 0.021
_DOUBLE_SLACK = 1e-13
_OR_PROJECTION = "For offspring or probabilities per step, or for R + M in one, use --kind projection"


def read_matrix(
    table: TableSource,
    *,
    source: Literal["rows", "columns"] | None = None,
    kind: Literal["rates", "projection"] = "rates",
    growth: TableSource = None,
    ignore_column: Columns = None,
    replace: Replacements = None,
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
    """
    return import_matrix(**locals()).model


@track_share("Importing")
def import_matrix(
    table: TableSource, source: str | None, kind: str, growth: TableSource, name: str = "", **given: Any
) -> Imported:
    """The arguments are those of `read_matrix`."""
    options = TableOptions.among(given)
    for option, value, choices in (("source", source, ("rows", "columns")), ("kind", kind, ("rates", "projection"))):
        if value is not None and value not in choices:
            raise ModelError(unknown_name(option, value, choices))
    if kind == "projection" and growth is not None:
        raise ModelError("A projection matrix holds the growth rates itself; leave out --growth, or use --kind rates.")
    read = read_table(table, options)
    if patterns := several(given.get("ignore_column")):
        ignored = read.under(read.row(0), 0).matching(patterns, "--ignore-column")
        read = read.with_columns([column for column in range(read.width) if column not in ignored])
    place, square = read.place, read_square(read)
    names = square.labels or trait_names(None, len(square.cells))
    texts = square.cells
    values = [[fraction(cell, place) if cell != "0" else Fraction(0) for cell in row] for row in texts]
    for i, row in enumerate(values):
        if negative := [j for j, entry in enumerate(row) if entry < 0 and i != j]:
            raise ModelError(
                f"{place}, row {names[i]}, column {names[negative[0]]} is {texts[i][negative[0]]}; "
                "an entry beside the diagonal cannot be negative. Check its sign."
            )
    if source and square.source not in (None, source):
        notify(f"{place}: its corner says that mutations start from the {square.source}, but --from {source} holds.")
    source = source or square.source
    direction = source or _proven_direction(values, kind, place)
    if direction == "columns":
        values, texts = _transposed(values), _transposed(texts)

    notices = [f"{square.blanks} empty cells are read as zero."] if square.blanks else []
    time: Time = "continuous"
    errors: Errors = {}
    if kind == "projection":
        if below := [name for own, name in enumerate(names) if values[own][own] < 0]:
            notices.append(f"the diagonal entry of {below[0]} is negative, so this is R + M in continuous time.")
        time = "continuous" if below else "discrete"
        rates = dict(zip(names, (fraction_text(sum(row, Fraction(0))) for row in values), strict=True))
        notices += _check_probabilities([sum(row, Fraction(0)) for row in values], direction)
    else:
        notices += _check_diagonal(values, names, direction, place)
        rates = dict.fromkeys(names, "0")
        if growth is None:
            notices.append("no --growth was given, so all growth rates are zero.")
        else:
            rates, errors = growth_of(
                read_table(growth, options.for_another_file()), names, ordered=True, named=square.labels is not None
            )
            names = names if set(names) == set(rates) else list(rates)
    edges = [
        (names[s], names[t], texts[s][t])
        for s, row in enumerate(values)
        for t, rate in enumerate(row)
        if rate and s != t
    ]
    if source is None:
        notices.insert(0, f"mutations start from the {direction}, as their sums of zero show; --from settles it.")
    notify(*(f"{place}: {text}" for text in notices))
    meaning = "a projection, so mean fitness is the factor per step" if time == "discrete" else "rates"
    model = Model({trait: rates[trait] for trait in names}, edges, name=name, time=time).with_errors(errors)
    return Imported(
        model, [(trait, "value") for trait in names], {"matrix": f"{meaning}; mutations start from the {direction}"}
    )


def _check_probabilities(sums: list[Fraction], direction: str) -> list[str]:
    if len(set(sums)) == 1 or not 0 < (worst := max(abs(total - 1) for total in sums)) <= _ROUNDED_PROBABILITIES:
        return []
    return [
        f"its {direction} sum to 1 only within {float(worst):.1g}. If they are rounded probabilities, the differences "
        "act as selection, which outweighs any rate that is smaller. Mend the diagonal so that each sums to 1."
    ]


def _transposed(values: list[list[_Cell]]) -> list[list[_Cell]]:
    return [list(column) for column in zip(*values, strict=True)]


def _imbalance(row: list[Fraction], own: int) -> float:
    """How far the diagonal is from minus the outflow, as a share of the larger."""
    total = sum(row, Fraction(0))
    return float(abs(total) / max(abs(row[own]), total - row[own])) if total else 0.0


def _sums_are_zero(values: Matrix) -> bool:
    return all(_imbalance(row, own) <= DIAGONAL_SLACK for own, row in enumerate(values))


def _proven_direction(values: Matrix, kind: str, place: str) -> str:
    rows, columns = _sums_are_zero(values), _sums_are_zero(_transposed(values))
    if rows != columns or (rows and values == _transposed(values)):
        return "rows" if rows else "columns"
    odd = kind == "rates" and not rows and any(row[own] for own, row in enumerate(values))
    raise ModelError(
        f"{place}: nothing shows which way the matrix runs, and the wrong way gives a plausible wrong answer. "
        "Pass --from rows if a row holds what leaves one trait, or --from columns if a column does."
        + (f" Also, its diagonal is neither zero nor minus the outflow. {_OR_PROJECTION}." if odd else "")
    )


def _check_diagonal(values: Matrix, names: list[str], direction: str, place: str) -> list[str]:
    worst = 0.0
    for own, row in enumerate(values):
        worst = max(worst, _imbalance(row, own) if row[own] else 0)
        if worst > DIAGONAL_SLACK:
            other = "rows" if direction == "columns" else "columns"
            hint = f" Its {other} sum to zero, so you may mean --from {other}." * _sums_are_zero(_transposed(values))
            raise ModelError(
                f"{place}: the diagonal entry of {names[own]} is {float(row[own]):.10g}, which is neither zero nor "
                f"minus its outflow, {float(sum(row) - row[own]):.10g}.{hint} {_OR_PROJECTION}."
            )
    return [f"the diagonal is off minus the outflow by up to {worst:.0e} of it, taken for rounding."] * (
        worst > _DOUBLE_SLACK
    )
