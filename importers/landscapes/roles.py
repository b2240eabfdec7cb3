"""Decide how a table is laid out: its header, its genotypes, and one role for each column."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Call, Option
from loopforest.importers.columns.choices import Choices, columns_present
from loopforest.importers.columns.companions import with_companions
from loopforest.importers.columns.evidence import ColumnRole, doubt_notices
from loopforest.importers.columns.quantities import check_scales, relative_fitness_notices
from loopforest.importers.columns.vocabulary import hint
from loopforest.importers.landscapes import loci
from loopforest.importers.landscapes.blocks import (
    HEADING,
    blocks_are_replicates,
    check_blocks_of_rows,
    with_headings,
    without_titles,
)
from loopforest.importers.landscapes.genotype_columns import (
    FORMS,
    Labels,
    best_labels,
    candidates,
    check_labels,
    check_rivals,
    labels_of,
)
from loopforest.importers.landscapes.grouping import Grouping, check_ignored_columns, grouping_roles
from loopforest.importers.landscapes.headers import transpose_if_across, with_header
from loopforest.importers.landscapes.labels import NO_GENOTYPE
from loopforest.importers.landscapes.layout import Layout
from loopforest.importers.landscapes.mutation_sets import WILD, has_substitution
from loopforest.importers.landscapes.value_columns import holds_numbers, number_roles
from loopforest.importers.tables.cells import Row, array_of, string_array
from loopforest.importers.tables.margins import first_cell, like_sequences, notify_skipped
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table

_Roles = dict[int, ColumnRole]


def names_headings(choices: Choices) -> bool:
    return any(str(name).casefold() == HEADING for name in choices.names)


def layout_of(whole: Table, choices: Choices) -> Layout:
    """Find the header and the genotypes, down the rows or across the top, and then the other columns' roles."""
    headed = _with_header(whole, choices)
    table = without_titles(_without_summaries(headed, choices.dropped))
    if names_headings(choices):
        table = with_headings(table)
    if choices["genotype"]:
        chosen = _with_role(choices.roles_in(table), "genotype")
        labels = labels_of(table, chosen, evident=True, trusting=True)
    else:
        # Names that the table lacks may be those of its rows.
        possible = candidates(table, columns_present(table, choices.names), bool(choices["value"]))
        best = best_labels(table, possible)
        across = _transposed_layout(whole, best, choices)
        if across is not None:
            return across
        labels = _checked_choice(table, best, possible, whole.row(0))
    return replace(_layout(table, labels, choices), header_rows=_count_header_rows(whole, headed))


def _with_header(whole: Table, choices: Choices) -> Table:
    """Find the header. A first row that has all the names that the user gave is one."""
    table = with_header(whole, choices.header_rows)
    named = {str(name) for name in choices.names if not str(name).isdecimal()}
    if table.header is None and choices.header_rows is None and named and named <= set(whole.row(0)):
        return whole.with_header()
    return table


def _count_header_rows(whole: Table, headed: Table) -> int | None:
    """Count the header's rows, unless the format fixes them or a stated count would take in a row that was skipped.

    With a stated count, only comments and titles of one cell are skipped.
    """
    above = [row for row in whole.headings if row.line < whole.lines[0]]
    titles = [row.cells for row in above if not row.cells[0].startswith("#")]
    skips_alike = all(sum(map(bool, cells)) == 1 for cells in titles) if titles else whole.lines[0] == len(above) + 1
    if whole.header is not None or whole.known_header_rows or not skips_alike:
        return None
    return int((whole.lines < headed.lines[0]).sum())


def _checked_choice(table: Table, best: Labels | None, possible: Sequence[Labels], first_row: list[str]) -> Labels:
    if best is None:
        raise ModelError(
            f"{table.place}: found no column of genotypes that are one change apart (the first row is "
            f"{join_names(first_row, 6)}). {FORMS} Name the column with {Option('genotype_column')}, "
            f"or for other traits use {Call('read_matrix')} or {Call('read_edges')}."
        )
    check_rivals(table, best, possible)
    if len(best.columns) > 1 and best.fault is None and not best.evident and table.reference is None:
        loci.check_each_is_needed(table, best.columns)
    return best


def _transposed_layout(whole: Table, down: Labels | None, choices: Choices) -> Layout | None:
    """Give the layout if genotypes head the columns, and are not the labels found `down` the rows."""
    if choices.header_rows not in (None, 1) or whole.header is not None or whole.height < 2:
        return None
    if names_headings(choices):
        whole = with_headings(whole.with_header()).with_header_as_row()
    headed = whole.with_heads(whole.row(0), 0)
    kept = sorted(set(range(whole.width)) - set(columns_present(headed, choices["ignored"])))
    if len(kept) < 2:
        return None
    transposed = transpose_if_across(whole.with_columns(kept), down, _chosen_labels_of_rows(headed, kept, choices))
    if transposed is None:
        return None
    table, kept_roles = transposed
    table = _without_summaries(table, choices.dropped)
    roles = dict(zip(kept, kept_roles, strict=True))
    if whole.headings:
        check_blocks_of_rows(whole.with_header(), [column for column, role in roles.items() if role == "condition"])
    return replace(
        _layout(table, labels_of(table, [0]), _choices_of_rows(headed, choices)),
        across=_roles_across(headed, roles),
    )


def _chosen_labels_of_rows(headed: Table, kept: list[int], choices: Choices) -> dict[int, str]:
    """Give the roles of the columns that were named as conditions or replicates, by their places among `kept`."""
    return {
        kept.index(column): role
        for role in ("condition", "replicate")
        for column in columns_present(headed, choices[role])
        if column in kept
    }


def _choices_of_rows(headed: Table, choices: Choices) -> Choices:
    """Where genotypes head the columns, values and errors are rows, as is an ignored name that no column has."""
    ignored = [name for name in choices["ignored"] if not columns_present(headed, [name])]
    of_columns = replace(choices, genotype_column=None, condition_column=None, replicate_column=None)
    return replace(
        of_columns, value_column=choices.columns["value"], error_column=choices["error"], ignore_column=ignored
    )


def _roles_across(headed: Table, roles: dict[int, str]) -> tuple[tuple[str, ColumnRole], ...]:
    shown = []
    for column, name in enumerate(headed.names):
        role = roles.get(column, "ignored")
        evidence = "is headed by a genotype" if role == "value" else "stands beside the genotypes' columns"
        shown.append((name, ColumnRole(column, role, evidence)))
    return tuple(shown)


def _without_summaries(table: Table, dropped: frozenset[str]) -> Table:
    end = table.height
    while end > 1 and _is_summary(table, end - 1):
        end -= 1
    notify_skipped(table.place, [Row(int(table.lines[row]), table.row(row)) for row in range(end, table.height)])
    table = table.without_rows(slice(end, None), "of titles, comments or totals")
    if not dropped:
        return table
    kept = np.ones(table.height, dtype=np.bool_)
    for column in range(table.width):
        if hint(table.heads[column]) == "genotype" or (column == 0 and not hint(table.heads[0])):
            kept &= ~array_of(pc.is_in(table.array(column), string_array(dropped)))
    return table.without_rows(~kept, f"left out by {Option('replace')}") if kept.any() else table


def _is_summary(table: Table, row: int) -> bool:
    """Whether a row is one of those that follow the genotypes: blank, SD and the like, or a closing sentence."""
    cells = table.row(row)
    first = first_cell(cells)
    if not first or hint(table.heads[cells.index(first)]) == "condition":
        return False
    earlier = table.with_rows(slice(row)).sample(cells.index(first))
    if len(first) > 1 and NO_GENOTYPE.fullmatch(first.rstrip(":")):
        return first not in earlier and not like_sequences(first, earlier)
    prose = any(word.isalpha() and word.islower() for word in first.split()) and len(first.split()) > 2
    known = set(" ".join(earlier).split())
    return prose and not re.search("[+;/|&]", first) and known.isdisjoint(first.split()) and not has_substitution(first)


def _spelling_columns(table: Table, genotypes: Index, free: list[int], valued: bool) -> list[int]:
    """Find columns of loci that only say again what a column of labels does."""
    spread = loci.locus_columns(table, free, valued) if not table.is_transposed else []
    if not spread:
        return []
    labels = genotypes[table.sample_rows].tolist()
    alleles = list(zip(*map(table.sample, spread), strict=True))
    pairs = set(zip(labels, alleles, strict=True))
    return spread if len(pairs) == len(set(labels)) == len(set(alleles)) else []


def _layout(table: Table, labels: Labels, choices: Choices) -> Layout:
    """Let each kind of rule claim columns in turn: the user's, the genotypes', those that group rows, the numbers'."""
    table, labels = _without_silent_rows(table, labels)
    reading = check_labels(table, labels)
    genotypes = reading.of_label[labels.codes]
    roles = choices.roles_in(table)
    roles |= _genotype_roles(table, labels, genotypes, roles)

    by_genotype = Grouping(table, genotypes, count=len(reading.names), genotypes=len(reading.names))
    if not table.is_transposed:
        roles |= _row_label_roles(by_genotype, roles)
    grouping = reduce(Grouping.split_by, _with_role(roles, "condition"), by_genotype)

    if choices.others_are_values:
        roles |= {c: ColumnRole(c, "value", "has no other role") for c in _other_numbers(table, roles)}
    other_numbers = _other_numbers(table, {c: role for c, role in roles.items() if role.role != "value"})
    chosen_values = _with_role(roles, "value")
    numbers = number_roles(table, reading.genotypes, genotypes, roles, transformed=choices.transform is not None)
    roles |= {role.column: role for role in numbers}
    values = chosen_values or sorted(_with_role(roles, "value"))

    if not labels.trusted:
        _check_is_no_grid(table, labels, values)
    if not chosen_values:
        _check_is_not_two_way(table, values)
        _check_decimal_commas(table, values)
    unclaimed = _unclaimed(table, roles)
    unread = [column for column in _with_role(roles, "ignored") if roles[column].assumed]
    check_ignored_columns(grouping, genotypes, [*unclaimed, *unread], _with_role(roles, "replicate"))
    roles |= {column: ColumnRole(column, "ignored", "fits no other role") for column in unclaimed}
    column_roles = tuple(roles[column] for column in range(table.width))
    return Layout(
        table=table,
        labels=labels,
        reading=reading,
        column_roles=column_roles,
        values=tuple(with_companions(table, column_roles, values, choices.error_kind)),
        values_are_all_others=values == other_numbers,
        unlabelled_repeats=not _repeats_are_labelled(grouping, roles) and grouping.keys_repeat,
        notices=(
            *_replicate_notices(table, roles),
            *doubt_notices(table, numbers),
            *_unit_notices(table, values, choices),
        ),
    )


def _with_role(roles: _Roles, role: str) -> list[int]:
    return [column for column, claim in roles.items() if claim.role == role]


def _unclaimed(table: Table, roles: _Roles) -> list[int]:
    return [column for column in range(table.width) if column not in roles]


def _without_silent_rows(table: Table, labels: Labels) -> tuple[Table, Labels]:
    """Leave out the rows with neither a label nor a number, as of units or a remark."""
    if "" not in labels.distinct or labels.sound:
        return table, labels
    blank = np.flatnonzero(labels.codes == labels.distinct.index(""))
    if any(looks_numeric(cell) for row in blank.tolist() for cell in table.row(row)):
        return table, labels
    table = table.without_rows(blank, "with no data")
    return table, labels_of(table, labels.columns, evident=labels.evident, trusting=labels.trusted)


def _genotype_roles(table: Table, labels: Labels, genotypes: Index, chosen: _Roles) -> _Roles:
    if len(labels.columns) > 1:
        return {column: ColumnRole(column, "locus", "holds the alleles of a locus") for column in labels.columns}
    [column] = labels.columns
    evidence = "is headed as genotypes" if labels.evident else "holds labels that are one change apart"
    roles = {column: chosen.get(column) or ColumnRole(column, "genotype", evidence)}
    free = _unclaimed(table, chosen | roles)
    for locus in _spelling_columns(table, genotypes, free, bool(_with_role(chosen, "value"))):
        roles[locus] = ColumnRole(locus, "locus", f"spells out a part of {table.names[column]}")
    return roles


def _row_label_roles(by_genotype: Grouping, roles: _Roles) -> _Roles:
    """Find the columns of conditions and replicates, beyond those that the user has named."""
    table = by_genotype.table
    free = _unclaimed(table, roles)
    valued = _with_role(roles, "value") or [
        c for c in free if holds_numbers(table, c) and hint(table.heads[c]) not in ("error", "count")
    ]
    grouping = reduce(Grouping.split_by, _with_role(roles, "condition"), by_genotype)
    return {role.column: role for role in grouping_roles(grouping, free, valued)}


def _other_numbers(table: Table, roles: _Roles) -> list[int]:
    """List the columns of numbers that have no role, and whose heads name no errors and no counts."""
    return [
        column
        for column in _unclaimed(table, roles)
        if hint(table.heads[column]) not in ("error", "count", "name")
        and holds_numbers(table, column)
        and not table.is_row_number(column)
    ]


def _repeats_are_labelled(grouping: Grouping, roles: _Roles) -> bool:
    """Whether headings, a column of replicates or one of serial numbers say that repeated rows are replicates."""
    table = grouping.table
    if blocks_are_replicates(table, grouping.keys) or _with_role(roles, "replicate"):
        return True
    ignored = _with_role(roles, "ignored")
    return any(hint(table.heads[column]) in ("name", "count") and holds_numbers(table, column) for column in ignored)


def _replicate_notices(table: Table, roles: _Roles) -> list[str]:
    return [
        f"column {table.names[column]} {roles[column].evidence}, so it is taken to number replicates. "
        f"{Option('replicate_column', table.names[column])} confirms it. "
        f"If those are conditions, pass {Option('condition_column', table.names[column])}."
        for column in _with_role(roles, "replicate")
        if roles[column].assumed
    ]


def _unit_notices(table: Table, values: list[int], choices: Choices) -> list[str]:
    """Doubt the units that the heads give the values, unless the user has said how to read them."""
    if choices.transform is not None:
        return []
    heads = [table.heads[column] for column in values]
    return check_scales(table.place, heads) + ([] if choices.per_generation else relative_fitness_notices(heads))


def _check_is_not_two_way(table: Table, values: list[int]) -> None:
    """Ask about a grid with the alleles of one locus down the rows, and those of another across the top."""
    heads = [table.heads[column] for column in values]
    mutants = [head for head in heads if not re.fullmatch(WILD, head)]
    if all(heads) and len(heads) - len(mutants) == 1 and mutants and all(map(_is_one_substitution, mutants)):
        raise ModelError(
            f"{table.place}: the columns {join_names(heads, 6)} are headed by alleles, so this may be a grid of two "
            "loci. If so, write a row for each genotype, with a column for each locus. If the columns are conditions, "
            f"pass {Option('value_column', heads)}."
        )


def _is_one_substitution(head: str) -> bool:
    return len(head.split()) <= 2 and has_substitution(head)


def _check_is_no_grid(table: Table, labels: Labels, values: list[int]) -> None:
    heads = {table.heads[column] for column in values}
    alleles = len(labels.distinct) == len(heads) < 4 and all(
        len({text.casefold().rstrip("+-") for text in texts}) == 1 for texts in (heads, labels.distinct)
    )
    if len(heads) > 1 and (heads == set(labels.distinct) or alleles):
        raise ModelError(
            f"{table.place}: the rows and the columns have the same labels or are both alleles "
            f"({join_names(labels.distinct, 4)}). For a matrix of rates use {Call('read_matrix')}; "
            f"for a grid of two loci, write a row for each genotype. If the "
            f"columns are conditions, name the genotypes' with {Option('genotype_column')}."
        )


def _check_decimal_commas(table: Table, values: list[int]) -> None:
    """Ask about 0,18, which makes two columns where there is no header to count them by."""
    if table.header is not None or table.delimiter != "," or table.width < 3:
        return
    whole, fraction = (table.sample(column) for column in (table.width - 2, table.width - 1))
    digits = all(re.fullmatch(r"-?\d+", cell) for cell in whole) and all(map(str.isdecimal, filter(None, fraction)))
    if digits and (len(values) % 2 == 0 or (table.width == 3 and max(map(len, fraction)) > 1)):
        raise ModelError(
            f"{table.place}: {whole[0]},{fraction[0]} may be one number with a decimal comma, or two. If one, put "
            f"quotes around it or separate the cells by semicolons; if two, "
            f"name the values with {Option('value_column')}."
        )
