"""Give each column of a landscape one role."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Call, Option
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
from loopforest.importers.landscapes.grouping import Grouping
from loopforest.importers.landscapes.headers import transpose_if_across, with_header
from loopforest.importers.landscapes.labels import NO_GENOTYPE, Reading
from loopforest.importers.landscapes.mutation_sets import has_substitution
from loopforest.importers.landscapes.value_columns import ValueColumns, holds_numbers
from loopforest.importers.landscapes.vocabulary import hint
from loopforest.importers.tables.cells import Row, array_of, string_array
from loopforest.importers.tables.margins import first_cell, like_sequences, notify_skipped
from loopforest.importers.tables.numbers import looks_numeric
from loopforest.importers.tables.table import Table


@dataclass(frozen=True)
class Choices:
    """The columns that the user has named for each role. `dropped` are the labels replaced by NA."""

    columns: dict[str, list[str | int]]
    header_rows: int | None = None
    dropped: frozenset[str] = frozenset()

    def __getitem__(self, role: str) -> list[str | int]:
        return self.columns.get(role, [])

    @property
    def name_headings(self) -> bool:
        return any(str(name).casefold() == HEADING for names in self.columns.values() for name in names)


@dataclass(frozen=True, eq=False)
class Layout:
    """A table with the role of each of its columns.

    `shown` has the name and the role of each column as it stands in the file, which may be transposed.
    """

    table: Table
    labels: Labels
    reading: Reading
    roles: list[str]
    shown: list[tuple[str, str]]
    notices: list[str]
    values: list[int]  # in the order of their conditions
    unlabelled_repeats: bool

    def columns(self, role: str) -> list[int]:
        return [column for column, column_role in enumerate(self.roles) if column_role == role]


def layout_of(whole: Table, choices: Choices) -> Layout:
    """Find the header and the genotypes, down the rows or across the top, and then the other columns' roles."""
    named = {str(name) for names in choices.columns.values() for name in names if not str(name).isdecimal()}
    table = with_header(whole, choices.header_rows)
    if table.header is None and choices.header_rows is None and named and named <= set(whole.row(0)):
        table = whole.with_header()
    table = without_titles(_without_summaries(table, choices.dropped))
    table = with_headings(table) if choices.name_headings else table
    if choices["genotype"]:
        chosen_roles = _chosen_roles(table, choices)
        chosen = [column for column, role in chosen_roles.items() if role == "genotype"]
        return _layout(table, labels_of(table, chosen, evident=True, trusting=True), chosen_roles)
    # Names that the table lacks may be those of its rows.
    taken = [column for names in choices.columns.values() for column in _columns_present(table, names)]
    possible = candidates(table, taken, bool(choices["value"]))
    labels = best_labels(table, possible)
    if choices.header_rows in (None, 1):
        across = _transposed_layout(whole, labels, choices)
        if across is not None:
            return across
    if labels is None:
        raise ModelError(
            f"{table.place}: found no column of genotypes that are one change apart (the first row is "
            f"{join_names(whole.row(0), 6)}). {FORMS} Name the column with {Option('genotype_column')}, "
            f"or for other traits use {Call('read_matrix')} or {Call('read_edges')}."
        )
    check_rivals(table, labels, possible)
    if len(labels.columns) > 1 and labels.fault is None and not labels.evident and table.reference is None:
        loci.check_each_is_needed(table, labels.columns)
    return _layout(table, labels, _chosen_roles(table, choices))


def _transposed_layout(whole: Table, down: Labels | None, choices: Choices) -> Layout | None:
    """Give the layout if genotypes head the columns, and are not the labels found `down` the rows."""
    if whole.header is not None or whole.height < 2:
        return None
    if choices.name_headings:
        whole = with_headings(whole.with_header()).with_header_as_row()
    headed = whole.with_heads(whole.row(0), 0)
    hidden = _match_present(headed, choices["ignored"])
    kept = sorted(set(range(whole.width)) - {column for columns in hidden.values() for column in columns})
    known: dict[int, str] = {}
    for role in ("condition", "replicate"):
        known |= {kept.index(column): role for column in _columns_present(headed, choices[role]) if column in kept}
    if len(kept) < 2:
        return None
    transposed = transpose_if_across(whole.with_columns(kept), down, known)
    if transposed is None:
        return None
    table, kept_roles = transposed
    table = _without_summaries(table, choices.dropped)
    roles = dict(zip(kept, kept_roles, strict=True))
    if whole.headings:
        check_blocks_of_rows(whole.with_header(), [column for column, role in roles.items() if role == "condition"])
    rows = {"value": choices["value"], "error": choices["error"]}
    rows["ignored"] = [name for name in choices["ignored"] if name not in hidden]
    shown = [(name, roles.get(column, "ignored")) for column, name in enumerate(headed.names)]
    return replace(_layout(table, labels_of(table, [0]), _chosen_roles(table, Choices(rows))), shown=shown)


def _match_present(table: Table, names: Sequence[str | int]) -> dict[str | int, list[int]]:
    """Give the columns of each name that the table has."""
    columns_by_name = {}
    for name in names:
        # The message is dropped, so it does not matter which option it names.
        with suppress(ModelError):
            columns_by_name[name] = table.matching([name], Option("column"))
    return columns_by_name


def _columns_present(table: Table, names: Sequence[str | int]) -> list[int]:
    return [column for columns in _match_present(table, names).values() for column in columns]


def _chosen_roles(table: Table, choices: Choices) -> dict[int, str]:
    """Give the roles that the user has chosen. A column that is named for a role is not ignored by a pattern."""
    roles: dict[int, str] = {}
    for role, names in sorted(choices.columns.items(), key=lambda item: item[0] == "ignored"):
        option = Option("ignore_column" if role == "ignored" else f"{role}_column")
        for column in table.matching(names, option):
            earlier_role = roles.setdefault(column, role)
            if role not in (earlier_role, "ignored"):
                raise ModelError(
                    f"{table.place}: column {table.names[column]} is named both as {roles[column]} and as {role}; "
                    "give it one role."
                )
    return roles


def _without_summaries(table: Table, dropped: frozenset[str]) -> Table:
    end = table.height
    while end > 1 and _is_summary(table, end - 1):
        end -= 1
    notify_skipped(table.place, [Row(int(table.lines[row]), table.row(row)) for row in range(end, table.height)])
    table = table.with_rows(slice(end))
    if not dropped:
        return table
    kept = np.ones(table.height, dtype=np.bool_)
    for column in range(table.width):
        if hint(table.heads[column]) == "genotype" or (column == 0 and not hint(table.heads[0])):
            kept &= ~array_of(pc.is_in(table.array(column), string_array(dropped)))
    return table.with_rows(kept) if kept.any() else table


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


def _layout(table: Table, labels: Labels, chosen_roles: dict[int, str]) -> Layout:
    if "" in labels.distinct and not labels.sound:
        # A row with neither a label nor a number, as of units or a remark, says nothing.
        blank = np.flatnonzero(labels.codes == labels.distinct.index(""))
        if not any(looks_numeric(cell) for row in blank.tolist() for cell in table.row(row)):
            table = table.with_rows(np.delete(np.arange(table.height), blank))
            labels = labels_of(table, labels.columns, evident=labels.evident, trusting=labels.trusted)
    reading = check_labels(table, labels)
    genotypes = reading.of_label[labels.codes]
    roles = chosen_roles | dict.fromkeys(labels.columns, "genotype" if len(labels.columns) == 1 else "locus")
    free = [column for column in range(table.width) if column not in roles]
    if len(labels.columns) == 1:
        roles |= dict.fromkeys(_spelling_columns(table, genotypes, free, "value" in chosen_roles.values()), "locus")
    values = [column for column, role in chosen_roles.items() if role == "value"]

    grouping = Grouping(table, genotypes, count=len(reading.names), genotypes=len(reading.names))
    for column in (column for column, role in chosen_roles.items() if role == "condition"):
        grouping.add_condition(column)
    free = [column for column in range(table.width) if column not in roles]
    if not table.is_transposed:
        grouping.classify(
            free,
            values or [c for c in free if holds_numbers(table, c) and hint(table.heads[c]) not in ("error", "count")],
        )
    roles |= grouping.roles

    numbers = ValueColumns(table, reading.genotypes, genotypes)
    numbers.classify([column for column in free if column not in roles], values)
    roles |= numbers.roles
    notices = list(grouping.notices)
    if numbers.doubtful:
        notices.append(
            f"not read as growth rates: column {join_names(table.names[c] for c in sorted(numbers.doubtful))}. "
            f"{Option('value_column')} chooses others, and {Option('ignore_column')} settles it."
        )
    if not labels.trusted:
        _check_is_no_grid(table, labels, [c for c, role in roles.items() if role == "value"])
    if not values:
        _check_decimal_commas(table, [c for c, role in roles.items() if role == "value"])
    ordered = [roles.get(column, "ignored") for column in range(table.width)]
    values = values or [column for column, role in enumerate(ordered) if role == "value"]
    labelled = (
        blocks_are_replicates(table, grouping.keys)
        or "replicate" in ordered
        or any(hint(table.heads[c]) in ("name", "count") and holds_numbers(table, c) for c in free)
    )
    shown = list(zip(table.names, ordered, strict=True))
    return Layout(
        table=table,
        labels=labels,
        reading=reading,
        roles=ordered,
        shown=shown,
        notices=notices,
        values=values,
        unlabelled_repeats=grouping.count < table.height and not labelled,
    )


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
