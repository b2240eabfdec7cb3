"""From the value columns of one or several tables to a mean for each genotype under each condition."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from flint import arb

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined, evaluate_roughly
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Expression
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.precision import is_zero, to_float, working_precision
from loopforest.engine.options import Option
from loopforest.importers.error_columns import ErrorColumns
from loopforest.importers.landscapes.grouping import cross_codes, levels, merge_spellings
from loopforest.importers.landscapes.layout import Layout
from loopforest.importers.tables.cells import array_of, encode_distinct, string_array
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_number

_TRANSFORM_BITS, _TRANSFORM_DIGITS = 256, 25


@dataclass(frozen=True)
class Measurements:
    """The numbers of one table, each with the number of its label, that of its condition, and its exact text."""

    conditions: list[str]
    labels: Index
    of_condition: Index
    texts: pa.Array
    errors: Doubles | None
    notices: list[str]


def apply_transform(text: str, transform: Expression) -> str:
    """Apply the transform, rounding far beyond any measurement. Raises `Undefined` outside its domain."""
    with working_precision(_TRANSFORM_BITS):
        if "/" in text:
            ratio = fraction(text, "a value")
            value = arb(ratio.numerator) / ratio.denominator
        else:
            value = arb(text)
        result = evaluate_roughly(transform.tree, {"value": value})
        if is_zero(result):
            return "0"
        digits, _, exponent = arb(result).mid().str(_TRANSFORM_DIGITS, radius=False).partition("e")
    return (digits.rstrip("0").rstrip(".") if "." in digits else digits) + (f"e{exponent}" if exponent else "")


def _steepness(text: str, transform: Expression) -> float:
    """Give the factor by which the transform stretches a small error."""
    with working_precision(_TRANSFORM_BITS):
        try:
            return abs(to_float(slope(transform.tree, {"value": constant_value(text, "a value")}, "value")))
        except Undefined:
            return math.nan


def measurements(layout: Layout, transform: Expression | None, replicates: int | None) -> Measurements:
    """Read the numbers of a table's value columns, with their conditions and errors."""
    table, columns = layout.table, layout.value_columns
    texts = table.numbers(columns)
    filled = array_of(texts.is_valid()).reshape(table.height, len(columns))
    rows, places = np.divmod(np.flatnonzero(filled).astype(np.int32), len(columns))
    texts = texts.drop_null()

    spellings, of_column = encode_distinct(string_array(value.condition for value in layout.values))
    groups, merged = merge_spellings(spellings, np.bincount(of_column).tolist())
    settings, of_row, respelled_cells = _row_settings(layout, has_value=np.asarray(filled.any(axis=1)))
    notices = []
    if respelled := [name for name in spellings if name not in groups] + respelled_cells:
        notices.append(f"took {join_names(map(repr, respelled))} for other spellings of the same conditions.")

    reader = ErrorColumns(table, replicates)
    errors = _read_errors(layout, reader, rows, places)
    if transform is not None:
        if errors is not None:
            distinct, codes = encode_distinct(texts)
            errors[::2] *= np.array([_steepness(text, transform) for text in distinct])[codes]
        texts = _transformed(texts, transform, lambda k: table.at(rows[k], columns[places[k]]))
    return Measurements(
        conditions=[_condition_name(setting, group, len(groups)) for setting in settings for group in groups],
        labels=layout.labels.codes[rows],
        of_condition=of_row[rows] * len(groups) + merged[of_column][places],
        texts=texts,
        errors=errors,
        notices=notices + reader.notices,
    )


def _row_settings(layout: Layout, has_value: Mask) -> tuple[list[list[str]], Index, list[str]]:
    """Give the combinations that the columns of conditions hold, each row's, and names spelled in two ways."""
    table = layout.table
    of_row = np.zeros(table.height, dtype=np.int32)
    column_levels = []
    respelled = []
    for column in layout.columns("condition"):
        names, codes = levels(table, column)
        if "" in names:
            empty = (codes == names.index("")) & has_value
            if empty.any():
                raise ModelError(
                    f"{table.at(int(empty.argmax()), column)}: the cell is empty, but its row has a value. "
                    "Fill in its condition."
                )
        respelled += [cell for cell in table.distinct_cells(column)[0] if cell not in names and not is_number(cell)]
        of_row = cross_codes(of_row, codes)[1]
        column_levels.append((names, codes))
    first_rows = np.unique(of_row, return_index=True)[1]
    return [[names[codes[row]] for names, codes in column_levels] for row in first_rows], of_row, respelled


def _transformed(texts: pa.Array, transform: Expression, place_of: Callable[[int], str]) -> pa.Array:
    """Apply the transform once to each distinct number. `place_of` says where one of the texts stands in the file."""
    distinct, codes = encode_distinct(texts)
    results = []
    for code, text in enumerate(distinct):
        try:
            results.append(apply_transform(text, transform))
        except Undefined as error:
            raise ModelError(
                f"{place_of(int((codes == code).argmax()))}: at {text}, "
                f"{Option('transform', choice=str(transform))} {error}. "
                f"{Option('replace', {text: 'VALUE'})} gives such cells another value, or NA leaves them out."
            ) from None
    return string_array(results).take(codes)


def _condition_name(setting: list[str], group: str, group_count: int) -> str:
    """Join a row's conditions, and add that of the value column where it is needed to tell them apart."""
    return " ".join(setting if setting and group_count == 1 else [*setting, group])


def _read_errors(layout: Layout, reader: ErrorColumns, rows: Index, places: Index) -> Doubles | None:
    """Give the errors of the values in these rows and places among the value columns."""
    by_place = [reader.read(value.column, value.errors, value.count) for value in layout.values]
    if all(errors is None for errors in by_place):
        return None
    unknown = np.full((3, layout.table.height), np.nan)
    return np.stack([unknown if errors is None else errors for errors in by_place])[places, :, rows].T
