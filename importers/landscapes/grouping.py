"""Where genotypes come again, tell the columns of conditions from those that label replicates."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.columns.evidence import ColumnRole
from loopforest.importers.columns.vocabulary import (
    condition_key,
    has_dose_unit,
    hint,
    is_setting,
    labels_replicates,
    names_locus,
    without_replicate,
)
from loopforest.importers.landscapes.genotype_columns import are_identifiers
from loopforest.importers.landscapes.headers import is_numeric
from loopforest.importers.tables.cells import array_of, encode_distinct, string_array
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.table import Table

DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?( .*)?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?")


def merge_spellings(names: Sequence[str], counts: Sequence[int]) -> tuple[list[str], Index]:
    """Give the commonest spelling of each name, and each name's number among those."""
    keys, codes = encode_distinct(string_array(map(condition_key, names)))
    best: dict[int, tuple[int, str]] = {}
    for name, count, code in zip(names, counts, codes.tolist(), strict=True):
        if count > best.get(code, (-1, ""))[0]:
            best[code] = count, name
    return [best[code][1] for code in range(len(keys))], codes


def levels(table: Table, column: int) -> tuple[list[str], Index]:
    """Give a column's distinct cells, with spellings merged, and each row's number among them."""
    cells, codes = table.distinct_cells(column)
    names, merged = merge_spellings(cells, np.bincount(codes).tolist())
    return names, merged[codes]


def cross_codes(first: Index, second: Index) -> tuple[int, Index]:
    """Count the distinct pairs of two codes, and number each row's pair in order of appearance."""
    pairs = pc.dictionary_encode(first.astype(np.int64) * (int(second.max()) + 1) + second)
    return len(pairs.dictionary), array_of(pairs.indices)


def _determines(table: Table, column: int, codes: Index) -> bool:
    """Whether rows that agree in a column also agree in `codes`."""
    names, own_codes = levels(table, column)
    return cross_codes(own_codes, codes)[0] == len(names)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The rows, numbered in `keys` by their genotype and by the `conditions` found so far."""

    table: Table
    keys: Index
    count: int  # of distinct keys
    genotypes: int
    conditions: tuple[int, ...] = ()

    @property
    def genotypes_repeat(self) -> bool:
        return self.genotypes < self.table.height

    @property
    def keys_repeat(self) -> bool:
        return self.count < self.table.height

    def split_by(self, column: int) -> "Grouping":
        count, keys = cross_codes(self.keys, levels(self.table, column)[1])
        return replace(self, keys=keys, count=count, conditions=(*self.conditions, column))

    def is_split_by(self, column: int) -> bool:
        return self.split_by(column).count > self.count


def grouping_roles(grouping: Grouping, columns: Sequence[int], valued: Sequence[int]) -> list[ColumnRole]:
    """Give a role to the columns that group the rows. One of `valued` must remain for the values."""
    heads = grouping.table.heads
    roles: dict[int, ColumnRole] = {}
    for column in sorted(columns, key=lambda column: hint(heads[column]) != "condition"):
        is_last_value = column in valued and set(valued) <= {column, *roles}
        role = None if is_last_value else _role_of(grouping, column)
        if role is not None:
            roles[column] = role
            if role.role == "condition":
                grouping = grouping.split_by(column)
    return list(roles.values())


def _role_of(grouping: Grouping, column: int) -> ColumnRole | None:
    """Ask the rules in order. The first that knows the column decides."""
    head, cells = grouping.table.heads[column], grouping.table.sample(column)
    if hint(head) == "condition" and (role := _headed_condition(grouping, column)):
        return role
    if not grouping.genotypes_repeat or _holds_values_or_remarks(head, cells):
        return None
    return _headed_replicate(grouping, column) or _unheaded_groups(grouping, column) or _other_labels(grouping, column)


def _holds_values_or_remarks(head: str, cells: Sequence[str]) -> bool:
    if hint(head) == "aside":
        return is_numeric(cells) or "" in cells
    return hint(head) in ("value", "error") or (is_numeric(cells) and without_replicate(head) is not None)


def _other_labels(grouping: Grouping, column: int) -> ColumnRole | None:
    """Judge a column that sorts the rows into no groups."""
    head, cells = grouping.table.heads[column], grouping.table.sample(column)
    if not is_numeric(cells) and are_identifiers(cells):
        return ColumnRole(column, "replicate", "holds wells or serial names")
    if names_locus(head) and grouping.is_split_by(column):
        raise ModelError(
            f"{grouping.table.place}: rows with one label differ in column {head}, which may be part of the genotype. "
            f"If so, join them in one column, as in gyrA S83L or A2G; if not, pass {Option('ignore_column', head)}."
        )
    return None


def _groups_rows(grouping: Grouping, column: int) -> bool:
    """Whether the column sorts the rows into groups that each hold the genotypes again."""
    table = grouping.table
    cells, kind = table.sample(column), hint(table.heads[column])
    numeric = is_numeric(cells)
    if numeric and len(set(cells)) > max(4, 0.9 * len(cells)):
        return False
    names, codes = levels(table, column)
    pairs, groups = cross_codes(grouping.keys, codes)[0], len(names)
    if pairs == grouping.count or pairs < min(1.5, grouping.count) * groups:
        return False
    if kind == "condition":
        return True
    # Remarks, counts and rounded measurements repeat too, but unevenly.
    if kind == "aside" or (kind == "count" and numeric):
        return pairs >= 0.9 * groups * grouping.count
    return 2 * pairs > groups * grouping.genotypes if numeric else pairs > 1.1 * grouping.count


def _headed_condition(grouping: Grouping, column: int) -> ColumnRole | None:
    table = grouping.table
    head, cells = table.heads[column], table.sample(column)
    states_setting = len(set(cells)) == 1 and is_setting(head)
    if is_numeric(cells) and not states_setting and not (grouping.genotypes_repeat and _groups_rows(grouping, column)):
        # Each drug may have its one dose. Other numbers are growth rates, under a head such as "no drug".
        return _fixed_by_condition(grouping, column)
    names = levels(table, column)[0]
    if len(names) == 1:
        return ColumnRole(column, "ignored", "names the table's one condition")
    if not grouping.genotypes_repeat:
        raise ModelError(
            f"{table.place}: column {table.names[column]} names several conditions ({join_names(names, 4)}), "
            "but each genotype has only one row. To take them as one landscape, pass "
            f"{Option('ignore_column', table.names[column])}."
        )
    if len(head) < 4 and set(names) == {"0", "1"}:
        raise _question(table, column)  # env is also a gene
    return ColumnRole(column, "condition", "is headed as a condition")


def _fixed_by_condition(grouping: Grouping, column: int) -> ColumnRole | None:
    table = grouping.table
    names = [table.names[c] for c in grouping.conditions if _determines(table, c, levels(table, column)[1])]
    return ColumnRole(column, "ignored", f"follows from {names[0]}") if names else None


def _headed_replicate(grouping: Grouping, column: int) -> ColumnRole | None:
    head, cells = grouping.table.heads[column], grouping.table.sample(column)
    if _count_from_one(whole := {cell.removesuffix(".0") for cell in cells}):
        cells = list(whole)  # pandas writes 1.0 in a column of floats
    has_fractions = is_numeric(cells) and any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells)
    if not labels_replicates(head) or has_fractions:
        return None
    if _are_serial(head, set(cells)):
        if _say_more_than_a_number(set(cells)):
            return ColumnRole(column, "replicate", "is headed as a replicate, but its cells say more", assumed=True)
        return ColumnRole(column, "replicate", "is headed as a replicate")
    if _groups_rows(grouping, column):
        raise _question(grouping.table, column)
    # Names of samples may hide conditions, so they are no evidence of replicates.
    return ColumnRole(column, "ignored", "names samples")


def _unheaded_groups(grouping: Grouping, column: int) -> ColumnRole | None:
    """Judge by its cells a column that groups the rows, but whose head does not say how."""
    if not grouping.keys_repeat or not _groups_rows(grouping, column):
        return None
    name = grouping.table.names[column]
    names = [level for level in levels(grouping.table, column)[0] if level]
    if has_dose_unit(name) or _are_doses(names):
        return ColumnRole(column, "condition", "has a unit of dose")
    if _name_replicates(names):
        return ColumnRole(column, "replicate", "holds wells, dates or names of replicates")
    if _count_from_one(names) and not re.search("(?i)time|hour|generation|passage", name):
        return ColumnRole(column, "replicate", f"counts from 1 to {len(names)}", assumed=True)
    raise _question(grouping.table, column)


def _are_doses(names: Sequence[str]) -> bool:
    """The first may be the control, with no unit."""
    return len(names) > 1 and all(map(has_dose_unit, names[1:]))


def _name_replicates(names: Sequence[str]) -> bool:
    are_wells = len(names) > 8 and all(re.fullmatch(r"[A-P]\d\d?", name) for name in names)
    return are_wells or all(DATE.fullmatch(name) or without_replicate(name) == "" for name in names)


def _count_from_one(names: Collection[str]) -> bool:
    return {name.lstrip("0") for name in names} == set(map(str, range(1, len(names) + 1)))


def _question(table: Table, column: int) -> ModelError:
    name = table.names[column]
    return ModelError(
        f"{table.place}: column {name} sorts the rows into groups ({join_names(levels(table, column)[0], 4)}) that "
        f"each hold the genotypes again. If they are conditions, pass {Option('condition_column', name)}; if they are "
        f"replicates to average, {Option('replicate_column', name)}. If it is a locus, "
        f"name all loci with {Option('genotype_column')}."
    )


def _holds_categories(table: Table, column: int, genotypes: Index) -> bool:
    """Whether a few texts, or 0 and 1, come again and again, as alleles do and measurements and names do not."""
    cells, kind = table.sample(column), hint(table.heads[column])
    if kind == "aside" or 2 * len(set(cells)) > len(cells):
        return False
    if is_numeric(cells) and not (set(cells) == {"0", "1"} and kind in ("", "locus", "value")):
        return False
    # Names that each belong to one genotype are those of separately made strains.
    return not _determines(table, column, genotypes)


def check_ignored_columns(
    grouping: Grouping, genotypes: Index, unclaimed: Sequence[int], replicates: Sequence[int]
) -> None:
    """Ask before averaging rows that differ in a column of categories which no rule has claimed."""
    table = grouping.table
    if not grouping.keys_repeat:
        return
    splitting = [c for c in unclaimed if _holds_categories(table, c, genotypes) and grouping.is_split_by(c)]
    if not splitting:
        return
    # What varies among labelled replicates, such as who measured them, is no reason to doubt them.
    labelled = reduce(Grouping.split_by, replicates, grouping)
    names = [table.names[c] for c in splitting if labelled.is_split_by(c) or _groups_rows(grouping, c)]
    if names:
        raise ModelError(
            f"{table.place}: rows of one genotype differ in column {join_names(names)}, and would be averaged. If they "
            f"are replicates, pass {Option('replicate_column', names)}; if they are conditions, "
            f"{Option('condition_column', names)}. If they differ at a locus, name all loci with "
            f"{Option('genotype_column')}."
        )


def _say_more_than_a_number(cells: set[str]) -> bool:
    """Whether labels differ in their words too, as Plate 1 (no drug) and Plate 2 (cipro) do."""
    wordings = {tuple(re.findall(r"[^\W\d_]{2,}", cell.casefold())) for cell in cells if not is_missing(cell)}
    return len(wordings) > 1 and max(map(len, wordings)) > 1


def _are_serial(head: str, cells: set[str]) -> bool:
    """Whether cells only number replicates. Plate 2 does, but "LB+amp" and day 7 after day 1 may be conditions."""
    names = {cell for cell in cells if not is_missing(cell)}
    if all(map(str.isdecimal, names)):
        return _count_from_one(names) or (names != {"0", "1"} and not re.search("(?i)day|week", head))
    plain = all(re.fullmatch(f".|[IVX]+|{DATE.pattern}", name) or labels_replicates(name) for name in names)
    return plain or are_identifiers(list(names))
