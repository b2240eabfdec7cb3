"""From the value columns of one or several tables to a mean for each genotype under each condition."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from flint import arb

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined, evaluate_roughly
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Expression, parse
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles, Mask
from loopforest.engine.numbers.precision import is_zero, to_float, working_precision
from loopforest.engine.options import Option
from loopforest.importers.columns.evidence import with_heads_as_read
from loopforest.importers.columns.vocabulary import is_average, names_value, stem, without_replicate
from loopforest.importers.error_columns import ErrorColumns, counts_replicates
from loopforest.importers.landscapes.grouping import cross_codes, levels, merge_spellings
from loopforest.importers.landscapes.layout import Layout
from loopforest.importers.landscapes.value_columns import error_stem
from loopforest.importers.scales import scale_in, transform_question
from loopforest.importers.tables.cells import array_of, encode_distinct, string_array
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.words import scale_notices, words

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
    counts: list[str]  # the columns that say how many replicates stand behind the errors


def parse_transform(text: str | None) -> Expression | None:
    if text is None:
        return None
    formula = parse(text, str(Option("transform")))
    if formula.tree.names != {"value"}:
        raise ModelError(f"{Option('transform')} is {text!r}; write it in terms of `value` alone, as in log(value).")
    return formula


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


def _groups(layout: Layout, columns: Sequence[int]) -> tuple[list[str], Index, list[str]]:
    """Give the conditions that the value columns stand for, each column's, and names spelled in two ways."""
    heads = [layout.table.heads[column] or f"column{column + 1}" for column in columns]
    stems = list(map(without_replicate, heads))
    counts = Counter(stems)
    # R1 alone names a condition.
    conditions = [
        head if stem is None or (counts[stem] == 1 and "rep" not in head.lower()) else stem or "replicates"
        for head, stem in zip(heads, stems, strict=True)
    ]
    distinct, codes = encode_distinct(string_array(conditions))
    names, merged = merge_spellings(distinct, np.bincount(codes).tolist())
    return names, merged[codes], [name for name in distinct if name not in names]


def _belongs_to(layout: Layout, column: int, value: int) -> bool:
    """Whether a column of errors or counts goes with this value. It names the value, or else follows it."""
    heads = layout.table.heads
    named_stem = error_stem(heads[column])
    if named_stem and any(stem(heads[other]) == named_stem for other in layout.values):
        return named_stem == stem(heads[value])
    return value == max((other for other in layout.values if other < column), default=min(layout.values))


def _error_columns(layout: Layout, value: int) -> list[int]:
    """Find a value's columns of errors. Where some have its very stem, as sigma beside sigma1_raw, they come first."""
    heads = layout.table.heads
    columns = [column for column in layout.columns("error") if _belongs_to(layout, column, value)]
    return sorted(columns, key=lambda column: error_stem(heads[column]) != stem(heads[value]))


def _count_column(layout: Layout, value: int, error_columns: list[int]) -> int | None:
    """Find the column that says how many replicates stand behind a value."""
    heads, ignored = layout.table.heads, layout.columns("ignored")
    # Beside a fitness, "count" may be of reads. Beside pandas' mean and std it is of replicates.
    summarised = is_average(heads[value]) or any("std" in words(heads[column]) for column in error_columns)
    marks = [{"n"}, {"count"}, {"size"}] if summarised else [{"n"}]
    if value_stem := set(stem(heads[value])):
        for column in ignored:
            if any(set(stem(heads[column])) == value_stem | mark for mark in marks):
                return column
    counts = [column for column in ignored if counts_replicates(heads[column]) or set(words(heads[column])) in marks]
    if len(counts) == 1:
        return counts[0]
    return next((column for column in counts if _belongs_to(layout, column, value)), None)


def _steepness(text: str, transform: Expression) -> float:
    """Give the factor by which the transform stretches a small error."""
    with working_precision(_TRANSFORM_BITS):
        try:
            return abs(to_float(slope(transform.tree, {"value": constant_value(text, "a value")}, "value")))
        except Undefined:
            return math.nan


def measurements(
    layout: Layout, transform: Expression | None, replicates: int | None, error_kind: str | None = None
) -> Measurements:
    """Read the numbers of a table's value columns, with their conditions and errors."""
    layout = replace(layout, table=with_heads_as_read(layout.table, layout.column_roles))
    table, columns = layout.table, layout.values
    texts = table.numbers(columns)
    filled = array_of(texts.is_valid()).reshape(table.height, len(columns))
    rows, places = np.divmod(np.flatnonzero(filled).astype(np.int32), len(columns))
    texts = texts.drop_null()

    groups, of_column, respelled_heads = _groups(layout, columns)
    settings, of_row, respelled_cells = _row_settings(layout, has_value=np.asarray(filled.any(axis=1)))
    notices = _check_scales(layout) if transform is None else []
    if respelled := respelled_heads + respelled_cells:
        notices.append(f"took {join_names(map(repr, respelled))} for other spellings of the same conditions.")

    reader = ErrorColumns(table, replicates, kind=error_kind)
    errors, counts = _read_errors(layout, reader, rows, places)
    if transform is not None:
        if errors is not None:
            distinct, codes = encode_distinct(texts)
            errors[::2] *= np.array([_steepness(text, transform) for text in distinct])[codes]
        texts = _transformed(texts, transform, lambda k: table.at(rows[k], columns[places[k]]))
    return Measurements(
        conditions=[_condition_name(setting, group, len(groups)) for setting in settings for group in groups],
        labels=layout.labels.codes[rows],
        of_condition=of_row[rows] * len(groups) + of_column[places],
        texts=texts,
        errors=errors,
        notices=notices + reader.notices,
        counts=[table.names[column] for column in counts],
    )


def _check_scales(layout: Layout) -> list[str]:
    """Ask about a factor in the heads of the values. Where it may be a dose, as in a dilution series, give notices."""
    heads = [layout.table.heads[column] for column in layout.values]
    scales = list(map(scale_in, heads))
    if scales[0] is not None and len(set(scales)) == 1:
        raise ModelError(transform_question(layout.table.place, heads[0], scales[0]))
    is_series = len(set(map(words, heads))) == 1
    for head, scale in zip(heads, scales, strict=True):
        if scale is not None and names_value(head) and not is_series:
            raise ModelError(
                f"{layout.table.place}: the head {head!r} puts a factor on its numbers that other columns lack. "
                f"Write them in full and take it out of the head, or import that column alone with "
                f"{Option('value_column', head)}. {Option('transform', 'value')} keeps all as they stand."
            )
    return scale_notices(heads)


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


def _read_errors(layout: Layout, reader: ErrorColumns, rows: Index, places: Index) -> tuple[Doubles | None, list[int]]:
    """Give the errors of the values in these rows and places among the value columns, and the columns of counts."""
    has_companions = bool(layout.columns("error") or layout.columns("ignored"))
    by_place = {}
    count_columns = []
    for place, column in enumerate(layout.values):
        error_columns = _error_columns(layout, column) if has_companions else []
        count_column = _count_column(layout, column, error_columns) if has_companions else None
        column_errors = reader.read(column, error_columns, count_column)
        if column_errors is not None:
            by_place[place] = column_errors
            if count_column is not None:
                count_columns.append(count_column)
    if not by_place:
        return None, count_columns
    unknown = np.full((3, layout.table.height), np.nan)
    errors = np.stack([by_place.get(place, unknown) for place in range(len(layout.values))])
    return errors[places, :, rows].T, count_columns
