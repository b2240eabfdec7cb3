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
from loopforest.importers.tables.cells import array_of, strings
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
    def value(cell: str) -> float:
        top, _, bottom = next(iter(readings(cell).values()), "nan").partition("/")
        return float(top) / (float(bottom.partition("/")[0] or 1) or 1)

    return np.array(list(map(value, cells)))


@dataclass
class ValueColumns:
    """`of_row` has each row's genotype. `doubtful` columns hold numbers and are not read."""

    table: Table
    genotypes: Genotypes
    of_row: Index
    roles: dict[int, str] = field(default_factory=dict)
    doubtful: list[int] = field(default_factory=list)

    def classify(self, columns: Sequence[int], given: Sequence[int]) -> None:
        """If the user has `given` the values, only their errors are left to find."""
        table, heads = self.table, self.table.heads
        numeric = [c for c in columns if holds_numbers(table, c) or hint(heads[c]) == "error"]
        stems = {stem(heads[c]) for c in (*numeric, *given) if hint(heads[c]) != "error"}
        self.roles = {c: "error" for c in numeric if self._is_error(c, stems)}
        if sum(without_replicate(heads[c]) is not None for c in numeric) == 1:
            numeric = [c for c in numeric if heads[c].lower() not in ("r2", "r^2")]
        if given:
            return
        free = [c for c in numeric if c not in self.roles]
        # W may be a locus.
        headed = [c for c in columns if hint(heads[c]) == "value" and len(heads[c]) > 1]
        bits = [c for c in free if c not in headed and bit_of(list(set(table.sample(c)))) is not None]
        measured = [c for c in free if c not in bits and not self._keeps_books(c)]
        if not measured and bits and not self._spell_loci(bits) and hint(heads[bits[-1]]) in _MAY_BE_VALUES:
            measured = bits[-1:]
        # A column called fitness is the value even if it holds no number, which is then its fault.
        headed = sorted(
            {c for c in measured if hint(heads[c]) == "value"} | {c for c in headed if is_plain_value(heads[c])}
        )
        values = self._headed(headed, measured) if headed else self._measurements(measured, bits)
        if not values:
            why = f" Column {join_names(table.names[c] for c in numeric)} looks like counts or errors." * bool(numeric)
            raise ModelError(
                f"{table.place}: no column beside the genotypes holds growth rates.{why} Name them with --value-column."
            )
        self._check(values, bool(headed))
        self.roles |= dict.fromkeys(values, "value")
        if not headed and not self._spell_loci(bits):
            self.doubtful += [c for c in bits if c not in values and hint(heads[c]) in _MAY_BE_VALUES]

    def _check(self, values: list[int], headed: bool) -> None:
        """Ask where the columns may be something else than conditions."""
        table, heads = self.table, [self.table.heads[column] for column in values]
        stems = {stem(own if (own := without_replicate(head)) is not None else head) for head in heads}
        numbered = [head for head in heads if hint(head) == "value" and re.search(r"[a-z][ _.]?\d$", head.lower())]
        pandas = [head for head in heads if re.fullmatch(r".*\D\.\d", head) and head[:-2] in heads]
        if len(numbered) > 1 or pandas:
            raise ModelError(
                f"{table.place}: the columns {join_names(heads, 6)} may be replicates or conditions. For replicates, end "
                "their heads in rep1, rep2 and so on; for conditions, name them with --value-column."
            )
        if len(stems) > 1 and any(map(describes_curve, heads)):
            raise ModelError(
                f"{table.place}: the columns {join_names(heads, 6)} describe a growth curve. "
                "Name its rate with --value-column."
            )
        errors = [column for column, role in self.roles.items() if role == "error"]
        if len(errors) == 1 and not headed and not error_stem(table.heads[errors[0]]):
            own, usual = (np.nan_to_num(np.abs(_rough(table.sample(c)))).mean() for c in (errors[0], values[0]))
            if len(table.heads[errors[0]]) == 2 and own > usual / (4 if len(stems) > 1 else 3):
                name = table.names[errors[0]]
                raise ModelError(
                    f"{table.place}: column {name} may hold errors, or be a condition like {heads[0]}. Pass "
                    f"--error-column {name!r}, or name every condition with --value-column."
                )

    def _is_error(self, column: int, stems: set[tuple[str, ...]]) -> bool:
        """SD-Ura is a medium, and sd_AMP an error if there is a column for AMP."""
        head = self.table.heads[column]
        if hint(head) != "error":
            return False
        own, said = error_stem(head), [word for word in words(head) if not word.isdigit()]
        leading = bool(ERROR_WORDS & set(said[:-1])) and not ERRORS["interval"] & set(said)
        return not leading or not own or own in stems or said[-1] in ERROR_WORDS

    def _changes(self, origin: int | None = None) -> Index:
        """For the rows of the sample, from a genotype or from the reference."""
        return self.genotypes.distances(origin)[self.of_row[self.table.sample_rows]]

    def _spell_loci(self, bits: Sequence[int]) -> bool:
        marks = [(bit_of(cells := self.table.sample(c)) or {}, cells) for c in bits]
        total = sum((np.array([int(own[cell]) for cell in cells]) for own, cells in marks), np.zeros(1, dtype=int))
        return bool((total == self._changes()).all())

    def _is_whole(self, column: int) -> bool:
        return all(re.fullmatch(r"\d+(\.0)?", cell) or is_missing(cell) for cell in self.table.sample(column))

    def _keeps_books(self, column: int) -> bool:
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
        wild = self.of_row[array_of(pc.is_in(self.table.array(column), strings(["0", "0.0"])))][:1].tolist()
        return numbers.max() > 1 and any((numbers == self._changes(origin)).all() for origin in (None, *wild))

    def _headed(self, headed: list[int], measured: list[int]) -> list[int]:
        """A column called fitness is the value, whatever stands beside it."""
        heads = self.table.heads
        others = [c for c in measured if c not in headed]
        plain = [c for c in headed if is_plain_value(heads[c])]
        # "growth" beside "growth with AMP" is the control.
        siblings = [
            c
            for c in others
            if without_replicate(heads[c]) is None
            and any(set(words(heads[own])) < set(words(heads[c])) for own in plain)
        ]
        plain, others = sorted({*plain, *siblings}), [c for c in others if c not in siblings]
        unexplained = [c for c in others if without_replicate(heads[c]) is None and not self._is_whole(c)]
        if not plain and all(is_average(heads[c]) for c in headed) and len(unexplained) > 1:
            rows = np.array([_rough(self.table.sample(c)) for c in unexplained])
            if np.allclose(
                _rough(self.table.sample(headed[0])), rows.mean(axis=0), rtol=0.02, atol=0.02 * np.nanmax(np.abs(rows))
            ):
                names = join_names(self.table.names[c] for c in unexplained)
                raise ModelError(
                    f"{self.table.place}: column {heads[headed[0]]} is the mean of {names}. If those are conditions, "
                    f"pass --ignore-column {heads[headed[0]]!r}; "
                    f"if they are replicates, --value-column {heads[headed[0]]!r}."
                )
        if not plain and len(heads[headed[0]]) < 3 and unexplained:
            return self._measurements(measured, [])  # S and Y may be short for conditions
        chosen = plain or [c for c in headed if words(heads[c]) != ("median",)] or headed
        self.doubtful += [c for c in (*headed, *unexplained) if c not in chosen]
        return chosen

    def _measurements(self, measured: list[int], bits: list[int]) -> list[int]:
        """Whole numbers beside fractions are counts, unless they are of the same size."""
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
            flat = [c for c in bits if len(set(cells := table.sample(c))) == 1 or "." in "".join(cells)]
            flat = [c for c in flat if hint(heads[c]) in _MAY_BE_VALUES and not self._spell_loci(bits)]
            measured = sorted({*measured, *flat})
        else:
            counting = [c for c in counting if c == 0 or (measured == [c] and table.height > 4)]
        replicated = {stem(own) for c in measured if (own := without_replicate(heads[c]))}
        return [c for c in measured if c not in counting and not (c in plain and stem(heads[c]) in replicated)]
