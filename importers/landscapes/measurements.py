"""From the value columns of one or several tables to a mean for each genotype under each condition."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from flint import arb

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.arithmetic import Undefined, evaluate_roughly
from loopforest.engine.models.calculus import slope
from loopforest.engine.models.checks import constant_value
from loopforest.engine.models.expression import Expression, parse
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.numbers.precision import is_zero, to_float, working_precision
from loopforest.importers.error_columns import ErrorColumns, counts_replicates
from loopforest.importers.landscapes.grouping import crossed, levels, merged_spellings
from loopforest.importers.landscapes.roles import Layout
from loopforest.importers.landscapes.value_columns import error_stem
from loopforest.importers.landscapes.vocabulary import is_average, stem, without_replicate
from loopforest.importers.tables.cells import array_of, encoded, strings
from loopforest.importers.tables.exact_text import fraction
from loopforest.importers.tables.numbers import is_number
from loopforest.importers.tables.words import words

_TRANSFORM_BITS, _TRANSFORM_DIGITS = 256, 25


@dataclass(frozen=True)
class Measurements:
    """A row for each number of a table: its label's number, its condition's, and its exact text."""

    conditions: list[str]
    labels: Index
    of_condition: Index
    texts: pa.Array
    errors: Doubles | None
    doubts: list[str]
    counts: list[str]  # the columns that say how many replicates stand behind the errors


def checked_transform(text: str | None) -> Expression | None:
    if text is None:
        return None
    found = parse(text, "--transform")
    if found.tree.names != {"value"}:
        raise ModelError(f"--transform is {text!r}; write it in terms of `value` alone, as in log(value).")
    return found


def transformed(text: str, transform: Expression) -> str:
    """Rounded far beyond any measurement. Raises `Undefined`."""
    with working_precision(_TRANSFORM_BITS):
        own = fraction(text, "a value") if "/" in text else None
        found = evaluate_roughly(
            transform.tree, {"value": arb(text) if own is None else arb(own.numerator) / own.denominator}
        )
        if is_zero(found):
            return "0"
        digits, _, exponent = arb(found).mid().str(_TRANSFORM_DIGITS, radius=False).partition("e")
    return (digits.rstrip("0").rstrip(".") if "." in digits else digits) + (f"e{exponent}" if exponent else "")


def _groups(layout: Layout, columns: Sequence[int]) -> tuple[list[str], Index, list[str]]:
    """The conditions that the value columns stand for, each column's, and names that were spelled in two ways."""
    heads = [layout.table.heads[column] or f"column{column + 1}" for column in columns]
    stems = list(map(without_replicate, heads))
    counts = Counter(stems)
    # R1 alone names a condition.
    own = [
        head if stem is None or (counts[stem] == 1 and "rep" not in head.lower()) else stem or "replicates"
        for head, stem in zip(heads, stems, strict=True)
    ]
    distinct, codes = encoded(strings(own))
    names, merged = merged_spellings(distinct, np.bincount(codes).tolist())
    return names, merged[codes], [name for name in distinct if name not in names]


def _companions(layout: Layout, value: int) -> tuple[list[int], int | None]:
    """A value's columns of errors, and that of its count. They name it, or else follow it."""
    heads = layout.table.heads
    stems = {column: stem(heads[column]) for column in layout.values}

    def belongs(column: int) -> bool:
        if (own := error_stem(heads[column])) and own in stems.values():
            return own == stems[value]
        return value == max((each for each in stems if each < column), default=min(stems))

    errors, ignored = list(filter(belongs, layout.columns("error"))), layout.columns("ignored")
    # Beside a fitness, "count" may be of reads. Beside pandas' mean and std it is of replicates.
    summarised = is_average(heads[value]) or any("std" in words(heads[column]) for column in errors)
    marks = [{"n"}, {"count"}, {"size"}] if summarised else [{"n"}]
    counts = [column for column in ignored if counts_replicates(heads[column]) or set(words(heads[column])) in marks]
    named = [c for c in ignored if stems[value] and any(set(stem(heads[c])) == {*stems[value], *own} for own in marks)]
    counts = named or (counts if len(counts) == 1 else list(filter(belongs, counts)))
    return errors, counts[0] if counts else None


def _steepness(text: str, transform: Expression) -> float:
    """By how much the transform stretches a small error."""
    with working_precision(_TRANSFORM_BITS):
        try:
            return abs(to_float(slope(transform.tree, {"value": constant_value(text, "a value")}, "value")))
        except Undefined:
            return math.nan


def measurements(layout: Layout, transform: Expression | None, replicates: int | None) -> Measurements:
    table, columns = layout.table, layout.values
    texts = table.numbers(columns)
    filled = array_of(texts.is_valid()).reshape(table.height, len(columns))
    groups, of_column, respelled = _groups(layout, columns)
    of_row = np.zeros(table.height, dtype=np.int32)
    parts = []
    for column in layout.columns("condition"):
        names, codes = levels(table, column)
        if "" in names and (empty := (codes == names.index("")) & filled.any(axis=1)).any():
            raise ModelError(
                f"{table.at(int(empty.argmax()), column)}: the cell is empty, but its row has a value. "
                "Fill in its condition."
            )
        respelled += [cell for cell in table.encoded(column)[0] if cell not in names and not is_number(cell)]
        of_row = crossed(of_row, codes)[1]
        parts.append((names, codes))
    firsts = np.unique(of_row, return_index=True)[1]
    settings = [[names[codes[row]] for names, codes in parts] for row in firsts]
    conditions = [" ".join(own if own and len(groups) == 1 else [*own, group]) for own in settings for group in groups]
    rows, places = np.divmod(np.flatnonzero(filled).astype(np.int32), len(columns))
    texts = texts.drop_null()
    reader = ErrorColumns(table, replicates)
    paired = bool(layout.columns("error") or layout.columns("ignored"))
    companions = [_companions(layout, column) if paired else ([], None) for column in columns]
    by_column = [reader.of(column, *own) for column, own in zip(columns, companions, strict=True)]
    counts = [
        count for (_, count), own in zip(companions, by_column, strict=True) if own is not None and count is not None
    ]
    errors = None
    if any(own is not None for own in by_column):
        errors = np.stack([np.full((3, table.height), np.nan) if own is None else own for own in by_column])[
            places, :, rows
        ].T
    if transform is not None:
        distinct, codes = encoded(texts)
        if errors is not None:
            errors[::2] *= np.array([_steepness(text, transform) for text in distinct])[codes]
        for number, text in enumerate(distinct):
            try:
                distinct[number] = transformed(text, transform)
            except Undefined as error:
                k = int((codes == number).argmax())
                raise ModelError(
                    f"{table.at(rows[k], columns[places[k]])}: at {text}, --transform {transform} {error}. "
                    f"--replace '{text}=VALUE' gives such cells another value, or NA leaves them out."
                ) from None
        texts = strings(distinct).take(codes)
    doubts = [f"took {join_names(map(repr, respelled))} for other spellings of the same conditions."] * bool(respelled)
    return Measurements(
        conditions,
        layout.labels.codes[rows],
        of_row[rows] * len(groups) + of_column[places],
        texts,
        errors,
        doubts + reader.doubts,
        [table.names[column] for column in counts],
    )
