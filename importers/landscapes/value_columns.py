"""Among the columns of numbers, tell growth rates from their errors and from bookkeeping."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.graph import Index
from loopforest.engine.numbers.balls import Doubles
from loopforest.engine.options import Option
from loopforest.importers.landscapes.grouping import DATE
from loopforest.importers.landscapes.headers import is_numeric
from loopforest.importers.landscapes.loci import bit_of
from loopforest.importers.landscapes.vocabulary import (
    describes_curve,
    hint,
    is_average,
    is_plain_value,
    names_value,
    stem,
    without_replicate,
)
from loopforest.importers.tables.cells import array_of, string_array
from loopforest.importers.tables.numbers import is_missing, looks_numeric, readings
from loopforest.importers.tables.table import Table
from loopforest.importers.tables.words import ERROR_WORDS, ERRORS, words

_STATISTIC = frozenset(["standard", "st", "95", "90", "99", "low", "high", "min", "l", "u", "bound", "limit"])
_MAY_BE_VALUES = ("", "value", "condition")


def error_stem(head: str) -> tuple[str, ...]:
    return stem(head, ERROR_WORDS, _STATISTIC)


def holds_numbers(table: Table, column: int) -> bool:
    cells = table.sample(column)
    if hint(table.heads[column]) == "aside" or any(map(DATE.fullmatch, cells[:5])):
        return False
    return is_numeric(cells) or any(looks_numeric(cell) and not cell.isdecimal() for cell in cells)


def _rough(cells: Sequence[str]) -> Doubles:
    """Read cells as doubles, closely enough to compare their sizes."""

    def value(cell: str) -> float:
        top, _, bottom = next(iter(readings(cell).values()), "nan").partition("/")
        return float(top) / (float(bottom.partition("/")[0] or 1) or 1)

    return np.array(list(map(value, cells)))


@dataclass
class ValueColumns:
    """Finds the columns of values and of errors.

    `of_row` has each row's genotype. `doubtful` columns hold numbers and are not read.
    """

    table: Table
    genotypes: Genotypes
    of_row: Index
    roles: dict[int, str] = field(default_factory=dict)
    doubtful: list[int] = field(default_factory=list)

    def classify(self, columns: Sequence[int], chosen_values: Sequence[int]) -> None:
        """Give columns their roles. If the user has named the values, only their errors are left to find."""
        table, heads = self.table, self.table.heads
        numeric = [c for c in columns if holds_numbers(table, c) or hint(heads[c]) == "error"]
        stems = {stem(heads[c]) for c in (*numeric, *chosen_values) if hint(heads[c]) != "error"}
        self.roles = {c: "error" for c in numeric if self._is_error(c, stems)}
        if sum(without_replicate(heads[c]) is not None for c in numeric) == 1:
            numeric = [c for c in numeric if heads[c].lower() not in ("r2", "r^2")]
        if chosen_values:
            return
        free = [c for c in numeric if c not in self.roles]
        # W may be a locus.
        headed = [c for c in columns if hint(heads[c]) == "value" and len(heads[c]) > 1]
        bits = [c for c in free if c not in headed and bit_of(list(set(table.sample(c)))) is not None]
        measured = [c for c in free if c not in bits and not self._is_bookkeeping(c)]
        if not measured and bits and not self._spell_loci(bits) and hint(heads[bits[-1]]) in _MAY_BE_VALUES:
            measured = bits[-1:]
        # A column called fitness is the value even if it holds no number, which is then its fault.
        headed = sorted(
            {c for c in measured if hint(heads[c]) == "value"} | {c for c in headed if is_plain_value(heads[c])}
        )
        values = self._choose_by_head(headed, measured) if headed else self._choose_by_contents(measured, bits)
        if not values:
            why = ""
            if numeric:
                why = f" Column {join_names(table.names[c] for c in numeric)} looks like counts or errors."
            raise ModelError(
                f"{table.place}: no column beside the genotypes holds growth rates.{why} Name them with "
                f"{Option('value_column')}."
            )
        self._check(values, bool(headed))
        self.roles |= dict.fromkeys(values, "value")
        if not headed and not self._spell_loci(bits):
            self.doubtful += [c for c in bits if c not in values and hint(heads[c]) in _MAY_BE_VALUES]

    def _check(self, values: list[int], headed: bool) -> None:
        """Ask where the columns may be something else than conditions."""
        table = self.table
        heads = [table.heads[column] for column in values]
        unnumbered = map(without_replicate, heads)
        stems = {stem(head if rest is None else rest) for head, rest in zip(heads, unnumbered, strict=True)}
        numbered = [head for head in heads if hint(head) == "value" and re.search(r"[a-z][ _.]?\d$", head.lower())]
        pandas = [head for head in heads if re.fullmatch(r".*\D\.\d", head) and head[:-2] in heads]
        if len(numbered) > 1 or pandas:
            raise ModelError(
                f"{table.place}: the columns {join_names(heads, 6)} may be replicates or conditions. For replicates, "
                f"end their heads in rep1, rep2 and so on; for conditions, name them with {Option('value_column')}."
            )
        if len(stems) > 1 and any(map(describes_curve, heads)):
            raise ModelError(
                f"{table.place}: the columns {join_names(heads, 6)} describe a growth curve. "
                f"Name its rate with {Option('value_column')}."
            )
        errors = [column for column, role in self.roles.items() if role == "error"]
        if len(errors) == 1 and not headed and not error_stem(table.heads[errors[0]]):
            error_size, value_size = (
                np.nan_to_num(np.abs(_rough(table.sample(c)))).mean() for c in (errors[0], values[0])
            )
            if len(table.heads[errors[0]]) == 2 and error_size > value_size / (4 if len(stems) > 1 else 3):
                name = table.names[errors[0]]
                raise ModelError(
                    f"{table.place}: column {name} may hold errors, or be a condition like {heads[0]}. Pass "
                    f"{Option('error_column', name)}, or name every condition with {Option('value_column')}."
                )

    def _is_error(self, column: int, stems: set[tuple[str, ...]]) -> bool:
        """Whether a column holds errors. SD-Ura is a medium, but sd_AMP an error if AMP has a column."""
        head = self.table.heads[column]
        if hint(head) != "error":
            return False
        value_stem = error_stem(head)
        head_words = [word for word in words(head) if not word.isdigit()]
        leading = bool(ERROR_WORDS & set(head_words[:-1])) and not ERRORS["interval"] & set(head_words)
        return not leading or not value_stem or value_stem in stems or head_words[-1] in ERROR_WORDS

    def _changes(self, origin: int | None = None) -> Index:
        """Count each sampled row's changes from a genotype, or from the reference."""
        return self.genotypes.distances(origin)[self.of_row[self.table.sample_rows]]

    def _spell_loci(self, bits: Sequence[int]) -> bool:
        """Whether these columns of 0 and 1 add up to each row's number of mutations."""
        total = np.zeros(1, dtype=int)
        for column in bits:
            cells = self.table.sample(column)
            bit_of_cell = bit_of(cells) or {}
            total = total + np.array([int(bit_of_cell[cell]) for cell in cells])
        return bool((total == self._changes()).all())

    def _is_whole(self, column: int) -> bool:
        return all(re.fullmatch(r"\d+(\.0)?", cell) or is_missing(cell) for cell in self.table.sample(column))

    def _is_bookkeeping(self, column: int) -> bool:
        """Whether it counts or numbers something."""
        head, kind = self.table.heads[column], hint(self.table.heads[column])
        if kind == "value" or not self._is_whole(column):
            return False
        if kind in ("count", "name", "genotype", "locus") or (kind == "replicate" and without_replicate(head) is None):
            return True
        if not head and (column == 0 or self.table.header is None):
            return column == 0  # pandas' index, perhaps after a filter
        numbers = _rough(self.table.sample(column))
        # Mutations may be counted from another wild type than our reference.
        wild = self.of_row[array_of(pc.is_in(self.table.array(column), string_array(["0", "0.0"])))][:1].tolist()
        return numbers.max() > 1 and any((numbers == self._changes(origin)).all() for origin in (None, *wild))

    def _choose_by_head(self, headed: list[int], measured: list[int]) -> list[int]:
        """Choose among the columns headed as values. One called fitness wins, whatever stands beside it."""
        heads = self.table.heads
        others = [c for c in measured if c not in headed]
        plain = [c for c in headed if is_plain_value(heads[c])]
        # "growth" beside "growth with AMP" is the control.
        siblings = [
            c
            for c in others
            if without_replicate(heads[c]) is None
            and any(set(words(heads[control])) < set(words(heads[c])) for control in plain)
        ]
        plain = sorted({*plain, *siblings})
        others = [c for c in others if c not in siblings]
        unexplained = [c for c in others if without_replicate(heads[c]) is None and not self._is_whole(c)]
        if not plain and all(is_average(heads[c]) for c in headed) and len(unexplained) > 1:
            rows = np.array([_rough(self.table.sample(c)) for c in unexplained])
            if np.allclose(
                _rough(self.table.sample(headed[0])), rows.mean(axis=0), rtol=0.02, atol=0.02 * np.nanmax(np.abs(rows))
            ):
                names = join_names(self.table.names[c] for c in unexplained)
                raise ModelError(
                    f"{self.table.place}: column {heads[headed[0]]} is the mean of {names}. If those are conditions, "
                    f"pass {Option('ignore_column', heads[headed[0]])}; "
                    f"if they are replicates, {Option('value_column', heads[headed[0]])}."
                )
        if not plain and len(heads[headed[0]]) < 3 and unexplained:
            return self._choose_by_contents(measured, [])  # S and Y may be short for conditions
        chosen = plain or [c for c in headed if words(heads[c]) != ("median",)] or headed
        self.doubtful += [c for c in (*headed, *unexplained) if c not in chosen]
        return chosen

    def _choose_by_contents(self, measured: list[int], bits: list[int]) -> list[int]:
        """Choose values by their contents. Whole numbers beside fractions are counts, unless of the same size."""
        table, heads = self.table, self.table.heads
        plain = [c for c in measured if without_replicate(heads[c]) is None]
        whole = [c for c in plain if self._is_whole(c) and not names_value(heads[c])]
        fractions = [c for c in measured if c not in whole]
        counting = [c for c in whole if table.height > 2 and table.counts_rows(c)]
        if fractions:
            largest = max(np.nanmax(np.abs(np.append(_rough(table.sample(c)), 0))) for c in fractions[:50])
            large = [c for c in whole if np.nanmax(_rough(table.sample(c))) > 2 * largest]
            self.doubtful += [c for c in {*large, *counting} if c > 0 and (c in large) != (c in counting)]
            counting += large
            # Under some drug nothing may grow, and a control may be 1 throughout.
            flat = [c for c in bits if len(set(table.sample(c))) == 1 or "." in "".join(table.sample(c))]
            flat = [c for c in flat if hint(heads[c]) in _MAY_BE_VALUES and not self._spell_loci(bits)]
            measured = sorted({*measured, *flat})
        else:
            counting = [c for c in counting if c == 0 or (measured == [c] and table.height > 4)]
        unnumbered = (without_replicate(heads[c]) for c in measured)
        replicated = {stem(head) for head in unnumbered if head}
        return [c for c in measured if c not in counting and not (c in plain and stem(heads[c]) in replicated)]
