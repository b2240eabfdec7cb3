"""Where genotypes come again, tell the columns of conditions from those that label replicates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
from loopforest.engine.options import Option
from loopforest.importers.landscapes.genotype_columns import are_identifiers
from loopforest.importers.landscapes.headers import is_numeric
from loopforest.importers.landscapes.vocabulary import (
    condition_key,
    has_dose_unit,
    hint,
    is_setting,
    labels_replicates,
    names_locus,
    without_replicate,
)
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


@dataclass
class Grouping:
    """Finds the columns of conditions and of replicates.

    `keys` numbers the rows by genotype and by the conditions found so far, and `count` is how many keys there are.
    """

    table: Table
    keys: Index
    count: int
    genotypes: int
    roles: dict[int, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def add_condition(self, column: int) -> None:
        self.count, self.keys = cross_codes(self.keys, levels(self.table, column)[1])
        self.roles[column] = "condition"

    def _groups_rows(self, column: int) -> bool:
        """Whether the column sorts the rows into groups that each hold the genotypes again."""
        cells = self.table.sample(column)
        kind = hint(self.table.heads[column])
        numeric = is_numeric(cells)
        if numeric and len(set(cells)) > max(4, 0.9 * len(cells)):
            return False
        names, codes = levels(self.table, column)
        pairs = cross_codes(self.keys, codes)[0]
        groups = len(names)
        if pairs == self.count or pairs < min(1.5, self.count) * groups:
            return False
        if kind == "aside":
            return pairs >= 0.9 * groups * self.count
        if kind == "condition" or not numeric:
            return kind == "condition" or pairs > 1.1 * self.count
        # Counts and rounded measurements repeat too, but unevenly.
        return pairs >= 0.9 * groups * self.count if kind == "count" else 2 * pairs > groups * self.genotypes

    def classify(self, columns: Sequence[int], valued: Sequence[int]) -> None:
        """Give a role to the columns that group the rows. One of `valued` must remain for the values."""
        heads = self.table.heads
        for column in sorted(columns, key=lambda c: hint(heads[c]) != "condition"):
            last = column in valued and set(valued) <= {column, *self.roles}
            if not last and hint(heads[column]) not in ("value", "error"):
                self._classify(column)

    def _classify(self, column: int) -> None:
        head = self.table.heads[column]
        cells = self.table.sample(column)
        named = hint(head) == "condition"
        numeric = is_numeric(cells)
        repeated = self.genotypes < self.table.height
        if hint(head) == "aside" and (numeric or "" in cells):
            return
        if named and (
            not numeric or (len(set(cells)) == 1 and is_setting(head)) or (repeated and self._groups_rows(column))
        ):
            self._classify_condition(column, repeated)
        elif not repeated or (numeric and without_replicate(head) is not None):
            return
        elif labels_replicates(head) and not (numeric and any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells)):
            if not _are_serial(head, set(cells)) and self._groups_rows(column):
                raise self._question(column)
            # Names of samples may hide conditions, so they are no evidence.
            self.roles[column] = "replicate" if _are_serial(head, set(cells)) else "ignored"
        elif named and self._follows_condition(column):
            self.roles[column] = "ignored"
        elif self.count < self.table.height and self._groups_rows(column):
            self._classify_unnamed(column, [name for name in levels(self.table, column)[0] if name])
        elif not numeric and are_identifiers(cells):
            self.roles[column] = "replicate"
        elif names_locus(head) and cross_codes(self.keys, levels(self.table, column)[1])[0] > self.count:
            raise ModelError(
                f"{self.table.place}: rows with one label differ in column {head}, which may be part of the genotype. "
                f"If so, join them in one column, as in gyrA S83L or A2G; if not, pass {Option('ignore_column', head)}."
            )

    def _follows_condition(self, column: int) -> bool:
        """Whether the conditions found so far fix the column, as each drug may have its one dose."""
        codes = levels(self.table, column)[1]
        others = [levels(self.table, c)[1] for c, role in self.roles.items() if role == "condition"]
        return any(cross_codes(condition_codes, codes)[0] == condition_codes.max() + 1 for condition_codes in others)

    def _classify_condition(self, column: int, repeated: bool) -> None:
        table = self.table
        names = levels(table, column)[0]
        if len(names) == 1:
            self.roles[column] = "ignored"
        elif repeated:
            if len(table.heads[column]) < 4 and set(names) == {"0", "1"}:
                raise self._question(column)  # env is also a gene
            self.add_condition(column)
        else:
            raise ModelError(
                f"{table.place}: column {table.names[column]} names several conditions ({join_names(names, 4)}), "
                f"but each "
                "genotype has only one row. To take them as one landscape, pass "
                f"{Option('ignore_column', table.names[column])}."
            )

    def _classify_unnamed(self, column: int, names: list[str]) -> None:
        """Classify a column that groups the rows, but whose head does not say how."""
        name = self.table.names[column]
        counting = sorted(names, key=lambda level: (len(level), level)) == list(map(str, range(1, len(names) + 1)))
        wells = len(names) > 8 and all(re.fullmatch(r"[A-P]\d\d?", level) for level in names)
        if has_dose_unit(name) or (all(map(has_dose_unit, names[1:])) and len(names) > 1):
            self.add_condition(column)
        elif wells or all(DATE.fullmatch(level) or without_replicate(level) == "" for level in names):
            self.roles[column] = "replicate"
        elif counting and not re.search("(?i)time|hour|generation|passage", name):
            self.roles[column] = "replicate"
            self.notices.append(
                f"column {name} counts from 1 to {len(names)}, so it is taken to number replicates. "
                f"If those are conditions, pass {Option('condition_column', name)}."
            )
        else:
            raise self._question(column)

    def _question(self, column: int) -> ModelError:
        name = self.table.names[column]
        names = levels(self.table, column)[0]
        return ModelError(
            f"{self.table.place}: column {name} sorts the rows into groups ({join_names(names, 4)}) that each hold the "
            f"genotypes again. If they are conditions, pass {Option('condition_column', name)}; if they are replicates "
            f"to average, {Option('replicate_column', name)}. If it is a locus, "
            f"name all loci with {Option('genotype_column')}."
        )


def _are_serial(head: str, cells: set[str]) -> bool:
    """Whether cells only number replicates. Plate 2 does, but "LB+amp" and day 7 after day 1 may be conditions."""
    names = {cell for cell in cells if not is_missing(cell)}
    if all(map(str.isdecimal, names)):
        numbers = sorted(map(int, names))
        return (numbers != [0, 1] and not re.search("(?i)day|week", head)) or numbers == list(range(1, len(names) + 1))
    plain = all(
        len(name) == 1 or DATE.fullmatch(name) or re.fullmatch("[IVX]+", name) or labels_replicates(name)
        for name in names
    )
    return plain or are_identifiers(list(names))
