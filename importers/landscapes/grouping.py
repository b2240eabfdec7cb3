"""Where genotypes come again, tell the columns of conditions from those that label replicates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.graph import Index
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
from loopforest.importers.tables.cells import array_of, encoded, strings
from loopforest.importers.tables.numbers import is_missing
from loopforest.importers.tables.table import Table

DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?( .*)?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?")


def merged_spellings(names: Sequence[str], counts: Sequence[int]) -> tuple[list[str], Index]:
    """The commonest spelling of each name, and each given name's number among those."""
    keys, codes = encoded(strings(map(condition_key, names)))
    best: dict[int, tuple[int, str]] = {}
    for name, count, code in zip(names, counts, codes.tolist(), strict=True):
        if count > best.get(code, (-1, ""))[0]:
            best[code] = count, name
    return [best[code][1] for code in range(len(keys))], codes


def levels(table: Table, column: int) -> tuple[list[str], Index]:
    cells, codes = table.encoded(column)
    names, merged = merged_spellings(cells, np.bincount(codes).tolist())
    return names, merged[codes]


def crossed(first: Index, second: Index) -> tuple[int, Index]:
    """How many pairs there are, and each row's, numbered in order of appearance."""
    pairs = pc.dictionary_encode(first.astype(np.int64) * (int(second.max()) + 1) + second)
    return len(pairs.dictionary), array_of(pairs.indices)


@dataclass
class Grouping:
    """`keys` numbers the rows by genotype and by the conditions found so far."""

    table: Table
    keys: Index
    count: int
    genotypes: int
    roles: dict[int, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def add_condition(self, column: int) -> None:
        self.count, self.keys = crossed(self.keys, levels(self.table, column)[1])
        self.roles[column] = "condition"

    def _sorts(self, column: int) -> bool:
        """Whether the column sorts the rows into groups that each hold the genotypes again."""
        cells, kind = self.table.sample(column), hint(self.table.heads[column])
        numeric = is_numeric(cells)
        if numeric and len(set(cells)) > max(4, 0.9 * len(cells)):
            return False
        names, codes = levels(self.table, column)
        pairs, groups = crossed(self.keys, codes)[0], len(names)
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
        head, cells = self.table.heads[column], self.table.sample(column)
        named, numeric = hint(head) == "condition", is_numeric(cells)
        repeated = self.genotypes < self.table.height
        if hint(head) == "aside" and (numeric or "" in cells):
            return
        if named and (not numeric or (len(set(cells)) == 1 and is_setting(head)) or (repeated and self._sorts(column))):
            self._condition(column, repeated)
        elif not repeated or (numeric and without_replicate(head) is not None):
            return
        elif labels_replicates(head) and not (numeric and any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in cells)):
            if not _are_serial(head, set(cells)) and self._sorts(column):
                raise self._question(column)
            # Names of samples may hide conditions, so they are no evidence.
            self.roles[column] = "replicate" if _are_serial(head, set(cells)) else "ignored"
        elif named and self._follows(column):
            self.roles[column] = "ignored"
        elif self.count < self.table.height and self._sorts(column):
            self._unnamed(column, [name for name in levels(self.table, column)[0] if name])
        elif not numeric and are_identifiers(cells):
            self.roles[column] = "replicate"
        elif names_locus(head) and crossed(self.keys, levels(self.table, column)[1])[0] > self.count:
            raise ModelError(
                f"{self.table.place}: rows with one label differ in column {head}, which may be part of the genotype. "
                f"If so, join them in one column, as in gyrA S83L or A2G; if not, pass --ignore-column {head!r}."
            )

    def _follows(self, column: int) -> bool:
        """Whether the conditions found so far fix the column, as each drug may have its one dose."""
        codes = levels(self.table, column)[1]
        others = [levels(self.table, c)[1] for c, role in self.roles.items() if role == "condition"]
        return any(crossed(own, codes)[0] == own.max() + 1 for own in others)

    def _condition(self, column: int, repeated: bool) -> None:
        table, names = self.table, levels(self.table, column)[0]
        if len(names) == 1:
            self.roles[column] = "ignored"
        elif repeated:
            if len(table.heads[column]) < 4 and set(names) == {"0", "1"}:
                raise self._question(column)  # env is also a gene
            self.add_condition(column)
        else:
            raise ModelError(
                f"{table.place}: column {table.names[column]} names several conditions ({join_names(names, 4)}), but each "
                "genotype has only one row. To take them as one landscape, pass "
                f"--ignore-column {table.names[column]!r}."
            )

    def _unnamed(self, column: int, names: list[str]) -> None:
        name = self.table.names[column]
        counting = sorted(names, key=lambda each: (len(each), each)) == list(map(str, range(1, len(names) + 1)))
        wells = len(names) > 8 and all(re.fullmatch(r"[A-P]\d\d?", each) for each in names)
        if has_dose_unit(name) or (all(map(has_dose_unit, names[1:])) and len(names) > 1):
            self.add_condition(column)
        elif wells or all(DATE.fullmatch(each) or without_replicate(each) == "" for each in names):
            self.roles[column] = "replicate"
        elif counting and not re.search("(?i)time|hour|generation|passage", name):
            self.roles[column] = "replicate"
            self.doubts.append(
                f"column {name} counts from 1 to {len(names)}, so it is taken to number replicates. "
                f"If those are conditions, pass --condition-column {name!r}."
            )
        else:
            raise self._question(column)

    def _question(self, column: int) -> ModelError:
        name, names = self.table.names[column], levels(self.table, column)[0]
        return ModelError(
            f"{self.table.place}: column {name} sorts the rows into groups ({join_names(names, 4)}) that each hold the "
            f"genotypes again. If they are conditions, pass --condition-column {name!r}; if they are replicates "
            f"to average, --replicate-column {name!r}. If it is a locus, name all loci with --genotype-column."
        )


def _are_serial(head: str, cells: set[str]) -> bool:
    """Plate 2 is a replicate, but the plate "LB+amp" and day 7 after day 1 may be conditions."""
    names = {cell for cell in cells if not is_missing(cell)}
    if all(map(str.isdecimal, names)):
        numbers = sorted(map(int, names))
        return (numbers != [0, 1] and not re.search("(?i)day|week", head)) or numbers == list(range(1, len(names) + 1))
    plain = all(
        len(name) == 1 or DATE.fullmatch(name) or re.fullmatch("[IVX]+", name) or labels_replicates(name)
        for name in names
    )
    return plain or are_identifiers(list(names))
