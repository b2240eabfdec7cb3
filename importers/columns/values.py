"""Rules for the columns of values, and the questions where they may be no conditions."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.options import Option
from loopforest.importers.columns.claims import NumberColumns
from loopforest.importers.columns.evidence import LIKE_AN_ERROR, ColumnRole
from loopforest.importers.columns.vocabulary import (
    describes_curve,
    error_stem,
    hint,
    is_bare,
    is_plain_value,
    names_growth,
    names_other_quantity,
    stem,
    without_replicate,
)
from loopforest.importers.tables.words import words


def headed_as_values(columns: NumberColumns) -> Iterator[ColumnRole]:
    """If heads name the values, claim every column. One called fitness wins, whatever stands beside it."""
    heads = columns.table.heads
    headed = [c for c in columns.unclaimed if hint(heads[c]) == "value"]
    plain = _plain_values(columns)
    if not headed:
        return
    unexplained = _fractions_beside(columns, [*headed, *plain])
    if not plain and len(heads[headed[0]]) < 3 and unexplained:
        return  # S and Y may be short for conditions
    values = plain or [c for c in headed if words(heads[c]) != ("median",)] or headed
    for column in columns.unclaimed:
        if column in values:
            yield ColumnRole(
                column, "value", "is headed as a value", assumed=column not in headed or _is_doubtful(columns, column)
            )
        else:
            evidence = f"stands beside {columns.names(values)}"
            yield ColumnRole(column, "ignored", evidence, assumed=column in (*headed, *unexplained))


def _is_doubtful(columns: NumberColumns, column: int) -> bool:
    """Whether a value's unit, or a text that fills another column, may name something else than growth."""
    head = columns.table.heads[column]
    texts = columns.contents.constant_texts if is_bare(head) else []
    return names_other_quantity(head) or (bool(texts) and not any(map(names_growth, texts)))


def _fractions_beside(columns: NumberColumns, values: list[int]) -> list[int]:
    others = [c for c in columns.unclaimed if c not in values and not columns.is_marked_replicate(c)]
    return [column for column in others if not columns.contents.is_whole(column)]


def _plain_values(columns: NumberColumns) -> list[int]:
    """Find the columns called fitness or the like. "growth" beside "growth with AMP" is a control, so both count."""
    heads = columns.table.heads
    plain = [c for c in columns.unclaimed if is_plain_value(heads[c])]
    others = [c for c in columns.unclaimed if hint(heads[c]) != "value" and not columns.is_marked_replicate(c)]
    siblings = [c for c in others if any(_extends(heads[c], heads[control]) for control in plain)]
    return sorted({*plain, *siblings})


def _extends(head: str, control: str) -> bool:
    """Whether a head adds a condition to another. fitness1_raw adds the number of a replicate."""
    return set(words(control)) < set(words(head)) and not re.match(rf"{re.escape(control)}[1-9](?![\d.])", head)


def remaining_values(columns: NumberColumns) -> Iterator[ColumnRole]:
    table = columns.table
    comparable = columns.comparable
    like_errors = [after for before, after in pairwise(comparable) if columns.contents.is_small_beside(after, before)]
    for column in columns.unclaimed:
        if column in like_errors:
            yield ColumnRole(column, "value", LIKE_AN_ERROR, assumed=True)
        elif names_growth(table.heads[column]):
            yield ColumnRole(column, "value", "is headed as a growth rate or a fitness")
        elif table.header is None and len(columns.unclaimed) == 1:
            yield ColumnRole(column, "value", "is the only column of numbers")
        else:
            yield ColumnRole(column, "value", "holds numbers, and nothing says what they are", assumed=True)


def check_are_conditions(columns: NumberColumns, values: list[int]) -> None:
    """Ask where several columns of values may be something else than conditions."""
    table = columns.table
    heads = [table.heads[column] for column in values]
    numbered = [head for head in heads if hint(head) == "value" and re.search(r"[a-z][ _.]?\d$", head.lower())]
    pandas = [head for head in heads if re.fullmatch(r".*\D\.\d", head) and head[:-2] in heads]
    if len(numbered) > 1 or pandas:
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} may be replicates or conditions. For replicates, "
            f"end their heads in rep1, rep2 and so on; for conditions, name them with {Option('value_column')}."
        )
    if (
        _count_stems(heads) > 1
        and any(map(describes_curve, heads))
        and not all("doubling" in words(head) for head in heads)
    ):
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} describe a growth curve. "
            f"Name its rate with {Option('value_column')}."
        )


def _count_stems(heads: Sequence[str]) -> int:
    unnumbered = map(without_replicate, heads)
    return len({stem(head if rest is None else rest) for head, rest in zip(heads, unnumbered, strict=True)})


def check_error_is_no_condition(columns: NumberColumns, values: list[int]) -> None:
    """Ask about a lone column such as SD, which is also a medium, if it is too large for an error."""
    table, errors = columns.table, columns.with_role("error")
    heads = [table.heads[column] for column in values]
    if len(errors) != 1 or any(hint(head) == "value" for head in heads):
        return
    name = table.heads[errors[0]]
    error_size, value_size = (np.nan_to_num(np.abs(columns.contents.numbers(c))).mean() for c in (errors[0], values[0]))
    if len(name) == 2 and not error_stem(name) and error_size > value_size / (4 if _count_stems(heads) > 1 else 3):
        raise ModelError(
            f"{table.place}: column {name} may hold errors, or be a condition like {heads[0]}. Pass "
            f"{Option('error_column', name)}, or name every condition with {Option('value_column')}."
        )
