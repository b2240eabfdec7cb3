"""Find which columns of a table hold the genotypes, the growth rates and the conditions."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from loopforest.engine.errors import ModelError, listed, notify
from loopforest.storage.models.genotypes import BITS, MAX_GENOTYPES, SEQUENCES, Genotypes, interpret
from loopforest.storage.tables.numbers import is_missing, is_number
from loopforest.storage.tables.table import Table

_BINARY = (("0", "1"), ("false", "true"), ("-", "+"), ("-1", "1"), ("no", "yes"))
_GENOTYPE = re.compile(r"(genotype|sequence|seq|haplotype|variant|mutant|allele|strain|label|trait|name)s?")
_VALUE = re.compile(r"(mean |relative )?(fitness|growth( ?rate)?|rate|value|w)")
_CONDITION = re.compile(r"condition|drug|antibiotic|dose|conc(entration)?|env(ironment)?|treatment|medium|temperature")
_REPLICATE = re.compile(r"(.*? )?(rep|replicate) ?[0-9]+")
_ASIDE = re.compile(
    r"(.* )?(sd|se|sem|std|stdev|stderr|err|error|var|variance|ci|lower|upper)|n|id|index|counts?|reps?|replicates?"
    r"|block|plate|batch|run|(n |num |number of )?(mutations|muts?)|distance|hamming"
)


@dataclass(frozen=True)
class Labels:
    """The genotype of each row, from one column or from one column a locus."""

    table: Table
    columns: tuple[int, ...]
    cells: list[str]
    genotypes: Genotypes

    @property
    def rank(self) -> tuple[tuple[bool, int, int], bool, bool, bool]:
        found = self.genotypes
        return found.fit, not found.padded, found.style == BITS, _is(_GENOTYPE, self.table, self.columns[0])

    @property
    def convincing(self) -> bool:
        return self.genotypes.fit[0]


def _is(pattern: re.Pattern[str], table: Table, column: int) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\s_.]+", " ", table.names[column].lower())))


def _is_numeric(cells: Sequence[str]) -> bool:
    """Mostly numbers, so that one mistyped value is reported rather than its column ignored."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, filled)) * 2 > len(filled) or (len(filled) == 2 and any(map(is_number, filled)))


def _with_header(table: Table) -> Table:
    first, rest = table.rows[0].cells, table.rows[1:]
    if not rest:
        return table.with_header()
    present = not first[0] or any(_GENOTYPE.fullmatch(cell.lower()) for cell in first)
    for column, cell in enumerate(first):
        below = [row.cells[column] for row in rest]
        if not is_number(cell) and not is_missing(cell) and _is_numeric(below):
            # "WT" may stand above bit strings.
            found = interpret([cell, *below]) if column == 0 else None
            present |= found is None or found.style != BITS
    lengths = {len(row.cells[0]) for row in rest}
    if len(lengths) == 1 and len(rest) > 2 and len(first[0]) not in lengths:
        found = interpret([row.cells[0] for row in table.rows])
        present |= found is None or found.connected < len(found.names)
    return table.with_header(present)


def _bits(table: Table, column: int) -> list[str] | None:
    """A column that says whether one locus has mutated, as 0 and 1."""
    cells = [cell.removesuffix(".0").lower() for cell in table.cells(column)]
    pair = next((pair for pair in _BINARY if set(cells) <= set(pair)), None)
    return None if pair is None else [str(pair.index(cell)) for cell in cells]


def _is_binary(table: Table, column: int) -> bool:
    return _bits(table, column) is not None


def _labels(table: Table, columns: Sequence[int]) -> Labels | None:
    parts = [_bits(table, column) or table.cells(column) for column in columns]
    cells = ["".join(row) for row in zip(*parts, strict=True)]
    found = interpret(cells)
    return None if found is None else Labels(table, tuple(columns), cells, found)


def _candidates(table: Table) -> Iterator[Labels]:
    # The last column is left for the values, unless there is a header to say otherwise.
    columns = [c for c in range(table.width - (table.header is None)) if not table.is_row_number(c)]
    for column in columns:
        found = _labels(table, [column])
        digits = found and found.genotypes.style == SEQUENCES and _is_numeric(found.cells)
        if (
            found
            and not (_is(_VALUE, table, column) and column)
            and (not digits or column == 0 or _is(_GENOTYPE, table, column))
        ):
            yield found
    plain = [c for c in columns if not any(_is(kind, table, c) for kind in (_CONDITION, _ASIDE))]
    # W and N may be loci; a last column of 0 and 1 is the value if nothing else can be.
    plain = sorted({*plain, *(c for c in columns if len(table.names[c]) == 1)})
    binary = [column for column in plain if _is_binary(table, column)]
    if not any(_is_numeric(table.cells(c)) for c in range(1, table.width) if c not in binary):
        binary = binary[:-1]
    letters = [column for column in plain if all(len(cell) == 1 and cell.isalpha() for cell in table.cells(column))]
    for loci in (binary, letters):
        if 1 < len(loci) < table.width and (found := _labels(table, loci)):
            yield found


def _from_columns(whole: Table, down: Labels | None) -> Labels | None:
    """The labels of the transposed table, if they fit better than those found `down` the rows."""
    if whole.width < 2 or len(whole.rows) > MAX_GENOTYPES:
        return None
    turned = _with_header(whole.transposed())
    across = _labels(turned, [0])
    if across is None or not across.convincing or across.genotypes.connected < 2:
        return None
    if down is None or not down.convincing or down.genotypes.connected < 2:
        return across
    # Doses of 0, 1, 10 and 100 in a header are no bit strings that lost their zeros.
    doses = across.genotypes.padded and not down.genotypes.padded and down.columns == (0,)
    return across if across.genotypes.fit > down.genotypes.fit and not doses else None


def find_labels(whole: Table, chosen: Sequence[str | int]) -> Labels:
    table = _with_header(whole)
    if chosen:
        if table.header is None and all(
            str(name) in whole.rows[0].cells and not str(name).isdigit() for name in chosen
        ):
            table = whole.with_header()
        best = _labels(table, [table.column(name, "--genotype-column") for name in chosen])
    else:
        best = max(_candidates(table), key=lambda each: each.rank, default=None)
        if (turned := _from_columns(whole, best)) is not None:
            notify(f"{table.place}: the genotypes are read from the columns.")
            best = turned
    if best is None or (not best.convincing and not chosen) or best.genotypes.connected < min(2, len(best.cells)):
        raise ModelError(
            f"{table.place}: found no column of up to {MAX_GENOTYPES:,} genotypes that are one change apart (the "
            f"first row is {listed(whole.rows[0].cells, 6)}). Labels can be bit strings (0101), sequences of one "
            "length (NCSI), sets of mutations (anc, S83L + D87N), or one column a locus. "
            "Name the column with --genotype-column, or use `import edges` for other traits."
        )
    return best


def find_condition_column(labels: Labels, chosen: str | int | None) -> int | None:
    """A column that says under which condition each row was measured."""
    table = labels.table
    if chosen is not None:
        return table.column(chosen, "--condition-column")
    if len(set(labels.cells)) == len(labels.cells):
        return None
    named = [c for c in range(table.width) if _is(_CONDITION, table, c) and len(set(table.cells(c))) > 1]
    if len(named) > 1:
        raise ModelError(
            f"{table.place}: the columns {listed(table.names[c] for c in named)} all look like conditions. "
            "Merge them into one, or choose one with --condition-column to average over the others."
        )
    return named[0] if named else None


def find_values(labels: Labels, chosen: Sequence[str | int], condition: int | None) -> dict[str, list[int]]:
    """For each condition, the columns that hold its replicates."""
    table = labels.table
    if chosen:
        columns = [table.column(name, "--value-column") for name in chosen]
    else:
        columns = _inferred_values(labels, condition)
    groups: dict[str, list[int]] = {}
    for column in dict.fromkeys(columns):
        name = table.names[column] if table.header and table.header.cells[column] else f"column{column + 1}"
        if replicate := _REPLICATE.fullmatch(re.sub(r"[\s_.]+", " ", name.lower())):
            name = name[: len(replicate[1] or " ") - 1] or "replicates"
        groups.setdefault(name, []).append(column)
    return groups


def _inferred_values(labels: Labels, condition: int | None) -> list[int]:
    table = labels.table
    others = [c for c in range(table.width) if c not in (*labels.columns, condition) and not table.is_row_number(c)]
    numeric = [c for c in others if _is_numeric(table.cells(c)) and not _is(_GENOTYPE, table, c)]
    # Columns of 0 and 1 spell out loci, even one called W.
    numeric = [column for column in numeric if not _is_binary(table, column)] or numeric[-1:]
    # A column called "drug" holds growth rates, unless it states the one dose of the whole table.
    settings = [c for c in numeric if _is(_CONDITION, table, c) and len(set(table.cells(c))) == 1]
    measured = [c for c in numeric if c not in settings and not _is(_ASIDE, table, c)] or numeric
    columns = [column for column in numeric if _is(_VALUE, table, column)] or measured
    if not columns:
        raise ModelError(
            f"{table.place}: no column beside the genotypes holds numbers. Name the growth rates with --value-column."
        )
    if unused := [table.names[column] for column in others if column not in columns]:
        notify(f"{table.place}: not read as growth rates: column {listed(unused)}. --value-column chooses others.")
    return columns
